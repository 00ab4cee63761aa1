"""Tables of numbers as people save them: the separator, decimal mark and header are found."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from physlearn.checks.arrays import Floats
from physlearn.errors import InputError
from physlearn.io.messages import fault, option, quoted, warn
from physlearn.io.numerals import decimal_mark, is_number
from physlearn.io.tables.headers import Header, check_preamble, find_header, read_units
from physlearn.io.tables.rows import Rows, split
from physlearn.io.text import read_lines

# A spreadsheet's #N/A or #REF! is a bad cell, not a comment.
_HASH = r"#(?!N/A|NV\b|[A-Z/0]+[!?])"
_COMMENT = re.compile(rf'\s*"?(?:{_HASH}|%|//|```)')
_TRAILING_COMMENT = re.compile(rf'\s{_HASH}[^"]*$')
_QUOTE_OPENS = re.compile(r'(^|[,;\t])"[^"]*$')
_QUOTE_CLOSES = re.compile(r'([^"]|"")*"([,;\t]|$)')
_SAMPLE = 50
_LONGEST_ROW = 50_000


@dataclass(frozen=True, repr=False)
class Table:
    """Columns of numbers, as `read_table` returns them. `table["x"]` or `table[0]` is one.

    Attributes:
        names: Each column's name, without its unit. All are "" if there is no header.
        units: Each column's unit, from a row of units or from a name such as "x [mm]".
        notes: The titles and comments above the data.
    """

    names: tuple[str, ...]
    units: tuple[str, ...]
    notes: tuple[str, ...]
    _rows: Rows
    _columns: tuple[int, ...]  # Where each column is in the rows, which may have empty ones.
    _unread: Rows  # The rows under the header that are not understood, and may be units.
    _may_be_title: bool  # Whether the names may be the words of a title.

    @property
    def lines(self) -> Sequence[int]:
        """The line of the file, from 1, that each row came from."""
        return self._rows.lines

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, column: int | str) -> Floats:
        if isinstance(column, str):
            found = [n for n, name in enumerate(self.names) if name.lower() == column.lower()]
            if len(found) != 1:
                raise fault(
                    self._rows.path,
                    None,
                    f"{len(found)} columns are named {column!r}, among {list(self.names)}. "
                    "Use a name that occurs once, or a column's number.",
                )
            column = found[0]
        return self._rows.floats([self._columns[column]], finite=False)[:, 0]

    def __repr__(self) -> str:
        return f"Table({len(self)} rows, names={self.names})"


def read_table(
    path: str | Path, *, decimal: str | None = None, skip_rows: int | None = None
) -> Table:
    """Read a table of numbers separated by commas, semicolons, tabs or spaces.

    Titles, a header, a row of units, comments and blank rows are recognised. A column is checked
    when it is asked for, so others may hold text.

    Args:
        decimal: "." or ",", for a table whose numbers could be read both ways.
        skip_rows: Lines to skip at the top, for titles that look like data.
    """
    path = Path(path).expanduser()
    table = parse_table(path, read_lines(path), decimal, skip_rows or 0)
    warn_of_unread(table)
    return table


def warn_of_unread(table: Table) -> None:
    for line, text in zip(table._unread.lines, table._unread.text, strict=True):
        warn(
            table._rows.path,
            f"Line {line}, {quoted(text)}, is not understood and is ignored. If it is units, give "
            "one in brackets for each column. Otherwise move it above the header.",
        )


def parse_table(
    path: Path,
    lines: list[str],
    decimal: str | None,
    skip_rows: int,
    is_name: Callable[[str], object] = bool,
) -> Table:
    """The table in some lines. `is_name` tells a header's words from those of a title."""
    if decimal not in (None, ".", ","):
        raise InputError(f"{option('decimal', decimal)} is not a decimal mark. Use '.' or ','.")
    everything, all_comments = _content(path, lines, skip_rows)
    sample = _sample(everything)
    everything = replace(everything, separator=_separator(sample))
    numeric = _numeric_columns([split(row, everything.separator) for row in sample])
    start = _first_data_row(everything, numeric)

    above, rows = everything[:start], everything[start:]
    rows = replace(rows, decimal=decimal or _decimal(rows))
    comments = _rows_of(path, [pair for pair in all_comments if pair[0] < rows.lines[0]])
    filled = _filled_columns(rows, numeric)
    plain = find_header(above.text, rows, filled, is_name)
    check_preamble(above, plain.row, numeric, len(rows))
    commented = find_header(comments.text, rows, filled, is_name)
    if commented.score > plain.score or plain.row is None:
        header, below = commented, _below(commented, comments, above)
    else:
        header, below = plain, _below(plain, above, comments)
    units, others = read_units(header, below, set(comments.lines), rows, filled)
    unread = [(below.lines[n], below.text[n]) for n in others]
    notes = (*above.text[: plain.row], *comments.text)
    return Table(
        header.names,
        units,
        notes,
        rows,
        header.columns,
        _rows_of(path, unread),
        header.may_be_title,
    )


