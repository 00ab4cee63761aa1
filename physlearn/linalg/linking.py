"""Calls from one compiled function to another that is compiled apart, and only if it is needed.

Numba compiles all that a kernel might call. Given an address instead, it compiles nothing.
"""

from typing import Any

from numba import typeof, types
from numba.core import cgutils
from numba.extending import intrinsic

from physlearn.linalg.reference import Reference


def address_of(entry: Any, *arguments: Any) -> int:
    """Where the code of `entry` for arguments like these lies, once it is compiled or loaded."""
    signature = tuple(map(typeof, arguments))
    entry.compile(signature)
    compiled = entry.overloads[signature]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


@intrinsic
def call_at(typing: Any, address: Any, arguments: Any) -> Any:
    """Call a function that returns a bool, with a tuple of the types that `address_of` saw.

    A named tuple may be given by reference.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kinds, values = list(arguments), cgutils.unpack_tuple(builder, args[1])
        for n, kind in enumerate(arguments):
            if isinstance(kind, Reference):
                kinds[n], values[n] = kind.target, builder.load(values[n])
        convention = context.call_conv
        pointer = convention.get_function_type(types.boolean, kinds).as_pointer()
        function = builder.inttoptr(args[0], pointer)
        return convention.call_function(builder, function, types.boolean, kinds, values)[1]

    return types.boolean(address, arguments), emit
