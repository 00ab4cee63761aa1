"""The steps of a cycle that is repeated many times while the parameters drift."""

import zlib
from typing import Any

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Floats
from physlearn.nn.model import Loading
from physlearn.nn.notices import Accuracy

_MOST_DRIFT = 2.0  # the factor by which any parameter may change between checks
_LONGEST_WAIT = 128  # cycles
_NEEDLESSLY_GOOD = 0.1  # of rtol; the next check then starts again from the fewest steps
_CYCLES_KEPT = 64


class Cycles:
    """Keeps the steps that error control last chose for each cycle, and says when to check them.

    An estimate of the error costs about as much as an aging cycle. But the error changes only
    as the parameters do, so it is checked when one has doubled or halved, and otherwise after 1, 2,
    4, and at most 128 cycles. A state that is carried drifts too, so every such cycle is checked.

    Args:
        record: Plain data, which a rule keeps in its state, so that it resumes exactly.
        parameters: All of the model's, as they are now.
    """

    def __init__(self, record: dict[int, Any], parameters: list[Tensor]) -> None:
        self.record = record
        self.values = torch.cat([parameter.detach().flatten() for parameter in parameters]).abs()

    def recall(
        self, outline: Loading, rtol: float, carried: bool
    ) -> tuple[int, Floats | None, bool]:
        """The cycle's key, its marks if any are known, and whether they need no check."""
        key = zlib.crc32(
            outline.load.numpy(force=True).tobytes(), zlib.crc32(outline.stages.time.tobytes())
        )
        key = zlib.crc32(repr((outline.sites, outline.clamped, rtol)).encode(), key)
        entry = self.record.get(key)
        if entry is None or entry["values"].shape != self.values.shape:
            return key, None, False
        entry["wait"] -= 1
        then = entry["values"]
        drifted = (self.values > _MOST_DRIFT * then).logical_or_(then > _MOST_DRIFT * self.values)
        if entry["wait"] > 0 and not (carried or drifted.any()):
            return key, np.array(entry["marks"]), True
        return key, None if entry["afresh"] else np.array(entry["marks"]), False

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
        }
