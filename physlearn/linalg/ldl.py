"""Sparse LDLᵀ factorisation with one d × d block for each pair of nodes.

D is truly diagonal. Inverting whole blocks would be a little quicker, but loses all accuracy at a
node that is stiff one way and floppy the other.
"""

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


def analyse(ends: Integers, nodes: int) -> tuple[Integers, Pattern, Integers]:
    """Each node's rank in a fill-reducing order, L's pattern, and each link's entry in it."""
    rank = np.argsort(elimination_order(ends, nodes))
    lower = filled(rank[ends], nodes)
    lower.data = np.arange(lower.nnz)
    by_row = lower.tocsr()
    arrays = lower.indptr, lower.indices, by_row.indptr, by_row.indices, by_row.data
    column, row = np.sort(rank[ends]).T
    keys = np.repeat(np.arange(nodes), np.diff(lower.indptr)) * nodes + lower.indices
    entries = np.searchsorted(keys, column * nodes + row)
    return rank, Pattern(*(array.astype(np.uint32) for array in arrays)), entries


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
