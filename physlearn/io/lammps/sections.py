"""The syntax of a data file: a title, a header of counts and bounds, then named sections."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from physlearn.io.messages import fault, option, quoted
from physlearn.io.numerals import parse_number
from physlearn.io.tables.rows import Rows

_TERMS = ("bond", "angle", "dihedral", "improper")
CROSS_TERMS = ["bondbond", "bondangle", "middlebondtorsion", "endbondtorsion", "angletorsion"]
CROSS_TERMS += ["angleangletorsion", "bondbond13", "angleangle"]

# The header's count of each section's rows.
_COUNTS = (
    {"atoms": "atoms", "velocities": "atoms", "masses": "atom types", "pair coeffs": "atom types"}
    | {f"{term}s": f"{term}s" for term in _TERMS}
    | {f"{term} coeffs": f"{term} types" for term in _TERMS}
)
_SECTIONS = {
    *_COUNTS,
    *(f"{term} type labels" for term in ("atom", *_TERMS)),
    *(f"{term} coeffs" for term in ("pairij", *CROSS_TERMS)),
}
# How many numbers precede each keyword of the header.
_KEYWORDS = (
    dict.fromkeys(_COUNTS.values(), 1)
    | {f"extra {term} per atom": 1 for term in (*_TERMS, "special")}
    | {f"{axis}lo {axis}hi": 2 for axis in "xyz"}
    | dict.fromkeys(("xy xz yz", "avec", "bvec", "cvec", "abc origin"), 3)
)
_SIGN = re.compile(r"\s*(\S+\s+atoms|\S+\s+\S+\s+xlo\s+xhi)\s*(#|$)", re.I)
# A comment is a style if it is one word, or "hybrid" and its parts. Others describe the columns.
_STYLE = re.compile(r"[^#]*#\s*(hybrid\b|[a-z][\w/]*(?=\s*(#|$)))", re.I)


@dataclass(frozen=True)
class Section:
    """A section's rows, the line of its name, and the first word of the comment beside that."""

    rows: Rows
    line: int
    style: str | None


@dataclass(frozen=True)
class DataFile:
    """Header values and sections by their lower-case names."""

    path: Path
    title: str
    header: dict[str, list[float]]
    sections: dict[str, Section]

    def has(self, section: str) -> bool:
        """Whether the section is there, and has rows."""
        return section in self.sections and len(self.sections[section].rows) > 0

    def is_label(self, word: str) -> bool:
        """Whether a section of type labels has defined the word."""
        labels = (each for name, each in self.sections.items() if name.endswith("labels"))
        return any(row.split()[-1] == word for each in labels for row in each.rows.text)


def require_width(rows: Rows, width: int, contents: str) -> None:
    widths = rows.widths()
    for row in np.flatnonzero(widths != width)[:1]:
        raise rows.fault(
            row,
            f"{quoted(rows.text[row])} has {widths[row]} columns and needs {width}: {contents}. "
            "The file is truncated, or the line needs correcting.",
        )


def looks_like_lammps(lines: list[str]) -> bool:
    """Whether the top of a file has a box, or both a count and a section of atoms."""
    signs = [sign[1].lower() for sign in map(_SIGN.match, lines[:200]) if sign]
    named = (line.lower().split()[:1] == ["atoms"] or "atom types" in line for line in lines[:200])
    return any(sign.endswith("xhi") for sign in signs) or (bool(signs) and any(named))


def parse_data_file(path: Path, lines: list[str]) -> DataFile:
    data = DataFile(path, " ".join(lines[0].split()), {}, {})
    declared: dict[str, int] = {}
    numbers: list[int] | None = None
    text: list[str] = []
    for number, line in enumerate(lines, 1):
        if "#" in line:
            line = line[: line.index("#")]
        if not (line := line.strip()):
            continue
        if line[0].isalpha() and (name := " ".join(line.lower().split())) in _SECTIONS:
            if name in data.sections:
                raise fault(path, number, f"This is a second {quoted(line)} section. Keep one.")
            numbers, text = [], []
            style = _STYLE.match(lines[number - 1])
            rows = Rows(path, numbers, text)
            data.sections[name] = Section(rows, number, style[1].lower() if style else None)
        elif numbers is not None:
            is_words = line[0].isalpha() and not any(map(str.isdigit, line))
            if is_words and not data.is_label(line.split()[0]):
                raise fault(path, number, f"The section {quoted(line)} is not known. Remove it.")
            numbers.append(number)
            text.append(line)
        elif entry := _header_entry(line):
            data.header[entry[0]], declared[entry[0]] = entry[1], number
        elif declared:  # Anything above the first entry is a title.
            raise fault(
                path,
                number,
                f"{quoted(line)} is not a header line or section that is known. Remove it, or "
                f"if this is not a LAMMPS data file, name its {option('format')}.",
            )
    _check_counts(data, declared)
    return data


def _header_entry(line: str) -> tuple[str, list[float]] | None:
    words = line.lower().split()
    for count in (1, 2, 3):
        keyword = " ".join(words[count:])
        if _KEYWORDS.get(keyword) == count:
            values = [parse_number(word, ".") for word in words[:count]]
            finite = [value for value in values if value is not None and np.isfinite(value)]
            return (keyword, finite) if len(finite) == count else None
    return None


def _check_counts(data: DataFile, declared: dict[str, int]) -> None:
    """Counts are only ever compared with the rows found, so an absurd one costs nothing."""
    if not data.header.get("atoms", [0])[0]:
        raise fault(
            data.path,
            None,
            "The header has no line such as '100 atoms'. If this is not a LAMMPS data file, "
            f"name its {option('format')}.",
        )
    for name, keyword in _COUNTS.items():
        section = data.sections.get(name)
        if section is None and name != keyword:
            continue
        claimed, found = data.header.get(keyword, [0])[0], len(section.rows) if section else 0
        if claimed != found:
            raise fault(
                data.path,
                declared.get(keyword, section.line if section else None),
                f"The header claims {claimed:.15g} {keyword}, but the file has {found} rows of "
                f"{name.title()}. It is truncated, or the count needs correcting.",
            )
