"""Random graphs whose edges are short, for circuits."""

import math

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import Delaunay

from physlearn.checks.arrays import Floats, Integers
from physlearn.checks.limits import require_within_limit
from physlearn.checks.scalars import as_count, as_number
from physlearn.errors import InputError
from physlearn.geometry.graph import Graph
from physlearn.geometry.neighbours import with_ghosts
from physlearn.geometry.units import in_bond_lengths

# No empty circle is wider than this, among points of unit density: the odds are 1e-16 for each.
_WIDEST_HOLE = 7.0


def random_graph(nodes: int, coordination: float = 6.0, *, seed: int = 0) -> Graph:
    """A connected graph on random points in a periodic square, with mean bond length 1.

    >>> circuit = phys.FlowNetwork(phys.random_graph(1000, coordination=4))

    It is the points' Delaunay triangulation, less random edges whose loss does not split it. Only
    neighbours are joined, so its matrix has a sparse factor. If far nodes were joined at random,
    the factor would fill in, and its memory would grow as nodes².

    Args:
        nodes: At least 16.
        coordination: The mean number of bonds at a node, from 2 to 6. It is met to 1 / nodes.
        seed: The same seed gives the same graph.
    """
    nodes = as_count(nodes, "nodes", least=16)
    require_within_limit("nodes", nodes, "nodes")
    coordination = as_number(coordination, "coordination")
    if not 2 <= coordination <= 6:
        raise InputError(
            f"coordination is {coordination:g}. Choose one from 2, which just connects the nodes, "
            "to 6, which is all of the triangulation."
        )
    rng = np.random.default_rng(as_count(seed, "seed", least=0))
    side = math.sqrt(nodes)
    positions = rng.uniform(0, side, (nodes, 2))
    # Neighbours in space are made neighbours in memory.
    positions = positions[np.lexsort(np.floor(positions / 4).T)]
    bonds, images = _delaunay_edges(positions, side)

    rank = rng.permutation(len(bonds))
    rank[_spanning_tree(bonds, rank, nodes)] = -1
    kept = np.sort(np.argsort(rank)[: round(coordination * nodes / 2)])
    return in_bond_lengths(Graph(positions, bonds[kept], side, images=images[kept]))


def _delaunay_edges(positions: Floats, side: float) -> tuple[Integers, Integers]:
    """The pairs i < j of the periodic triangulation, and the image of each."""
    points, owners, shifts = with_ghosts(positions, _WIDEST_HOLE, side * np.eye(2))
    starts, other = Delaunay(points).vertex_neighbor_vertices
    one = np.repeat(np.arange(len(points)), np.diff(starts))
    kept = (one < len(positions)) & (owners[one] < owners[other])
    one, other = one[kept], other[kept]
    rows = np.column_stack([owners[one], owners[other], shifts[other] - shifts[one]])
    rows = rows[np.lexsort(rows.T[::-1])]
    return rows[:, :2], rows[:, 2:]


def _spanning_tree(bonds: Integers, rank: Integers, nodes: int) -> Integers:
    """The indices of the bonds of a tree that prefers those of low `rank`, a permutation."""
    # A small box may join a pair twice, and a sparse matrix would add the two weights.
    _, distinct = np.unique(bonds, axis=0, return_index=True)
    ends = tuple(bonds[distinct].T.astype(np.int32))
    tree = minimum_spanning_tree(coo_array((rank[distinct] + 1.0, ends), shape=(nodes, nodes)))
    return np.argsort(rank)[tree.data.astype(np.int64) - 1]
