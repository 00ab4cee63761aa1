"""Networks and packings in .npz archives, read without pickle and within a limit on size."""

import math
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from physlearn.checks.arrays import as_finite, as_floats, as_integers, as_pairs, as_positions
from physlearn.checks.limits import require_within_limit
from physlearn.errors import InputError
from physlearn.geometry.held import as_held
from physlearn.io.contents import MAXWELL_VALUES
from physlearn.io.draft import Draft
from physlearn.io.messages import FileError, fault, option, quoted, warn_of_ignored
from physlearn.io.names import ARRAY_NAMES, meaning
from physlearn.io.npz.elements import warn_of_unused
from physlearn.io.npz.native import (
    VERSION_1_NAMES,
    draft_of_version_2,
    is_version_2_name,
    version_of,
)
from physlearn.io.options import Options
from physlearn.io.text import too_large

_NUMBERS = "biuf"
_AXES = {"side": 0, "positions": 2, "bonds": 2, "images": 2}
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError, tokenize.TokenError)


def read_archive(path: Path, options: Options) -> Draft:
    """Read the native format, or as much of it as someone saved with `numpy.savez`."""
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                arrays = _read_arrays(path, archive, options)
        except FileError:
            raise
        except InputError as error:
            raise fault(path, None, str(error)) from None
        except (*_DAMAGE, OSError) as error:
            raise fault(
                path, None, f"It is truncated, damaged or not an .npz ({error}). Copy it again."
            ) from None
    try:
        if version_of(arrays) == 1:
            warn_of_unused(options.elements)
            return _draft(path, _choose(arrays, options.index), options)
        for name in ("index", "first_node"):
            if getattr(options, name):
                raise InputError(f"It is one network, numbered from 0. Leave out {option(name)}.")
        return draft_of_version_2(path, arrays, options.elements)
    except InputError as error:
        raise fault(path, None, str(error)) from None


def _read_arrays(path: Path, archive: zipfile.ZipFile, options: Options) -> dict[str, np.ndarray]:
    for member in archive.infolist():
        # The directory has no checksum, and damage to it could hide an array. Opening a member
        # checks its name, and a comment that holds further entries has swallowed them.
        archive.open(member).close()
        if b"PK\x01\x02" in member.comment:
            raise zipfile.BadZipFile("bad directory")
    members = {m.filename[:-4]: m for m in archive.infolist() if m.filename.endswith(".npy")}
    if not members:
        raise fault(path, None, "It holds no NumPy arrays. If it is a workbook, save it as CSV.")
    # A file that is not compressed cannot be larger than it looks.
    limit = max(options.max_bytes, path.stat().st_size)
    if sum(member.file_size for member in members.values()) > limit:
        raise too_large(path, options.max_bytes)

    # The version decides what the other names mean.
    found: dict[str, Any] = dict.fromkeys(members)
    for key in members:
        if meaning(key, ARRAY_NAMES) == "format_version":
            _shape(path, archive, members[key], _NUMBERS)
            found["format_version"] = _read_array(archive, members[key])
    if version_of(found) == 1:
        meanings, kinds = {key: meaning(key, ARRAY_NAMES) for key in members}, _NUMBERS
        advice = f"A network's arrays are {', '.join(VERSION_1_NAMES)}."
        replaced = () if options.box is None else ("box", "side")
    else:
        meanings, kinds = {key: key for key in members if is_version_2_name(key)}, _NUMBERS + "cU"
        advice, replaced = "Version 2 of the format has no such name.", ()

    wanted: dict[str, str] = {}
    for key, name in meanings.items():
        if name in wanted:
            raise fault(path, None, f"{wanted[name]!r} and {key!r} mean the same. Keep one.")
        if name and name not in replaced:
            wanted[name] = key
    shapes = {
        key: _shape(path, archive, member, kinds if key in wanted.values() else None)
        for key, member in members.items()
    }
    if 8 * sum(math.prod(shapes[key]) for key in wanted.values()) > limit:
        raise too_large(path, options.max_bytes)
    # What physlearn saved opens whatever its size.
    if "positions" in wanted and "format_version" not in wanted:
        key = wanted["positions"]
        require_within_limit("nodes", math.prod(shapes[key][-2:-1]), quoted(key))

    arrays = {name: _read_array(archive, members[key]) for name, key in wanted.items()}
    if "format_version" not in arrays:
        _check_names(path, wanted, shapes)
    unknown = [key for key in members if not meanings.get(key)]
    unknown += [name for name in archive.namelist() if not name.endswith((".npy", "/"))]
    warn_of_ignored(path, unknown, advice)
    return arrays


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(member) as file:
        array = npy.read_array(file, allow_pickle=False)
        if file.read(1):  # The checksum is compared only at the end.
            raise zipfile.BadZipFile(f"{member.filename[:-4]} is longer than its header says")
    return array


