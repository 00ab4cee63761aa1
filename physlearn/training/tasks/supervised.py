"""Supervised learning from a dataset of inputs and desired outputs."""

from typing import Any

import torch
from torch import Tensor

from physlearn import plots
from physlearn.checks.limits import require_within_limit
from physlearn.checks.scalars import as_count, one_of
from physlearn.errors import InputError
from physlearn.nn.model import Model
from physlearn.optim.costs import COSTS, runs_with_goals
from physlearn.training.batches import MiniBatches
from physlearn.training.data.sources import starts_with_a_pair
from physlearn.training.tasks.goal import GoalTask
from physlearn.training.tasks.protocols import as_protocols


class Supervised(GoalTask):
    """Learn from samples of (inputs, desired values of the targets), in mini-batches.

    A sample's inputs replace the values at `Protocol.inputs`: the sources' strains, or else the
    forces on nodes, or else what is imposed on nodes.

    Args:
        protocol: Says where and how fast a sample is applied: a protocol, a mapping of its
            arguments, or a list of either. In a mapping, `sources: 2` asks for random sites.
        train: A Dataset of pairs: inputs [inputs], and desired final values [targets] or
            samples [times, targets]. With a list of protocols, these have a row for each.
        validation: Another such Dataset. By default, the training set.
        cost: "position" or "velocity", for the error and for autograd. A rule descends its own.
        seed: Of random sites, and of the order of the samples.

    Attributes:
        protocols: With their sites.
    """

    def __init__(
        self,
        protocol: Any,
        train: Any,
        validation: Any = None,
        *,
        batch_size: int = 8,
        cost: str = "position",
        seed: int = 0,
    ) -> None:
        self.protocol, self.train, self.validation = protocol, train, validation
        self.batch_size = as_count(batch_size, "batch_size")
        self.cost, self.seed = one_of(cost, "cost", COSTS), as_count(seed, "seed", least=0)
        for name, dataset in (("train", train), ("validation", self.validation_set())):
            if not starts_with_a_pair(dataset):
                raise InputError(f"{name} must be a Dataset of one or more (inputs, desired).")
            require_within_limit("samples", len(dataset), name)

    def setup(self, model: Model) -> None:
        self.protocols = as_protocols(self.protocol, model, self.seed)
        super().setup(model)

    def training_set(self) -> Any:
        return self.train

    def validation_set(self) -> Any:
        return self.train if self.validation is None else self.validation

    def problem(self, batch: Any) -> tuple[Any, Any]:
        inputs, desired = map(_stacked, batch)
        inputs, desired = (x[:, None] if x.ndim == 1 else x for x in (inputs, desired))
        if isinstance(self.protocol, list | tuple):
            if desired.ndim < 3 or desired.shape[1] != len(self.protocols):
                raise InputError(
                    f"A sample's desired values have shape {list(desired.shape[1:])}. "
                    f"Give a row of targets for each of the {len(self.protocols)} protocols."
                )
            desired = desired.transpose(0, 1).flatten(0, 1)
        return [protocol.with_inputs(inputs) for protocol in self.protocols], desired

    def _posed(self, problem: tuple[Any, Any]) -> tuple[Any, Any]:
        protocols, desired = problem
        # The first axis is the batch, even when it is as long as the times.
        are_final = isinstance(desired, Tensor) and desired.ndim == 2
        return protocols, desired[:, None] if are_final else desired

    @torch.no_grad()
    def plot(self, model: Model, ax: Any, label: str) -> None:
        batch = next(iter(MiniBatches(self.validation_set(), 64))).samples
        protocols, desired = self._posed(self.problem(batch))
        pairs = runs_with_goals(model.runs(protocols), desired)
        wanted = torch.cat([goal[:, -1].flatten() for _, goal in pairs])
        got = torch.cat([run.output[:, -1].flatten() for run, _ in pairs])
        if not ax.has_data():
            ends = torch.stack([wanted.min(), wanted.max()])
            plots.curve(
                ends, ends, color="black", ls="--", xlabel="desired", ylabel="output", ax=ax
            )
            ax.locator_params(nbins=5)
        plots.curve(wanted, got, label=label, marker="o", ls="none", ax=ax)


def _stacked(collated: Any) -> Tensor:
    """Collating turns a sample's list of numbers into a list of columns. This undoes it."""
    if isinstance(collated, Tensor):
        return collated
    if not isinstance(collated, list | tuple) or not collated:
        raise InputError(f"A sample holds {collated!r:.40}. Give numbers as inputs and as desired.")
    return torch.stack([_stacked(column) for column in collated], 1)