def _below(header: Header, home: Rows, others: Rows) -> Rows:
    """The rows under the header, from among the rows where it was found and the others."""
    if header.row is None:
        return home[:0]
    numbered = sorted(zip([*home.lines, *others.lines], home.text + others.text, strict=True))
    return _rows_of(home.path, [pair for pair in numbered if pair[0] > home.lines[header.row]])


def _rows_of(path: Path, numbered: list[tuple[int, str]]) -> Rows:
    return Rows(path, [line for line, _ in numbered], [text for _, text in numbered])


def _content(path: Path, lines: list[str], skip: int) -> tuple[Rows, list[tuple[int, str]]]:
    """The lines that hold something, and the comments apart."""
    numbers, text, comments = [], [], []
    numbered = enumerate(lines[skip:], skip + 1)
    for number, line in numbered:
        if '"' in line and line.count('"') % 2 and _QUOTE_OPENS.search(line):
            line = " ".join([line, *(next(numbered)[1] for _ in range(_breaks(lines, number)))])
        if not line[:1].isdigit() or "#" in line:
            if mark := _COMMENT.match(line):
                comments.append((number, line[mark.end() :].lstrip("#% ")))
                continue
            line = _TRAILING_COMMENT.sub("", line)
            if not line.strip(' \t,;"\xa0\f'):
                continue
        numbers.append(number)
        text.append(line)
    return Rows(path, numbers, text), comments


def _breaks(lines: list[str], start: int) -> int:
    """How many more lines a quoted cell covers: 0 if its quote is a stray one."""
    for count, line in enumerate(lines[start : start + 20], 1):
        if '"' in line:
            return count if _QUOTE_CLOSES.match(line) else 0
    return 0


def _sample(rows: Rows) -> list[str]:
    """Rows that show what the data look like. Titles are at the top, so most are from below."""
    spread = [*range(0, len(rows), max(1, len(rows) // _SAMPLE)), len(rows) - 1][: 2 * len(rows)]
    sample = []
    for row in spread:
        if len(rows.text[row]) > _LONGEST_ROW:
            raise rows.fault(row, "This row is far too long. Put each node or bond on its own.")
        if any(map(is_number, re.split(r'[\s,;|"]+', rows.text[row]))):
            sample.append(rows.text[row])
    if not sample:
        remedy = "Give a table, an .npz, a LAMMPS data file or JSON."
        raise fault(rows.path, None, f"There are no rows of numbers. {remedy}")
    return sample[len(sample) // 3 :]


def _separator(sample: list[str]) -> str | None:
    def separates(row: str, separator: str) -> bool:
        cells = split(row, separator)
        # A cell such as the "5 1" of "0,5 1,5" shows that spaces separate.
        runs = any(is_number(a) and is_number(b) for c in cells for a, b in pairwise(c.split()))
        return len(cells) > 1 and any(map(is_number, cells)) and (separator == ";" or not runs)

    def widths(separator: str | None) -> int:
        return len({len(split(row, separator)) for row in sample})

    for separator in ";\t,|":
        if 2 * sum(separates(row, separator) for row in sample) >= len(sample):
            # Tabs that only align the columns come in varying numbers.
            return None if separator == "\t" and widths("\t") > widths(None) else separator
    return None


def _numeric_columns(sample: list[list[str]]) -> list[int]:
    counts = Counter(n for cells in sample for n, cell in enumerate(cells) if is_number(cell))
    return sorted(column for column, count in counts.items() if 2 * count >= len(sample))


def _first_data_row(rows: Rows, numeric: list[int]) -> int:
    for row in range(len(rows) if numeric else 0):
        cells = rows.cells(row)
        if numeric[-1] < len(cells) and all(is_number(cells[column]) for column in numeric):
            return row
    raise rows.fault(
        0,
        f"{quoted(rows.text[0])} starts a layout that is not known. Give a table of numbers "
        f"separated by commas, semicolons, tabs or spaces, or name another {option('format')}.",
    )


def _decimal(rows: Rows) -> str:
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


def _filled_columns(rows: Rows, numeric: list[int]) -> tuple[int, ...]:
    """The columns that hold anything. Every row must have all the numeric ones, and no more."""
    widths = rows.widths()
    width = int(np.bincount(widths).argmax())
    for row in np.flatnonzero(widths != width).tolist():
        if widths[row] <= numeric[-1] or any(rows.cells(row)[width:]):
            raise rows.fault(
                row,
                f"{quoted(rows.text[row])} has {widths[row]} columns, where most rows have "
                f"{width}. If the file is not truncated, correct the line, or pass over the top "
                f"of the file with {option('skip_rows')}.",
            )
    filled: set[int] = set()
    for row in range(len(rows)):
        filled.update(column for column, cell in enumerate(rows.cells(row)) if cell)
        if len(filled) == width:
            break
    return tuple(sorted(filled))
