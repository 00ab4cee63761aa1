"""The rows of numbers in a table: what separates their cells, and where they begin."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np

from physlearn.io.messages import fault, option, quoted
from physlearn.io.numerals import decimal_mark, is_number
from physlearn.io.tables.rows import Rows, split
from physlearn.io.tables.sheets import Sheet

_SAMPLE = 50
_LONGEST_TITLE = 1000  # lines
_LONGEST_ROW = 50_000  # characters


def words_of(line: str) -> list[str]:
    """The words and numbers of a line whose separator is not known."""
    return re.findall(r'[^\s,;|"]+', line)


def find_data(content: Rows) -> tuple[Rows, list[int]]:
    """The rows from the first that has every number, and the columns that hold numbers."""
    sample = _sample(content)
    content = replace(content, separator=content.separator or _separator(sample, content))
    cells = [split(row, content.separator) for row in sample]
    counts = Counter(column for row in cells for column, cell in enumerate(row) if is_number(cell))
    numeric = sorted(column for column, count in counts.items() if 2 * count >= len(sample))
    for row in range(len(content) if numeric else 0):
        found = content.cells(row)
        if numeric[-1] < len(found) and all(is_number(found[column]) for column in numeric):
            return content[row:], numeric
    raise content.fault(
        0,
        f"{quoted(content.text[0])} starts a layout that is not known. Give a table of numbers "
        "separated by commas, semicolons, tabs or spaces.",
    )


def _sample(rows: Rows) -> list[str]:
    """Rows that show what the data look like: from all along them, and from under the titles."""

    def has_number(row: int) -> bool:
        if len(rows.text[row]) > _LONGEST_ROW:
            raise rows.fault(row, "This row is far too long. Put each node or bond on its own.")
        return any(map(is_number, words_of(rows.text[row])))

    top = [has_number(row) for row in range(min(len(rows), _LONGEST_TITLE))]
    start = max((row for row in range(1, len(top)) if top[row] and not top[row - 1]), default=0)
    spread = range(start, len(rows), max(1, (len(rows) - start) // _SAMPLE))
    sample = [rows.text[row] for row in (*spread, *range(len(rows))[-1:]) if has_number(row)]
    if not sample:
        remedy = "Give a table, an .npz, a LAMMPS data file or JSON."
        raise fault(rows.path, None, f"There are no rows of numbers. {remedy}")
    return sample[len(sample) // 3 :]


def _separator(sample: list[str], content: Rows) -> str | None:
    def separates(row: str, separator: str) -> bool:
        cells = split(row, separator)
        # A cell such as the "5 1" of "0,5 1,5" shows that spaces separate.
        runs = any(is_number(a) and is_number(b) for c in cells for a, b in pairwise(c.split()))
        return len(cells) > 1 and any(map(is_number, cells)) and (separator == ";" or not runs)

    def widths(separator: str | None) -> int:
        # A row that was typed in by hand may have spaces where the others have tabs.
        spaced = [row for row in content.text[:_LONGEST_TITLE] if " " in row.strip()]
        typed = [row for row in spaced if all(map(is_number, row.split()))]
        return len({len(split(row, separator)) for row in sample + typed})

    for separator in ";\t,|":
        if 2 * sum(separates(row, separator) for row in sample) >= len(sample):
            # Tabs that only align the columns come in varying numbers.
            return None if separator == "\t" and widths("\t") > widths(None) else separator
    return None


def filled_columns(rows: Rows, numeric: list[int], sheet: Sheet) -> tuple[int, ...]:
    """The columns that hold anything. Every row must have all the numeric ones, and no more."""
    widths = rows.widths()
    width = int(np.bincount(widths).argmax())
    for row in np.flatnonzero(widths != width).tolist():
        # Some programs leave out the separators of empty cells at the end of a row.
        is_trimmed = (
            rows.separator and row < len(rows) - 1 and is_number(rows.cell(row, numeric[0]))
        )
        if any(rows.cells(row)[width:]) or (widths[row] <= numeric[-1] and not is_trimmed):
            remedy = "If the file is not truncated, correct the line, or start it with #."
            if row < (first := int((widths == width).argmax())):
                remedy = f"If it is a title, give {sheet.how_to_skip(rows.lines[first - 1])}."
            message = f"has {widths[row]} columns, where most rows have {width}. {remedy}"
            raise rows.fault(row, f"{quoted(rows.text[row])} {message}")
    filled: set[int] = set()
    for row in range(len(rows)):
        filled.update(column for column, cell in enumerate(rows.cells(row)) if cell)
        if len(filled) == width:
            break
    return tuple(sorted(filled))


def find_decimal(rows: Rows) -> str:
    if rows.separator == "," and not any('"' in row for row in rows.text):
        return "."
    # Only where semicolons separate is 1.234 likely to mean a thousand.
    if rows.separator != ";" and not any("," in row for row in rows.text):
        return "."
    marked = [row for row, text in enumerate(rows.text) if "," in text or "." in text]
    if mark := decimal_mark(cell for row in marked for cell in rows.cells(row)):
        return mark
    for row in marked:
        for cell in rows.cells(row):
            if is_number(cell) and ("," in cell or (rows.separator == ";" and "." in cell)):
                raise rows.fault(
                    row,
                    f"{quoted(cell)} is ambiguous: its mark may be decimal or group thousands. "
                    f"Give {option('decimal', ',')} or {option('decimal', '.')}.",
                )
    return "."
