"""Parts of a graph."""

import numpy as np
from numpy.typing import NDArray

from physlearn.checks.arrays import Integers
from physlearn.geometry.graph import Graph


def core_nodes(bonds: Integers, least: Integers) -> NDArray[np.bool_]:
    """A mask of the nodes left once those with fewer than `least[node]` bonds are peeled away."""
    ends = bonds.ravel()
    degree = np.bincount(ends, minlength=len(least))
    starts = np.concatenate([[0], np.cumsum(degree)])
    neighbours = bonds[:, ::-1].ravel()[np.argsort(ends)]
    kept = degree >= least
    pending = np.flatnonzero(~kept).tolist()
    while pending:
        node = pending.pop()
        for other in neighbours[starts[node] : starts[node + 1]]:
            degree[other] -= 1
            if kept[other] and degree[other] < least[other]:
                kept[other] = False
                pending.append(other)
    return kept


def subgraph(graph: Graph, kept: NDArray[np.bool_]) -> tuple[Graph, Integers]:
    """The graph of the nodes in the mask `kept`, in their order, and the indices of its bonds."""
    bonds = np.flatnonzero(kept[graph.bonds].all(axis=1))
    renumbered = np.cumsum(kept) - 1
    part = Graph(
        graph.positions[kept],
        renumbered[graph.bonds[bonds]],
        graph.box,
        images=graph.images[bonds],
        held=renumbered[graph.held[kept[graph.held]]],
    )
    return part, bonds
