"""An element's tangents as sums of squares, which is the form that `Rigidity` takes.

A copy whose nodes move by w stores ½ wᵀ K w = ½ Σ value (axis · w)², over the eigenpairs of K. As
rows, a soft element keeps its own precision beside stiff ones, and what it does not resist is free
exactly. The same goes for its friction η, and the power wᵀ η w.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Floats, Integers
from physlearn.checks.first_order import require_reverse_mode
from physlearn.elements.equations import Equations, variable
from physlearn.errors import InputError

_ROUNDING = 1e-13  # An eigenvalue below this fraction of its copy's greatest is zero.


class Squares(NamedTuple):
    """The stiffness or the friction of one element, on the host.

    Attributes:
        element: Its place among the network's equations.
        values: [count, rows]. A copy with fewer rows is padded with zeros, here and in `axes`.
        axes: [count, rows, m, d].
        arms: [count, m, d]. A box strain ε moves the nodes by ε arms.
        matrices: [count, m d, m d], differentiable. None if no gradient is wanted.
        grounded: Whether it may resist a motion of the network as one body.
    """

    element: int
    is_friction: bool
    nodes: Integers
    values: Floats
    axes: Floats
    arms: Tensor
    matrices: Tensor | None
    grounded: bool


def squares_of(
    elements: tuple[Equations, ...],
    displacement: Tensor | None = None,
    *,
    stiffness: bool = True,
    friction: bool = False,
) -> list[Squares]:
    """Of the `elements` at rest, with the nodes moved by `displacement` [nodes, d]."""
    found = []
    for index, equations in enumerate(elements):
        wanted = (
            stiffness and equations.element._defines("energy"),
            friction and equations.dissipates,
        )
        if not any(wanted):
            continue
        require_reverse_mode(*equations.tensors.values())
        nodes, character, x = equations.placement.nodes, equations.character, equations.undeformed
        # Built-in kinds feel only differences, and those are lost in rounding far from the origin.
        arms = (x - x[:, :1] if equations.built_in else x).cpu()
        if displacement is not None:
            x = x + displacement[torch.from_numpy(nodes)].to(x.device)
        differentiable = torch.is_grad_enabled() and (x.requires_grad or equations.needs_gradient())
        if differentiable:
            tangents = _differentiable_tangents(equations, x, wanted)
        else:
            tangents = list(equations.tangents(x, torch.zeros_like(x))[:2])
        grounded = bool(character.oriented or character.anchored.any())
        for is_friction, asked, matrices in zip((False, True), wanted, tangents, strict=True):
            if asked and matrices is not None:
                values, axes = _eigenpairs(matrices.numpy(force=True), equations.title)
                axes = axes.reshape(*values.shape, *x.shape[1:])
                kept = matrices.cpu() if differentiable else None
                found.append(Squares(index, is_friction, nodes, values, axes, arms, kept, grounded))
    return found


def _differentiable_tangents(
    equations: Equations, x: Tensor, wanted: tuple[bool, bool]
) -> list[Tensor | None]:
    """As `Equations.tangents`, but gradients reach x and all that the element reads."""
    states = variable(x), variable(torch.zeros_like(x))
    tangents: list[Tensor | None] = []
    for force, state, asked in zip(equations.forces(*states), states, wanted, strict=True):
        if not (asked and force.requires_grad):
            tangents.append(None)
            continue
        # Copies are independent, so one backward pass gives a row for them all.
        rows = [
            torch.autograd.grad(total, state, create_graph=True, materialize_grads=True)[0]
            for total in force.sum(0).flatten()
        ]
        tangents.append(torch.stack(rows, dim=1).flatten(2))
    return tangents


def _eigenpairs(matrices: Floats, title: str) -> tuple[Floats, Floats]:
    """Those that are not zero: values [count, rows] and axes [count, rows, m d]."""
    if not np.isfinite(matrices).all():
        raise InputError(
            f"The tangents of {title} are not finite where the nodes have settled. Check its "
            "parameters, and look for a root or a norm at zero."
        )
    values, vectors = np.linalg.eigh(matrices)
    sizes = np.abs(values)
    kept = sizes > _ROUNDING * sizes.max(axis=1, keepdims=True)
    greatest = np.argsort(-sizes, axis=1)[:, : max(1, kept.sum(axis=1).max())]
    axes = (vectors * kept[:, None]).transpose(0, 2, 1)
    return (
        np.take_along_axis(values * kept, greatest, axis=1),
        np.take_along_axis(axes, greatest[..., None], axis=1),
    )
