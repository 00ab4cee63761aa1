"""The network or packing that named arrays describe, whichever format held them."""

from pathlib import Path

import numpy as np

from physlearn.checks.arrays import (
    Integers,
    as_finite,
    as_floats,
    as_integers,
    as_pairs,
    as_positions,
)
from physlearn.checks.limits import require_within_limit
from physlearn.errors import InputError
from physlearn.geometry.held import as_held
from physlearn.io.arrays.layout import (
    Arrays,
    bonds_in_rows,
    bonds_of_matrix,
    in_rows,
    is_matrix_of_nodes,
    other_columns,
    require_no_order,
    values_of_bonds,
)
from physlearn.io.arrays.naming import WEIGHTS
from physlearn.io.contents import NODE_VALUES, READ_BOND_VALUES, Kind, kind_named
from physlearn.io.draft import Draft
from physlearn.io.messages import option, warn, warn_of_ignored
from physlearn.io.options import Options
from physlearn.nn import FlowNetwork, Hinges

_HINGES = ("hinges", "hinge_k", "rest_angle")


def draft_of_arrays(path: Path, arrays: Arrays, options: Options, format: str) -> Draft:
    """`arrays` are by their meaning. `format` settles where the numbers of nodes start."""
    has_unnamed_columns = "positions" in arrays and options.columns is None and format != "gsd"
    arrays = in_rows(path, arrays, options)
    if options.first_node is not None:  # Then the rows count, whatever their ids.
        arrays.pop("id", None)
    no_axes = np.shape(arrays.get("positions", ()))[1:] == (0,)
    given = {name: array for name, array in arrays.items() if 0 not in array.shape}
    kind = _kind(path, given, options)
    if "positions" in given:
        draft = Draft(path, as_positions(given["positions"]), kind=kind)
    elif kind is FlowNetwork and {"bonds", *WEIGHTS} & set(given):
        count = len(arrays["positions"]) if no_axes else _count_nodes(given, options, format)
        require_within_limit("nodes", count, "The file")
        draft = Draft(path, np.empty((count, 0)), kind=kind)
    else:
        raise InputError("Its positions or bonds are missing or empty. Write the file again.")
    if "id" in given and given["id"].shape != (len(draft.positions),):
        raise InputError(
            f"Its ids have shape {list(given['id'].shape)}. Give one for each of the "
            f"{len(draft.positions)} nodes, or remove them."
        )
    # Other programs have versions too. Our MAT-files also say where their nodes start.
    if "format_version" in given and (format == "npz" or "first_node" in given):
        draft.dim, draft.repeats, draft.trusted = draft.positions.shape[1], "keep", True
    _add_box(draft, given)
    if has_unnamed_columns:
        _warn_of_other_columns(draft, options)

    first = _add_bonds(draft, given, options, format)
    draft.held = _held(given, len(draft.positions), first)
    if draft.bonds is None:
        _add_sizes(draft, given, options)
        return draft
    sizes = [name for name in ("radii", "diameters") if name in given]
    warn_of_ignored(path, sizes, "The bonds are given, so no contacts are sought.")
    if "images" in given:
        draft.images = np.atleast_2d(as_integers(given["images"], "images"))
    given |= values_of_bonds(given, draft.bonds, len(draft.positions))
    for name in draft.usable((*READ_BOND_VALUES, *NODE_VALUES), given):
        draft.values[name] = as_floats(given[name], name)
    _add_hinges(draft, given, first)
    return draft


def _kind(path: Path, arrays: Arrays, options: Options) -> Kind | None:
    stated = np.ravel(arrays["network"]).tolist() if "network" in arrays else [None]
    return kind_named(path, stated[0] if len(stated) == 1 else stated, options.network)


def _count_nodes(arrays: Arrays, options: Options, format: str) -> int:
    """Of a circuit that has only edges."""
    if "id" in arrays:
        return len(arrays["id"])
    matrix = next(arrays[name] for name in ("bonds", *WEIGHTS) if name in arrays)
    rows = matrix.shape[0] if matrix.ndim == 2 else 0
    if rows > 1 and is_matrix_of_nodes(matrix, rows):
        return rows
    if "bonds" not in arrays:
        raise InputError("It has no edges. Add them, or make conductance a matrix [nodes, nodes].")
    bonds = as_pairs(bonds_in_rows(arrays), "bonds")
    return max(int(bonds.max()) + 1 - _first_node(arrays, bonds, None, options, format), 1)


def _add_box(draft: Draft, arrays: Arrays) -> None:
    if (box := arrays.get("box", arrays.get("side"))) is not None:
        draft.box = as_finite(box, "box")
        draft.box = draft.box.item() if draft.box.size == 1 else draft.box
        draft.dim = draft.dim or (len(draft.box) if np.ndim(draft.box) else None)
    if {"box", "side"} <= set(arrays):
        warn_of_ignored(draft.path, ["side"], "The box is given too. Keep one.")


