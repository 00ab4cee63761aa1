"""JSON of plain lists, such as {"positions": [[0, 0], ...], "bonds": [[0, 1], ...]}."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from physlearn.checks.arrays import as_floats
from physlearn.errors import InputError
from physlearn.io.arrays.layout import Arrays
from physlearn.io.arrays.naming import Key, choose_arrays, dotted
from physlearn.io.arrays.network import draft_of_arrays
from physlearn.io.draft import Draft
from physlearn.io.graphs.records import as_records
from physlearn.io.messages import about, quoted
from physlearn.io.names import ARRAY_NAMES, meaning
from physlearn.io.node_ids import hashable
from physlearn.io.options import Options

_NAMING_NODES = ("bonds", "i", "j", "held", "hinges")


def read_json_lists(path: Path, data: dict[str, Any], options: Options) -> Draft:
    values = dict(_entries((), data))
    # A list of `nodes` holds their ids, unless nothing else could be their positions.
    nodes = next((key for key in values if key[-1].lower() == "nodes"), None)
    ids = None
    if nodes and dotted(nodes) not in options.renames and _are_ids(nodes, values):
        ids = values.pop(nodes)
    chosen = {name: values[key] for name, key in choose_arrays(path, values, options).items()}
    if chosen.get("box") == "open":
        del chosen["box"]
    with about(path):
        if ids is not None and len(set(map(hashable, ids))) < len(ids):
            raise InputError("Two of its 'nodes' have the same id. Give each its own.")
        if isinstance(by_node := chosen.get("positions"), dict):
            ids, chosen["positions"] = _in_order(by_node, ids)
            chosen |= _by_rows(chosen, {str(node): row for row, node in enumerate(ids)}, _as_key)
        elif ids is not None and options.first_node is None and not _are_whole(ids):
            chosen |= _by_rows(chosen, {hashable(n): row for row, n in enumerate(ids)}, hashable)
        elif ids is not None and options.first_node is None:
            chosen["id"] = ids
        arrays = {name: _array(name, value) for name, value in chosen.items()}
        return draft_of_arrays(path, arrays, options, "json")


def _entries(key: Key, data: dict[str, Any]) -> Iterator[tuple[Key, Any]]:
    """Each value that is not null. Objects are taken apart, and lists of them into columns."""
    for name, value in data.items():
        if isinstance(value, list) and (records := as_records(value)):
            attributes = dict.fromkeys(chain.from_iterable(records))
            value = {each: [record.get(each) for record in records] for each in attributes}
        if isinstance(value, dict) and not _are_positions(name, value):
            yield from _entries((*key, name), value)
        elif value is not None:
            yield (*key, name), value


def _are_positions(name: str, value: dict[str, Any]) -> bool:
    named = meaning(name, ARRAY_NAMES) == "positions" or name.lower() in ("nodes", "pts", "points")
    points = all(isinstance(point, list) and len(point) in (2, 3) for point in value.values())
    return named and points and bool(value) and not {"x", "y"} <= set(value)


def _are_ids(nodes: Key, values: dict[Key, Any]) -> bool:
    """The nodes of a lattice may be named by pairs, which look just like positions."""
    listed = values[nodes]
    if not isinstance(listed, list) or not listed:
        return False
    others = [key[-1] for key in values if key != nodes]
    has_positions = any(
        meaning(name, ARRAY_NAMES) == "positions" or name.lower() in ("pts", "points")
        for name in others
    )
    return has_positions or not isinstance(listed[0], list)


def _are_whole(ids: list[Any]) -> bool:
    return all(type(node) is int for node in ids)


def _in_order(by_node: dict[str, Any], ids: list[Any] | None) -> tuple[list[str], list[Any]]:
    names = list(by_node) if ids is None else [_as_key(node) for node in ids]
    for name in set(names) ^ set(by_node):
        raise InputError(f"The node {quoted(name)} lacks a position or an id. Give it both.")
    return names, [by_node[name] for name in names]


def _as_key(node: Any) -> str:
    """The keys of an object are text, so 3 and (0, 1) become "3" and "(0, 1)"."""
    return str(hashable(node))


def _by_rows(chosen: Arrays, rows: dict[Any, int], as_id: Any) -> Arrays:
    """The lists that name nodes, with each node's row in place of its id."""

    def row(name: str, node: Any) -> int:
        if as_id(node) not in rows:
            raise InputError(f"{name} names the node {quoted(node)}, and none has that id.")
        return rows[as_id(node)]

    found: Arrays = {"id": list(range(len(rows)))}
    for name in (name for name in _NAMING_NODES if isinstance(chosen.get(name), list)):
        ends = {"bonds": 2, "hinges": 3}.get(name)
        if ends and all(isinstance(each, list) for each in chosen[name]):
            found[name] = [[*(row(name, n) for n in e[:ends]), *e[ends:]] for e in chosen[name]]
        elif name != "held" or not _is_mask(chosen[name], len(rows)):
            found[name] = [row(name, node) for node in chosen[name]]
    return found


def _is_mask(held: list[Any], count: int) -> bool:
    return len(held) == count and all(flag in (0, 1) for flag in held)


def _array(name: str, value: Any) -> np.ndarray:
    if name == "network":
        return np.array(str(value))
    array = as_floats(value, name)
    for where in np.argwhere(np.isnan(np.atleast_1d(array)))[:1]:
        raise InputError(f"{name}{where.tolist()} is missing, or NaN. Give it a number.")
    is_mask = isinstance(value, list) and all(isinstance(flag, bool) for flag in value)
    return array.astype(bool) if is_mask else array
