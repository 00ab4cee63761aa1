"""Coupled learning: the targets are clamped part of the way to their goal."""

from typing import Any

import torch
from torch import Tensor
from torch.optim.optimizer import ParamsT

from physlearn.checks.scalars import as_positive
from physlearn.errors import InputError
from physlearn.nn.model import Model, Run
from physlearn.optim.bounds import Bounds
from physlearn.optim.costs import error_and_time, mean_square
from physlearn.optim.hardware import Levels
from physlearn.optim.nudges import DEFAULT_BETA, by_load, density, peak, played_backwards, reach_of
from physlearn.optim.supervised import SupervisedRule


class CoupledLearning(SupervisedRule):
    """Compares a free run with one whose targets are clamped nearer their goal.

    A second run holds each target at y_free + η (y_desired − y_free). The signal for γ is
    ∫ (ṗ²_clamped − ṗ²_free) dτ / 2η, and for k the same in the stretch ℓ − ℓ₀. It descends the
    effort of clamping, so it has neither the size nor quite the direction of the cost's gradient.

    Under `backward` there is no goal. The targets are then moved down the loss's gradient, by η of
    the free run's greatest motion.

    Args:
        eta: The fraction η, in (0, 1].
        cost: The cost that is reported. It does not change the signal.

    The other arguments are those of `SupervisedRule`.
    """

    def __init__(
        self,
        params: ParamsT,
        lr: float = 0.05,
        *,
        cost: str = "velocity",
        eta: float = 1e-3,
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
        if (eta := as_positive(eta, "eta")) > 1:
            raise InputError(f"eta is {eta:g}, which clamps beyond the goal. Use at most 1.")
        self.configure(eta=eta)

    def signals_from(
        self, model: Model, free: Run, goal: Tensor, names: list[str]
    ) -> tuple[Tensor, dict[str, Tensor]]:
        error, time = error_and_time(free, goal)
        strength = error.new_full([len(error)], self.param_groups[0]["eta"])
        excess = free.loading.stages.interpolate(error)
        signals = self._contrasts(model, free, excess, strength, names)
        return mean_square(self.cost, error, time), signals

    def gradients(
        self, model: Model, free: Run, gradient: Tensor, names: list[str], of_load: bool
    ) -> tuple[dict[str, Tensor], Tensor | None]:
        stages, reach = free.loading.stages, reach_of(free)
        excess = density("position", gradient, stages)
        strength = self.param_groups[0]["eta"] * reach.clamp(min=1e-100) / peak(excess)
        signals = self._contrasts(model, free, excess, strength, names)
        if not of_load:
            return signals, None
        # A clamp would pass on the gradient times the targets' stiffness. A force does not.
        return signals, by_load(
            played_backwards(model, free, gradient, DEFAULT_BETA, reach), stages
        )

    def _contrasts(
        self, model: Model, free: Run, excess: Tensor, strength: Tensor, names: list[str]
    ) -> dict[str, Tensor]:
        """With `strength` [batch] times `excess` taken off the targets."""
        path = free.response[..., free.loading.targets] - strength[:, None, None] * excess
        clamped, signals = model.run(free.as_guess().clamped_to(path)), {}
        for name in names:
            after, before = (self.measured(run.local_signal(name)) for run in (clamped, free))
            signals[name] = torch.tensordot(1 / strength, after - before, 1)
        return signals
