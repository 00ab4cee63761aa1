"""How good a run is, and the warnings if it snapped or missed its `rtol`."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from physlearn.checks.arrays import Floats
from physlearn.errors import warn_user

_TIMES_SHOWN = 3


class Accuracy(NamedTuple):
    rtol: float
    error: Floats  # [batch], relative, up to the first snap
    snaps: list[Floats]  # their times, for each member
    loose: np.ndarray  # [batch], whether a floppy mode leaves a target or the box undetermined
    marks: Floats  # the steps that were taken


@dataclass
class Tally:
    """Counts over many runs, as in training, with one warning of each kind for them all."""

    snaps: int = 0
    inaccurate: int = 0  # runs
    warned: set[str] = field(default_factory=set)


_TALLIES: ContextVar[tuple[Tally, ...]] = ContextVar("tallies", default=())
_HELD: ContextVar[list[Accuracy | None] | None] = ContextVar("held", default=None)


@contextmanager
def counting(tally: Tally) -> Iterator[None]:
    """Runs in this context add to `tally`, and to any that is counting outside it."""
    token = _TALLIES.set((*(x for x in _TALLIES.get() if x is not tally), tally))
    try:
        yield
    finally:
        _TALLIES.reset(token)


@contextmanager
def as_one_batch(names: Sequence[str]) -> Iterator[None]:
    """Runs in this context are reported at its end, as one batch whose members have `names`."""
    held: list[Accuracy | None] = []
    token = _HELD.set(held)
    try:
        yield
    finally:
        _HELD.reset(token)
    report(held, names)


def report(accuracies: Iterable[Accuracy | None], names: Sequence[str] = ()) -> None:
    """For the parts of one batch. One member's trouble does not hide another's."""
    if (held := _HELD.get()) is not None:
        held.extend(accuracies)
        return
    known = [accuracy for accuracy in accuracies if accuracy is not None]
    snaps = [times for accuracy in known for times in accuracy.snaps]
    count = sum(map(len, snaps))
    inaccurate = sum(int((each.error > each.rtol).sum()) for each in known)
    for tally in _TALLIES.get():
        tally.snaps, tally.inaccurate = tally.snaps + count, tally.inaccurate + inaccurate

    floppy, missed = False, []
    for each in known:
        for error, times, loose in zip(each.error.tolist(), each.snaps, each.loose, strict=True):
            if loose and not len(times):
                floppy = True
                continue
            # A snap accounts for an unknown error, but not for a known one before it.
            follows_snap = len(times) > 0 and not np.isfinite(error)
            if error > each.rtol and not follows_snap:
                missed.append((error, each.rtol))
    if count:
        _warn("snap", _of_snaps(snaps, names))
    if floppy:
        warn_of_floppy_mode()
    if missed:
        error, rtol = max(missed)
        size = f"about {error:.2g}" if np.isfinite(error) else "unknown, as a step may hide a snap"
        _warn(
            "rtol",
            f"The error in time is {size}, and more steps did not bring it under "
            f"rtol={rtol:g}. The run may be too long, too near an instability, or driven by "
            "something rough. Run it in shorter parts with `state=`, or accept a larger `rtol`.",
        )


def warn_of_floppy_mode() -> None:
    _warn(
        "loose",
        "A floppy mode moves a target, or a free side of the box, at no cost. So its value is "
        "one of many, and may depend on the steps. Watch another site, or fix the mode with "
        "bonds, hinges or `drag`; `physlearn.measure.diagnose` names its nodes.",
    )


def _of_snaps(snaps: list[Floats], names: Sequence[str]) -> str:
    member = next(index for index, times in enumerate(snaps) if len(times))
    shown = ", ".join(f"{time:.4g}" for time in snaps[member][:_TIMES_SHOWN])
    more = " and later" if len(snaps[member]) > _TIMES_SHOWN else ""
    which = ""
    if len(snaps) > 1:
        # A subclass may make more runs than it was asked for, and the names then fit none.
        name = names[member] if len(names) == len(snaps) else f"member {member}"
        which = f" in {name} ({np.count_nonzero([len(x) for x in snaps])} snap in all)"
    return (
        f"The network loses its stability, or snaps, at τ = {shown}{more}{which}. Without drag the "
        "model does not say where it lands, so all that follows may depend on the steps. Giving "
        "the nodes `drag` resolves a snap as a fast motion. A perfect lattice also needs disorder."
    )


def _warn(kind: str, message: str) -> None:
    tallies = _TALLIES.get()
    if not any(kind in tally.warned for tally in tallies):
        warn_user(message + (" Training counts these, and will not warn again." if tallies else ""))
    for tally in tallies:
        tally.warned.add(kind)
