"""GML, through NetworkX."""

import re
from itertools import count
from pathlib import Path

from physlearn.io.contents import AnyNetwork
from physlearn.io.draft import Draft
from physlearn.io.graphs.markup import draft_of_markup, flat_graph, write_lines
from physlearn.io.graphs.records import Record
from physlearn.io.libraries import library
from physlearn.io.messages import fault, quoted
from physlearn.io.names import AXES
from physlearn.io.options import Options

_START = re.compile(r'(\s|#[^\n]*\n|\w+[ \t]+("[^"]*"|[\d.]+(?=\s)))*+graph\s*\[')
_ROW = "physlearnRow"
_TOKENS = re.compile(
    r'"[^"]*"|#[^\n]*'  # Text and comments are matched only to be passed over.
    r"|\b(?P<opens>graph|edge)\s*\["
    r"|(?<![\w.+-])(?P<whole>[+-]?\d+)(?P<exponent>[eE][+-]?\d+)"
    r"|\b(?P<infinite>(?i:inf|infinity))\b"
)


def looks_like_gml(lines: list[str]) -> bool:
    return bool(_START.match("\n".join(line[:2000] for line in lines[:100])))


def read_gml(path: Path, lines: list[str], options: Options) -> Draft:
    networkx = library(path, "networkx", "GML")
    text = "\n".join(lines)
    try:
        graph = networkx.parse_gml(_prepared(text).split("\n"), label=None)
        nodes = [_with_drawn(values) | {"id": node} for node, values in graph.nodes(data=True)]
        edges = [{**values, "source": i, "target": j} for i, j, values in graph.edges(data=True)]
        edges.sort(key=lambda edge: edge.pop(_ROW))
    except Exception as error:  # NetworkX raises many kinds for text that it does not expect.
        place = re.search(r" at \((\d+), \d+\)$", str(error))
        cause = quoted(str(error)[: place.start()] if place else error)
        message = f"This is not valid GML ({cause}). It is truncated, or needs correcting."
        raise fault(path, min(int(place[1]), len(lines)) if place else None, message) from None
    data = {
        "multigraph": bool(re.search(r"\bmultigraph\s+1\b", text)),
        "graph": {k: v for k, v in graph.graph.items() if k not in ("id", "label", "comment")},
        "nodes": nodes,
        "edges": edges,
    }
    return draft_of_markup(path, data, options)


def _prepared(text: str) -> str:
    """Text from which NetworkX loses nothing, with the same line numbers.

    It would read igraph's `k 1e-05` as k = 1 and e = -5. And only as a directed multigraph whose
    edges carry their row does it keep each edge, with its ends and its place.
    """
    rows = count()

    def replaced(token: re.Match[str]) -> str:
        if token["opens"] == "graph":
            return f"{token[0]} directed 1 multigraph 1 "
        if token["opens"] == "edge":
            return f"{token[0]} {_ROW} {next(rows)} "
        if token["whole"]:
            return f"{token['whole']}.0{token['exponent']}"
        return "INF" if token["infinite"] else token[0]

    return _TOKENS.sub(replaced, text)


def _with_drawn(node: Record) -> Record:
    """Drawing programs keep a node's centre among its `graphics`, with its colour and shape."""
    if isinstance(node.get("graphics"), dict):
        graphics = node.pop("graphics")
        node["drawn"] = {axis: graphics[axis] for axis in AXES if axis in graphics}
    return node


def write_gml(net: AnyNetwork, path: Path) -> None:
    graph, directed = flat_graph(net, path, "GML")
    from networkx import generate_gml

    write_lines(path, (x for x in generate_gml(graph) if directed or x.strip() != "directed 1"))
