"""The network or packing in a data file."""

import re
from pathlib import Path

import numpy as np

from physlearn.checks.arrays import Floats
from physlearn.errors import InputError
from physlearn.io.draft import Draft
from physlearn.io.lammps.sections import DataFile, Section, parse_data_file
from physlearn.io.messages import fault, option, quoted, warn
from physlearn.io.node_ids import look_up, sort_by_id
from physlearn.io.numerals import parse_number
from physlearn.io.options import Options
from physlearn.io.repeats import has_repeats
from physlearn.io.tables.rows import Rows
from physlearn.nn import SpringNetwork

# Each style's columns, which end in x y z. Three image flags may follow, and are not needed:
# like LAMMPS, we join each bond to the nearest image.
_WIDTHS = {"bond": 6, "angle": 6, "molecular": 6, "full": 7, "sphere": 7}
_OTHER_STYLES = {"atomic", "body", "bpm/sphere", "charge", "dipole", "ellipsoid", "hybrid"}
_OTHER_STYLES |= {"line", "peri", "template", "tri"}
_HARMONIC = re.compile(r"harmonic(/(omp|kk|intel|gpu))?")


def read_lammps(path: Path, lines: list[str], options: Options) -> Draft:
    data = parse_data_file(path, lines)
    if not options.drop_angles:
        for term in ("angle", "dihedral", "improper"):
            _refuse_term(data, term)
    bonded = bool(data.header.get("bonds", [0])[0])
    atoms = data.sections["atoms"].rows
    style = _atom_style(data.sections["atoms"], options.atom_style, bonded)
    ids = atoms.integers([0])[:, 0]
    order = sort_by_id(ids, atoms)
    positions = atoms.floats(range(_WIDTHS[style] - 3, _WIDTHS[style]))[order]

    draft = Draft(path, positions, repeats="keep")
    if ours := re.search(r"physlearn: ([23])D (open|periodic)( SpringNetwork)?", data.title):
        draft.dim, draft.trusted = int(ours[1]), True
        draft.kind = SpringNetwork if ours[3] else None
    if options.box is None and not (ours and ours[2] == "open"):
        draft.box = _cell(data)
    if bonded:
        bonds = data.sections["bonds"].rows
        _require_width(bonds, 4, "a bond's id, its type and two atoms")
        draft.bonds = look_up(bonds.integers([2, 3]), ids[order], bonds, "Correct the bond.")
        draft.bond_lines, draft.values = bonds.lines, _bond_values(data, bonds)
        draft.ends_in_bond = bonds.lines[-1] == len(lines)
        _warn_of_doubts(data, repeats=not ours and not options.repeats and has_repeats(draft.bonds))
    elif style == "sphere":
        draft.radii = atoms.floats([2])[order, 0] / 2
    else:
        message = f"Atoms of style {style} without Bonds are neither a network nor a packing."
        raise fault(path, data.sections["atoms"].line, f"{message} Add the bonds.")
    return draft


def _atom_style(section: Section, given: str | None, bonded: bool) -> str:
    if given is not None and given not in _WIDTHS:
        raise InputError(f"{option('atom_style', given)} is not read. Use one of {list(_WIDTHS)}.")
    rows = section.rows
    width = int(np.bincount(rows.widths()).argmax())
    _require_width(rows, width, "as many as the other atoms")
    style = given or (section.style if section.style in {*_WIDTHS, *_OTHER_STYLES} else None)
    if style is None and width in (6, 9):
        style = "molecular"
    elif style is None and width in (7, 10):
        # Spheres have no bonds, and their third and fourth columns are a diameter and a density.
        style = "full" if bonded or (rows.floats([2, 3]) <= 0).any() else "sphere"
    if style not in _WIDTHS or width - _WIDTHS[style] not in (0, 3):
        raise fault(
            rows.path,
            section.line,
            f"Atoms of style {style or 'unknown'} with {width} columns cannot be read. Write "
            f"them as one of {', '.join(_WIDTHS)}, and name it in {option('atom_style')}.",
        )
    if width > _WIDTHS[style]:
        rows.integers(range(width - 3, width))  # Anything but image flags means another style.
    return style


