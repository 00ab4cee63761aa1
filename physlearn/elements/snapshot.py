"""A private copy of a module as it is now, through which gradients still reach the original."""

import copy
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial, reduce
from types import CellType, FunctionType, MethodType
from typing import Any, TypeVar

import numpy as np
from torch import Tensor
from torch.nn import Module

AnyModule = TypeVar("AnyModule", bound=Module)


def snapshot(module: AnyModule, replaced: Mapping[str, Tensor] | None = None) -> AnyModule:
    """A copy of `module` that later changes leave alone. The original is only ever read.

    Every tensor is cloned, so it passes gradients back if they are enabled. Submodules, arrays,
    containers, and what methods and closures are bound to are copied too, and what was one object
    stays one. Any other object, such as a graph, is shared, and so are global variables.

    Args:
        replaced: Tensors to stand in for parameters or buffers, by their dotted names.
    """
    copies = {
        id(reduce(getattr, name.split("."), module)): tensor
        for name, tensor in (replaced or {}).items()
    }
    return _copy(module, copies)


def taken_apart(module: AnyModule) -> tuple[list[Tensor], Callable[[Sequence[Tensor]], AnyModule]]:
    """Every tensor of a `snapshot`, and a function that copies it with others in their place."""
    copies: dict[int, Any] = {}
    private = _copy(module, copies)
    tensors = [value for value in copies.values() if isinstance(value, Tensor)]

    def rebuilt(others: Sequence[Tensor]) -> AnyModule:
        return _copy(private, dict(zip(map(id, tensors), others, strict=True)))

    return tensors, rebuilt


def _copy(value: Any, copies: dict[int, Any]) -> Any:
    """`copies` is by the id of the original. What can hold itself enters before it is filled."""
    if id(value) in copies:
        return copies[id(value)]
    new: Any = value
    if isinstance(value, Tensor):
        new = value.clone()
    elif isinstance(value, np.ndarray):
        new = value.copy()
    elif isinstance(value, Module):
        # Not copy.copy, which a module with parametrizations refuses.
        new = copies[id(value)] = object.__new__(type(value))
        vars(new).update(_copy(vars(value), copies))
    elif isinstance(value, dict):
        new = copies[id(value)] = copy.copy(value)
        for key, item in list(new.items()):
            # A subclass may be read-only, and its copy is ours to fill.
            dict.__setitem__(new, key, _copy(item, copies))
    elif type(value) is list:
        new = copies[id(value)] = []
        new.extend(_copy(item, copies) for item in value)
    elif type(value) is tuple:
        new = tuple(_copy(item, copies) for item in value)
    elif isinstance(value, tuple) and hasattr(value, "_make"):
        new = value._make(_copy(item, copies) for item in value)
    elif isinstance(value, set):
        new = value.copy()
    elif isinstance(value, MethodType):
        new = MethodType(value.__func__, _copy(value.__self__, copies))
    elif type(value) is partial:
        function, arguments = _copy(value.func, copies), _copy(value.args, copies)
        new = partial(function, *arguments, **_copy(value.keywords, copies))
    elif isinstance(value, FunctionType):
        new = _copy_function(value, copies)
    copies[id(value)] = new
    return new


def _copy_function(function: FunctionType, copies: dict[int, Any]) -> FunctionType:
    """So that an attribute such as `lambda x: self.k * x` reads the copy's k."""
    old_cells = function.__closure__ or ()
    cells = tuple(CellType() for _ in old_cells)
    new = FunctionType(function.__code__, function.__globals__, function.__name__, None, cells)
    copies[id(function)] = new
    for cell, old in zip(cells, old_cells, strict=True):
        with suppress(ValueError):  # The variable has no value yet.
            cell.cell_contents = _copy(old.cell_contents, copies)
    new.__defaults__ = _copy(function.__defaults__, copies)
    new.__kwdefaults__ = _copy(function.__kwdefaults__, copies)
    vars(new).update(vars(function))
    return new
