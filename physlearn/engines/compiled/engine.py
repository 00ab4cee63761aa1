"""Hands tensors to the kernels, and the members of a batch to threads."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import reduce
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Floats
from physlearn.elements.bonds import Material
from physlearn.engines.compiled.backward import backward
from physlearn.engines.compiled.extras import ExtrasPlan, ExtrasSource
from physlearn.engines.compiled.forward import forward
from physlearn.engines.compiled.lanes import Given, Lanes, backward_in_lanes, forward_in_lanes
from physlearn.engines.compiled.mesh import Mesh, Work
from physlearn.engines.compiled.tasks import Task, in_threads, run_all, tasks_of
from physlearn.engines.compiled.transfer import Taps, transfer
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
from physlearn.linalg.ldl import Analysis

_FEWEST_FOR_LANES = 8  # members


class CompiledEngine(Engine):
    """For built-in elements on the CPU. A batch takes `torch.get_num_threads()` threads."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        joined = np.concatenate([layout.ends, *(each.pairs for each in layout.placements)])
        analysis = Analysis.of(joined, layout.num_nodes, layout.dim)
        self.mesh, self._plan = Mesh.of(layout, analysis), ExtrasPlan(layout, analysis)
        self._idle: list[Work] = []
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
        guess: History | None = None,
    ) -> History:
        constants, starts = _arrays(physics.material), _arrays(start)
        timing, loads, guessed = (
            Stages(*stages),
            _array(load) * self._felt,
            guess and _arrays(guess),
        )
        source = self._extras(physics, False)
        fields: Any = [np.empty((*load.shape[:2], *x)) for x in self.layout.history_shapes()]
        history, watching = History(*fields), monitor and _monitor_arrays(monitor)

        def run(task: Task) -> int:
            first: Any = Start(*(field[task.members] for field in starts))
            memory = first.settled_motion[0], first.known_motion[0]
            extras = source and source.for_one_run(memory)
            given = task.of(timing), loads[task.where], tolerance, first
            near = _NO_MONITOR.error if guessed is None else task.of(guessed)
            results = task.of(history), _monitor_of(task, watching)
            with self._work() as work:
                return forward(self.mesh, work, extras, constants, *given, near, *results)

        left = None
        if self._suits_lanes(physics, loads):
            starts, left = self._in_lanes(
                constants, stages, loads, tolerance, starts, history, watching
            )
        run_all(run, tasks_of(stages, left), stages, unbalanced)
        return History(*map(torch.from_numpy, fields))

    def repeater(
        self, physics: Physics, stages: Stages, load: Tensor, tolerance: float, start: Start
    ) -> Callable[[History], History | None]:
        """`forward` for a batch of one, on whatever values the material's tensors then hold.

        It takes the guess and gives the history, as arrays with no batch axis; None if it failed.
        """
        only, source = Task(slice(1), 0), self._extras(physics, False)
        constants, first = _arrays(physics.material), _arrays(start)
        given = only.of(Stages(*stages)), _array(load)[0] * self._felt, tolerance, first

        def run(guess: History) -> History | None:
            history = History(*map(np.empty_like, guess))  # type: ignore[arg-type]
            data = self.mesh, Work.on(self.mesh), source and source.for_one_run(None), constants
            return history if forward(*data, *given, guess, history, _NO_MONITOR) < 0 else None

        return run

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
        in_lanes = self._suits_lanes(physics, states.strain)
        by_material: dict[int, Floats] = {}
        by_load = np.zeros((batch, count, len(layout.clamped)))
        by_flow, by_motion = (
            np.zeros((batch, layout.num_bonds)),
            np.zeros((batch, layout.motion_size)),
        )
        sizes = layout.motion_size, layout.num_gauges, len(layout.ends)
        fields: Any = [np.zeros((batch, count if respond else 0, size)) for size in sizes]

        def run(task: Task) -> int:
            extras = source and source.for_one_run(
                None, task.of(Response(*fields)) if respond else None
            )
            by_constants = by_material[task.members.start] = np.zeros((4, layout.num_bonds))
            given = task.of(Stages(*stages)), task.of(states), task.of(gradients)
            results = Material(*by_constants), by_load[task.where], by_flow[task.members]
            responses = self._respond_in_lanes(constants, *given[1:]) if in_lanes else _NO_ROWS
            with self._work() as work:
                stage = backward(self.mesh, work, extras, constants, *given, responses, *results)
            if extras is not None:
                by_nodes = extras.nodes.settled.reshape(layout.mobile.shape)[self.mesh.rank]
                by_motion[task.members, : by_nodes.size] = by_nodes.ravel()
            return stage

        run_all(run, tasks_of(stages), stages, singular)
        # In the members' order, whichever thread finished first.
        total = reduce(np.add, (by_material[member] for member in sorted(by_material)))
        return Gradients(
            material=Material(*map(torch.from_numpy, total)),
            load=torch.from_numpy(by_load),
            flow=torch.from_numpy(by_flow),
            motion=torch.from_numpy(by_motion),
            response=Response(*map(torch.from_numpy, fields)) if respond else None,
        )

    def taps(self, ports: list[int]) -> Taps:
        """These ports, for `transfer`."""
        return Taps.of(self.layout, self.mesh, ports)

    def transfer(
        self, material: Material, pushed: Taps, read: Taps, loads: Floats, probe: bool = False
    ) -> tuple[Floats, Floats, float]:
        """The answers, the extensions and the ridge's share; see the kernel. All are arrays."""
        answers, extensions = (
            np.empty((len(loads), n)) for n in (len(read.imposed), self.mesh.bonds)
        )
        with self._work() as work:
            share = transfer(
                self.mesh, work, material, pushed, read, loads, answers, extensions, probe
            )
        return answers, extensions, share

    def _suits_lanes(self, physics: Physics, at_ports: Floats) -> bool:
        """Whether it is a static batch of links alone, in a box that is held at rest."""
        batch, count, _ = at_ports.shape
        if count > 1 or batch < _FEWEST_FOR_LANES or physics.elements or len(self.mesh.border):
            return False
        return not at_ports[..., : len(self.layout.basis)].any()

    def _in_lanes(
        self,
        material: Any,
        stages: Stages,
        loads: Floats,
        tolerance: float,
        start: Any,
        history: Any,
        monitor: Any,
    ) -> tuple[Any, np.ndarray]:
        """Fill in what it can. Returns a better start, and the members still to run."""
        solved = np.zeros(len(loads), dtype=bool)
        unchecked = np.zeros_like(solved) if monitor is None else monitor.orders.checked[:, 0] > 0
        curved = not (self.layout.linear or self.layout.dim == 1)

        def run(task: Task) -> None:
            members, sites = task.members, (self._plan.place, self._plan.imposed)
            given = Given(loads[task.where], start.motion[members], start.known[members], *sites)
            orders = tolerance, curved and bool(unchecked[members].any())
            results = task.of(history), solved[members]
            with self._work() as work:
                data = self.mesh, work, Lanes.on(self.mesh), material
                if forward_in_lanes(*data, given, *orders, *results):
                    unchecked[members] = False

        in_threads(run, tasks_of(stages))
        motion, near = start.motion.copy(), solved & unchecked
        motion[near, : self.layout.mobile.size] = history.displacement.reshape(len(near), -1)[near]
        return start._replace(motion=motion), ~solved | unchecked

    def _respond_in_lanes(self, material: Any, history: Any, seeds: Any) -> Floats:
        responses = np.empty((len(history.tension), self.layout.mobile.size))
        with self._work() as work:
            data = self.mesh, work, Lanes.on(self.mesh), material
            return responses if backward_in_lanes(*data, history, seeds, responses) else _NO_ROWS

    @contextmanager
    def _work(self) -> Iterator[Work]:
        """A linear network's factorisation outlives its run, to serve the adjoint and any nudge."""
        try:
            work = Work.on(self.mesh, self._idle.pop())
        except IndexError:
            work = Work.on(self.mesh)
        yield work
        if self.layout.linear or self.layout.dim == 1:
            self._idle.append(work)

    def _extras(self, physics: Physics, respond: bool) -> ExtrasSource | None:
        # Nearly all circuits have sites on nodes, so the rest share their compilation.
        needed = physics.elements or len(self.layout.coordinates) or self.layout.dim == 1
        return self._plan.gather(physics) if needed or respond else None


