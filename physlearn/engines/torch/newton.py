"""Force balance in one stage, by the method that `compiled.newton` describes.

Each member of the batch decides for itself whether to step boldly, go warily or stop. They share
only the moments at which the factorisation is renewed.
"""

import math
from typing import NamedTuple

import numpy as np
from torch import Tensor

from physlearn.checks.arrays import Floats
from physlearn.engines.contract import (
    LEAST_FRACTION,
    LONGEST_STEP,
    MAX_ITERATIONS,
    ROUNDING,
    SUFFICIENT_DECREASE,
)
from physlearn.engines.torch.forces import (
    Links,
    Shape,
    Springs,
    energy,
    find_residual,
    measure,
    noise,
    squared,
    tensions,
    to_host,
)
from physlearn.engines.torch.mesh import Mesh
from physlearn.engines.torch.tangent import Tangent
from physlearn.linalg.solvers.solver import Flags


class Proposal(NamedTuple):
    """A Newton step, and all that the host knows of it. Squares are in the energy norm."""

    step: Tensor
    decrement: Floats  # the step's motion, squared
    pull: Floats  # the energy that the step's multipliers add
    error: Floats  # the square of the step, or of the extensions less the expected ones
    size: Floats  # see `Mesh.step_size`
    scale: Floats  # the expected tensions, squared
    noise: Floats


def equilibrate(
    tangent: Tangent, springs: Springs, point: Tensor, expected: Tensor, tolerance: float
) -> Flags:
    """Move `point` and the `expected` extensions to a minimum. Says which members failed to."""
    mesh, active, wary = tangent.mesh, np.ones(len(point), bool), np.zeros(len(point), bool)
    if not (point.any() or springs.anchor.any() or springs.push.any()):
        expected.zero_()
        return ~active
    last_error, last_fresh_error = np.full((2, len(point)), math.inf)
    shape, unstable = measure(mesh, point), None
    for iteration in range(MAX_ITERATIONS):
        _assign(expected, shape.extension, wary & active)
        links = Links(springs.stiffness, tensions(mesh, springs, point, expected), shape)
        fresh = tangent.wear >= tangent.cost
        if fresh and (failed := tangent.renew(links, unstable)).any():
            return failed
        proposal = _propose(tangent, springs, point, expected, links)
        if not (finite := np.isfinite(proposal.decrement)).all():
            tangent.wear, unstable = math.inf, ~finite if fresh else None
            continue

        error, unstable = proposal.error, None
        # A floppy mode nears zero tension only slowly, so rounding counts for more as time goes.
        goal = tolerance**2 * proposal.scale + (ROUNDING * (1 + iteration)) ** 2 * proposal.noise
        contraction = error / last_error  # zero until there are two errors to compare
        remaining = np.where(wary | (contraction == 0), error, error * np.fmin(contraction, 1.0))
        done = active & (remaining <= goal)
        active = active & ~done
        if not active.any():
            _advance(tangent, point, expected, shape, proposal.step, done)
            return active

        tangent.wear += iteration > 0
        # At this rate, a new factorisation gets there sooner.
        slow = active & (not fresh) & (error * contraction ** (tangent.cost - 1) > goal)
        moving = active & ~(slow & (contraction > 1) & (iteration > 1))
        too_long = proposal.size > LONGEST_STEP
        searching = moving & wary & (fresh | ~too_long)
        faltering = moving & ~searching & (too_long | (fresh & (error > last_fresh_error)))
        bold = moving & ~searching & ~faltering
        _advance(tangent, point, expected, shape, proposal.step, done | bold)
        whole = True
        if searching.any():
            shape, whole = _line_search(mesh, springs, point, shape, proposal, searching)
        elif bold.any():
            shape = measure(mesh, point)

        if not whole or (slow | faltering).any():
            tangent.wear = math.inf
        wary |= faltering & fresh
        last_error[moving], last_error[faltering] = error[moving], math.inf
        last_fresh_error[bold & fresh] = error[bold & fresh]
    return active


def _propose(
    tangent: Tangent, springs: Springs, point: Tensor, expected: Tensor, links: Links
) -> Proposal:
    mesh, surplus = tangent.mesh, links.shape.extension - expected
    residual = find_residual(mesh, springs, links, surplus, tangent.frozen)
    step = tangent.solve(residual)
    work = residual.mul_(step)
    # A target has no stiffness, and its force does not change.
    forces = (step[:, mesh.pairs].square() / springs.stiffness[:, mesh.bonds :]).nansum(1)
    motion, multipliers, forces, mismatch, *rest = to_host(
        work[:, mesh.motion].sum(1),
        work[:, mesh.pairs].sum(1),
        forces,
        squared(springs, surplus),
        mesh.step_size(step),
        squared(springs, expected - springs.anchor),
        noise(mesh, springs, point),
    )
    decrement = abs(motion - multipliers)
    return Proposal(step, decrement, -multipliers, np.maximum(decrement + forces, mismatch), *rest)


def _advance(
    tangent: Tangent, point: Tensor, expected: Tensor, shape: Shape, step: Tensor, members: Flags
) -> None:
    """Take the whole step, and expect the extensions that it gives to first order."""
    along = tangent.mesh.change(step).mul_(tangent.frozen).sum(1)
    _assign(expected, along.add_(shape.extension), members)
    _assign(point, point + step, members)


def _line_search(
    mesh: Mesh, springs: Springs, point: Tensor, shape: Shape, proposal: Proposal, members: Flags
) -> tuple[Shape, bool]:
    """Go along the step until the energy falls, and say whether the whole of it was taken.

    The multipliers move first and in full. The rest of the step then descends the energy.
    """
    (start,) = to_host(energy(mesh, springs, point, shape))
    blur = 100 * ROUNDING * (abs(start) + np.sqrt(proposal.scale * proposal.noise))
    motion, multipliers, step = point[:, mesh.motion], point[:, mesh.pairs], proposal.step
    _assign(multipliers, multipliers + step[:, mesh.pairs], members)
    fraction = np.where(members, np.minimum(1.0, LONGEST_STEP / proposal.size), 0.0)
    taken = np.zeros_like(fraction)
    while True:
        motion.addcmul_(step[:, mesh.motion], step.new_tensor((fraction - taken)[:, None]))
        shape = measure(mesh, point)
        fall = start + proposal.pull - to_host(energy(mesh, springs, point, shape))[0]
        enough = fall + blur >= SUFFICIENT_DECREASE * fraction * proposal.decrement
        if (enough := enough | (fraction < LEAST_FRACTION)).all():
            return shape, bool((fraction[members] == 1).all())
        taken, fraction = fraction, np.where(enough, fraction, fraction / 3)


def _assign(target: Tensor, values: Tensor, members: Flags) -> None:
    if members.all():
        target.copy_(values)
    elif members.any():
        target.copy_(values.where(target.new_tensor(members[:, None]) > 0, target))
