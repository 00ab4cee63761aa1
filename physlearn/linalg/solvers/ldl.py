"""Our own block LDLᵀ, which the compiled engine uses, as a solver for the torch engine."""

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Floats, Integers
from physlearn.linalg import ldl
from physlearn.linalg.jit import cached_entry
from physlearn.linalg.solvers.solver import Flags, Pattern, Solver


class BlockLdl(Solver):
    """Each member has a factor of its own."""

    def __init__(self, pattern: Pattern, batch: int, device: torch.device) -> None:
        super().__init__(pattern, batch, device)
        nodes, dim = pattern.positions.shape
        pairs = np.column_stack(pattern.node_pairs())
        analysis = ldl.Analysis.of(pairs[pairs[:, 0] > pairs[:, 1]], nodes, dim)
        self._pattern, self._axes = analysis.pattern, tuple(range(dim))
        self._factors = [ldl.Factor.on(analysis.pattern, dim) for _ in range(batch)]
        self._place = (analysis.rank[:, None] * dim + np.arange(dim)).ravel()
        self._lower, self._diagonal = _destinations(pattern, analysis)
        counts = np.diff(analysis.pattern.column_start).astype(float)
        updates = (counts**2).sum() * dim**3
        if len(analysis.pattern.fronts):
            updates = updates / 4 + 100 * dim**2 * counts.sum()
        iteration = 200 * len(pattern.column) + 10 * dim**2 * counts.sum()
        # An iteration in torch has a fixed cost, beside one that grows with the entries.
        self.cost = 2 + batch * updates / (3e6 + batch * iteration)

    def factorize(self, values: Tensor) -> Flags:
        given = np.ascontiguousarray(values.numpy())
        definite = [
            _factorize(self._pattern, factor, row, self._axes, self._lower, self._diagonal)
            for factor, row in zip(self._factors, given, strict=True)
        ]
        return np.array(definite)

    def solve(self, loads: Tensor, tolerance: float) -> Tensor:
        ordered = np.empty(loads.shape)
        ordered[..., self._place] = loads.numpy()
        for factor, columns in zip(self._factors, ordered, strict=True):
            _substitute(self._pattern, factor, self._axes, columns)
        return torch.from_numpy(ordered[..., self._place])


def _destinations(pattern: Pattern, analysis: ldl.Analysis) -> tuple[Integers, Integers]:
    """Rows (entry of `pattern`, block, row, column), for the blocks below and on the diagonal."""
    dim, rank = pattern.positions.shape[1], analysis.rank
    (first, a), (second, b) = np.divmod(pattern.row, dim), np.divmod(pattern.column, dim)
    entry, apart = np.arange(len(a)), first != second
    swapped = rank[first] < rank[second]
    blocks = analysis.entries(np.column_stack([first, second]))
    lower = np.column_stack([entry, blocks, np.where(swapped, b, a), np.where(swapped, a, b)])
    return lower[apart], np.column_stack([entry, rank[first], a, b])[~apart]


@cached_entry
def _factorize(
    pattern: ldl.Pattern,
    factor: ldl.Factor,
    values: Floats,
    axes: ldl.Axes,
    lower: Integers,
    diagonal: Integers,
) -> bool:
    factor.lower[:] = 0.0
    factor.diagonal[:] = 0.0
    for n in range(len(lower)):
        factor.lower[lower[n, 1], lower[n, 2], lower[n, 3]] = values[lower[n, 0]]
    for n in range(len(diagonal)):
        node, a, b = diagonal[n, 1], diagonal[n, 2], diagonal[n, 3]
        factor.diagonal[node, a, b] = factor.diagonal[node, b, a] = values[diagonal[n, 0]]
    return ldl.factorize(pattern, factor, axes, True)


@cached_entry
def _substitute(pattern: ldl.Pattern, factor: ldl.Factor, axes: ldl.Axes, loads: Floats) -> None:
    for n in range(len(loads)):
        ldl.substitute(pattern, factor, axes, loads[n])
