"""Elements in linear response: their functions to second order about the undeformed network."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.func import grad, vjp, vmap

from physlearn.elements.character import Character
from physlearn.elements.drag import Drag
from physlearn.elements.element import Element
from physlearn.elements.equations import Equations
from physlearn.elements.placement import place
from physlearn.geometry.wiring import Frame


class Expansion(NamedTuple):
    """An element's derivatives at rest, as differentiable functions of its parameters."""

    force: Tensor  # [count, m d]
    stiffness: Tensor  # [count, m d, m d]
    friction: Tensor | None  # likewise

    @classmethod
    def of(cls, equations: Equations) -> "Expansion":
        element, x = equations.element, equations.undeformed
        differentiable = torch.is_grad_enabled()
        with torch.inference_mode(False), torch.set_grad_enabled(differentiable):
            force, stiffness = _derivatives(element.energy, x)
            if not equations.dissipates:
                return cls(force, stiffness, None)
            _, friction = _derivatives(lambda v: element.dissipation(x, v), torch.zeros_like(x))
        return cls(force, stiffness, friction)

    def energy(self, change: Tensor) -> Tensor:
        """Of each copy, from its `change` [count, m d]."""
        return (self.force * change).sum(1) + _half_square(self.stiffness, change)

    def dissipation(self, velocity: Tensor) -> Tensor:
        if self.friction is None:
            return velocity.new_zeros(len(velocity))
        return _half_square(self.friction, velocity)


class Quadratic(Element):
    """An element that is given by its `Expansion`."""

    force: Tensor
    stiffness: Tensor
    friction: Tensor | None

    def __init__(self, nodes: np.ndarray, expansion: Expansion) -> None:
        super().__init__(nodes)
        self._nodes = self._nodes.to(expansion.force.device)
        for name, values in expansion._asdict().items():
            self.register_buffer(name, values)

    def energy(self, x: Tensor) -> Tensor:
        return self._expansion().energy((x - self.undeformed).flatten(1))

    def dissipation(self, x: Tensor, v: Tensor) -> Tensor:
        return self._expansion().dissipation(v.flatten(1))

    def _expansion(self) -> Expansion:
        return Expansion(self.force, self.stiffness, self.friction)


class Prestress(Element):
    """What a frozen link lacks: a tension t resists a sideways move w with the energy t w² / 2ℓ."""

    tension: Tensor

    def __init__(self, bonds: np.ndarray, tension: Tensor) -> None:
        super().__init__(bonds)
        self._nodes = self._nodes.to(tension.device)
        self.register_buffer("tension", tension)

    def energy(self, x: Tensor) -> Tensor:
        vector = self.undeformed[:, 1] - self.undeformed[:, 0]
        change, length = x[:, 1] - x[:, 0] - vector, vector.norm(dim=1)
        sideways = change.square().sum(1) - ((change * vector).sum(1) / length).square()
        return self.tension * sideways / (2 * length)


def linearized(equations: Equations, shift: Tensor | None) -> Equations:
    """`shift` is that of the nodes' positions, as in `Equations`."""
    if isinstance(equations.element, Drag):
        return equations
    element = Quadratic(equations.placement.nodes, Expansion.of(equations))
    linear = Equations(element, equations.placement, equations.prefix, shift)
    linear.dissipates = equations.dissipates
    linear.character = equations.character._replace(lagging=False)
    return linear


def prestress(frame: Frame, tension: Tensor, shift: Tensor | None) -> Equations:
    """Of the bonds of `frame`, which have this `tension` when undeformed."""
    element = Prestress(frame.bonds, tension)
    equations = Equations(element, place(element, frame), "prestress.", shift)
    stiffness = np.abs(tension.numpy(force=True)) / frame.lengths
    nowhere = np.zeros(frame.num_bonds, dtype=bool)
    equations.character = Character(nowhere, False, stiffness, np.zeros_like(stiffness), False)
    return equations


def _derivatives(function: Callable[[Tensor], Tensor], x: Tensor) -> tuple[Tensor, Tensor]:
    """The first two, of each copy. Copies are independent, so one pass gives a row for them all."""
    first, times_second = vjp(grad(lambda y: function(y).sum()), x)[:2]
    size = x[0].numel()
    units = torch.eye(size, dtype=x.dtype, device=x.device).view(size, 1, *x.shape[1:])
    (rows,) = vmap(times_second)(units.expand(size, *x.shape))
    return first.flatten(1), rows.flatten(2).transpose(0, 1)


def _half_square(matrices: Tensor, vectors: Tensor) -> Tensor:
    return ((matrices * vectors[:, None]).sum(2) * vectors).sum(1) / 2
