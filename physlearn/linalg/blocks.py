"""Vectors [d] and blocks [d, d] as Numba values that live in SIMD registers.

They let the kernels be written once, as mathematics, for 2D and 3D. `axes` is the tuple
(0, 1) or (0, 1, 2), whose length Numba knows when it compiles. Only this file,
`reference` and `linking` speak LLVM.

    vector(array, i, axes), block(array, i, axes)    item i of a contiguous array
    put(array, i, value)
    a + b, a - b, a * b, a / b, number * a, a @ b    as in NumPy
    outer(a, b), transpose(a), trace(a), identity(axes), diagonalize(a), root(a)
"""

import operator
from collections.abc import Callable
from functools import reduce
from itertools import product
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)
_FUSE = ("contract",)


class Small(types.Type):
    """The Numba type of a vector (rank 1) or block (rank 2)."""

    def __init__(self, dim: int, rank: int) -> None:
        self.dim, self.rank, self.size = dim, rank, dim**rank
        super().__init__(f"Small({dim}, {rank})")


@register_model(Small)
class _SmallModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Small) -> None:
        super().__init__(manager, kind, ir.VectorType(_DOUBLE, kind.size))


def _address(context: Any, builder: Any, signature: Any, args: Any, kind: Small) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    item = context.cast(builder, args[1], signature.args[1], types.intp)
    first = builder.gep(array.data, [builder.mul(item, item.type(kind.size))])
    return builder.bitcast(first, context.get_value_type(kind).as_pointer())


def _reader(rank: int) -> Any:
    def read(typing: Any, array: Any, item: Any, axes: Any) -> Any:
        kind = Small(len(axes), rank)

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(_address(context, builder, signature, args, kind), align=8)

        return (kind(array, item, axes), emit) if array.layout == "C" else None

    return intrinsic(read)


vector, block = _reader(1), _reader(2)


@intrinsic
def put(typing: Any, array: Any, item: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, value), align=8)

    return (types.void(array, item, value), emit) if array.layout == "C" else None


@intrinsic
def identity(typing: Any, axes: Any) -> Any:
    entries = [float(i == j) for i, j in product(range(len(axes)), repeat=2)]
    return Small(len(axes), 2)(axes), lambda *_: ir.VectorType(_DOUBLE, len(entries))(entries)


def _lanes(builder: Any, value: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.VectorType(_INDEX, len(picks))(picks))


def _layout(dim: int, indices: str, result: str, k: int = 0) -> list[int]:
    """Which entry of an operand with `indices` goes to each entry of the result, at a given k."""
    picks = []
    for values in product(range(dim), repeat=len(result)):
        # Each entry starts its sum at another k, which spares a block product one shuffle.
        at = dict(zip(result, values, strict=True), k=(k + sum(values[1:])) % dim)
        picks.append(sum(at[index] * dim**place for place, index in enumerate(indices[::-1])))
    return picks


def _einsum(left: str, right: str, result: str) -> Any:
    """The product `left,right->result`, summed over the index k."""

    def contract(typing: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            total = None
            for k in range(a.dim if "k" in left else 1):
                x = _lanes(builder, args[0], _layout(a.dim, left, result, k))
                y = _lanes(builder, args[1], _layout(a.dim, right, result, k))
                term = builder.fmul(x, y, flags=_FUSE)
                total = term if total is None else builder.fadd(total, term, flags=_FUSE)
            return total if result else builder.extract_element(total, _INDEX(0))

        return (Small(a.dim, len(result)) if result else types.float64)(a, b), emit

    return intrinsic(contract)


outer = _einsum("i", "j", "ij")
_MATMUL = {
    (1, 1): _einsum("k", "k", ""),
    (2, 1): _einsum("ik", "k", "i"),
    (1, 2): _einsum("k", "ki", "i"),
    (2, 2): _einsum("ik", "kj", "ij"),
}


@intrinsic
def transpose(typing: Any, a: Any) -> Any:
    return a(a), lambda _, builder, __, args: _lanes(builder, args[0], _layout(a.dim, "ji", "ij"))


@intrinsic
def trace(typing: Any, a: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        entries = [builder.extract_element(args[0], _INDEX(n)) for n in _layout(a.dim, "ii", "i")]
        return reduce(builder.fadd, entries)

    return types.float64(a), emit


@intrinsic
def diagonalize(typing: Any, a: Any) -> Any:
    """For a symmetric block: the unit lower triangular E that makes D = E a Eᵀ diagonal, then D,
    D⁻¹, and whether D is positive."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        cells = list(product(range(a.dim), range(a.dim)))
        m = {cell: builder.extract_element(args[0], _INDEX(n)) for n, cell in enumerate(cells)}
        e = {(i, j): _DOUBLE(float(i == j)) for i, j in cells}
        pivots, reciprocals, positive = {}, {}, ir.IntType(1)(1)
        for k in range(a.dim):
            pivots[k, k], reciprocals[k, k] = m[k, k], builder.fdiv(_DOUBLE(1), m[k, k])
            positive = builder.and_(positive, builder.fcmp_ordered(">", m[k, k], _DOUBLE(0)))
            for i in range(k + 1, a.dim):
                factor = builder.fmul(m[i, k], reciprocals[k, k])
                for j in range(a.dim):
                    rows = e if j <= k else m
                    rows[i, j] = builder.fsub(rows[i, j], builder.fmul(factor, rows[k, j]))
        blocks = [
            _pack(builder, [x.get(c, _DOUBLE(0)) for c in cells]) for x in (e, pivots, reciprocals)
        ]
        return context.make_tuple(builder, signature.return_type, [*blocks, positive])

    return types.Tuple([a, a, a, types.boolean])(a), emit


@intrinsic
def root(typing: Any, a: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(args[0].type, [args[0].type])
        square_root = cgutils.get_or_insert_function(
            builder.module, kind, f"llvm.sqrt.v{a.size}f64"
        )
        return builder.call(square_root, args)

    return a(a), emit


def _pack(builder: Any, entries: list[Any]) -> Any:
    packed = ir.VectorType(_DOUBLE, len(entries))(None)
    for n, entry in enumerate(entries):
        packed = builder.insert_element(packed, entry, _INDEX(n))
    return packed


def _entrywise(instruction: str) -> Any:
    def apply(typing: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            left, right = args
            if a == types.float64:
                left = _pack(builder, [left] * b.size)
            return getattr(builder, instruction)(left, right, flags=_FUSE)

        return b(a, b), emit

    return intrinsic(apply)


def _define(operators: list[Any], choose: Callable[[Any, Small], Any]) -> None:
    def resolve(a: Any, b: Any) -> Any:
        if isinstance(b, Small) and (implementation := choose(a, b)):
            return lambda a, b: implementation(a, b)
        return None

    resolve.__annotations__ = {}  # Numba wants the signature of the lambda, to the letter.
    for symbol in operators:
        overload(symbol)(resolve)


_add, _subtract, _multiply = _entrywise("fadd"), _entrywise("fsub"), _entrywise("fmul")
_define([operator.add, operator.iadd], lambda a, b: a == b and _add)
_define([operator.sub, operator.isub], lambda a, b: a == b and _subtract)
_define([operator.mul], lambda a, b: a in (b, types.float64) and _multiply)
_divide = _entrywise("fdiv")
_define([operator.truediv], lambda a, b: a == b and _divide)
_define([operator.matmul], lambda a, b: isinstance(a, Small) and _MATMUL[a.rank, b.rank])
