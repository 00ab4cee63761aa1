"""From the parts of a config to objects."""

import difflib
import inspect
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from types import UnionType
from typing import Any, Union, get_args, get_origin

from physlearn.errors import ConvergenceError, InputError
from physlearn.runs.inputs import leaves

# A class_path without a dot is looked up here, in order.
_HOMES = (
    "physlearn.training",
    "physlearn.optim",
    "physlearn",
    "physlearn.nn",
    "torch.optim",
    "torch.optim.lr_scheduler",
    "lightning.pytorch.callbacks",
    "lightning.pytorch.loggers",
)
_LIBRARIES = {
    "torch.optim.lr_scheduler": "scheduler",
    "torch.optim": "optimizer",
    "lightning.pytorch.callbacks": "trainer.callbacks",
    "lightning": "trainer",
}


class _Blamed(InputError):
    """An error that already names its key."""


def is_part(value: Any) -> bool:
    return isinstance(value, dict) and "class_path" in value


def locate(path: Any, where: str) -> Callable[..., Any]:
    """The class or function that a `class_path` names."""
    module, _, name = str(path).rpartition(".")
    try:
        homes = [import_module(home) for home in ([module] if module else _HOMES)]
    except (ImportError, TypeError, ValueError) as error:
        raise InputError(
            f"{where}: cannot import {path} ({error}). Check its spelling, and that its folder "
            "is on PYTHONPATH."
        ) from None
    for home in homes:
        if callable(found := getattr(home, name, None)):
            return found
    close = difflib.get_close_matches(name, [x for home in homes for x in dir(home)], 1)
    hint = f"Did you mean {close[0]}?" if close else "Give its full path, as in module.Class."
    raise InputError(f"{where}: there is no class or function {path!r}. {hint}")


