"""Edges of a flow network that conduct one way."""

from collections.abc import Mapping
from typing import Any, ClassVar

import torch
from torch import Tensor
from torch.nn import Parameter

from physlearn.checks.constants import one_for_each
from physlearn.checks.ranges import NOT_NEGATIVE, Range
from physlearn.checks.scalars import as_positive
from physlearn.elements.element import Element
from physlearn.errors import InputError
from physlearn.geometry.wiring import Frame


class Rectifiers(Element):
    """Check valves, or diodes with a resistance. Each conducts from its first node to its second.

    >>> valve = phys.nn.Rectifiers([[0, 1]], conductance=2.0)
    >>> net = phys.FlowNetwork([[1, 2]], elements=[valve])

    With V the first potential less the second, and w the width of the knee,

        I = conductance (V + √(V² + w²) − w) / 2

    So I is about conductance × V forwards, and never below −conductance × w / 2 backwards. It rises
    with V everywhere, so a network of these and resistors has one steady state. It runs in torch.

    Args:
        edges: [count, 2].
        conductance: One number, or one for each edge.
        knee: w, as a potential.
    """

    ranges: ClassVar[Mapping[str, Range]] = {"conductance": NOT_NEGATIVE}

    def __init__(self, edges: Any, conductance: Any = 1.0, knee: float = 0.1) -> None:
        super().__init__(edges)
        if self.nodes.shape[1] != 2:
            raise InputError(f"edges has shape {list(self.nodes.shape)}. Give pairs of nodes.")
        self.conductance = Parameter(one_for_each(conductance, "conductance", self.count, "edges"))
        self.knee = as_positive(knee, "knee")

    def energy(self, x: Tensor) -> Tensor:
        """∫ I dV, [count]."""
        v = (x[:, 0, 0] - x[:, 1, 0]) / self.knee
        shape = v * (v + (v * v + 1).sqrt() - 2) + torch.asinh(v)
        return self.conductance * self.knee**2 / 4 * shape

    def _check(self, frame: Frame, prefix: str) -> None:
        if frame.dim != 1:
            raise InputError("Rectifiers act on potentials. Put them in a FlowNetwork.")
        super()._check(frame, prefix)
