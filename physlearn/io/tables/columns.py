"""Which column of a node or bond table is which. A layout is inferred only if it is plain."""

import re
from collections.abc import Sequence

import numpy as np

from physlearn.checks.arrays import Floats
from physlearn.io.messages import option, quoted, warn
from physlearn.io.names import AXES, BOND_NAMES, NODE_NAMES, SKIP, meaning
from physlearn.io.options import Options
from physlearn.io.tables.pairs import skip_option
from physlearn.io.tables.table import Table

Layout = dict[str, int]
"""The meaning of each column that is used, and its place in the rows."""


def node_layout(table: Table, options: Options, *, packing: bool, is_flow: bool) -> Layout:
    named = {meaning(name, NODE_NAMES) for name in _names(table, options.columns)}
    if is_flow and "id" in named and not named & {*AXES}:
        return _layout(table, options.columns, "columns", NODE_NAMES, ())
    layout = _named(table, options.columns, "columns", NODE_NAMES, ("x", "y"))
    if layout is None:
        if packing:
            raise table._rows.fault(
                0,
                f"If these are nodes, give their bond table in {option('bonds')}. If they are a "
                f"packing, name the columns, as in {option('columns', 'x,y,radius')}. If they are "
                f"a flow network's edges, give {option('bond_columns', _padded('i,j', table))}.",
            )
        _refuse_numeric_header(table, options)
        names = _plain_node_columns(table, options)
        _warn_of_unknown_header(table, names, "columns")
        return dict(zip(names, table._columns, strict=True))
    # Data frames write their index under no name. It is an id if it does more than count rows.
    if options.columns is None and "id" not in layout and _has_index(table):
        steps = np.diff(table._rows.integers(table._columns[:1])[:, 0])
        if (steps != 1).any() or table[0][0] not in (0, 1):
            layout["id"] = table._columns[0]
    return layout


def bond_layout(table: Table, options: Options, nodes: int) -> Layout:
    layout = _named(table, options.bond_columns, "bond_columns", BOND_NAMES, ("i", "j"))
    if layout is not None:
        return layout
    columns = table._columns
    # A column that counts past the number of nodes can only number the bonds.
    counted = len(columns) == 3 and len(table) > nodes + 1 and (np.diff(table[0]) == 1).all()
    if len(columns) == 2 or counted:
        _warn_of_unknown_header(table, (SKIP, "i", "j")[-len(columns) :], "bond_columns")
        return {"i": columns[-2], "j": columns[-1]}
    example = _padded("i,j,k,gamma,rest_length", table)
    raise table._rows.fault(
        0,
        f"No header says what the {len(columns)} columns of this bond table are. Add one, or "
        f"name them, as in {option('bond_columns', example)}; _ skips a column.",
    )


def names_edges(table: Table, options: Options) -> bool:
    """Whether a table that stands alone is said to be of edges, by the user or by its header."""
    if options.columns is not None:
        return False
    ends = {meaning(name, BOND_NAMES) for name in table.names}
    has_positions = any(meaning(name, NODE_NAMES) in AXES for name in table.names)
    return not has_positions and (options.bond_columns is not None or {"i", "j"} <= ends)


def edge_layout(table: Table, options: Options) -> Layout:
    layout = _layout(table, options.bond_columns, "bond_columns", BOND_NAMES, ("i", "j"))
    if others := sorted(layout.keys() - {"i", "j", "conductance", "resistance"}):
        raise table._rows.fault(
            0,
            f"These are bonds with {others[0]}, so their nodes need positions. Load the table of "
            f"nodes, and give this one in {option('bonds')}. For a flow network, name the "
            f"conductance in {option('bond_columns')}.",
        )
    return layout


def _padded(example: str, table: Table) -> str:
    """An example with a name for each of the table's columns."""
    width = max(2, len(table.names))
    return ",".join([*example.split(","), *SKIP * width][:width])


def _warn_of_unknown_header(table: Table, assumed: tuple[str, ...], keyword: str) -> None:
    """A header such as "r,theta" says that the columns are not what their layout suggests."""
    if not table._header.may_be_title:
        warn(
            table._rows.path,
            f"The header {quoted(','.join(table.names))} is not understood, so the columns are "
            f"taken to be {','.join(assumed)}. Name them in {option(keyword)}.",
        )


def _has_index(table: Table) -> bool:
    return table.names[0] in ("", "Unnamed: 0")


def _names(table: Table, given: str | Sequence[str] | None) -> list[str]:
    if isinstance(given, str):
        return re.split(r"\s*,\s*|\s+", given.strip())
    return list(table.names if given is None else given)


