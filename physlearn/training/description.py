"""Models, tasks and optimisers as plain data, which a checkpoint can hold without pickle.

An object is described by its class and its constructor's arguments, which it must keep as
attributes of the same names.
"""

import inspect
import sys
from collections.abc import Iterator, Mapping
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
from physlearn.nn.model import Model
from physlearn.nn.schedule import Schedule
from physlearn.nn.waveforms import Waveform
from physlearn.training.tasks import Task

# Loading a checkpoint calls the constructors of these alone, and imports nothing but physlearn.
_BUILT = (Model, Graph, Schedule, Waveform, Task)
_DEFERRED = (Optimizer, LRScheduler)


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
        return torch.tensor(value.copy())
    if isinstance(value, Tensor):
        return value.detach().to("cpu", copy=True)
    if isinstance(value, list | tuple):
        return [_described(item) for item in value]
    if isinstance(value, Mapping):
        return {_described(key): _described(item) for key, item in value.items()}
    if type(value) is TensorDataset:
        return {"dataset": _described(value.tensors)}
    kind, arguments = _construction(value)
    return {"class_path": f"{kind.__module__}.{kind.__qualname__}", **_described(arguments)}


def _construction(value: Any) -> tuple[type, Mapping[str, Any]]:
    if isinstance(value, partial) and not value.args:
        return _construction(value.func)[0], value.keywords
    if isinstance(value, type) and issubclass(value, _DEFERRED):
        return value, {}
    if not isinstance(value, (*_BUILT, Optimizer)):
        raise _Opaque
    names = inspect.signature(type(value)).parameters
    if isinstance(value, Optimizer):
        # A setting that is not among the defaults would come back as the constructor's own.
        if any(name not in value.defaults for name in list(names)[1:]):
            raise _Opaque
        settings = value.param_groups[0] if len(value.param_groups) == 1 else value.defaults
        return type(value), {name: settings[name] for name in value.defaults if name in names}
    if hasattr(value, "_arguments"):
        return type(value), vars(value)["_arguments"]
    if not all(hasattr(value, name) for name in names):
        raise _Opaque
    return type(value), {name: getattr(value, name) for name in names}


def rebuild(description: Any) -> Any:
    """The inverse of `describe`. Optimisers and schedulers come back as functions that make one."""
    if isinstance(description, list):
        return [rebuild(item) for item in description]
    if not isinstance(description, dict):
        return description
    arguments = {name: rebuild(item) for name, item in description.items()}
    if list(arguments) == ["dataset"]:
        return TensorDataset(*arguments["dataset"])
    if "class_path" not in arguments:
        return arguments
    kind = _known_class(arguments.pop("class_path"))
    return partial(kind, **arguments) if issubclass(kind, _DEFERRED) else kind(**arguments)


def _known_class(path: str) -> type:
    module, _, name = path.rpartition(".")
    homes = [sys.modules.get(module)]
    if module.startswith("physlearn."):
        # The public name outlives the file that defines it.
        homes += [import_module(f"physlearn.{x}") for x in ("nn", "geometry", "optim", "training")]
    for kind in (getattr(home, name, None) for home in homes):
        if isinstance(kind, type) and issubclass(kind, _BUILT + _DEFERRED):
            return kind
    raise InputError(
        f"The checkpoint names {path}, which is no model, task or optimiser that has been "
        "imported. If you trust it, import its module first."
    )


def scalars(description: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """The settings in a description under dotted names, without its arrays."""
    if isinstance(description, dict):
        for name, item in description.items():
            if name == "class_path":
                yield path, item.rpartition(".")[2]
            else:
                yield from scalars(item, f"{path}.{name}" if path else name)
    elif isinstance(description, list) and any(isinstance(x, dict) for x in description):
        yield from scalars(dict(enumerate(description)), path)
    elif isinstance(description, list):
        if 0 < len(text := str(description)) < 80:
            yield path, text
    elif isinstance(description, bool | int | float | str):
        yield path, description
