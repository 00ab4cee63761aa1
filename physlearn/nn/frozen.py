"""What keeps protocols and waveforms as they were made."""

from collections.abc import Iterable, Mapping
from typing import Any, NoReturn

import numpy as np
from torch import Tensor


class WriteOnce:
    """Refuses to change a public attribute, which what was derived from it would not follow."""

    def __setattr__(self, name: str, value: object) -> None:
        if self._is_fixed(name):
            self._refuse(name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        if self._is_fixed(name):
            self._refuse(name)
        super().__delattr__(name)

    def _is_fixed(self, name: str) -> bool:
        return name in vars(self) and not name.startswith("_")

    def _refuse(self, name: str) -> NoReturn:
        remedy = f"Use .replace({name}=...)" if hasattr(self, "replace") else "Make a new one"
        raise AttributeError(f"A {type(self).__name__} cannot be changed. {remedy}.")


class FrozenAttribute:
    """An attribute that takes and gives `frozen` copies.

    It copies on reading too, since a tensor cannot be made read-only, and an array is writable
    again once it has been pickled.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __set__(self, instance: object, value: Any) -> None:
        vars(instance)[self.name] = frozen(value)

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        if instance is None:
            return self
        if self.name not in vars(instance):
            raise AttributeError(f"This {type(instance).__name__} has no {self.name!r} yet.")
        return frozen(vars(instance)[self.name])


def frozen(value: Any) -> Any:
    """A copy that refuses edits where its type can. Functions and trained tensors are shared."""
    if isinstance(value, Tensor):
        return value if value.requires_grad else value.clone()
    if isinstance(value, str | bytes | range | np.generic) or callable(value):
        return value
    if isinstance(value, Mapping):
        return _FrozenDict({key: frozen(item) for key, item in value.items()})
    if isinstance(value, list):
        return _FrozenList(map(frozen, value))
    if hasattr(value, "__array__"):
        array = np.asanyarray(value).copy()
        array.flags.writeable = False
        return array
    return tuple(map(frozen, value)) if isinstance(value, Iterable) else value


def _refuse_edit(*_: Any, **__: Any) -> NoReturn:
    raise TypeError("A protocol or waveform cannot be changed. Use .replace(...), or make another.")


# These remain a dict and a list, so that they compare, print and serialise as what was given.
class _FrozenDict(dict):
    __setitem__ = __delitem__ = __ior__ = _refuse_edit
    clear = pop = popitem = setdefault = update = _refuse_edit

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


class _FrozenList(list):
    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse_edit
    append = clear = extend = insert = pop = remove = reverse = sort = _refuse_edit

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)
