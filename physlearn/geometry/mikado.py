"""Straight fibres dropped at random on a plane."""

import math

import numpy as np

from physlearn.checks.arrays import Floats
from physlearn.checks.limits import require_within_limit
from physlearn.checks.scalars import as_count, as_positive
from physlearn.errors import InputError
from physlearn.geometry.backbone import backbone_nodes, spans_box
from physlearn.geometry.graph import Graph
from physlearn.geometry.neighbours import overlapping_pairs
from physlearn.geometry.subgraph import subgraph
from physlearn.geometry.units import in_bond_lengths


def mikado_graph(fibres: int, crossings: float = 10.0, *, seed: int = 0) -> Graph:
    """Equal straight fibres at random in a periodic square, with a node wherever two cross.

    >>> graph = phys.mikado_graph(100, crossings=10)
    >>> along_fibres = graph.hinges(straight=True)

    Dangling ends and loose clusters are removed. That leaves about fibres × crossings / 2 nodes,
    with a coordination near 4 − 4 / crossings. The mean bond length is 1, but some bonds are far
    shorter.

    Args:
        fibres: How many are dropped.
        crossings: The expected number on each. With n fibres of length L in a unit of area, it is
            2 n L² / π.
        seed: The same seed gives the same graph.
    """
    fibres, crossings = as_count(fibres, "fibres", least=2), as_positive(crossings, "crossings")
    require_within_limit("nodes", fibres * max(crossings / 2, 1), "fibres × crossings")
    rng = np.random.default_rng(as_count(seed, "seed", least=0))
    side = math.sqrt(2 * (fibres - 1) / (math.pi * crossings))  # in fibre lengths
    if side < 2:
        raise InputError(
            f"{fibres} fibres with {crossings:g} crossings each need a box so small that two could "
            f"cross twice. Use at least {math.ceil(2 * math.pi * crossings + 1)} fibres."
        )
    centres, angles = rng.uniform(0, side, (fibres, 2)), rng.uniform(0, math.pi, fibres)
    graph = crossing_graph(centres, np.column_stack([np.cos(angles), np.sin(angles)]), side)
    if graph is None or not spans_box(graph):
        raise InputError(
            f"With {crossings:g} crossings on each, the fibres do not span the box. Raise "
            "`crossings`: large networks begin to span it at about 3.6."
        )
    return in_bond_lengths(graph)


def crossing_graph(centres: Floats, directions: Floats, side: float) -> Graph | None:
    """The backbone of fibres of length 1 in a periodic square, or None if they close no loop."""
    pairs, images = overlapping_pairs(centres, np.full(len(centres), 0.5), side * np.eye(2))
    first, second = pairs.T
    gap = centres[second] + side * images - centres[first]
    # Two lines meet at these distances from their centres: s₁ u₁ − s₂ u₂ = gap.
    along = np.column_stack([_cross(gap, directions[second]), _cross(gap, directions[first])])
    along /= _cross(directions[first], directions[second])[:, None]
    crossing = (np.abs(along) < 0.5).all(axis=1)

    # Node n is at places 2n and 2n + 1 of these, once on each of its fibres.
    fibre, along = pairs[crossing].ravel(), along[crossing].ravel()
    points = centres[fibre] + along[:, None] * directions[fibre]
    positions = points[::2] % side
    cells = np.rint((points - positions.repeat(2, axis=0)) / side)
    order = np.lexsort((along, fibre))
    neighbours = np.column_stack([order[:-1], order[1:]])
    ends = neighbours[fibre[order[:-1]] == fibre[order[1:]]]
    if not len(ends) or not (kept := backbone_nodes(ends // 2, len(positions))).any():
        return None
    graph = Graph(positions, ends // 2, side, images=cells[ends[:, 1]] - cells[ends[:, 0]])
    return subgraph(graph, kept)[0]


def _cross(a: Floats, b: Floats) -> Floats:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
