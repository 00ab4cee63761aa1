"""CHOLMOD: a supernodal Cholesky factorisation on the CPU, from the extra `cholmod`."""

import cvxopt
import cvxopt.cholmod
import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Integers
from physlearn.linalg.ordering import elimination_order
from physlearn.linalg.solvers.solver import Flags, Pattern, Solver


class Cholmod(Solver):
    """Each member has a factor of its own, since CHOLMOD stops at the first bad pivot."""

    def __init__(self, pattern: Pattern, batch: int, device: torch.device) -> None:
        super().__init__(pattern, batch, device)
        nodes, dim = pattern.positions.shape
        self.cost = 3 + nodes**0.5 / (100 if dim == 2 else 6)  # fitted to jammed networks
        # The lower triangle by rows is the upper one by columns.
        self._upper = cvxopt.spmatrix(
            1.0, cvxopt.matrix(pattern.column), cvxopt.matrix(pattern.row)
        )
        # cvxopt's CHOLMOD has only minimum degree, which takes over twice the flops in 3D.
        order = cvxopt.matrix(_order(pattern))
        self._factors = [cvxopt.cholmod.symbolic(self._upper, order, "U") for _ in range(batch)]

    def factorize(self, values: Tensor) -> Flags:
        definite = np.isfinite(values.numpy()).all(axis=1)
        for member, factor in enumerate(self._factors):
            self._upper.V = cvxopt.matrix(values[member].numpy())
            try:
                cvxopt.cholmod.numeric(self._upper, factor)
            except ArithmeticError:
                definite[member] = False
        return definite

    def solve(self, loads: Tensor, tolerance: float) -> Tensor:
        solutions = np.empty(loads.shape)
        for member, factor in enumerate(self._factors):
            columns = cvxopt.matrix(loads[member].numpy().T)
            cvxopt.cholmod.solve(factor, columns)
            solutions[member] = np.asarray(columns).T
        return torch.from_numpy(solutions)


def _order(pattern: Pattern) -> Integers:
    """The unknowns, node by node."""
    (nodes, dim), (row, column) = pattern.positions.shape, pattern.node_pairs()
    order = elimination_order(np.column_stack([row, column])[row > column], nodes)
    return (order[:, None] * dim + np.arange(dim)).ravel()
