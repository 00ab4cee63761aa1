"""Equilibrium propagation: the gradient from a free run and a nudged one."""

from typing import Any

import torch
from torch import Tensor
from torch.optim.optimizer import ParamsT

from physlearn.checks.scalars import as_positive, one_of
from physlearn.engines.rest import AtRest
from physlearn.nn.model import Model, Run
from physlearn.optim.bounds import Bounds
from physlearn.optim.costs import cost_gradient, error_and_time, mean_square
from physlearn.optim.hardware import Levels
from physlearn.optim.nudges import (
    DEFAULT_BETA,
    Nudge,
    by_load,
    density,
    peak,
    played_backwards,
    pushed,
    reach_of,
)
from physlearn.optim.supervised import SupervisedRule

_METHODS = ("forward", "centered", "reversed")


class EqProp(SupervisedRule):
    """Estimates the gradient from each bond's own history, without autograd.

    With p the change in a rest length, and a nudge of strength β at the targets:

    - "forward" is Eq. 12 of Berneman and Hexner (arXiv:2602.19122). The nudge pulls each target
      towards its desired velocity or position, and ∂C/∂γ ≈ ∫ (ṗ²_nudged − ṗ²_free) dτ / 2β. For
      k, the stretch s = ℓ − ℓ₀ replaces ṗ. It is approximate.
    - "centered" is the same between the nudges +β and −β, which cancels the error of order β.
    - "reversed" plays the error backwards in time, f(τ) = β δC/δℓ(T − τ). By reciprocity,
      ∂C/∂γ = −∫ ṗ_free(τ) δp(T − τ) dτ and ∂C/∂k = −∫ s_free(τ) δs(T − τ) dτ, with δ the nudged
      run's change over β. It is exact in linear response, at any rate. The principle is published:
      see Hermans et al., Nat. Commun. 6, 6729 (2015), and for overdamped systems Theorem 7.1 of
      Bösch, Gediz and Türeci (arXiv:2608.11585). We add its form for Maxwell bonds, which is
      exact on the time grid.

    In a static network all three give the gradient, to an error of order β, or β² for "centered".

    Args:
        method: "forward", "centered" or "reversed".
        beta: The nudge's greatest force, over the typical force inside the free run.

    The other arguments are those of `SupervisedRule`.
    """

    def __init__(
        self,
        params: ParamsT,
        lr: float = 0.05,
        *,
        cost: str = "velocity",
        method: str = "forward",
        beta: float = DEFAULT_BETA,
        update: str = "adam",
        bounds: Bounds | None = None,
        mask: Any = None,
        noise: float = 0.0,
        levels: Levels = None,
        dead: float = 0.0,
        seed: int = 0,
    ) -> None:
        super().__init__(
            params,
            lr,
            cost=cost,
            update=update,
            bounds=bounds,
            mask=mask,
            noise=noise,
            levels=levels,
            dead=dead,
            seed=seed,
        )
        self.configure(method=one_of(method, "method", _METHODS), beta=as_positive(beta, "beta"))

    def signals_from(
        self, model: Model, free: Run, goal: Tensor, names: list[str]
    ) -> tuple[Tensor, dict[str, Tensor]]:
        error, time = error_and_time(free, goal)
        gradient = cost_gradient(self.cost, error, time)
        reach = torch.maximum(peak(free.response), peak(error))
        signals, _ = self._signals(model, free, gradient, reach, names)
        return mean_square(self.cost, error, time), signals

    def gradients(
        self, model: Model, free: Run, gradient: Tensor, names: list[str], of_load: bool
    ) -> tuple[dict[str, Tensor], Tensor | None]:
        stages, reach = free.loading.stages, reach_of(free)
        signals, nudge = self._signals(model, free, gradient, reach, names)
        if not of_load:
            return signals, None
        if self._method != "reversed" and not isinstance(stages, AtRest):
            # In time, only a nudge that is played backwards tells earlier layers their gradient.
            nudge = played_backwards(model, free, gradient, self._beta, reach)
        return signals, by_load(nudge, stages)

    @property
    def _method(self) -> str:
        return self.param_groups[0]["method"]

    @property
    def _beta(self) -> float:
        return self.param_groups[0]["beta"]

    def _signals(
        self, model: Model, free: Run, gradient: Tensor, reach: Tensor, names: list[str]
    ) -> tuple[dict[str, Tensor], Nudge]:
        """The nudge's strength is that of a force along the gradient."""
        if self._method == "reversed":
            nudge = played_backwards(model, free, gradient, self._beta, reach)
            changes = {name: self._reciprocal(model, free, nudge, name) for name in names}
        else:
            nudge = self._towards_goal(model, free, gradient, reach)
            changes = {name: self._contrast(model, nudge, name) for name in names}
        return {n: torch.tensordot(-1 / nudge.strength, x, 1) for n, x in changes.items()}, nudge

    def _towards_goal(self, model: Model, free: Run, gradient: Tensor, reach: Tensor) -> Nudge:
        force = -density(self.cost, gradient, free.loading.stages)
        nudged, _, strength = pushed(model, free, force, self._beta, reach)
        if self._method == "forward":
            return Nudge(nudged, free, -strength)
        away = model.run(free.as_guess().pushed(-strength[:, None, None] * force))
        return Nudge(nudged, away, -2 * strength)

    def _contrast(self, model: Model, nudge: Nudge, name: str) -> Tensor:
        nudged, reference = (self.measured(run.local_signal(name)) for run in nudge[:2])
        # A velocity nudge suits the dissipation, and a position nudge the energy. For the
        # other pairings the duration stands in for the time derivative that is missing.
        if model.is_dissipative(name) and self.cost == "position":
            return (nudged - reference) * _duration(nudge.nudged, nudged)
        if not model.is_dissipative(name) and self.cost == "velocity":
            return (nudged - reference) / _duration(nudge.nudged, nudged)
        return nudged - reference

    def _reciprocal(self, model: Model, free: Run, nudge: Nudge, name: str) -> Tensor:
        signal = free.reciprocal_signal(name, nudge.nudged, nudge.reference)
        if not self.noise:
            return signal
        # It too is the difference of two readings, each as large as the free run's own.
        reading = free.local_signal(name)
        if model.is_dissipative(name):
            reading = reading * _duration(free, reading)
        return signal + self.error_in(reading) - self.error_in(reading)


def _duration(run: Run, signal: Tensor) -> Tensor:
    """Each member's, in a shape that multiplies `signal`."""
    return signal.new_tensor(run.loading.stages.time[:, -1]).view(-1, *[1] * (signal.ndim - 1))
