"""A whole `Overdamped` model as one copy of one element, on all its coordinates."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from physlearn.elements.element import Element
from physlearn.errors import InputError


class Dense(Element):
    """Coordinate i of `model` is the potential of node i.

    Args:
        observed: The model's observables that a run drives or watches. They are its *gauges*.
    """

    observed: Tensor

    def __init__(self, model: Any, observed: tuple[int, ...]) -> None:
        start = model.initial_state
        super().__init__(np.arange(start.numel())[None])
        self.model, self.greatest = model, max(observed, default=-1)
        self._nodes = self._nodes.to(start.device)
        self.register_buffer("observed", start.new_tensor(observed, dtype=torch.int64))

    def energy(self, x: Tensor) -> Tensor:
        return self._one_number("energy", x)

    def dissipation(self, x: Tensor, v: Tensor) -> Tensor:
        return self._one_number("dissipation", x, v)

    def gauges(self, x: Tensor) -> Tensor:
        """[gauges]."""
        observables = self._call("observables", x).flatten()
        if self.greatest >= len(observables):
            raise InputError(
                f"The protocol names observable {self.greatest}, but the model has "
                f"{len(observables)}. Number them from 0."
            )
        return observables[self.observed]

    def _tracked(self, undeformed: Tensor, shift: Tensor | None) -> Tensor:
        return self.model.initial_state.reshape(undeformed.shape).clone()

    def _one_number(self, name: str, *state: Tensor) -> Tensor:
        value = self._call(name, *state)
        if value.ndim:
            raise InputError(f"{name} returned shape {list(value.shape)}. Return the sum.")
        return value[None]

    def _call(self, name: str, *state: Tensor) -> Tensor:
        shape = self.model.initial_state.shape
        value = getattr(self.model, name)(*(part.reshape(shape) for part in state))
        if (kind := getattr(value, "dtype", type(value).__name__)) != torch.float64:
            raise InputError(f"{name} returned {kind}. Return a float64 tensor.")
        return value
