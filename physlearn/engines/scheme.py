"""The time scheme: TR-BDF2, which is of order two, L-stable and stiffly accurate.

A run is a sequence of stages. Stage 0 is the static response at τ = 0, and each step adds two,
the second of which lands on the step's end. With y the state that flows, stage s solves

    y[s] = known[s] + implicit[s] ẏ[s],

    settled[s + 1] = settled[s] + weight[s] ẏ[s],    known[s + 1] = settled[s + 1] + lead[s] ẏ[s].

Engines know the scheme only through these arrays.

On a linear system TR-BDF2 is Alexander's SDIRK2, whose inner stage is the mean of ours and the
step's start (`condense`). We take three things from that twin. The first step is its, so ẏ(0),
which may be enormous, is never used. Integrals use its quadrature, so a transient too fast for
the grid costs them almost nothing. And it makes reciprocity exact on the grid (`reflect`). It is
not used throughout because at slow rates its tensions are only of first order.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Floats, Integers

STAGES_PER_STEP = 2
_DIAGONAL = 1 - 0.5**0.5
# The symmetric S with S A = Aᵀ S and S 1 = b, for SDIRK2's Butcher tableau (A, b). It turns that
# scheme, run backwards in time, into its own adjoint.
_SYMMETRIZER = np.array([[1 - 2 * _DIAGONAL, _DIAGONAL], [_DIAGONAL, 0.0]])
_INNER, _ENDS = slice(1, None, 2), slice(2, None, 2)
_STARTS = slice(0, -1, 2)


class Stages(NamedTuple):
    """The stages of a batch of runs. Each array is [batch, stages], on the host.

    The methods take and return tensors [batch, stages, n], unless they say otherwise. The *outputs*
    are the ends of steps at which results are given. Error control takes other steps between them.
    """

    time: Floats
    implicit: Floats
    weight: Floats
    lead: Floats
    shown: Floats  # 1 at the outputs, which are the same stages in every member

    @classmethod
    def on(cls, times: Floats, outputs: Floats | float = 1.0) -> "Stages":
        """The stages of the grids `times`, [batch, steps + 1], of which `outputs` are shown."""
        step = np.diff(times)
        trapezoid = step.copy()
        trapezoid[:, 0] = 0.0
        time, implicit, weight, lead, shown = np.zeros((5, len(times), 1 + 2 * step.shape[1]))
        time[:, ::2], time[:, _INNER] = times, times[:, :-1] + _DIAGONAL * (step + trapezoid)
        implicit[:, _INNER] = implicit[:, _ENDS] = weight[:, _ENDS] = _DIAGONAL * step
        shared = (1 - _DIAGONAL) / 2 * trapezoid
        weight[:, _INNER] = (1 - _DIAGONAL) * step - shared
        weight[:, _STARTS] += shared
        lead[:, _STARTS] = _DIAGONAL * trapezoid - shared
        shown[:, ::STAGES_PER_STEP] = outputs
        return cls(time, implicit, weight, lead, shown)

    @property
    def step_ends(self) -> Floats:
        """Their times, from 0, [batch, steps + 1]."""
        return self.time[:, ::STAGES_PER_STEP]

    @property
    def outputs(self) -> slice | list[int]:
        """Their stages, as an index."""
        shown = self.shown[0]
        if shown[::STAGES_PER_STEP].all():
            return slice(None, None, STAGES_PER_STEP)
        return np.flatnonzero(shown).tolist()

    @property
    def grid(self) -> Floats:
        """The times of the outputs, from 0, [batch, outputs]."""
        return self.time[:, self.outputs]

    def copy(self, members: slice | list[int] = slice(None)) -> "Stages":
        """Of these `members`, in arrays of their own."""
        return type(self)(*(array[members].copy() for array in self))

    def at_outputs(self, values: Tensor) -> Tensor:
        """[batch, stages, ...] to [batch, outputs, ...]."""
        return values[:, self.outputs]

    def accumulate(self, rates: Tensor) -> Tensor:
        """The change y[s] − settled[0] that goes with `rates`."""
        implicit, weight, lead = rates.new_tensor(np.array(self[1:4]))[..., None]
        change = (weight * rates).cumsum(1) + (implicit - weight) * rates
        change[:, 1:] += (lead * rates)[:, :-1]
        return change

    def differentiate(self, values: Tensor, first: Tensor | None = None) -> Tensor:
        """The rates that go with the change `values`: the inverse of `accumulate`.

        Args:
            first: [batch, 1, n], the rate at the first stage, if that is not the start of a run.
        """
        implicit, weight = values.new_tensor(np.array(self[1:3]))[..., None]
        first = values[:, :1] / implicit[:, :1] if first is None else first
        starts = values[:, _STARTS]
        # After the first step, this is the sum of the rates at a step's start and inner stage.
        inner = (values[:, _INNER] - starts) / implicit[:, _INNER]
        ends = (values[:, _ENDS] - starts - weight[:, _INNER] * inner) / implicit[:, _ENDS]
        before = torch.cat([first, ends[:, :-1]], dim=1)
        return _interleave(first, inner - 2 * self._share(values) * before, ends)

    def starting_in(self, instant: Floats) -> "Stages":
        """With stage 0 an implicit step of the length `instant` [batch], in which drag can act."""
        implicit, weight = self.implicit.copy(), self.weight.copy()
        implicit[:, 0] = weight[:, 0] = instant
        return self._replace(implicit=implicit, weight=weight)

    def condense(self, values: Tensor) -> Tensor:
        """`values` at the points of the quadrature."""
        condensed = values.clone()
        condensed[:, _INNER].lerp_(values[:, _STARTS], self._share(values))
        return condensed

    def spread(self, weights: Tensor) -> Tensor:
        """The transpose of `condense`: the weights of the values themselves in a weighted sum."""
        shared, spread = self._share(weights) * weights[:, _INNER], weights.clone()
        spread[:, _INNER] -= shared
        spread[:, _STARTS] += shared
        return spread

    def expand(self, condensed: Tensor) -> Tensor:
        """The inverse of `condense`."""
        share, values = self._share(condensed), condensed.clone()
        values[:, _INNER] = (condensed[:, _INNER] - share * condensed[:, _STARTS]) / (1 - share)
        return values

    def integrate(self, integrand: Tensor) -> Tensor:
        """∫ integrand dτ, [batch, n]. The integrand is a function of condensed values."""
        weight = self.implicit.copy()
        weight[:, 0] = 0.0
        weight[:, _INNER] *= (1 - _DIAGONAL) / _DIAGONAL
        return integrand.new_tensor(weight[:, None]).bmm(integrand)[:, 0]

    def integrate_square(self, values: Tensor) -> Tensor:
        """`integrate(condense(values)²)` in half the time, for the inner loop of aging."""
        inner, ends = (
            values[:, _INNER].lerp(values[:, _STARTS], self._share(values)),
            values[:, _ENDS],
        )
        squares = (inner * inner).addcmul_(ends, ends, value=_DIAGONAL / (1 - _DIAGONAL))
        weight = self.implicit[:, None, _INNER] * ((1 - _DIAGONAL) / _DIAGONAL)
        return torch.from_numpy(weight).to(values.device).bmm(squares)[:, 0]

    def interpolate(self, values: Tensor) -> Tensor:
        """Values at every stage, linear between those at the outputs, [batch, outputs, n]."""
        if values.shape[1] < self.step_ends.shape[1]:
            before = np.minimum(self._last_output(), values.shape[1] - 2)
            share = (self.step_ends - self.grid[:, before]) / np.diff(self.grid)[:, before]
            early, late = values[:, before.tolist()], values[:, (before + 1).tolist()]
            values = early.lerp(late, values.new_tensor(share[..., None]))
        inner = values[:, :-1].lerp(values[:, 1:], _DIAGONAL)
        return self.expand(_interleave(values[:, :1], inner, values[:, 1:]))

    def hold(self, values: Tensor) -> Tensor:
        """Values at every stage from one between each two outputs, after 0 at τ = 0."""
        values = values[:, self._last_output()[:-1].tolist()]
        return self.expand(_interleave(torch.zeros_like(values[:, :1]), values, values))

    def mirrored(self) -> "Stages":
        """The stages of the same steps in the opposite order."""
        ends = self.step_ends
        return Stages.on(ends[:, -1:] - ends[:, ::-1], self.shown[:, ::-STAGES_PER_STEP])

    def reflect(self, values: Tensor) -> Tensor:
        """Weights w such that Σ w · condense(f) is ∫ values(T − τ) f(τ) dτ.

        `values` are on the mirrored stages. Under this pairing, reciprocity holds exactly.
        """
        return _mirror(self.condense(values), _SYMMETRIZER) * self._step_lengths(values)

    def unreflect(self, weights: Tensor) -> Tensor:
        """The inverse of `reflect`, for weights given at the outputs, [batch, outputs, n]."""
        given, weights = weights, weights.new_zeros(*self.time.shape, weights.shape[2])
        weights[:, self.outputs] = given
        return self.expand(
            _mirror(weights / self._step_lengths(weights), np.linalg.inv(_SYMMETRIZER))
        )

    def _last_output(self) -> Integers:
        """For each step's end, the number of the latest output that is not after it."""
        return np.cumsum(self.shown[0, ::STAGES_PER_STEP]).astype(int) - 1

    def _share(self, like: Tensor) -> Tensor:
        return torch.from_numpy(0.5 * (self.lead[:, _STARTS, None] != 0)).to(like.device)

    def _step_lengths(self, like: Tensor) -> Tensor:
        lengths = self.implicit / _DIAGONAL
        # Stage 0 is coupled to no other, so any length serves. This one keeps its size in line.
        lengths[:, 0] = self.time[:, -1]
        return like.new_tensor(lengths)[..., None]


