"""Graphs, and ways to make them."""

from physlearn.geometry.anchoring import anchored_graph
from physlearn.geometry.angles import angles_at
from physlearn.geometry.circuits import random_wiring
from physlearn.geometry.contacts import contact_graph
from physlearn.geometry.dilution import diluted_fcc_graph, diluted_triangular_graph
from physlearn.geometry.graph import Graph
from physlearn.geometry.lattices import (
    chain_graph,
    fcc_graph,
    grid_graph,
    honeycomb_graph,
    kagome_graph,
    triangular_graph,
)
from physlearn.geometry.mikado import mikado_graph
from physlearn.geometry.packing import jammed_graph
from physlearn.geometry.sites import random_sites
from physlearn.geometry.triangulation import random_graph

__all__ = [
    "Graph",
    "anchored_graph",
    "angles_at",
    "chain_graph",
    "contact_graph",
    "diluted_fcc_graph",
    "diluted_triangular_graph",
    "fcc_graph",
    "grid_graph",
    "honeycomb_graph",
    "jammed_graph",
    "kagome_graph",
    "mikado_graph",
    "random_graph",
    "random_sites",
    "random_wiring",
    "triangular_graph",
]