def arguments_of(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters
    except ValueError:
        raise InputError(
            f"{function!r:.60} does not name its arguments, so a config cannot call it. Wrap it "
            "in a function of your own."
        ) from None


def as_declared(value: Any, parameter: inspect.Parameter, key: str) -> Any:
    """`value` for an argument that is declared as a flag, a number or text.

    Torch and Lightning store most arguments as they come, and would fail in mid-training.
    """
    if isinstance(parameter.default, bool) and not isinstance(value, bool):
        raise InputError(f"{key} is {value!r:.60}. Give true or false.")
    if value is None or is_part(value):
        return value
    kinds = _kinds(parameter.annotation)
    if kinds == {str} and not isinstance(value, str):
        raise InputError(f"{key} cannot be {value!r:.60}. Give text, in quotes.")
    if not kinds <= {int, float}:
        return value
    if isinstance(value, str):
        with suppress(ValueError):
            value = int(value) if value.isdecimal() else float(value)
    if isinstance(value, bool | str) or (kinds == {int} and not isinstance(value, int | float)):
        raise InputError(f"{key} cannot be {value!r:.60}. Give a number.")
    # YAML reads 1e3 as a float. Where either kind will do, Lightning takes 1.0 for "all".
    is_whole = isinstance(value, float) and value.is_integer()
    return int(value) if is_whole and (kinds == {int} or (int in kinds and value > 1)) else value


def _kinds(annotation: Any) -> set[Any]:
    """The types of a union, but None. Some libraries leave their annotations as text."""
    if isinstance(annotation, str):
        known = {"int": int, "float": float, "str": str}
        return {known.get(name, object) for name in annotation.split(" | ") if name != "None"}
    is_union = get_origin(annotation) in (Union, UnionType)
    return set(get_args(annotation) if is_union else [annotation]) - {type(None)}


def unknown(key: str, name: str, known: Iterable[str]) -> InputError:
    close = difflib.get_close_matches(str(name), known := list(known), 1)
    hint = f"Did you mean {close[0]}? " if close else ""
    return InputError(f"Unknown config key {key!r}. {hint}Choose among {', '.join(known)}.")


def require_known(given: Iterable[Any], known: Mapping[str, Any], where: str) -> None:
    for name in given:
        if name not in known:
            raise unknown(f"{where}.{name}", name, known)


def build(value: Any, where: str, seed: int) -> Any:
    """`value` with each part in it called. A part that takes a `seed` and has none gets `seed`."""
    if is_part(value):
        return bind(value, where, seed)()
    if isinstance(value, dict):
        return {name: build(item, f"{where}.{name}", seed) for name, item in value.items()}
    if isinstance(value, list):
        return [build(item, f"{where}.{index}", seed) for index, item in enumerate(value)]
    return value


def bind(part: Any, where: str, seed: int, *, leading: int = 0) -> Callable[..., Any]:
    """A part as a function of its first `leading` arguments. A null argument takes its default."""
    if not is_part(part):
        raise InputError(f"{where} has no class_path. Name the class or function that makes it.")
    function = locate(part["class_path"], where)
    accepted = dict(list(arguments_of(function).items())[leading:])
    named = {n: p for n, p in accepted.items() if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    given = {str(name): value for name, value in part.items() if name != "class_path"}
    if not any(p.kind == p.VAR_KEYWORD for p in accepted.values()):
        require_known(given, named, where)
    given = {name: value for name, value in given.items() if value is not None}
    if "seed" in named:
        given.setdefault("seed", seed)
    # A user's own annotations may be looser than they look.
    is_trusted = str(getattr(function, "__module__", "")).startswith(("physlearn.", *_LIBRARIES))
    for name, parameter in named.items():
        if parameter.default is parameter.empty and name not in given:
            raise InputError(f"{where}.{name} is missing. {part['class_path']} needs it.")
        if name in given:
            declared = parameter if is_trusted else parameter.replace(annotation=Any)
            given[name] = as_declared(given[name], declared, f"{where}.{name}")
    return _Bound(function, where, **build(given, where, seed))


class _Bound(partial):
    """A partial whose errors say which part of the config is at fault."""

    def __new__(cls, function: Any, where: str, /, **arguments: Any) -> "_Bound":
        bound = super().__new__(cls, function, **arguments)
        bound.where = where
        return bound

    where: str

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        with blamed_on(self.where):
            return super().__call__(*args, **kwargs)

    def __reduce__(self) -> Any:
        return partial(self.func, **self.keywords).__reduce__()


def section_at_fault(error: Exception) -> str | None:
    """The section of the config whose library raised `error` in training, if one did.

    An error in the physics, or in a user's own code, is no mistake of the config's.
    """
    for frame, _ in reversed(list(traceback.walk_tb(error.__traceback__))):
        module = frame.f_globals.get("__name__", "")
        for library, section in _LIBRARIES.items():
            if module.startswith(library):
                # Lightning passes on failures of devices and of other ranks as RuntimeError.
                is_passed_on = section == "trainer" and isinstance(error, RuntimeError)
                return None if is_passed_on else section
        if module.partition(".")[0] not in ("torch", *sys.stdlib_module_names):
            return None
    return None


@contextmanager
def blamed_on(where: str, part: Any = None) -> Iterator[None]:
    """Report a bad value under its key, whichever library finds it.

    If the message opens with the name of one value deep in `part`, the key goes down to that.
    """
    try:
        yield
    except (_Blamed, ConvergenceError, OSError):
        raise
    except MemoryError as error:
        raise _Blamed(f"{where} needs more memory than there is. Check its sizes.") from error
    except Exception as error:
        # Such errors as KeyError say nothing without their name.
        kind = "" if isinstance(error, TypeError | ValueError) else f"{type(error).__name__}: "
        keys = [key for key, _ in leaves(part) if key[-1:] == (str(error).partition(" ")[0],)]
        where = ".".join([where, *keys[0][:-1]]) if len(keys) == 1 else where
        raise _Blamed(f"{where}: {kind}{error}") from error
