"""The constants that a model is given, as tensors of its own."""

from typing import Any

import torch
from torch import Tensor
from torch.nn import Parameter

from physlearn.checks.arrays import as_floats
from physlearn.checks.gradients import starting_value
from physlearn.errors import InputError


def one_for_each(values: Any, name: str, count: int, things: str) -> Tensor:
    """One number or `count` of them, as a new float64 tensor [count]."""
    array = as_floats(starting_value(values, name), name)
    if array.shape not in ((), (count,)):
        raise InputError(
            f"{name} has shape {list(array.shape)}. "
            f"Give one number, or one for each of the {count} {things}."
        )
    return torch.from_numpy(array).expand(count).clone()


def positive_parameter(values: Any, name: str, count: int, things: str) -> Parameter:
    """As `one_for_each`, for a constant that must be positive and finite."""
    tensor = one_for_each(values, name, count, things)
    for (index,) in (~((tensor > 0) & tensor.isfinite())).nonzero()[:1].tolist():
        raise InputError(f"{name}[{index}] is {tensor[index]:g}. Make it positive and finite.")
    return Parameter(tensor)
