"""Error control: a run is repeated on finer steps until its estimated error is under `rtol`.

The outputs stay where the protocol puts them. All members of a batch take the same steps, and the
result depends on nothing but the model and the protocol.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from physlearn.checks.arrays import Floats
from physlearn.engines.contract import Unbalanced
from physlearn.engines.monitor import Orders
from physlearn.nn.marks import MOST_STEPS, split
from physlearn.nn.model import DEFAULT_TOLERANCE, Loading
from physlearn.nn.notices import Accuracy
from physlearn.nn.plan import Plan
from physlearn.nn.survey import DISPLACEMENT, Survey
from physlearn.nn.verdict import judge

if TYPE_CHECKING:
    from physlearn.nn.system import System

_MOST_TRIES = 24
_MOST_RESCUES, _PARTS_TO_RESCUE = 2, 10
_LEAST_GAIN = 1.5  # in the error, from one try to the next, or else all steps are split
_TOLERANCE_OF_RTOL = 0.01  # Looser solves would pass for error in time.
_EVERY_FIELD = [0, 1, 2, 3]

Result = TypeVar("Result")
# Runs a loading, and surveys it if it is given orders.
Sweep = Callable[[Loading, Orders | None], tuple[Result, Survey | None]]


class Wanted(NamedTuple):
    """What must be within `rtol`.

    Attributes:
        signals_only: Only the integrals that age a parameter, and not each field at each output.
        creep_only: Of those, only the one that ages γ.
        plastic: Also the one that ages the rest lengths.
        continued: Whether the run starts from a state.
        marks: The steps to try first, if not the plan's own.
    """

    signals_only: bool = False
    creep_only: bool = False
    plastic: bool = False
    continued: bool = False
    marks: Floats | None = None


def control(
    system: "System",
    plan: Plan,
    sweep: Sweep[Result],
    wanted: Wanted,
    prepare: Callable[[Loading], Loading] = lambda loading: loading,
) -> tuple[Result, Accuracy | None]:
    """What `sweep` gave on the steps that stand, and how good that is. None without `rtol`."""
    if (rtol := plan.rtol) is None:
        return sweep(plan.loading(), None)[0], None
    marks = wanted.marks
    if marks is None:
        marks = plan.first_marks(wanted.continued, settle=not wanted.signals_only)
    fields = _EVERY_FIELD
    if wanted.signals_only:  # The bonds' own signals are always judged.
        fields = [] if system.has_plain_bonds else [DISPLACEMENT]

    check_all, last_error, most = False, np.inf, len(plan.outputs) + MOST_STEPS
    rescues_left = _MOST_RESCUES
    for tries_left in reversed(range(_MOST_TRIES)):
        loading = prepare(plan.loading(marks))
        tolerance = min(loading.tolerance or DEFAULT_TOLERANCE, _TOLERANCE_OF_RTOL * rtol)
        loading = replace(loading, tolerance=tolerance)
        orders = Orders.on(
            loading.stages,
            system.may_be_jolted(loading, wanted.continued),
            check_all,
            probe=not (wanted.signals_only or all(loading.clamped)),
        )
        try:
            result, survey = sweep(loading, orders)
        except Unbalanced as failure:
            # From nearer, Newton's method may find the balance.
            step = np.searchsorted(loading.stages.step_ends[failure.member], failure.time) - 1
            if step < 0 or not (rescues_left and tries_left):
                raise
            parts = np.where(np.arange(len(marks) - 1) == step, _PARTS_TO_RESCUE, 1)
            marks, rescues_left = split(marks, parts), rescues_left - 1
            continue
        assert survey is not None
        survey = survey.of_creep() if wanted.creep_only else survey
        verdict = judge(survey, loading.stages, rtol, loading.fastest, system.pace.flows, fields)
        parts, error = verdict.parts, verdict.error.max()
        if rtol < error and error * _LEAST_GAIN > last_error and not any(map(len, verdict.snaps)):
            parts = np.maximum(parts, 2)
        # Only the end is checked at first, so an instability there may have begun earlier.
        look_again = verdict.unstable and not check_all
        if not (look_again or parts.max() > 1) or parts.sum() > most or not tries_left:
            break
        if look_again:
            check_all = True
        else:
            marks, last_error = split(marks, parts), error if error > rtol else np.inf
    assert survey is not None
    # Nothing is known of the error beyond a step that is still in doubt.
    errors = np.where(verdict.undecided, np.inf, verdict.error)
    return result, Accuracy(rtol, errors, verdict.snaps, np.asarray(survey.loose.any(1)), marks)
