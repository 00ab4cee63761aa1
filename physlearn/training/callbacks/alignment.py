"""How closely a rule's signal follows the true gradient."""

from typing import Any

import torch
from torch import Tensor

from physlearn.checks.scalars import as_count
from physlearn.errors import InputError
from physlearn.optim import Rule
from physlearn.optim.rule import Group
from physlearn.training.batches import MiniBatches
from physlearn.training.callbacks.monitor import Monitor
from physlearn.training.physical import evaluating, learning_entries


class GradientAlignment(Monitor):
    """Records `alignment`: the cosine between the rule's signal and the gradient of the error.

    Both are taken by the parameters' logarithms, on the first batch of the training set, without
    the entries that are masked, dead or push against a bound. An optimiser that is not a rule
    follows the gradient itself, and scores 1.

    Args:
        every: Measure at every this many rows of the history.
    """

    def __init__(self, every: int = 1) -> None:
        self.every = as_count(every, "every")

    def setup(self, trainer: Any, learner: Any, stage: str) -> None:
        if learner.task.cycles is not None:
            raise InputError("Aging descends no cost, so it has no gradient to be aligned with.")

    def measure(self, learner: Any) -> dict[str, float | None]:
        if len(learner.history.rows) % self.every:
            return {"alignment": None}
        rule, model, task = learner.trainer.optimizers[0], learner.model, learner.task
        if not isinstance(rule, Rule):
            return {"alignment": 1.0}
        batch = next(iter(MiniBatches(task.training_set(), task.batch_size))).samples
        batch = learner.transfer_batch_to_device(batch, learner.device, 0)
        groups = {p: group for group in rule.param_groups for p in group["params"]}
        before = {p: (p.grad, p.requires_grad) for p in groups}
        # A rule counts its draws of noise, and a measurement must not use any up.
        state = {p: dict(entries) for p, entries in rule.state.items()}
        try:
            rule.zero_grad()
            with evaluating(model):
                task.estimate(rule, model, batch)
            signal = _by_logarithm([p.grad for p in groups], rule, groups)
            with torch.enable_grad(), evaluating(model):
                tensors = [p.requires_grad_() for p in groups]
                loss = task.loss(model, batch)
                gradients = torch.autograd.grad(loss, tensors, materialize_grads=True)
        finally:
            rule.state.clear()
            rule.state.update(state)
            for p, (gradient, required) in before.items():
                p.requires_grad_(required).grad = gradient
        exact = _by_logarithm(gradients, rule, groups)
        size = (signal.norm() * exact.norm()).item()
        return {"alignment": (signal @ exact).item() / size if size else None}


def _by_logarithm(gradients: Any, rule: Rule, groups: dict[Tensor, Group]) -> Tensor:
    parts = []
    for gradient, (p, group) in zip(gradients, groups.items(), strict=True):
        lower, upper = group["bounds"]
        learns = learning_entries(rule, p, group) & torch.where(
            gradient > 0, p > (lower or 0), p < (upper or torch.inf)
        )
        parts.append(torch.where(learns, p.detach() * gradient, 0.0).flatten())
    return torch.cat(parts)
