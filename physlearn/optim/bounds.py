"""The bounds and the mask that every update respects."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from physlearn.checks.arrays import as_floats, as_integers, warn_if_differentiated
from physlearn.checks.ranges import LEAST_VALUE
from physlearn.errors import InputError
from physlearn.optim.cuts import is_cut, with_cuts

Bounds = tuple[float | None, float | None]


def as_bounds(bounds: Any) -> Bounds:
    """(lower, upper), as floats or None."""
    if bounds is None:
        return None, None
    if not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise InputError(f"bounds is {bounds!r}. Give (lower, upper), with None for no bound.")
    if any(end is not None and as_floats(end, "bounds").ndim for end in bounds):
        raise InputError("bounds holds arrays. Give one number for each end; use `mask` for bonds.")
    for end in bounds:
        warn_if_differentiated(end, "bounds")
    lower, upper = (None if end is None else float(end) for end in bounds)
    if not 0 <= (lower or 0) < (math.inf if upper is None else upper):
        raise InputError(f"bounds is {bounds!r}. Choose 0 ≤ lower < upper.")
    return lower, upper


def as_mask(mask: Any, parameters: Sequence[Tensor]) -> Tensor | None:
    """A boolean tensor that is True where the parameters may change."""
    if mask is None:
        return None
    flags = torch.from_numpy(as_integers(mask, "mask"))
    for parameter in parameters:
        if flags.shape != parameter.shape or ((flags != 0) & (flags != 1)).any():
            raise InputError(
                f"mask has shape {list(flags.shape)}. Give True or False for each entry of the "
                f"parameter, whose shape is {list(parameter.shape)}."
            )
    return flags.bool()


def limited(proposal: Tensor, current: Tensor, bounds: Bounds, mask: Tensor | None) -> Tensor:
    """`proposal` within the bounds, but `current` where that is masked out or infinite.

    A lower bound does not mend a bond that was cut.
    """
    lower, upper = bounds
    if lower is not None or upper is not None:
        proposal = proposal.clamp(lower, upper)
    if lower and (below := current < lower).any():
        cut = below & is_cut(current)
        proposal = with_cuts(torch.where(cut, current, proposal), cut)
    trainable = current != math.inf
    if mask is not None:
        trainable &= mask.to(current.device)
    return torch.where(trainable, proposal, current)


def changeable(tensor: Tensor, group: dict[str, Any]) -> Tensor:
    """True for the entries that an optimiser may change: those finite and not masked out."""
    mask = group.get("mask")
    return tensor.isfinite() if mask is None else tensor.isfinite() & mask.to(tensor.device)


def require_usable(values: Tensor, current: Tensor) -> None:
    """Refuse an update that takes a positive, finite value to anything else."""
    low, high = values.aminmax()
    if LEAST_VALUE <= low.item() <= high.item() < math.inf:
        return
    wrong = ~((values >= LEAST_VALUE) & values.isfinite()) & (values != current)
    for where in wrong.nonzero()[:1]:
        if current[tuple(where)] < 0:
            raise InputError(
                "A rule trains positive, physical parameters, and one of these is negative. "
                "Give the rule the network's alone, and other layers to a torch optimiser."
            )
        raise InputError(
            f"This step would take entry {where.tolist()} of a parameter from "
            f"{current[tuple(where)].item():g} to {values[tuple(where)].item():g}, so it was not "
            "taken. Give positive `bounds` or a smaller `lr`, and check that `.grad` is finite."
        )
