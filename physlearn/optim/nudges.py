"""Small forces at the targets, and what a network's answer to them says of a loss's gradient.

A `gradient` is that of the loss by the outputs, [batch, outputs, targets].
"""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import torch
from torch import Tensor

from physlearn.engines.rest import AtRest
from physlearn.engines.scheme import Stages
from physlearn.nn.model import Loading, Model, Run
from physlearn.nn.run import SystemRun

DEFAULT_BETA = 1e-3
# A nudge that moves a target this many times further than intended is made again, smaller.
_OVERSHOOT = 10.0


class Nudge(NamedTuple):
    """Two runs that differ by `strength` [batch] times some force."""

    nudged: Run
    reference: Run
    strength: Tensor


def density(cost: str, gradient: Tensor, stages: Stages) -> Tensor:
    """δ loss / δ position(τ) or δ loss / δ velocity(τ), at every stage."""
    if isinstance(stages, AtRest):
        return gradient
    if cost == "velocity":  # A velocity adds to every later position.
        return stages.hold(gradient[:, 1:].flip(1).cumsum(1).flip(1))
    steps = np.pad(np.diff(stages.grid), ((0, 0), (1, 1)))
    return stages.interpolate(
        gradient / gradient.new_tensor(steps[:, 1:] + steps[:, :-1])[..., None] * 2
    )


def pushed(model: Model, free: Run, force: Tensor, beta: float, reach: Tensor) -> Nudge:
    """The run under a small multiple of `force`.

    Args:
        beta: Its greatest force, over the typical one inside `free`.
        reach: [batch], a distance that the targets should move by no more than a small part of.
    """
    loading = free.as_guess()
    scale = free.force_scale()[:, None, loading.targets]
    # With nothing driven there may be no scale. Start very small, and go by the response.
    strength = beta / peak(force / torch.where(scale > 0, scale, 1e-9))
    nudged = model.run(loading.pushed(strength[:, None, None] * force))
    moved, intended = peak((nudged.response - free.response)[..., loading.targets]), beta * reach
    if (too_far := (moved > _OVERSHOOT * intended) & (intended > 0)).any():
        strength = torch.where(too_far, strength * intended / moved, strength)
        nudged = model.run(loading.pushed(strength[:, None, None] * force))
    return Nudge(nudged, free, strength)


def played_backwards(
    model: Model, free: Run, gradient: Tensor, beta: float, reach: Tensor
) -> Nudge:
    """Under the force f(τ) = δ loss / δ position(T − τ). The rest is as in `pushed`."""
    stages, reference = free.loading.stages, free
    if not np.allclose((mirrored := stages.mirrored()).time, stages.time, rtol=1e-9, atol=0):
        # Uneven steps must be retraced in reverse, so the nudge needs a baseline of its own.
        reference = model.run(_regridded(free.loading, mirrored))
    return pushed(model, reference, stages.unreflect(gradient), beta, reach)


def by_load(nudge: Nudge, stages: Stages) -> Tensor:
    """The loss's gradient by the load on `stages`, from a nudge that was `played_backwards`.

    By reciprocity, that is the change that the nudge makes at the port of each load.
    """
    nudged, reference = (cast(SystemRun, run).answers() for run in nudge[:2])
    return stages.spread(stages.reflect(nudged - reference)) / nudge.strength[:, None, None]


def reach_of(run: Run) -> Tensor:
    """[batch], how far any port moves. A member at rest takes the others' greatest."""
    reach = run.response.abs().amax(dim=(1, 2))
    return reach.where(reach > 0, reach.max())


def peak(values: Tensor) -> Tensor:
    """[batch], never zero."""
    return values.abs().amax(dim=(1, 2)).clamp(min=1e-150)


def _regridded(loading: Loading, stages: Stages) -> Loading:
    """The same loads, interpolated onto other stages."""
    old, new = (loading.load.new_tensor(x.time) for x in (loading.stages, stages))
    right = torch.searchsorted(old, new).clamp(1, old.shape[1] - 1)
    early, late = old.gather(1, right - 1), old.gather(1, right)
    a, b = (loading.load.take_along_dim(index[..., None], 1) for index in (right - 1, right))
    load = a.lerp(b, ((new - early) / (late - early))[..., None])
    return replace(loading, stages=stages, load=load)
