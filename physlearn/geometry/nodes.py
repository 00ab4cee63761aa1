"""What graphs with and without positions share."""

from typing import Any, ClassVar

import numpy as np

from physlearn.checks.arrays import Integers
from physlearn.errors import InputError


class FrozenArrays:
    """Keeps the arrays named in `_frozen` as they were first set, since engines cache by them."""

    _frozen: ClassVar[tuple[str, ...]]

    def __setattr__(self, name: str, value: Any) -> None:
        self._require_changeable(name)
        if name in self._frozen and value is not None:
            # An array over bytes, unlike one that owns its data, cannot be made writeable again.
            array = np.asarray(value)
            value = np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        self._require_changeable(name)
        super().__delattr__(name)

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            setattr(self, name, value)

    def _require_changeable(self, name: str) -> None:
        if name in self._frozen and name in vars(self):
            kind = type(self).__name__
            raise AttributeError(
                f"A {kind}'s {name} cannot be changed. Build a new {kind}, and a network on it."
            )


def require_nodes(indices: Integers, num_nodes: int, name: str) -> None:
    """Refuse `indices` if one of them is no node."""
    missing = np.argwhere((indices < 0) | (indices >= num_nodes))
    if len(missing):
        raise InputError(
            f"{name}[{missing[0, 0]}] names node {indices[tuple(missing[0])]}, which does not "
            f"exist. Number the {num_nodes} nodes from 0 to {num_nodes - 1}."
        )
