"""Coupled learning: the targets are clamped part of the way to their goal."""

from typing import Any

from torch import Tensor
from torch.optim.optimizer import ParamsT

from physlearn.checks.scalars import as_positive
from physlearn.errors import InputError
from physlearn.nn.model import Model, Run
from physlearn.optim.bounds import Bounds
from physlearn.optim.costs import error_and_time, mean_square
from physlearn.optim.supervised import SupervisedRule


class CoupledLearning(SupervisedRule):
    """Compares a free run with one whose targets are clamped nearer their goal.

    A second run holds each target at y_free + η (y_desired − y_free). The signal for γ is
    ∫ (ṗ²_clamped − ṗ²_free) dτ / 2η, and for k the same in the stretch ℓ − ℓ₀. It descends the
    effort of clamping, so it has neither the size nor quite the direction of the cost's gradient.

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
    ) -> None:
        super().__init__(params, lr, cost=cost, update=update, bounds=bounds, mask=mask)
        if (eta := as_positive(eta, "eta")) > 1:
            raise InputError(f"eta is {eta:g}, which clamps beyond the goal. Use at most 1.")
        self.configure(eta=eta)

    def signals_from(
        self, model: Model, free: Run, goal: Tensor, names: list[str]
    ) -> tuple[Tensor, dict[str, Tensor]]:
        eta, loading = self.param_groups[0]["eta"], free.loading
        error, time = error_and_time(free, goal)
        path = free.response[..., loading.targets] - eta * loading.stages.interpolate(error)
        clamped = model.run(loading.clamped_to(path))
        signals = {n: (clamped.local_signal(n) - free.local_signal(n)).sum(0) / eta for n in names}
        return mean_square(self.cost, error, time), signals
