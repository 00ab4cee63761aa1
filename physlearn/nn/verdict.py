"""From the survey of a run to its error, its snaps, and the steps to split before the next try.

A *snap* is a loss of stability. A step in which Newton's method had trouble, and whose result is
far from a line, is split until it is very short. If the change across it has not shrunk by
then, but stands out from its neighbours', it is a jump. A solution that stays where it has become
unstable, as only a perfect symmetry lets it, shows in a check of its Hessian instead.
Where a floppy network goes slack, nothing jumps, but what was taut may buckle either way.
"""

from typing import NamedTuple

import numpy as np
import torch

from physlearn.checks.arrays import Floats, Integers
from physlearn.engines.scheme import Stages
from physlearn.nn.marks import SHORTEST
from physlearn.nn.survey import DISPLACEMENT, Survey

_AIM = 0.5  # of rtol, for the next try
_MOST_PARTS, _PARTS_AT_A_SNAP = 32, 10
# A tension's error is relative to its greatest size from this fraction of the time onwards. So it
# follows a relaxation down, as far as the least fraction of the peak, but not a zero crossing.
_WINDOW, _LEAST_OF_PEAK = 0.9, 1e-6
_MOST_GROWTH = 2.0  # A step much shorter than the next lies at a jump, and says little about it.
_STANDING_OUT = 4.0  # The onset of buckling, which goes as a square root, reaches 2.4.


class Verdict(NamedTuple):
    error: Floats  # [batch], relative, up to the first snap
    snaps: list[Floats]  # their times, for each member
    parts: Integers  # [steps], into which to split each. All are 1 if the run stands.
    undecided: np.ndarray  # [batch], whether a step may yet prove to hide a snap
    unstable: bool  # whether any member was found sitting in an unstable state


def judge(
    survey: Survey, stages: Stages, rtol: float, fastest: float, flows: bool, fields: list[int]
) -> Verdict:
    """`fields` are those whose error counts beside the signals'. `fastest` is a phase."""
    times = stages.step_ends
    lengths = np.diff(times) / times[:, -1:]
    # A step this short places a snap well, and is over before anything could flow.
    short = max(min(max(0.1 * rtol, 1e-6), 0.03 * fastest), SHORTEST)
    roughness, jumps = _suspects(survey, lengths, rtol)
    onset = survey.unstable.copy()
    onset[:, 1:] &= ~survey.unstable[:, :-1]
    suspect = (roughness > 1) | survey.slackens | (onset[:, 1:] & (not flows))
    undecided = suspect & (lengths > short)
    snapped = jumps | survey.slackens | onset[:, 1:]
    # After a snap the model does not say where the run goes, so nothing more can converge.
    doubt = snapped | undecided
    smooth = (np.cumsum(doubt, axis=1) == 0) & ~onset[:, :1]

    error, parts = np.zeros(len(times)), np.ones(lengths.shape)
    if flows or survey.signal.any():
        error, parts = _by_error(survey, stages, smooth, rtol, fields)
    # If a step is smooth after all, this many parts show it.
    closer = np.where(snapped, _PARTS_AT_A_SNAP, np.ceil(1.5 * np.sqrt(roughness)))
    parts = np.where(undecided, np.maximum(parts, closer.clip(3, _PARTS_AT_A_SNAP)), parts)
    parts = np.minimum(parts, np.maximum(lengths / SHORTEST, 1)).max(axis=0).astype(np.int64)
    middles = np.column_stack([times[:, 0], (times[:, 1:] + times[:, :-1]) / 2])
    found = np.column_stack([onset[:, 0], snapped])
    snaps = [time[chosen] for time, chosen in zip(middles, found, strict=True)]
    return Verdict(error, snaps, parts, undecided.any(axis=1), bool(survey.unstable.any()))


def _suspects(survey: Survey, lengths: Floats, rtol: float) -> tuple[Floats, np.ndarray]:
    """Each troubled step's roughness, above 1 if it may hide a snap; and if it looks like one."""
    if not survey.troubled.any():
        return np.zeros(lengths.shape), survey.troubled
    roughness = survey.bend / max(0.2 * rtol, 1e-4) * (survey.troubled & ~survey.jolted)
    pace = np.pad(
        survey.change / np.sqrt(lengths), ((0, 0), (0, 0), (1, 1)), constant_values=np.nan
    )
    beside = np.nan_to_num(np.fmax(pace[..., :-2], pace[..., 2:]))
    standing_out = (roughness > 1) & (pace[..., 1:-1] > _STANDING_OUT * beside)
    return roughness.max(axis=0), standing_out.any(axis=0)


