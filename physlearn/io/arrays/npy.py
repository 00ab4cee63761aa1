"""NumPy's single arrays: one file of nodes, and perhaps one of bonds."""

import tokenize
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from physlearn.io.arrays.layout import Arrays, other_columns
from physlearn.io.arrays.naming import choose_arrays
from physlearn.io.arrays.network import draft_of_arrays
from physlearn.io.draft import Draft
from physlearn.io.messages import about, fault, option, quoted
from physlearn.io.options import Options


def read_npy(path: Path, options: Options) -> Draft:
    beside = path.with_name(f"{path.stem}.bonds{path.suffix}")
    bond_path = Path(options.bonds).expanduser() if options.bonds else beside
    found = _named(path, "positions")
    if options.bonds or beside.is_file():
        of_bonds = _named(bond_path, "bonds")
        for name in found.keys() & of_bonds.keys():
            of_bonds[f"{name} of the bonds"] = of_bonds.pop(name)
        found |= of_bonds
    elif "positions" in found and not (options.columns or options.diameter):
        raise fault(
            path,
            None,
            f"This is one array. If it holds nodes, give their bonds in {option('bonds')}. If it "
            f"is a packing, give its {option('diameter')}, or name its columns, as in "
            f"{option('columns', 'x,y,radius')}.",
        )
    if "positions" in found and not options.columns:
        _require_coordinates(path, found["positions"], options)
    chosen = choose_arrays(path, [(name,) for name in found], options)
    arrays = {meaning: found[name] for meaning, (name,) in chosen.items()}
    with about(path):
        draft = draft_of_arrays(path, arrays, options, "npy")
    draft.bond_path = None if draft.bonds is None else bond_path
    return draft


def _named(path: Path, name: str) -> Arrays:
    """The array as `name`, or the fields of a structured array under their own names."""
    array = _read(path)
    if array.dtype.names:
        return {field: array[field] for field in array.dtype.names}
    if array.dtype.kind not in "biuf":
        raise fault(path, None, f"It holds {array.dtype} values. Save real numbers.")
    return {name: array}


def _read(path: Path) -> np.ndarray:
    with path.open("rb") as file:
        if file.read(len(npy.MAGIC_PREFIX)) != npy.MAGIC_PREFIX:
            message = "This is not an .npy. Give both nodes and bonds as .npy, or both as text."
            raise fault(path, None, message)
    try:
        # A map of the file allocates nothing on the header's word, and cannot hold a pickle.
        return np.array(npy.open_memmap(path, mode="r"))
    except (ValueError, OverflowError, EOFError, SyntaxError, tokenize.TokenError) as error:
        if "Python objects" not in str(error):
            message = f"It is truncated or damaged ({quoted(error)}). Copy it again."
            raise fault(path, None, message) from None
    raise fault(
        path,
        None,
        "It holds pickled objects, which could run code and are never loaded. If it is a dict of "
        "arrays and you trust it, make an .npz of it in Python: "
        "numpy.savez('new.npz', **numpy.load(path, allow_pickle=True).item())",
    )


def _require_coordinates(path: Path, array: np.ndarray, options: Options) -> None:
    """With no names to go by, three columns may as well be id, x and y, or x, y and a size."""
    sides = len(options.box) if np.ndim(options.box) else None
    if array.shape[-1:] != (3,) or array.ndim < 2 or not array.size or 3 in (options.dim, sides):
        return
    if other := other_columns(array.reshape(-1, *array.shape[-2:])[0]):
        raise fault(
            path,
            None,
            f"Its three columns may be x,y,z or {other}. Say which in {option('columns')}.",
        )
