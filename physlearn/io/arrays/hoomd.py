"""HOOMD-blue's GSD files, which hold positions and bonds but no force field."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from physlearn.checks.arrays import Floats, as_finite
from physlearn.errors import InputError
from physlearn.io.arrays.layout import Arrays
from physlearn.io.arrays.naming import choose_arrays
from physlearn.io.arrays.network import draft_of_arrays
from physlearn.io.draft import Draft
from physlearn.io.libraries import library
from physlearn.io.messages import about, fault, option, quoted, warn, warn_of_ignored
from physlearn.io.options import Options
from physlearn.io.stacks import chosen_index

GSD_MAGIC = b"\xdf\x65" * 4


class _Frame:
    """The chunks of one frame. They are read singly, so none is allocated on a count's word."""

    def __init__(self, file: Any, index: int) -> None:
        self.file, self.index = file, index

    def chunk(self, name: str, index: int | None = None) -> Any:
        """A frame leaves out what is as in the first one. None if that has it neither."""
        for frame in (self.index if index is None else index, 0):
            if self.file.chunk_exists(frame, name):
                return self.file.read_chunk(frame, name)
        return None

    def count(self, group: str, index: int | None = None) -> int:
        count = self.chunk(f"{group}/N", index)
        return 0 if count is None else int(count[0])

    def of_each(self, name: str) -> Any:
        """A chunk with a row for each member of its group. None if all have the default."""
        group = name.partition("/")[0]
        inherited = not self.file.chunk_exists(self.index, name)
        if not self.count(group) or (inherited and self.count(group) != self.count(group, 0)):
            return None
        rows = self.chunk(name)
        if rows is not None and len(rows) != self.count(group):
            raise ValueError(f"{name} has {len(rows)} rows for {self.count(group)} {group}")
        return rows


def read_gsd(path: Path, options: Options) -> Draft:
    files = library(path, "gsd.fl", "A GSD file")
    with about(path):
        try:
            with files.open(str(path), mode="r") as file:
                if file.schema != "hoomd" or file.schema_version[0] > 2 or not file.nframes:
                    raise InputError(
                        "It holds no frame of HOOMD's schema 1 or 2. Give one that does."
                    )
                frame = _Frame(file, chosen_index(path, options.index, file.nframes, "frames"))
                arrays = _arrays(path, frame, options)
                cell, dim = _cell(frame)
                flags = frame.of_each("particles/image")
        except (InputError, FileNotFoundError, PermissionError):
            raise
        except (OSError, RuntimeError, ValueError, IndexError, TypeError, MemoryError) as error:
            message = f"It is truncated or damaged ({quoted(error)}). Copy it again."
            raise fault(path, None, message) from None
        draft = draft_of_arrays(path, arrays, replace(options, index=None), "gsd")
    draft.dim, draft.repeats = dim, "keep"
    if options.box is None:
        draft.box, draft.may_be_open = cell, True
    elif flags is not None and flags.shape == draft.positions.shape:
        draft.unwrapped = draft.positions + flags @ cell
    if draft.bonds is not None and not draft.values:
        warn(path, "A GSD file holds no force field, so every bond has k = 1 and no tension.")
    return draft


def _arrays(path: Path, frame: _Frame, options: Options) -> Arrays:
    for term in () if options.drop_angles else ("angles", "dihedrals", "impropers"):
        if frame.count(term):
            raise InputError(
                f"It has {term}, and a GSD file does not say how stiff they are. To leave them "
                f"out, give {option('drop_angles', True)}."
            )
    found = {
        "positions": frame.of_each("particles/position"),
        "bonds": frame.of_each("bonds/group"),
    }
    if found["positions"] is None:
        raise InputError(f"Frame {frame.index} has no positions. Choose another {option('index')}.")
    found["diameters"] = frame.of_each("particles/diameter")
    if found["bonds"] is None and found["diameters"] is None and options.diameter is None:
        # The format leaves out diameters that are all 1, and so does a run that never set them.
        raise InputError(
            "It has no bonds, and its diameters are 1 or were never set. For a packing of one "
            f"size, give it, as in {option('diameter', 1.0)}."
        )
    unused = [group for group in ("constraints", "pairs") if frame.count(group)]
    for name, default in (("particles/charge", 0), ("particles/body", -1)):
        if (rows := frame.of_each(name)) is not None and (rows != default).any():
            unused.append(name)
    if (shapes := frame.chunk("particles/type_shapes")) is not None and b"type" in bytes(shapes):
        unused.append("particles/type_shapes")
    warn_of_ignored(path, unused, "Only bonds act here, or the overlaps of spheres.")

    names = [name for name, array in found.items() if array is not None]
    logged = frame.file.find_matching_chunk_names("log/")
    chosen = choose_arrays(path, [(name,) for name in (*names, *logged)], options)
    arrays = {use: found[n] if n in found else frame.chunk(n) for use, (n,) in chosen.items()}
    for use in (use for use, array in arrays.items() if array is None):
        raise InputError(f"Frame {frame.index} has no {use}. Choose another {option('index')}.")
    return {use: np.asarray(array).squeeze() for use, array in arrays.items()} | {
        "first_node": np.array(0)
    }


def _cell(frame: _Frame) -> tuple[Floats, int]:
    """HOOMD's tilts are ratios, where LAMMPS's are lengths."""
    box, dim = frame.chunk("configuration/box"), frame.chunk("configuration/dimensions")
    x, y, z, xy, xz, yz = as_finite([1, 1, 1, 0, 0, 0] if box is None else box, "box")
    flat = z == 0 or (dim is not None and dim[0] == 2)
    return np.array([[x, 0, 0], [xy * y, y, 0], [xz * z, yz * z, z]]), 2 if flat else 3
