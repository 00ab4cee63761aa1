"""Many vectors side by side, so that each instruction works on them all.

An array [n, WIDTH] holds one vector in each column, or *lane*. A sparse loop spends its time
waiting for indices, and here each one that arrives serves every lane.
"""

from typing import Any

from physlearn.checks.arrays import Floats
from physlearn.linalg.blocks import put, vector
from physlearn.linalg.jit import kernel
from physlearn.linalg.ldl import Axes, Factor, Pattern

WIDTH = 16
_LANES = tuple(range(WIDTH))


@kernel
def row(array: Floats, i: int) -> Any:
    """Entry i of every lane, as one value of `blocks`."""
    return vector(array, i, _LANES)


@kernel
def add_to_row(array: Floats, i: int, value: Any) -> None:
    put(array, i, row(array, i) + value)


@kernel
def lane_dot(a: Floats, b: Floats) -> Any:
    total = row(a, 0) * row(b, 0)
    for i in range(1, len(a)):
        total += row(a, i) * row(b, i)
    return total


@kernel
def substitute_lanes(pattern: Pattern, factor: Factor, axes: Axes, x: Floats) -> None:
    """As `ldl.substitute`, for each lane of `x`."""
    start, lower, dim = pattern.column_start, factor.lower, len(axes)
    for j in range(len(factor.diagonal)):
        # The last axis goes first, since each needs the old values of those before it.
        for b in range(dim - 1, -1, -1):
            known = row(x, j * dim + b)
            for a in range(b):
                known += factor.unmix[j, b, a] * row(x, j * dim + a)
            put(x, j * dim + b, factor.inverse[j, b, b] * known)
            for p in range(start[j], start[j + 1]):
                for a in range(dim):
                    add_to_row(x, pattern.row[p] * dim + a, -lower[p, a, b] * known)
    for j in range(len(factor.diagonal) - 1, -1, -1):
        for b in range(dim):
            unknown = row(x, j * dim + b)
            for p in range(start[j], start[j + 1]):
                for a in range(dim):
                    unknown -= lower[p, a, b] * row(x, pattern.row[p] * dim + a)
            put(x, j * dim + b, unknown)
            for a in range(b):
                add_to_row(x, j * dim + a, factor.unmix[j, b, a] * unknown)
