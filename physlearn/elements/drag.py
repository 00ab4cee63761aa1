"""Drag on the nodes, which in a flow network is a capacitor to ground."""

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Floats, Integers
from physlearn.elements.arms import BuiltIn
from physlearn.elements.character import Character
from physlearn.elements.placement import Placement
from physlearn.geometry.wiring import Frame


class Drag(BuiltIn):
    """D = ½ drag |du/dτ|² at each node, with u its displacement beyond the box's affine one.

    So the fluid flows with the box. With potentials for u, ∂D/∂v is a capacitor's current.

    Args:
        name: What the network calls `values`.
        values: [nodes], the network's own tensor.
    """

    def __init__(self, name: str, values: Tensor) -> None:
        super().__init__(np.arange(len(values))[:, None])
        self._nodes, self.name = self._nodes.to(values.device), name
        self.register_buffer(name, values)

    def dissipation(self, x: Tensor, v: Tensor) -> Tensor:
        return getattr(self, self.name) * v.square().sum(dim=(1, 2)) / 2

    def force(self, v: Tensor) -> Tensor:
        """∂D/∂v."""
        return getattr(self, self.name)[:, None, None] * v

    def _place(self, frame: Frame, nodes: Integers) -> Floats:
        return np.zeros((len(nodes), 1, frame.dim))  # which leaves u alone in x

    def _tracked(self, undeformed: Tensor, shift: Tensor | None) -> Tensor:
        return undeformed

    @torch.no_grad()
    def _character(self, placement: Placement) -> Character:
        friction = getattr(self, self.name).cpu().numpy()
        return Character(friction > 0, False, np.zeros_like(friction), friction, False)
