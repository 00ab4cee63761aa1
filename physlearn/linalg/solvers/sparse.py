"""Sparse matrices on a device, whose values change while their storage stays."""

import warnings

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Integers
from physlearn.errors import InputError


class SparseBatch:
    """A batch of matrices with one pattern, along the diagonal of one CSR `tensor`.

    Args:
        row, column: [entries], in any order and without repeats.
        source: [entries], where each finds its value among those given to `fill`.
    """

    def __init__(
        self,
        row: Integers,
        column: Integers,
        source: Integers,
        shape: tuple[int, int],
        batch: int,
        device: torch.device,
    ) -> None:
        if batch * len(row) >= 2**31:
            raise InputError(f"A batch of {batch} overflows 32-bit indices. Use a smaller one.")
        order, member = np.lexsort((column, row)), np.arange(batch)[:, None]
        starts = np.append(0, np.tile(np.bincount(row, minlength=shape[0]), batch).cumsum())
        columns = (column[order] + member * shape[1]).ravel()
        self._source = torch.tensor(source[order], device=device).expand(batch, -1)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sparse (CSR tensor support|invariant checks)")
            self.tensor = torch.sparse_csr_tensor(
                torch.tensor(starts, dtype=torch.int32, device=device),
                torch.tensor(columns, dtype=torch.int32, device=device),
                torch.zeros(len(columns), dtype=torch.float64, device=device),
                (batch * shape[0], batch * shape[1]),
                device=device,
                check_invariants=False,
            )

    def fill(self, values: Tensor) -> None:
        """Write `values`, [batch, any], into the tensor's own storage."""
        self.tensor.values().copy_(values.gather(1, self._source).flatten())

    def __matmul__(self, vectors: Tensor) -> Tensor:
        """[batch, columns, n] to [batch, rows, n]."""
        batch, _, count = vectors.shape
        flat = vectors.flatten() if count == 1 else vectors.flatten(0, 1)
        return (self.tensor @ flat).view(batch, -1, count)
