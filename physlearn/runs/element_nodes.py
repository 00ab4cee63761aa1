"""The words by which a config places an element on its network's graph."""

from typing import Any

import numpy as np

from physlearn.checks.arrays import Integers
from physlearn.errors import InputError
from physlearn.geometry.angles import angles_at
from physlearn.geometry.graph import Graph, require_graph
from physlearn.geometry.wiring import Frame, Wiring
from physlearn.nn import Element, Hinges
from physlearn.training.building import Arguments

_WORDS = "bonds, nodes, hinges or straight"


def as_frame(graph: Any, argument: str) -> Frame:
    """What a network's `graph` or `edges` stands for."""
    if argument == "graph" or isinstance(graph, Graph):
        return require_graph(graph)
    return graph if isinstance(graph, Wiring) else Wiring(graph)


def on_frame(kind: Any, names: list[str], given: Arguments, frame: Frame) -> Arguments:
    """An Element's arguments, with nodes for a word in the first. `names` are all that it takes."""
    if not (isinstance(kind, type) and issubclass(kind, Element) and names):
        return given
    first, is_hinges = names[0], issubclass(kind, Hinges)
    nodes = given.get(first, "hinges" if is_hinges else None)
    if nodes is None:
        raise InputError(f"{first} is missing. List the nodes of each copy, or write {_WORDS}.")
    if isinstance(nodes, str):
        nodes = _named_nodes(nodes, first, frame)
    if is_hinges and given.get("rest_angle") == "undeformed":
        given = given | {"rest_angle": angles_at(frame.unwrap(nodes))}
    return given | {first: nodes}


def _named_nodes(word: str, argument: str, frame: Frame) -> Integers:
    if word == "bonds":
        return np.array(frame.bonds)
    if word == "nodes":
        return np.arange(frame.num_nodes)[:, None]
    if word not in ("hinges", "straight"):
        raise InputError(f"{argument} is {word!r:.40}. List the nodes, or write {_WORDS}.")
    if not isinstance(frame, Graph):
        raise InputError("Edges without positions have no angles. Use bonds, or list the nodes.")
    hinges = frame.hinges(straight=word == "straight")
    if not len(hinges):
        how = "in line" if word == "straight" else "at a node"
        raise InputError(f"No two bonds of the graph meet {how}. Use another, or list the nodes.")
    return hinges
