"""Where a network's two tables are: in files side by side, or in the sheets of a workbook."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from physlearn.errors import InputError
from physlearn.io.messages import fault, option, warn_of_ignored
from physlearn.io.names import BOND_NAMES, NODE_NAMES, meaning
from physlearn.io.options import Options
from physlearn.io.tables.sheets import Sheet, read_sheets
from physlearn.io.tables.units import name_and_unit

_COMPRESSED = (".gz", ".bz2", ".xz")
_TITLES = {
    "nodes": r"nodes?|vertices|points|particles|atoms|positions|coordinates",
    "bonds": r"bonds?|edges?|springs|links",
}
_HEADERS = {"nodes": (NODE_NAMES, {"x", "y"}), "bonds": (BOND_NAMES, {"i", "j"})}


def bond_table_beside(path: Path) -> Path:
    """Where the bonds of a node table go by default: net.csv has net.bonds.csv."""
    return path.with_name(f"{path.stem}.bonds{path.suffix}")


def find_sheets(sheets: list[Sheet], path: Path, options: Options) -> tuple[Sheet, Sheet | None]:
    """The node table among the `sheets` of `path`, and the bond table if there is one."""
    skips = np.ravel(options.skip_rows or 0).tolist()
    if len(skips) > 2 or not all(isinstance(skip, int) and skip >= 0 for skip in skips):
        raise InputError(f"{option('skip_rows')} is {skips}. Give one count, or two.")
    nodes = _only_one(sheets, "nodes", path)
    others = [sheet for sheet in sheets if sheet is not nodes]
    bonds = None
    if not options.bonds and _candidates(others, "bonds"):
        bonds = _only_one(others, "bonds", path)
    elif bond_path := _bond_file(path, options):
        bonds = _only_one(read_sheets(bond_path, options.max_bytes), "bonds", bond_path)
    unused = [sheet.title for sheet in others if sheet is not bonds]
    warn_of_ignored(path, unused, "A network is read from two sheets, titled nodes and bonds.")

    if bonds is None:
        return replace(nodes, skip=skips[0]), None
    # One count would be taken for both tables, and the other would lose its first rows.
    return (
        replace(nodes, skip=skips[0], how_to_skip=partial(skip_option, bonds=skips[-1])),
        replace(bonds, skip=skips[-1], how_to_skip=partial(skip_option, skips[0])),
    )


def skip_option(nodes: int, bonds: int) -> str:
    return f"skip_rows=({nodes}, {bonds}) (--skip-rows {nodes} {bonds})"


def _bond_file(path: Path, options: Options) -> Path | None:
    if options.bonds:
        return Path(options.bonds).expanduser()
    places = [bond_table_beside(path)]
    if path.suffix.lower() in _COMPRESSED:  # net.csv.gz has net.bonds.csv.gz
        places.append(Path(f"{bond_table_beside(path.with_suffix(''))}{path.suffix}"))
    return next(filter(Path.is_file, places), None)


def _only_one(sheets: list[Sheet], role: str, path: Path) -> Sheet:
    found = sheets if len(sheets) == 1 else _candidates(sheets, role)
    if len(found) != 1:
        titles = [sheet.title for sheet in found or sheets]
        message = f"It is not clear which of the sheets {titles} holds the {role}."
        raise fault(path, None, f"{message} Give just one the title {role!r}.")
    return found[0]


def _candidates(sheets: list[Sheet], role: str) -> list[Sheet]:
    """The sheets that are titled for a role, or else those whose header is that of one."""
    for title in (role, _TITLES[role]):
        if titled := [s for s in sheets if re.fullmatch(title, s.title.strip(), re.I)]:
            return titled
    known, needed = _HEADERS[role]

    def is_header(line: str) -> bool:
        return needed <= {meaning(name_and_unit(cell)[0], known) for cell in line.split("\t")}

    return [sheet for sheet in sheets if any(map(is_header, sheet.lines[:50]))]
