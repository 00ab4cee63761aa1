"""Animations of a network deforming."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from scipy.interpolate import make_interp_spline

from physlearn.checks.arrays import as_floats
from physlearn.checks.scalars import as_count, as_number
from physlearn.errors import InputError
from physlearn.plots.drawing import bond_values, draw, frame, set_scene
from physlearn.plots.style import LABEL_SIZE


class _Animation(FuncAnimation):
    def save(self, filename: Any, writer: Any = None, *args: Any, **kwargs: Any) -> None:
        # Pillow comes with matplotlib, while its default writer, ffmpeg, may be absent.
        if writer is None and Path(filename).suffix.lower() == ".gif":
            writer = "pillow"
        super().save(filename, writer, *args, **kwargs)


def animation(
    net: Any,
    trajectory: Any,
    color: Any = "tension",
    *,
    sources: Any = None,
    targets: Any = None,
    magnify: float = 1.0,
    frames: int = 30,
    limits: tuple[float, float] | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> FuncAnimation:
    """`net` following its `trajectory`, at 15 frames a second. Write it with `.save("run.gif")`.

    Args:
        color: "tension", or anything that `network` takes.
        magnify: The factor by which displacements are exaggerated.
        frames: How many, evenly spaced in time and interpolated between the trajectory's states.
        limits, label: Of the colour bar, as in `network`.
    """
    graph, magnify = net.graph, as_number(magnify, "magnify")
    if tuple(trajectory.positions.shape[1:]) != graph.positions.shape:
        raise InputError(
            f"The trajectory's positions have shape {list(trajectory.positions.shape)}, not "
            f"[times, {graph.num_nodes}, {graph.dim}]. Give one run of this network, not a batch."
        )
    known = as_floats(trajectory.time, "time")
    times = np.linspace(known[0], known[-1], as_count(frames, "frames", least=2))

    def resampled(name: str) -> Any:
        return make_interp_spline(known, as_floats(getattr(trajectory, name), name), k=1)(times)

    positions = graph.positions + magnify * (resampled("positions") - graph.positions)
    deformations = np.eye(graph.dim) + magnify * resampled("box_strain")
    cells = [None if graph.box is None else graph.box @ each for each in deformations]
    name = color if isinstance(color, str) else None
    label = name if label is None else label
    if name == "tension":
        values = resampled("tension")
        largest = np.abs(values).max() or 1.0
        limits = (-largest, largest) if limits is None else limits
    else:
        values = [bond_values(net, color)] * len(times)
    scene = set_scene(net, values[0], sources, targets, limits, label, ax)
    frame(scene, positions, cells)
    earlier = {*scene.ax.collections, *scene.ax.lines}

    def show(index: int) -> list[Any]:
        for artist in {*scene.ax.collections, *scene.ax.lines} - earlier:
            artist.remove()
        draw(scene, positions[index], cells[index], values[index])
        scene.ax.set_title(rf"$\tau$ = {times[index]:.4g}", fontsize=LABEL_SIZE)
        return []

    return _Animation(scene.ax.figure.figure, show, len(times), interval=1000 / 15)
