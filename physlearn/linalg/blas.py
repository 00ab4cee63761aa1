"""SciPy's BLAS matrix product, for kernels. It is real or complex, as its arrays are."""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

_ROUTINES = {types.float64: "dgemm", types.complex128: "zgemm"}

# Kernels call these by name. An address would not outlast the process, so could not be cached.
for _name in _ROUTINES.values():
    _address = get_cython_function_address("scipy.linalg.cython_blas", _name)
    binding.add_symbol(f"physlearn_{_name}", _address)


@intrinsic
def subtract_product(typing: Any, c: Any, a: Any, b: Any, shape: Any, stride: Any) -> Any:
    """C −= A Bᵀ, with `shape` (m, n, k) for A [m, k] and B [n, k].

    Each matrix starts where its flat array does, and has its columns `stride` apart.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def pointer_to(value: Any) -> Any:
            return cgutils.alloca_once_value(builder, value)

        def data(index: int) -> Any:
            return context.make_array(signature.args[index])(context, builder, args[index]).data

        # Little-endian, these integers suit a BLAS with indices of 32 bits or of 64.
        sizes = [pointer_to(size) for size in cgutils.unpack_tuple(builder, args[3])]
        apart = pointer_to(args[4])
        plain, transposed = (pointer_to(ir.IntType(8)(ord(letter))) for letter in "NT")
        minus, plus = (
            pointer_to(context.get_constant_generic(builder, c.dtype, x)) for x in (-1, 1)
        )
        given = (
            plain,
            transposed,
            *sizes,
            minus,
            data(1),
            apart,
            data(2),
            apart,
            plus,
            data(0),
            apart,
        )
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(given))
        name = f"physlearn_{_ROUTINES[c.dtype]}"
        routine = cgutils.get_or_insert_function(builder.module, kind, name)
        builder.call(routine, [builder.bitcast(each, cgutils.voidptr_t) for each in given])

    return types.void(c, a, b, types.UniTuple(types.int64, 3), types.int64), emit
