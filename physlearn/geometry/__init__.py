"""Graphs, and ways to make them."""

from physlearn.geometry.angles import angles_at
from physlearn.geometry.contacts import contact_graph
from physlearn.geometry.graph import Graph
from physlearn.geometry.lattices import chain_graph, fcc_graph, triangular_graph
from physlearn.geometry.packing import jammed_graph
from physlearn.geometry.sites import random_sites

__all__ = [
    "Graph",
    "angles_at",
    "chain_graph",
    "contact_graph",
    "fcc_graph",
    "jammed_graph",
    "random_sites",
    "triangular_graph",
]
