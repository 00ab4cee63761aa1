"""Bonds that are listed more than once."""

from collections.abc import Callable

import numpy as np

from physlearn.checks.arrays import Floats, Integers
from physlearn.errors import InputError
from physlearn.io.messages import option


def first_rows(keys: np.ndarray) -> Integers:
    """For each row of `keys`, the first row that equals it."""
    order = np.lexsort(keys.T[::-1])
    starts = np.r_[True, (keys[order[1:]] != keys[order[:-1]]).any(axis=1)]
    first = np.empty_like(order)
    first[order] = order[starts][np.cumsum(starts) - 1]
    return first


def has_repeats(bonds: Integers) -> bool:
    """Whether any two bonds join the same two nodes."""
    return bool((first_rows(np.sort(bonds, axis=1)) != np.arange(len(bonds))).any())


def distinct_bonds(
    bonds: Integers,
    images: Integers | None,
    values: dict[str, Floats],
    merge: bool,
    fault: Callable[[int, str], InputError],
) -> Integers:
    """The rows to keep so that (i, j) and (j, i) are one bond.

    A second (i, j) may be a slip or a bond in parallel, so it is refused unless `merge`.
    """
    rows = np.arange(len(bonds))
    backward = bonds[:, :1] > bonds[:, 1:]
    keys = np.sort(bonds, axis=1)
    if images is not None:
        keys = np.hstack([keys, np.where(backward, -images, images)])
    first = first_rows(keys)
    if (first == rows).all():
        return rows
    keep = f"{option('repeats', 'keep')} to have both in parallel"
    for name, column in values.items():
        for row in np.flatnonzero(~np.isclose(column, column[first], 1e-9, 0, equal_nan=True))[:1]:
            raise fault(
                int(row),
                f"Bond {row + 1} repeats bond {first[row] + 1}, with {name} {column[row]:g} in "
                f"place of {column[first[row]]:g}. Remove one, or give {keep}.",
            )
    if not merge:
        for row in np.flatnonzero(first_rows(np.column_stack([first, backward])) != rows)[:1]:
            raise fault(
                int(row),
                f"Bond {row + 1} repeats bond {first[row] + 1}. "
                f"Give {option('repeats', 'merge')} to count it once, or {keep}.",
            )
    return np.flatnonzero(first == rows)
