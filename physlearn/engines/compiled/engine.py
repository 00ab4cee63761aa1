"""Hands tensors to the kernels, and the members of a batch to threads."""

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from physlearn.elements.bonds import Material
from physlearn.engines.compiled.backward import backward
from physlearn.engines.compiled.extras import ExtrasPlan, ExtrasSource
from physlearn.engines.compiled.forward import forward
from physlearn.engines.compiled.mesh import Mesh, Work
from physlearn.engines.contract import (
    Engine,
    Gradients,
    History,
    Physics,
    Response,
    Start,
    singular,
    unbalanced,
)
from physlearn.engines.layout import Layout
from physlearn.engines.monitor import Monitor, Orders
from physlearn.engines.scheme import Stages
from physlearn.errors import ConvergenceError
from physlearn.linalg.ldl import Analysis


class CompiledEngine(Engine):
    """For built-in elements on the CPU. A batch takes `torch.get_num_threads()` threads."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        joined = np.concatenate([layout.ends, *(each.pairs for each in layout.placements)])
        analysis = Analysis.of(joined, layout.num_nodes)
        self.mesh, self._plan = Mesh.of(layout, analysis), ExtrasPlan(layout, analysis)
        # A force on a support is left out, or its trace through the pin could never be balanced.
        self._felt = np.array(layout.clamped, dtype=bool)
        on_nodes = len(self._felt) - len(layout.coordinates)
        self._felt[:on_nodes] = True
        self._felt[on_nodes:] |= layout.mobile.ravel()[layout.coordinates]

    def forward(
        self,
        physics: Physics,
        stages: Stages,
        load: Tensor,
        tolerance: float,
        start: Start,
        monitor: Monitor | None = None,
    ) -> History:
        constants, starts = _arrays(physics.material), _arrays(start)
        loads = _array(load) * self._felt
        source = self._extras(physics, False)
        fields: Any = [np.empty((*load.shape[:2], *x)) for x in self.layout.history_shapes()]
        history, watching = History(*fields), _monitor_arrays(monitor, len(load))

        def run(i: int) -> int:
            timing, first, results = (_member(arrays, i) for arrays in (stages, starts, history))
            extras = source and source.for_one_run((first.settled_motion, first.known_motion))
            data = self.mesh, Work.on(self.mesh), extras, constants
            return forward(*data, timing, loads[i], tolerance, first, results, _member(watching, i))

        _run_batch(run, stages, unbalanced)
        return History(*map(torch.from_numpy, fields))

    def backward(
        self,
        physics: Physics,
        stages: Stages,
        history: History,
        seeds: History,
        origin: Tensor,
        respond: bool,
    ) -> Gradients:
        layout, (batch, count) = self.layout, stages.time.shape
        constants, states, gradients = _arrays(physics.material), _arrays(history), _arrays(seeds)
        source = self._extras(physics, respond)
        by_material = np.zeros((batch, len(constants), layout.num_bonds))
        by_load = np.zeros((batch, count, len(layout.clamped)))
        by_flow, by_motion = (
            np.zeros((batch, layout.num_bonds)),
            np.zeros((batch, layout.motion_size)),
        )
        sizes = layout.motion_size, layout.num_gauges, len(layout.ends)
        fields: Any = [np.zeros((batch, count if respond else 0, size)) for size in sizes]

        def run(i: int) -> int:
            timing, state, seed = (_member(arrays, i) for arrays in (stages, states, gradients))
            extras = source and source.for_one_run(None, _member(Response(*fields), i))
            work, by_constants = Work.on(self.mesh), Material(*by_material[i])
            stage = backward(
                self.mesh, work, extras, constants, timing, state, seed, by_constants, by_load[i]
            )
            by_flow[i] = work.links.settled
            if extras is not None:
                by_nodes = extras.nodes.settled.reshape(layout.mobile.shape)[self.mesh.rank]
                by_motion[i, : by_nodes.size] = by_nodes.ravel()
            return stage

        _run_batch(run, stages, singular)
        return Gradients(
            material=Material(*torch.from_numpy(by_material.sum(0))),
            load=torch.from_numpy(by_load),
            flow=torch.from_numpy(by_flow),
            motion=torch.from_numpy(by_motion),
            response=Response(*map(torch.from_numpy, fields)) if respond else None,
        )

    def _extras(self, physics: Physics, respond: bool) -> ExtrasSource | None:
        # Nearly all circuits have sites on nodes, so the rest share their compilation.
        needed = physics.elements or len(self.layout.coordinates) or self.layout.dim == 1
        return self._plan.gather(physics) if needed or respond else None


def _run_batch(
    run: Callable[[int], int], stages: Stages, error: Callable[[Stages, int, int], ConvergenceError]
) -> None:
    members = iter(range(len(stages.time)))  # shared, so each thread takes the next one free
    failures: dict[int, int] = {}

    def work() -> None:
        for member in members:
            if (stage := run(member)) >= 0:
                failures[member] = stage

    helpers = min(len(stages.time), torch.get_num_threads()) - 1
    helping = [_pool(os.getpid()).submit(work) for _ in range(helpers)]
    try:
        work()
    finally:
        deque(members, maxlen=0)  # After an interrupt, leave the helpers nothing more to start.
        for helper in helping:
            helper.result()
    if failures:
        raise error(stages, *min(failures.items()))


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since a fork inherits no threads. They start when first needed."""
    return ThreadPoolExecutor(os.cpu_count(), "physlearn")


def _array(tensor: Tensor) -> np.ndarray:
    return np.ascontiguousarray(tensor.numpy(force=True))


def _arrays(tensors: Any) -> Any:
    return type(tensors)(*map(_array, tensors))


def _member(arrays: Any, index: int) -> Any:
    parts = (_member(x, index) if isinstance(x, tuple) else x[index] for x in arrays)
    return type(arrays)(*parts)


def _monitor_arrays(monitor: Monitor | None, batch: int) -> Any:
    """In the tensors' own memory."""
    if monitor is None:
        return _no_monitor(batch)
    orders = Orders(*map(np.ascontiguousarray, monitor.orders))
    fields: Any = _array(monitor.memory), _arrays(monitor.error), _array(monitor.flow_error)
    return Monitor(orders, fields[0], fields[1], fields[2], monitor.trouble)


@lru_cache(maxsize=4)
def _no_monitor(batch: int) -> Any:
    """One with no stages, so that a run without needs no compilation of its own."""
    by_stage, rows, blocks = (np.zeros((batch, *[0] * axes)) for axes in (1, 2, 3))
    fields: Any = History(blocks, rows, rows, rows)  # type: ignore[arg-type]
    return Monitor(Orders(*[by_stage] * len(Orders._fields)), fields[1], fields, fields[1], rows)
