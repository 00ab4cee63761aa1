"""From plain data to objects: the one way in which configs and checkpoints are built.

A *part* is a mapping with a `class_path`, which names a class or a function, and with the arguments
beside it. A config and a checkpoint differ in what they may name and in what they may leave out.
Each has a subclass of `Builder` to say so.
"""

import difflib
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

from physlearn.errors import ConvergenceError, InputError

Key = tuple[str, ...]
Arguments = dict[str, Any]
Declared = Mapping[str, inspect.Parameter]


class Builder(ABC):
    """In every method, `where` is the dotted key that an error should name."""

    @abstractmethod
    def locate(self, path: Any, where: str) -> Callable[..., Any]:
        """The class or function that a `class_path` names."""

    def complete(
        self, function: Any, declared: Declared, given: Arguments, where: str
    ) -> Arguments:
        """The arguments of a part with what they leave unsaid, before any is built."""
        return given

    def build_arguments(self, given: Arguments, where: str) -> Arguments:
        return {name: self.build(value, f"{where}.{name}") for name, value in given.items()}

    def build(self, value: Any, where: str) -> Any:
        """`value` with each part in it called."""
        if is_part(value):
            return self.bind(value, where)()
        if isinstance(value, dict):
            return {name: self.build(item, f"{where}.{name}") for name, item in value.items()}
        if isinstance(value, list):
            return [self.build(item, f"{where}.{index}") for index, item in enumerate(value)]
        return value

    def bind(self, part: Any, where: str, *, leading: int = 0) -> Callable[..., Any]:
        """A part as a function of its first `leading` arguments."""
        if not is_part(part):
            raise InputError(
                f"{where} has no class_path. Name the class or function that makes it."
            )
        function = self.locate(part["class_path"], where)
        accepted = list(arguments_of(function).values())[leading:]
        declared = {p.name: p for p in accepted if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
        given = {str(name): value for name, value in part.items() if name != "class_path"}
        if not any(p.kind == p.VAR_KEYWORD for p in accepted):
            require_known(given, declared, where)
        given = self.complete(function, declared, given, where)
        for name, parameter in declared.items():
            if parameter.default is parameter.empty and name not in given:
                raise InputError(f"{where}.{name} is missing. {part['class_path']} needs it.")
        return _Bound(function, where, **self.build_arguments(given, where))


def is_part(value: Any) -> bool:
    return isinstance(value, dict) and "class_path" in value


def leaves(value: Any, key: Key = ()) -> Iterator[tuple[Key, Any]]:
    """Each value that is set in a config, with the names that lead to it."""
    if isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(item, (*key, str(name)))
    elif value is not None:
        yield key, value


def arguments_of(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters
    except ValueError:
        raise InputError(
            f"{function!r:.60} does not name its arguments, so a config cannot call it. Wrap it "
            "in a function of your own."
        ) from None


def unknown(key: str, name: str, known: Iterable[str]) -> InputError:
    close = difflib.get_close_matches(str(name), known := list(known), 1)
    hint = f"Did you mean {close[0]}? " if close else ""
    return InputError(f"Unknown config key {key!r}. {hint}Choose among {', '.join(known)}.")


def require_known(given: Iterable[Any], known: Mapping[str, Any], where: str) -> None:
    for name in given:
        if name not in known:
            raise unknown(f"{where}.{name}", name, known)


class _Blamed(InputError):
    """An error that already names its key."""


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