def _require_width(rows: Rows, width: int, contents: str) -> None:
    widths = rows.widths()
    for row in np.flatnonzero(widths != width)[:1]:
        raise rows.fault(
            row,
            f"{quoted(rows.text[row])} has {widths[row]} columns and needs {width}: {contents}. "
            "The file is truncated, or the line needs correcting.",
        )


def _cell(data: DataFile) -> Floats:
    header = data.header
    if {"avec", "bvec", "cvec"} <= set(header):
        return np.array([header[name] for name in ("avec", "bvec", "cvec")])
    if not {"xlo xhi", "ylo yhi"} <= set(header):
        raise fault(data.path, None, f"The header has no x and y bounds. Give {option('box')}.")
    x, y, z = (np.diff(header.get(f"{a}lo {a}hi", [-0.5, 0.5]))[0] for a in "xyz")
    if min(x, y, z) < 0:
        raise fault(data.path, None, "The header's bounds are reversed. Put the lower one first.")
    z = z or 1  # Some programs give a 2D box no thickness.
    xy, xz, yz = header.get("xy xz yz", [0, 0, 0])
    return np.array([[x, 0, 0], [xy, y, 0], [xz, yz, z]])


def _bond_values(data: DataFile, bonds: Rows) -> dict[str, Floats]:
    section = data.sections.get("bond coeffs")
    if section is None:
        warn(data.path, "There are no Bond Coeffs, so every bond has k = 1 and no tension.")
        return {}
    rows, style = section.rows, section.style or "harmonic"
    if style == "hybrid":
        rows = Rows(rows.path, rows.lines, [_HARMONIC.sub("", row) for row in rows.text])
    elif not _HARMONIC.fullmatch(style):
        raise fault(
            data.path,
            section.line,
            f"The bond style is {style}, and only harmonic bonds can be read. Write those, or "
            "remove the section to have k = 1 and no tension.",
        )
    _require_width(rows, 3, "the type, K and r0 of a harmonic bond")
    types = rows.integers([0])[:, 0]
    for row in np.flatnonzero(np.sort(types) != np.arange(1, len(types) + 1))[:1]:
        raise fault(data.path, section.line, f"Bond type {row + 1} needs exactly one row here.")
    used = bonds.integers([1])[:, 0]
    for row in np.flatnonzero((used < 1) | (used > len(types)))[:1]:
        raise bonds.fault(row, f"Bond type {used[row]} has no coefficients. Correct the type.")
    half_k, rest_length = rows.floats([1, 2])[np.argsort(types)[used - 1]].T
    return {"k": 2 * half_k, "rest_length": rest_length}  # LAMMPS has E = K (r - r0)².


def _refuse_term(data: DataFile, term: str) -> None:
    used, coefficients = data.sections.get(f"{term}s"), data.sections.get(f"{term} coeffs")
    if used is None or not len(used.rows):
        return
    remedy = f"A network has only bonds. To leave them out, give {option('drop_angles', True)}."
    if coefficients is None:
        message = f"These {term.title()}s have no coefficients, so they may not be zero."
        raise fault(data.path, used.line, f"{message} {remedy}")
    if coefficients.style == "zero":
        return
    for row, text in enumerate(coefficients.rows.text):
        values = [parse_number(word, ".") for word in _HARMONIC.sub("", text).split()[1:]]
        # After a harmonic term's strength come only its rest angle or its phase.
        harmonic = len(values) == 2 or coefficients.style == "harmonic"
        if any(value != 0 for value in (values[:1] if harmonic else values)):
            message = f"The {term} terms are not zero ({term.title()} Coeffs {quoted(text)})."
            raise coefficients.rows.fault(row, f"{message} {remedy}")


def _warn_of_doubts(data: DataFile, *, repeats: bool) -> None:
    if repeats:
        warn(
            data.path,
            "Some atoms are bonded twice. As in LAMMPS, both bonds count; to count them once, "
            f"give {option('repeats', 'merge')}.",
        )
    for name, strength in (("pair coeffs", 1), ("pairij coeffs", 2)):
        rows = data.sections[name].rows.text if name in data.sections else []
        if any(parse_number(word, ".") != 0 for row in rows for word in row.split()[strength:][:1]):
            warn(data.path, "Its pair interactions are left out, since a network has only bonds.")
