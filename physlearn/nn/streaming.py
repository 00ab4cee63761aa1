"""Runs taken a few steps at a time, so that memory holds only the fields that are kept."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from physlearn.engines.adjoint import integrate
from physlearn.engines.contract import Engine, History, Start
from physlearn.engines.scheme import STAGES_PER_STEP, Stages
from physlearn.nn.fields import TOTALS, Fields
from physlearn.nn.model import DEFAULT_TOLERANCE, Loading
from physlearn.nn.run import Before, SystemRun
from physlearn.nn.system import System

# Each stretch of a run holds about this many tensions.
_STRETCH_SIZE = 2**21


def stream_fields(system: System, loading: Loading, fields: Fields) -> dict[str, Tensor]:
    """The `fields` of one run, with their batch axis. Not differentiable."""
    parts: dict[str, list[Tensor]] = {name: [] for name in fields}
    for index, run in enumerate(_stretches(system, loading)):
        for name, field in fields.items():
            values = field(run)
            # A later stretch repeats the last time of the one before. A copy frees the history.
            parts[name].append((values if index == 0 or name in TOTALS else values[:, 1:]).clone())
    return {
        name: torch.stack(pieces).sum(0) if name in TOTALS else torch.cat(pieces, dim=1)
        for name, pieces in parts.items()
    }


def _stretches(system: System, loading: Loading) -> Iterator[SystemRun]:
    batch, count, _ = loading.load.shape
    steps = max(2, _STRETCH_SIZE // (STAGES_PER_STEP * batch * system.frame.num_bonds))
    engine, run = system.engine_for(loading), None
    loading = replace(loading, stages=system.stages_for(loading))
    for first in range(0, count - 1, STAGES_PER_STEP * steps):
        part = _window(loading, slice(first, first + STAGES_PER_STEP * steps + 1))
        if run is None:
            history = _integrate(engine, system, part, None)
            run = SystemRun(system, part, engine.layout, part.stages, history)
        else:
            run = _continued(engine, run, part)
        yield run


def _continued(engine: Engine, run: SystemRun, part: Loading) -> SystemRun:
    """The run under `part`, whose first stage is the last of `run`."""
    _, implicit, weight, lead = part.load.new_tensor(np.array(part.stages)[..., :1])

    def memory(value: Tensor, rate: Tensor) -> tuple[Tensor, Tensor]:
        settled = value + (weight - implicit) * rate
        return settled, settled + lead * rate

    flow, rate = run.bonds.flow()[:, -1], run.bonds.creep_rate()[:, -1]
    motion, velocity = run.motion[:, -1], run.velocity
    velocity = None if velocity is None else velocity[:, -1:]
    speed = torch.zeros_like(motion) if velocity is None else velocity[:, 0]
    start = Start(motion, *memory(flow, rate), *memory(motion, speed))
    later = _integrate(engine, run.system, _window(part, slice(1, None)), start)
    history = History(
        *(torch.cat([a[:, -1:], b], 1) for a, b in zip(run.history, later, strict=True))
    )
    before = Before((flow - implicit * rate)[:, None], velocity)
    return SystemRun(run.system, part, engine.layout, part.stages, history, before)


def _integrate(engine: Engine, system: System, part: Loading, start: Start | None) -> History:
    tolerance = part.tolerance or DEFAULT_TOLERANCE
    return integrate(engine, system.physics, part.stages, part.load, tolerance, start=start)


def _window(loading: Loading, window: slice) -> Loading:
    stages = Stages(*(array[:, window] for array in loading.stages))
    return replace(loading, stages=stages, load=loading.load[:, window])
