"""GraphML, as NetworkX, igraph, graph-tool, Gephi and yEd write it.

NetworkX writes it for us. We read it with ElementTree, since NetworkX's reader reorders the edges,
merges nodes that share an id, and passes over defaults and all graphs but the first.
"""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from physlearn.io.contents import AnyNetwork
from physlearn.io.draft import Draft
from physlearn.io.graphs.markup import draft_of_markup, flat_graph, write_lines
from physlearn.io.graphs.records import Record
from physlearn.io.messages import fault, quoted
from physlearn.io.options import Options
from physlearn.io.stacks import chosen_index


def looks_like_graphml(lines: list[str]) -> bool:
    top = "\n".join(line[:2000] for line in lines[:50])
    return top.lstrip().startswith("<") and bool(re.search(r"<(\w+:)?graphml\b", top))


def read_graphml(path: Path, lines: list[str], options: Options) -> Draft:
    root = _parse(path, "\n".join(lines))
    keys = {key.get("id", ""): key for key in root.findall("{*}key")}
    graphs = root.findall("{*}graph")
    if not graphs:
        raise fault(path, None, "It has no <graph>. Give a GraphML file that has one.")
    graph = graphs[chosen_index(path, options.index, len(graphs), "graphs")]
    for tag, remedy in (("hyperedge", "Remove them"), ("graph", "Ungroup the nodes")):
        if graph.find(f".//{{*}}{tag}") is not None:
            raise fault(path, None, f"Its graph holds <{tag}>s, which a network cannot. {remedy}.")

    def records(elements: list[Element], tag: str, own: tuple[str, ...]) -> list[Record]:
        defaults = _defaults(keys, tag)
        return [
            defaults | _attributes(path, each, keys) | {name: each.get(name) for name in own}
            for each in elements
        ]

    [outer, properties] = [_attributes(path, root, keys), *records([graph], "graph", ())]
    data = {
        "multigraph": properties.pop("multigraph", False),
        "graph": outer | properties,
        "nodes": records(graph.findall("{*}node"), "node", ("id",)),
        "edges": records(graph.findall("{*}edge"), "edge", ("source", "target")),
    }
    return draft_of_markup(path, data, options)


def _parse(path: Path, text: str) -> Element:
    if "<!ENTITY" in text:
        message = "It defines XML entities, which could expand without limit. Write them out."
        raise fault(path, text.count("\n", 0, text.index("<!ENTITY")) + 1, message)
    blank_lines = text.count("\n", 0, len(text) - len(text.lstrip()))
    try:
        return ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        cause = str(error).partition(":")[0]
        message = f"This is not valid XML ({cause}). It is truncated, or needs correcting."
        raise fault(path, error.position[0] + blank_lines, message) from None


def _name(key: Element) -> str:
    return key.get("attr.name") or key.get("id", "")


def _defaults(keys: dict[str, Element], tag: str) -> Record:
    applying = (key for key in keys.values() if key.get("for", "all") in (tag, "all"))
    defaults = {_name(key): _value(key.findtext("{*}default")) for key in applying}
    return {name: value for name, value in defaults.items() if value is not None}


def _attributes(path: Path, element: Element, keys: dict[str, Element]) -> Record:
    record: Record = {}
    for data in element.findall("{*}data"):
        if (key := keys.get(data.get("key", ""))) is None:
            message = f"No <key> declares {quoted(data.get('key'))}. Add one, or remove that data."
            raise fault(path, None, message)
        if "yfiles.type" in key.attrib:  # the look of a drawing in yEd
            record |= _drawn(data)
        elif _name(key) in record:
            message = f"One <{element.tag.rpartition('}')[2]}> has {quoted(_name(key))} twice."
            raise fault(path, None, f"{message} Keep one.")
        elif (value := _value("".join(data.itertext()))) is not None:
            record[_name(key)] = value
    return record


def _drawn(data: Element) -> Record:
    """yEd gives the corner of a node's box."""
    if (box := data.find(".//{*}Geometry")) is not None:
        with suppress(KeyError, ValueError):
            x, y, width, height = (float(box.attrib[n]) for n in ("x", "y", "width", "height"))
            return {"drawn": {"x": x + width / 2, "y": y + height / 2}}
    return {}


def _value(text: str | None) -> Any:
    """The text decides the type, since many programs declare every attribute a string."""
    text = (text or "").strip()
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    with suppress(ValueError):
        return int(text) if text.isdecimal() else float(text)
    return text or None


def write_graphml(net: AnyNetwork, path: Path) -> None:
    graph, directed = flat_graph(net, path, "GraphML")
    from networkx import generate_graphml

    if graph.is_multigraph():
        graph.graph["multigraph"] = True
    flag = 'edgedefault="directed"'
    wanted = flag if directed else 'edgedefault="undirected"'
    # Java's programs know infinity only by its full name.
    lines = (
        x.replace(flag, wanted).replace(">inf<", ">Infinity<") for x in generate_graphml(graph)
    )
    write_lines(path, lines)
