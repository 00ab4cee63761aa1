"""Whole runs of a system under error control, with their gradients."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from physlearn.engines.contract import History
from physlearn.engines.monitor import Orders
from physlearn.nn.control import Wanted, control
from physlearn.nn.cycles import Cycles
from physlearn.nn.jumps import warn_of_curved_jump
from physlearn.nn.model import Loading
from physlearn.nn.notices import Accuracy, report
from physlearn.nn.plan import Plan
from physlearn.nn.run import SystemRun
from physlearn.nn.state import State, checked_state
from physlearn.nn.survey import Survey, survey
from physlearn.nn.system import System


def with_states(
    system: System, plans: list[Plan], state: State | None
) -> Iterator[tuple[Plan, State | None]]:
    """Each plan with its part of `state`."""
    if state is not None:
        bonds = len(system.physics.material.slack)
        state = checked_state(state, system.frame, bonds, sum(plan.size for plan in plans))
    first = 0
    for plan in plans:
        yield plan, state and state.members(slice(first, first + plan.size))
        first += plan.size


def controlled_runs(system: System, plans: list[Plan], state: State | None) -> list[SystemRun]:
    """Each within its `rtol`, or else with a warning."""
    runs = [_controlled(system, *each) for each in with_states(system, plans, state)]
    report(run.accuracy for run in runs)
    return runs


def cycle_runs(
    system: System,
    plans: list[Plan],
    state: State | None,
    cycles: Cycles,
    rough: Callable[[Loading], float],
    wanted: Wanted,
) -> list[SystemRun]:
    """Runs whose local signals are within `rtol`. `rough` gives a tolerance for that."""

    def loosened(loading: Loading, guess: History | None = None) -> Loading:
        return replace(loading, tolerance=loading.tolerance or rough(loading), guess=guess)

    runs = []
    for plan, start in with_states(system, plans, state):
        if plan.rtol is None:
            runs.append(system.run(loosened(plan.loading()), start))
            continue
        key, marks, trusted, guess = cycles.recall(plan, wanted)
        if trusted and marks is not None:
            run = system.run(loosened(plan.loading(marks), guess), start)
        else:
            run = _controlled(system, plan, start, wanted._replace(marks=marks), loosened)
            assert isinstance(run.accuracy, Accuracy)
            cycles.remember(key, run.accuracy)
        if start is None:
            cycles.keep_as_guess(key, run.history)
        runs.append(run)
    report(run.accuracy for run in runs)
    return runs


def _controlled(
    system: System,
    plan: Plan,
    state: State | None,
    wanted: Wanted | None = None,
    prepare: Callable[[Loading], Loading] = lambda loading: loading,
) -> SystemRun:
    wanted = wanted or Wanted(continued=state is not None)
    system = system.for_sites(plan.parts[0][1].ports.sites)
    sweep = partial(_sweep, system, state, wanted)
    run, accuracy = control(system, plan, sweep, wanted, prepare)
    if accuracy is not None and system.may_be_jolted(run.loading, wanted.continued):
        warn_of_curved_jump(run, accuracy.rtol)
    run = system.with_gradients(run)
    run.accuracy = accuracy
    return run


def _sweep(
    system: System, state: State | None, wanted: Wanted, loading: Loading, orders: Orders | None
) -> tuple[SystemRun, Survey | None]:
    run, monitor = system.solve(loading, state, orders)
    return run, monitor and survey(run, monitor, wanted.signals_only, wanted.plastic)
