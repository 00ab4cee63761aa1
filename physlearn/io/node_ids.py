"""From the numbers that a file gives its nodes to their rows."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from physlearn.checks.arrays import Integers
from physlearn.io.tables.rows import Rows


def sort_by_id(ids: Integers, nodes: Rows) -> Integers:
    """The order that sorts the nodes by id. Ids may have gaps, but not repeats."""
    order = np.argsort(ids, kind="stable")
    for at in np.flatnonzero(np.diff(ids[order]) == 0)[:1]:
        raise nodes.fault(
            order[at + 1],
            f"The id {ids[order[at]]} is already on line {nodes.lines[order[at]]}. "
            "Give each node its own.",
        )
    return order


def look_up(ends: Integers, ids: Integers, bonds: Rows, remedy: str) -> Integers:
    """Where in the sorted `ids` each bond's two nodes are."""
    found = np.searchsorted(ids, ends).clip(max=len(ids) - 1)
    for row, end in np.argwhere(ids[found] != ends)[:1]:
        raise bonds.fault(
            row,
            f"There is no node {ends[row, end]} among the {len(ids)} numbered from {ids[0]} to "
            f"{ids[-1]}. {remedy}",
        )
    return found


def hashable(node: Any) -> Hashable:
    """JSON turns the tuples that name a lattice's nodes into lists."""
    if isinstance(node, list):
        return tuple(map(hashable, node))
    return node if isinstance(node, Hashable) else repr(node)