def _named(
    table: Table,
    given: str | Sequence[str] | None,
    keyword: str,
    known: dict[str, str],
    needed: tuple[str, ...],
) -> Layout | None:
    """The layout from the user's names or the header's. None if neither names anything."""
    used = [found for name in table.names if (found := meaning(name, known)) not in (None, SKIP)]
    # A title such as "node positions" may have one word that is known, and as many as columns.
    if given is None and (set(used) <= {"id"} or (len(table.names), len(used)) == (2, 1)):
        return None
    return _layout(table, given, keyword, known, needed)


def _layout(
    table: Table,
    given: str | Sequence[str] | None,
    keyword: str,
    known: dict[str, str],
    needed: tuple[str, ...],
) -> Layout:
    rows, names = table._rows, _names(table, given)
    meanings = [meaning(name, known) for name in names]
    used = [found for found in meanings if found not in (None, SKIP)]
    choices = ", ".join(dict.fromkeys(known.values()))
    problems = {
        f"do not match the {len(table.names)} of the table": len(names) != len(table.names),
        "are not all known": given is not None and None in meanings,
        f"do not include both {' and '.join(needed)}": not set(needed) <= set(used),
        "include two that mean the same": len(set(used)) < len(used),
    }
    for problem in filter(problems.get, problems):
        raise rows.fault(
            0,
            f"The columns {quoted(','.join(names))} {problem}. "
            f"Name each in {option(keyword)}, from: {choices}.",
        )
    unknown = [
        quoted(name)
        for at, (name, found) in enumerate(zip(names, meanings, strict=True))
        if found is None and not (at == 0 and _has_index(table))
    ]
    if unknown:
        warn(
            rows.path,
            f"Ignoring the column {', '.join(unknown)}. To use it or to skip it quietly, name "
            f"each column in {option(keyword)}, from: {choices}.",
        )
    pairs = zip(meanings, table._columns, strict=True)
    return {found: column for found, column in pairs if found and found != SKIP}


def _refuse_numeric_header(table: Table, options: Options) -> None:
    """Refuse a first row that is probably a data frame's 0,1 or a count of the nodes."""
    rows = table._rows
    if options.skip_rows is not None or len(rows) < 3:
        return
    first = [cell for cell in rows.cells(0) if cell]
    suspect = first == [str(n) for n in range(len(first))] or first[0] == str(len(rows) - 1)
    if suspect and all(map(str.isdigit, first)) and not _whole(rows.floats(table._columns)):
        raise rows.fault(
            0,
            f"{quoted(rows.text[0])} may be a header or a node. Give "
            f"{skip_option(rows.lines[0], 0)} for a header, or {skip_option(0, 0)} for a node.",
        )


def _plain_node_columns(table: Table, options: Options) -> tuple[str, ...]:
    width = len(table.names)
    # Ids and x, beside an empty column, are not x and y.
    if width == 2 and (len(table._rows.cells(0)) == 2 or (np.diff(table[0]) != 1).any()):
        return AXES[:2]
    sides = None if options.open or not np.ndim(options.box) else len(options.box)
    dim = options.dim or sides
    if width in (3, 4):
        values = table._rows.floats(table._columns)
        first = values[:, 0]
        numbered = _whole(first) and len(np.unique(first)) == len(first)
        if width == 3 and (dim == 3 or not numbered) and _coordinates(values, dim):
            return AXES
        # The x of a straight chain, or of a few nodes on a grid, looks just like ids.
        like_x = not np.ptp(values[:, 1:], axis=0).all() or (len(first) < 10 and _whole(values))
        if (
            numbered
            and not (width == 3 and dim != 2 and like_x)
            and _coordinates(values[:, 1:], dim)
        ):
            return ("id", *AXES)[:width]
    example = {2: "x,y", 3: "id,x,y", 4: "id,x,y,z"}.get(width, _padded("id,_,x,y,z", table))
    raise table._rows.fault(
        0,
        f"No header says what the {width} columns of this node table are. Add one, or name "
        f"them, as in {option('columns', example)}; _ skips a column.",
    )


def _coordinates(values: Floats, dim: int | None) -> bool:
    """Whether columns can only be coordinates, and not a type or a radius beside x and y."""
    if values.shape[1] == 2 or dim == 3 or not np.ptp(values[:, 2]):
        return True
    if dim == 2:
        return False
    if len(values) < 10:
        return True
    if sum(_whole(column) for column in values.T) == 1 and not _whole(values[:, 1]):
        return False
    spacing = np.sqrt(np.ptp(values[:, :2], axis=0).prod() / len(values))
    return not (values[:, 2].min() > 0 and np.median(values[:, 2]) < 1.5 * spacing)


def _whole(values: Floats) -> bool:
    return bool((values == np.rint(values)).all())
