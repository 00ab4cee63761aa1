"""NetworkX graphs, and their node-link form as JSON."""

import json
from collections.abc import Hashable
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from physlearn.checks.arrays import as_finite, as_floats, as_integers, as_positions
from physlearn.errors import InputError
from physlearn.io.atomic import atomic_path
from physlearn.io.contents import (
    BOND_VALUES,
    KINDS,
    NODE_VALUES,
    AnyNetwork,
    Kind,
    bond_values,
    frame_of,
    needs_images,
    node_values,
    require_bonds,
    stated_kind,
    warn_of_lost_elements,
)
from physlearn.io.draft import Draft, assemble
from physlearn.io.graphs.json_text import parse_json
from physlearn.io.messages import fault, quoted, warn, warn_of_ignored
from physlearn.io.names import ARRAY_NAMES, AXES, BOND_NAMES, NODE_NAMES, SKIP, meaning
from physlearn.io.options import Options
from physlearn.io.repeats import has_repeats
from physlearn.nn import FlowNetwork

Record = dict[str, Any]

_ENDS = ("source", "target")
_NODE_NAMES = NODE_NAMES | dict.fromkeys(("pos", "position", "coordinates", "coords"), "pos")
_EDGE_NAMES = BOND_NAMES | {"image": "image", "index": "index"}
_FILE_KEYS = ("nodes", "graph", "directed", "multigraph")
_GRAPH_KEYS = ("dim", "name", "network")


def from_networkx(graph: Any, *, box: Any = None) -> Any:
    """The network of a NetworkX graph, with its nodes in the graph's order.

    Nodes need `pos`, or `x`, `y` and perhaps `z`, and may have `held`. Edges may have `k`,
    `gamma`, `rest_length` and `k_parallel`. The box is `graph.graph["box"]` unless given.

    It is a `MaxwellNetwork`, unless `graph.graph["network"]` is "SpringNetwork" or "FlowNetwork".
    If that names any of the three, nodes may have `drag` or `capacitance`, and edges `conductance`.
    The nodes of a flow network need no positions.
    """
    data = {
        "multigraph": graph.is_multigraph(),
        "graph": graph.graph,
        "nodes": [{**values, "id": node} for node, values in graph.nodes(data=True)],
        "edges": [{**values, "source": i, "target": j} for i, j, values in graph.edges(data=True)],
    }
    return assemble(_draft("NetworkX graph", data), Options(box=box))


def to_networkx(net: AnyNetwork) -> Any:
    """The NetworkX graph that `from_networkx` turns back into `net`.

    It is a multigraph if two bonds join the same nodes, and directed if it is a flow network or
    bonds need their periodic `image`. Each edge's `index` is its place among the bonds. Elements
    are left out, with a warning.
    """
    try:
        import networkx
    except ImportError:
        raise ImportError("to_networkx needs NetworkX: pip install networkx") from None
    return networkx.node_link_graph(_node_link(net, "NetworkX graph"), edges="edges")


def read_json(path: Path, lines: list[str], options: Options) -> Draft:
    return _draft(path, parse_json(path, "\n".join(lines)))


def write_json(net: AnyNetwork, path: Path) -> None:
    # JSON has no Infinity, but Python and JavaScript both read 1e999 as it.
    text = json.dumps(_node_link(net, path)).replace("Infinity", "1e999")
    with atomic_path(path) as temporary:
        temporary.write_text(text + "\n", encoding="ascii")


def _node_link(net: AnyNetwork, target: Path | str) -> Record:
    require_bonds(net, target)
    warn_of_lost_elements(net, target)
    frame, properties = frame_of(net), dict[str, Any]()
    nodes: Record = {"id": np.arange(frame.num_nodes)}
    edges: Record = {"source": frame.bonds[:, 0], "target": frame.bonds[:, 1], **bond_values(net)}
    edges["index"] = np.arange(frame.num_bonds)
    if (graph := net.graph) is not None:
        nodes["pos"] = graph.positions
        properties |= {"box": None if graph.box is None else graph.box.tolist(), "dim": graph.dim}
        if needs_images(graph):
            edges["image"] = graph.images
    if len(frame.held):
        nodes["held"] = np.isin(nodes["id"], frame.held)
    if kind := stated_kind(net):
        properties["network"] = kind
    return {
        # An undirected graph may swap an edge's ends, and so the sign of its image or its current.
        "directed": "image" in edges or isinstance(net, FlowNetwork),
        "multigraph": has_repeats(frame.bonds),
        "graph": properties,
        "nodes": _records(nodes | node_values(net)),
        "edges": _records(edges),
    }


