"""The gradient of a user's argument is kept, refused, or lost with a warning."""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from physlearn.checks.arrays import as_finite
from physlearn.checks.first_order import require_reverse_mode
from physlearn.errors import InputError, warn_user


def carries_gradient(value: Any) -> bool:
    """Whether `value` is, or lists, a tensor that requires a gradient."""
    return any(tensor.requires_grad for tensor in _tensors_in(value))


def as_amplitude(value: Any, name: str) -> Tensor:
    """`value` as a finite tensor: a float64 copy, unless gradients must flow back to it."""
    require_reverse_mode(*_tensors_in(value))
    copy = torch.from_numpy(as_finite(_detached(value), name))
    if not carries_gradient(value):
        return copy
    if isinstance(value, Tensor):
        return value
    return torch.stack([as_amplitude(item, name).to("cpu", torch.float64) for item in value])


def require_constant(value: Any, name: str, instead: str) -> None:
    """Refuse a gradient by `value`, which a run cannot give. `instead` says what can be done."""
    require_reverse_mode(*_tensors_in(value))
    if carries_gradient(value):
        raise InputError(f"{name} is not differentiable. Detach it, or {instead}.")


def starting_value(value: Any, name: str) -> Any:
    """`value` without its gradient, for a model that copies it into a tensor of its own."""
    require_reverse_mode(*_tensors_in(value))
    if torch.is_grad_enabled() and carries_gradient(value):
        warn_user(
            f"{name} requires a gradient, but the model copies it and none will reach it. Detach "
            "it if a copy is meant. Otherwise differentiate by the model's own tensor, or put "
            "yours in its place with torch.func.functional_call."
        )
    return _detached(value)


def _tensors_in(value: Any) -> Iterator[Tensor]:
    if isinstance(value, Tensor):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _tensors_in(item)


def _detached(value: Any) -> Any:
    if isinstance(value, list | tuple) and carries_gradient(value):
        return [_detached(item) for item in value]
    return value.detach().cpu() if isinstance(value, Tensor) else value
