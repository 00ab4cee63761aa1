"""The factorisation of `ldl` by dense matrix products, for factors with long columns.

This is Duff and Reid's multifrontal method, without pivoting, for real or complex symmetric
matrices. Each front (see `fronts`) gathers its columns of the matrix in a dense one, adds what its
children have left on a stack, eliminates its own columns, and leaves the rest on the stack. The
factor goes back where the matrix was, so assembly and substitution know nothing of fronts.
"""

from pathlib import Path
from typing import Any, NamedTuple

from numba import int64, uint32, uint64

from physlearn.linalg.blas import subtract_product
from physlearn.linalg.blocks import block, identity, put
from physlearn.linalg.fronts import PANEL, index_room
from physlearn.linalg.jit import Function, cached_entry, kernel

_STRIP = 6  # columns of a panel that are eliminated in plain loops
_TILE = 48  # columns of one product
_ROWS = 32  # A product is quickest if its rows are a multiple of this.
# OpenBLAS keeps a product on the calling thread up to this many multiplications, and an eighth as
# many complex ones. So no digit depends on its threads, and they do not compete with a batch's.
_MOST_MULTIPLICATIONS = 64**3


_index_room = kernel(index_room)


class Dense(NamedTuple):
    """The lower triangle of a front. Entry (i, j) is `values[i + stride * j]`."""

    values: Any
    scaled: Any  # L D for the columns of one panel, with the same stride
    size: int
    stride: int


class Blocks(NamedTuple):
    """The arrays of an `ldl.Factor`, flat."""

    lower: Any
    diagonal: Any
    scratch: Any


def _entry(function: Function) -> Function:
    sources = [Path(__file__).with_stem(name) for name in ("blas", "fronts")]
    return cached_entry(function, sources)


@_entry
def factorize_blocks(pattern: Any, factor: Any, axes: Any, definite: bool) -> bool:
    """As `ldl.factorize`."""
    flat = Blocks(factor.lower.reshape(-1), factor.diagonal.reshape(-1), factor.column.reshape(-1))
    if not _factorize(pattern, flat, axes, definite):
        return False
    for j in range(len(factor.diagonal)):
        pivots, inverse, below = factor.diagonal[j], factor.inverse[j], factor.unmix[j]
        for a in range(len(axes)):
            for b in range(len(axes)):
                below[a, b] = pivots[a, b] if a > b else 0.0
                pivots[a, b] = pivots[a, b] if a == b else 0.0
                inverse[a, b] = 1 / pivots[a, b] if a == b else 0.0
        # The inverse of I + N is I − N + N², since N³ = 0.
        strict = block(factor.unmix, j, axes)
        put(factor.unmix, j, identity(axes) - strict + strict @ strict)
    return True


@_entry
def factorize_numbers(pattern: Any, matrix: Blocks) -> bool:
    """For blocks of 1 × 1, real or complex. It leaves L in `lower` and D in `diagonal`."""
    return _factorize(pattern, matrix, (0,), False)


