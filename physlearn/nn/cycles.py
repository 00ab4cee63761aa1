"""What one cycle can take over from the last, when it is repeated while the parameters drift."""

import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Floats
from physlearn.engines.contract import History
from physlearn.nn.control import Wanted
from physlearn.nn.notices import Accuracy
from physlearn.nn.plan import Plan
from physlearn.nn.system import System

MOST_DRIFT = 2.0  # the factor by which any parameter may change between checks
_LONGEST_WAIT = 128  # cycles
_NEEDLESSLY_GOOD = 0.1  # of rtol; the next check then starts again from the fewest steps
_CYCLES_KEPT, _GUESSES_KEPT = 64, 4
_LARGEST_GUESS = 2**20  # tensions, since it goes into every checkpoint


class Recalled(NamedTuple):
    """Of one cycle. The `marks` are None if they must be found afresh."""

    key: int
    marks: Floats | None = None
    trusted: bool = False  # whether the marks need no check
    guess: History | None = None  # the last run on those marks


class Cycles:
    """Keeps the steps that error control last chose for each cycle, and says when to check them.

    An estimate of the error costs about as much as an aging cycle. But the error changes only
    as the model does, so it is checked when a constant or the prestress has doubled or halved, and
    otherwise after 1, 2, 4, and at most 128 cycles. A state that is carried drifts too, so every
    such cycle is checked.

    Between checks, each run is the guess for the next.

    Args:
        record: Plain data, which a rule keeps in its state, so that it resumes exactly.
        model: As it is now, and `system` is the same.
    """

    def __init__(self, record: dict[int, Any], model: torch.nn.Module, system: System) -> None:
        self.record = record
        buffers = [buffer for buffer in model.buffers() if buffer.is_floating_point()]
        # A rest length that changes by a percent may change the prestress many times over.
        watched = [*model.parameters(), *buffers, system.physics.material.slack.norm()]
        self.values = torch.cat([values.detach().flatten() for values in watched]).abs_()

    def recall(self, plan: Plan, wanted: Wanted) -> Recalled:
        key = key_of(plan, wanted)
        entry = self.record.get(key)
        if entry is None or entry["values"].shape != self.values.shape:
            return Recalled(key)
        entry["wait"] -= 1
        due = entry["wait"] <= 0 or wanted.continued
        if not (due or _has_drifted(entry["values"], self.values)):
            guess = History(*entry["guess"]) if entry["guess"] else None
            return Recalled(key, np.array(entry["marks"]), True, guess)
        return Recalled(key, None if entry["afresh"] else np.array(entry["marks"]))

    def remember(self, key: int, accuracy: Accuracy) -> None:
        interval = min(2 * self.record.pop(key, {"interval": 0.5})["interval"], _LONGEST_WAIT)
        if len(self.record) >= _CYCLES_KEPT:
            del self.record[next(iter(self.record))]
        # A snap will have moved by the next check, and the short steps around it be of no use.
        snapped = any(len(times) for times in accuracy.snaps)
        self.record[key] = {
            "values": self.values,
            "marks": accuracy.marks.tolist(),
            "afresh": snapped or bool(accuracy.error.max() < _NEEDLESSLY_GOOD * accuracy.rtol),
            "interval": interval,
            "wait": interval,
            "guess": None,
        }

    def keep_as_guess(self, key: int, history: History) -> None:
        others = sum(x["guess"] is not None for other, x in self.record.items() if other != key)
        if others < _GUESSES_KEPT and history.tension.numel() <= _LARGEST_GUESS:
            self.record[key]["guess"] = [field.detach() for field in history]


def wanted_for(system: System, names: Sequence[str], continued: bool = False) -> Wanted:
    """For a rule that reads the signals of the parameters `names`."""
    creep_only = system.has_plain_bonds and [*names] == ["gamma"]
    plastic = "rest_length" in names
    return Wanted(signals_only=True, creep_only=creep_only, plastic=plastic, continued=continued)


def key_of(plan: Plan, wanted: Wanted) -> int:
    """What a cycle is known by: all that its steps were chosen for, but the model's values."""
    outline = plan.loading()
    key = zlib.crc32(outline.stages.time.tobytes())
    key = zlib.crc32(outline.load.numpy(force=True).tobytes(), key)
    drives = outline.sites, outline.clamped, plan.checksums()
    start = wanted.continued, plan.parts[0][1].pace.abrupt
    return zlib.crc32(
        repr((drives, start, plan.rtol, wanted.creep_only, wanted.plastic)).encode(), key
    )


def _has_drifted(then: Tensor, now: Tensor) -> bool:
    least, most = (now / then).nan_to_num_(1.0).aminmax()  # 0/0 and ∞/∞ are no change.
    return least.item() < 1 / MOST_DRIFT or most.item() > MOST_DRIFT
