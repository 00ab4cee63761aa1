"""Numbers as people, spreadsheets and Fortran write them."""

import re
from collections.abc import Iterable

_SPELLINGS = str.maketrans("−–－＋．，’\xa0\u202f", "---+.,'  ") | {ord("∞"): "inf"}
_WORDS = {"true": 1.0, "false": 0.0} | {
    sign + word: float(sign + word)
    for sign in ("", "+", "-")
    for word in ("inf", "infinity", "nan")
}
_MISSING = re.compile(r"#?n/?a|#nv|null|none|missing|\?+|#.*[!?]|#+", re.I)
_ABSENT = re.compile(r"[-–—*\s]*|[+-]?nan|n\.a\.|invalid( point)?", re.I)


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+(?![ed]))"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[ed][+-]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {
    ".": str.maketrans("d", "e", ", '"),
    ",": str.maketrans("d,", "e.", ". '"),
}


def parse_number(cell: str, decimal: str) -> float | None:
    """The value of a cell with the given decimal mark, or None if it is not a number."""
    cell = cell.strip().lower()
    if not cell.isascii():
        cell = cell.translate(_SPELLINGS)
    if _PATTERNS[decimal].fullmatch(cell):
        return float(cell.translate(_PLAIN[decimal]))
    return _WORDS.get(cell)


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return any(parse_number(cell, decimal) is not None for decimal in ".,")


def is_missing(cell: str) -> bool:
    """Whether a cell is a program's mark for a number that it lacks, such as NA or #DIV/0!."""
    return bool(_MISSING.fullmatch(cell))


def is_absent(cell: str) -> bool:
    """Whether a cell holds no value: it is empty, a dash, NaN, or marked as missing."""
    return is_missing(cell) or bool(_ABSENT.fullmatch(cell))


def is_datum(cell: str) -> bool:
    """Whether a cell is a number, or stands in for one."""
    return is_number(cell) or is_missing(cell)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of the first cell that allows only one: 0,5 does, and 1,234 does not."""
    for cell in cells:
        marks = [mark for mark in ".," if parse_number(cell, mark) is not None]
        if len(marks) == 1:
            return marks[0]
    return None