def _warn_of_other_columns(draft: Draft, options: Options) -> None:
    """A matrix of nodes often has their ids before x and y, or their radii after."""
    sides = len(options.box) if np.ndim(options.box) else None
    if draft.positions.shape[1] != 3 or draft.dim or options.dim or sides:
        return
    is_flat = not np.ptp(draft.positions[:, 2])
    if not is_flat and (other := other_columns(draft.positions, least_for_sizes=10)):
        warn(
            draft.path,
            "The three columns of the positions are taken to be x,y,z, but look like "
            f"{other}. If they are, give {option('columns', other.replace('radius', '_'))}. "
            f"If not, give {option('dim', 3)}.",
        )


def _add_bonds(draft: Draft, arrays: Arrays, options: Options, format: str) -> int:
    """Returns the number that the file gives its first node."""
    count, sizes = len(draft.positions), {"radii", "diameters"} & set(arrays)
    matrices = ["bonds"] if "bonds" in arrays or sizes else WEIGHTS
    if name := next((n for n in matrices if is_matrix_of_nodes(arrays.get(n), count)), None):
        draft.bonds = bonds_of_matrix(arrays[name], name)
        require_no_order(arrays, count)
        if name == "bonds" and (arrays[name] == 1).sum() != len(draft.bonds):
            warn(
                draft.path,
                "The entries of the adjacency matrix are not all 1, and are not used. If they are "
                f"stiffnesses, rename it to k in {option('rename')}, as in NAME=k.",
            )
    elif "bonds" in arrays:
        bonds = as_pairs(bonds_in_rows(arrays), "bonds")
        first = 0 if "id" in arrays else _first_node(arrays, bonds, count, options, format)
        draft.bonds = _rows(arrays, "bonds", bonds, first)
        return first
    return _first_node(arrays, None, count, options, format)


def _first_node(
    arrays: Arrays, bonds: Integers | None, count: int | None, options: Options, format: str
) -> int:
    if options.first_node is not None:
        return options.first_node
    if "first_node" in arrays:
        if (stated := np.ravel(arrays["first_node"]).tolist()) not in ([0], [1]):
            raise InputError(f"Its first_node is not 0 or 1. Give {option('first_node')}.")
        return int(stated[0])
    if bonds is None:
        return int(format == "mat")
    if bonds.min() <= 0 or (format == "npz" and bonds.max() != count):
        return 0
    if format == "npz":
        raise InputError(f"Its nodes seem numbered from 1. If so, give {option('first_node', 1)}.")
    if bonds.max() == count or (count is None and format == "mat"):
        return 1
    raise InputError(
        "No bond names node 0, so the nodes may be numbered from 0 or from 1. "
        f"Say which in {option('first_node')}."
    )


def _rows(arrays: Arrays, name: str, nodes: Integers, first: int) -> Integers:
    """The rows of the nodes that are named by their ids, or else counted from `first`."""
    if "id" not in arrays:
        return nodes - first
    ids = as_integers(arrays["id"], "id").ravel()
    if len(np.unique(ids)) < len(ids):
        raise InputError("Two nodes have the same id. Give each its own.")
    order = np.argsort(ids)
    rows = order[np.searchsorted(ids, nodes, sorter=order).clip(max=len(ids) - 1)]
    for node in nodes[ids[rows] != nodes][:1]:
        raise InputError(f"{name} names the node {node}, and none has that id. Correct it.")
    return rows


def _held(arrays: Arrays, count: int, first: int) -> Integers:
    held = arrays.get("held")
    if held is not None and "id" in arrays:
        is_mask = held.dtype == bool or (held.size == count > 2 and np.isin(held, (0, 1)).all())
        if not is_mask:
            return np.unique(_rows(arrays, "held", as_integers(held, "held").ravel(), 0))
    return as_held(held, count, first)


def _add_sizes(draft: Draft, arrays: Arrays, options: Options) -> None:
    sizes = [name for name in ("radii", "diameters") if name in arrays]
    if sizes:
        draft.radii = as_finite(arrays[sizes[0]], sizes[0]) / (1 if sizes[0] == "radii" else 2)
    if sizes or options.diameter:
        unused = [n for n in ("images", *READ_BOND_VALUES, *NODE_VALUES, *_HINGES) if n in arrays]
        reason = "A packing's contacts follow from its radii alone. Set others after loading it."
        warn_of_ignored(draft.path, [*unused, *sizes[1:]], reason)


def _add_hinges(draft: Draft, arrays: Arrays, first: int) -> None:
    if "hinges" not in arrays:
        unused = [name for name in _HINGES if name in arrays]
        warn_of_ignored(draft.path, unused, "It needs 'hinges', with three nodes in each row.")
        return
    nodes = _rows(arrays, "hinges", np.atleast_2d(as_integers(arrays["hinges"], "hinges")), first)
    draft.elements = [Hinges(nodes, arrays.get("hinge_k", 1.0), arrays.get("rest_angle"))]
