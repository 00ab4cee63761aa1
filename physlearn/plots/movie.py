"""Animations of a network deforming."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes

from physlearn.checks.limits import require_within_limit
from physlearn.checks.scalars import as_count, as_number
from physlearn.plots.coloring import coloring_of
from physlearn.plots.drawing import draw, set_scene
from physlearn.plots.sketch import sketch_of
from physlearn.plots.states import states_along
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
        color: Anything that `network` takes. Where there is no "tension", a flow network shows its
            potentials, and any other its first Parameter.
        magnify: The factor by which displacements are exaggerated.
        frames: How many, evenly spaced in time and interpolated between the trajectory's states.
        limits, label: Of the colour bar, as in `network`.
    """
    sketch, frames = sketch_of(net), as_count(frames, "frames", least=2)
    require_within_limit("steps", frames, "frames")
    states = states_along(net, sketch, trajectory, frames, as_number(magnify, "magnify"))
    if isinstance(color, str) and color == "tension" and color not in dir(trajectory):
        color = "potential" if "potential" in states.fields else "gamma"
    coloring = coloring_of(net, sketch, color, states.fields)
    if limits is None and coloring is not None and coloring.label == "tension":
        largest = np.abs(coloring.values).max() or 1.0
        limits = (-largest, largest)
    scene = set_scene(sketch, states, coloring, sources, targets, limits, label, ax)
    earlier = {*scene.ax.collections, *scene.ax.lines}

    def show(index: int) -> list[Any]:
        for artist in {*scene.ax.collections, *scene.ax.lines} - earlier:
            artist.remove()
        draw(scene, index)
        scene.ax.set_title(rf"$\tau$ = {states.times[index]:.4g}", fontsize=LABEL_SIZE)
        return []

    return _Animation(scene.ax.figure.figure, show, frames, interval=1000 / 15)