def _array(tensor: Tensor) -> np.ndarray:
    return np.ascontiguousarray(
        (tensor.detach() if tensor.requires_grad else tensor).resolve_neg().numpy()
    )


def _arrays(tensors: Any) -> Any:
    return type(tensors)(*map(_array, tensors))


def _monitor_arrays(monitor: Monitor) -> Any:
    """In the tensors' own memory."""
    orders = Orders(*map(np.ascontiguousarray, monitor.orders))
    fields: Any = _array(monitor.memory), _arrays(monitor.error), _array(monitor.flow_error)
    return Monitor(orders, fields[0], fields[1], fields[2], monitor.trouble)


def _monitor_of(task: Task, arrays: Any) -> Any:
    if arrays is None:
        return _NO_MONITOR
    flows = arrays.flow_error.shape[1] > 0
    return Monitor(
        orders=task.of(arrays.orders),
        memory=arrays.memory[task.members.start],
        error=task.of(arrays.error) if flows else _NO_MONITOR.error,
        flow_error=arrays.flow_error[task.where] if flows else _NO_MONITOR.flow_error,
        trouble=arrays.trouble[task.where],
    )


def _no_monitor() -> Any:
    """One with no stages, so that a run without needs no compilation of its own."""
    by_stage, rows, blocks = cast(Any, [np.zeros([0] * axes) for axes in (1, 2, 3)])
    orders = Orders(*[by_stage] * len(Orders._fields))
    return Monitor(orders, rows, History(blocks, rows, rows, rows), rows, rows)


_NO_MONITOR, _NO_ROWS = _no_monitor(), np.zeros((0, 0))
