"""What GraphML and GML share. Their attributes are single numbers or text, and never lists."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from physlearn.io.atomic import atomic_path
from physlearn.io.contents import AnyNetwork
from physlearn.io.draft import Draft
from physlearn.io.graphs.node_link import node_link
from physlearn.io.graphs.records import NODE_ATTRIBUTES, Record, draft_of_records
from physlearn.io.libraries import library
from physlearn.io.names import ARRAY_NAMES, AXES, IMAGES, meaning
from physlearn.io.options import Options


def draft_of_markup(path: Path, data: Record, options: Options) -> Draft:
    """`data` is in node-link form. A node's "drawn" is where a drawing program has put it."""
    nodes = data["nodes"]
    names = {name for node in nodes for name in node}
    uses = {name: meaning(options.renames.get(name, name), NODE_ATTRIBUTES) for name in names}
    has_positions = {"pos", "x"} & set(uses.values())
    vectors = [name for name in names if uses[name] == "pos"]
    for node in nodes:
        drawn = node.pop("drawn", {})
        node |= {} if has_positions else drawn
        node |= {name: _numbers(node[name]) for name in vectors if name in node}
    for name, value in data["graph"].items():
        if meaning(options.renames.get(name, name), ARRAY_NAMES) == "box":
            data["graph"][name] = _box(value)
    return draft_of_records(path, data, options)


def _numbers(value: Any) -> Any:
    """The numbers in text such as "1,2", "(1, 2)" or "[1. 2.]", each still as text."""
    if not isinstance(value, str):
        return value
    return re.findall(r"[^\s,;()\[\]]+", re.sub(r"[\w.]+\(", "(", value))  # as in np.float64(1.0)


def _box(value: Any) -> Any:
    numbers = _numbers(value)
    if numbers == ["open"]:
        return None
    if isinstance(numbers, list) and (dim := {4: 2, 9: 3}.get(len(numbers))):
        return [numbers[start : start + dim] for start in range(0, dim * dim, dim)]
    return numbers


def flat_graph(net: AnyNetwork, path: Path, format: str) -> tuple[Any, bool]:
    """The network for NetworkX's writers, and whether the file should call it directed.

    The graph itself always is, since they would otherwise swap the ends of some bonds.
    """
    networkx = library(path, "networkx", f"Writing {format}", "save as .json")
    data = node_link(net, path)
    graph = networkx.MultiDiGraph() if data["multigraph"] else networkx.DiGraph()
    graph.graph |= data["graph"]
    if "box" in graph.graph:
        rows = graph.graph["box"] or []
        graph.graph["box"] = " ".join(repr(number) for row in rows for number in row) or "open"
    for node in data["nodes"]:
        position = dict(zip(AXES, node.pop("pos", ()), strict=False))
        graph.add_node(node.pop("id"), **position, **node)
    for edge in data["edges"]:
        edge |= dict(zip(IMAGES, edge.pop("image", ()), strict=False))
        edge |= {"key": edge["index"]} if data["multigraph"] else {}
        graph.add_edge(edge.pop("source"), edge.pop("target"), **edge)
    return graph, data["directed"]


def write_lines(path: Path, lines: Iterable[str]) -> None:
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8") as file:
        file.writelines(f"{line}\n" for line in lines)
