"""What stands above a table's data: titles, names and units."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from physlearn.io.messages import quoted
from physlearn.io.numerals import is_datum, is_missing
from physlearn.io.tables.rows import Rows, split
from physlearn.io.tables.units import (
    are_alike,
    is_blank,
    is_unit,
    is_unit_in_any_case,
    may_be_unit,
    name_and_unit,
)

IsName = Callable[[str], object]

_LABEL = re.compile(r'"[^"]*"|[^\s,;\[(]+(?: ?[\[(][^\])]*[\])])?|[\[(][^\])]*[\])]')
_GAP = re.compile(r"\s*\t\s*|\s{2,}")
_TITLE = re.compile(r"[^\w\s]*\s*[^\W\d]{2}|[^\W\d]\s*[=:]|[-=_*]{3}")
_WORD = re.compile(r"[^\W\d]{3,}")


class Line(NamedTuple):
    number: int
    text: str
    is_comment: bool


def merged(content: Rows, comments: Rows) -> list[Line]:
    """The lines of both kinds, in the order of the file."""
    return sorted(
        Line(number, text, rows is comments)
        for rows in (content, comments)
        for number, text in zip(rows.lines, rows.text, strict=True)
    )


@dataclass(frozen=True)
class Header:
    """The columns, by their places in the rows, with their names and units.

    Attributes:
        line: Where the names are. None if the table has none.
        brackets: What each name has in brackets: its unit, or a symbol as in "Modulus (E')".
        unplaced: The names that are left over past the last column.
        is_lined_up: Whether there is a name for each column, so that none can be misplaced.
        may_be_title: Whether the names may be the words of a title.
    """

    columns: tuple[int, ...]
    names: tuple[str, ...]
    units: tuple[str, ...]
    brackets: tuple[str, ...]
    line: Line | None = None
    unplaced: tuple[str, ...] = ()
    is_lined_up: bool = True
    may_be_title: bool = True


def find_header(
    above: Sequence[Line], data: Rows, filled: tuple[int, ...], is_name: IsName, *, exact: bool
) -> Header:
    """Of the lines with a word for each column, the last of those that have most known names.

    Unless `exact`, a line may have too many or too few words, and they are taken from the left.
    """
    blank = ("",) * len(filled)
    best, best_rank = Header(filled, blank, blank, blank), (0, False)
    for line in above:
        labels, surplus = _labels(line.text, data, filled, exact=exact)
        cells = list(labels.values())
        if 2 * sum(map(bool, cells)) <= len(cells) or any(map(is_datum, cells)):
            continue
        # Under a header, these are its units or a rule. Under a mere comment they may be names.
        is_under_header = best.line and (line.is_comment or not best.line.is_comment)
        if is_under_header and (len(set(cells)) == 1 or all(map(may_be_unit, cells))):
            continue
        names, units = zip(*map(name_and_unit, cells), strict=True)
        rank = (count_known(names, is_name), not line.is_comment)
        if rank >= best_rank:
            is_delimited = data.separator is not None and data.separator in line.text
            has_symbol = any(len(name) == 1 for name in names)
            may_be_title = any(" " in name for name in names) or not (is_delimited or has_symbol)
            best = Header(tuple(labels), names, units, units, line, surplus, exact, may_be_title)
            best_rank = rank
    return best


def count_known(names: Sequence[str], is_name: IsName) -> int:
    return sum(bool(is_name(name)) for name in names)


def _labels(
    text: str, data: Rows, filled: tuple[int, ...], *, exact: bool
) -> tuple[dict[int, str], tuple[str, ...]]:
    """A line's cell for each column, and those left over. It may be spaced unlike the data."""
    if data.separator:
        cells = [cell.strip() for cell in split(text, data.separator)]
        width = max(len(data.cells(0)), filled[-1] + 1)
        if _has_own_title(text, data):
            del cells[0]
        if len(cells) > filled[-1] or (len(cells) > 1 and not exact):
            # A column with a name and no values stays, so that using it is an error.
            named = {n: cell for n, cell in enumerate(cells[:width]) if cell or n in filled}
            return named, tuple(filter(None, cells[width:]))
    words, spaced = _LABEL.findall(text), _GAP.split(text.strip())
    for cells in (words, spaced) if exact else (spaced if len(spaced) > 1 else words,):
        if len(cells) == len(filled) or not exact:
            cells = [re.sub(r'^"(.*)"$', r"\1", cell) for cell in cells]
            return dict(zip(filled, cells, strict=False)), tuple(cells[len(filled) :])
    return {}, ()


