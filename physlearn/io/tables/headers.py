"""What stands above a table's data: titles, names and units."""

import re
from collections.abc import Callable, Container
from typing import NamedTuple

from physlearn.io.messages import option, quoted
from physlearn.io.numerals import is_number
from physlearn.io.tables.rows import Rows, split
from physlearn.io.tables.units import BRACKETED, are_alike, is_blank, is_unit, is_unit_in_any_case

_NAME_AND_UNIT = re.compile(rf"(.*?)\s*(?:{BRACKETED})?")
_LABEL = re.compile(r'"[^"]*"|[^\s,;\[(]+(?: ?[\[(][^\])]*[\])])?|[\[(][^\])]*[\])]')
_TITLE = re.compile(r"[^\w\s]*\s*[^\W\d]{2}|[^\W\d]\s*[=:]|[-=_*]{3}")
_WORD = re.compile(r"[^\W\d]{3,}")
_MISSING = re.compile(r"#?n/?a|null|none|missing|\?+|#.*[!?]|#+", re.I)


class Header(NamedTuple):
    """The name and unit of each column, the row that gave the names, and how many are known."""

    columns: tuple[int, ...]
    names: tuple[str, ...]
    units: tuple[str, ...]
    row: int | None = None
    score: int = 0
    may_be_title: bool = True


def find_header(
    above: list[str], data: Rows, filled: tuple[int, ...], is_name: Callable[[str], object]
) -> Header:
    """Of the rows with a word for each column, the last of those that have most known names."""
    blank = ("",) * len(filled)
    header, width = Header(filled, blank, blank), len(data.cells(0))
    for row, text in enumerate(above):
        labels = _labels(text, data.separator, filled, width)
        cells = list(labels.values())
        if not labels:
            continue
        if header.row is not None and (len(set(cells)) == 1 or all(map(_may_be_unit, cells))):
            continue
        if 2 * sum(map(bool, cells)) > len(cells) and not any(map(_is_datum, cells)):
            parts = [part for cell in cells if (part := _NAME_AND_UNIT.fullmatch(cell))]
            names = tuple(part[1] for part in parts)
            if (score := sum(bool(is_name(name)) for name in names)) >= header.score:
                units = tuple(part[2] or "" for part in parts)
                may_be_title = _is_prose(text, names, data.separator)
                header = Header(tuple(labels), names, units, row, score, may_be_title)
    return header


def read_units(
    header: Header, below: Rows, comments: Container[int], data: Rows, filled: tuple[int, ...]
) -> tuple[tuple[str, ...], list[int]]:
    """Each column's unit, and the rows that are not understood.

    `below` holds the rows between the header and the data, and `comments` the lines of comments.
    """
    units, unread = header.units, []
    for row, text in enumerate(below.text):
        if all(map(is_blank, re.split(r"[,;|+]", text))):
            continue
        labels = _labels(text, data.separator, filled, len(data.cells(0)))
        cells = [cell for cell in labels.values() if not is_blank(cell)]
        known = [cell for cell in cells if _may_be_unit(cell)]
        # A lone 1 is the unit of a ratio, but a row of data that is commented out has ones too.
        names_a_unit = not all(map(is_number, known))
        if names_a_unit and 2 * len(known) > len(cells):
            units = _with_units(header._replace(units=units), labels, below[row : row + 1])
        elif names_a_unit or below.lines[row] not in comments:
            unread.append(row)
    return units, unread


def _with_units(header: Header, labels: dict[int, str], source: Rows) -> tuple[str, ...]:
    """The header's units, with those of a row under it."""
    units = []
    for column, name, earlier in zip(header.columns, header.names, header.units, strict=True):
        unit = labels.get(column, "").strip("[]()")
        if is_blank(unit):
            units.append(earlier or unit)
            continue
        # A name's brackets may hold a symbol instead, as in "Storage modulus (G')".
        if is_unit_in_any_case(earlier) and not are_alike(earlier, unit):
            raise source.fault(
                0,
                f"{quoted(name)} is in {quoted(unit)} here, and in {quoted(earlier)} above. "
                "Keep the unit that is right.",
            )
        units.append(unit)
    return tuple(units)


def _is_prose(text: str, names: tuple[str, ...], separator: str | None) -> bool:
    """Whether a row may be a title that happens to have as many words as there are columns."""
    is_delimited = separator is not None and separator in text
    has_symbol = any(len(name) == 1 for name in names)
    return any(" " in name for name in names) or not (is_delimited or has_symbol)


def _may_be_unit(cell: str) -> bool:
    return is_blank(cell) or is_unit(cell) or bool(re.fullmatch(BRACKETED, cell))


def _labels(
    text: str, separator: str | None, filled: tuple[int, ...], width: int
) -> dict[int, str]:
    """A row's cell for each column, if it has one. Headers are often spaced unlike the data."""
    if separator:
        cells = [cell.strip() for cell in split(text, separator)][: max(width, filled[-1] + 1)]
        if len(cells) > filled[-1]:
            # A column with a name and no values stays, so that using it is an error.
            return {column: cell for column, cell in enumerate(cells) if cell or column in filled}
    for cells in (_LABEL.findall(text), re.split(r"\s*\t\s*|\s{2,}", text.strip())):
        if len(cells) == len(filled):
            return {column: cell.strip('"') for column, cell in zip(filled, cells, strict=True)}
    return {}


def check_preamble(above: Rows, header: int | None, numeric: list[int], count: int) -> None:
    """Refuse to pass over a row that may be damaged data: every later row would be renumbered."""
    for row in range(0 if header is None else header + 1, len(above)):
        cells = above.cells(row)
        words = [cell for cell in cells if cell] or [""]
        if not any(map(_is_datum, words)) or (header is None and _is_title(words, count)):
            continue
        column = next(n for n in numeric if n >= len(cells) or not is_number(cells[n]))
        raise above.fault(
            row,
            f"{quoted(above.text[row])} has no number in column {column + 1}. Correct it, or if "
            f"it is a title, pass over it with {option('skip_rows', above.lines[row])}.",
        )


def _is_title(words: list[str], count: int) -> bool:
    """Whether a row that has a number is still prose, or states the number of rows."""
    if words[0] == str(count) and all(_WORD.match(word) for word in words[1:]):
        return True
    text = " ".join(word for word in words if not _MISSING.fullmatch(word))
    return not _MISSING.fullmatch(words[0]) and bool(_TITLE.match(text) or _WORD.findall(text)[1:])


def _is_datum(cell: str) -> bool:
    return is_number(cell) or bool(_MISSING.fullmatch(cell))
