"""Models, tasks and optimisers as plain data, which a checkpoint can hold without pickle.

An object is described as a config would name it: by its class and its constructor's arguments,
which it must keep as attributes of the same names. See `building`.
"""

import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler
from torch.utils.data import TensorDataset

from physlearn.errors import InputError
from physlearn.geometry import Graph
from physlearn.geometry.wiring import Wiring
from physlearn.nn import Element, FlowNetwork, Layer, Node
from physlearn.nn.model import Model
from physlearn.nn.schedule import Schedule
from physlearn.nn.waveforms import Waveform
from physlearn.optim.positive import is_kept_positive, keep_positive, kept_within
from physlearn.training.building import Builder, is_part
from physlearn.training.tasks import Task

_LONGEST_LIST = 10  # of parts whose settings are logged one by one


def _mapping(items: list[list[Any]]) -> dict[Any, Any]:
    """One whose keys are not plain, such as Nodes and tuples of them."""
    return {_hashable(key): value for key, value in items}


def _hashable(key: Any) -> Any:
    return tuple(map(_hashable, key)) if isinstance(key, list) else key


def _kept_positive(params: Any, *, optimizer: Any, bounds: Any) -> Optimizer:
    return keep_positive(optimizer(params), bounds)


# Loading a checkpoint calls these alone, and imports nothing but physlearn.
_BUILT = (Model, Layer, Element, Graph, Wiring, Node, Schedule, Waveform, Task)
_DEFERRED = (Optimizer, LRScheduler)  # They come back as functions of their first argument.
_FUNCTIONS: dict[str, Callable[..., Any]] = {"mapping": _mapping, "keep_positive": _kept_positive}


class _Opaque(Exception):
    """Something, such as a function, that only pickle could store."""


def describe(value: Any) -> Any:
    """`value` as numbers, strings, tensors, lists and dicts. None if that cannot be done."""
    try:
        return _described(value)
    except _Opaque:
        return None


def _described(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, np.ndarray):
        # An array of Nodes or of text is no tensor.
        return (
            _described(value.tolist()) if value.dtype.kind in "OU" else torch.tensor(value.copy())
        )
    if isinstance(value, Tensor):
        return value.detach().to("cpu", copy=True)
    if isinstance(value, list | tuple | range | torch.nn.ModuleList):
        return [_described(item) for item in value]
    if isinstance(value, Mapping):
        if _would_be_misread(value):
            return {"class_path": "mapping", "items": _described(list(value.items()))}
        return {_described(key): _described(item) for key, item in value.items()}
    if type(value) is TensorDataset:
        return {"dataset": _described(value.tensors)}
    path, arguments = _construction(value)
    return {"class_path": path} | {name: _described(item) for name, item in arguments.items()}


def _would_be_misread(mapping: Mapping[Any, Any]) -> bool:
    has_plain_keys = all(isinstance(key, str | int | float | np.generic) for key in mapping)
    return not has_plain_keys or "class_path" in mapping or list(mapping) == ["dataset"]


def _construction(value: Any) -> tuple[str, Mapping[str, Any]]:
    """The `class_path` and the arguments that make `value`."""
    if isinstance(value, partial) and not value.args:
        if not (value.func is _kept_positive or _is_deferred(value.func)):
            raise _Opaque
        return _path(value.func), value.keywords
    if _is_deferred(value):
        return _path(value), {}
    if isinstance(value, Optimizer):
        make = partial(type(value), **_settings(value))
        if is_kept_positive(value):
            make = partial(_kept_positive, optimizer=make, bounds=kept_within(value))
        return _construction(make)
    if not isinstance(value, _BUILT):
        raise _Opaque
    return _path(type(value)), _arguments(value)


def _is_deferred(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, _DEFERRED)


def _path(kind: Any) -> str:
    return "keep_positive" if kind is _kept_positive else f"{kind.__module__}.{kind.__qualname__}"


def _settings(optimizer: Optimizer) -> dict[str, Any]:
    names = list(inspect.signature(type(optimizer)).parameters)[1:]
    # A setting that is not among the defaults would come back as the constructor's own.
    if any(name not in optimizer.defaults for name in names):
        raise _Opaque
    groups = optimizer.param_groups
    settings = groups[0] if len(groups) == 1 else optimizer.defaults
    return {name: settings[name] for name in names}


def _arguments(value: Any) -> Mapping[str, Any]:
    if hasattr(value, "_arguments"):
        return vars(value)["_arguments"]
    names = list(inspect.signature(type(value)).parameters)
    arguments = {name: getattr(value, name) for name in names if hasattr(value, name)}
    if isinstance(value, Element) and names:
        arguments.setdefault(names[0], value.nodes)
    if isinstance(value, FlowNetwork) and "edges" in names:
        # The attribute is the bare edges, without the grounded nodes or the positions.
        arguments["edges"] = value.wiring if value.graph is None else value.graph
    if len(arguments) < len(names):
        raise _Opaque
    return arguments


class _CheckpointBuilder(Builder):
    """It calls only what is safe, and passes every argument as it was saved, None included."""

    def locate(self, path: Any, where: str) -> Callable[..., Any]:
        if path in _FUNCTIONS:
            return _FUNCTIONS[path]
        module, _, name = path.rpartition(".")
        homes = [sys.modules.get(module)]
        if module.startswith("physlearn."):
            # The public name outlives the file that defines it.
            layers = ("nn", "geometry", "optim", "training")
            homes += [import_module(f"physlearn.{layer}") for layer in layers]
        for kind in (getattr(home, name, None) for home in homes):
            if isinstance(kind, type) and issubclass(kind, _BUILT + _DEFERRED):
                return kind
        raise InputError(
            f"The checkpoint names {path}, which is no model, element, task or optimiser that has "
            "been imported. If you trust it, import its module first."
        )

    def build(self, value: Any, where: str) -> Any:
        if isinstance(value, dict) and list(value) == ["dataset"]:
            return TensorDataset(*value["dataset"])
        if is_part(value):
            kind = self.locate(value["class_path"], where)
            if kind is _kept_positive or _is_deferred(kind):
                return self.bind(value, where, leading=1)
        return super().build(value, where)


def rebuild(description: Any, where: str) -> Any:
    """The inverse of `describe`. Optimisers and schedulers come back as functions that make one."""
    return _CheckpointBuilder().build(description, where)


def scalars(description: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """The settings in a description under dotted names, without its arrays."""
    if isinstance(description, dict):
        for name, item in description.items():
            if name == "class_path":
                yield path, item.rpartition(".")[2]
            else:
                yield from scalars(item, f"{path}.{name}" if path else name)
    elif isinstance(description, list) and any(isinstance(x, dict) for x in description):
        if len(description) <= _LONGEST_LIST:
            yield from scalars(dict(enumerate(description)), path)
    elif isinstance(description, list):
        if 0 < len(text := str(description)) < 80:
            yield path, text
    elif isinstance(description, bool | int | float | str):
        yield path, description
