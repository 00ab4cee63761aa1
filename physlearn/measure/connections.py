"""Which nodes are joined, by bonds or by elements, and which of them dangle."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from physlearn.checks.arrays import Integers
from physlearn.elements.equations import Equations
from physlearn.geometry.graph import Graph
from physlearn.geometry.subgraph import core_nodes


class Connections(NamedTuple):
    pairs: Integers  # [links, 2]: any bonds, and the first node of each copy with each other
    images: Integers  # [links, d], as a Graph's
    acted_on: Integers  # the nodes that belong to some element
    anchored: Integers  # those that are held, or that an element ties to the ground


def connections(graph: Graph, elements: tuple[Equations, ...], *, has_bonds: bool) -> Connections:
    bonds = slice(None if has_bonds else 0)
    pairs, images = [graph.bonds[bonds]], [graph.images[bonds]]
    acted_on, anchored = [np.empty(0, dtype=np.int64)], [graph.held]
    for equations in elements:
        nodes, points = equations.placement.nodes, equations.placement.undeformed
        own = np.stack(np.broadcast_arrays(nodes[:, :1], nodes[:, 1:]), axis=-1).reshape(-1, 2)
        offsets = points - graph.positions[nodes]
        crossed = (offsets[:, 1:] - offsets[:, :1]).reshape(-1, graph.dim)
        cells = 0 * crossed if graph.box is None else crossed @ np.linalg.inv(graph.box)
        pairs.append(own)
        images.append(cells.round().astype(np.int64))
        acted_on.append(nodes.ravel())
        anchored.append(nodes[equations.character.anchored].ravel())
    return Connections(*map(np.concatenate, (pairs, images, acted_on, anchored)))


def attached(graph: Graph, links: Connections) -> NDArray[np.bool_]:
    """A mask of the nodes that do not dangle."""
    nodes = graph.num_nodes
    least = np.full(nodes, graph.dim)
    least[links.acted_on] = least[links.anchored] = 0
    kept = core_nodes(links.pairs, least)
    inside = kept[links.pairs].all(axis=1)
    pairs = links.pairs[inside]
    piece = pieces(pairs, nodes)
    anchors = [np.bincount(piece, weights=kept).argmax(), *piece[links.anchored]]
    for crossings in links.images[inside].T % 2:
        # In two copies of the box, a piece that spans it joins its own copy.
        doubled = np.concatenate([pairs + nodes * np.outer(crossings, [0, 1])] * 2)
        doubled[len(pairs) :] = (doubled[len(pairs) :] + nodes) % (2 * nodes)
        here, copy = pieces(doubled, 2 * nodes).reshape(2, nodes)
        anchors.extend(np.unique(piece[here == copy]))
    return kept & np.isin(piece, anchors)


def pieces(pairs: Integers, nodes: int) -> Integers:
    """The number of each node's connected piece, from 0."""
    adjacency = scipy.sparse.coo_array((np.ones(len(pairs)), pairs.T), shape=(nodes, nodes))
    return connected_components(adjacency, directed=False)[1]


def listed(nodes: Integers) -> str:
    """The first few of `nodes`, for a report."""
    shown = ", ".join(map(str, nodes[:10]))
    rest = f" and {len(nodes) - 10} more" if len(nodes) > 10 else ""
    return f"node{'s' * (len(nodes) != 1)} {shown}{rest}"
