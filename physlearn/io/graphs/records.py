"""The network in node-link form: a record of attributes for each node and for each edge."""

from collections.abc import Hashable
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from physlearn.checks.arrays import as_finite, as_floats, as_integers, as_positions
from physlearn.errors import InputError
from physlearn.io.contents import NODE_VALUES, READ_BOND_VALUES, Kind, kind_named
from physlearn.io.draft import Draft
from physlearn.io.messages import about, listed, option, quoted, warn, warn_of_ignored
from physlearn.io.names import ARRAY_NAMES, AXES, BOND_NAMES, IMAGES, NODE_NAMES, SKIP, meaning
from physlearn.io.node_ids import hashable
from physlearn.io.options import Options
from physlearn.nn import FlowNetwork

Record = dict[str, Any]

NODE_ATTRIBUTES = NODE_NAMES | dict.fromkeys(("pos", "position", "coordinates", "coords"), "pos")
_EDGE_ATTRIBUTES = BOND_NAMES | {"image": "image", "index": "index"}
_ENDS = ("source", "target")
_EDGE_KEYS = ("edges", "links", "bonds", "springs")
_FILE_KEYS = ("nodes", "graph", "directed", "multigraph")
_GRAPH_KEYS = ("dim", "name", "network")


def has_node_records(data: Any) -> bool:
    nodes = _lower(data).get("nodes")
    return isinstance(nodes, list) and any(isinstance(node, dict) for node in nodes[:1])


def as_records(rows: list[Any]) -> list[Record] | None:
    """Objects as they are, and edges (i, j, attributes) as objects. None for any other list."""
    if rows and all(isinstance(row, dict) for row in rows):
        return rows
    if rows and all(isinstance(r, list) and len(r) == 3 and isinstance(r[2], dict) for r in rows):
        return [{**values, "source": i, "target": j} for i, j, values in rows]
    return None


def draft_of_records(source: Path | str, data: Record, options: Options) -> Draft:
    data = _lower(data)
    edge_key = next((key for key in _EDGE_KEYS if key in data), "edges")
    with about(source):
        try:
            nodes, edges = _node_and_edge_records(data.get("nodes"), data.pop(edge_key, None))
            _rename([*nodes, *edges, data, data.get("graph")], options.renames)
            kind = kind_named(source, _lower(data.get("graph")).get("network"), options.network)
            draft, ids = _read_nodes(source, nodes, kind)
            _read_edges(draft, edges, ids)
            _read_properties(draft, data)
        except (OverflowError, RecursionError) as error:
            raise InputError(str(error)) from None
    return draft


def _node_and_edge_records(nodes: Any, edges: Any) -> tuple[list[Record], list[Record]]:
    if isinstance(edges, list):
        are_pairs = all(isinstance(edge, list) and len(edge) == 2 for edge in edges)
        edges = as_records([[*edge, {}] for edge in edges] if are_pairs else edges)
    if not (isinstance(nodes, list) and {*map(type, nodes)} == {dict} and isinstance(edges, list)):
        raise InputError(
            "It has no 'nodes', or no 'edges' or 'links'. Give a list of objects for each, as "
            "networkx.node_link_data does."
        )
    return nodes, edges


def _rename(records: list[Any], renames: dict[str, str]) -> None:
    for old, new in renames.items():
        having = [record for record in records if isinstance(record, dict) and old in record]
        if not having:
            names = dict.fromkeys(name for r in records if isinstance(r, dict) for name in r)
            raise InputError(
                f"In {option('rename')}, replace {old!r} by one of {listed([*names])}."
            )
        for record in having:
            value = record.pop(old)
            if new in record:
                raise InputError(f"It has {new!r} already. Start {option('rename')} with {new}=_.")
            if new != SKIP:
                record[new] = value


def _read_properties(draft: Draft, data: Record) -> None:
    """What holds for the whole graph. The box may be in "graph" or beside it."""
    properties = _lower(data.get("graph"))
    others = [(key, value) for key, value in data.items() if key not in _FILE_KEYS]
    others += [(key, value) for key, value in properties.items() if key not in _GRAPH_KEYS]
    ignored: list[str] = []
    for key, value in reversed(others):
        if value is None or (isinstance(value, str) and meaning(key, NODE_NAMES) == SKIP):
            continue
        if meaning(key, ARRAY_NAMES) == "box" and draft.box is None:
            draft.box = as_finite(value, "box")
            draft.dim = len(draft.box) if draft.box.ndim else None
        else:
            ignored.insert(0, key)
    if properties.get("dim") in (2, 3, "2", "3"):
        draft.dim, draft.trusted = int(properties["dim"]), "box" in properties
    elif "dim" in properties:
        ignored.append("dim")
    draft.repeats = "keep" if data.get("multigraph") is True else None
    warn_of_ignored(draft.path, ignored, "The graph may have one box, and a dim of 2 or 3.")


def _lower(record: Any) -> Record:
    return (
        {str(k).strip().lower(): v for k, v in record.items()} if isinstance(record, dict) else {}
    )


