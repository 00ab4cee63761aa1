"""Named tuples that kernels pass by reference.

Numba passes a named tuple of thirty arrays as two hundred numbers, and most of the time that it
takes to compile goes into copying them from call to call. `by_reference(value)` is one pointer,
whose attributes read as the tuple's do. It lasts as long as the call of the function that made it.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    models,
    register_model,
)

_INDEX = ir.IntType(32)


class Reference(types.Type):
    """The Numba type of a pointer to a named tuple of the type `target`."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target})")

    @property
    def key(self) -> Any:
        return self.target

    def type_of(self, name: str) -> Any:
        """A named tuple inside another is a reference too."""
        member = self.target[self.target.fields.index(name)]
        return Reference(member) if isinstance(member, types.BaseNamedTuple) else member


@register_model(Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Attributes(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:
        return kind.type_of(name) if name in kind.target.fields else None


@lower_getattr_generic(Reference)
def _read(context: Any, builder: Any, kind: Reference, pointer: Any, name: str) -> Any:
    address = builder.gep(pointer, [_INDEX(0), _INDEX(kind.target.fields.index(name))], True)
    if isinstance(kind.type_of(name), Reference):
        return address
    return _load_constant(builder, address, address.type.pointee)


def _load_constant(builder: Any, address: Any, kind: Any) -> Any:
    """A tuple never changes. Told so, LLVM keeps its fields in registers through a loop."""
    if not isinstance(kind, ir.Aggregate):
        value = builder.load(address)
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value
    value = kind(ir.Undefined)
    for index, element in enumerate(kind.elements):
        inner = builder.gep(address, [_INDEX(0), _INDEX(index)], True)
        value = builder.insert_value(value, _load_constant(builder, inner, element), index)
    return value


@intrinsic
def by_reference(typing: Any, value: Any) -> Any:
    """None stays None."""
    if value == types.none:
        return value(value), lambda context, *_: context.get_dummy_value()

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        slot = cgutils.alloca_once_value(builder, args[0])
        hidden = builder.call(_opaque(builder.module), [builder.bitcast(slot, cgutils.voidptr_t)])
        return builder.bitcast(hidden, slot.type)

    return Reference(value)(value), emit


def _opaque(module: Any) -> Any:
    """An identity that LLVM cannot see through, so that no constant is read before it is stored."""
    kind = ir.FunctionType(cgutils.voidptr_t, [cgutils.voidptr_t])
    function = cgutils.get_or_insert_function(module, kind, "physlearn_opaque")
    if function.is_declaration:
        function.linkage = "internal"
        function.attributes.add("noinline")
        function.attributes.add("optnone")
        ir.IRBuilder(function.append_basic_block()).ret(function.args[0])
    return function
