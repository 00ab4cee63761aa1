"""Equilibrium propagation: the gradient from a free run and a nudged one."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.optim.optimizer import ParamsT

from physlearn.checks.scalars import as_positive, one_of
from physlearn.engines.scheme import Stages
from physlearn.nn.model import Loading, Model, Run
from physlearn.optim.bounds import Bounds
from physlearn.optim.costs import cost_gradient, error_and_time, mean_square
from physlearn.optim.supervised import SupervisedRule

_METHODS = ("forward", "centered", "reversed")
# A nudge that moves a target this many times further than intended is made again, smaller.
_OVERSHOOT = 10.0


class EqProp(SupervisedRule):
    """Estimates the gradient from each bond's own history, without autograd.

    With p the change in a rest length, and a nudge of strength β at the targets:

    - "forward" is Eq. 12 of Berneman and Hexner (arXiv:2602.19122). The nudge pulls each target
      towards its desired velocity or position, and ∂C/∂γ ≈ ∫ (ṗ²_nudged − ṗ²_free) dτ / 2β. For
      k, the stretch s = ℓ − ℓ₀ replaces ṗ. It is approximate.
    - "centered" is the same between the nudges +β and −β, which cancels the error of order β.
    - "reversed" plays the error backwards in time, f(τ) = β δC/δℓ(T − τ). By reciprocity,
      ∂C/∂γ = −∫ ṗ_free(τ) δp(T − τ) dτ and ∂C/∂k = −∫ s_free(τ) δs(T − τ) dτ, with δ the nudged
      run's change over β. It is exact in linear response, at any rate. The principle is published:
      see Hermans et al., Nat. Commun. 6, 6729 (2015), and for overdamped systems Theorem 7.1 of
      Bösch, Gediz and Türeci (arXiv:2608.11585). We add its form for Maxwell bonds, which is
      exact on the time grid.

    Args:
        method: "forward", "centered" or "reversed".
        beta: The nudge's greatest force, over the typical force inside the free run.

    The other arguments are those of `SupervisedRule`.
    """

    def __init__(
        self,
        params: ParamsT,
        lr: float = 0.05,
        *,
        cost: str = "velocity",
        method: str = "forward",
        beta: float = 1e-3,
        update: str = "adam",
        bounds: Bounds | None = None,
        mask: Any = None,
    ) -> None:
        super().__init__(params, lr, cost=cost, update=update, bounds=bounds, mask=mask)
        self.configure(method=one_of(method, "method", _METHODS), beta=as_positive(beta, "beta"))

    def signals_from(
        self, model: Model, free: Run, goal: Tensor, names: list[str]
    ) -> tuple[Tensor, dict[str, Tensor]]:
        error, time = error_and_time(free, goal)
        method = self._reversed if self.param_groups[0]["method"] == "reversed" else self._forward
        return mean_square(self.cost, error, time), method(model, free, error, time, names)

    def _forward(
        self, model: Model, free: Run, error: Tensor, time: Tensor, names: list[str]
    ) -> dict[str, Tensor]:
        stages, duration = free.loading.stages, time[:, -1]
        if self.cost == "velocity":  # −δC/δẏ
            pull = stages.hold(error.diff(dim=1) / time.diff()[..., None]) * duration[:, None, None]
        else:  # −δC/δy
            pull = stages.interpolate(error) / duration[:, None, None]
        force = -2 * pull / error.shape[2]
        nudged, strength = self._nudge(model, free, force, error)
        if self.param_groups[0]["method"] == "centered":
            free = model.run(free.loading.pushed(-strength[:, None, None] * force))
            strength = 2 * strength

        signals = {}
        for name in names:
            # A velocity nudge suits the dissipation, and a position nudge the energy. For the
            # other pairings the duration stands in for the time derivative that is missing.
            power = model.is_dissipative(name) - (self.cost == "velocity")
            contrast = nudged.local_signal(name) - free.local_signal(name)
            signals[name] = torch.tensordot(duration**power / strength, contrast, dims=1)
        return signals

    def _reversed(
        self, model: Model, free: Run, error: Tensor, time: Tensor, names: list[str]
    ) -> dict[str, Tensor]:
        stages, reference = free.loading.stages, free
        if not np.allclose((mirrored := stages.mirrored()).time, stages.time, rtol=1e-9, atol=0):
            # Uneven steps must be retraced in reverse, so the nudge needs a baseline of its own.
            reference = model.run(_regridded(free.loading, mirrored))
        force = stages.unreflect(cost_gradient(self.cost, error, time))
        nudged, strength = self._nudge(model, reference, force, error)
        return {
            name: torch.tensordot(-1 / strength, free.reciprocal_signal(name, nudged, reference), 1)
            for name in names
        }

    def _nudge(self, model: Model, free: Run, force: Tensor, error: Tensor) -> tuple[Run, Tensor]:
        """The run under `strength · force`, and that strength for each member."""
        beta, loading = self.param_groups[0]["beta"], free.loading
        scale = free.force_scale()[:, None, loading.targets]
        # With nothing driven there is no scale. Start very small, and go by the response.
        strength = beta / _peak(force / torch.where(scale > 0, scale, 1e-9))
        intended = beta * torch.maximum(_peak(free.response), _peak(error))
        nudged = model.run(loading.pushed(strength[:, None, None] * force))
        moved = _peak((nudged.response - free.response)[..., loading.targets])
        if (too_far := moved > _OVERSHOOT * intended).any():
            strength = torch.where(too_far, strength * intended / moved, strength)
            nudged = model.run(loading.pushed(strength[:, None, None] * force))
        return nudged, strength


def _peak(values: Tensor) -> Tensor:
    return values.abs().amax(dim=(1, 2)).clamp(min=1e-150)


def _regridded(loading: Loading, stages: Stages) -> Loading:
    """The same loads, interpolated onto other stages."""
    old, new = (loading.load.new_tensor(x.time) for x in (loading.stages, stages))
    right = torch.searchsorted(old, new).clamp(1, old.shape[1] - 1)
    early, late = old.gather(1, right - 1), old.gather(1, right)
    a, b = (loading.load.take_along_dim(index[..., None], 1) for index in (right - 1, right))
    load = a.lerp(b, ((new - early) / (late - early))[..., None])
    return replace(loading, stages=stages, load=load)
