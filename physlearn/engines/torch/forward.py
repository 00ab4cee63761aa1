"""A whole run, stage by stage."""

import math

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Floats
from physlearn.engines.contract import History, Physics, Start, unbalanced
from physlearn.engines.monitor import Monitor
from physlearn.engines.newton import LONGEST_STEP
from physlearn.engines.scheme import Stages
from physlearn.engines.torch.balance import Balance
from physlearn.engines.torch.monitor import Monitoring
from physlearn.engines.torch.solve import equilibrate, impose
from physlearn.engines.torch.tangent import Tangent

_REMEMBERED = 3  # solutions, from which the next is predicted


def forward(
    tangent: Tangent,
    physics: Physics,
    stages: Stages,
    load: Tensor,
    tolerance: float,
    start: Start,
    history: History,
    monitor: Monitor | None,
    guess: History | None,
) -> None:
    """Fill in `history`. The other arguments are those of `Engine.forward`."""
    balance, mesh = tangent.balance, tangent.mesh
    _, settled, known, settled_motion, known_motion = start
    balance.point[:, mesh.motion] = start.motion
    if balance.links:
        balance.links.measure(balance.point)
        balance.expect_what_is(np.ones(len(load), bool))
    predictor = _Predictor(balance, stages.time)
    new_length = abs(np.diff(stages.implicit)) > 1e-6 * stages.implicit[:, 1:]
    monitoring = monitor and Monitoring(tangent, physics, monitor)
    velocity = torch.zeros_like(known_motion)
    for s, timing in enumerate(coefficients(stages, load)):
        implicit, weight, lead = timing
        if s > 0 and new_length[:, s - 1].any():
            tangent.wear = math.inf
        last = predictor.predict(s)
        drift = (balance.state - last)[:, mesh.nodes]
        balance.begin(implicit, known, known_motion, load[:, s])
        if guess is not None and s > 0:
            _follow(balance, last, guess, history, known, s)
            drift = torch.zeros_like(drift)
        impose(tangent, load[:, s])
        failed = equilibrate(tangent, tolerance, last, drift)
        _record(balance, known, history, s)
        if failed.any():
            error = unbalanced(stages, int(failed.argmax()), s)
            error.history = History(*(field[[error.member], : s + 1] for field in history))
            raise error

        rate = history.tension[:, s] * physics.material.mobility
        settled = settled.addcmul(weight, rate)
        known = settled.addcmul(lead, rate)
        if physics.dissipates:
            velocity = (balance.point[:, mesh.motion] - known_motion) / implicit
            settled_motion = settled_motion.addcmul(weight, velocity)
            known_motion = settled_motion.addcmul(lead, velocity)
        if monitoring:
            monitoring.after_stage(s, timing, rate, velocity)
        if s == 0 and physics.dissipates:
            balance.point[:, mesh.gauges] = 0.0  # A jump's impulse says nothing of later forces.
        predictor.learn(s, last)


def coefficients(stages: Stages, like: Tensor) -> Tensor:
    """Each stage's `implicit`, `weight` and `lead` on the device: [stages, 3, batch, 1]."""
    return like.new_tensor(np.array(stages[1:4])).permute(2, 0, 1).unsqueeze(3)


class _Predictor:
    """Moves the state along the polynomial through the last few solutions, where that is a trend.

    After a snap it is only an echo. In space that shows in its length. Potentials have no length
    to compare with, so there it is trusted only if the last prediction was good.
    """

    def __init__(self, balance: Balance, time: Floats) -> None:
        self.mesh, self.state = balance.mesh, balance.state
        self.earlier = self.state.unsqueeze(1).repeat(1, _REMEMBERED, 1)
        self.weights = self.state.new_tensor(_lagrange_weights(time))
        self.doubted = self.state.new_zeros(len(time), dtype=torch.bool)

    def predict(self, s: int) -> Tensor:
        """Returns the state as it was."""
        last = self.state.clone()
        self.prediction = self.weights[s].bmm(self.earlier).squeeze(1)
        if self.mesh.dim > 1:
            self.doubted = self.mesh.step_size(self.prediction - last) > LONGEST_STEP
        self.state.copy_(last.where(self.doubted[:, None], self.prediction))
        return last

    def learn(self, s: int, last: Tensor) -> None:
        self.earlier[:, s % _REMEMBERED] = self.state
        if self.mesh.dim == 1:
            missed, moved = (
                (self.state - other)[:, self.mesh.motion].abs_().amax(1)
                for other in (self.prediction, last)
            )
            self.doubted = missed > moved / 2


def _follow(
    balance: Balance, last: Tensor, guess: History, history: History, known: Tensor, s: int
) -> None:
    """Set what is unknown to the `last` state, changed as the run `guess` changed in stage `s`."""
    mesh, links = balance.mesh, balance.links
    change = History(*(field[:, s] - field[:, s - 1] for field in guess))
    motion = last[:, mesh.motion] + change.motion(mesh.components)
    point = torch.cat([motion, guess.gauge_tension[:, s]], dim=1)
    moves = mesh.unknown > 0
    moves[mesh.nodes] = True  # An imposed node moves with its neighbours.
    balance.point.copy_(point.where(moves, balance.point))
    if links is not None:
        stretch = (history.tension[:, s - 1] + change.tension) / links.maxwell
        links.expected[:, links.bonds] = links.material.slack + known + stretch
        pairs = change.strain[:, mesh.components :] * mesh.lengths[links.pairs]
        links.expected[:, links.pairs] = last[:, mesh.size + mesh.bonds :] + pairs


def _lagrange_weights(time: Floats) -> Floats:
    """[stages, batch, 1, remembered]."""
    weights = np.zeros((time.shape[1], len(time), 1, _REMEMBERED))
    weights[0, ..., 0] = 1.0
    for s in range(1, len(weights)):
        # Stage 0 comes before the transient of the start, so it is dropped as soon as it can be.
        used = range(max(s - _REMEMBERED, min(s - 2, 1), 0), s)
        for i in used:
            factors = (
                (time[:, s] - time[:, j]) / (time[:, i] - time[:, j]) for j in used if j != i
            )
            weights[s, :, 0, i % _REMEMBERED] = math.prod(factors)
    return weights


def _record(balance: Balance, known: Tensor, history: History, s: int) -> None:
    mesh, point, links = balance.mesh, balance.point, balance.links
    history.displacement[:, s] = point[:, mesh.nodes].view(len(point), -1, mesh.dim)
    history.strain[:, s, : mesh.components] = point[:, mesh.box]
    history.gauge_tension[:, s] = point[:, mesh.gauges]
    if links is None:
        return
    stretch = (links.expected[:, links.bonds] - links.material.slack).sub_(known)
    history.tension[:, s] = stretch.mul_(links.maxwell)
    if links.has_pairs:
        history.strain[:, s, mesh.components :] = (links.expected / mesh.lengths)[:, links.pairs]
        history.gauge_tension[:, s] = links.tension()[:, links.pairs]