def _shape(
    path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo, kinds: str | None
) -> tuple[int, ...]:
    """An array's shape from its header, which is checked before anything is allocated.

    `kinds` are the kinds of dtype that it may have, or None if it will not be read.
    """
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise fault(path, None, "Its compression is not NumPy's. Write it with numpy.savez.")
    with archive.open(member) as file:
        first = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    name = quoted(member.filename[:-4])
    if kinds and dtype.kind not in kinds:
        kind = "pickled objects, which are never loaded" if dtype.hasobject else f"{dtype} values"
        raise fault(path, None, f"{name} holds {kind}. Save real numbers, or leave it out.")
    if kinds and math.prod(shape) * dtype.itemsize > member.file_size:
        raise fault(
            path,
            None,
            f"{name} claims the shape {list(shape)}, but has only {member.file_size} bytes. "
            "Write the file again.",
        )
    return shape


def _check_names(path: Path, wanted: dict[str, str], shapes: dict[str, tuple[int, ...]]) -> None:
    if "positions" not in wanted or not {"bonds", "radii", "diameters"} & set(wanted):
        raise fault(
            path,
            None,
            f"Its arrays are {quoted(', '.join(shapes))}. Save 'positions' with 'bonds' for a "
            "network, or with 'radii' or 'diameters' for a packing.",
        )


def _choose(arrays: dict[str, np.ndarray], index: int | None) -> dict[str, np.ndarray]:
    """One of several packings that are stacked along a first axis."""
    positions = arrays.get("positions", np.empty(0))
    count = len(positions) if positions.ndim == 3 else 1
    if (index is None and count != 1) or not 0 <= (index or 0) < count:
        raise InputError(
            f"It holds {count} sets of positions. Choose one with {option('index')}, "
            f"from 0 to {count - 1}."
        )
    if positions.ndim != 3:
        return arrays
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
            if len(array) != count:
                raise InputError(f"{name} has {len(array)} rows. Give one for each of {count}.")
            chosen[name] = array[index or 0]
    return chosen


def _draft(path: Path, arrays: dict[str, np.ndarray], options: Options) -> Draft:
    arrays = {name: array for name, array in arrays.items() if array.size}
    if "positions" not in arrays or not {"bonds", "radii", "diameters"} & set(arrays):
        raise InputError("Its positions or bonds are missing or empty. Write the file again.")
    draft = Draft(path, as_positions(arrays["positions"]))
    _warn_of_unused(path, arrays)
    if (box := arrays.get("box", arrays.get("side"))) is not None:
        draft.box = as_finite(box, "box")
        draft.box = draft.box.item() if draft.box.size == 1 else draft.box
        draft.dim = len(draft.box) if np.ndim(draft.box) else None
    if "format_version" in arrays:
        draft.dim, draft.repeats, draft.trusted = draft.positions.shape[1], "keep", True
    first = options.first_node or 0
    if "bonds" in arrays:
        draft.bonds = as_pairs(arrays["bonds"], "bonds") - first
        if draft.bonds.min() > 0 and draft.bonds.max() == len(draft.positions):
            remedy = f"If so, give {option('first_node', 1)}."
            raise InputError(f"Its nodes seem numbered from 1. {remedy}")
    draft.held = as_held(arrays.get("held"), len(draft.positions), first)
    if "bonds" not in arrays:
        size = "radii" if "radii" in arrays else "diameters"
        draft.radii = as_finite(arrays[size], size) / (1 if size == "radii" else 2)
        return draft
    if "images" in arrays:
        draft.images = np.atleast_2d(as_integers(arrays["images"], "images"))
    draft.values = {
        name: as_floats(arrays[name], name) for name in MAXWELL_VALUES if name in arrays
    }
    return draft


def _warn_of_unused(path: Path, arrays: dict[str, np.ndarray]) -> None:
    """Warn of arrays that are known, but that another array leaves without a use."""
    if "bonds" in arrays:
        unused, reason = ["radii", "diameters"], "The bonds are given, so no contacts are sought."
    else:
        unused = ["images", *MAXWELL_VALUES, *(["diameters"] if "radii" in arrays else [])]
        reason = "A packing's contacts follow from its radii alone. Set others after loading it."
    warn_of_ignored(path, [name for name in unused if name in arrays], reason)
    if {"box", "side"} <= set(arrays):
        warn_of_ignored(path, ["side"], "The box is given too. Keep one.")
