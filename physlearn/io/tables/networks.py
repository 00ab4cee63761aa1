"""A network as a table of nodes and a table of bonds, or a packing as one table."""

import re
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from physlearn.checks.arrays import Floats, Integers
from physlearn.errors import InputError
from physlearn.io.atomic import atomic_path
from physlearn.io.contents import (
    BOND_VALUES,
    KINDS,
    NODE_VALUES,
    AnyNetwork,
    Kind,
    bond_values,
    graph_of,
    needs_images,
    node_values,
    require_bonds,
    stated_kind,
    warn_of_lost_elements,
)
from physlearn.io.draft import Draft
from physlearn.io.messages import fault, option, quoted, warn, warn_of_ignored
from physlearn.io.names import AXES, BOND_NAMES, IMAGES, NODE_NAMES, meaning
from physlearn.io.node_ids import look_up, sort_by_id
from physlearn.io.numerals import parse_number
from physlearn.io.options import Options
from physlearn.io.repeats import has_repeats
from physlearn.io.tables.columns import Layout, bond_layout, node_layout
from physlearn.io.tables.results import write_columns
from physlearn.io.tables.rows import Rows
from physlearn.io.tables.table import Table, parse_table, warn_of_unread
from physlearn.io.tables.units import check_same_unit
from physlearn.io.text import read_lines

# What columns cannot say is in a comment above them.
_BOX = "box vectors:"
_KIND = "network:"
_PARALLEL = "repeated bonds are in parallel"


def bond_table_beside(path: Path) -> Path:
    """Where the bonds of a node table go by default: net.csv has net.bonds.csv."""
    return path.with_name(f"{path.stem}.bonds{path.suffix}")


def read_tables(path: Path, lines: list[str], options: Options) -> Draft:
    skips = np.ravel(options.skip_rows or 0).tolist()
    if len(skips) > 2 or not all(isinstance(skip, int) and skip >= 0 for skip in skips):
        raise InputError(f"{option('skip_rows')} is {skips}. Give one count, or two.")
    bond_path = Path(options.bonds).expanduser() if options.bonds else bond_table_beside(path)
    packing = not options.bonds and not bond_path.is_file()

    table = parse_table(path, lines, options.decimal, skips[0], partial(meaning, known=NODE_NAMES))
    nodes, layout = table._rows, node_layout(table, options, packing=packing)
    warn_of_unread(table)
    ids, order = None, np.arange(len(nodes))
    if "id" in layout and options.first_node is None:
        ids = nodes.integers([layout["id"]])[:, 0]
        order = sort_by_id(ids, nodes)
        ids = ids[order]
    positions = nodes.floats([layout[axis] for axis in AXES if axis in layout])[order]
    draft = Draft(path, positions, kind=_noted_kind(table))
    for name in draft.usable(NODE_VALUES, layout):
        draft.values[name] = nodes.floats([layout[name]])[order, 0]
    if options.box is None and (box := _noted_box(table)) is not None:
        draft.box, draft.dim, draft.trusted = box, len(box), True
    if "held" in layout:
        draft.held = np.flatnonzero(_flags(nodes, layout["held"])[order])
    unused = [name for name in ("radius", "diameter") if name in layout]
    units = _units(table, layout, AXES)
    if packing and draft.kind:
        remedy = f"Give its bond table in {option('bonds')}."
        raise fault(path, None, f"These are the nodes of a {draft.kind.__name__}. {remedy}")
    if packing:
        size = unused.pop(0)
        units |= _units(table, layout, [size])
        sizes = nodes.floats([layout[size]])[:, 0]
        for row in np.flatnonzero(sizes <= 0)[:1]:
            raise nodes.fault(row, f"The {size} is {sizes[row]:g}. Make it positive.")
        draft.radii = sizes[order] / (1 if size == "radius" else 2)
    else:
        bond_lines = read_lines(bond_path, options.max_bytes)
        is_name = partial(meaning, known=BOND_NAMES)
        bonds = parse_table(bond_path, bond_lines, options.decimal, skips[-1], is_name)
        warn_of_unread(bonds)
        columns = bond_layout(bonds, options, len(positions))
        units |= _units(bonds, columns, ["rest_length"])
        _add_bonds(draft, bonds, columns, ids, options)
        draft.ends_in_bond = bonds.lines[-1] == len(bond_lines)
    check_same_unit(path, units)
    advice = f"One size is used, and only without bonds. Skip it with _ in {option('columns')}."
    warn_of_ignored(path, unused, advice)
    return draft