def _attributes(
    source: Path | str, records: list[Record], known: dict[str, str]
) -> dict[str, list[Any]]:
    """Each attribute that some record has, by its meaning or else its own name."""
    columns: dict[str, list[Any]] = {}
    keys = dict.fromkeys(chain.from_iterable(records))
    # Proper names come last, and so win over any alias.
    for key in sorted(keys, key=lambda key: key in ("id", *_ENDS, *known.values())):
        name = meaning(str(key), known) or str(key)
        values = [record.get(key) for record in records]
        if name in columns and name != SKIP:
            pairs = list(zip(columns[name], values, strict=True))
            if any(a is not None and b is not None and not np.array_equal(a, b) for a, b in pairs):
                warn(source, f"{quoted(key)} overrules another name for it. Keep one of them.")
            values = [earlier if value is None else value for earlier, value in pairs]
        columns[name] = values
    return columns


def _complete(columns: dict[str, list[Any]], name: str, kind: str) -> list[Any]:
    column = columns.get(name, [None])
    for row, value in enumerate(column):
        if value is None:
            raise InputError(f"{kind}[{row}] has no {name!r}. Give it to all the {kind}.")
    return column


def _read_nodes(
    source: Path | str, nodes: list[Record], kind: Kind | None
) -> tuple[Draft, dict[Hashable, int]]:
    columns = _attributes(source, nodes, NODE_ATTRIBUTES)
    coordinates: tuple[str, ...]
    if kind is FlowNetwork and not {"pos", "x"} & set(columns):
        coordinates, positions = (), np.empty((len(nodes), 0))
    elif not {"pos", "x"} & set(columns):
        raise InputError(
            "The nodes have no 'pos', and no 'x' and 'y'. If those have other names, give "
            f"{option('rename')}, as in NAME=x,NAME=y. For a circuit without positions, give "
            f"{option('network', 'FlowNetwork')}."
        )
    elif "pos" in columns:
        coordinates = ("pos",)
        positions = as_positions(_complete(columns, "pos", "nodes"))
    else:
        coordinates = AXES[: 2 + ("z" in columns)]
        axes = [_complete(columns, axis, "nodes") for axis in coordinates]
        positions = as_positions(list(zip(*axes, strict=True)))
    known = ("id", "held", SKIP, *coordinates, *NODE_VALUES)
    unknown = [name for name in columns if name not in known]
    warn_of_ignored(source, unknown, "A node has an id, held, and either pos or x, y and z.")
    ids: dict[Hashable, int] = {}
    for row, node in enumerate(_complete(columns, "id", "nodes") if "id" in columns else []):
        if ids.setdefault(hashable(node), row) != row:
            raise InputError(f"nodes[{row}] repeats the id {quoted(node)}. Give each its own.")
    given = columns.get("held", [])
    held = [flag if isinstance(flag, np.ndarray) else flag or False for flag in given]
    flags = as_integers(held, "held")
    if flags.ndim != 1 or not np.isin(flags, (0, 1)).all():
        raise InputError("held must be true or false, or 1 or 0: a node is held along every axis.")
    draft = Draft(source, positions, held=np.flatnonzero(flags), kind=kind)
    for name in draft.usable(NODE_VALUES, columns):
        draft.values[name] = as_floats(_complete(columns, name, "nodes"), name)
    return draft, ids or {row: row for row in range(len(nodes))}


def _read_edges(draft: Draft, edges: list[Record], ids: dict[Hashable, int]) -> None:
    columns = _attributes(draft.path, edges, _EDGE_ATTRIBUTES)
    columns["source"], columns["target"] = columns.pop("i", [None]), columns.pop("j", [None])
    bonds = np.column_stack([_rows(_complete(columns, end, "edges"), ids) for end in _ENDS])
    indices = columns.get("index", [None])
    numbered = all(isinstance(index, int) for index in indices)
    order = np.argsort(indices, kind="stable") if numbered else np.arange(len(edges))
    draft.bonds = bonds[order]
    for name in draft.usable(READ_BOND_VALUES, columns):
        draft.values[name] = as_floats(_complete(columns, name, "edges"), name)[order]
    if "image" in columns:
        images = as_integers(_complete(columns, "image", "edges"), "image")
        draft.images = images[order].reshape(len(edges), -1)
    elif axes := [_complete(columns, name, "edges") for name in IMAGES if name in columns]:
        draft.images = as_integers(axes, "image").T[order]
    image = ["image"] if "image" in columns else IMAGES
    known = {*_ENDS, "index", SKIP, *image, *READ_BOND_VALUES}
    if unknown := [name for name in columns if name not in known]:
        value = "conductance" if draft.kind is FlowNetwork else "k"
        name = next((name for name in unknown if "weight" in name.lower()), "NAME")
        warn(
            draft.path,
            f"Ignoring the edges' {listed(unknown)}. A bond's values are "
            f"{', '.join(READ_BOND_VALUES)}. To use another, give it such a name, as in "
            f"{option('rename', f'{name}={value}')}. The name _ skips it quietly.",
        )


def _rows(nodes: list[Any], ids: dict[Hashable, int]) -> list[int]:
    rows = [ids.get(node if type(node) is int else hashable(node), -1) for node in nodes]
    if -1 in rows:
        edge = rows.index(-1)
        raise InputError(f"edges[{edge}] names {quoted(nodes[edge])}. Name the id of a node.")
    return rows
