"""Bonds as line segments inside a periodic cell."""

from itertools import product

import numpy as np

from physlearn.checks.arrays import Floats, Integers
from physlearn.geometry.graph import Graph
from physlearn.plots.sketch import Sketch


def cell_origin(graph: Graph | Sketch) -> Floats:
    """The corner of the cell to draw, in cell vectors: about the nodes, if they fit in one cell."""
    if graph.box is None:
        return np.zeros(graph.dim)
    fractions = graph.positions @ np.linalg.inv(graph.box)
    low, high = fractions.min(axis=0), fractions.max(axis=0)
    return np.where(high - low < 1, (low + high - 1) / 2, 0)


def cell_edges(cell: Floats, origin: Floats) -> Floats:
    """The outline of the cell, [edges, 2, d]."""
    corners = np.array(list(product((0, 1), repeat=len(cell))))
    edges = [(a, a + step) for a in corners for step in np.eye(len(cell)) if not a @ step]
    return (np.array(edges) + origin) @ cell


def wrap(points: Floats, cell: Floats | None, origin: Floats) -> Floats:
    """The images of `points` in the cell."""
    if cell is None:
        return points
    return points - np.floor(points @ np.linalg.inv(cell) - origin) @ cell


def segments(
    positions: Floats, pairs: Integers, images: Integers, cell: Floats | None, origin: Floats
) -> tuple[Floats, Integers]:
    """The pairs, cut where they leave the cell: [pieces, 2, d], and the pair of each piece."""
    ends, owners = positions[pairs], np.arange(len(pairs))
    if cell is None:
        return ends, owners
    ends = ends @ np.linalg.inv(cell) - origin
    ends[:, 1] += images
    for axis in range(len(cell)):
        while True:
            ends[..., axis] -= np.floor(ends[..., axis].min(axis=1, keepdims=True) + 1e-12)
            leaving = np.flatnonzero(ends[..., axis].max(axis=1) > 1 + 1e-9)
            if not len(leaving):
                break
            start, stop = ends[leaving].swapaxes(0, 1)
            along = (1 - start[:, axis]) / (stop - start)[:, axis]
            ends[leaving, 1] = cut = start + along[:, None] * (stop - start)
            ends = np.concatenate([ends, np.stack([cut, stop], axis=1)])
            owners = np.concatenate([owners, owners[leaving]])
    return (ends + origin) @ cell, owners
