"""Results as CSV files that spreadsheets and data frames open safely."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TextIO

from physlearn.errors import InputError
from physlearn.io.atomic import atomic_path


def write_csv(path: str | Path, columns: Mapping[str, Any]) -> None:
    """Write named columns of equal length atomically. Lists, arrays and tensors will do.

    Numbers keep all their digits and None is an empty cell. Text that a spreadsheet would run
    as a formula gets a leading apostrophe.
    """
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        write_columns(file, columns, ",")


def write_columns(file: TextIO, columns: Mapping[str, Any], separator: str) -> None:
    cells = {name: _cells(name, column) for name, column in columns.items()}
    lengths = {name: len(column) for name, column in cells.items()}
    if len(set(lengths.values())) > 1:
        raise InputError(f"The columns have lengths {lengths}. Make them equal.")
    writer = csv.writer(file, delimiter=separator, lineterminator="\n")
    writer.writerow(map(_inert, cells))
    writer.writerows(zip(*cells.values(), strict=True))


def _cells(name: str, column: Any) -> list[Any]:
    if (
        isinstance(column, str)
        or not hasattr(column, "__iter__")
        or getattr(column, "ndim", 1) != 1
    ):
        raise InputError(f"Column {name!r} is not one-dimensional. Give one value for each row.")
    return [_inert(cell) for cell in (column.tolist() if hasattr(column, "tolist") else column)]


def _inert(cell: Any) -> Any:
    if hasattr(cell, "item"):
        cell = cell.item()
    if cell is None or isinstance(cell, int | float):
        return cell
    # The csv module leaves a lone carriage return unquoted, where it would start a new row.
    text = str(cell).replace("\r\n", "\n").replace("\r", "\n")
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