@kernel
def _factorize(pattern: Any, matrix: Blocks, axes: Any, definite: bool) -> bool:
    """A block of the diagonal is left with D on its own diagonal, and L below that."""
    start, row, dim = pattern.column_start, pattern.row, len(axes)
    nodes = len(start) - 1
    # Each node's row in the front, the last node of each front on the stack, and scratch.
    indices, work = matrix.scratch.view(uint32), matrix.scratch[_index_room(nodes, dim) :]
    place, waiting, spread = indices[:nodes], indices[nodes:], indices[2 * nodes :]
    first = top = depth = int64(0)  # `top` is the stack's end in `work`, and `depth` in `waiting`
    for f in range(len(pattern.fronts)):
        end, children = int64(pattern.fronts[f, 0]), pattern.fronts[f, 1]
        size = width = dim * (end - first)
        for j in range(first, end):
            place[j] = dim * (j - first)
        for p in range(start[end - 1], start[end]):
            place[row[p]], size = size, size + dim
        stride = (size + 7) // 8 * 8  # whole cache lines
        room = work[(len(work) - stride * (size + PANEL)) // 8 * 8 :]
        front = Dense(room, room[stride * size :], size, stride)

        _clear(front)
        for j in range(first, end):
            _gather(front, place, j, pattern, matrix, axes)
        for _ in range(children):
            depth -= 1
            count = 0
            for p in range(start[waiting[depth]], start[waiting[depth] + 1]):
                for a in range(dim):
                    spread[count], count = place[row[p]] + a, count + 1
            top -= count * (count + 1) // 2
            _add_triangle(front, work[top:], spread, count)
        if not _eliminate(front, width, definite):
            return False
        for j in range(first, end):
            _put_back(front, place, j, pattern, matrix, axes)
        if size > width:
            top += _keep_triangle(front, width, work[top:])
            waiting[depth], depth = end - 1, depth + 1
        first = end
    return True


@kernel
def _at(stride: int, i: int, j: int) -> Any:
    """The place of entry (i, j). It is unsigned, so Numba does not test it for wrapping around."""
    return uint64(i + stride * j)


@kernel
def _clear(front: Dense) -> None:
    for j in range(front.size):
        for i in range(j // 8 * 8, front.stride):
            front.values[_at(front.stride, i, j)] = 0.0


@kernel
def _gather(front: Dense, place: Any, j: int, pattern: Any, matrix: Blocks, axes: Any) -> None:
    """Copy in the matrix's columns for node j."""
    dim, values, stride, own = len(axes), front.values, front.stride, int64(place[j])
    for a in range(dim):
        for b in range(a + 1):
            values[_at(stride, own + a, own + b)] = matrix.diagonal[_at(dim, b, j * dim + a)]
    for p in range(int64(pattern.column_start[j]), int64(pattern.column_start[j + 1])):
        other = int64(place[pattern.row[uint64(p)]])
        for a in range(dim):
            for b in range(dim):
                values[_at(stride, other + a, own + b)] = matrix.lower[_at(dim, b, p * dim + a)]


@kernel
def _put_back(front: Dense, place: Any, j: int, pattern: Any, matrix: Blocks, axes: Any) -> None:
    """The reverse of `_gather`."""
    dim, values, stride, own = len(axes), front.values, front.stride, int64(place[j])
    for a in range(dim):
        for b in range(a + 1):
            matrix.diagonal[_at(dim, b, j * dim + a)] = values[_at(stride, own + a, own + b)]
    for p in range(int64(pattern.column_start[j]), int64(pattern.column_start[j + 1])):
        other = int64(place[pattern.row[uint64(p)]])
        for a in range(dim):
            for b in range(dim):
                matrix.lower[_at(dim, b, p * dim + a)] = values[_at(stride, other + a, own + b)]


@kernel
def _add_triangle(front: Dense, triangle: Any, spread: Any, size: int) -> None:
    """Add a packed lower triangle, whose row and column n are the front's `spread[n]`."""
    taken = 0
    for j in range(size):
        column = int64(spread[j])
        for i in range(j, size):
            entry = _at(front.stride, int64(spread[uint64(i)]), column)
            front.values[entry] += triangle[uint64(taken + i - j)]
        taken += size - j


@kernel
def _keep_triangle(front: Dense, first: int, triangle: Any) -> int:
    """Pack the columns from `first` on, and return how many numbers they are."""
    count = 0
    for j in range(first, front.size):
        for i in range(j, front.size):
            triangle[uint64(count + i - j)] = front.values[_at(front.stride, i, j)]
        count += front.size - j
    return count


@kernel
def _eliminate(front: Dense, width: int, definite: bool) -> bool:
    """Turn the first `width` columns into L and D, and the rest into their Schur complement."""
    for panel in range(0, width, PANEL):
        panel_end = min(panel + PANEL, width)
        for strip in range(panel, panel_end, _STRIP):
            strip_end = min(strip + _STRIP, panel_end)
            if strip > panel:
                _update(front, panel, strip, strip_end)
            for j in range(strip, strip_end):
                pivot = _eliminate_column(front, panel, strip, j)
                if definite and not pivot.real > 0:
                    return False
        _update(front, panel, panel_end, front.size)
    return True


@kernel
def _eliminate_column(front: Dense, panel: int, strip: int, j: int) -> Any:
    """Finish column j, which lacks only the updates from its own strip. Returns its pivot."""
    values, scaled, size, stride = front
    for k in range(strip, j):
        factor = scaled[_at(stride, j, k - panel)]
        for i in range(j, size):
            values[_at(stride, i, j)] -= factor * values[_at(stride, i, k)]
    pivot = values[_at(stride, j, j)]
    inverse = 1 / pivot
    for i in range(j + 1, size):
        scaled[_at(stride, i, j - panel)] = values[_at(stride, i, j)]
        values[_at(stride, i, j)] *= inverse
    return pivot


@kernel
def _update(front: Dense, panel: int, first: int, end: int) -> None:
    """Take L D Lᵀ of the columns from `panel` to `first` off those from `first` to `end`."""
    values, stride, depth = front.values, front.stride, first - panel
    most = _MOST_MULTIPLICATIONS // (values.itemsize // 8) ** 3
    width = min(_TILE, max(end - first, 1))
    height = most // (width * depth)
    if height > _ROWS:
        height -= height % _ROWS
    for j in range(first, end, width):
        for i in range(
            j // 8 * 8, front.size, height
        ):  # What lands above the diagonal is not read.
            shape = min(height, front.size - i), min(width, end - j), depth
            target, left = values[i + stride * j :], values[i + stride * panel :]
            subtract_product(target, left, front.scaled[j:], shape, stride)
