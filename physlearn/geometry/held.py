"""Which nodes are held, from their indices or from a mask."""

from typing import Any

import numpy as np

from physlearn.checks.arrays import Integers, as_integers
from physlearn.errors import InputError


def as_held(held: Any, count: int, first: int = 0) -> Integers:
    """The sorted indices, from 0, of the held nodes among `count`.

    `held` is None, a mask, or the nodes' numbers counted from `first`. Zeros and ones are a mask
    unless they can be the numbers of different nodes, as in [0, 1].
    """
    values = as_integers([] if held is None else held, "held").ravel()
    if not len(values):
        return values
    is_boolean = np.asarray(held.detach().cpu() if hasattr(held, "cpu") else held).dtype == bool
    could_be_numbers = len(np.unique(values)) == len(values) and values.min() >= first
    if is_boolean or (np.isin(values, (0, 1)).all() and not could_be_numbers):
        if len(values) != count:
            raise InputError(
                f"held is a mask of {len(values)} values for {count} nodes. "
                "Give one for each node, or the index of each held node once."
            )
        return np.flatnonzero(values)
    for at in np.flatnonzero((values < first) | (values >= first + count))[:1]:
        raise InputError(
            f"held[{at}] names node {values[at]}, which does not exist. "
            f"Number the {count} nodes from {first} to {first + count - 1}."
        )
    return np.unique(values) - first
