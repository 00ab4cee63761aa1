"""From arrays as people lay them out, to a row for each node and for each bond."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from physlearn.checks.arrays import Integers, as_floats
from physlearn.errors import InputError
from physlearn.io.arrays.naming import SIDES
from physlearn.io.contents import READ_BOND_VALUES
from physlearn.io.messages import option
from physlearn.io.names import AXES, BOND_NAMES, IMAGES, NODE_NAMES, SKIP, meaning
from physlearn.io.options import Options
from physlearn.io.stacks import chosen_index

Arrays = dict[str, Any]
"""NumPy or sparse arrays, by their meaning."""

_AXES = {"positions": 2, "bonds": 2, "images": 2, "hinges": 2}
_AXES |= dict.fromkeys(("side", "first_node", "network", *SIDES), 0)
_PARTS = {"positions": AXES, "bonds": ("i", "j"), "images": IMAGES, "box": SIDES}
_PLURALS = {"radius": "radii", "diameter": "diameters"}


def in_rows(path: Path, arrays: Arrays, options: Options) -> Arrays:
    """One network, with its positions [nodes, d], its bonds [bonds, 2], and vectors of values."""
    arrays = _one_of_stack(path, arrays, options.index)
    _split(arrays, "positions", "columns", options.columns, NODE_NAMES)
    _split(arrays, "bonds", "bond_columns", options.bond_columns, BOND_NAMES)
    for whole, parts in _PARTS.items():
        _join(arrays, whole, parts)
    if "positions" in arrays:
        arrays["positions"] = _upright(arrays["positions"], (0, 2, 3), "positions", "columns")
    return arrays


def stack_first(arrays: Arrays) -> Arrays:
    """MATLAB stacks along the last axis, as in [nodes, d, packings]."""
    shape = np.shape(arrays.get("positions", ()))
    if len(shape) != 3 or shape[1] not in (2, 3) or shape[0] <= 3:
        return arrays
    return {
        name: np.moveaxis(array, -1, 0)
        if array.ndim > _AXES.get(name, 1) and array.shape[-1:] == shape[-1:]
        else array
        for name, array in arrays.items()
    }


def is_matrix_of_nodes(array: Any, count: int) -> bool:
    """Whether this is an adjacency matrix. Two or three rows of bonds are square too."""
    square = np.shape(array) == (count, count)
    return square and (sparse.issparse(array) or count > 3 or not array.diagonal().any())


def bonds_of_matrix(matrix: Any, name: str) -> Integers:
    """A bond for each entry that is not zero. Those of a symmetric matrix are merged later."""
    bonds = np.column_stack(sparse.csr_array(matrix).nonzero()).astype(np.int64)
    if not len(bonds):
        raise InputError(f"The matrix of {name} is all zero. Give it an entry for each bond.")
    for node, _ in bonds[bonds[:, 0] == bonds[:, 1]][:1]:
        raise InputError(
            f"The matrix of {name} joins node {node}, counted from 0, to itself. "
            "Make its diagonal zero."
        )
    return bonds


def bonds_in_rows(arrays: Arrays) -> Any:
    if sparse.issparse(arrays["bonds"]):
        raise InputError("bonds is a sparse matrix. Give it a row and a column for each node.")
    return _upright(arrays["bonds"], (2,), "bonds", "bond_columns")


def values_of_bonds(arrays: Arrays, bonds: Any, count: int) -> Arrays:
    """The values of each bond, some of which may be entries of a matrix [nodes, nodes]."""
    values = {name: arrays[name] for name in READ_BOND_VALUES if name in arrays}
    for name, array in values.items():
        if np.shape(array) == (count, count) and bonds.min() >= 0 and bonds.max() < count:
            matrix, (first, second) = sparse.csr_array(array), bonds.T
            # A triangular matrix has each bond's entry on only one side.
            entries = matrix[first, second]
            values[name] = np.where(entries != 0, entries, matrix[second, first])
    return values


def require_no_order(arrays: Arrays, count: int) -> None:
    """MATLAB's `find` lists a matrix by columns and NumPy's by rows, so its bonds have no order."""
    if count == 2:  # whose two bonds, as pairs, look just like a matrix
        return
    for name in (name for name in (*READ_BOND_VALUES, "images") if name in arrays):
        array = arrays[name]
        if array.shape != (count, count) and array.ndim and (array != array[0]).any():
            raise InputError(
                f"The bonds come from a matrix, which does not say in what order {name} lists "
                f"them. Save the bonds as pairs of nodes, in the order of {name}."
            )


def other_columns(positions: Any, least_for_sizes: int = 0) -> str | None:
    """What three columns with no names may be in place of x, y and z, if they look so."""
    first, second, third = positions.astype(float).T
    if (np.diff(first) == 1).all():
        return "id,x,y"
    spacing = np.sqrt(np.ptp(first) * np.ptp(second) / len(third))
    like_sizes = third.min() > 0 and np.median(third) < 1.5 * spacing
    return "x,y,radius" if like_sizes and len(third) >= least_for_sizes else None


def _one_of_stack(path: Path, arrays: Arrays, index: int | None) -> Arrays:
    """One of several packings that are stacked along a first axis."""
    positions = arrays.get("positions", np.empty(0))
    count = len(positions) if positions.ndim == 3 else 1
    index = chosen_index(path, index, count, "sets of positions")
    if positions.ndim != 3:
        return dict(arrays)
    chosen, dim = dict(arrays), positions.shape[2]
    for name, array in arrays.items():
        if name == "box":
            if count == dim and array.shape in ((dim,), (dim, dim)):
                raise InputError(
                    f"The box, of shape {list(array.shape)}, may be one for all {count} packings "
                    f"or one for each. Give {option('box')}."
                )
            stacked = array.shape[:1] == (count,)
        else:
            stacked = array.ndim == 1 + _AXES.get(name, 1)
        if stacked:
            if array.shape[0] != count:
                raise InputError(f"{name} has {array.shape[0]} rows. Give one for each of {count}.")
            chosen[name] = array[index]
    return chosen


def _split(
    arrays: Arrays,
    whole: str,
    keyword: str,
    given: str | Sequence[str] | None,
    known: dict[str, str],
) -> None:
    """Replace a matrix by the columns that the user has named."""
    if given is None:
        return
    if whole not in arrays:
        raise InputError(f"It has no matrix of {whole}. Leave out {option(keyword)}.")
    names = re.split(r"\s*,\s*|\s+", given.strip()) if isinstance(given, str) else list(given)
    matrix = np.atleast_2d(as_floats(arrays.pop(whole), whole))
    matrix = matrix if matrix.shape[1] == len(names) else matrix.T
    meanings = [meaning(name, known) for name in names]
    used = [_PLURALS.get(name, name) for name in meanings if name and name != SKIP]
    if matrix.shape[1:] != (len(names),) or None in meanings or len(set(used)) < len(used):
        raise InputError(
            f"{whole} has shape {list(matrix.T.shape)}, which {','.join(names)} does not name. "
            f"Give each column a name of its own in {option(keyword)}, from: "
            f"{', '.join(dict.fromkeys(known.values()))}."
        )
    for name, column in zip(used, matrix.T[np.array(meanings) != SKIP], strict=True):
        if name in arrays:
            raise InputError(f"{name} is an array and a column too. Skip the column with _.")
        arrays[name] = column


def _join(arrays: Arrays, whole: str, parts: Sequence[str]) -> None:
    """Put single columns, such as x and y, together."""
    names = [name for name in parts if name in arrays]
    if not names:
        return
    columns = [as_floats(arrays.pop(name), name) for name in names]
    if whole in arrays or len(names) < 2 or names != list(parts[: len(names)]):
        raise InputError(f"It has {', '.join(names)}. Give all of {whole}, and only once.")
    if len({column.shape for column in columns}) > 1 or columns[0].ndim > 1:
        shapes = ", ".join(str(list(column.shape)) for column in columns)
        raise InputError(f"{', '.join(names)} have shapes {shapes}. Give vectors of one length.")
    arrays[whole] = np.stack(columns, axis=-1)


def _upright(matrix: Any, widths: tuple[int, ...], name: str, keyword: str) -> Any:
    """A matrix that can only be meant as columns, such as [2, bonds], is turned."""
    if matrix.ndim != 2 or matrix.shape[1] in widths:
        return matrix
    if matrix.shape[0] in widths:
        return matrix.T
    known = ["x", "y", "radius"] if name == "positions" else ["i", "j", "k"]
    example = ",".join([*known, *SKIP * 20][: min(matrix.shape)])
    raise InputError(
        f"{name} has shape {list(matrix.shape)}. If there is more than {name} in it, name its "
        f"columns, as in {option(keyword, example)}; _ skips one."
    )
