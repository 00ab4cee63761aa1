"""An `Overdamped` model in linear response."""

from typing import Any

import torch
from torch import Tensor
from torch.func import jacrev

from physlearn.elements.equations import Equations
from physlearn.elements.quadratic import Expansion


class LinearModel(torch.nn.Module):
    """The three functions of a dense element's model, expanded about its initial state."""

    initial_state: Tensor
    force: Tensor
    stiffness: Tensor
    friction: Tensor
    gradients: Tensor

    def __init__(self, equations: Equations) -> None:
        super().__init__()
        model: Any = equations.element.model
        start = model.initial_state
        differentiable = torch.is_grad_enabled()
        with torch.inference_mode(False), torch.set_grad_enabled(differentiable):
            gradients = jacrev(model.observables)(start).reshape(-1, start.numel())
        tensors = {"initial_state": start, "balanced": model.balanced, "gradients": gradients}
        for name, values in (tensors | Expansion.of(equations)._asdict()).items():
            self.register_buffer(name, values)

    def energy(self, x: Tensor) -> Tensor:
        return self._expansion().energy((x - self.initial_state).reshape(1, -1))[0]

    def dissipation(self, x: Tensor, v: Tensor) -> Tensor:
        return self._expansion().dissipation(v.reshape(1, -1))[0]

    def observables(self, x: Tensor) -> Tensor:
        return self.gradients @ (x - self.initial_state).flatten()

    def _expansion(self) -> Expansion:
        return Expansion(self.force, self.stiffness, self.friction)
