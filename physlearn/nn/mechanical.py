"""What networks in space share: rest lengths, and positions that gradients can reach."""

from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.constants import one_for_each
from physlearn.elements.bonds import Material
from physlearn.errors import InputError
from physlearn.geometry.graph import Graph, require_graph
from physlearn.nn import fields
from physlearn.nn.network import Network
from physlearn.nn.positions import length_change, tracked_shift

FIELDS = fields.OF_ANY_MODEL | fields.OF_SOURCES | fields.IN_SPACE | fields.OF_SPRINGS


class MechanicalNetwork(Network):
    """The base of `MaxwellNetwork` and `SpringNetwork`."""

    _node_constant: ClassVar[str | None] = "drag"
    # Whether a rest length changes in proportion to its bond's, when the nodes' positions move.
    _rest_follows = True
    graph: Graph
    k: Any
    rest_length: Tensor
    _lengths: Tensor

    def __init__(self, graph: Graph, engine: str, solver: str) -> None:
        super().__init__(engine, solver)
        self.graph = require_graph(graph)

    def moved_to(self, positions: Any) -> Self:
        """A network with the same bonds and the very same Parameters, on nodes at `positions`.

        >>> x = torch.tensor(net.graph.positions, requires_grad=True)
        >>> net.moved_to(x)(phys.Protocol(box_strain={"xx": 0.01})).stress[-1, 0, 0].backward()

        Each rest length changes in proportion to its bond's, so an unstressed network stays so.
        If `positions` [nodes, d] requires a gradient, the new network's results have one.
        """
        old, other = self.graph, self._with_shared_tensors()
        other.graph = old.moved_to(positions)
        other._lengths, other._rest_follows = self._lengths.new_tensor(other.graph.lengths), True
        if self._has_bonds():
            prestrain = (self.rest_length - self._lengths) / self._lengths
            del other.rest_length
            other.register_buffer("rest_length", other._lengths + other._lengths * prestrain)
            other.check()
        return other

    def _add_rest_length(self, rest_length: Any) -> None:
        graph, self._rest_follows = self.graph, rest_length is None
        if rest_length is not None and not self._has_bonds():
            raise InputError("rest_length is given, but k is None: there are no springs. Drop one.")
        values = graph.lengths if rest_length is None else rest_length
        values = one_for_each(values, "rest_length", graph.num_bonds, "bonds")
        self.register_buffer("rest_length", values if self._has_bonds() else None)
        self.register_buffer("_lengths", torch.tensor(np.array(graph.lengths)), persistent=False)

    def _frame(self) -> Graph:
        return self.graph

    def _shift(self) -> Tensor | None:
        return tracked_shift(self.graph, self._lengths.device)

    def _material(self, shift: Tensor | None) -> Material:
        slack = self.rest_length - self._lengths
        if shift is not None:
            longer = length_change(self.graph.vectors, self.graph.bonds, shift)
            slack = slack + (longer * slack / self._lengths if self._rest_follows else -longer)
        gamma, k_parallel = getattr(self, "gamma", None), getattr(self, "k_parallel", None)
        return Material.of(self.k, slack, gamma, k_parallel)

    def _fields(self) -> fields.Fields:
        if self._has_bonds():
            return FIELDS
        return {name: field for name, field in FIELDS.items() if name not in fields.OF_SPRINGS}
