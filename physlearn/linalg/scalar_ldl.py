"""LDLᵀ of real or complex symmetric matrices, without pivoting.

QDLDL has no complex numbers, and SuperLU repeats its analysis for every frequency. The
blocks of `ldl` are real. So this has loops of its own, and shares the analysis and the fronts.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import int64, uint32, uint64

from physlearn.caching import cached_njit
from physlearn.linalg.ldl import Pattern


class Factor(NamedTuple):
    """L below its unit diagonal, and D, whose signs are those of a real matrix's eigenvalues."""

    pattern: Pattern
    lower: Any
    pivots: Any

    def solve(self, loads: Any) -> Any:
        """The solution for each column of `loads`, whose rows are in the pattern's order."""
        columns = np.array(loads.T, dtype=self.lower.dtype, order="C")
        for column in columns:
            _substitute(self.pattern, self.lower, self.pivots, column)
        return columns.T


def factorize(pattern: Pattern, lower: Any, diagonal: Any) -> Factor:
    """Factorise the matrix with these entries, overwriting them."""
    scratch = np.empty(pattern.room, dtype=diagonal.dtype)
    if len(pattern.fronts):
        from physlearn.linalg.multifrontal import Blocks, factorize_numbers

        factorize_numbers(pattern, Blocks(lower, diagonal, scratch))
    else:
        _eliminate(pattern, lower, diagonal, scratch)
    return Factor(pattern, lower, diagonal)


@cached_njit(error_model="numpy", fastmath={"contract"})
def _eliminate(pattern: Pattern, lower: Any, diagonal: Any, column: Any) -> None:
    start, row = pattern.column_start, pattern.row
    for j in range(len(diagonal)):
        for p in range(start[j], start[j + 1]):
            column[row[p]] = lower[p]
        for n in range(pattern.row_start[j], pattern.row_start[j + 1]):
            k, q = pattern.row_column[n], pattern.row_entry[n]
            scaled = diagonal[k] * lower[q]
            diagonal[j] -= lower[q] * scaled
            for p in range(uint32(q + 1), start[k + 1]):
                column[row[p]] -= lower[p] * scaled
        inverse = 1 / diagonal[j]
        for p in range(start[j], start[j + 1]):
            lower[p] = column[row[p]] * inverse


@cached_njit(error_model="numpy", fastmath={"contract"})
def _substitute(pattern: Pattern, lower: Any, pivots: Any, x: Any) -> None:
    start, row = pattern.column_start, pattern.row
    for j in range(len(x)):
        known = x[j]
        for p in range(start[j], start[j + 1]):
            x[row[p]] -= lower[p] * known
    for j in range(len(x) - 1, -1, -1):
        unknown = x[j] / pivots[j]
        for p in range(int64(start[j + 1]) - 1, int64(start[j]) - 1, -1):  # as in `ldl`
            unknown -= lower[uint64(p)] * x[row[uint64(p)]]
        x[j] = unknown
