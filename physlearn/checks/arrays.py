"""Checked NumPy copies of users' lists, arrays and tensors.

A copy carries no gradient. `as_floats` reads values of which none is expected, as for a plot or a
file. The other functions check arguments, and warn if the copy cuts off a gradient.
"""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch.autograd.forward_ad import unpack_dual

from physlearn.errors import InputError, warn_user

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


def as_floats(values: Any, name: str) -> Floats:
    """A float64 copy of `values`, which must be real numbers. NaN and infinity pass."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries. Fill them in, or remove them.")
    try:
        if isinstance(values, torch.Tensor):  # NumPy has no bfloat16, and no lazy negation.
            values = values.detach().cpu()
            values = (values if values.is_complex() else values.double()).numpy(force=True)
        if values is None or np.iscomplexobj(values):
            raise TypeError(f"got {values!r:.40}")
        return np.array(values, dtype=np.float64, order="C")
    except (RuntimeError, OverflowError) as error:
        raise InputError(
            f"{name} cannot be copied as numbers ({error}). Pass one array or tensor of floats."
        ) from None
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} is not an array of real numbers ({error}). "
            "Pass a list, array or tensor whose rows have equal length."
        ) from None


def as_finite(values: Any, name: str) -> Floats:
    """A float64 copy of `values`, none of which may be NaN or infinite."""
    warn_if_differentiated(values, name)
    array = as_floats(values, name)
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(
            f"{name}{where or ''} is {array[tuple(where)]}. Replace it with a finite number."
        )
    return array


def warn_if_differentiated(values: Any, name: str) -> None:
    """Warn if a derivative by `values` is being tracked, backwards or forwards."""
    if not isinstance(values, torch.Tensor):
        return
    tracked = values.requires_grad and torch.is_grad_enabled()
    if tracked or unpack_dual(values).tangent is not None:
        warn_user(
            f"{name} requires a gradient, but is used as a constant, so none will reach it. "
            "If that is meant, pass it with .detach()."
        )


def as_integers(values: Any, name: str) -> Integers:
    """An int64 copy of `values`, which must be whole numbers."""
    array = as_finite(values, name)
    wrong = (array != np.rint(array)) | (np.abs(array) > 2**53)
    if wrong.any():
        where = np.argwhere(wrong)[0].tolist()
        raise InputError(f"{name}{where or ''} is {array[tuple(where)]}. Use a whole number.")
    return array.astype(np.int64)


def as_pairs(values: Any, name: str) -> Integers:
    """Pairs of two different nodes, [pairs, 2]. One pair may be given bare."""
    pairs = as_integers(values, name)
    if pairs.size == 0 or pairs.shape == (2,):
        pairs = pairs.reshape(-1, 2)
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise InputError(
            f"{name} has shape {list(pairs.shape)}. Give one row of two node indices for each."
        )
    for row in np.flatnonzero(pairs[:, 0] == pairs[:, 1])[:1]:
        raise InputError(
            f"{name}[{row}] joins node {pairs[row, 0]} to itself. "
            "Remove it, or name two different nodes."
        )
    return pairs


def as_positions(values: Any) -> Floats:
    """Points in 2D or 3D, [nodes, d]."""
    positions = as_finite(values, "positions")
    if positions.ndim != 2 or positions.shape[1] not in (2, 3) or not len(positions):
        raise InputError(
            f"positions has shape {list(positions.shape)}. "
            "Give one row of 2 or 3 coordinates for each node."
        )
    return positions
