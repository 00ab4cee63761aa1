"""The imperfections of a real learning material: noise, few levels, and dead bonds."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.optim.optimizer import ParamsT

from physlearn.checks.arrays import Floats, as_finite
from physlearn.checks.scalars import as_count, as_positive
from physlearn.errors import InputError
from physlearn.optim.bounds import Bounds
from physlearn.optim.cuts import is_cut
from physlearn.optim.rule import Group, Rule

Levels = int | Sequence[float] | None

_PERFECT = {"noise": 0.0, "levels": None, "dead": 0.0, "seed": 0}
_STREAMS = ("deaths", "readings", "roundings")
_MOST_LEVELS = 2**20


class HardwareRule(Rule):
    """A rule that can suffer the imperfections of hardware. Every built-in rule is one.

    Args:
        noise: Each time that a bond reads its local signal, in each run of each sample, it is off
            by a Gaussian error. Its size is this fraction of the root mean square over the bonds.
        levels: The only values that a parameter can take, or their number, in which case they
            rise in equal ratios from one of the `bounds` to the other. A step lands on one of the
            two nearest, by chance, so that it is right on average. No finer value is remembered.
        dead: The fraction of the bonds that never learn, and keep the values that they have.
        seed: Of all three. The draws go on exactly from a `state_dict`.
    """

    _whole_rule: tuple[str, ...] = ("noise", "seed")

    def __init__(
        self,
        params: ParamsT,
        lr: float,
        bounds: Any,
        mask: Any,
        *,
        noise: float = 0.0,
        levels: Levels = None,
        dead: float = 0.0,
        seed: int = 0,
        **defaults: Any,
    ) -> None:
        noise, seed = as_positive(noise, "noise", or_zero=True), as_count(seed, "seed", least=0)
        hardware = {"noise": noise, "levels": levels, "dead": dead, "seed": seed}
        super().__init__(params, lr, bounds, mask, **hardware, **defaults)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        for group in (self.defaults, *self.param_groups):  # An earlier release saved none of them.
            for key, value in _PERFECT.items():
                group.setdefault(key, value)

    def checked(self, group: Group) -> Group:
        group = super().checked(group)
        if (dead := as_positive(group["dead"], "dead", or_zero=True)) >= 1:
            raise InputError(f"dead is {dead:g}, so nothing could learn. Give a fraction below 1.")
        return group | {"dead": dead, "levels": _as_levels(group["levels"], group["bounds"])}

    def learning(self, parameter: Tensor) -> Tensor:
        """True for each entry of `parameter` that is neither masked out nor dead."""
        for group in self.param_groups:
            if any(parameter is own for own in group["params"]):
                mask = self._mask(parameter, group)
                return (
                    torch.ones_like(parameter, dtype=torch.bool) if mask is None else mask.clone()
                )
        raise InputError("That is none of the rule's parameters. Give one, such as net.k.")

    def measured(self, signal: Tensor) -> Tensor:
        """`signal` [batch, ...] as the bonds read it."""
        return signal + self.error_in(signal) if self.noise else signal

    def error_in(self, signal: Tensor) -> Tensor:
        """What the noise adds to one reading of `signal`, [batch, ...]."""
        size = signal.reshape(len(signal), -1).square().mean(1, keepdim=True).sqrt()
        # Ranks read different samples, but must round alike.
        rank = torch.distributed.get_rank() if _is_distributed() else 0
        draws = self._generator("readings", rank).standard_normal((len(signal), signal[0].numel()))
        return (self.noise * size * signal.new_tensor(draws)).view_as(signal)

    @property
    def noise(self) -> float:
        return self.param_groups[0]["noise"]

    def _mask(self, parameter: Tensor, group: Group) -> Tensor | None:
        if not group["dead"]:
            return group["mask"]
        # Parameters of one shape, such as k and γ, lose the same bonds.
        drawn = _alive(parameter.numel(), group["dead"], group["seed"])
        alive = torch.tensor(drawn, device=parameter.device).view_as(parameter)
        return alive if group["mask"] is None else alive & group["mask"].to(alive.device)

    def _proposal(self, parameter: Tensor, group: Group) -> Tensor:
        proposal = super()._proposal(parameter, group)
        if group["levels"] is None:
            return proposal
        levels = parameter.new_tensor(_ladder(group["levels"], group["bounds"]))
        chance = parameter.new_tensor(self._generator("roundings").random(parameter.shape))
        cut = is_cut(proposal) & (proposal < levels[0]) & (proposal == parameter)
        rounded = self.learning(parameter).to(parameter.device) & proposal.isfinite() & ~cut
        return torch.where(rounded, _on_levels(proposal, levels, chance), proposal)

    def _generator(self, stream: str, rank: int = 0) -> np.random.Generator:
        """A new one for each draw, so that a count is all the state that there is."""
        # As in torch's LBFGS, state of the whole optimiser is filed under the first parameter.
        state = self.state[self.param_groups[0]["params"][0]]
        state[stream] = state.get(stream, 0) + 1
        seed = self.param_groups[0]["seed"]
        return np.random.default_rng([seed, _STREAMS.index(stream), state[stream], rank])


def _is_distributed() -> bool:
    return torch.distributed.is_available() and torch.distributed.is_initialized()


@lru_cache(maxsize=8)
def _alive(count: int, dead: float, seed: int) -> np.ndarray:
    order = np.random.default_rng([seed, _STREAMS.index("deaths")]).permutation(count)
    return order >= math.floor(dead * count + 0.5)


def _as_levels(levels: Any, bounds: Bounds) -> int | list[float] | None:
    if levels is None:
        return None
    values, (lower, upper) = as_finite(levels, "levels"), bounds
    if not values.ndim:
        if not lower or upper is None or upper == math.inf:
            raise InputError(
                "A number of levels needs a least and a greatest. Give both `bounds`, above 0, "
                "or list the levels themselves."
            )
        if (count := as_count(levels, "levels", least=2)) > _MOST_LEVELS:
            raise InputError(
                f"levels is {count}. Use at most {_MOST_LEVELS}, or None for any value."
            )
        return count
    ladder = np.unique(values)
    if values.ndim > 1 or len(ladder) < 2 or ladder[0] <= 0:
        raise InputError(f"levels is {levels!r:.40}. List two or more positive values.")
    if ladder[0] < (lower or 0) or ladder[-1] > (upper or math.inf):
        raise InputError("Some levels lie outside the `bounds`. Leave out those, or the bounds.")
    return ladder.tolist()


def _ladder(levels: int | list[float], bounds: Any) -> Floats:
    return (
        np.geomspace(bounds[0], bounds[1], levels) if isinstance(levels, int) else np.array(levels)
    )


def _on_levels(values: Tensor, levels: Tensor, chance: Tensor) -> Tensor:
    """The mean of the logarithm is kept, since that is what rules step in."""
    values = values.clamp(levels[0], levels[-1])
    above = torch.searchsorted(levels, values.contiguous()).clamp(min=1, max=len(levels) - 1)
    low, high = levels[above - 1], levels[above]
    return torch.where(chance < (values / low).log() / (high / low).log(), high, low)
