"""Sparse LDLᵀ factorisation with one d × d block for each pair of nodes.

D is truly diagonal. Inverting whole blocks would be a little quicker, but loses all accuracy at a
node that is stiff one way and floppy the other.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numba import uint32
from numpy.typing import NDArray

from physlearn.checks.arrays import Floats, Integers
from physlearn.linalg.blocks import block, diagonalize, put, transpose, vector
from physlearn.linalg.jit import kernel
from physlearn.linalg.ordering import elimination_order, filled

# Unsigned, so that Numba does not test each index for wrapping around.
Indices = NDArray[np.uint32]
Axes = tuple[int, ...]


class Pattern(NamedTuple):
    """Where the blocks of L lie, below the diagonal, by column and by row."""

    column_start: Indices  # [nodes + 1]
    row: Indices  # [entries]
    row_start: Indices  # [nodes + 1]
    row_column: Indices  # [entries], row by row
    row_entry: Indices  # [entries], row by row: the place in `row`


class Factor(NamedTuple):
    """The matrix before `factorize`, and L and D after it."""

    lower: Floats  # [entries, d, d]
    diagonal: Floats  # [nodes, d, d]
    inverse: Floats  # [nodes, d, d], of the diagonal
    unmix: Floats  # [nodes, d, d], the inverses of L's own diagonal blocks
    column: Floats  # [nodes, d, d], scratch

    @classmethod
    def on(cls, pattern: Pattern, dim: int) -> "Factor":
        """With room for a matrix of this pattern."""
        nodes = len(pattern.column_start) - 1
        blocks = _aligned((len(pattern.row) + 4 * nodes, dim, dim))
        return cls(blocks[4 * nodes :], *blocks[: 4 * nodes].reshape(4, nodes, dim, dim))


class Analysis(NamedTuple):
    """Where a matrix's blocks go in its factor."""

    rank: Integers  # [nodes], each node's place in a fill-reducing order
    pattern: Pattern

    @classmethod
    def of(cls, joined: Integers, nodes: int) -> "Analysis":
        """For a matrix with a block for each pair of different nodes in `joined`, [pairs, 2]."""
        first, second = np.sort(joined).T
        return _analysis(np.unique(first * nodes + second).tobytes(), nodes)

    def entries(self, pairs: Integers) -> Integers:
        """The place in L of each of these joined pairs."""
        nodes, (column, row) = len(self.rank), np.sort(self.rank[pairs]).T
        columns = np.repeat(np.arange(nodes), np.diff(self.pattern.column_start))
        return np.searchsorted(columns * nodes + self.pattern.row, column * nodes + row)


# Runs with other sites on the same nodes, or on the same bonds at other positions, share one.
@lru_cache(maxsize=2)
def _analysis(keys: bytes, nodes: int) -> Analysis:
    ends = np.column_stack(np.divmod(np.frombuffer(keys, dtype=np.int64), nodes))
    rank = np.argsort(elimination_order(ends, nodes))
    lower = filled(rank[ends], nodes)
    lower.data = np.arange(lower.nnz)
    by_row = lower.tocsr()
    arrays = lower.indptr, lower.indices, by_row.indptr, by_row.indices, by_row.data
    return Analysis(rank, Pattern(*(array.astype(np.uint32) for array in arrays)))


def _aligned(shape: tuple[int, int, int]) -> Floats:
    """An empty array that starts on a cache line, so that no 2D block straddles two."""
    size = shape[0] * shape[1] * shape[2]
    buffer = np.empty(size + 8)
    skip = -buffer.ctypes.data % 64 // 8
    return buffer[skip : skip + size].reshape(shape)


@kernel
def factorize(pattern: Pattern, factor: Factor, axes: Axes, definite: bool) -> bool:
    """Factorise in place, a column at a time. If `definite`, give up at a negative pivot."""
    start, row = pattern.column_start, pattern.row
    lower, diagonal, column = factor.lower, factor.diagonal, factor.column
    for j in range(len(diagonal)):
        for p in range(start[j], start[j + 1]):
            put(column, row[p], block(lower, p, axes))
        pivot = block(diagonal, j, axes)
        for n in range(pattern.row_start[j], pattern.row_start[j + 1]):
            k, q = pattern.row_column[n], pattern.row_entry[n]
            scaled = block(diagonal, k, axes) @ transpose(block(lower, q, axes))
            pivot -= block(lower, q, axes) @ scaled
            for p in range(uint32(q + 1), start[k + 1]):
                put(column, row[p], block(column, row[p], axes) - block(lower, p, axes) @ scaled)
        unmix, pivot, inverse, positive = diagonalize(pivot)
        if definite and not positive:
            return False
        put(diagonal, j, pivot)
        put(factor.inverse, j, inverse)
        put(factor.unmix, j, unmix)
        scaling = transpose(unmix) @ inverse
        for p in range(start[j], start[j + 1]):
            put(lower, p, block(column, row[p], axes) @ scaling)
    return True


@kernel
def substitute(pattern: Pattern, factor: Factor, axes: Axes, x: Any) -> None:
    """Overwrite the first nodes × d entries of `x` with (L D Lᵀ)⁻¹ times them."""
    start, row, lower = pattern.column_start, pattern.row, factor.lower
    nodes = len(factor.diagonal)
    for j in range(nodes):
        known = block(factor.unmix, j, axes) @ vector(x, j, axes)
        put(x, j, block(factor.inverse, j, axes) @ known)
        for p in range(start[j], start[j + 1]):
            put(x, row[p], vector(x, row[p], axes) - block(lower, p, axes) @ known)
    for j in range(nodes - 1, -1, -1):
        unknown = vector(x, j, axes)
        for p in range(start[j], start[j + 1]):
            unknown -= vector(x, row[p], axes) @ block(lower, p, axes)
        put(x, j, unknown @ block(factor.unmix, j, axes))
