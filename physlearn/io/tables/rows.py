"""Rows of delimited text, and their conversion to checked numbers."""

import csv
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from physlearn.checks.arrays import Floats, Integers
from physlearn.errors import InputError
from physlearn.io.messages import fault, option, quoted
from physlearn.io.numerals import is_number, parse_number

_WORD = re.compile(r'"([^"]*)"|(\S+)')


def split(row: str, separator: str | None) -> list[str]:
    """The cells of a row, without their quotes. A separator of None is any white space."""
    if '"' not in row:
        return row.split(separator)
    if separator is None:
        return [inside or bare for inside, bare in _WORD.findall(row)]
    try:
        return next(csv.reader([row], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [row]


@dataclass(frozen=True, repr=False)
class Rows:
    """Rows that remember their file and line, so that every fault can name both."""

    path: Path
    lines: Sequence[int]
    text: list[str]
    separator: str | None = None
    decimal: str = "."

    def __len__(self) -> int:
        return len(self.text)

    def __getitem__(self, part: slice) -> "Rows":
        return replace(self, lines=self.lines[part], text=self.text[part])

    def cells(self, row: int) -> list[str]:
        return [cell.strip() for cell in split(self.text[row], self.separator)]

    def cell(self, row: int, column: int) -> str:
        return "".join(self.cells(row)[column : column + 1])

    def only(self, rows: Sequence[int]) -> "Rows":
        return replace(self, lines=[self.lines[n] for n in rows], text=[self.text[n] for n in rows])

    def widths(self) -> Integers:
        return np.array([len(split(row, self.separator)) for row in self.text], dtype=np.int64)

    def fault(self, row: int | np.integer, message: str) -> InputError:
        return fault(self.path, self.lines[int(row)], message)

    def floats(self, columns: Sequence[int], *, finite: bool = True) -> Floats:
        """The given columns, [rows, columns]. Infinity passes unless `finite`; NaN never does."""
        values = self._parse(columns)
        for row, at in np.argwhere(~np.isfinite(values) if finite else np.isnan(values))[:1]:
            raise self._bad_cell(row, columns[at], "a finite number")
        return values

    def integers(self, columns: Sequence[int]) -> Integers:
        """The given columns, which must hold whole numbers, even if written as 3.0."""
        values = self.floats(columns)
        for row, at in np.argwhere((values != np.rint(values)) | (np.abs(values) >= 2**53))[:1]:
            raise self._bad_cell(row, columns[at], "a whole number")
        return values.astype(np.int64)

    def _parse(self, columns: Sequence[int]) -> Floats:
        # NumPy's parser is ten times faster, but knows only plain numbers and cannot name a line.
        plain = self.text
        if self.decimal == ",":
            simple = self.separator != "," and not any("." in row for row in plain)
            plain = [row.replace(",", ".") for row in plain] if simple else []
        if plain:
            with suppress(ValueError):
                values = np.loadtxt(
                    plain,
                    delimiter=self.separator,
                    usecols=columns,
                    comments=None,
                    quotechar='"',
                    ndmin=2,
                )
                if len(values) == len(self):  # An unclosed quote swallows rows.
                    return values
        values = np.empty((len(self), len(columns)))
        for row in range(len(self)):
            cells = self.cells(row)
            for at, column in enumerate(columns):
                value = parse_number(cells[column], self.decimal) if column < len(cells) else None
                if value is None:
                    raise self._bad_cell(row, column, "a number")
                values[row, at] = value
        return values

    def _bad_cell(self, row: int, column: int, wanted: str) -> InputError:
        cell = self.cell(row, column)
        if not cell:
            return self.fault(row, f"Column {column + 1} is empty. Fill it in.")
        remedy = "Correct it, or start the line with # if it is not data."
        if is_number(cell) and parse_number(cell, self.decimal) is None:
            remedy = (
                f"The decimal mark was taken to be {self.decimal!r}. "
                f"Use one mark throughout; {option('decimal')} names that of a table."
            )
        return self.fault(row, f"{quoted(cell)} in column {column + 1} is not {wanted}. {remedy}")
