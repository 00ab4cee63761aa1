"""`load` and `save`: find a file's format, and hand it to that format's reader or writer."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from physlearn import measure
from physlearn.geometry import Graph
from physlearn.io.arrays.hoomd import GSD_MAGIC, read_gsd
from physlearn.io.arrays.matlab import looks_like_mat, read_mat, write_mat
from physlearn.io.arrays.npy import read_npy
from physlearn.io.contents import AnyNetwork, kind_of
from physlearn.io.draft import Draft, assemble
from physlearn.io.graphs.gml import looks_like_gml, read_gml, write_gml
from physlearn.io.graphs.graphml import looks_like_graphml, read_graphml, write_graphml
from physlearn.io.graphs.node_link import read_json, write_json
from physlearn.io.lammps import looks_like_lammps, read_lammps, write_lammps
from physlearn.io.messages import fault, option
from physlearn.io.npz.archive import read_archive
from physlearn.io.npz.elements import warn_of_unused
from physlearn.io.npz.native import write_native
from physlearn.io.options import WRITTEN_FORMATS, Options
from physlearn.io.tables.networks import read_tables, read_workbook_tables
from physlearn.io.tables.pairs import bond_table_beside
from physlearn.io.tables.workbooks import is_workbook
from physlearn.io.tables.write import write_tables
from physlearn.io.text import MAX_BYTES, read_lines
from physlearn.nn import Element, FlowNetwork, MaxwellNetwork

_BINARY_READERS = {"npz": read_archive, "npy": read_npy, "mat": read_mat, "gsd": read_gsd}
_TEXT_READERS = {
    "lammps": read_lammps,
    "table": read_tables,
    "json": read_json,
    "graphml": read_graphml,
    "gml": read_gml,
}
_WRITERS = {
    "npz": write_native,
    "lammps": write_lammps,
    "json": write_json,
    "mat": write_mat,
    "graphml": write_graphml,
    "gml": write_gml,
}
_SUFFIXES = (
    {f".{format}": format for format in ("npz", "json", "mat", "graphml", "gml")}
    | dict.fromkeys((".lmp", ".lammps", ".data"), "lammps")
    | dict.fromkeys((".csv", ".tsv", ".txt"), "table")
)
_ONLY_READ = {
    "npy": "An .npy holds only one array. Save an .npz, which numpy.load reads too.",
    "gsd": "A GSD file has no place for k or rest lengths. Save an .npz, or .lmp for OVITO.",
}


def load(
    path: str | Path,
    *,
    bonds: str | Path | None = None,
    box: Any = None,
    trim: bool = False,
    prestress: bool = True,
    diameter: float | None = None,
    network: str | None = None,
    elements: Iterable[Element | type[Element]] | None = None,
    format: str | None = None,
    dim: int | None = None,
    columns: str | Sequence[str] | None = None,
    bond_columns: str | Sequence[str] | None = None,
    rename: str | Mapping[str, str] | None = None,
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

    It is a `MaxwellNetwork`, unless the file or `network` names another kind.
    The options from `format` on settle ambiguities, and an error names the one that is needed.

    Args:
        path: An .npz, .npy, .mat or .gsd, a LAMMPS data file, a table of nodes or particles,
            JSON, GraphML or GML.
        bonds: The bonds of a node table or of an .npy. By default NAME.bonds.EXT, if it is there.
        box: One side, d sides, d cell vectors in rows, or "open". It replaces the file's box.
        trim: Drop dangling nodes.
        prestress: If false, each bond and hinge is at rest as it lies.
        diameter: One for all the particles of a packing. It replaces the file's sizes.
        network: "MaxwellNetwork", "SpringNetwork" or "FlowNetwork", if the file names no kind.
        elements: For an .npz with elements of your own, their classes. Each is called with the
            nodes, and with the saved values that its arguments are named for. Or give an
            instance for each, on the same nodes: a copy of it takes the saved values.
        format: "npz", "npy", "mat", "gsd", "lammps", "table", "json", "graphml" or "gml". By
            default the contents decide.
        dim: 2 or 3. By default a network whose nodes all have the same z is 2D.
        columns: Of the nodes' table or matrix, such as "id,_,x,y": from id, x, y, z, radius,
            diameter, held, drag and capacitance. "_" skips one.
        bond_columns: Of the bonds': from i, j, k, gamma, rest_length, k_parallel,
            conductance, resistance and image_x, image_y, image_z.
        rename: What the file's arrays or attributes mean, as in "P=positions,weight=k" or a
            dict. "_" skips one.
        first_node: 0 or 1, if bonds count the nodes' rows from there.
        skip_rows: Lines to skip at the top of both tables, or a count for each.
        decimal: A table's decimal mark, "." or ",".
        repeats: "merge" or "keep" bonds that join the same two nodes.
        atom_style: The LAMMPS style, such as "full" or "bpm/sphere", if the file names none.
        drop_angles: Leave out the angles, dihedrals and impropers of a LAMMPS or GSD file.
        index: Which of several packings, frames or graphs in one file, from 0. The last is -1.
        max_bytes: The most that a compressed file may expand to.
    """
    options = Options(
        bonds=bonds,
        box=box,
        prestress=prestress,
        diameter=diameter,
        network=network,
        format=format,
        dim=dim,
        columns=columns,
        bond_columns=bond_columns,
        rename=rename,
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
    format = options.format or _binary_format(path)
    if options.format in (None, "table") and is_workbook(path):
        format, read = "table", partial(read_workbook_tables, path)
    elif format in _BINARY_READERS:
        read = partial(_BINARY_READERS[format], path)
    else:
        lines = read_lines(path, options.max_bytes)
        format = format or _text_format(path, lines)
        read = partial(_TEXT_READERS[format], path, lines)
    options.check_use(path, format)
    if format != "npz":  # which alone may hold them
        warn_of_unused(options.elements)
    return read(options)


def _binary_format(path: Path) -> str | None:
    if not path.is_file():  # A pipe can be read only once.
        return None
    with path.open("rb") as file:
        start = file.read(128)
    for magic, format in {
        b"PK\3\4": "npz",
        b"PK\5\6": "npz",
        b"\x93NUMPY": "npy",
        GSD_MAGIC: "gsd",
    }.items():
        if start.startswith(magic):
            return format
    # The oldest MAT-files have no mark but a small number. Their reader says what to do.
    is_old_mat = path.suffix.lower() == ".mat" and b"\0\0" in (start[:2], start[1:3])
    return "mat" if looks_like_mat(start) or is_old_mat else None


def _text_format(path: Path, lines: list[str]) -> str:
    first = next(line for line in lines if line.strip()).lstrip()
    if first.startswith("ITEM:"):
        raise fault(path, 1, "This is a LAMMPS dump. Give a data file, as write_data makes.")
    if first.startswith("{") or path.suffix.lower() == ".json":
        return "json"
    if looks_like_graphml(lines):
        return "graphml"
    if first.startswith("<?xml"):
        raise fault(path, None, "This is XML, but not GraphML. Export the graph as GraphML.")
    return "gml" if looks_like_gml(lines) else "lammps" if looks_like_lammps(lines) else "table"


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
        path: Its suffix chooses the format: .npz; .lmp, .lammps or .data; .json; .mat;
            .graphml; .gml; or for a pair of tables .csv, .tsv or .txt.
        bonds: Where the bond table goes. By default NAME.bonds.EXT, where `load` finds it.
        format: "npz", "lammps", "table", "json", "mat", "graphml" or "gml", whatever the suffix.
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
    if reason := _ONLY_READ.get(format or path.suffix.lower()[1:]):
        raise fault(path, None, reason)
    if format not in WRITTEN_FORMATS:
        raise fault(
            path,
            None,
            f"The format to write is not known. End the name in one of {' '.join(_SUFFIXES)}, or "
            f"name one of {', '.join(WRITTEN_FORMATS)} in format= (--to).",
        )
    if format == "table":
        return format, [path, Path(bonds).expanduser() if bonds else bond_table_beside(path)]
    if bonds:
        raise fault(path, None, f"Only tables have a separate bond file, and this is {format}.")
    return format, [path]
