"""Elements as arrays: the name of each one's class, its nodes, and its values.

A name is only ever compared with those of the built-in classes and of the classes that the caller
gives. Nothing is imported for it.
"""

import copy
import inspect
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import Parameter
from torch.nn.utils.parametrize import type_before_parametrizations

from physlearn import nn
from physlearn.checks.arrays import Integers, as_floats, as_integers
from physlearn.elements.arms import BuiltIn, is_built_in
from physlearn.errors import InputError, warn_user
from physlearn.io.contents import class_name
from physlearn.io.messages import quoted
from physlearn.nn import Element

Given = Element | type[Element]
Arrays = Mapping[str, Any]

# It keeps a user's class apart from a built-in one of the same name, now or in a later release.
_OWN = "user:"
_BUILT_IN = {
    name: kind
    for name, kind in vars(nn).items()
    if isinstance(kind, type) and issubclass(kind, BuiltIn)
}
_OF_EVERY_ELEMENT = {*vars(Element([[0]])), "_nodes", "undeformed"}
_STORABLE = Tensor | np.ndarray | np.generic | int | float | str | None
_GIVE_AN_INSTANCE = "In `elements`, give an instance that is made as the saved one was."


def stored_name(element: Element) -> str:
    name = class_name(element)
    exact = _BUILT_IN.get(name) is type_before_parametrizations(element) and is_built_in(element)
    return name if exact else _OWN + name


def element_to_arrays(element: Element) -> dict[str, np.ndarray]:
    """Copies of its nodes and values. A value that is None becomes an empty array."""
    if kind := _BUILT_IN.get(stored_name(element)):
        values = {name: getattr(element, name) for name in _keywords(kind)}
    else:
        values = {name: value for name, value in _state(element).items() if _is_storable(value)}
    return {name: _array(value) for name, value in ({"nodes": element.nodes} | values).items()}


def elements_from_arrays(
    stored: list[tuple[str, Arrays]], given: Given | Iterable[Given] | None
) -> list[Element]:
    """The elements with these stored names and arrays. `given` is as `elements` in `load`."""
    unused = _own_among(given)
    classes = [each for each in unused if isinstance(each, type)]
    elements = []
    for index, (name, arrays) in enumerate(stored):
        try:
            if "nodes" not in arrays:
                raise InputError("It has no 'nodes'. Write the file again.")
            nodes = as_integers(arrays["nodes"], "nodes")
            values = {key: _array(value) for key, value in arrays.items() if key != "nodes"}
            if name.startswith(_OWN):
                source = _choose(name.removeprefix(_OWN), unused, classes)
                unused = _without(source, unused)
                elements.append(_own(source, nodes, values))
            else:
                elements.append(_built_in(name, nodes, values))
        except InputError as error:
            raise InputError(f"elements.{index}, {quoted(name)}: {error}") from error.__cause__
    warn_of_unused(unused)
    return elements


def warn_of_unused(given: Given | Iterable[Given] | None) -> None:
    if names := [_name(each) for each in _own_among(given)]:
        warn_user(
            f"`elements` gives {', '.join(names)}, but the saved network has no element left for "
            "it, and it is not added. Leave it out, or build a network with it."
        )


def _own_among(given: Given | Iterable[Given] | None) -> list[Given]:
    """The user's own. Built-in kinds need no help, but `net.elements` may hold some."""
    if given is None:
        return []
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for each in listed:
        if not issubclass(each if isinstance(each, type) else type(each), Element):
            raise InputError(
                f"elements holds {each!r:.40}. Give your subclasses of physlearn.nn.Element, or "
                "instances of them."
            )
    return [each for each in listed if not _needs_no_help(each)]


def _needs_no_help(given: Given) -> bool:
    return (
        given in _BUILT_IN.values() if isinstance(given, type) else stored_name(given) in _BUILT_IN
    )


def _name(given: Given) -> str:
    return given.__name__ if isinstance(given, type) else class_name(given)


def _choose(name: str, unused: list[Given], classes: list[type[Element]]) -> Given:
    """Instances serve one element each, in their order. A class serves any number."""
    instances: list[Given] = [each for each in unused if not isinstance(each, type)]
    for each in [*instances, *classes]:
        if _name(each) == name:
            return each
    raise InputError(
        "It is of a class of your own, whose code is not in the file. Load it in Python, and "
        "give the class or an instance for each such element, as in "
        "physlearn.load(path, elements=[YourClass])."
    )


def _without(used: Given, given: list[Given]) -> list[Given]:
    rest = list(given)
    if used in rest:
        rest.remove(used)
    return rest


