"""Holding some nodes of a graph that a generator made."""

from typing import Any

import numpy as np

from physlearn.checks.scalars import one_of
from physlearn.errors import InputError
from physlearn.geometry.graph import Graph, require_graph
from physlearn.geometry.held import as_held

_SIDES = {"left": (0, -1), "right": (0, 1), "bottom": (1, -1), "top": (1, 1)}  # axis, direction
_DEPTH = 0.75  # in mean bond lengths: past the zigzag of a lattice's side, short of its next row


def anchored_graph(graph: Graph, held: Any) -> Graph:
    """`graph` with more nodes held, which in a flow network are grounded.

    >>> wall = phys.geometry.anchored_graph(phys.triangular_graph(6, periodic=False), "bottom")

    Args:
        held: Their indices, or a side of an open graph: "left", "right", "bottom" or "top". A side
            is the nodes within 0.75 mean bond lengths of the outermost, along x or y.
    """
    graph = require_graph(graph)
    if isinstance(held, str):
        axis, direction = _SIDES[one_of(held, "held", tuple(_SIDES))]
        if graph.box is not None:
            raise InputError("A periodic graph has no sides. List the nodes, or use an open graph.")
        outward = direction * graph.positions[:, axis]
        held = outward > outward.max() - _DEPTH * graph.lengths.mean()
    nodes = np.isin(np.arange(graph.num_nodes), [*graph.held, *as_held(held, graph.num_nodes)])
    positions = graph.positions if graph.tracked is None else graph.tracked
    images = None if graph.box is None else graph.images
    return Graph(positions, graph.bonds, graph.box, images=images, held=nodes)
