"""The network or packing in a data file."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from physlearn.checks.arrays import Floats, Integers
from physlearn.io.draft import Draft
from physlearn.io.lammps.angles import Angles, as_hinges
from physlearn.io.lammps.atoms import STYLES, AtomStyle, atom_style, image_flags
from physlearn.io.lammps.coefficients import harmonic_coefficients, names_its_styles
from physlearn.io.lammps.sections import CROSS_TERMS, DataFile, parse_data_file, require_width
from physlearn.io.messages import fault, option, warn
from physlearn.io.node_ids import look_up, sort_by_id
from physlearn.io.numerals import parse_number
from physlearn.io.options import Options
from physlearn.io.repeats import first_rows
from physlearn.nn import SpringNetwork

_CELL_VECTORS = ("avec", "bvec", "cvec")
_BOUNDS = ("xlo xhi", "ylo yhi", "zlo zhi", "xy xz yz")


def read_lammps(path: Path, lines: list[str], options: Options) -> Draft:
    data = parse_data_file(path, lines)
    atoms = data.sections["atoms"].rows
    style = STYLES[atom_style(data.sections["atoms"], options.atom_style, data.has("bonds"))]
    ids = atoms.integers([0])[:, 0]
    order = sort_by_id(ids, atoms)

    draft = Draft(path, atoms.floats(range(style.x, style.x + 3))[order], repeats="keep")
    if ours := re.search(r"physlearn: ([23])D (open|periodic)( SpringNetwork)?", data.title):
        draft.dim, draft.trusted = int(ours[1]), True
        draft.kind = SpringNetwork if ours[3] else None
    if options.box is None and not (ours and ours[2] == "open"):
        draft.box, draft.may_be_open = _cell(data), not ours
    if options.box is not None and _states_cell(data):
        flags = image_flags(atoms, style)[order]
        draft.unwrapped = draft.positions + flags @ _cell(data) if flags.any() else None
    if data.has("bonds"):
        _add_bonds(draft, data, ids[order], options)
        draft.ends_in_bond = bool(draft.bond_lines and draft.bond_lines[-1] == len(lines))
        _warn_of_forces(data, style)
    elif style.diameter is not None:
        draft.radii = atoms.floats([style.diameter])[order, 0] / 2
    if not options.drop_angles:
        _add_angles(draft, data, ids[order], options)
    return draft


def _states_cell(data: DataFile) -> bool:
    return "avec" in data.header or {"xlo xhi", "ylo yhi"} <= set(data.header)


def _cell(data: DataFile) -> Floats:
    header = data.header
    if set(_CELL_VECTORS) & set(header):
        if set(_BOUNDS) & set(header):
            raise fault(data.path, None, "The header has cell vectors and bounds too. Keep one.")
        # As in LAMMPS, a vector that is left out is a unit one. A 2D file needs no cvec.
        return np.array(
            [header.get(v, unit) for v, unit in zip(_CELL_VECTORS, np.eye(3), strict=True)]
        )
    if not {"xlo xhi", "ylo yhi"} <= set(header):
        raise fault(data.path, None, f"The header has no x and y bounds. Give {option('box')}.")
    x, y, z = (np.diff(header.get(f"{a}lo {a}hi", [-0.5, 0.5]))[0] for a in "xyz")
    if min(x, y, z) < 0:
        raise fault(data.path, None, "The header's bounds are reversed. Put the lower one first.")
    z = z or 1  # Some programs give a 2D box no thickness.
    xy, xz, yz = header.get("xy xz yz", [0, 0, 0])
    return np.array([[x, 0, 0], [xy, y, 0], [xz, yz, z]])


def _add_bonds(draft: Draft, data: DataFile, ids: Integers, options: Options) -> None:
    rows = data.sections["bonds"].rows
    require_width(rows, 4, "a bond's id, its type and two atoms")
    bonds = look_up(rows.integers([2, 3]), ids, rows, "Correct the bond.")
    draft.bonds, draft.bond_lines = bonds, rows.lines
    if "bond coeffs" in data.sections:
        remedy = "Correct that, or remove the section to have k = 1 and no tension."
        half_k, rest_length = harmonic_coefficients(data, "bond", remedy).T
        kept = half_k != 0
        if not kept.any():
            message = f"No bond has any stiffness. {remedy}"
            raise fault(data.path, data.sections["bond coeffs"].line, message)
        if not kept.all():
            warn(data.path, f"{(~kept).sum()} bonds have no stiffness, and are left out.")
        draft.bonds, draft.bond_lines = bonds[kept], np.asarray(rows.lines)[kept].tolist()
        draft.values = {"k": 2 * half_k[kept], "rest_length": rest_length[kept]}
    else:
        warn(data.path, "There are no Bond Coeffs, so every bond has k = 1 and no tension.")
    if not draft.trusted and not options.repeats:
        _warn_of_repeats(draft, draft.bonds)


def _add_angles(draft: Draft, data: DataFile, ids: Integers, options: Options) -> None:
    """Angles with an energy become hinges. Dihedrals and impropers must have none."""
    drop = f"To leave out all angles, dihedrals and impropers, give {option('drop_angles', True)}."
    for term in ("dihedral", "improper"):
        if data.has(f"{term}s"):
            alone = f"To keep the angles, remove the {term.title()}s and their count instead."
            _coefficients(data, term, f"{drop} {alone}" if data.has("angles") else drop)
    if not data.has("angles"):
        return
    rows = data.sections["angles"].rows
    require_width(rows, 5, "an angle's id, its type and three atoms")
    coefficients = _coefficients(data, "angle", drop)
    kept = coefficients[:, 0] != 0
    if not kept.any():
        return
    if draft.bonds is None:
        raise fault(data.path, rows.lines[0], f"There are Angles but no Bonds. {drop}")
    if not names_its_styles(section := data.sections["angle coeffs"]):
        warn(
            data.path,
            "The Angle Coeffs name no style, and are taken to be harmonic. If they are, end line "
            f"{section.line} with '# harmonic'. If not, give {option('drop_angles', True)}.",
        )
    nodes = look_up(rows.integers([2, 3, 4]), ids, rows, "Correct the angle.")
    angles, lines = Angles(nodes[kept], coefficients[kept]), np.asarray(rows.lines)[kept].tolist()
    draft.elements_on = partial(
        as_hinges, angles, data.path, lines, options.prestress, not draft.trusted
    )


def _coefficients(data: DataFile, term: str, remedy: str) -> Floats:
    if f"{term} coeffs" not in data.sections:
        add = " To have hinges, add 'Angle Coeffs # harmonic'." if term == "angle" else ""
        message = f"These {term.title()}s have no coefficients, so they may not be zero."
        raise fault(data.path, data.sections[f"{term}s"].line, f"{message} {remedy}{add}")
    return harmonic_coefficients(data, term, remedy)


def _warn_of_repeats(draft: Draft, bonds: Integers) -> None:
    first = first_rows(np.sort(bonds, axis=1))
    if (first == np.arange(len(bonds))).all():
        return
    advice = f"If that is meant, give {option('repeats', 'keep')}."
    if all(np.array_equal(values, values[first]) for values in draft.values.values()):
        advice = f"To count them once, give {option('repeats', 'merge')}."
    warn(draft.path, f"Some atoms are bonded twice. As in LAMMPS, both bonds count. {advice}")


def _warn_of_forces(data: DataFile, style: AtomStyle) -> None:
    """Warn of what would act in LAMMPS beside the bonds and angles."""

    def is_nonzero(section: str, columns: slice) -> bool:
        rows = data.sections[section].rows.text if section in data.sections else []
        # A word, such as the name of a hybrid's style, counts as not zero.
        return any(parse_number(word, ".") != 0 for row in rows for word in row.split()[columns])

    atoms = data.sections["atoms"].rows
    present = {
        "pair interactions": is_nonzero("pair coeffs", slice(1, 2))
        or is_nonzero("pairij coeffs", slice(2, 3)),
        "cross terms": any(is_nonzero(f"{name} coeffs", slice(1, 2)) for name in CROSS_TERMS),
        "charges": style.charge is not None and atoms.floats([style.charge]).any(),
        "diameters": style.diameter is not None,
        "further columns of hybrid atoms": style is STYLES["hybrid"],
    }
    if names := [name for name in present if present[name]]:
        warn(data.path, f"Its {' and '.join(names)} are left out. Only bonds and hinges act here.")