def _units(table: Table, layout: Layout, names: Sequence[str]) -> dict[str, str]:
    by_column = dict(zip(table._columns, table.units, strict=True))
    return {name: by_column[layout[name]] for name in names if name in layout}


def _add_bonds(
    draft: Draft, table: Table, layout: Layout, ids: Integers | None, options: Options
) -> None:
    rows, count = table._rows, len(draft.positions)
    ends = rows.integers([layout["i"], layout["j"]])
    if ids is None:
        first = _first_node(ends, count, rows) if options.first_node is None else options.first_node
        ids = first + np.arange(count)
    remedy = (
        "Check that the node table is whole. If bonds count its rows, say from what in "
        f"{option('first_node')}."
    )
    draft.bonds = look_up(ends, ids, rows, remedy)
    draft.bond_path, draft.bond_lines = rows.path, rows.lines
    if names := draft.usable(BOND_VALUES, layout):
        values = rows.floats([layout[name] for name in names], finite=False)
        draft.values |= dict(zip(names, values.T, strict=True))
    if images := [layout[name] for name in IMAGES if name in layout]:
        draft.images = rows.integers(images)
    if any(_PARALLEL in note.lower() for note in table.notes):
        draft.repeats = "keep"


def _first_node(ends: Integers, count: int, rows: Rows) -> int:
    if ends.min() > 0 and ends.max() < count:
        raise rows.fault(
            0,
            f"No bond names node 0 or node {count}, so the nodes may be numbered from 0 or from "
            f"1. If the table is not truncated, give {option('first_node')}.",
        )
    return int(ends.min() > 0)


def _flags(rows: Rows, column: int) -> np.ndarray:
    values = rows.integers([column])[:, 0]
    for row in np.flatnonzero((values != 0) & (values != 1))[:1]:
        raise rows.fault(row, f"held is {values[row]}. Use 1 for a held node and 0 for a free one.")
    return values == 1


def _noted_kind(table: Table) -> Kind | None:
    for note in table.notes:
        if note.lower().startswith(_KIND):
            name = note[len(_KIND) :].strip(', \t;"')
            if name in KINDS:
                return KINDS[name]
            if re.fullmatch(r"\w+network", name, re.I):  # Anything else is a title.
                warn_of_ignored(table._rows.path, [note], f"Name one of {', '.join(KINDS)}.")
    return None


def _noted_box(table: Table) -> Floats | None:
    for note in table.notes:
        if note.lower().startswith(_BOX):
            words = re.findall(r'[^\s;"]+', note[len(_BOX) :].rstrip(', \t;"'))
            numbers = [parse_number(word.replace(",", "."), ".") for word in words]
            if None in numbers or len(numbers) not in (4, 9):
                message = f"{quoted(note)} is not 4 or 9 numbers. Give {option('box')}."
                raise fault(table._rows.path, None, message)
            return np.array(numbers).reshape(2 if len(numbers) == 4 else 3, -1)
    return None


def write_tables(net: AnyNetwork, path: Path, bond_path: Path) -> None:
    graph = graph_of(net, path)
    require_bonds(net, path)
    if path.resolve() == bond_path.resolve():
        raise InputError(f"The nodes and the bonds would both go to {path}. Name two files.")
    nodes = {"id": np.arange(graph.num_nodes)} | dict(zip(AXES, graph.positions.T, strict=False))
    if len(graph.held):
        nodes["held"] = np.isin(nodes["id"], graph.held).astype(int)
    nodes |= node_values(net)
    bonds = {"i": graph.bonds[:, 0], "j": graph.bonds[:, 1]} | bond_values(net)
    if needs_images(graph):
        bonds |= dict(zip(IMAGES, graph.images.T, strict=False))
    box = "" if graph.box is None else " ".join([_BOX, *map(repr, graph.box.ravel().tolist())])
    kind = f"{_KIND} {name}" if (name := stated_kind(net)) else ""
    parallel = _PARALLEL if has_repeats(graph.bonds) else ""
    warn_of_lost_elements(net, path)
    if graph.box is None and graph.dim == 3 and not np.ptp(graph.positions[:, 2]):
        warn(
            path, f"A table cannot say that a flat network is 3D. Load it with {option('dim', 3)}."
        )

    # Neither file is replaced until both have been written.
    with ExitStack() as stack:
        for target, notes, columns in ((path, [box, kind], nodes), (bond_path, [parallel], bonds)):
            separator = {".csv": ",", ".tsv": "\t"}.get(target.suffix.lower(), " ")
            temporary = stack.enter_context(atomic_path(target))
            with temporary.open("w", encoding="utf-8", newline="") as file:
                file.writelines(f"# {note}\n" for note in notes if note)
                write_columns(file, columns, separator)
