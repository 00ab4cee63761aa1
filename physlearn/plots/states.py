"""The states of a network along a trajectory, at the times when it is drawn."""

from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.interpolate import make_interp_spline

from physlearn.checks.arrays import Floats, as_floats
from physlearn.errors import InputError
from physlearn.nn import BeadNetwork, RCNetwork, Trajectory
from physlearn.plots.coloring import FIELDS
from physlearn.plots.sketch import Sketch


class States(NamedTuple):
    """Each has time as its first axis."""

    times: Floats
    positions: Floats
    cells: list[Floats | None]
    fields: dict[str, Floats]


def undeformed(sketch: Sketch) -> States:
    return States(np.zeros(1), sketch.positions[None], [sketch.box], {})


def states_along(net: Any, sketch: Sketch, trajectory: Any, frames: int, magnify: float) -> States:
    """`frames` states, evenly spaced in time. A single one is the last."""
    if not isinstance(trajectory, Trajectory):
        raise InputError(f"trajectory is a {type(trajectory).__name__}. Give `net(protocol)`.")
    known, fields = as_floats(trajectory.time, "time"), _fields(net, sketch, trajectory)
    _require_one_run(known, fields, sketch)
    times = np.linspace(known[0], known[-1], frames) if frames > 1 else known[-1:]
    fields = {name: make_interp_spline(known, x, k=1)(times) for name, x in fields.items()}
    shape = (frames, *sketch.positions.shape)
    moved = np.broadcast_to(fields.get("positions", sketch.positions), shape) - sketch.positions
    strains = fields.get("box_strain", np.zeros((frames, sketch.dim, sketch.dim)))
    deformations = np.eye(sketch.dim) + magnify * strains
    cells = [None if sketch.box is None else sketch.box @ each for each in deformations]
    return States(times, sketch.positions + magnify * moved, cells, fields)


def _fields(net: Any, sketch: Sketch, trajectory: Trajectory) -> dict[str, Floats]:
    if isinstance(net, BeadNetwork | RCNetwork):
        if trajectory.time.ndim > 1:
            return {}
        observed = torch.stack([net.observables(state) for state in trajectory.state])
        values = as_floats(observed, "state")
        if isinstance(net, BeadNetwork):
            return {"positions": sketch.positions + values}
        first, second = net.graph.bonds.T
        drops = values[:, first] - values[:, second]
        return {"potential": values, "current": as_floats(net.conductance, "conductance") * drops}
    # These are asked for even if they were not kept, so that the trajectory says what is missing.
    needed = ["potential"] if hasattr(net, "conductance") else ["positions", "box_strain"]
    names = needed + [name for name in FIELDS if name in dir(trajectory)]
    try:
        return {name: as_floats(getattr(trajectory, name), name) for name in names}
    except AttributeError as error:
        raise InputError(str(error)) from None


def _require_one_run(times: Floats, fields: dict[str, Floats], sketch: Sketch) -> None:
    if times.ndim > 1:
        raise InputError("The trajectory is a batch. Give one run of it, as in `out[0]`.")
    counts = {name: len(part.nodes) for name, part in sketch.parts.items()}
    shapes = {name: (counts.get(part, 0),) for name, part in FIELDS.items()}
    for name, shape in (shapes | {"positions": sketch.positions.shape}).items():
        if name in fields and fields[name].shape[1:] != shape:
            raise InputError(
                f"The trajectory has {name} of shape {list(fields[name].shape)}, not "
                f"{[len(times), *shape]}. Give a run of this network."
            )
