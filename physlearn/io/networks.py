"""`load` and `save`: find a file's format, and hand it to that format's reader or writer."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from physlearn import measure
from physlearn.geometry import Graph
from physlearn.io.contents import AnyNetwork, kind_of
from physlearn.io.draft import Draft, assemble
from physlearn.io.graphs.node_link import read_json, write_json
from physlearn.io.lammps import looks_like_lammps, read_lammps, write_lammps
from physlearn.io.messages import fault, option
from physlearn.io.npz.archive import read_archive
from physlearn.io.npz.elements import warn_of_unused
from physlearn.io.npz.native import write_native
from physlearn.io.options import FORMATS, Options
from physlearn.io.tables.networks import bond_table_beside, read_tables, write_tables
from physlearn.io.text import MAX_BYTES, read_lines
from physlearn.nn import Element, FlowNetwork, MaxwellNetwork

_TEXT_READERS = {"lammps": read_lammps, "table": read_tables, "json": read_json}
_WRITERS = {"npz": write_native, "lammps": write_lammps, "json": write_json}
_SUFFIXES = (
    {".npz": "npz", ".json": "json"}
    | dict.fromkeys((".lmp", ".lammps", ".data"), "lammps")
    | dict.fromkeys((".csv", ".tsv", ".txt"), "table")
)


def load(
    path: str | Path,
    *,
    bonds: str | Path | None = None,
    box: Any = None,
    trim: bool = False,
    prestress: bool = True,
    diameter: float | None = None,
    elements: Iterable[Element | type[Element]] | None = None,
    format: str | None = None,
    dim: int | None = None,
    columns: str | Sequence[str] | None = None,
    bond_columns: str | Sequence[str] | None = None,
    first_node: int | None = None,
    skip_rows: int | Sequence[int] | None = None,
    decimal: str | None = None,
    repeats: str | None = None,
    atom_style: str | None = None,
    drop_angles: bool = False,
    index: int | None = None,
    max_bytes: int = MAX_BYTES,
) -> Any:
    """Read a network, or the contact network of a packing. No code in the file is ever run.

    It is a `MaxwellNetwork`, unless the file says that it is a `SpringNetwork` or a `FlowNetwork`.
    The options from `format` on settle ambiguities, and an error names the one that is needed.

    Args:
        path: An .npz, a LAMMPS data file, a table of nodes or particles, or node-link JSON.
        bonds: The bond table of a node table. By default NAME.bonds.EXT, if it is there.
        box: One side, d sides, d cell vectors in rows, or "open". It replaces the file's box.
        trim: Drop dangling nodes.
        prestress: If false, each bond and hinge is at rest as it lies.
        diameter: One for all the particles of a packing. It replaces the file's sizes.
        elements: For an .npz with elements of your own, their classes. Each is called with the
            nodes, and with the saved values that its arguments are named for. Or give an
            instance for each, on the same nodes: a copy of it takes the saved values.
        format: "npz", "lammps", "table" or "json". By default the contents decide.
        dim: 2 or 3. By default a network whose nodes all have the same z is 2D.
        columns: The node table's columns, such as "id,_,x,y": from id, x, y, z, radius,
            diameter, held, drag and capacitance. "_" skips one.
        bond_columns: The bond table's: from i, j, k, gamma, rest_length, k_parallel,
            conductance and image_x, image_y, image_z.
        first_node: 0 or 1, if bonds count the nodes' rows from there.
        skip_rows: Lines to skip at the top of both tables, or a count for each.
        decimal: A table's decimal mark, "." or ",".
        repeats: "merge" or "keep" bonds that join the same two nodes.
        atom_style: The LAMMPS style, such as "full" or "bpm/sphere", if the file names none.
        drop_angles: Leave out the angles, dihedrals and impropers of a LAMMPS or GSD file.
        index: Which of the packings that are stacked in an .npz, from 0.
        max_bytes: The most that a compressed file may expand to.
    """
    options = Options(
        bonds=bonds,
        box=box,
        prestress=prestress,
        diameter=diameter,
        format=format,
        dim=dim,
        columns=columns,
        bond_columns=bond_columns,
        first_node=first_node,
        skip_rows=skip_rows,
        decimal=decimal,
        repeats=repeats,
        atom_style=atom_style,
        drop_angles=drop_angles,
        index=index,
        elements=elements,
        max_bytes=max_bytes,
    )
    net = assemble(_read(Path(path).expanduser(), options), options)
    if not trim:
        return net
    if isinstance(net, FlowNetwork):
        raise fault(path, None, f"A FlowNetwork is not trimmed. Leave out {option('trim', True)}.")
    return measure.trim(net)


def _read(path: Path, options: Options) -> Draft:
    if path.is_dir():
        raise fault(path, None, f"This is a folder. Name a file, such as {path / 'network.npz'}.")
    if options.format == "npz" or (options.format is None and _is_zip(path)):
        options.check_use(path, "npz")
        return read_archive(path, options)
    lines = read_lines(path, options.max_bytes)
    format = options.format or _text_format(path, lines)
    options.check_use(path, format)
    warn_of_unused(options.elements)
    return _TEXT_READERS[format](path, lines, options)


def _is_zip(path: Path) -> bool:
    if not path.is_file():  # A pipe can be read only once.
        return False
    with path.open("rb") as file:
        return file.read(4) in (b"PK\x03\x04", b"PK\x05\x06")


def _text_format(path: Path, lines: list[str]) -> str:
    first = next(line for line in lines if line.strip()).lstrip()
    if first.startswith("ITEM:"):
        raise fault(path, 1, "This is a LAMMPS dump. Give a data file, as write_data makes.")
    if first.startswith("{") or path.suffix.lower() == ".json":
        return "json"
    return "lammps" if looks_like_lammps(lines) else "table"


def save(
    net: AnyNetwork | Graph,
    path: str | Path,
    *,
    bonds: str | Path | None = None,
    format: str | None = None,
) -> None:
    """Write a network atomically, with a warning if the format cannot hold all of it.

    Args:
        net: A `MaxwellNetwork`, `SpringNetwork` or `FlowNetwork`. A bare Graph is saved as
            the first, with k = gamma = 1 and no tension. Only an .npz holds every element.
        path: Its suffix chooses the format: .npz; .lmp, .lammps or .data; .json; or for a pair
            of tables .csv, .tsv or .txt.
        bonds: Where the bond table goes. By default NAME.bonds.EXT, where `load` finds it.
        format: "npz", "lammps", "table" or "json", whatever the suffix.
    """
    if isinstance(net, Graph):
        net = MaxwellNetwork(net)
    kind_of(net)  # which refuses anything else, before the path is looked at
    format, (path, *bond_path) = destination(path, bonds, format)
    if bond_path:
        write_tables(net, path, *bond_path)
    else:
        _WRITERS[format](net, path)


def destination(
    path: str | Path, bonds: str | Path | None, format: str | None
) -> tuple[str, list[Path]]:
    """The format that `save` would write, and the files."""
    path = Path(path).expanduser()
    format = format or _SUFFIXES.get(path.suffix.lower(), "table" if bonds else None)
    if format not in FORMATS:
        raise fault(
            path,
            None,
            f"The format to write is not known. End the name in one of {' '.join(_SUFFIXES)}, or "
            f"name one of {', '.join(FORMATS)} in format= (--to).",
        )
    if format == "table":
        return format, [path, Path(bonds).expanduser() if bonds else bond_table_beside(path)]
    if bonds:
        raise fault(path, None, f"Only tables have a separate bond file, and this is {format}.")
    return format, [path]
