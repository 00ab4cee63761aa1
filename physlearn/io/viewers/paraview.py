"""Trajectories for ParaView: a .pvd index, and a folder with one .vtu for each time."""

import base64
from collections.abc import Iterable
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement

import numpy as np

from physlearn.io.atomic import atomic_path
from physlearn.io.viewers.frames import Frame

_VTK_LINE = 3
_TYPES = {"f": ("Float64", "<f8"), "i": ("Int64", "<i8"), "u": ("UInt8", "u1")}


def write_paraview(frames: Iterable[Frame], path: Path) -> None:
    root, collection = _document("Collection")
    for step, frame in enumerate(frames):
        name = f"{path.stem}_frames/{step:05d}.vtu"
        _write(_grid(frame), path.parent / name)
        SubElement(collection, "DataSet", timestep=repr(frame.time), file=name)
    _write(root, path)


def _grid(frame: Frame) -> Element:
    # A bond that crosses the boundary ends at a copy of its node, so as not to span the box.
    first, second = frame.bonds.T
    ends = frame.positions[first] + frame.vectors
    gaps = np.linalg.norm(ends - frame.positions[second], axis=1)
    crossing = np.flatnonzero(gaps > 1e-9 * np.abs(ends).max())
    nodes = np.concatenate([np.arange(len(frame.positions)), second[crossing]])
    lines = frame.bonds.copy()
    lines[crossing, 1] = len(frame.positions) + np.arange(len(crossing))

    root, grid = _document("UnstructuredGrid")
    piece = SubElement(grid, "Piece", NumberOfPoints=str(len(nodes)), NumberOfCells=str(len(lines)))
    _add_arrays(piece, "Points", points=np.vstack([frame.positions, ends[crossing]]))
    _add_arrays(
        piece,
        "Cells",
        connectivity=lines.ravel(),
        offsets=2 * np.arange(1, len(lines) + 1),
        types=np.full(len(lines), _VTK_LINE, dtype=np.uint8),
    )
    on_nodes = {"displacement": frame.displacement} | frame.node_values
    _add_arrays(piece, "PointData", node=nodes, **{n: v[nodes] for n, v in on_nodes.items()})
    if frame.values:
        _add_arrays(piece, "CellData", **frame.values).set("Scalars", next(iter(frame.values)))
    return root


def _document(kind: str) -> tuple[Element, Element]:
    root = Element(
        "VTKFile", type=kind, version="1.0", byte_order="LittleEndian", header_type="UInt64"
    )
    return root, SubElement(root, kind)


def _add_arrays(piece: Element, tag: str, **arrays: np.ndarray) -> Element:
    group = SubElement(piece, tag)
    for name, array in arrays.items():
        kind, dtype = _TYPES[array.dtype.kind]
        data = array.astype(dtype).tobytes()
        element = SubElement(group, "DataArray", Name=name, type=kind, format="binary")
        if array.ndim == 2:
            element.set("NumberOfComponents", str(array.shape[1]))
        element.text = base64.b64encode(len(data).to_bytes(8, "little") + data).decode()
    return group


def _write(root: Element, path: Path) -> None:
    with atomic_path(path) as temporary:
        ElementTree(root).write(temporary, encoding="utf-8", xml_declaration=True)
