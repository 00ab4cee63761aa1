"""Networks and packings in .npz archives, read without pickle and within a limit on size."""

import math
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from physlearn.checks.limits import require_within_limit
from physlearn.errors import InputError
from physlearn.io.arrays.naming import choose_arrays
from physlearn.io.arrays.network import draft_of_arrays
from physlearn.io.draft import Draft
from physlearn.io.messages import FileError, about, fault, option, quoted, warn_of_ignored
from physlearn.io.names import ARRAY_NAMES, meaning
from physlearn.io.npz.elements import warn_of_unused
from physlearn.io.npz.native import (
    draft_of_version_2,
    is_version_2_name,
    version_of,
)
from physlearn.io.options import Options
from physlearn.io.text import too_large

_NUMBERS = "biuf"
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
    with about(path):
        if version_of(arrays) == 1:
            warn_of_unused(options.elements)
            return draft_of_arrays(path, arrays, options, "npz")
        for name in ("index", "first_node", "rename", "columns", "bond_columns"):
            if getattr(options, name):
                raise InputError(f"It is one whole network from `save`. Leave out {option(name)}.")
        return draft_of_version_2(path, arrays, options.elements)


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
        # An array of objects is in the way only if it has one of the format's own names.
        is_plain = {key: _is_plain(path, archive, member) for key, member in members.items()}
        offered = [key for key in members if is_plain[key] or meaning(key, ARRAY_NAMES)]
        offered += [key for key in options.renames if key in members and key not in offered]
        chosen = choose_arrays(path, [(key,) for key in offered], options)
        wanted = {name: key for name, (key,) in chosen.items()}
        kinds = {name: _NUMBERS + "U" * (name == "network") for name in wanted}
        advice = "Only arrays of numbers are read."
    else:
        offered = [key for key in members if is_version_2_name(key)]
        wanted, kinds = {key: key for key in offered}, dict.fromkeys(offered, _NUMBERS + "cU")
        advice = "Version 2 of the format has no such name."

    shapes = {key: _shape(path, archive, members[key], kinds[n]) for n, key in wanted.items()}
    if 8 * sum(math.prod(shapes[key]) for key in wanted.values()) > limit:
        raise too_large(path, options.max_bytes)
    # What physlearn saved opens whatever its size.
    if "positions" in wanted and "format_version" not in wanted:
        key = wanted["positions"]
        require_within_limit("nodes", max(shapes[key][-2:], default=0), quoted(key))

    arrays = {name: _read_array(archive, members[key]) for name, key in wanted.items()}
    unknown = [key for key in members if key not in offered]
    unknown += [name for name in archive.namelist() if not name.endswith((".npy", "/"))]
    warn_of_ignored(path, unknown, advice)
    return arrays


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(member) as file:
        array = npy.read_array(file, allow_pickle=False)
        if file.read(1):  # The checksum is compared only at the end.
            raise zipfile.BadZipFile(f"{member.filename[:-4]} is longer than its header says")
    return array


def _header(
    path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo
) -> tuple[tuple[int, ...], np.dtype]:
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise fault(path, None, "Its compression is not NumPy's. Write it with numpy.savez.")
    with archive.open(member) as file:
        first = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    return shape, dtype


def _is_plain(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bool:
    """Whether it holds numbers, or is the text that names the kind of network."""
    kinds = _NUMBERS + "U" * (member.filename == "network.npy")
    return _header(path, archive, member)[1].kind in kinds


def _shape(
    path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo, kinds: str
) -> tuple[int, ...]:
    """An array's shape from its header, which is checked before anything is allocated.

    `kinds` are the kinds of dtype that it may have.
    """
    shape, dtype = _header(path, archive, member)
    name = quoted(member.filename[:-4])
    if dtype.kind not in kinds:
        kind = "pickled objects, which are never loaded" if dtype.hasobject else f"{dtype} values"
        raise fault(path, None, f"{name} holds {kind}. Save real numbers, or leave it out.")
    if math.prod(shape) * dtype.itemsize > member.file_size:
        raise fault(
            path,
            None,
            f"{name} claims the shape {list(shape)}, but has only {member.file_size} bytes. "
            "Write the file again.",
        )
    return shape
