"""What a config may name, and what it may leave unsaid."""

import difflib
import inspect
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import import_module
from types import UnionType
from typing import Any, Union, get_args, get_origin

from physlearn.errors import InputError
from physlearn.geometry.wiring import Frame
from physlearn.nn import FlowNetwork, Layer, OverdampedProtocol, Protocol, SpringNetwork
from physlearn.runs.element_nodes import as_frame, on_frame
from physlearn.training.building import Arguments, Builder, Declared, blamed_on, is_part
from physlearn.training.predictor import Predictor

# A class_path without a dot is looked up here, in order.
_HOMES = (
    "physlearn.training",
    "physlearn.optim",
    "physlearn",
    "physlearn.nn",
    "physlearn.geometry",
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
# Here null is None, as in Python: no bonds, or no error control. The default would add them.
_NULL_LEAVES_OUT = {
    SpringNetwork: "k",
    FlowNetwork: "conductance",
    **dict.fromkeys((Protocol, OverdampedProtocol, Layer, Predictor), "rtol"),
}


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


@dataclass(frozen=True)
class ConfigBuilder(Builder):
    """It imports whatever is named, and a null argument takes its default.

    Attributes:
        seed: For every part that takes a `seed` and is given none.
        frame: Among a network's `elements`, its graph. It goes likewise to any `graph`.
    """

    seed: int
    frame: Frame | None = None

    def locate(self, path: Any, where: str) -> Callable[..., Any]:
        return locate(path, where)

    def complete(
        self, function: Any, declared: Declared, given: Arguments, where: str
    ) -> Arguments:
        kept = _NULL_LEAVES_OUT.get(function)
        given = {name: x for name, x in given.items() if x is not None or name == kept}
        for name, value in (("seed", self.seed), ("graph", self.frame)):
            if name in declared and value is not None:
                given.setdefault(name, value)
        if self.frame is not None:
            with blamed_on(where):
                given = on_frame(function, list(declared), given, self.frame)
        # A user's own annotations may be looser than they look.
        is_trusted = str(getattr(function, "__module__", "")).startswith(
            ("physlearn.", *_LIBRARIES)
        )
        for name, parameter in declared.items():
            if name in given:
                parameter = parameter if is_trusted else parameter.replace(annotation=Any)
                given[name] = as_declared(given[name], parameter, f"{where}.{name}")
        return given

    def build_arguments(self, given: Arguments, where: str) -> Arguments:
        """A network's graph is built before its elements, which are placed on it."""
        graph = next((name for name in ("graph", "edges") if name in given), None)
        if graph is None or "elements" not in given:
            return super().build_arguments(given, where)
        built = super().build_arguments({n: x for n, x in given.items() if n != "elements"}, where)
        listed = given["elements"] if isinstance(given["elements"], list) else [given["elements"]]
        parts = [{"class_path": x} if isinstance(x, str) else x for x in listed]
        with blamed_on(f"{where}.{graph}"):
            within = replace(self, frame=as_frame(built[graph], graph))
        elements = within.build(parts, f"{where}.elements")
        # A function may return several.
        flat = [x for made in elements for x in (made if isinstance(made, list) else [made])]
        return built | {"elements": flat}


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
