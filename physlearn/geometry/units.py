"""The unit of length of every generated graph."""

from physlearn.geometry.graph import Graph


def in_bond_lengths(graph: Graph) -> Graph:
    """`graph`, scaled so that its mean bond length is 1."""
    unit = graph.lengths.mean()
    cell = None if graph.box is None else graph.box / unit
    return Graph(graph.positions / unit, graph.bonds, cell, images=graph.images, held=graph.held)
