"""Lets any torch optimiser train parameters that must stay positive."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import wraps
from types import MethodType
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import torch
from torch import Tensor
from torch.optim import Optimizer

from physlearn.errors import InputError
from physlearn.optim.bounds import Bounds, as_bounds, limited, require_usable
from physlearn.optim.rule import Rule

AnyOptimizer = TypeVar("AnyOptimizer", bound=Optimizer)


class _Kept(NamedTuple):
    bounds: Bounds
    whole: bool  # whether all of the optimiser's parameters are


_KEPT: WeakKeyDictionary[Optimizer, _Kept] = WeakKeyDictionary()


def keep_positive(
    optimizer: AnyOptimizer, bounds: Bounds | None = None, params: Iterable[Tensor] | None = None
) -> AnyOptimizer:
    """Make `optimizer` step in the logarithm of its parameters, within `bounds`, and return it.

    Outside `step`, and inside a closure, the parameters and their gradients are the physical
    ones. Values of 0 and ∞ stay as they are. Call it again on a copied or unpickled optimiser.

    Args:
        params: The only parameters to treat so, such as `net.parameters()` in a model that has
            ordinary layers too. By default, all.
    """
    if isinstance(optimizer, Rule):
        raise InputError("A physlearn rule keeps its parameters positive. Give it `bounds` itself.")
    if is_kept_positive(optimizer):
        raise InputError("This optimiser is already kept positive. Call keep_positive once.")
    limits, inner = as_bounds(bounds), optimizer.step
    chosen = None if params is None else _among(params, optimizer)

    @wraps(inner)
    def step(self: Optimizer, closure: Callable[[], Any] | None = None, **options: Any) -> Any:
        kept = _parameters(self) if chosen is None else chosen
        space = _LogSpace([p for p in kept if p.requires_grad], limits)
        with space.entered():
            return (
                inner(**options) if closure is None else inner(space.physical(closure), **options)
            )

    optimizer.step = MethodType(step, optimizer)  # type: ignore[method-assign]
    _KEPT[optimizer] = _Kept(limits, whole=chosen is None)
    return optimizer


def _parameters(optimizer: Optimizer) -> list[Tensor]:
    return [p for group in optimizer.param_groups for p in group["params"]]


def _among(params: Iterable[Tensor], optimizer: Optimizer) -> list[Tensor]:
    given = {id(p): p for p in ([params] if isinstance(params, Tensor) else params)}
    if not given or not given.keys() <= set(map(id, _parameters(optimizer))):
        raise InputError(
            "params is empty, or holds something that the optimiser does not train. "
            "List some of the optimiser's own parameters, such as [net.k]."
        )
    return list(given.values())


def is_kept_positive(optimizer: Optimizer) -> bool:
    return optimizer in _KEPT


def kept_within(optimizer: Optimizer) -> Bounds:
    """The bounds that `keep_positive` gave `optimizer`."""
    return _KEPT[optimizer].bounds


def has_own_step(optimizer: Optimizer) -> bool:
    """Whether nothing but `keep_positive`, on all parameters, has changed its class's `step`."""
    step = optimizer.step
    if is_kept_positive(optimizer) and _KEPT[optimizer].whole:
        step = getattr(step, "__wrapped__", step)
    hooks = optimizer._optimizer_step_pre_hooks or optimizer._optimizer_step_post_hooks
    return not hooks and getattr(step, "__func__", None) is type(optimizer).step


class _LogSpace:
    """Swaps parameters and their gradients with those of their logarithms, for one step."""

    def __init__(self, parameters: list[Tensor], bounds: Bounds) -> None:
        self.bounds = bounds
        self.origin = {p: p.detach().clone() for p in parameters}
        self.gradients = {p: p.grad for p in parameters}
        if any((value < 0).any() for value in self.origin.values()):
            raise InputError(
                "A parameter is negative, so it cannot be kept positive. "
                "Name only the physical ones, as in keep_positive(optimizer, params=[net.k])."
            )

    @contextmanager
    def entered(self) -> Iterator[None]:
        try:
            self._enter({p: x.log().nan_to_num(0.0, 0.0, 0.0) for p, x in self.origin.items()})
            yield
            self._leave()
        except BaseException:
            for p, origin in self.origin.items():
                p.detach().copy_(origin)
                p.grad = self.gradients[p]
            raise

    def physical(self, closure: Callable[[], Any]) -> Callable[[], Any]:
        def wrapped() -> Any:
            logarithms = {p: p.detach().clone() for p in self.origin}
            self._leave()
            loss = closure()
            self._enter(logarithms)
            return loss

        return wrapped

    @torch.no_grad()
    def _enter(self, logarithms: dict[Tensor, Tensor]) -> None:
        lower, upper = self.bounds
        for p, logarithm in logarithms.items():
            self.gradients[p] = p.grad
            if p.grad is not None:
                # A gradient that pushes against a bound would mislead line searches and averages.
                stuck = p.isinf() | ((p <= (lower or 0)) & (p.grad > 0))
                stuck |= (p >= (upper or torch.inf)) & (p.grad < 0)
                p.grad = torch.where(stuck, 0.0, p * p.grad)
            p.copy_(logarithm)

    @torch.no_grad()
    def _leave(self) -> None:
        for p, origin in self.origin.items():
            value = limited(p.exp(), origin, self.bounds, origin > 0)
            require_usable(value, origin)
            p.copy_(value)
            p.grad = self.gradients[p]