def _has_own_title(text: str, data: Rows) -> bool:
    """Whether a line opens with a cell such as "Interval data:" that has no column under it."""
    cells, row = split(text, data.separator) or [""], data.cells(0)
    return cells[0].strip().endswith(":") and len(cells) > len(row) and bool(row[0])


def cells_under(header: Header, line: Line, data: Rows, filled: tuple[int, ...]) -> dict[int, str]:
    """The cells of a line under the header, by column. It has none if they cannot be placed."""
    if header.line is None:
        return {}
    text = line.text
    if _has_own_title(header.line.text, data):
        text = text.removeprefix(data.separator or "")
    is_delimited = data.separator is not None and data.separator in text
    cells, _ = _labels(text, data, filled, exact=header.is_lined_up)
    # Between separators an empty cell shows, so a row of units may stop short.
    return cells or (_labels(text, data, filled, exact=False)[0] if is_delimited else {})


def are_units(cells: dict[int, str], header: Header, is_name: IsName) -> bool:
    """Whether most of the cells are units, or most of those under the names that are known."""
    known = [n for n, name in zip(header.columns, header.names, strict=True) if is_name(name)]
    for columns in (cells, known):
        judged = [cells[n] for n in columns if _is_telling(cells.get(n, ""))]
        if 2 * sum(map(may_be_unit, judged)) > len(judged):
            return True
    return False


def are_all_units(text: str, data: Rows) -> bool:
    """Whether a line has units and nothing else. That tells it from a title, wherever it stands."""
    cells = [cell.strip().strip("[]()") for cell in split(text, data.separator)]
    telling = [cell for cell in cells if _is_telling(cell)]
    return len(telling) > 1 and all(map(is_unit, telling))


def _is_telling(cell: str) -> bool:
    """A lone 1 is the unit of a ratio, but a row of data has ones too."""
    return not is_blank(cell) and cell != "1"


def may_matter(line: Line, cells: dict[int, str]) -> bool:
    """Whether a line under the header is more than a rule, or than a comment without units."""
    if line.is_comment:
        return any(_is_telling(cell) and may_be_unit(cell) for cell in cells.values())
    return not all(map(is_blank, re.split(r"[,;|+]", line.text)))


def with_units(header: Header, labels: dict[int, str], source: Rows) -> Header:
    """The header, with the units of a row under it."""
    units = []
    for column, name, earlier in zip(header.columns, header.names, header.units, strict=True):
        unit = labels.get(column, "").strip("[]()")
        # A name's brackets may hold a symbol instead, as in "Storage modulus (G')".
        if not is_blank(unit) and is_unit_in_any_case(earlier) and not are_alike(earlier, unit):
            raise source.fault(
                0,
                f"{quoted(name)} is in {quoted(unit)} here, and in {quoted(earlier)} above. "
                "Keep the unit that is right.",
            )
        units.append(earlier if earlier and is_blank(unit) else unit)
    return replace(header, units=tuple(units))


def may_be_data(line: Line, header: Header, data: Rows) -> bool:
    """Whether a line above the first full row may be a row with gaps. It is never passed over."""
    words = [word for cell in split(line.text, data.separator) if (word := cell.strip())]
    if line.is_comment or not any(map(is_datum, words)):
        return False
    if is_missing(words[0]) or (header.line and not header.line.is_comment):
        return True
    if words[0] == str(len(data)) and all(_WORD.match(word) for word in words[1:]):
        return False  # It states the number of rows.
    text = " ".join(word for word in words if not is_missing(word))
    return not (_TITLE.match(text) or _WORD.findall(text)[1:])
