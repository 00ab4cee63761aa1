"""One drive, and one desired response."""

from functools import partial
from typing import Any

import torch
from torch import Tensor

from physlearn import plots
from physlearn.checks.scalars import as_count, as_positive, one_of
from physlearn.nn.model import Model
from physlearn.nn.schedule import as_amplitude
from physlearn.optim.costs import COSTS, runs_with_goals
from physlearn.training.tasks.goal import GoalTask
from physlearn.training.tasks.protocols import as_protocols, as_switch, with_random_signs


class Tracking(GoalTask):
    """Make the protocol's targets follow `desired`. An epoch is one update.

    Args:
        protocol: A protocol, a mapping of its arguments, or a list of either.
            In a mapping, `sources: 5` or `targets: 1` asks for random sites.
        desired: The targets' final values, or any other form that `tracking_error` takes.
        power: Reach the final values as (τ/T) ** power, and not along the protocol's waveform.
        cost: "position" or "velocity", for the error and for autograd. A rule descends its own.
        random_signs: Toss a coin for the sign of each source's strain and each desired strain.
        seed: Of random sites and signs.

    Attributes:
        protocols: With their sites and signs.
        goal: `desired` with its signs and its power.
    """

    cost = "velocity"

    def __init__(
        self,
        protocol: Any,
        desired: Any,
        *,
        power: float | None = None,
        cost: str = "velocity",
        random_signs: bool = False,
        seed: int = 0,
    ) -> None:
        self.protocol, self.desired = protocol, desired
        self.random_signs = as_switch(random_signs, "random_signs")
        self.power = None if power is None else as_positive(power, "power")
        self.cost, self.seed = one_of(cost, "cost", COSTS), as_count(seed, "seed", least=0)

    def setup(self, model: Model) -> None:
        self.protocols, self.goal = as_protocols(self.protocol, model, self.seed), self.desired
        if self.random_signs:
            self.protocols, self.goal = with_random_signs(self.protocols, self.goal, self.seed)
        if self.power is not None:
            final = as_amplitude(self.goal, "With `power`, desired")
            self.goal = partial(_along_power, final, self.power)
        super().setup(model)

    def problem(self, batch: Any) -> tuple[Any, Any]:
        return self.protocols[0] if len(self.protocols) == 1 else self.protocols, self.goal

    @torch.no_grad()
    def plot(self, model: Model, ax: Any, label: str) -> None:
        protocols, desired = self.problem(None)
        run, goal = runs_with_goals(model.runs(protocols), desired)[0]
        output = run.output.reshape(goal.shape)
        phase = run.loading.stages.grid[0] / run.loading.stages.grid[0, -1]
        if not ax.has_data():
            plots.curve(phase, goal[0, :, 0], label="desired", color="black", ls="--", ax=ax)
        plots.curve(phase, output[0, :, 0], label=label, xlabel=r"$\tau/T$", ylabel="target", ax=ax)


def _along_power(final: Tensor, power: float, time: Tensor) -> Tensor:
    return (time[:, None] / time[-1]) ** power * final
