"""The error in the integrals that age a parameter and that measure dissipation.

Over a step, ∫ f² is that of the mean of f plus that of the rest. The mean is as good as ∫ f, whose
error the engine has carried along. Only the rest depends on the quadrature.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Floats
from physlearn.engines.monitor import Monitor
from physlearn.engines.scheme import Parabola, Stages, at_steps
from physlearn.nn.run import SystemRun

# The scheme's quadrature less the parabola's, at a step's start, inner stage and end.
_QUADRATURE_ERROR = 0.0690, -0.0976, 0.0286
_LEAST_OF_UNCANCELLED = 0.01  # An integral counts as at least this much of that of its magnitude.


class _Signal(NamedTuple):
    by_step: Tensor  # [batch, steps, n]
    error_by_step: Tensor
    weight: Tensor  # [n]
    least: Floats  # [batch], of each of the n integrals


def signal_errors(
    run: SystemRun, monitor: Monitor, least: Floats, jolted: np.ndarray, plastic: bool
) -> tuple[Floats, Tensor, Tensor, Tensor]:
    """The last four fields of a `Survey`, from two of its others. `plastic` adds ∫ tension."""
    if monitor.flow_error.shape[1]:
        signals = _of_bonds(run, monitor, least[0]) if run.layout.num_bonds else []
        if run.system.physics.dissipates:
            signals.append(_of_drag(run, monitor, least[1], jolted))
    else:
        signals = [_of_static(run, least)]
    if plastic:
        signals.append(_of_tension(run, monitor, least[0]))
    return _for_survey(signals)


def _of_static(run: SystemRun, least: Floats) -> _Signal:
    """Where nothing flows: ∫ stretch², or without bonds that of the motion's square."""
    stages, values, size = run.stages, run.history.tension, least[0]
    weight = run.bonds.material.compliance.square()
    if not run.layout.num_bonds:
        values, size = run.motion, least[1]
        weight = values.new_ones(values.shape[2])
    start, end = values[:, :-1:2], values[:, 2::2]
    step = _lengths(stages, values)[0]
    along_line = step * (start**2 + start * end + end**2) / 3
    if isinstance(run.quadrature, Parabola):
        # It is exact along a line, so it is off by less than what it adds to the line's integral.
        integral = run.quadrature.integrate_square(values)[:, None]
        error = integral - along_line
    else:
        bow = _bow(stages, values)
        integral = _square_by_step(stages, values, torch.zeros_like(end), 1.0)[0]
        error = integral - along_line - step * bow * ((start + end) / 6 + bow / 30)
    idle = (size[:, 1:] ** 2 * np.diff(stages.step_ends)).sum(1) / len(weight)
    return _Signal(integral, error, weight, idle)


def _of_tension(run: SystemRun, monitor: Monitor, least: Floats) -> _Signal:
    """∫ tension, which ages a rest length. Unlike a square, it may cancel over a cycle."""
    stages, (compliance, mobility, parallel, _) = run.stages, run.bonds.material
    whole, (step, implicit) = run.bonds.tension(), _lengths(stages, mobility)

    def by_step(values: Tensor) -> Tensor:
        values = stages.condense(values)
        return (step - implicit) * values[:, 1::2] + implicit * values[:, 2::2]

    # What passes through a dashpot integrates to its flow. The rest has the quadrature's error.
    rest = whole - run.history.tension * (mobility > 0)
    along_line = (rest[:, :-1:2] + rest[:, 2::2]) / 2
    error = by_step(rest) - step * (along_line + _bow(stages, rest) / 6)
    if monitor.flow_error.shape[1]:
        of_length = compliance * monitor.error.tension[:, 2::2] + monitor.flow_error[:, 2::2]
        error += _error_of_integral(run, monitor) + step * parallel * of_length
    idle = (least[:, 1:] * np.diff(stages.step_ends)).sum(1) / len(mobility) ** 0.5
    uncancelled = by_step(whole.abs()).sum(1).mean(1).cpu().numpy()
    floor = idle + _LEAST_OF_UNCANCELLED * uncancelled
    return _Signal(by_step(whole), error, torch.ones_like(mobility), floor)


