"""How far targets are from what is desired of them.

Both costs are mean squares of the error e = output − desired, in the output's units:

    position    (1/T) ∫ e² dτ, by the trapezoid rule
    velocity    (1/T) ∫ (T de/dτ)² dτ, with de/dτ the difference across each step

The functions take the error [batch, times, targets] and the time [batch, times].
"""

import warnings
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from physlearn.checks.scalars import one_of
from physlearn.errors import InputError, PhyslearnWarning
from physlearn.nn.model import Loading, Model, Protocols, Run
from physlearn.nn.schedule import as_amplitude, sample_each

COSTS = ("velocity", "position")


def tracking_error(
    model: Model,
    protocol: Protocols,
    desired: Any,
    *,
    cost: str = "velocity",
    relative: bool = False,
) -> Tensor:
    """The cost that the supervised rules descend: a differentiable mean over a batch.

    Args:
        desired: A function from the times [times] to [times, targets]; or those samples; or the
            targets' final values, [targets], reached along the protocol's waveform. For a batch
            of protocols, samples and final values have a leading batch axis, of length 1 if all
            share them. Final values may also be [batch, 1, targets], which no samples resemble.
        cost: "velocity" or "position".
        relative: Divide by the cost of targets that stay still.
    """
    one_of(cost, "cost", COSTS)
    errors, baselines = [], []
    for run, goal in runs_with_goals(model.runs(protocol), desired, cost):
        error, time = error_and_time(run, goal)
        errors.append(mean_square(cost, error, time))
        baselines.append(mean_square(cost, goal, time))
    baseline = torch.cat(baselines).mean() if relative else 1.0
    if baseline == 0:
        raise InputError(
            "The desired targets stay still, so no error is relative to them. Use relative=False."
        )
    return torch.cat(errors).mean() / baseline


def runs_with_goals(
    runs: Sequence[Run], desired: Any, cost: str = "position"
) -> list[tuple[Run, Tensor]]:
    """As `with_goals`, for runs."""
    pairs = with_goals([run.loading for run in runs], desired, cost)
    return [(run, goal) for run, (_, goal) in zip(runs, pairs, strict=True)]


def with_goals(
    loadings: list[Loading], desired: Any, cost: str = "position"
) -> list[tuple[Loading, Tensor]]:
    """Each loading with its part of `desired`, as [batch, times, targets]."""
    pairs = _with_goals(loadings, desired)
    if cost == "velocity" and any(goal.any() and not goal.diff(dim=1).any() for _, goal in pairs):
        raise InputError(
            "desired is constant in time, as under a Step, so the velocity cost cannot see it. "
            "Use cost='position', in the rule and in any task."
        )
    return pairs


def _with_goals(loadings: list[Loading], desired: Any) -> list[tuple[Loading, Tensor]]:
    if not all(loading.targets for loading in loadings):
        raise InputError(
            "There is nothing to train towards `desired`. Give the protocol `targets`."
        )
    if callable(desired):
        goals = [sample_each(desired, x.stages.grid, len(x.targets), "desired") for x in loadings]
        return [(x, goal.to(x.load)) for x, goal in zip(loadings, goals, strict=True)]
    given = as_amplitude(desired, "desired").to(loadings[0].load)
    sizes = [len(loading.load) for loading in loadings]
    rows = given if loadings[0].batched and given.ndim > 1 else torch.atleast_1d(given)[None]
    if len(rows) not in (1, sum(sizes)):
        raise InputError(
            f"desired has {len(rows)} rows. Give one for each of the {sum(sizes)} protocols, or "
            "samples that they all share as [1, times, targets]."
        )
    if rows.ndim == 2 and all(rows.shape == _shape_of_samples(x) for x in loadings):
        warnings.warn(
            f"desired has shape {list(rows.shape)}, and is read as each protocol's final values, "
            "though it would also fit samples in time. Give shared samples as [1, times, targets], "
            "or final values as [batch, 1, targets].",
            PhyslearnWarning,
            stacklevel=2,
        )
    parts = rows.expand(sum(sizes), *rows.shape[1:]).split(sizes)
    return [(x, _goal(x, part, given)) for x, part in zip(loadings, parts, strict=True)]


def _shape_of_samples(loading: Loading) -> tuple[int, int]:
    return loading.stages.grid.shape[1], len(loading.targets)


def _goal(loading: Loading, rows: Tensor, given: Tensor) -> Tensor:
    waveform, targets = loading.stages.at_outputs(loading.waveform), len(loading.targets)
    if rows.ndim == 3 and rows.shape[1] == 1:
        rows = rows[:, 0]
    if rows.shape[1:] in ((1,), (targets,)):
        return waveform[..., None] * rows[:, None].expand(-1, -1, targets)
    if rows.shape[1:] != (waveform.shape[1], targets):
        raise InputError(
            f"desired has shape {list(given.shape)}. For each protocol give {targets} final values "
            f"or samples [{waveform.shape[1]}, {targets}], or give a function of time. "
            "Samples need a fixed grid: give the protocol `steps` or `times`."
        )
    return rows


def error_and_time(run: Run, goal: Tensor) -> tuple[Tensor, Tensor]:
    output = run.loading.stages.at_outputs(run.response)[..., run.loading.targets]
    return output - goal, goal.new_tensor(run.loading.stages.grid)


def mean_square(cost: str, error: Tensor, time: Tensor) -> Tensor:
    """The cost of each member, [batch]."""
    return (error * cost_gradient(cost, error, time)).sum(dim=(1, 2)) / 2


def cost_gradient(cost: str, error: Tensor, time: Tensor) -> Tensor:
    """The derivative of each member's cost by each sample of its error."""
    step = (time.diff() / time[:, -1:])[..., None]
    if cost == "position":
        return error * (_before(step) + _after(step)) / error.shape[2]
    slope = 2 * error.diff(dim=1) / step / error.shape[2]
    return _before(slope) - _after(slope)


def _before(by_step: Tensor) -> Tensor:
    """At each time, the value of the step that ends there."""
    return torch.nn.functional.pad(by_step, (0, 0, 1, 0))


def _after(by_step: Tensor) -> Tensor:
    return torch.nn.functional.pad(by_step, (0, 0, 0, 1))
