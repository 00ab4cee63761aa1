"""A network of resistors and capacitors."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.constants import positive_parameter
from physlearn.checks.ranges import POSITIVE, require_in_range
from physlearn.elements.bonds import Material
from physlearn.elements.drag import Drag
from physlearn.elements.equations import Equations
from physlearn.elements.placement import place
from physlearn.engines.contract import Physics
from physlearn.geometry.graph import Graph, require_graph
from physlearn.geometry.wiring import Wiring
from physlearn.nn.overdamped import Overdamped
from physlearn.nn.system import System


class RCNetwork(Overdamped):
    """A resistor on each bond and a capacitor from each node to ground, discharged at τ = 0.

    Kirchhoff's current law is overdamped in the voltages V. The resistors' power plays the part of
    the energy, and the capacitors that of the drag:

        U = ½ Σ conductance (ΔV)²,        D = ½ Σ capacitance (dV/dτ)²

    The graph's `held` nodes are grounded. Observable i is the voltage of node i, so a source is a
    voltage source and a force is a current fed in. It runs sparsely, as a `FlowNetwork` does.

    Args:
        graph: The nodes and bonds. Their positions play no part.
        conductance: One number, or one for each bond.
        capacitance: One number, or one for each node.
    """

    _floating: Tensor
    _bonds: Tensor

    def __init__(self, graph: Graph, conductance: Any = 1.0, capacitance: Any = 1.0) -> None:
        nodes = require_graph(graph).num_nodes
        floating = np.delete(np.arange(nodes), graph.held)
        super().__init__(np.zeros(len(floating)))
        self.graph = graph
        self.conductance = positive_parameter(conductance, "conductance", graph.num_bonds, "bonds")
        self.capacitance = positive_parameter(capacitance, "capacitance", nodes, "nodes")
        self.register_buffer("_floating", torch.tensor(floating), persistent=False)
        self.register_buffer("_bonds", torch.tensor(graph.bonds), persistent=False)

    def observables(self, x: Tensor) -> Tensor:
        return x.new_zeros(self.graph.num_nodes).index_add(0, self._floating, x)

    def energy(self, x: Tensor) -> Tensor:
        voltage, (first, second) = self.observables(x), self._bonds.T
        return (self.conductance * (voltage[second] - voltage[first]).square()).sum() / 2

    def dissipation(self, x: Tensor, v: Tensor) -> Tensor:
        return (self.capacitance[self._floating] * v.square()).sum() / 2

    def system(self) -> System:
        if not self._is_sparse():
            return super().system()
        frame, (first, second) = Wiring.of(self.graph), self._bonds.T
        require_in_range(self.conductance, "conductance", POSITIVE, frame.num_bonds, "bond")
        require_in_range(self.capacitance, "capacitance", POSITIVE, frame.num_nodes, "node")
        # A run's potentials start from zero, so any initial voltages act as prestress.
        voltage = self.observables(self.initial_state)
        material = Material.of(self.conductance, voltage[first] - voltage[second])
        capacitors = Drag("capacitance", self.capacitance)
        elements = (Equations(capacitors, place(capacitors, frame), ""),)
        return System(frame, Physics(material, elements), ("conductance",))

    def _is_sparse(self) -> bool:
        return self._has_functions_of(RCNetwork)

    def _moving_nodes(self) -> Any:
        return self._floating if self._is_sparse() else super()._moving_nodes()