def _bow(stages: Stages, values: Tensor) -> Tensor:
    """The parabola through a step's three values is the line plus bow · x (1 − x)."""
    before_inner = values.new_tensor(stages.time[:, 1::2] - stages.time[:, :-1:2])[..., None]
    share = before_inner / _lengths(stages, values)[0]
    on_line = values[:, :-1:2].lerp(values[:, 2::2], share)
    return (values[:, 1::2] - on_line) / (share * (1 - share))


def _error_of_integral(run: SystemRun, monitor: Monitor) -> Tensor:
    """Of each Maxwell element's tension, over each step."""
    mobility = run.bonds.material.mobility
    flowed = at_steps(monitor.flow_error).diff(dim=1) / mobility
    step = _lengths(run.stages, mobility)[0]
    return flowed.where(mobility > 0, step * monitor.error.tension[:, 2::2])


def _for_survey(signals: list[_Signal]) -> tuple[Floats, Tensor, Tensor, Tensor]:
    width = max(len(signal.weight) for signal in signals)

    def stacked(rows: list[Tensor]) -> Tensor:
        return torch.stack([torch.nn.functional.pad(x, (0, width - x.shape[1])) for x in rows])

    local = torch.stack([(x.error_by_step.square() @ x.weight.square()).sqrt() for x in signals])
    return (
        local.cpu().numpy(),
        stacked([x.weight * x.by_step.sum(1) for x in signals]),
        stacked([x.weight * x.error_by_step.sum(1) for x in signals]),
        torch.stack([x.weight.norm() * x.weight.new_tensor(x.least[:, None]) for x in signals]),
    )


def _of_bonds(run: SystemRun, monitor: Monitor, least: Floats) -> list[_Signal]:
    """The creep rate and the stretch are both the tension times a constant."""
    stages, (compliance, mobility, _, _) = run.stages, run.bonds.material
    implicit, of_integral = _lengths(stages, mobility)[1], _error_of_integral(run, monitor)
    # What relaxes within a step is over long before the first stage, and counts for that much less.
    damping = 1 + implicit * (mobility / compliance)
    parts = _square_by_step(stages, run.history.tension, of_integral, damping)
    idle = (least[:, 1:] ** 2 * np.diff(stages.step_ends)).sum(1) / len(mobility)
    return [_Signal(*parts, constant.square(), idle) for constant in (mobility, compliance)]


def _of_drag(run: SystemRun, monitor: Monitor, least: Floats, jolted: np.ndarray) -> _Signal:
    stages, layout, velocity = run.stages, run.layout, run.velocity
    assert velocity is not None
    of_integral = at_steps(monitor.error.displacement).flatten(2).diff(dim=1)
    parts = _square_by_step(stages, velocity[..., : layout.mobile.size], of_integral, 1.0)
    # A jump against drag is an impulse, whose square has no integral. The next step starts with it.
    impulse = jolted | np.pad(jolted[:, :-1], ((0, 0), (1, 0)))
    kept = velocity.new_tensor(~impulse[..., None])
    friction = (run.system.friction_at_nodes()[:, None] * layout.mobile).ravel()
    idle = least.max(axis=1) ** 2 / layout.mobile.size / stages.time[:, -1]
    return _Signal(parts[0] * kept, parts[1] * kept, velocity.new_tensor(friction), idle)


def _square_by_step(
    stages: Stages, values: Tensor, of_integral: Tensor, damping: Tensor | float
) -> tuple[Tensor, Tensor]:
    """∫ values² over each step, and its error, given the error `of_integral` of ∫ values."""
    values, (step, implicit) = stages.condense(values), _lengths(stages, values)
    start, inner, end = values[:, :-1:2], values[:, 1::2], values[:, 2::2]
    mean = inner.lerp(end, implicit / step)
    parts = zip(_QUADRATURE_ERROR, (start, inner, end), strict=True)
    of_rest = sum(weight * (each - mean).square_() for weight, each in parts)
    integral = (step - implicit) * inner.square() + implicit * end.square()
    return integral, (step * of_rest / damping).addcmul_(mean, of_integral, value=2)


def _lengths(stages: Stages, like: Tensor) -> tuple[Tensor, Tensor]:
    """Each step's own, and its implicit one, [batch, steps, 1]."""
    step, implicit = np.diff(stages.step_ends), stages.implicit[:, 2::2]
    return like.new_tensor(step[..., None]), like.new_tensor(implicit[..., None])
