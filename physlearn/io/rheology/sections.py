"""An export, cut into its tables: a new one begins wherever words follow numbers."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from physlearn.io.numerals import is_datum, is_number
from physlearn.io.rheology.quantities import names_a_sweep, quantity_of
from physlearn.io.tables.data import words_of
from physlearn.io.tables.headers import Line, count_known, merged
from physlearn.io.tables.rows import split
from physlearn.io.tables.sheets import Sheet
from physlearn.io.tables.units import name_and_unit

# Instruments mark their titles, as in "Result: gel" and "[step]".
_MARKED_TITLE = re.compile(r'\s*"?[^\W\d][^\t,;]*:"?(\s|[,;]|$)|\[[\w :]{4,}\][\s,;]*$')
_NOT_A_NAME = re.compile(r"points|^\W*interval|^\[|^\W*date", re.I)


@dataclass
class Section:
    """Some lines of words, and the rows of numbers under them. Either may be missing."""

    words: list[Line] = field(default_factory=list)
    data_lines: list[int] = field(default_factory=list)

    @property
    def header(self) -> Line | None:
        """The last line that may name the columns of a sweep."""
        return next((line for line in self.words[::-1] if _may_head_a_sweep(line.text)), None)

    @property
    def title(self) -> str:
        """The nearest line above the header that may name the measurement."""
        for line in self.words[: self.words.index(self.header) if self.header else None][::-1]:
            if line.text.strip() and not _NOT_A_NAME.search(line.text):
                return " ".join(line.text.strip(" ,;").split())
        return ""

    def cut_from(self, sheet: Sheet) -> Sheet:
        """The sheet with only this table, from its last marked title that has more words below.

        Further up there may be the header of an empty interval.
        """
        start = self.words[0].number - 1 if self.words else self.data_lines[0] - 1
        for line in self.words[:-1]:
            if not line.is_comment and _MARKED_TITLE.match(line.text):
                has_numbers = any(map(is_number, _cells(line.text)))
                start = line.number if has_numbers else line.number - 1
        return replace(sheet, lines=sheet.lines[: self.data_lines[-1]], skip=start)


def sections_of(sheet: Sheet) -> Iterator[Section]:
    content, comments = sheet.content_and_comments()
    section, label = Section(), ""
    waiting: list[Line] = []  # comments after data, which belong with whatever comes next
    for line in merged(content, comments):
        if not line.is_comment and _is_data(line.text, label):
            section.data_lines.append(line.number)
            label, waiting = _cells(line.text)[0], []
        elif not section.data_lines:
            section.words.append(line)
        elif line.is_comment and not _is_new_header(line, section):
            waiting.append(line)
        else:
            yield section
            section, label = Section([*waiting, line]), ""
    yield section


def _cells(line: str) -> list[str]:
    separator = next((mark for mark in "\t;,|" if mark in line), None)
    return [cell.strip() for cell in split(line, separator)] or [""]


def _is_data(line: str, label: str) -> bool:
    """A row of data opens with a number or with the `label` of the last, or has two numbers."""
    cells = _cells(line)
    if _MARKED_TITLE.match(line):
        return False
    if any(map(is_datum, words_of(line)[:1])) or (label and cells[0] == label):
        return True
    return sum(map(is_number, cells)) >= 2


def _ways_to_name(line: str) -> list[list[str]]:
    """A line's names, as separators, wide gaps or any gaps would divide them."""
    ways = (_cells(line), re.split(r"\s{2,}", line), re.split(r"[\s,;|]+", line))
    return [[name for label in labels if (name := name_and_unit(label)[0])] for labels in ways]


def _may_head_a_sweep(line: str) -> bool:
    return any(map(names_a_sweep, _ways_to_name(line)))


def _is_new_header(line: Line, section: Section) -> bool:
    """Whether a line is another header, and not a sentence that mentions frequency and loss."""
    is_header = any(
        names_a_sweep(names) and 3 * count_known(names, quantity_of) > 2 * len(names)
        for names in _ways_to_name(line.text)
    )
    return is_header and line.text not in [earlier.text for earlier in section.words]
