"""The linear map from a point to the local coordinates of many copies of an element."""

from itertools import product

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Floats, Integers


class Stencil:
    """local = u[heads] − u[tails] + box strains · affine.

    Args:
        heads: Places in a point: [copies, width], or [width, copies].
        tails: Likewise. None if there is nothing to subtract.
        affine: [components, *heads.shape].
        axis: That of the width in `heads`.
        box: The box strains' places in a point.
    """

    def __init__(
        self,
        heads: Integers,
        tails: Integers | None,
        affine: Floats,
        axis: int,
        box: slice,
        device: torch.device,
    ) -> None:
        self.shape, self._axis, self._box, self._device = heads.shape, axis, box, device
        self._ends = [(heads, 1.0)] if tails is None else [(heads, 1.0), (tails, -1.0)]
        self._heads = self._tensor(heads.ravel())
        self._tails = None if tails is None else self._tensor(tails.ravel())
        self._affine = self._tensor(affine.reshape(len(affine), -1)) if affine.any() else None

    def gather(self, point: Tensor) -> Tensor:
        """[batch, point] to [batch, *shape]."""
        local = _pick(point, self._heads)
        if self._tails is not None:
            local.sub_(_pick(point, self._tails))
        if self._affine is not None:
            local.addmm_(point[:, self._box], self._affine)
        return local.view(len(point), *self.shape)

    def spread(self, forces: Tensor, gradient: Tensor) -> None:
        """The transpose of `gather`: add a gradient by the local coordinates to one by a point."""
        forces = forces.flatten(1)
        self.spread_to_heads(forces, gradient)
        if self._tails is not None:
            gradient.scatter_add_(1, self._tails.expand_as(forces), -forces)
        if self._affine is not None:
            gradient[:, self._box].addmm_(forces, self._affine.T)

    def spread_to_heads(self, values: Tensor, totals: Tensor) -> None:
        values = values.flatten(1)
        totals.scatter_add_(1, self._heads.expand_as(values), values)

    def matrix_keys(self, mobile: np.ndarray) -> Integers:
        """row · size + column, for each term that the copies' blocks give to a lower triangle.

        A coordinate that cannot move gets none. `assemble` then needs `set_entries`.
        """
        keys, sources, signs = [], [], []
        for (rows, row_sign), (columns, column_sign) in product(self._ends, repeat=2):
            row, column = np.expand_dims(rows, self._axis + 1), np.expand_dims(columns, self._axis)
            kept = np.flatnonzero((row >= column) & mobile[row] & mobile[column])
            keys.append((row * len(mobile) + column).ravel()[kept])
            sources.append(kept)
            signs.append(np.full(len(kept), row_sign * column_sign))
        self._source, self._sign = (self._tensor(np.concatenate(x)) for x in (sources, signs))
        return np.concatenate(keys)

    def set_entries(self, entries: Integers) -> None:
        """Say which entry of the matrix each of the `matrix_keys` is."""
        self._entry = self._tensor(entries)

    def assemble(self, blocks: Tensor, values: Tensor) -> None:
        """Add `blocks`, whose shape is [batch, *shape] with the width twice, to a matrix."""
        terms = _pick(blocks.flatten(1), self._source).mul_(self._sign)
        values.scatter_add_(1, self._entry.expand_as(terms), terms)

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.tensor(np.ascontiguousarray(array), device=self._device)


def _pick(values: Tensor, index: Tensor) -> Tensor:
    return values.gather(1, index.expand(len(values), -1))
