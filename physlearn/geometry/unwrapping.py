"""Which periodic image of each node belongs to a small group, such as a hinge or a cell."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from physlearn.checks.arrays import Floats, Integers
from physlearn.errors import InputError
from physlearn.geometry.cell import nearest_images

if TYPE_CHECKING:
    from physlearn.geometry.graph import Graph


def images_in_rows(graph: "Graph", box: Floats, nodes: Integers, name: str) -> Integers:
    """[count, m, d]; see `Graph.unwrap`."""
    images = np.zeros((*nodes.shape, graph.dim), dtype=np.int64)
    for place in range(1, nodes.shape[1]):
        before, node = nodes[:, place - 1], nodes[:, place]
        bonded, ambiguous, crossing = _bonds_between(graph, before, node)
        images[:, place] = images[:, place - 1] + crossing
        others = np.flatnonzero(~bonded & (node != before))
        if len(others):
            offsets = graph.positions[node[others]] - graph.positions[nodes[others, 0]]
            images[others, place], ties = nearest_images(offsets, box)
            ambiguous[others[ties]] = True
        if ambiguous.any():
            row = int(ambiguous.argmax())
            raise InputError(
                f"{name}[{row}] = {nodes[row].tolist()} is ambiguous: two periodic images of node "
                f"{node[row]} fit it equally well. Use a larger box."
            )
    return images


def _bonds_between(
    graph: "Graph", first: Integers, second: Integers
) -> tuple[NDArray[np.bool_], NDArray[np.bool_], Integers]:
    """For each pair: whether a bond joins it, whether two do by other images, and that image."""
    tail, head = np.concatenate([graph.bonds, graph.bonds[:, ::-1]]).T
    images = np.concatenate([graph.images, -graph.images])
    keys = tail * graph.num_nodes + head
    order = np.lexsort((*images.T, keys))
    keys, images, wanted = keys[order], images[order], first * graph.num_nodes + second
    start, stop = np.searchsorted(keys, wanted), np.searchsorted(keys, wanted, side="right")
    bonded = stop > start
    lowest, highest = images[start * bonded], images[(stop - 1) * bonded]
    return bonded, (lowest != highest).any(axis=1), lowest * bonded[:, None]
