"""QDLDL: a simplicial LDLᵀ factorisation in minimum-degree order, on the CPU."""

from typing import Any

import numpy as np
import qdldl
import scipy.sparse
import torch
from torch import Tensor

from physlearn.linalg.solvers.solver import Flags, Pattern, Solver


class Qdldl(Solver):
    """A batch is one block-diagonal matrix."""

    def __init__(self, pattern: Pattern, batch: int, device: torch.device) -> None:
        super().__init__(pattern, batch, device)
        nodes, dim = pattern.positions.shape
        self.cost = 3 + (nodes**0.5 / 10 if dim == 2 else nodes / 20)  # fitted to jammed networks
        # The lower triangle by rows is the upper one by columns.
        upper = scipy.sparse.csc_matrix(
            (np.ones(len(pattern.column)), pattern.column, pattern.row_start)
        )
        self._upper = scipy.sparse.block_diag([upper] * batch, format="csc")
        self._factor: Any = None

    def factorize(self, values: Tensor) -> Flags:
        self._upper.data[:] = values.numpy().ravel()
        if self._factor is not None:
            self._factor.update(self._upper, upper=True)
        else:
            try:
                self._factor = qdldl.Solver(self._upper, upper=True)
            except RuntimeError:  # a pivot of exactly zero
                return np.zeros(self.batch, dtype=bool)
        # `update` reports nothing, not even a zero pivot.
        _, pivots, order = self._factor.factors()
        definite = np.ones(self.batch, dtype=bool)
        definite[order[~(pivots > 0)] // self.pattern.size] = False
        return definite

    def solve(self, loads: Tensor, tolerance: float) -> Tensor:
        given = loads.numpy()
        solutions = np.empty(given.shape)
        for index in range(given.shape[1]):
            solution = self._factor.solve(given[:, index].ravel())
            solutions[:, index] = solution.reshape(self.batch, -1)
        return torch.from_numpy(solutions)
