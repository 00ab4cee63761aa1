"""From each bond or angle, by way of its type, to its coefficients."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from physlearn.checks.arrays import Floats, Integers
from physlearn.errors import InputError
from physlearn.io.lammps.sections import DataFile, Section, require_width
from physlearn.io.messages import fault, quoted
from physlearn.io.numerals import parse_number
from physlearn.io.tables.rows import Rows

_ACCELERATED = re.compile(r"/(omp|kk|intel|gpu|opt)$")
_NO_ENERGY = ("zero", "none")


def harmonic_coefficients(data: DataFile, term: str, remedy: str) -> Floats:
    """[count, 2], the K and x₀ of E = K (x − x₀)² for each of the file's bonds, angles or so on.

    K is 0 where there is no energy, whatever the style. A type that is in use and has any other
    energy is refused, with `remedy`. So is every dihedral and improper that has an energy.
    """
    section, members = data.sections[f"{term} coeffs"], data.sections[f"{term}s"].rows
    labels = _labels(data, term)
    types = _types(section.rows, 0, labels, term)
    for row in np.flatnonzero(np.sort(types) != np.arange(1, len(types) + 1))[:1]:
        message = f"{term.title()} type {row + 1} needs exactly one row here."
        raise fault(data.path, section.line, message)
    used = _types(members, 1, labels, term)
    for row in np.flatnonzero((used < 1) | (used > len(types)))[:1]:
        message = f"{term.title()} type {used[row]} has no coefficients. Correct the type."
        raise members.fault(row, message)

    row_of_each = np.argsort(types)[used - 1]
    is_harmonic = term in ("bond", "angle") and section.style in (None, "harmonic")
    if is_harmonic and (section.rows.widths() == 3).all():
        with suppress(InputError):  # Each bond may have its own type, so try all rows at once.
            return section.rows.floats([1, 2])[row_of_each]
    by_row = np.zeros((len(types), 2))
    for row in np.unique(row_of_each).tolist():
        by_row[row] = _of_one_type(section, row, term, remedy)
    return by_row[row_of_each]


def names_its_styles(section: Section) -> bool:
    """Whether a section of coefficients says what they mean, in its comment or in each row."""
    return bool(section.style) or all(_split(text, None)[0] for text in section.rows.text)


def _of_one_type(section: Section, row: int, term: str, remedy: str) -> tuple[float, float]:
    text = section.rows.text[row]
    style, words = _split(text, section.style)
    if style in _NO_ENERGY:
        return 0, 0
    values = [_number(section.rows, row, word) for word in words]
    if term in ("bond", "angle") and style in (None, "harmonic") and len(values) == 2:
        return values[0], values[1]
    # After a strength come only a rest angle or a phase, if the term is harmonic or that short.
    strengths = values[:1] if len(values) == 2 or style == "harmonic" else values
    if term != "bond" and values and not any(strengths):
        return 0, 0

    if term not in ("bond", "angle"):
        problem = f"{term.title()}s are not read, and {quoted(text)} is not zero."
    elif style in (None, "harmonic"):
        problem = f"{term.title()} Coeffs {quoted(text)} are not the two of a harmonic {term}."
    else:
        problem = f"The {term} style is {style}, and only harmonic {term}s can be read."
    line = section.line if style and style == section.style != "harmonic" else None
    raise fault(section.rows.path, line or section.rows.lines[row], f"{problem} {remedy}")


def _split(text: str, style: str | None) -> tuple[str | None, list[str]]:
    """A row's style and its values. Under a hybrid style, each row names its own after the type."""
    words = text.split()[1:]
    if words and words[0][0].isalpha() and parse_number(words[0], ".") is None:
        style, words = words[0].lower(), words[1:]
    elif style == "hybrid":
        style = None
    return style and _ACCELERATED.sub("", style), words


def _number(rows: Rows, row: int, word: str) -> float:
    value = parse_number(word, ".")
    if value is None or not -np.inf < value < np.inf:
        raise rows.fault(row, f"{quoted(word)} is not a finite number. Correct it.")
    return value


def _labels(data: DataFile, term: str) -> dict[str, str]:
    """The number, still as text, that each type label stands for."""
    if (section := data.sections.get(f"{term} type labels")) is None:
        return {}
    require_width(section.rows, 2, "a type and its label")
    section.rows.integers([0])
    labels: dict[str, str] = {}
    for row, (number, label) in enumerate(map(str.split, section.rows.text)):
        if labels.setdefault(label, number) != number:
            raise section.rows.fault(row, f"{quoted(label)} labels two types. Give each its own.")
    return labels


def _types(rows: Rows, column: int, labels: dict[str, str], term: str) -> Integers:
    """A column of types, each of which is a number or a label."""
    if not labels:
        return rows.integers([column])[:, 0]
    words = [text.split()[column] for text in rows.text]
    for row, word in enumerate(words):
        if word not in labels and not word[0].isdigit():
            message = f"{quoted(word)} is not among the {term.title()} Type Labels. Correct it."
            raise rows.fault(row, message)
    return replace(rows, text=[labels.get(word, word) for word in words]).integers([0])[:, 0]
