"""Runs taken a few steps at a time, so that memory holds only the fields that are kept."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor

from physlearn.engines.contract import History, Start
from physlearn.engines.monitor import Monitor, Orders
from physlearn.engines.scheme import STAGES_PER_STEP
from physlearn.nn.control import Wanted, control
from physlearn.nn.fields import TOTALS, Fields
from physlearn.nn.jumps import warn_of_curved_jump
from physlearn.nn.model import DEFAULT_TOLERANCE, Loading
from physlearn.nn.notices import Accuracy
from physlearn.nn.plan import Plan
from physlearn.nn.run import Before, SystemRun, require_a_box
from physlearn.nn.state import State, start_from
from physlearn.nn.survey import Survey, survey
from physlearn.nn.system import System, error_memory

# Each stretch of a run holds about this many tensions.
_STRETCH_SIZE = 2**21

ByStage = TypeVar("ByStage", bound=tuple)


class Streamed(NamedTuple):
    """What is left of a run. All has the batch axis, and none is differentiable."""

    fields: dict[str, Tensor]
    state: State


@torch.no_grad()
def stream(
    system: System, plan: Plan, state: State | None, fields: Fields
) -> tuple[Streamed, Accuracy | None]:
    sweep = partial(_sweep, system, state, fields, plan.rtol)
    return control(system, plan, sweep, Wanted(continued=state is not None))


def _sweep(
    system: System,
    state: State | None,
    fields: Fields,
    rtol: float | None,
    loading: Loading,
    orders: Orders | None,
) -> tuple[Streamed, Survey | None]:
    parts: dict[str, list[Tensor]] = {name: [] for name in fields}
    surveys = []
    for run, monitor in _stretches(system, loading, state, orders):
        if system.finds_anchors(run):
            return _sweep(system, state, fields, rtol, loading, orders)
        if rtol and run.before is None and system.may_be_jolted(loading, state is not None):
            warn_of_curved_jump(run, rtol)
        # A later stretch starts with the last stage of the one before.
        repeated = int(run.before is not None and run.stages.shown[0, 0])
        for name, field in fields.items():
            values = field(run)
            # A copy frees the history.
            parts[name].append((values if name in TOTALS else values[:, repeated:]).clone())
        surveys += [survey(run, monitor)] if monitor else []
    joined = {
        name: torch.stack(pieces).sum(0) if name in TOTALS else torch.cat(pieces, dim=1)
        for name, pieces in parts.items()
    }
    return Streamed(joined, run.final_state()), Survey.joined(surveys) if surveys else None


def _stretches(
    system: System, loading: Loading, state: State | None, orders: Orders | None
) -> Iterator[tuple[SystemRun, Monitor | None]]:
    batch, count, _ = loading.load.shape
    steps = max(2, _STRETCH_SIZE // (STAGES_PER_STEP * batch * system.frame.num_bonds))
    engine, stages = system.engine_for(loading), system.stages_for(loading)
    layout, tolerance = engine.layout, loading.tolerance or DEFAULT_TOLERANCE
    start = start_from(state, layout, system.frame.held, loading.load)
    run, monitor, memory = None, None, error_memory(layout, loading, system.pace.flows)
    for first in range(0, count - 1, STAGES_PER_STEP * steps):
        window = slice(first, first + STAGES_PER_STEP * steps + 1)
        part = replace(loading, stages=_during(stages, window), load=loading.load[:, window])
        # `fastest` is a share of a loading's last time.
        part = replace(part, fastest=loading.fastest * stages.time[0, -1] / part.stages.time[0, -1])
        new = slice(first + (run is not None), window.stop)  # the stages still to solve
        last, monitor = monitor, None
        if orders is not None:
            monitor = Monitor.on(layout, _during(orders, new), memory, system.pace.flows)
        before = None
        if run is not None:
            start, before = _continuation(run, part)
        load = loading.load[:, new]
        history = engine.forward(
            system.physics, _during(stages, new), load, tolerance, start, monitor
        )
        require_a_box(layout, history)
        if run is not None:
            history = History(*map(_after, run.history, history))
            monitor = monitor and last and _monitor_after(last, monitor)
        run = SystemRun(system, part, layout, part.stages, history, start, before)
        yield run, monitor


def _continuation(run: SystemRun, part: Loading) -> tuple[Start, Before]:
    """For the stretch `part`, whose first stage is the last of `run`."""
    implicit, weight, lead = part.load.new_tensor(np.array(part.stages[1:4])[..., :1])

    def memory(value: Tensor, rate: Tensor) -> tuple[Tensor, Tensor]:
        settled = value + (weight - implicit) * rate
        return settled, settled + lead * rate

    flow, rate = run.bonds.flow()[:, -1], run.bonds.creep_rate()[:, -1]
    motion, velocity = run.motion[:, -1], run.velocity
    velocity = None if velocity is None else velocity[:, -1:]
    speed = torch.zeros_like(motion) if velocity is None else velocity[:, 0]
    start = Start(motion, *memory(flow, rate), *memory(motion, speed))
    return start, Before((flow - implicit * rate)[:, None], velocity)


def _during(arrays: ByStage, window: slice) -> ByStage:
    return type(arrays)(*(np.ascontiguousarray(array[:, window]) for array in arrays))


def _after(earlier: Tensor, later: Tensor) -> Tensor:
    return torch.cat([earlier[:, -1:], later], dim=1)


def _monitor_after(earlier: Monitor, later: Monitor) -> Monitor:
    return later._replace(
        error=History(*map(_after, earlier.error, later.error)),
        flow_error=_after(earlier.flow_error, later.flow_error),
        trouble=np.concatenate([earlier.trouble[:, -1:], later.trouble], axis=1),
    )
