"""The Atoms section, whose columns depend on the atom style."""

from typing import NamedTuple

import numpy as np

from physlearn.checks.arrays import Integers
from physlearn.errors import InputError
from physlearn.io.lammps.sections import Section, require_width
from physlearn.io.messages import fault, option
from physlearn.io.tables.rows import Rows


class AtomStyle(NamedTuple):
    """The places of a style's columns, from 0. The first is always the id.

    Three image flags may end a row. As in LAMMPS, a bond joins the nearest images regardless.
    """

    x: int
    diameter: int | None = None
    charge: int | None = None


STYLES = {
    "atomic": AtomStyle(x=2),
    "bond": AtomStyle(x=3),
    "angle": AtomStyle(x=3),
    "molecular": AtomStyle(x=3),
    "charge": AtomStyle(x=3, charge=2),
    "full": AtomStyle(x=4, charge=3),
    "sphere": AtomStyle(x=4, diameter=2),
    "bpm/sphere": AtomStyle(x=5, diameter=3),
    "hybrid": AtomStyle(x=2),  # Then come the columns of its parts, which a file need not name.
}
_OTHER_STYLES = {"body", "dipole", "ellipsoid", "line", "peri", "template", "tri"}


def atom_style(section: Section, given: str | None, bonded: bool) -> str:
    """The style that the user gave, or the file names, or its columns leave no doubt of."""
    if given is not None and given not in STYLES:
        raise InputError(f"{option('atom_style', given)} is not read. Use one of {list(STYLES)}.")
    rows = section.rows
    width = int(np.bincount(rows.widths()).argmax())
    require_width(rows, width, "as many as the other atoms")
    style = given or (section.style if section.style in {*STYLES, *_OTHER_STYLES} else None)
    if style is None and width == 5:
        style = "atomic"
    elif style is None and width in (6, 9):
        style = "molecular"
    elif style is None and width in (7, 10):
        # Spheres have no bonds, and their third and fourth columns are a diameter and a density.
        style = "full" if bonded or (rows.floats([2, 3]) <= 0).any() else "sphere"

    fitting = [name for name in STYLES if _fits(name, width)]
    if style not in fitting:
        problem = f"of style {style} cannot be read from" if style else "of no named style have"
        remedy = (
            f"If they are of style {' or '.join(fitting)}, say which in {option('atom_style')}."
        )
        raise fault(
            rows.path,
            section.line,
            f"Atoms {problem} {width} columns. {remedy if fitting else 'Each needs x, y and z.'}",
        )
    image_flags(rows, STYLES[style])  # Anything else at the end of a row means another style.
    return style


def image_flags(atoms: Rows, style: AtomStyle) -> Integers:
    """[atoms, 3]. They are zero if there are none, or for hybrid atoms, whose width is unknown."""
    width = len(atoms.cells(0))
    if style is STYLES["hybrid"] or width == style.x + 3:
        return np.zeros((len(atoms), 3), dtype=np.int64)
    return atoms.integers(range(width - 3, width))


def _fits(style: str, width: int) -> bool:
    after_z = width - STYLES[style].x - 3
    return after_z > 0 if style == "hybrid" else after_z in (0, 3)
