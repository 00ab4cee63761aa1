"""How a drive varies in time, as a function of the phase τ/duration, and the grid that suits it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence, Sized
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Floats, as_finite
from physlearn.checks.gradients import as_amplitude, carries_gradient, require_constant
from physlearn.checks.limits import require_within_limit
from physlearn.checks.scalars import as_positive
from physlearn.errors import InputError
from physlearn.nn.frozen import FrozenAttribute, WriteOnce

# The default outputs. Mild runs need no steps between them to be good to 1%.
_RAMP_STEPS = 10
_RELAXATION_STEPS = 24
_STEPS_PER_PERIOD = 48
_GENERAL_STEPS = 100
_MOST_CORNERS = 16
_STEPS_PER_SAMPLE = 4
_FIRST_STEP = 0.2  # in relaxation times
_GROWTH = 0.25  # the longest step, over the time since the jump
_SAME_PHASE = 1e-12  # relative; closer phases differ by rounding alone
_WRITE_A_FUNCTION = "write the waveform as a function in torch operations"


class Waveform(ABC):
    """The factor on a drive's amplitude. Subclasses define `__call__`, and may refine `grid`."""

    @abstractmethod
    def __call__(self, phase: Tensor) -> Tensor:
        """The factor at each phase in [0, 1]."""

    def grid(self, fastest: float) -> Floats:
        """The default phases to step through, given the fastest relaxation time as a phase."""
        return general_grid()

    def corners(self) -> Floats:
        """The phases at which it has a kink, where a step should end."""
        return np.zeros(0)

    def __repr__(self) -> str:
        with np.printoptions(threshold=8):
            arguments = ", ".join(f"{name}={value}" for name, value in vars(self).items())
        return f"{type(self).__name__}({arguments})"


class Ramp(Waveform):
    """From 0 to 1 at a constant rate."""

    def __call__(self, phase: Tensor) -> Tensor:
        return phase

    def grid(self, fastest: float) -> Floats:
        return np.arange(_RAMP_STEPS + 1) / _RAMP_STEPS


class Step(Waveform):
    """The full amplitude from τ = 0: stress relaxation under a strain, or creep under a stress."""

    def __call__(self, phase: Tensor) -> Tensor:
        return torch.ones_like(phase)

    def grid(self, fastest: float) -> Floats:
        return graded(np.array([0.0, 1.0]), fastest)


class RampAndHold(Waveform, WriteOnce):
    """A ramp over the first `fraction` of the duration, and then a hold."""

    def __init__(self, fraction: float = 0.5) -> None:
        require_constant(fraction, "fraction", _WRITE_A_FUNCTION)
        self.fraction = as_positive(fraction, "fraction")
        if self.fraction >= 1:
            raise InputError(f"fraction is {fraction}. Leave time to hold: keep it below 1.")

    def __call__(self, phase: Tensor) -> Tensor:
        return (phase / self.fraction).clamp(max=1.0)

    def corners(self) -> Floats:
        return np.array([self.fraction])

    def grid(self, fastest: float) -> Floats:
        ramp = self.fraction * Ramp().grid(fastest)
        return np.concatenate([ramp[:-1], graded(np.array([self.fraction, 1.0]), fastest)])


class Oscillation(Waveform, WriteOnce):
    """A sine that completes `periods` periods, so that ω = 2π periods / duration."""

    def __init__(self, periods: float = 1.0) -> None:
        require_constant(periods, "periods", _WRITE_A_FUNCTION)
        self.periods = as_positive(periods, "periods")
        require_within_limit("steps", _STEPS_PER_PERIOD * self.periods, "periods")

    def __call__(self, phase: Tensor) -> Tensor:
        return torch.sin(2 * math.pi * self.periods * phase)

    def grid(self, fastest: float) -> Floats:
        return np.linspace(0, 1, math.ceil(_STEPS_PER_PERIOD * max(self.periods, 0.5)) + 1)


