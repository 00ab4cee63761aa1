"""A dense Cholesky factorisation in plain torch, for a matrix with few zeros or none."""

import torch
from torch import Tensor

from physlearn.linalg.solvers.solver import Flags, Pattern, Solver


class DenseCholesky(Solver):
    devices = None

    def __init__(self, pattern: Pattern, batch: int, device: torch.device) -> None:
        super().__init__(pattern, batch, device)
        self.cost = 1 + pattern.size / 10  # Most of it is in differentiating each row.
        self._place = torch.tensor(pattern.row * pattern.size + pattern.column, device=device)

    def factorize(self, values: Tensor) -> Flags:
        size = self.pattern.size
        lower = values.new_zeros(self.batch, size * size)
        lower.scatter_(1, self._place.expand_as(values), values)
        self._factor, failed = torch.linalg.cholesky_ex(lower.view(-1, size, size))
        return ((failed == 0) & values.isfinite().all(1)).cpu().numpy()

    def solve(self, loads: Tensor, tolerance: float) -> Tensor:
        return torch.cholesky_solve(loads.mT, self._factor).mT
