"""Nodes and edges without positions."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from physlearn.checks.arrays import Floats, Integers, as_pairs
from physlearn.checks.limits import require_within_limit
from physlearn.errors import InputError
from physlearn.geometry.graph import Graph
from physlearn.geometry.held import as_held
from physlearn.geometry.nodes import FrozenArrays, require_nodes

_OF_GRAPHS: WeakKeyDictionary[Graph, "Wiring"] = WeakKeyDictionary()


class Wiring(FrozenArrays):
    """Nodes joined by edges, where each node has one coordinate: a potential. It cannot be changed.

    To a run it is a `Graph` in one dimension, whose nodes all start at 0. An edge has length 1, so
    its strain is the difference of its potentials.

    Args:
        bonds: [edges, 2], node indices from 0.
        num_nodes: By default, one more than the greatest index.
        held: The grounded nodes.
    """

    _frozen = ("positions", "bonds", "held", "vectors", "lengths")
    dim, box, volume, tracked = 1, None, None, None

    def __init__(self, bonds: Any, num_nodes: int | None = None, *, held: Any = None) -> None:
        self.bonds = as_pairs(bonds, "edges")
        if num_nodes is None:
            if not len(self.bonds):
                raise InputError("edges is empty. Give at least one pair of nodes.")
            num_nodes = int(self.bonds.max()) + 1
        require_within_limit("nodes", num_nodes, "edges")
        self.positions = np.zeros((num_nodes, 1))
        self.held = as_held(held, num_nodes)
        _, self.vectors = self.span(self.bonds, "edges")
        self.lengths = np.ones(len(self.bonds))

    @classmethod
    def of(cls, graph: Graph) -> "Wiring":
        """The nodes, bonds and held nodes of `graph`. It is the same object each time."""
        if graph not in _OF_GRAPHS:
            grounded = np.isin(np.arange(graph.num_nodes), graph.held)
            _OF_GRAPHS[graph] = cls(graph.bonds, graph.num_nodes, held=grounded)
        return _OF_GRAPHS[graph]

    @property
    def num_nodes(self) -> int:
        return len(self.positions)

    @property
    def num_bonds(self) -> int:
        return len(self.bonds)

    def span(self, pairs: Integers, name: str = "pairs") -> tuple[Integers, Floats]:
        """As `Graph.span`."""
        require_nodes(pairs, self.num_nodes, name)
        return np.zeros((len(pairs), 1), dtype=np.int64), np.ones((len(pairs), 1))

    def unwrap(self, nodes: Integers, name: str = "nodes") -> Floats:
        """As `Graph.unwrap`."""
        require_nodes(nodes, self.num_nodes, name)
        return np.zeros((*np.shape(nodes), 1))

    def __repr__(self) -> str:
        grounded = f", {len(self.held)} grounded" if len(self.held) else ""
        return f"Wiring({self.num_nodes} nodes, {self.num_bonds} edges{grounded})"


Frame = Graph | Wiring  # what elements are placed on
