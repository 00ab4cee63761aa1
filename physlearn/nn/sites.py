"""The places where a protocol drives or watches a model."""

import re
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from physlearn.checks.arrays import as_pairs
from physlearn.errors import InputError
from physlearn.geometry.strain import COMPONENTS

_NODE_AS_TEXT = re.compile(r"node ?([0-9]+) ?([xyz])?")


@dataclass(frozen=True)
class Node:
    """One coordinate of one node, as a site of a `Protocol`.

    >>> tip, base = phys.Node(12, "y"), phys.Node(3, "x")
    >>> push = phys.Protocol(forces={tip: -0.05}, imposed={base: 0.01}, targets=[tip])

    It reads the node's displacement, beyond what the box strain gives it. In a flow network
    `Node(12)` is a potential, and its force is a current fed in. In an `Overdamped` model it is the
    observable of that number. Where only text will do, as in a config, write "node12y" or "node12".

    Args:
        index: Of the node, from 0.
        axis: "x", "y" or "z". None where a node has only one coordinate.
    """

    index: int
    axis: str | None = None

    def __post_init__(self) -> None:
        index: Any = self.index
        if getattr(index, "ndim", None) == 0:
            index = index.item()
        if isinstance(index, bool) or not isinstance(index, Integral) or index < 0:
            raise InputError(f"A Node's index is {self.index!r:.40}. Give a whole number, from 0.")
        if self.axis not in (None, "x", "y", "z"):
            raise InputError(f"A Node's axis is {self.axis!r:.40}. Use 'x', 'y' or 'z', or none.")
        object.__setattr__(self, "index", int(index))

    def __str__(self) -> str:
        return f"node{self.index}{self.axis or ''}"

    def __repr__(self) -> str:
        return f"Node({self.index}, {self.axis!r})" if self.axis else f"Node({self.index})"


@dataclass(frozen=True)
class Observable:
    """A coordinate by its place among all of them, node · d + axis."""

    index: int


SIMPLE_SHEAR = "simple_shear"  # as a component of the box

Pair = tuple[int, int]
Site = str | Pair | Node | Observable  # A string is a component of the box.


def as_component(name: Any, argument: str) -> str:
    if not isinstance(name, str) or "".join(sorted(name)) not in COMPONENTS[3]:
        raise InputError(
            f"{argument} names {name!r}, which is no box component. Use {', '.join(COMPONENTS[3])}."
        )
    return "".join(sorted(name))


def as_node(site: Any, argument: str) -> Node:
    if isinstance(site, str) and (match := _NODE_AS_TEXT.fullmatch(site)):
        return Node(int(match[1]), match[2])
    if not isinstance(site, Node):
        raise InputError(
            f"{argument} names {site!r:.40}, which is no site on a node. Write Node(12, 'y'), or "
            "Node(12) in a flow network; in a config, node12y or node12."
        )
    return site


def as_pair_sites(values: Any, argument: str) -> tuple[Pair, ...]:
    if isinstance(values, Node) or (
        isinstance(values, list | tuple) and any(map(_on_node, values))
    ):
        raise InputError(f"{argument} takes pairs of nodes. Put a Node in `imposed` or `forces`.")
    return tuple((i, j) for i, j in as_pairs(() if values is None else values, argument).tolist())


def as_sites(values: Any, argument: str) -> tuple[Site, ...]:
    """Sites of any kind. One may be given bare."""
    if isinstance(values, str | Node):
        values = [values]
    if not isinstance(values, list | tuple) or not any(isinstance(x, str | Node) for x in values):
        return as_pair_sites(values, argument)
    return tuple(_as_site(site, argument) for site in values)


def _as_site(site: Any, argument: str) -> Site:
    if _on_node(site):
        return as_node(site, argument)
    if isinstance(site, str):
        return as_component(site, argument)
    return as_pair_sites([site], argument)[0]


def _on_node(site: Any) -> bool:
    return isinstance(site, Node) or (isinstance(site, str) and site.startswith("node"))
