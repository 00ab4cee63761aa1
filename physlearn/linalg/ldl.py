"""Sparse LDLᵀ factorisation with one d × d block for each pair of nodes.

D is truly diagonal. Inverting whole blocks would be a little quicker, but loses all accuracy at a
node that is stiff one way and floppy the other.

A factor with short columns is found a column at a time. One with long columns is handed to
`multifrontal`, which is compiled only then.
"""

from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numba import int64, uint32, uint64
from numpy.typing import NDArray

from physlearn.checks.arrays import Floats, Integers
from physlearn.linalg.blocks import block, diagonalize, put, transpose, vector
from physlearn.linalg.fronts import is_worth_fronts, plan_fronts
from physlearn.linalg.jit import kernel
from physlearn.linalg.linking import address_of, call_at
from physlearn.linalg.ordering import Tree, elimination_order

# Unsigned, so that Numba does not test each index for wrapping around.
Indices = NDArray[np.uint32]
Axes = tuple[int, ...]


class Pattern(NamedTuple):
    """Where the blocks of L lie, below the diagonal: by column, and either by row or by front."""

    column_start: Indices  # [nodes + 1]
    row: Indices  # [entries]
    row_start: Indices  # [nodes + 1]. This and the next two are empty if there are fronts.
    row_column: Indices  # [entries], row by row
    row_entry: Indices  # [entries], row by row: the place in `row`
    fronts: Indices  # [fronts, 2], see `plan_fronts`
    room: int  # how many blocks of scratch a factorisation needs


class Factor(NamedTuple):
    """The matrix before `factorize`, and L and D after it."""

    lower: Floats  # [entries, d, d]
    diagonal: Floats  # [nodes, d, d]
    inverse: Floats  # [nodes, d, d], of the diagonal
    unmix: Floats  # [nodes, d, d], the inverses of L's own diagonal blocks
    column: Floats  # [room, d, d], scratch
    by_fronts: int  # the address of `multifrontal.factorize_blocks`, or 0 if there are no fronts
    tally: Integers  # [2], the factorisations and the substitutions so far

    @classmethod
    def on(cls, pattern: Pattern, dim: int) -> "Factor":
        """With room for a matrix of this pattern."""
        nodes, entries = len(pattern.column_start) - 1, len(pattern.row)
        blocks = _aligned((3 * nodes + entries, dim, dim))
        diagonal, inverse, unmix = blocks[: 3 * nodes].reshape(3, nodes, dim, dim)
        scratch = _aligned((pattern.room, dim, dim))
        address = _multifrontal(dim) if len(pattern.fronts) else 0
        tally = np.zeros(2, dtype=np.int64)
        return cls(blocks[3 * nodes :], diagonal, inverse, unmix, scratch, address, tally)


class Analysis(NamedTuple):
    """Where a matrix's blocks go in its factor."""

    rank: Integers  # [nodes], each node's place in a fill-reducing order
    pattern: Pattern

    @classmethod
    def of(cls, joined: Integers, nodes: int, dim: int) -> "Analysis":
        """For a matrix with a block for each pair of different nodes in `joined`, [pairs, 2]."""
        keys = np.sort(np.minimum(*joined.T) * nodes + np.maximum(*joined.T))
        return _analysis(keys[np.diff(keys, prepend=-1) > 0].tobytes(), nodes, dim)

    def entries(self, pairs: Integers) -> Integers:
        """The place in L of each of these joined pairs."""
        start, rows, ends = self.pattern.column_start, self.pattern.row, self.rank[pairs].T
        column, row = np.minimum(*ends), np.maximum(*ends)
        # A bisection of every pair's column at once.
        place = start[column].astype(np.int64)
        left = start[column + 1] - place
        while left.max(initial=0) > 1:
            half = left // 2
            place += half * (rows.take(place + half, mode="clip") <= row)
            left -= half
        return place


# Runs with other sites on the same nodes, or on the same bonds at other positions, share one.
@lru_cache(maxsize=2)
def _analysis(keys: bytes, nodes: int, dim: int) -> Analysis:
    ends = np.column_stack(np.divmod(np.frombuffer(keys, dtype=np.int64), nodes))
    rank = np.argsort(elimination_order(ends, nodes))
    tree, none = Tree.of(rank[ends], nodes), np.empty(0, dtype=np.uint32)
    if is_worth_fronts(tree, dim):
        renumbered, tree = tree.in_postorder()
        rank = renumbered[rank]
        (start, row), (fronts, room) = tree.rows(rank[ends]), plan_fronts(tree, dim)
        return Analysis(rank, Pattern(start, row, none, none, none, fronts, room))
    start, row = tree.rows(rank[ends])
    lower = scipy.sparse.csc_array((np.arange(len(row)), row, start), shape=(nodes, nodes)).tocsr()
    row_start, column, entry = (
        array.astype(np.uint32) for array in (lower.indptr, lower.indices, lower.data)
    )
    return Analysis(rank, Pattern(start, row, row_start, column, entry, none.reshape(0, 2), nodes))


@cache
def _multifrontal(dim: int) -> int:
    from physlearn.linalg.multifrontal import factorize_blocks

    indices, blocks = np.empty(0, dtype=np.uint32), np.empty((0, dim, dim))
    pattern = Pattern(indices, indices, indices, indices, indices, indices.reshape(0, 2), 0)
    factor = Factor(blocks, blocks, blocks, blocks, blocks, 0, np.empty(0, dtype=np.int64))
    return address_of(factorize_blocks, pattern, factor, tuple(range(dim)), True)


def _aligned(shape: tuple[int, int, int]) -> Floats:
    """An empty array that starts on a cache line, so that no 2D block straddles two."""
    size = shape[0] * shape[1] * shape[2]
    buffer = np.empty(size + 8)
    skip = -buffer.ctypes.data % 64 // 8
    return buffer[skip : skip + size].reshape(shape)


@kernel
def factorize(pattern: Pattern, factor: Factor, axes: Axes, definite: bool) -> bool:
    """Factorise in place. If `definite`, give up at a negative pivot."""
    factor.tally[0] += 1
    if factor.by_fronts:
        return call_at(factor.by_fronts, (pattern, factor, axes, definite))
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
    factor.tally[1] += 1
    for j in range(nodes):
        known = block(factor.unmix, j, axes) @ vector(x, j, axes)
        put(x, j, block(factor.inverse, j, axes) @ known)
        for p in range(start[j], start[j + 1]):
            put(x, row[p], vector(x, row[p], axes) - block(lower, p, axes) @ known)
    for j in range(nodes - 1, -1, -1):
        unknown = vector(x, j, axes)
        # Memory is read backwards throughout. Going forwards in each column takes twice as long.
        for p in range(int64(start[j + 1]) - 1, int64(start[j]) - 1, -1):
            unknown -= vector(x, row[uint64(p)], axes) @ block(lower, p, axes)
        put(x, j, unknown @ block(factor.unmix, j, axes))