class Samples(Waveform, WriteOnce):
    """Straight lines through `values`, evenly spaced or at `phases` that rise from 0 to 1.

    As a waveform, `values` is [times]. As a drive it may be data for each site, [times, sites],
    or for each member of a batch too, [batch, times, sites].

    >>> series = 0.01 * torch.randn(8, 20, 2, dtype=torch.float64)
    >>> protocol = phys.Protocol(5.0, sources=[[0, 1], [2, 3]], source_strain=phys.Samples(series))

    Values that require a gradient are read anew at each run, so they can be trained.
    """

    values = FrozenAttribute()
    phases = FrozenAttribute()

    def __init__(self, values: Any, phases: Sequence[float] | None = None) -> None:
        require_within_limit("steps", length(values) - 1, "values")
        checked = as_amplitude(values, "values")
        times = checked.shape[checked.ndim == 3] if checked.ndim else 0
        if checked.ndim > 3 or times < 2 or not checked.numel():
            raise InputError(
                f"values has shape {list(checked.shape)}. List two or more in time, as [times], "
                "[times, sites] or [batch, times, sites]."
            )
        self.values = values if carries_gradient(values) else checked.numpy()
        self.phases = np.linspace(0, 1, times) if phases is None else as_grid(phases, 1.0, "phases")
        if len(self.phases) != times:
            raise InputError(f"There are {len(self.phases)} phases. Give one for each value.")

    @property
    def batch_size(self) -> int | None:
        values = vars(self)["values"]
        return len(values) if as_amplitude(values, "values").ndim == 3 else None

    def __call__(self, phase: Tensor) -> Tensor:
        values = as_amplitude(self.values, "values").to(phase.device, torch.float64)
        corners, phase = values.new_tensor(self.phases), phase.double().clamp(0, 1).contiguous()
        after = torch.searchsorted(corners, phase).clamp(1, len(corners) - 1)
        share = (phase - corners[after - 1]) / (corners[after] - corners[after - 1])
        if values.ndim == 1:
            return values[after - 1].lerp(values[after], share)
        return values[..., after - 1, :].lerp(values[..., after, :], share[..., None])

    def corners(self) -> Floats:
        return self.phases

    def grid(self, fastest: float) -> Floats:
        if len(self.phases) > _MOST_CORNERS:  # a sampled curve, whose corners are slight
            require_within_limit("steps", _STEPS_PER_SAMPLE * (len(self.phases) - 1), "values")
            return _subdivided(self.phases, 1 / _GENERAL_STEPS, at_least=_STEPS_PER_SAMPLE)
        pieces = [graded(np.array(ends), fastest)[:-1] for ends in pairwise(self.phases)]
        return np.concatenate([*pieces, [1.0]])


BUILT_IN = (Ramp, Step, RampAndHold, Oscillation, Samples)
STRAIGHT = (Ramp, Step, RampAndHold, Samples)  # between their corners


def is_fixed(function: object) -> bool:
    """Whether `function` is a waveform that can never change: built in, and not being trained."""
    return type(function) in BUILT_IN and not any(
        isinstance(value, Tensor | list | tuple) for value in vars(function).values()
    )


def length(values: object) -> int:
    """Of the leading axis, or 1 if there is none, found without making a copy."""
    return len(values) if isinstance(values, Sized) and getattr(values, "ndim", None) != 0 else 1


def general_grid(steps: int = _GENERAL_STEPS) -> Floats:
    """Even phases."""
    return np.linspace(0, 1, steps + 1)


def as_grid(times: Sequence[float] | Floats, end: float, name: str) -> Floats:
    """`times` as phases. They must rise from 0 to `end`."""
    require_within_limit("steps", length(times) - 1, name)
    require_constant(times, name, "train the amplitudes or the values of Samples instead")
    grid = as_finite(times, name) / end
    rising = grid.ndim == 1 and len(grid) > 1 and (np.diff(grid) > 0).all()
    if not rising or grid[0] != 0 or not math.isclose(grid[-1], 1, rel_tol=1e-6):
        raise InputError(
            f"{name} must rise strictly from 0 to {end:g}. Sort them and add the ends."
        )
    return grid / grid[-1]


def merged(grids: Sequence[Floats]) -> Floats:
    """The phases of all `grids`, each once."""
    phases = np.unique(np.concatenate(grids))
    return phases[np.append(np.diff(phases) > _SAME_PHASE * phases[1:], True)]


def graded(grid: Floats, fastest: float) -> Floats:
    """`grid` with more points, so that it resolves the relaxation after a jump at its start."""
    start, span = grid[0], grid[-1] - grid[0]
    # Below this, a step would be lost in the rounding of the phase that it is added to.
    first = max(_FIRST_STEP * fastest, 1e-12 * start)
    points = [start]
    for end in _subdivided(grid, span / _RELAXATION_STEPS)[1:]:
        while (step := max(first, _GROWTH * (points[-1] - start))) < 0.999 * (end - points[-1]):
            points.append(points[-1] + min(step, (end - points[-1]) / 2))
        points.append(end)
    return np.array(points)


def _subdivided(grid: Floats, longest: float, at_least: int = 1) -> Floats:
    pieces = [
        np.linspace(a, b, max(at_least, math.ceil((b - a) / longest - 1e-9)), endpoint=False)
        for a, b in pairwise(grid)
    ]
    return np.concatenate([*pieces, grid[-1:]])
