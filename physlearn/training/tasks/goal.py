"""What the tasks that bring targets to desired values share."""

from typing import Any

import torch
from torch import Tensor
from torch.optim import Optimizer

from physlearn.errors import InputError
from physlearn.nn.model import Model
from physlearn.optim import Rule, SupervisedRule, tracking_error
from physlearn.optim.costs import mean_square, with_goals
from physlearn.training.batches import MiniBatches
from physlearn.training.tasks.task import Task


class GoalTask(Task):
    """A subclass defines `problem`, and calls this `setup` after its own.

    Errors are relative to those of targets that stay still: the desired output's mean square.

    Attributes:
        cost: "position" or "velocity", for validation and autograd. A rule descends its own.
    """

    cost: str = "position"
    error_label = "relative mean square error"

    def problem(self, batch: Any) -> tuple[Any, Any]:
        """The protocols of a batch, and what is desired, as `tracking_error` takes them."""
        raise NotImplementedError

    def reference(self, batch: Any) -> tuple[Any, Any]:
        """The problem whose desired output sets the scale of errors."""
        return self.problem(batch)

    def _posed(self, problem: tuple[Any, Any]) -> tuple[Any, Any]:
        """`problem`, in a shape that has one reading only."""
        return problem

    def setup(self, model: Model) -> None:
        # One scale for all batches, so that a batch's loss is the mean of its parts' losses.
        batches = MiniBatches(self.training_set(), 64)
        still = [self._still(model, share.samples) for share in batches]
        self._scale = {cost: torch.cat([x[cost] for x in still]).mean().item() for cost in still[0]}
        if not self._scale[self.cost]:
            raise InputError("The desired targets stay still. Ask for a strain other than 0.")

    def _still(self, model: Model, batch: Any) -> dict[str, Tensor]:
        protocols, desired = self._posed(self.reference(batch))
        goals = [
            (goal, goal.new_tensor(loading.stages.grid))
            for loading, goal in with_goals(model.outlines(protocols), desired, self.cost)
        ]
        return {
            cost: torch.cat([mean_square(cost, *goal) for goal in goals])
            for cost in ("position", "velocity")
        }

    def prepare(self, optimizer: Optimizer, model: Model, *, scheduled: bool) -> None:
        if isinstance(optimizer, Rule) and not isinstance(optimizer, SupervisedRule):
            raise InputError(
                f"{type(optimizer).__name__} follows no goal, so it cannot train "
                f"{type(self).__name__}. Use EqProp, CoupledLearning or a torch optimiser."
            )

    def loss(self, model: Model, batch: Any) -> Tensor:
        return self._error(model, batch) / self._scale[self.cost]

    def estimate(self, rule: Any, model: Model, batch: Any) -> Tensor:
        problem = self._posed(self.problem(batch))
        return rule.estimate(model, *problem) / (self._scale[rule.cost] or 1.0)

    def score(self, model: Model, batch: Any) -> tuple[Tensor, Tensor]:
        still = self._still(model, batch)[self.cost]
        return len(still) * self._error(model, batch), still.sum()

    def _error(self, model: Model, batch: Any) -> Tensor:
        return tracking_error(model, *self._posed(self.problem(batch)), cost=self.cost)
