"""A trajectory as the frames that viewers draw."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from physlearn.checks.arrays import Floats, Integers, as_floats
from physlearn.errors import InputError
from physlearn.io.contents import bond_values
from physlearn.nn import MaxwellNetwork, Trajectory


class Frame(NamedTuple):
    """One time of a trajectory. Vectors have three components, also in 2D."""

    time: float
    positions: Floats
    displacement: Floats
    cell: Floats | None
    periodic: tuple[bool, ...]
    bonds: Integers
    vectors: Floats
    values: dict[str, Floats]


def frames(net: MaxwellNetwork, trajectory: Trajectory) -> Iterator[Frame]:
    if not isinstance(net, MaxwellNetwork) or not isinstance(trajectory, Trajectory):
        raise InputError("Call save_trajectory(net, net(protocol), path).")
    names = ("time", "positions", "box_strain", "tension", "rest_length")
    if missing := [name for name in names if not hasattr(trajectory, name)]:
        raise InputError(f"This trajectory did not keep {', '.join(missing)}. Add them to `keep`.")
    time, positions, strain, tension, rest = (as_floats(getattr(trajectory, n), n) for n in names)
    graph = net.graph
    if time.ndim != 1:
        raise InputError("This trajectory is a batch. Run and save one protocol at a time.")
    if positions.shape[1:] != graph.positions.shape or tension.shape[1] != graph.num_bonds:
        raise InputError("This trajectory is of another network. Pass the network that ran it.")

    constants, pad = bond_values(net), (0, 3 - graph.dim)
    periodic = tuple(graph.box is not None and axis < graph.dim for axis in range(3))
    for step, now in enumerate(positions):
        cell, vectors = None, now[graph.bonds[:, 1]] - now[graph.bonds[:, 0]]
        if graph.box is not None:
            cell = np.eye(3)
            cell[: graph.dim, : graph.dim] = strained = graph.box + graph.box @ strain[step]
            vectors += graph.images @ strained
        yield Frame(
            time[step].item(),
            np.pad(now, ((0, 0), pad)),
            np.pad(now - graph.positions, ((0, 0), pad)),
            cell,
            periodic,
            graph.bonds,
            np.pad(vectors, ((0, 0), pad)),
            {"tension": tension[step]} | constants | {"rest_length": rest[step]},
        )
