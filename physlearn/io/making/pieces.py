"""Which edges hang together."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from physlearn.checks.arrays import Integers

Mask = NDArray[np.bool_]


def pieces(edges: Integers, nodes: int) -> Integers:
    """A label for each node, which is the same for those that `edges` join by some path."""
    links = coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(nodes, nodes))
    return connected_components(links, directed=False)[1]


def attached(edges: Integers, anchored: Mask) -> Mask:
    """The edges that are left once every stub is peeled back. One may end on an anchored node."""
    kept = np.ones(len(edges), dtype=bool)
    while True:
        tips = (np.bincount(edges[kept].ravel(), minlength=len(anchored)) == 1) & ~anchored
        if not tips.any():
            return kept
        kept &= ~tips[edges].any(axis=1)


def largest_piece(edges: Integers, among: Mask) -> Mask:
    """The edges of the piece that has most of those in `among`, which must not be empty."""
    piece = pieces(edges[among], int(edges.max()) + 1)[edges[:, 0]]
    return among & (piece == np.bincount(piece[among]).argmax())
