"""A network as a table of nodes and a table of bonds, or a packing or a circuit as one table."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from physlearn.checks.arrays import Floats, Integers
from physlearn.checks.limits import require_within_limit
from physlearn.io.contents import (
    NODE_VALUES,
    READ_BOND_VALUES,
    kind_named,
)
from physlearn.io.draft import Draft
from physlearn.io.messages import fault, option, warn, warn_of_ignored
from physlearn.io.names import AXES, BOND_NAMES, IMAGES, NODE_NAMES, meaning
from physlearn.io.node_ids import look_up, sort_by_id
from physlearn.io.options import Options
from physlearn.io.tables.columns import (
    Layout,
    bond_layout,
    edge_layout,
    names_edges,
    node_layout,
)
from physlearn.io.tables.notes import PARALLEL, noted_box, noted_kind
from physlearn.io.tables.pairs import find_sheets
from physlearn.io.tables.rows import Rows
from physlearn.io.tables.sheets import Sheet, read_sheets
from physlearn.io.tables.table import Table, parse_table, warn_of_unread
from physlearn.io.tables.units import check_same_unit
from physlearn.nn import FlowNetwork


def read_tables(path: Path, lines: list[str], options: Options) -> Draft:
    return _read([Sheet(path, lines)], path, options)


def read_workbook_tables(path: Path, options: Options) -> Draft:
    return _read(read_sheets(path, options.max_bytes), path, options)


def _read(sheets: list[Sheet], path: Path, options: Options) -> Draft:
    node_sheet, bond_sheet = find_sheets(sheets, path, options)
    known = NODE_NAMES if bond_sheet else BOND_NAMES | NODE_NAMES
    table = parse_table(node_sheet, options.decimal, partial(meaning, known=known))
    if bond_sheet is None and names_edges(table, options):
        return _edge_list(table, options)

    noted = noted_kind(table)
    kind = kind_named(path, noted and noted.__name__, options.network)
    needs_sizes = bond_sheet is None and options.diameter is None
    layout = node_layout(table, options, packing=needs_sizes, is_flow=kind is FlowNetwork)
    warn_of_unread(table)
    nodes = table._rows
    ids, order = None, np.arange(len(nodes))
    if "id" in layout and options.first_node is None:
        ids = nodes.integers([layout["id"]])[:, 0]
        order = sort_by_id(ids, nodes)
        ids = ids[order]
    axes = [layout[axis] for axis in AXES if axis in layout]
    positions = nodes.floats(axes)[order] if axes else np.empty((len(nodes), 0))
    draft = Draft(path, positions, kind=kind)
    for name in draft.usable(NODE_VALUES, layout):
        draft.values[name] = nodes.floats([layout[name]])[order, 0]
    if options.box is None and (box := noted_box(table)) is not None:
        draft.box, draft.dim, draft.trusted = box, len(box), True
    if "held" in layout:
        draft.held = np.flatnonzero(_flags(nodes, layout["held"])[order])

    sizes: list[str] = [name for name in ("radius", "diameter") if name in layout]
    units = _units(table, layout, AXES)
    if bond_sheet is None:
        check_same_unit(path, units | _units(table, layout, sizes[:1]))
        if noted:
            remedy = f"Give its bond table in {option('bonds')}."
            raise fault(path, None, f"These are the nodes of a {noted.__name__}. {remedy}")
        if needs_sizes:
            draft.radii = _radii(nodes, layout, sizes[:1])[order]
        del sizes[:1]
    else:
        bonds = parse_table(bond_sheet, options.decimal, partial(meaning, known=BOND_NAMES))
        warn_of_unread(bonds)
        columns = bond_layout(bonds, options, len(positions))
        check_same_unit(path, units | _units(bonds, columns, ["rest_length"]))
        check_same_unit(path, _units(bonds, columns, ["k", "k_parallel"]))
        _add_bonds(draft, bonds, columns, ids, options)
        draft.ends_in_bond = not bond_sheet.title and bonds.lines[-1] == len(bond_sheet.lines)
    advice = f"One size is used, and only without bonds. Skip it with _ in {option('columns')}."
    warn_of_ignored(path, sizes, advice)
    return draft


def _radii(nodes: Rows, layout: Layout, size: list[str]) -> Floats:
    """Of nodes that have no bond table, and so must be a packing."""
    if not size:
        raise nodes.fault(
            0,
            f"These nodes have no bonds. Give their bond table in {option('bonds')}, or for a "
            f"packing name the radius or diameter in {option('columns')}, or give one "
            f"{option('diameter')} for all.",
        )
    sizes = nodes.floats([layout[size[0]]])[:, 0]
    for row in np.flatnonzero(sizes <= 0)[:1]:
        raise nodes.fault(row, f"The {size[0]} is {sizes[row]:g}. Make it positive.")
    return sizes if size == ["radius"] else sizes / 2


def _edge_list(table: Table, options: Options) -> Draft:
    """A flow network, whose nodes are those that its edges name."""
    rows, layout = table._rows, edge_layout(table, options)
    warn_of_unread(table)
    ends = rows.integers([layout["i"], layout["j"]])
    ids = np.unique(ends)
    if options.first_node is not None:
        require_within_limit("nodes", ids[-1], str(rows.path))
        for row in np.flatnonzero((ends < options.first_node).any(axis=1))[:1]:
            message = f"There is no node {ends[row].min()}. Leave out {option('first_node')}."
            raise rows.fault(row, message)
        ids = np.arange(options.first_node, ids[-1] + 1)
    elif ids[0] not in (0, 1) or ids[-1] - ids[0] >= len(ids):
        remedy = f"give {option('first_node', 0)}" if ids[0] >= 0 else "number them from 0"
        warn(
            rows.path,
            f"The edges name {len(ids)} nodes, from {ids[0]} to {ids[-1]}, which become nodes 0 to "
            f"{len(ids) - 1} in that order. To keep their numbers, {remedy}.",
        )
    draft = Draft(rows.path, np.empty((len(ids), 0)), kind=FlowNetwork)
    _add_bonds(draft, table, layout, ids, options)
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
    if names := draft.usable(READ_BOND_VALUES, layout):
        values = rows.floats([layout[name] for name in names], finite=False)
        draft.values |= dict(zip(names, values.T, strict=True))
    if images := [layout[name] for name in IMAGES if name in layout]:
        draft.images = rows.integers(images)
    if any(PARALLEL in note.lower() for note in table.notes):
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
