"""Fibre networks made by removing bonds from a lattice."""

from bisect import bisect_left
from functools import cache

import numpy as np

from physlearn.checks.scalars import as_count, as_number
from physlearn.errors import InputError
from physlearn.geometry.backbone import backbone_nodes, spans_box
from physlearn.geometry.graph import Graph
from physlearn.geometry.lattices import fcc_graph, triangular_graph
from physlearn.geometry.subgraph import subgraph


def diluted_triangular_graph(
    columns: int, rows: int | None = None, *, coordination: float = 3.4, seed: int = 0
) -> Graph:
    """Periodic 2D fibres: a `triangular_graph` with bonds removed at random.

    >>> graph = phys.diluted_triangular_graph(16, coordination=3.4)
    >>> bending = phys.nn.Hinges(graph.hinges(straight=True), k=1e-4)
    >>> net = phys.SpringNetwork(graph, elements=[bending])

    A run of bonds in line is a fibre. Dangling ends and loose clusters go too, with their nodes.

    Args:
        coordination: The mean number of bonds at the nodes that remain: above 2, and up to 6.
        seed: With the same seed, a lower coordination removes more of the same bonds.
    """
    return _diluted(triangular_graph(columns, rows), coordination, seed)


def diluted_fcc_graph(cells: int, *, coordination: float = 5.0, seed: int = 0) -> Graph:
    """Periodic 3D fibres: an `fcc_graph` with bonds removed at random.

    The arguments are as for `diluted_triangular_graph`, with a coordination of up to 12.
    """
    return _diluted(fcc_graph(cells), coordination, seed)


def _diluted(lattice: Graph, coordination: float, seed: int) -> Graph:
    coordination = as_number(coordination, "coordination")
    if not 2 < coordination <= lattice.coordination:
        raise InputError(
            f"coordination is {coordination:g}. Choose one above 2 and up to "
            f"{lattice.coordination:g}, which is that of the full lattice."
        )
    order = np.random.default_rng(as_count(seed, "seed", least=0)).permutation(lattice.num_bonds)

    @cache
    def coordination_of_first(count: int) -> float:
        bonds = lattice.bonds[order[:count]]
        nodes = backbone_nodes(bonds, lattice.num_nodes)
        return 2 * nodes[bonds].all(axis=1).sum() / max(nodes.sum(), 1)

    count = bisect_left(range(lattice.num_bonds), coordination, lo=1, key=coordination_of_first)
    kept = np.sort(order[:count])
    bonds, images = lattice.bonds[kept], lattice.images[kept]
    diluted = Graph(lattice.positions, bonds, lattice.box, images=images)
    graph, _ = subgraph(diluted, backbone_nodes(bonds, lattice.num_nodes))
    if not spans_box(graph):
        raise InputError(
            f"At coordination {coordination:g}, what is left of the lattice does not span the box. "
            "Raise the coordination, or use a larger lattice."
        )
    return graph
