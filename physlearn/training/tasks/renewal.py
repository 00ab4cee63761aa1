"""Aging with a steady supply of fresh bonds."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.optim import Optimizer

from physlearn import plots
from physlearn.checks.scalars import as_positive
from physlearn.errors import InputError
from physlearn.nn import MaxwellNetwork
from physlearn.nn.model import Model
from physlearn.training.physical import learning_entries
from physlearn.training.tasks.aging import Aging

# NumPy draws no Poisson number of a far greater mean, and no model has as many bonds.
_GREATEST_MEAN = 1e15


class Renewal(Aging):
    """`Aging`, in which the most worn bonds are replaced at random times.

    Aging alone has no steady state, since every bond decays. With this feed it has one. What the
    rule leaves alone is never replaced: bonds that are masked out, dead, infinite or cut.

    Args:
        feed: The mean number of bonds replaced in a cycle. The number is Poisson distributed.
        fresh: A new bond's value of what is trained.
        seed: Of the feed, and of random sites.

    The other arguments are those of `Aging`.
    """

    def __init__(
        self, protocol: Any, cycles: int, *, feed: float, fresh: float = 1.0, seed: int = 0
    ) -> None:
        super().__init__(protocol, cycles, seed=seed)
        self.feed, self.fresh = as_positive(feed, "feed"), as_positive(fresh, "fresh")

    def prepare(self, optimizer: Optimizer, model: Model, *, scheduled: bool) -> None:
        super().prepare(optimizer, model, scheduled=scheduled)
        for lower, upper in (group["bounds"] for group in optimizer.param_groups):
            if not (lower or 0) <= self.fresh <= (upper or np.inf):
                raise InputError(
                    f"fresh is {self.fresh:g}, outside the rule's bounds ({lower}, {upper}). "
                    "Choose a value within them."
                )
        trained = optimizer.named_parameters(model)  # type: ignore[attr-defined]
        if len({(name.rpartition(".")[0], p.shape) for name, p in trained.items()}) > 1:
            raise InputError(
                "Renewal replaces whole bonds, or whole copies of one element. Train `parameters` "
                "of one shape, which all belong to the same."
            )

    def update(self, optimizer: Any, closure: Callable[[], Tensor], progress: int) -> int:
        cycles = super().update(optimizer, closure, progress)
        mean = min(self.feed * cycles, _GREATEST_MEAN)
        count = int(np.random.default_rng([self.seed, progress]).poisson(mean))
        rule = optimizer.optimizer
        # A parameter without a signal is frozen.
        aging = [
            (p.detach().view(-1), (learning_entries(rule, p, group) & (p > 0)).view(-1))
            for group in rule.param_groups
            for p in group["params"]
            if p.grad is not None
        ]
        values, ages = aging[0]
        candidates = values.where(ages, torch.inf)
        worn = candidates.topk(min(count, int(ages.sum())), largest=False).indices
        for values, ages in aging:
            values[worn[ages[worn]]] = self.fresh
        return cycles

    def measure(self, model: Model) -> dict[str, float | None]:
        return {}

    def plot(self, model: Model, ax: Any, label: str) -> None:
        if isinstance(model, MaxwellNetwork) and model.gamma.isfinite().any():
            plots.distribution(1 / model.gamma, label=label, ax=ax)