def _records(columns: dict[str, Any]) -> list[Record]:
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def _draft(source: Path | str, data: Any) -> Draft:
    try:
        data = _lower(data)
        edge_key = "edges" if "edges" in data else "links"
        nodes, edges = data.get("nodes"), data.get(edge_key)
        for records in (nodes, edges):
            if not (isinstance(records, list) and {*map(type, records)} == {dict}):
                raise InputError(
                    "It has no 'nodes', or no 'edges' or 'links'. Give a list of objects for "
                    "each, as networkx.node_link_data does."
                )
        draft, ids = _read_nodes(source, nodes, _named_kind(source, data))
        _read_edges(draft, edges, ids)
        _read_properties(draft, {key: data[key] for key in data if key != edge_key})
    except (InputError, OverflowError, RecursionError) as error:
        raise fault(source, None, str(error)) from None
    return draft


def _named_kind(source: Path | str, data: Record) -> Kind | None:
    name = _lower(data.get("graph")).get("network")
    if isinstance(name, str) and name in KINDS:
        return KINDS[name]
    if name is not None:
        warn_of_ignored(source, ["network"], f"It may be one of {', '.join(KINDS)}.")
    return None


def _read_properties(draft: Draft, data: Record) -> None:
    """What holds for the whole graph. The box may be in "graph" or beside it."""
    properties = _lower(data.get("graph"))
    others = [(key, value) for key, value in data.items() if key not in _FILE_KEYS]
    others += [(key, value) for key, value in properties.items() if key not in _GRAPH_KEYS]
    ignored: list[str] = []
    for key, value in reversed(others):
        if value is None:
            continue
        if meaning(key, ARRAY_NAMES) == "box" and draft.box is None:
            draft.box = as_finite(value, "box")
            draft.dim = len(draft.box) if draft.box.ndim else None
        else:
            ignored.insert(0, key)
    if properties.get("dim") in (2, 3):
        draft.dim, draft.trusted = properties["dim"], "box" in properties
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
    columns = _attributes(source, nodes, _NODE_NAMES)
    coordinates: tuple[str, ...]
    if kind is FlowNetwork and not {"pos", "x"} & set(columns):
        coordinates, positions = (), np.empty((len(nodes), 0))
    elif "pos" in columns or "x" not in columns:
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
        if ids.setdefault(_hashable(node), row) != row:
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
    columns = _attributes(draft.path, edges, _EDGE_NAMES)
    columns["source"], columns["target"] = columns.pop("i", [None]), columns.pop("j", [None])
    bonds = np.column_stack([_rows(_complete(columns, end, "edges"), ids) for end in _ENDS])
    indices = columns.get("index", [None])
    numbered = all(isinstance(index, int) for index in indices)
    order = np.argsort(indices, kind="stable") if numbered else np.arange(len(edges))
    draft.bonds = bonds[order]
    for name in draft.usable(BOND_VALUES, columns):
        draft.values[name] = as_floats(_complete(columns, name, "edges"), name)[order]
    if "image" in columns:
        images = as_integers(_complete(columns, "image", "edges"), "image")
        draft.images = images[order].reshape(len(edges), -1)
    used = {*_ENDS, "index", "image", SKIP, *BOND_VALUES}
    if unknown := [quoted(name) for name in columns if name not in used]:
        names = ", ".join(BOND_VALUES)
        warn(draft.path, f"Ignoring the edges' {', '.join(unknown)}. A bond's values are {names}.")


def _rows(nodes: list[Any], ids: dict[Hashable, int]) -> list[int]:
    rows = [ids.get(node if type(node) is int else _hashable(node), -1) for node in nodes]
    if -1 in rows:
        edge = rows.index(-1)
        raise InputError(f"edges[{edge}] names {quoted(nodes[edge])}. Name the id of a node.")
    return rows


def _hashable(node: Any) -> Hashable:
    """JSON turns the tuples that name a lattice's nodes into lists."""
    if isinstance(node, list):
        return tuple(map(_hashable, node))
    return node if isinstance(node, Hashable) else repr(node)
