"""MAT-files of version 7.3, which are HDF5 with each matrix transposed."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from physlearn.errors import InputError
from physlearn.io.arrays.naming import Key, choose_arrays
from physlearn.io.libraries import library
from physlearn.io.messages import fault, quoted
from physlearn.io.options import Options
from physlearn.io.text import too_large

_SPARSE = "MATLAB_sparse"  # the attribute that marks a sparse matrix, and counts its rows


def read_variables(path: Path, options: Options) -> dict[str, tuple[Key, Any]]:
    """The key and the value of each variable that has a use, by its meaning."""
    h5py = library(path, "h5py", "A MAT-file of version 7.3", "save(name, '-v7') in MATLAB")
    try:
        with h5py.File(path, "r") as file:
            variables = _variables(h5py, file)
            chosen = choose_arrays(path, variables, options)
            parts = [part for key in chosen.values() for part in _parts(h5py, variables[key])]
            if 8 * sum(part.size for part in parts) > max(options.max_bytes, path.stat().st_size):
                raise too_large(path, options.max_bytes)
            return {name: (key, _value(variables[key])) for name, key in chosen.items()}
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        message = f"It is truncated or damaged ({quoted(error)}). Copy it again."
        raise fault(path, None, message) from None


def _variables(h5py: Any, file: Any) -> dict[Key, Any]:
    """Each matrix, with structs taken apart. The visit follows no link to another file."""
    found: dict[Key, Any] = {}

    def add(name: str, node: Any) -> None:
        key = tuple(name.split("/"))
        is_variable = isinstance(node, h5py.Dataset) or _SPARSE in node.attrs
        # MATLAB keeps the contents of cells and objects in #refs# and #subsystem#.
        if is_variable and not name.startswith("#") and key[:-1] not in found:
            found[key] = node

    file.visititems(add)
    return found


def _parts(h5py: Any, node: Any) -> list[Any]:
    """The datasets of a variable, which must lie in this file."""
    parts = [node]
    if not isinstance(node, h5py.Dataset):
        if any(not isinstance(node.get(name, getlink=True), h5py.HardLink) for name in node):
            raise ValueError("a link in a sparse matrix")
        parts = list(node.values())
    if any(
        not isinstance(part, h5py.Dataset) or part.external or part.is_virtual for part in parts
    ):
        raise ValueError("a matrix whose numbers are in another file")
    return parts


def _value(node: Any) -> Any:
    """None for what is not a matrix."""
    if _SPARSE in node.attrs:
        starts = _numbers(node["jc"])
        entries: list[Any] = [
            _numbers(node[name]) if name in node else [] for name in ("data", "ir")
        ]
        matrix = sparse.csc_array((*entries, starts), (int(node.attrs[_SPARSE]), len(starts) - 1))
        matrix.check_format(full_check=True)
        return matrix
    if node.dtype.kind not in "biuf" or "MATLAB_object_decode" in node.attrs:
        return None
    if node.attrs.get("MATLAB_empty"):  # Then it holds its shape.
        return np.empty(0)
    array = np.asarray(node[()]).T
    if node.attrs.get("MATLAB_class") in (b"char", "char"):
        return np.array("".join(map(chr, array.ravel())))
    return array


def _numbers(dataset: Any) -> np.ndarray:
    if dataset.dtype.kind not in "biuf":
        raise ValueError("a sparse matrix that is not real")
    return dataset[()].ravel()
