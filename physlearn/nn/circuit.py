"""A network of resistors and capacitors."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.constants import positive_parameter
from physlearn.geometry.graph import Graph, require_graph
from physlearn.nn.overdamped import Overdamped


class RCNetwork(Overdamped):
    """A resistor on each bond and a capacitor from each node to ground, discharged at τ = 0.

    Kirchhoff's current law is overdamped in the voltages V. The resistors' power plays the part of
    the energy, and the capacitors that of the drag:

        U = ½ Σ conductance (ΔV)²,        D = ½ Σ capacitance (dV/dτ)²

    The graph's `held` nodes are grounded. Observable i is the voltage of node i, so a source is a
    voltage source and a force is a current fed in.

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
