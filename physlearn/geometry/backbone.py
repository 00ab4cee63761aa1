"""The part of a sparse periodic graph that can carry a load."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from physlearn.checks.arrays import Integers
from physlearn.geometry.graph import Graph
from physlearn.geometry.subgraph import core_nodes


def backbone_nodes(bonds: Integers, num_nodes: int) -> NDArray[np.bool_]:
    """A mask of the largest connected cluster, less its dangling ends."""
    _, cluster = connected_components(_adjacency(bonds, num_nodes), directed=False)
    return (cluster == np.bincount(cluster).argmax()) & core_nodes(bonds, np.full(num_nodes, 2))


def spans_box(graph: Graph) -> bool:
    """Whether the loops of a connected graph wind round its box in every direction."""
    adjacency = _adjacency(graph.bonds, graph.num_nodes)
    order, parent = breadth_first_order(adjacency, 0, directed=False)
    tail, head = np.concatenate([graph.bonds, graph.bonds[:, ::-1]]).T
    images = np.concatenate([graph.images, -graph.images])

    # Follow a tree out from node 0, and note the cell in which it reaches each node.
    cell = np.zeros((graph.num_nodes, graph.dim), dtype=np.int64)
    in_tree = parent[head] == tail
    cell[head[in_tree]] = images[in_tree]
    for node in order[1:]:
        cell[node] += cell[parent[node]]
    windings = cell[tail] + images - cell[head]
    return bool(np.linalg.matrix_rank(windings) == graph.dim)


def _adjacency(bonds: Integers, num_nodes: int) -> coo_array:
    return coo_array((np.ones(len(bonds)), tuple(bonds.T)), shape=(num_nodes, num_nodes))
