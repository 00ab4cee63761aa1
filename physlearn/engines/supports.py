"""Which coordinates are kept still: those that the user holds, and enough to stop rigid motions.

A rigid motion that nothing resists has no effect on any force, so pinning it is free. A pin must
never carry load, though, so a site that such a motion would move is refused.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from physlearn.checks.arrays import Floats, Integers
from physlearn.errors import InputError
from physlearn.geometry.motions import body_motions
from physlearn.geometry.wiring import Frame

Mask = NDArray[np.bool_]


class Supports(NamedTuple):
    mobile: Mask  # [nodes, d]
    floating: bool  # whether nothing at all ties the network to the ground
    pinned: bool  # whether any rigid motion is stopped by a pin of our own


def find_supports(
    frame: Frame,
    joined: Integers,
    anchored: Mask,
    oriented: bool,
    coordinates: Integers,
    imposed: Mask,
) -> Supports:
    """The arguments are those of `Makeup` and `Sites`. `joined` pairs the nodes that interact."""
    mobile = np.ones(frame.positions.shape, dtype=bool)
    mobile[frame.held] = False
    mobile.flat[coordinates[imposed]] = False
    tied = ~mobile | anchored[:, None] if len(anchored) else ~mobile

    links = scipy.sparse.coo_array((np.ones(len(joined)), joined.T), shape=(frame.num_nodes,) * 2)
    count, piece = connected_components(links, directed=False)
    adrift = np.ones((count, frame.dim), dtype=bool)
    tied_node, tied_axis = np.nonzero(tied)
    adrift[piece[tied_node], tied_axis] = False
    _require_tied(coordinates[~imposed], adrift[piece])

    members = np.split(np.argsort(piece, kind="stable"), np.cumsum(np.bincount(piece))[:-1])
    may_turn = frame.box is None and frame.dim > 1 and not oriented
    for index in np.flatnonzero(adrift.any(axis=1)):
        nodes = members[index]
        # A piece that is tied anywhere may have to turn to find its balance.
        if may_turn and len(nodes) > 1 and adrift[index].all():
            node, axis = np.divmod(_rigid_pins(frame.positions[nodes]), frame.dim)
            mobile[nodes[node], axis] = False
        else:
            mobile[nodes[0], adrift[index]] = False
    return Supports(mobile, not tied.any(), bool(adrift.any()))


def _require_tied(coordinates: Integers, adrift: Mask) -> None:
    loose = coordinates[adrift.flat[coordinates]]
    if not len(loose):
        return
    node, axis = divmod(int(loose[0]), adrift.shape[1])
    if adrift.shape[1] == 1:
        raise InputError(
            f"Node {node} has no path to ground, so its potential is undefined. Ground a node "
            "that it is joined to, with `held` in the graph or imposed={Node(i): 0}."
        )
    name = "xyz"[axis]
    raise InputError(
        f"Node {node} is pushed or watched along {name}, but nothing stops its part of the network "
        f"from drifting that way. Hold a node of that part, with `held` in the graph or "
        f"imposed={{Node(i, '{name}'): 0}}, or use a pair of nodes as the site."
    )


def _rigid_pins(positions: Floats) -> Integers:
    """The flat coordinates that best hold a free body against translation and rotation."""
    motions = body_motions(positions, rotate=True).reshape(positions.size, -1)
    triangle, pivots = scipy.linalg.qr(motions.T, mode="r", pivoting=True)
    return pivots[: np.count_nonzero(np.abs(np.diag(triangle)) > 1e-8)]
