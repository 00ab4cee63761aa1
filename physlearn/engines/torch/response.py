"""The linear response of a stage's solution, to full precision, from an approximate `Tangent`."""

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Floats
from physlearn.engines.newton import ridge_corrections
from physlearn.engines.torch.hessian import Hessian
from physlearn.engines.torch.tangent import Tangent
from physlearn.engines.torch.term import to_host
from physlearn.linalg.solvers.solver import Flags

_TOLERANCE = 1e-11
_USUAL_ITERATIONS = 8  # with the factorisation of a nearby stage
_MOST_WHEN_STALE, _MOST_ITERATIONS = 30, 300


def respond(tangent: Tangent, hessian: Hessian, force: Tensor) -> tuple[Tensor, Flags]:
    """The step that `force` causes, and the members for which there is none."""
    if not force.any():
        return force, np.zeros(len(force), dtype=bool)
    step, failed = _with_ridge(tangent, hessian, force, False)
    ridge = hessian.ridge * tangent.mesh.unknown
    ridge[:, tangent.mesh.gauges] = 0.0
    (shares,) = to_host((ridge * step.square()).sum(1) / (force * step).sum(1).abs())
    counts = np.array([ridge_corrections(share) for share in shares])
    for correction in range(0 if failed.any() else counts.max()):
        wanted = step.new_tensor(counts[:, None] > correction)
        step, failed = _with_ridge(tangent, hessian, force + wanted * ridge * step, True)
    return step, failed


def _with_ridge(
    tangent: Tangent, hessian: Hessian, force: Tensor, again: bool
) -> tuple[Tensor, Flags]:
    """`again` says that the last call was at this same point."""
    worth_reusing = tangent.cost > _USUAL_ITERATIONS and tangent.solver.exact
    if tangent.wear == 0 and (again or worth_reusing):
        step, misfit = refine(tangent, hessian, force, min(int(tangent.cost), _MOST_WHEN_STALE))
        if (misfit <= _TOLERANCE).all():
            return step, misfit > _TOLERANCE

    unstable = None
    while not (failed := tangent.renew(unstable, adjoint=True)).any():
        if tangent.solver.exact and not (tangent.balance.lagging or tangent.relief.any()):
            return tangent.solve(force), failed
        step, misfit = refine(tangent, hessian, force, _MOST_ITERATIONS)
        if not (unstable := np.isnan(misfit)).any():
            return step, misfit > _TOLERANCE
    return force, failed


def refine(
    tangent: Tangent, hessian: Hessian, force: Tensor, iterations: int
) -> tuple[Tensor, Floats]:
    """The step and its relative residual, by generalised conjugate residuals.

    That method needs neither a symmetric, definite matrix nor a preconditioner that is exactly
    linear.
    """
    mesh = tangent.mesh
    # These factors give every row the same unit: the root of an energy.
    units = hessian.stiffness.rsqrt()
    units[:, mesh.box] /= mesh.box_weight**0.5
    units[:, mesh.gauges] = tangent.balance.resistance.sqrt()
    units *= mesh.unknown
    largest = (force * units).abs().amax(1, keepdim=True)
    units /= torch.where(largest > 0, largest, 1.0)

    step, residual = torch.zeros_like(force), force.clone()
    directions = images = force.new_empty(len(force), 0, mesh.size)
    for _ in range(iterations):
        direction = tangent.solve(residual).unsqueeze(1)
        image = hessian.times(direction[:, 0]).mul_(mesh.unknown).unsqueeze(1)
        for _ in range(2):  # Once is not enough to keep the images orthogonal.
            overlap = (image * units[:, None] ** 2).bmm(images.mT)
            direction = direction.baddbmm(overlap, directions, alpha=-1)
            image = image.baddbmm(overlap, images, alpha=-1)
        norm = (image * units[:, None]).norm(dim=2, keepdim=True)
        inverse = torch.where(norm == 0, 0.0, 1 / norm)
        directions = torch.cat([directions, direction.mul_(inverse)], dim=1)
        images = torch.cat([images, image.mul_(inverse)], dim=1)

        amount = (image[:, 0] * units * (residual * units)).sum(1, keepdim=True)
        step.addcmul_(amount, direction[:, 0])
        residual.addcmul_(amount, image[:, 0], value=-1)
        (misfit,) = to_host((residual * units).abs().amax(1))
        if np.isnan(misfit).any() or (misfit <= _TOLERANCE).all():
            break
        # A member that has converged has only rounding errors left to chase.
        residual *= residual.new_tensor(misfit[:, None] > _TOLERANCE)
    return step, misfit