def _built_in(name: str, nodes: Integers, values: dict[str, np.ndarray]) -> Element:
    if name not in _BUILT_IN:
        raise InputError(f"The built-in kinds are {', '.join(_BUILT_IN)}. Upgrade physlearn.")
    _require_same_names(values, _keywords(_BUILT_IN[name]), "Write the file again.")
    keywords = {key: as_floats(array, key) if array.size else None for key, array in values.items()}
    return _BUILT_IN[name](nodes, **keywords)


def _own(source: Given, nodes: Integers, values: dict[str, np.ndarray]) -> Element:
    if isinstance(source, type):
        element = _construct(source, nodes, values)
    else:
        element = copy.deepcopy(source).cpu()
    if not np.array_equal(element.nodes.numpy(), nodes):
        raise InputError(f"What was given lies on other nodes. {_GIVE_AN_INSTANCE}")
    state = {name: value for name, value in _state(element).items() if _is_storable(value)}
    _require_same_names(values, state, _GIVE_AN_INSTANCE)
    for name, present in state.items():
        _restore(element, name, present, values[name])
    return element


def _construct(kind: type[Element], nodes: Integers, values: dict[str, np.ndarray]) -> Element:
    """Call `kind` with the nodes, and with each value that one of its arguments is named for."""
    keywords = {name: _argument(values[name]) for name in _keywords(kind) if name in values}
    try:
        element = kind(nodes.copy(), **keywords)
    except Exception as error:  # It is the user's code, and may raise anything.
        call = ", ".join(["nodes", *(f"{name}=..." for name in keywords)])
        raise InputError(f"{kind.__name__}({call}) failed: {error}. {_GIVE_AN_INSTANCE}") from error
    # An argument that is left at its default may have chosen a function, which no file holds.
    unknown = [
        name for name in list(inspect.signature(kind).parameters)[1:] if name not in keywords
    ]
    has_code = any(element.children()) or not all(map(_is_storable, _state(element).values()))
    if unknown and has_code:
        raise InputError(f"The file does not say what {unknown[0]!r} was. {_GIVE_AN_INSTANCE}")
    return element


def _restore(element: Element, name: str, present: Any, saved: np.ndarray) -> None:
    """Put `saved` in the place of `present`, as the same type of thing."""
    owner, _, attribute = name.rpartition(".")
    module = element.get_submodule(owner)
    is_array = isinstance(present, Tensor | np.ndarray)
    if is_array and saved.shape == present.shape and saved.dtype.kind == _array(present).dtype.kind:
        if isinstance(present, Parameter):
            setattr(module, attribute, Parameter(torch.tensor(saved), present.requires_grad))
        else:
            setattr(module, attribute, torch.tensor(saved) if torch.is_tensor(present) else saved)
    elif saved.shape == (0,):
        setattr(module, attribute, None)
    elif not is_array and saved.ndim == 0 and attribute in vars(module):
        setattr(module, attribute, saved.item())
    else:
        found = _array(present)
        raise InputError(
            f"{quoted(name)} is {saved.dtype} of shape {list(saved.shape)} in the file, but "
            f"{found.dtype} of shape {list(found.shape)} in what was given. {_GIVE_AN_INSTANCE}"
        )


def _require_same_names(saved: Iterable[str], needed: Iterable[str], remedy: str) -> None:
    if missing := sorted({*needed} - {*saved}):
        raise InputError(f"The file has no {quoted(missing[0])} for it. {remedy}")
    if extra := sorted({*saved} - {*needed}):
        raise InputError(f"The file gives it {quoted(extra[0])}, which it does not have. {remedy}")


def _keywords(kind: type[Element]) -> list[str]:
    """The names of the constructor's arguments after the nodes."""
    arguments = list(inspect.signature(kind).parameters.values())[1:]
    return [a.name for a in arguments if a.kind not in (a.VAR_POSITIONAL, a.VAR_KEYWORD)]


def _state(element: Element) -> dict[str, Any]:
    """The attributes that a subclass has added, and all parameters and buffers, None included."""
    state = dict(vars(element))
    for prefix, module in element.named_modules():
        for name, tensor in (module._parameters | module._buffers).items():
            state[f"{prefix}.{name}" if prefix else name] = tensor
    return {name: value for name, value in state.items() if name not in _OF_EVERY_ELEMENT}


def _is_storable(value: Any) -> bool:
    return isinstance(value, _STORABLE) and _array(value).dtype.kind in "biufcU"


def _array(value: Any) -> np.ndarray:
    if value is None:
        return np.empty(0)
    array = np.asarray(value.numpy(force=True) if isinstance(value, Tensor) else value)
    return array.astype(array.dtype.newbyteorder("="))  # a copy, in an order that torch takes


def _argument(saved: np.ndarray) -> Any:
    if saved.shape == (0,):
        return None
    return saved.tolist() if saved.ndim == 0 or saved.dtype.kind == "U" else torch.tensor(saved)
