"""Features and targets from the columns of a user's table."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import torch

from physlearn.errors import InputError
from physlearn.io.numerals import is_absent, is_number
from physlearn.io.tables.table import Table
from physlearn.training.data.examples import Examples, Heading


def from_table(
    table: Table, target: Any, features: Any, *, of_classes: bool, like: Examples | None = None
) -> Examples:
    """By default the last column is the target, and all the others are features.

    Args:
        like: The training data. If both tables name their columns, those names choose here too.
    """
    headings = list(map(Heading, table.names, table.units))
    if like is not None and like.headings and any(table.names) and _are_distinct(like.headings):
        features, target = ([_match(x, headings) for x in part] for part in like.headings)
    wanted = _columns(table, -1 if target is None else target, "target")
    others = [column for column in range(len(table.names)) if column not in wanted]
    given = others if features is None else _columns(table, features, "features")
    if not given or set(given) & set(wanted):
        raise InputError(
            "The table must have a column of features, and no target may be one. Name the "
            "`features` and the `target` apart."
        )
    if of_classes and len(wanted) > 1:
        raise InputError("target names several columns. Give the one that holds the classes.")
    targets = _labels(table, wanted[0]) if of_classes else _numbers(table, wanted)
    examples = Examples.of(torch.from_numpy(_numbers(table, given)), targets)
    return replace(examples, headings=([headings[n] for n in given], [headings[n] for n in wanted]))


def _are_distinct(headings: tuple[list[Heading], list[Heading]]) -> bool:
    names = [heading.name.lower() for part in headings for heading in part]
    return all(names) and len(set(names)) == len(names)


def _match(wanted: Heading, headings: list[Heading]) -> int:
    """The column of another table that holds what the training data's `wanted` does."""
    found = [n for n, x in enumerate(headings) if x.name.lower() == wanted.name.lower()]
    if len(found) != 1:
        raise InputError(
            f"The training data have a column {wanted.name!r}, and a table for validation or "
            f"testing has {len(found)} of that name, among {[x.name for x in headings]}. Give the "
            "tables the same header, in any order."
        )
    unit = headings[found[0]].unit
    if unit and wanted.unit and unit != wanted.unit:
        raise InputError(
            f"{wanted.name!r} is in {wanted.unit} in the training data, and in {unit} in a table "
            "for validation or testing. Convert one to the other's unit."
        )
    return found[0]


def _columns(table: Table, chosen: Any, argument: str) -> list[int]:
    names, found = [name.lower() for name in table.names], []
    for column in chosen if isinstance(chosen, list | tuple | range) else [chosen]:
        if isinstance(column, str) and names.count(column.lower()) == 1:
            found.append(names.index(column.lower()))
        elif _is_index(column, len(names)):
            found.append(int(column) % len(names))
        else:
            raise InputError(
                f"{argument} names {column!r:.40}, which is not one column of the table. Give a "
                f"number from 0 to {len(names) - 1}, or a name among {list(table.names)}."
            )
    if not found or len(set(found)) < len(found):
        raise InputError(f"{argument} is {chosen!r:.60}. List one or more columns, each once.")
    return found


def _is_index(value: Any, count: int) -> bool:
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    return is_whole and -count <= int(value) < count


def _numbers(table: Table, columns: list[int]) -> np.ndarray:
    return table._rows.floats([table._columns[column] for column in columns])


def _labels(table: Table, column: int) -> np.ndarray:
    cells = [table._rows.cell(row, table._columns[column]) for row in range(len(table))]
    numeric = [is_number(cell) for cell in cells]
    # Among words, "none" or "NA" may be the name of a class. Among numbers it is a gap.
    if any(numeric) and all(x or is_absent(cell) for x, cell in zip(numeric, cells, strict=True)):
        return _numbers(table, [column])[:, 0]
    if "" in cells:
        raise table._rows.fault(cells.index(""), "This row has no class. Fill it in, or remove it.")
    return np.array(cells)
