"""A trajectory as the frames that viewers draw."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from physlearn.checks.arrays import Floats, Integers, as_floats
from physlearn.errors import InputError
from physlearn.io.contents import (
    AnyNetwork,
    bond_values,
    graph_of,
    node_values,
    warn_of_lost_elements,
)
from physlearn.nn import Trajectory

_OF_BONDS = ("tension", "rest_length", "current")
_DRAWN = ("time", "positions", "box_strain", "potential", *_OF_BONDS)


class Frame(NamedTuple):
    """One time of a trajectory. Vectors have three components, also in 2D.

    The first of `values`, which are the bonds', is the one to colour them by.
    """

    time: float
    positions: Floats
    displacement: Floats
    cell: Floats | None
    periodic: tuple[bool, ...]
    bonds: Integers
    vectors: Floats
    values: dict[str, Floats]
    node_values: dict[str, Floats]


def frames(net: AnyNetwork, trajectory: Trajectory, path: Path) -> Iterator[Frame]:
    if not isinstance(net, AnyNetwork) or not isinstance(trajectory, Trajectory):
        raise InputError("Call save_trajectory(net, net(protocol), path).")
    graph, fields = graph_of(net, path), _fields(net, trajectory)
    shapes = {"positions": graph.positions.shape, "potential": (graph.num_nodes,)}
    shapes |= dict.fromkeys(_OF_BONDS, (graph.num_bonds,))
    if any(fields[name].shape[1:] != shapes[name] for name in shapes if name in fields):
        raise InputError("This trajectory is of another network. Pass the network that ran it.")
    warn_of_lost_elements(net, path)

    on_bonds, on_nodes, pad = bond_values(net), node_values(net), (0, 3 - graph.dim)
    periodic = tuple(graph.box is not None and axis < graph.dim for axis in range(3))
    for step, time in enumerate(fields["time"].tolist()):
        state = {name: field[step] for name, field in fields.items()}
        now = state.get("positions", graph.positions)  # A flow network stands still.
        cell, vectors = None, now[graph.bonds[:, 1]] - now[graph.bonds[:, 0]]
        if graph.box is not None:
            strain = state.get("box_strain", np.zeros_like(graph.box))
            cell = np.eye(3)
            cell[: graph.dim, : graph.dim] = strained = graph.box + graph.box @ strain
            vectors += graph.images @ strained
        carried = {name: state[name] for name in ("tension", "current") if name in state}
        yield Frame(
            time,
            np.pad(now, ((0, 0), pad)),
            np.pad(now - graph.positions, ((0, 0), pad)),
            cell,
            periodic,
            graph.bonds,
            np.pad(vectors, ((0, 0), pad)),
            carried | {name: state.get(name, values) for name, values in on_bonds.items()},
            ({"potential": state["potential"]} if "potential" in state else {}) | on_nodes,
        )


def _fields(net: AnyNetwork, trajectory: Trajectory) -> dict[str, Floats]:
    """Those of the fields to draw that this kind of network has."""
    names = [name for name in _DRAWN if name in net._fields()]
    if missing := [name for name in names if not hasattr(trajectory, name)]:
        raise InputError(
            f"This trajectory did not keep {', '.join(missing)}. Add them to `keep`, and pass the "
            "network that ran it."
        )
    if trajectory.time.ndim != 1:
        raise InputError("This trajectory is a batch. Run and save one protocol at a time.")
    return {name: as_floats(getattr(trajectory, name), name) for name in names}
