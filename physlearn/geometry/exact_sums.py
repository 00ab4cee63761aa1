"""Loops over long vectors that use vector instructions, yet give the same bits on every machine.

A compiler would vectorise a sum only by reordering it to suit the processor. These keep four
running sums, one for each index modulo 4, and never fuse a product with a sum.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from physlearn.caching import cached_njit
from physlearn.checks.arrays import Floats

_FOUR, _LANE = ir.VectorType(ir.DoubleType(), 4), ir.IntType(32)


@intrinsic
def _four_sums(typing: Any, a: Any, b: Any, fours: Any, factor: Any, values: Any) -> Any:
    """Of a b, over their first 4 · `fours` entries. First a += factor · values, if any."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def at(argument: int, index: Any) -> Any:
            array = context.make_array(signature.args[argument])(context, builder, args[argument])
            return builder.gep(builder.bitcast(array.data, _FOUR.as_pointer()), [index])

        sums = cgutils.alloca_once_value(builder, _FOUR([0.0] * 4))
        with cgutils.for_range(builder, args[2]) as loop:
            entries = builder.load(at(0, loop.index), align=8)
            if values != types.none:
                factors = _FOUR(None)
                for lane in range(4):
                    factors = builder.insert_element(factors, args[3], _LANE(lane))
                added = builder.fmul(factors, builder.load(at(4, loop.index), align=8))
                entries = builder.fadd(entries, added)
                builder.store(entries, at(0, loop.index), align=8)
            products = builder.fmul(entries, builder.load(at(1, loop.index), align=8))
            builder.store(builder.fadd(builder.load(sums), products), sums)
        lanes = [builder.extract_element(builder.load(sums), _LANE(lane)) for lane in range(4)]
        return context.make_tuple(builder, signature.return_type, lanes)

    return types.UniTuple(types.float64, 4)(a, b, types.intp, types.float64, values), emit


@cached_njit()
def dot(a: Floats, b: Floats) -> float:
    first, second, third, fourth = _four_sums(a, b, len(a) // 4, 0.0, None)
    for i in range(len(a) - len(a) % 4, len(a)):
        first += a[i] * b[i]
    return first + second + third + fourth


@cached_njit()
def add_then_dot(total: Floats, factor: float, values: Floats, other: Floats) -> float:
    """`add(total, factor, values)` and then `dot(total, other)`, in one pass."""
    first, second, third, fourth = _four_sums(total, other, len(total) // 4, factor, values)
    for i in range(len(total) - len(total) % 4, len(total)):
        total[i] += factor * values[i]
        first += total[i] * other[i]
    return first + second + third + fourth


@cached_njit()
def add(total: Floats, factor: float, values: Floats) -> None:
    for i in range(len(total)):
        total[i] += factor * values[i]


@cached_njit()
def largest(values: Floats) -> float:
    """The greatest magnitude. Without their signs, floats are in the order of their bits."""
    bits, most = values.view(np.int64), 0
    for i in range(len(bits)):
        most = max(most, bits[i] & 0x7FFF_FFFF_FFFF_FFFF)
    return np.int64(most).view(np.float64)
