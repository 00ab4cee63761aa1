"""Force balance in one stage, by the method that `engines.newton` describes and decides.

Each member of the batch decides for itself whether to step boldly, go warily or stop. They share
only the moments at which the factorisation is renewed.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Floats
from physlearn.engines.newton import (
    LONGEST_STEP,
    MAX_ITERATIONS,
    Move,
    Progress,
    Trial,
    decide,
    search_ends,
)
from physlearn.engines.torch.balance import Balance, assign
from physlearn.engines.torch.response import refine
from physlearn.engines.torch.tangent import Tangent
from physlearn.engines.torch.term import to_host
from physlearn.linalg.solvers.solver import Flags

_WARY = Progress(True, math.inf, math.inf)
_SUSPICIOUSLY_MANY = 10  # iterations
_SKEW_ITERATIONS, _LEAST_SLOPE = 10, 1e-3


class Proposal(NamedTuple):
    """A Newton step, and all that the host knows of it."""

    step: Tensor
    trials: list[Trial]
    decrement: Floats  # the step's motion, squared in the energy norm
    pull: Floats  # the energy that the step's multipliers add


def equilibrate(tangent: Tangent, tolerance: float, fallback: Tensor, drift: Tensor) -> Flags:
    """Move the state to a minimum, and say which members failed to.

    Args:
        fallback: A state to go back to, if the elements' functions are not defined at this one.
        drift: [batch, nodes · d], how far the present guess is from the last solution.
    """
    balance = tangent.balance
    active = np.ones(len(balance.point), bool)
    # Without lengths nothing says how long a step is safe, so the energy must.
    wary = bool(balance.elements) and balance.mesh.dim == 1
    progress = [Progress(wary, math.inf, math.inf)] * len(active)
    if (lost := _measure(tangent, fallback, progress)).any():
        return lost
    if balance.is_unloaded():
        return ~active
    unstable, with_skew, guessing = None, False, active.copy()
    for iteration in range(MAX_ITERATIONS):
        balance.expect_what_is(active & np.array([each.wary for each in progress]))
        if iteration == _SUSPICIOUSLY_MANY:
            for element in balance.elements:
                element.allow_for_constants()
        fresh = tangent.wear >= tangent.cost
        if fresh and (failed := tangent.renew(unstable)).any():
            return failed
        # The skew is dear to take in, and matters only if it has slowed the iteration.
        with_skew |= balance.lagging and fresh and iteration > 0
        guessing &= np.array([not each.wary for each in progress])
        pulled = drift * drift.new_tensor(guessing[:, None]) if guessing.any() else None
        proposal = _propose(tangent, fresh, with_skew, pulled)
        if not (finite := np.isfinite(proposal.decrement)).all():
            tangent.wear, unstable = math.inf, ~finite if fresh else None
            continue

        moves, refactorize, unstable = np.full(len(active), Move.STAY), False, None
        for member in np.flatnonzero(active):
            trial = proposal.trials[member]
            decision = decide(trial, progress[member], iteration, tolerance, tangent.cost)
            moves[member], progress[member] = decision.move, decision.progress
            refactorize |= decision.refactorize
        before = balance.state.clone() if balance.elements else fallback
        balance.advance(proposal.step, (moves == Move.FINISH) | (moves == Move.STEP))
        active &= moves != Move.FINISH
        guessing &= moves == Move.STAY
        if not active.any():
            return active

        if (moves == Move.SEARCH).any():
            refactorize |= not _line_search(balance, proposal, moves == Move.SEARCH)
        tangent.wear = math.inf if refactorize else tangent.wear + (iteration > 0)
        if (moves == Move.STEP).any() or ((moves == Move.SEARCH).any() and balance.lagging):
            _measure(tangent, before, progress)
    return active


def impose(tangent: Tangent, load: Tensor) -> None:
    """Bring the imposed nodes to their `load`.

    If that is far, the others come along in linear response, or they could be overtaken.
    """
    balance, mesh = tangent.balance, tangent.mesh
    ports, places = mesh.imposed
    if not len(ports):
        return
    gap = torch.zeros_like(balance.point)
    gap[:, places] = load[:, ports] - balance.point[:, places]
    far = to_host(gap.abs().amax(1))[0] > mesh.layout.harmless_move
    if far.any():
        balance.measure()
        # A circuit's Hessian at an earlier point serves. A network's would turn its links.
        stale = mesh.dim > 1 or tangent.wear >= tangent.cost
        if not (stale and tangent.renew().any()):
            step = tangent.solve(tangent.hessian.times(-gap).mul_(mesh.unknown)).nan_to_num_(0.0)
            balance.advance(step + gap, far)
    balance.point[:, places] = load[:, ports]


def _measure(tangent: Tangent, fallback: Tensor, progress: list[Progress]) -> Flags:
    """Measure the point. A member that has left its functions' domain goes back, and on warily.

    Returns those that are still outside it.
    """
    balance, mesh = tangent.balance, tangent.mesh
    balance.measure()
    if not balance.elements:
        return np.zeros(len(progress), bool)
    lost = ~np.isfinite(to_host(balance.energy())[0])
    if not lost.any():
        return lost
    assign(balance.point, fallback[:, : mesh.size].where(mesh.unknown > 0, balance.point), lost)
    for member in np.flatnonzero(lost):
        progress[member] = _WARY
    tangent.wear = math.inf
    balance.measure()
    return ~np.isfinite(to_host(balance.energy())[0])


def _propose(tangent: Tangent, fresh: bool, with_skew: bool, drift: Tensor | None) -> Proposal:
    balance, mesh = tangent.balance, tangent.mesh
    residual = balance.residual()
    if drift is not None:
        residual[:, mesh.nodes] -= (tangent.hessian.ridge * mesh.unknown)[:, mesh.nodes] * drift
    step = tangent.solve(residual)
    if with_skew:
        step = _corrected_for_skew(tangent, residual, step)
    work = residual.mul_(step)
    # A target has no stiffness, and its force does not change.
    forces = (step[:, mesh.gauges].square() / balance.resistance).nansum(1)
    motion, multipliers, forces, size, scale, noise, mismatch = to_host(
        work[:, mesh.motion].sum(1),
        work[:, mesh.gauges].sum(1),
        forces,
        mesh.step_size(step),
        *balance.sizes(),
    )
    if (size > LONGEST_STEP).any():
        (size,) = to_host(mesh.step_size(step, relative=True))
    decrement = abs(motion - multipliers)
    error = np.maximum(decrement + forces, mismatch)
    trials = [Trial(*each, fresh) for each in zip(error, scale, noise, size, strict=True)]
    return Proposal(step, trials, decrement, -multipliers)


def _corrected_for_skew(tangent: Tangent, residual: Tensor, step: Tensor) -> Tensor:
    """Newton's own step, in the members where it leads downhill about as well as `step`."""
    mesh, corrected = tangent.mesh, refine(tangent, tangent.hessian, residual, _SKEW_ITERATIONS)[0]
    signed = residual.clone()
    signed[:, mesh.gauges].neg_()
    slope, plain_slope = ((signed * each).sum(1, keepdim=True) for each in (corrected, step))
    return corrected.where(slope > _LEAST_SLOPE * plain_slope.abs(), step)


def _line_search(balance: Balance, proposal: Proposal, members: Flags) -> bool:
    """Go along the step until the energy falls, and say whether the whole of it was taken.

    The multipliers move first and in full. The rest of the step then descends the energy.
    """
    mesh, step = balance.mesh, proposal.step
    (start,) = to_host(balance.energy())
    motion, multipliers = balance.point[:, mesh.motion], balance.point[:, mesh.gauges]
    assign(multipliers, multipliers + step[:, mesh.gauges], members)
    size = np.array([trial.size for trial in proposal.trials])
    origin, fraction = motion.clone(), np.where(members, np.minimum(1.0, LONGEST_STEP / size), 0.0)
    while True:
        motion.copy_(origin.addcmul(step[:, mesh.motion], step.new_tensor(fraction[:, None])))
        balance.measure(searching=True)
        fall = start + proposal.pull - to_host(balance.energy())[0]
        numbers = zip(proposal.trials, start, fall, proposal.decrement, fraction, strict=True)
        ended = np.array([search_ends(*each) for each in numbers])
        if ended.all():
            return bool((fraction[members] == 1).all())
        fraction = np.where(ended, fraction, fraction / 3)
