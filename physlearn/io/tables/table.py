"""Tables of numbers as people save them. Every table is found in the same three steps:

1. The data are the rows of numbers at the bottom. They show the separator and the columns.
2. The header is the line above them that has the most known names. What is above it is titles.
3. Each line between the two is units, or a row of data with gaps, or else draws a warning.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from physlearn.checks.arrays import Floats
from physlearn.checks.scalars import as_count
from physlearn.errors import InputError
from physlearn.io.messages import fault, option, quoted, warn
from physlearn.io.numerals import is_absent, is_number
from physlearn.io.tables.data import filled_columns, find_data, find_decimal
from physlearn.io.tables.headers import (
    Header,
    IsName,
    Line,
    are_all_units,
    are_units,
    cells_under,
    count_known,
    find_header,
    may_be_data,
    may_matter,
    merged,
    with_units,
)
from physlearn.io.tables.rows import Rows
from physlearn.io.tables.sheets import Sheet, read_sheets


@dataclass(frozen=True, repr=False)
class Table:
    """Columns of numbers, as `read_table` returns them. `table["x"]` or `table[0]` is one.

    Attributes:
        notes: The titles and comments above the data.
    """

    notes: tuple[str, ...]
    _header: Header
    _rows: Rows
    _unread: Rows  # The lines under the header that are not understood, and may be units.

    @property
    def names(self) -> tuple[str, ...]:
        """Each column's name, without its unit. All are "" if there is no header."""
        return self._header.names

    @property
    def units(self) -> tuple[str, ...]:
        """Each column's unit, from a row of units or from a name such as "x [mm]"."""
        return self._header.units

    @property
    def _columns(self) -> tuple[int, ...]:
        """Where each column is in the rows, which may have empty ones."""
        return self._header.columns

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
    path: str | Path,
    *,
    decimal: str | None = None,
    skip_rows: int | None = None,
    sheet: str | None = None,
) -> Table:
    """Read a table of numbers separated by commas, semicolons, tabs or spaces, or in an .xlsx.

    Titles, a header, a row of units, comments and blank rows are recognised. A column of the
    returned `Table` is checked when it is asked for, so others may hold text.

    Args:
        decimal: "." or ",", for a table whose numbers could be read both ways.
        skip_rows: Lines to skip at the top, for titles that look like data.
        sheet: The title of a sheet, for a workbook that has several.
    """
    path = Path(path).expanduser()
    sheets = read_sheets(path)
    chosen = [found for found in sheets if sheet in (None, found.title)]
    if len(chosen) != 1:
        choices = " or ".join(f"sheet={found.title!r}" for found in sheets)
        remedy = f"Choose {choices}." if sheets[0].title else "It is text, so leave out sheet=."
        problem = "It has several sheets" if chosen else f"It has no sheet {quoted(sheet)}"
        raise fault(path, None, f"{problem}. {remedy}")
    skip = as_count(skip_rows or 0, "skip_rows", least=0)
    table = parse_table(replace(chosen[0], skip=skip), decimal)
    warn_of_unread(table)
    return table


def parse_table(
    sheet: Sheet, decimal: str | None, is_name: IsName = bool, *, exact: bool = True
) -> Table:
    """The table that a sheet holds.

    Args:
        is_name: Tells a header's words from those of a title.
        exact: If false, and no line lines up with the columns, the header may have more or fewer
            names. The caller must then judge whether they are in their places.
    """
    check_decimal(decimal)
    content, comments = sheet.content_and_comments()
    data, numeric = find_data(content)
    filled = filled_columns(data, numeric, sheet)

    others = merged(content[: len(content) - len(data)], comments)
    above = [line for line in others if line.number < data.lines[0]]
    header = find_header(above, data, filled, is_name, exact=True)
    if not exact and count_known(header.names, is_name) < 2:
        loose = find_header(above, data, filled, is_name, exact=False)
        header = loose if count_known(loose.names, is_name) >= 2 else header

    for line in above:
        is_just_above = header.line is not None and line.number == header.line.number - 1
        if is_just_above and are_all_units(line.text, data):
            cells = cells_under(header, line, data, filled)
            header = with_units(header, cells, Rows(sheet.path, [line.number], [line.text]))

    first_line, unread = data.lines[0], []
    # A comment may be taken for the header by chance, so it does not make titles of what is above.
    end_of_titles = header.line.number if header.line and not header.line.is_comment else 0
    for line in (line for line in above if line.number > end_of_titles):
        is_under_header = header.line is not None and line.number > header.line.number
        cells = cells_under(header, line, data, filled) if is_under_header else {}
        if are_units(cells, header, is_name):
            header = with_units(header, cells, Rows(sheet.path, [line.number], [line.text]))
        elif may_be_data(line, header, data):
            how_to_skip = "" if is_under_header else sheet.how_to_skip(line.number)
            _require_only_gaps(line, data, numeric, how_to_skip)
            first_line = min(first_line, line.number)
        elif is_under_header and may_matter(line, cells):
            unread.append(line)
    if first_line < data.lines[0]:
        data = replace(content[content.lines.index(first_line) :], separator=data.separator)
        filled_columns(data, numeric, sheet)

    titles = [line for line in above if line.number < (end_of_titles or first_line)]
    notes = [line.text for line in titles if not line.is_comment]
    notes += [line.text for line in above if line.is_comment]
    return Table(
        tuple(notes),
        header,
        replace(data, decimal=decimal or find_decimal(data)),
        Rows(sheet.path, [line.number for line in unread], [line.text for line in unread]),
    )


def _require_only_gaps(line: Line, data: Rows, numeric: list[int], how_to_skip: str) -> None:
    """Refuse a row that is neither plainly data nor plainly a title: rows could be renumbered."""
    row = Rows(data.path, [line.number], [line.text], data.separator)
    for column in numeric:
        if not (is_number(cell := row.cell(0, column)) or is_absent(cell)):
            remedy = f"give {how_to_skip}" if how_to_skip else "start it with #"
            message = f"{quoted(line.text)} has no number in column {column + 1}."
            raise row.fault(0, f"{message} Correct it, or if it is a title, {remedy}.")


def check_decimal(decimal: str | None) -> None:
    if decimal not in (None, ".", ","):
        raise InputError(f"{option('decimal', decimal)} is not a decimal mark. Use '.' or ','.")


def warn_of_unread(table: Table) -> None:
    for line, text in zip(table._unread.lines, table._unread.text, strict=True):
        warn(
            table._rows.path,
            f"Line {line}, {quoted(text)}, is not understood and is ignored. If it is units, give "
            "one in brackets for each column. Otherwise move it above the header.",
        )
