"""MATLAB's .mat files. SciPy reads those up to version 7, and h5py those of version 7.3."""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io as scipy_io
from scipy import sparse

from physlearn.checks.arrays import as_floats
from physlearn.checks.limits import require_within_limit
from physlearn.elements.placement import place
from physlearn.io.arrays.layout import Arrays, stack_first
from physlearn.io.arrays.matlab_hdf5 import read_variables
from physlearn.io.arrays.naming import Key, choose_arrays, dotted
from physlearn.io.arrays.network import draft_of_arrays
from physlearn.io.atomic import atomic_path
from physlearn.io.contents import (
    AnyNetwork,
    bond_values,
    frame_of,
    hinges_of,
    node_values,
    require_bonds,
    stated_kind,
    warn_of_lost_elements,
)
from physlearn.io.draft import Draft
from physlearn.io.messages import about, fault, quoted
from physlearn.io.options import Options
from physlearn.io.text import too_large

_HEADER = 128  # bytes, the last four of which are the version and the byte order
_COMPRESSED = 15  # the type of an element that holds another, deflated
_READ_CLASSES = {"double", "single", "logical", "char", "sparse"}
_READ_CLASSES |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}


def looks_like_mat(start: bytes) -> bool:
    return start[_HEADER - 4 : _HEADER] in (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI")


def read_mat(path: Path, options: Options) -> Draft:
    with path.open("rb") as file:
        header = file.read(_HEADER)
    if not looks_like_mat(header):
        message = "This is no MAT-file of version 6 or later. Save it with save(name, '-v7')."
        raise fault(path, None, message)
    with about(path):
        if 2 in header[-4:-2]:
            found = read_variables(path, options)
        else:
            found = _read_variables(path, "<" if header.endswith(b"IM") else ">", options)
        arrays = {name: _plain(path, key, value) for name, (key, value) in found.items()}
        return draft_of_arrays(path, stack_first(arrays), options, "mat")


def _read_variables(path: Path, order: str, options: Options) -> dict[str, tuple[Key, Any]]:
    """The key and the value of each variable that has a use, by its meaning."""
    limit = max(options.max_bytes, path.stat().st_size)
    try:
        within = _expands_within(path, order, limit)
        listing = scipy_io.whosmat(path, appendmat=False) if within else []
        read = [
            name
            for name, shape, kind in listing
            if kind in _READ_CLASSES or (kind == "struct" and math.prod(shape) == 1)
        ]
        variables = scipy_io.loadmat(path, appendmat=False, variable_names=read) if read else {}
    except Exception as error:  # SciPy raises many kinds for a damaged file.
        message = f"It is truncated or damaged ({quoted(error)}). Copy it again."
        raise fault(path, None, message) from None
    if not within:
        raise too_large(path, options.max_bytes)
    names = [name for name, *_ in listing if not name.startswith("__")]
    values = dict(item for name in names for item in _fields((name,), variables.get(name)))
    chosen = choose_arrays(path, values, options)
    if 8 * sum(getattr(values[key], "size", 0) for key in chosen.values()) > limit:
        raise too_large(path, options.max_bytes)
    return {name: (key, values[key]) for name, key in chosen.items()}


def _expands_within(path: Path, order: str, limit: int) -> bool:
    """SciPy sets no limit, and checks little. So each variable is first inflated and counted."""
    data, start, total = memoryview(path.read_bytes()), _HEADER, 0
    while start < len(data):
        kind, length = struct.unpack_from(f"{order}II", data, start)
        start += 8 + length
        if start > len(data):
            raise EOFError("it ends within a variable")
        if kind != _COMPRESSED:
            continue
        stream = zlib.decompressobj()
        for at in range(start - length, start, 2**12):  # Deflate expands at most 1,032 times.
            total += len(stream.decompress(data[at : min(at + 2**12, start)]))
            if total > limit:
                return False
    return True


def _fields(key: Key, value: Any) -> Iterator[tuple[Key, Any]]:
    """A variable, or the fields of a single struct."""
    if type(value) is np.ndarray and value.dtype.names and value.size == 1:
        require_within_limit("nesting", len(key), quoted(key[0]))
        for name in value.dtype.names:
            yield from _fields((*key, name), value[name].item())
    else:
        yield key, value


def _plain(path: Path, key: Key, value: Any) -> Any:
    """MATLAB has no vectors or scalars, only matrices with one row or column."""
    if sparse.issparse(value):
        try:
            value.check_format(full_check=True)
        except ValueError:
            raise fault(path, None, f"{quoted(dotted(key))} is damaged. Copy it again.") from None
        if min(value.shape) > 1:
            return value
        require_within_limit("samples", max(value.shape), quoted(dotted(key)))
        value = value.toarray()
    if type(value) is not np.ndarray or value.dtype.kind not in "biufU":
        raise fault(
            path,
            None,
            f"{quoted(dotted(key))} is not a matrix of real numbers. Save it as one: cell2mat and "
            "table2array convert a cell and a table, and a graph G has G.Edges.EndNodes.",
        )
    return value.squeeze() if value.size else value


def write_mat(net: AnyNetwork, path: Path) -> None:
    """Nodes are numbered from 1, so that positions(bonds(:, 1), :) works in MATLAB."""
    require_bonds(net, path)
    frame, graph = frame_of(net), net.graph
    variables: Arrays = {
        "positions": np.empty((frame.num_nodes, 0)) if graph is None else graph.positions,
        "bonds": frame.bonds + 1.0,
        "held": np.isin(np.arange(frame.num_nodes), frame.held),
        **bond_values(net),
        **node_values(net),
        "first_node": 1.0,
        "format_version": 1.0,
    }
    if graph is not None and graph.box is not None:
        variables |= {"box": graph.box, "images": graph.images.astype(float)}
    if kind := stated_kind(net):
        variables["network"] = kind
    if hinges := hinges_of(net):
        variables["hinges"] = np.vstack([each.nodes.cpu().numpy() for each in hinges]) + 1.0
        variables["hinge_k"] = np.concatenate([as_floats(each.k, "k") for each in hinges])
        if any(each.rest_angle is not None for each in hinges):
            rests = [each._rest_angles(place(each, frame))[0] for each in hinges]
            variables["rest_angle"] = np.concatenate(rests)
    warn_of_lost_elements(net, path, kept=hinges)
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        scipy_io.savemat(file, variables, do_compression=True, oned_as="column")