class Parabola(NamedTuple):
    """The quadrature of a static run of one step: that of the parabola through its three stages.

    It is exact for the energy in linear response, which the scheme's own would put 6% too high.
    """

    stages: Stages

    def condense(self, values: Tensor) -> Tensor:
        return values

    def integrate(self, integrand: Tensor) -> Tensor:
        inner = 1 / (6 * _DIAGONAL * (1 - _DIAGONAL))
        end = 1 / 2 - _DIAGONAL * inner
        weight = self.stages.time[:, None, -1:] * [1 - inner - end, inner, end]
        return integrand.new_tensor(weight).bmm(integrand)[:, 0]

    def integrate_square(self, values: Tensor) -> Tensor:
        return self.integrate(values.square())


def at_steps(values: Tensor) -> Tensor:
    """The values at the steps' ends: [batch, stages, ...] to [batch, steps + 1, ...]."""
    return values[:, ::STAGES_PER_STEP]


def _interleave(first: Tensor, inner: Tensor, ends: Tensor) -> Tensor:
    return torch.cat([first, torch.stack([inner, ends], dim=2).flatten(1, 2)], dim=1)


def _mirror(values: Tensor, mixing: Floats) -> Tensor:
    steps = values[:, 1:].unflatten(1, (-1, STAGES_PER_STEP)).flip(1)
    return torch.cat([values[:, :1], (values.new_tensor(mixing) @ steps).flatten(1, 2)], dim=1)
