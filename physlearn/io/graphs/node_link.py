"""NetworkX graphs, and their node-link form as JSON."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from physlearn.io.arrays.json_lists import read_json_lists
from physlearn.io.atomic import atomic_path
from physlearn.io.contents import (
    AnyNetwork,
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
from physlearn.io.graphs.records import Record, draft_of_records, has_node_records
from physlearn.io.options import Options
from physlearn.io.repeats import has_repeats
from physlearn.nn import FlowNetwork


def from_networkx(
    graph: Any,
    *,
    box: Any = None,
    network: str | None = None,
    rename: str | Mapping[str, str] | None = None,
    repeats: str | None = None,
) -> Any:
    """The network of a NetworkX graph, with its nodes in the graph's order.

    Nodes need `pos`, or `x`, `y` and perhaps `z`, and may have `held`. Edges may have `k`,
    `gamma`, `rest_length` and `k_parallel`. The box is `graph.graph["box"]` unless given.

    It is a `MaxwellNetwork`, unless `graph.graph["network"]` is "SpringNetwork" or "FlowNetwork".
    If that names any of the three, nodes may have `drag` or `capacitance`, and edges `conductance`.
    The nodes of a flow network need no positions. The keywords are those of `load`.
    """
    data = {
        "multigraph": graph.is_multigraph(),
        "graph": dict(graph.graph),
        "nodes": [{**values, "id": node} for node, values in graph.nodes(data=True)],
        "edges": [{**values, "source": i, "target": j} for i, j, values in graph.edges(data=True)],
    }
    options = Options(box=box, network=network, rename=rename, repeats=repeats)
    return assemble(draft_of_records("NetworkX graph", data, options), options)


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
    return networkx.node_link_graph(node_link(net, "NetworkX graph"), edges="edges")


def read_json(path: Path, lines: list[str], options: Options) -> Draft:
    data = parse_json(path, "\n".join(lines))
    if not has_node_records(data):
        return read_json_lists(
            path, data if isinstance(data, dict) else {"positions": data}, options
        )
    options.check_use(path, "node-link json")
    return draft_of_records(path, data, options)


def write_json(net: AnyNetwork, path: Path) -> None:
    # JSON has no Infinity, but Python and JavaScript both read 1e999 as it.
    text = json.dumps(node_link(net, path)).replace("Infinity", "1e999")
    with atomic_path(path) as temporary:
        temporary.write_text(text + "\n", encoding="ascii")


def node_link(net: AnyNetwork, target: Path | str) -> Record:
    """The network as `networkx.node_link_data` would give it."""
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
