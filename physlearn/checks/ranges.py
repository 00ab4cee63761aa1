"""The values that a model's constants may take."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from physlearn.checks.first_order import require_reverse_mode
from physlearn.errors import InputError

LEAST_VALUE = 1e-150  # of a positive parameter; below this, squares underflow
_HUGE = 1e150


class Range(NamedTuple):
    """A closed range, and how to say it."""

    least: float
    most: float
    words: str


POSITIVE = Range(LEAST_VALUE, _HUGE, "positive and finite")
NOT_NEGATIVE = Range(0.0, _HUGE, "zero or positive, and finite")
POSITIVE_OR_INFINITE = Range(LEAST_VALUE, math.inf, "positive (inf makes a plain spring)")


def require_in_range(values: Tensor, name: str, allowed: Range, count: int, thing: str) -> None:
    """Refuse `values` unless they are float64, one for each of `count` things, and `allowed`."""
    require_reverse_mode(values)
    if values.dtype != torch.float64 or values.shape != (count,):
        raise InputError(
            f"{name} is {values.dtype} of shape {list(values.shape)}. It must be float64, "
            f"one for each {thing}. Do not cast the network or lower a Trainer's precision."
        )
    low, high = values.detach().aminmax()
    if not allowed.least <= low.item() <= high.item() <= allowed.most:
        index = int((~((values >= allowed.least) & (values <= allowed.most))).nonzero()[0])
        advice = "Give it such a value."
        if allowed.least >= 0:
            advice += " A torch optimiser needs physlearn.optim.keep_positive for that."
        raise InputError(
            f"{name}[{index}] is {values[index].item():g}, but must be {allowed.words}. {advice}"
        )


def require_float64(module: torch.nn.Module, prefix: str = "") -> None:
    """Refuse a user's module that holds a parameter or buffer of lower precision."""
    for name, tensor in (*module.named_parameters(prefix), *module.named_buffers(prefix)):
        require_reverse_mode(tensor)
        if tensor.is_floating_point() and tensor.dtype != torch.float64:
            raise InputError(
                f"{name} is {tensor.dtype}. Create it with dtype=torch.float64, or call "
                "model.double(). Give a Trainer precision='64-true'."
            )
