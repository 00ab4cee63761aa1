"""Preconditioned conjugate gradients in plain torch, on any device and with no fill."""

import numpy as np
import torch
from torch import Tensor

from physlearn.errors import ConvergenceError
from physlearn.linalg.solvers.preconditioner import Preconditioner
from physlearn.linalg.solvers.solver import Flags, Pattern, Solver
from physlearn.linalg.solvers.sparse import SparseBatch

_CHECK_EVERY = 8  # iterations. Only at a check does the host wait for the device.
_MOST_ITERATIONS = 40_000


class ConjugateGradients(Solver):
    """A matrix is indefinite if part of its preconditioner is, or a search direction shows it."""

    devices = None
    exact = False
    cost = 2.0

    def __init__(self, pattern: Pattern, batch: int, device: torch.device) -> None:
        super().__init__(pattern, batch, device)
        row, column = pattern.row, pattern.column
        below = np.flatnonzero(row > column)
        self._matrix = SparseBatch(
            np.append(row, column[below]),
            np.append(column, row[below]),
            np.append(np.arange(len(row)), below),
            (pattern.size, pattern.size),
            batch,
            device,
        )
        self._preconditioner = Preconditioner(pattern, batch, device)

    def factorize(self, values: Tensor) -> Flags:
        self._matrix.fill(values)
        return self._preconditioner.update(values).cpu().numpy()

    def solve(self, loads: Tensor, tolerance: float) -> Tensor:
        residual = loads.mT.clone(memory_format=torch.contiguous_format)
        solution = torch.zeros_like(residual)
        direction = self._preconditioner(residual)
        misfit = _dot(residual, direction)
        goal = tolerance**2 * misfit
        for iteration in range(_MOST_ITERATIONS):
            going = misfit > goal  # False once it is NaN
            if iteration % _CHECK_EVERY == 0 and not going.any():
                return solution.add_(0 * misfit).mT
            image = self._matrix @ direction
            # Without positive curvature this is NaN, which then spreads to the solution.
            length = torch.where(going, misfit / _dot(direction, image).sqrt_().square_(), 0.0)
            solution.addcmul_(length, direction)
            residual.addcmul_(length, image, value=-1)
            correction = self._preconditioner(residual)
            previous, misfit = misfit, _dot(residual, correction)
            direction = correction.addcmul_(torch.where(going, misfit / previous, 0.0), direction)
        raise ConvergenceError(
            f"Conjugate gradients did not converge in {_MOST_ITERATIONS} iterations. The network "
            "may be floppy (`physlearn measure` tells). Use a direct solver: 'qdldl' or 'cholmod' "
            "on the CPU, or 'cudss' on CUDA."
        )


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return (a * b).sum(1, keepdim=True)
