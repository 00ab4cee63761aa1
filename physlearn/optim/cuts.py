"""Cut bonds. Stiffnesses must stay positive, so a cut one is a tiny fraction of the greatest."""

import torch
from torch import Tensor

_CUT = 1e-12


def is_cut(stiffness: Tensor) -> Tensor:
    return stiffness <= 10 * _CUT * _greatest(stiffness)


def with_cuts(stiffness: Tensor, cut: Tensor) -> Tensor:
    """`stiffness`, lowered where `cut` to what `is_cut` knows beside the bonds that are left."""
    greatest = _greatest(stiffness.masked_fill(cut, 0.0))
    if not greatest:
        return stiffness
    return torch.where(cut, stiffness.clamp(max=_CUT * greatest), stiffness)


def _greatest(stiffness: Tensor) -> Tensor:
    return stiffness.detach().nan_to_num(posinf=0.0).max()
