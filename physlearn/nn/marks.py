"""The steps that error control starts from, and how it splits them.

A grid is written as *marks*: numbers that rise from 0 to the count of intervals between outputs.
Mark i is output i, and those between divide its interval in proportion. So protocols whose outputs
fall at different times can share one grid.
"""

from collections.abc import Callable

import numpy as np

from physlearn.checks.arrays import Floats, Integers

MOST_STEPS = 50_000  # that error control adds to those of the outputs
SHORTEST = 1e-12  # phase; a shorter step would be lost in the rounding of its own times

SCAN = np.linspace(0, 1, 8193)  # Where drives are sampled. A pulse between two phases is missed.
_PROBES = np.array([0.0, 0.5, 1.0, 0.07, 0.23, 0.41, 0.62, 0.81, 0.95])  # in a step
_MOST_MISFIT = 3e-3  # of a drive from a parabola: about eight steps in a period
_STIFF = 0.5  # A first step of more relaxation times than this does not resolve the start.
_STEPS_TO_SETTLE = 4
_FIRST_AFTER_JUMP, _GROWTH_AFTER_JUMP = 0.2, 1.4  # in relaxation times; from one time to the next


def as_marks(phases: Floats, outputs: Floats) -> Floats:
    """The marks of the `outputs` and of these other `phases`."""
    whole = np.arange(len(outputs), dtype=float)
    marks = np.interp(phases, outputs, whole)
    return united([whole, marks[np.abs(marks - np.rint(marks)) > 1e-13 * marks]])


def united(grids: list[Floats]) -> Floats:
    """Every mark of the `grids`. Of two that differ only by rounding, an output stays."""
    marks = np.unique(np.concatenate(grids))
    close = np.diff(marks) <= 1e-13 * marks[1:]
    doubled = np.append(close, False) | np.append(False, close & (marks[:-1] % 1 == 0))
    return marks[~doubled | (marks % 1 == 0)]


def split(marks: Floats, counts: Integers) -> Floats:
    """With each step divided evenly into its count."""
    step = np.repeat(np.arange(len(counts)), counts)
    part = np.arange(len(step)) - np.repeat(counts.cumsum() - counts, counts)
    return np.append(marks[step] + np.diff(marks)[step] * (part / counts[step]), marks[-1])


def resolving_the_start(phases: Floats, fastest: float, abrupt: bool, settle: bool) -> Floats:
    """More phases at the start of the grid `phases`, to save a run that would find the need.

    Args:
        fastest: The shortest relaxation time, as a phase.
        abrupt: Whether the run starts with a jump, which must be followed. Otherwise only the rates
            jump. That transient need not be followed, and a few steps damp it.
        settle: Whether to take those few.
    """
    first = phases[1]
    if first <= _STIFF * fastest:
        return np.zeros(0)
    if not abrupt:
        return first * np.arange(1, _STEPS_TO_SETTLE) / _STEPS_TO_SETTLE if settle else np.zeros(0)
    count = np.ceil(np.log(first / (_FIRST_AFTER_JUMP * fastest)) / np.log(_GROWTH_AFTER_JUMP))
    return first * _GROWTH_AFTER_JUMP ** -np.arange(count, 0, -1)


def resolving_drives(
    drives: Callable[[Floats], Floats], phases: Floats, fastest: float, rtol: float
) -> Floats:
    """`phases` with steps halved until each drive is near a parabola in each, or jumps in a moment.

    That costs no solves, and no estimate could see what falls between the stages.

    Args:
        drives: Their values at some phases, [phases, drives].
    """
    scanned = drives(SCAN)
    peak = np.abs(scanned).max(axis=0)
    allowed = min(_MOST_MISFIT, 0.3 * rtol) * np.where(peak > 0, peak, np.inf)
    starts, lengths, found = phases[:-1], np.diff(phases), [phases]
    while len(starts) and sum(map(len, found)) < MOST_STEPS:
        points = starts[:, None] + lengths[:, None] * _PROBES
        probed = drives(points.ravel().clip(0, 1)).reshape(*points.shape, -1)
        misfit = np.abs(probed - _parabola(probed[:, None], _PROBES[None]))
        wrong = np.asarray((misfit > allowed).any(axis=(1, 2)))
        step = np.maximum(np.searchsorted(starts, SCAN, side="right") - 1, 0)
        share = (SCAN - starts[step]) / lengths[step]
        inside = np.flatnonzero((share >= 0) & (share <= 1))
        misfit = np.abs(scanned[inside] - _parabola(probed[step[inside]], share[inside]))
        wrong[step[inside][(misfit > allowed).any(axis=1)]] = True

        starts, lengths = starts[wrong], lengths[wrong]
        # A jump is placed well beside the relaxation, and beside the time for which it acts.
        shortest = 0.03 * rtol * np.minimum(fastest, _clearance(starts))
        long = lengths > np.maximum(shortest, SHORTEST)
        starts, lengths = starts[long], lengths[long] / 2
        found.append(starts + lengths)
        starts, lengths = np.column_stack([starts, found[-1]]).ravel(), np.repeat(lengths, 2)
    return np.unique(np.concatenate(found))


def _clearance(phases: Floats) -> Floats:
    """From each of these rising phases to the nearest other, or to the end of the run."""
    gaps = np.diff(phases, prepend=-np.inf, append=1.0)
    return np.maximum(np.minimum(gaps[:-1], gaps[1:]), SCAN[1])


def _parabola(probed: Floats, share: Floats) -> Floats:
    """Through the first three probes, [..., probes, drives], at each `share` of the step."""
    start, middle, end = probed[..., 0, :], probed[..., 1, :], probed[..., 2, :]
    share = share[..., None]
    return start + share * (end - start) + share * (1 - share) * (4 * middle - 2 * (start + end))
