"""A whole run, and its gradient by the implicit function theorem."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.first_order import FirstOrderFunction, require_reverse_mode
from physlearn.engines.scheme import STAGES_PER_STEP, Stages
from physlearn.errors import ConvergenceError, InputError
from physlearn.nn.model import Loading
from physlearn.nn.overdamped.descent import descend
from physlearn.nn.overdamped.equations import Equations
from physlearn.nn.overdamped.newton import Path, converge

# Stage 0 is a step this much shorter than the next. In it balanced coordinates settle, and a
# source that starts away from zero jumps there by the path of least dissipation.
_INSTANT = 1e-18
# Two evaluations of the same functions agree to this, in whatever order a device sums.
_ROUNDING = 1e-11


def integrate(equations: Equations, loading: Loading) -> Path:
    """Every stage, converged. The unknowns are differentiable."""
    stages = Stages(*(array.copy() for array in loading.stages))
    stages.implicit[:, 0] = stages.weight[:, 0] = _INSTANT * stages.implicit[:, 1]
    load = loading.load
    require_reverse_mode(load)
    clamped = load.new_tensor(loading.clamped, dtype=torch.bool)
    unknowns = load.new_zeros(*load.shape[:2], len(equations.start) + len(clamped))
    path = Path(equations, stages, load, clamped, unknowns)
    with torch.no_grad():
        _advance(path)
    if not (torch.is_grad_enabled() and (load.requires_grad or equations.needs_gradient)):
        return path
    return replace(path, unknowns=_Solution.apply(path.residual(slice(0, None)), path))


def _advance(path: Path) -> None:
    done, length, count = 0, path.longest_window, path.load.shape[1]
    while done < count:
        window = slice(done, min(done + length, count))
        _guess(path, window)
        if converge(path, window) and path.curvature(window).is_minimum():
            done, length = window.stop, min(2 * length, path.longest_window)
        elif window.stop > done + 1:
            length = max(1, (window.stop - done) // 4)
        else:
            _guess(path, window)
            for member in range(len(path.load)):
                descend(path.member(member), done)
            done += 1


def _guess(path: Path, window: slice) -> None:
    """Keep the state where the last stage left it."""
    size, first = len(path.equations.start), window.start
    path.unknowns[:, window, :size] = 0.0
    # The clamps' forces at stage 0 may be impulses, which say nothing of later ones.
    held = path.unknowns[:, first - 1, None, size:] if first > 1 else 0.0
    path.unknowns[:, window, size:] = torch.where(path.clamped, held, path.load[:, window])
    # The scheme carries earlier velocities through one more step, so cancel them there.
    for stage in range(first, min(first + STAGES_PER_STEP, window.stop)) if first else ():
        before, after = path.point(slice(stage - 1, stage + 1))[0].unbind(1)
        implicit = before.new_tensor(path.stages.implicit[:, stage, None])
        path.unknowns[:, stage, :size] = (before - after) / implicit


class _Solution(FirstOrderFunction):
    """The unknowns at which `residual` vanishes: d(unknowns) = −Jacobian⁻¹ d(residual)."""

    @staticmethod
    def forward(ctx: Any, residual: Tensor, path: Path) -> Tensor:
        unknowns = path.unknowns.clone()
        ctx.path = path
        ctx.save_for_backward(unknowns, *_fingerprint(path))
        return unknowns

    @staticmethod
    def adjoint(ctx: Any, saved: Sequence[Tensor], seeds: Sequence[Tensor]) -> tuple[Tensor, None]:
        path, (gradient,) = ctx.path, seeds
        for before, now in zip(saved[1:], _fingerprint(path), strict=True):
            if (now - before).norm() > _ROUNDING * before.norm():
                raise InputError(
                    "The model's functions have changed since this run, through a global variable "
                    "or an object that they read. Call backward before changing it, or make it "
                    "an attribute of the model."
                )
        adjoint = torch.empty_like(gradient)
        later = np.zeros((2, len(gradient), len(path.equations.start), 1))
        for first in reversed(range(0, gradient.shape[1], path.longest_window)):
            window = slice(first, first + path.longest_window)
            adjoint[:, window] = path.tangent(window).solve_transposed(gradient[:, window], later)
        if gradient.isfinite().all() and not adjoint.isfinite().all():
            raise ConvergenceError(
                "This run has no gradient: it passes through a singular state. Change the load."
            )
        return -adjoint, None


def _fingerprint(path: Path) -> list[Tensor]:
    """The model's functions beside the path, which tell if what no snapshot holds has changed."""
    x, v, _ = path.point(slice(0, None))
    # On the path itself a model at rest may give zeros, whatever its constants.
    offset = 1e-3 * torch.arange(1, x.shape[-1] + 1).to(x).sin()
    terms = path.equations.terms(x + offset, x + offset, v + offset, {})
    return [term.nan_to_num(0.0, 0.0, 0.0) for term in terms]
