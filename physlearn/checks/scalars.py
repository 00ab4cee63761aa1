"""Checked Python numbers and choices from users' arguments."""

import math
from numbers import Integral
from typing import Any

from physlearn.checks.arrays import as_finite, as_floats, warn_if_differentiated
from physlearn.errors import InputError


def as_positive(value: Any, name: str, *, or_zero: bool = False) -> float:
    """`value` as a finite float above zero."""
    if type(value) is float and 0 < value < math.inf:
        return value
    warn_if_differentiated(value, name)
    array = as_floats(value, name)
    if array.ndim or not (0 < array < math.inf or (or_zero and array == 0)):
        kind = "zero or a positive number" if or_zero else "a positive number"
        raise InputError(f"{name} is {value!r:.40}. Use {kind}.")
    return float(array)


def as_number(value: Any, name: str) -> float:
    """`value` as a finite float."""
    array = as_finite(value, name)
    if array.ndim:
        raise InputError(f"{name} has shape {list(array.shape)}. Give one number.")
    return float(array)


def as_count(value: Any, name: str, least: int = 1) -> int:
    """`value` as an int of at least `least`."""
    if type(value) is int and least <= value <= 2**53:
        return value
    array = as_floats(value, name)
    if array.ndim or not least <= array < math.inf or array % 1:
        raise InputError(f"{name} is {value!r:.40}. Use a whole number of at least {least}.")
    return int(value) if isinstance(value, Integral) else int(array)  # a float drops bits of a seed


def as_dim(value: Any) -> int:
    """`value` as the dimension of space."""
    if value not in (2, 3):
        raise InputError(f"dim is {value!r:.40}. Choose 2 or 3.")
    return int(value)


def one_of(value: str, name: str, choices: tuple[str, ...]) -> str:
    """`value`, which must be among `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}. Choose one of {', '.join(choices)}.")
    return value
