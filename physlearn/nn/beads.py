"""Beads joined by springs, in a viscous fluid."""

from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import as_finite
from physlearn.checks.constants import positive_parameter
from physlearn.checks.gradients import starting_value
from physlearn.checks.ranges import POSITIVE, require_in_range
from physlearn.elements.bonds import Material
from physlearn.elements.drag import Drag
from physlearn.elements.equations import Equations
from physlearn.elements.placement import place
from physlearn.engines.contract import Physics
from physlearn.errors import InputError
from physlearn.geometry.graph import Graph, require_graph
from physlearn.nn.overdamped import Overdamped
from physlearn.nn.positions import length_change, tracked_shift
from physlearn.nn.system import System


class BeadNetwork(Overdamped):
    """A bead with its own drag at each node, and a spring on each bond. Geometry is nonlinear.

        U = ½ Σ k (ℓ − ℓ₀)²,        D = ½ Σ drag |v|²

    The springs are at rest in the graph's shape, and its `held` nodes never move. The state is
    the displacement of the other nodes. Observable `node * d + axis` is one coordinate of a node.
    It runs sparsely, as a `SpringNetwork` with drag does.

    Args:
        graph: The nodes, bonds and box.
        k: One number, or one for each bond.
        drag: One number, or one for each node.
        displacement: [nodes, d], the deformation that the beads are released from at τ = 0.
    """

    _mobile: Tensor
    _bonds: Tensor
    _vectors: Tensor

    def __init__(
        self, graph: Graph, k: Any = 1.0, drag: Any = 1.0, *, displacement: Any = None
    ) -> None:
        shape = require_graph(graph).positions.shape
        displacement = starting_value(displacement, "displacement")
        start = np.zeros(shape) if displacement is None else as_finite(displacement, "displacement")
        if start.shape != shape or start[graph.held].any():
            raise InputError(
                f"displacement has shape {list(start.shape)}. Give a row for each node, "
                f"{list(shape)}, with zeros at any that are held."
            )
        mobile = np.delete(np.arange(graph.num_nodes), graph.held)
        super().__init__(start[mobile])
        self.graph = graph
        self.k = positive_parameter(k, "k", graph.num_bonds, "bonds")
        self.drag = positive_parameter(drag, "drag", graph.num_nodes, "nodes")
        for name, array in (
            ("_mobile", mobile),
            ("_bonds", graph.bonds),
            ("_vectors", graph.vectors),
        ):
            self.register_buffer(name, torch.tensor(array), persistent=False)

    @property
    def displacement(self) -> Tensor:
        return self.observables(self.initial_state)

    def observables(self, x: Tensor) -> Tensor:
        return x.new_zeros(self.graph.positions.shape).index_add(0, self._mobile, x)

    def energy(self, x: Tensor) -> Tensor:
        displacement, (first, second) = self.observables(x), self._bonds.T
        vectors = self._vectors + displacement[second] - displacement[first]
        stretch = vectors.square().sum(-1).sqrt() - self._vectors.square().sum(-1).sqrt()
        return (self.k * stretch.square()).sum() / 2

    def dissipation(self, x: Tensor, v: Tensor) -> Tensor:
        return (self.drag[self._mobile, None] * v.square()).sum() / 2

    def system(self) -> System:
        if not self._is_sparse():
            return super().system()
        graph, start = self.graph, self.displacement
        require_in_range(self.k, "k", POSITIVE, graph.num_bonds, "bond")
        require_in_range(self.drag, "drag", POSITIVE, graph.num_nodes, "node")
        # The run's undeformed state is the one that the beads are released from.
        frame = _displaced(graph, start.numpy(force=True).tobytes()) if start.any() else graph
        slack = start.new_tensor(graph.lengths - frame.lengths)
        shift = tracked_shift(graph, start.device)
        if shift is not None:
            slack = slack + length_change(graph.vectors, graph.bonds, shift)
        if start.requires_grad:
            shift = start - start.detach() + (0.0 if shift is None else shift)
        if shift is not None:
            slack = slack - length_change(frame.vectors, graph.bonds, shift)
        drag = Drag("drag", self.drag)
        physics = Physics(Material.of(self.k, slack), (Equations(drag, place(drag, frame), ""),))
        return System(frame, physics, ("k",), shift=shift)

    def _is_sparse(self) -> bool:
        return self._has_functions_of(BeadNetwork)

    def _moving_nodes(self) -> Any:
        return self._mobile if self._is_sparse() else super()._moving_nodes()


@lru_cache(maxsize=4)
def _displaced(graph: Graph, displacement: bytes) -> Graph:
    return graph.moved_to(graph.positions + np.frombuffer(displacement).reshape(-1, graph.dim))