def _by_error(
    survey: Survey, stages: Stages, smooth: np.ndarray, rtol: float, fields: list[int]
) -> tuple[Floats, Floats]:
    """Each member's error over its `smooth` steps, and the parts that would bring it down."""
    shown = stages.shown[:, ::2] > 0
    counted, scale = smooth & shown[:, 1:], _scales(survey, stages.step_ends, shown)
    errors = _with_step_before(survey.error / scale, stages.step_ends, shown)
    errors = np.where(counted, errors, 0.0)[fields]
    signal, signal_error, least = (
        torch.linalg.vector_norm(values, dim=2).cpu().numpy()
        for values in (survey.signal, survey.signal_error, survey.signal_least)
    )
    signal = np.maximum(signal, least) + 1e-300
    overall = np.zeros((len(signal), *smooth.shape))
    overall[..., -1] = np.where(smooth[:, -1], signal_error / signal, 0.0)
    errors = np.nan_to_num(np.concatenate([errors, overall]), nan=np.inf)
    worst = errors.max(axis=-1, keepdims=True)
    if worst.max() <= rtol:
        return worst.max(axis=0)[:, 0], np.ones(smooth.shape)

    # As far as an integral's errors cancel between steps, those of the motion share the blame.
    cancelled = (1 - signal_error / (survey.signal_local.sum(axis=-1) + 1e-300)).clip(0)[..., None]
    of_signals = _shares(survey.signal_local) + cancelled * _shares(survey.local[DISPLACEMENT])
    local = np.concatenate([(survey.local / scale)[fields], of_signals])
    # Only the steps up to the last output that is off can be to blame.
    to_blame = np.cumsum((errors > _AIM * rtol)[..., ::-1], axis=-1)[..., ::-1] > 0
    local = np.where(
        to_blame & (worst > rtol), np.nan_to_num(local, nan=1.0, posinf=1.0) + 1e-300, 0
    )
    # A step in m parts makes 1/m² of its error. For the fewest steps, m goes as its cube root.
    roots, excess = np.cbrt(local), np.minimum(worst / (_AIM * rtol), 1e12)
    mean = local.sum(axis=-1, keepdims=True) / (roots.sum(axis=-1, keepdims=True) + 1e-300)
    parts = roots * np.sqrt(excess / (mean + 1e-300))
    # If the worst step needs another try in any case, the others need not be finished in this one.
    parts *= _MOST_PARTS / np.maximum(parts.max(axis=-1, keepdims=True), _MOST_PARTS)
    return worst.max(axis=0)[:, 0], np.ceil(parts - 0.2).max(axis=0).clip(1)


def _with_step_before(errors: Floats, times: Floats, shown: np.ndarray) -> Floats:
    """Each step's error, or what a hidden step before it would make at its length, if that is more.

    Where a field follows the rate of an oscillating drive, its error oscillates too, and the
    estimate passes through zero one step before the error does.
    """
    lengths = np.diff(times)
    growth = (lengths[:, 1:] / lengths[:, :-1]).clip(max=_MOST_GROWTH)
    before = np.zeros_like(errors)
    before[..., 1:] = np.where(shown[:, 1:-1], 0.0, growth**2 * errors[..., :-1])
    return np.maximum(errors, before)


def _scales(survey: Survey, times: Floats, shown: np.ndarray) -> Floats:
    """What the error of each field at each step's end is relative to."""
    peak, least = (x.max(axis=-1, keepdims=True) for x in (survey.size, survey.least))
    # A peak between the outputs is not seen, and must not excuse an error in what is.
    scale = np.repeat((survey.size * shown).max(axis=-1, keepdims=True), times.shape[1] - 1, -1)
    for field in range(DISPLACEMENT + 1):
        scale[field] = np.minimum(scale[field], _from_now_on(survey.size[field], times))
    return np.maximum(scale, np.maximum(least, _LEAST_OF_PEAK * peak) + 1e-300)


def _shares(by_step: Floats) -> Floats:
    return by_step / (by_step.sum(axis=-1, keepdims=True) + 1e-300)


def _from_now_on(size: Floats, times: Floats) -> Floats:
    """For each step's end, the greatest `size` from a little before it until the run ends."""
    greatest = np.maximum.accumulate(size[:, ::-1], axis=1)[:, ::-1]
    # Between the ends of steps, a size is taken to change steadily.
    return np.array(
        [np.interp(_WINDOW * t[1:], t, each) for t, each in zip(times, greatest, strict=True)]
    )
