"""Trajectories for OVITO: the nodes as extended XYZ, and the bonds as a LAMMPS local dump."""

from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

import numpy as np

from physlearn.io.atomic import atomic_path
from physlearn.io.viewers.frames import Frame


def write_ovito(frames: Iterable[Frame], path: Path) -> None:
    with (
        atomic_path(path) as node_path,
        atomic_path(path.with_name(f"{path.stem}.bonds.dump")) as bond_path,
        node_path.open("w", encoding="ascii") as nodes,
        bond_path.open("w", encoding="ascii") as bonds,
    ):
        for step, frame in enumerate(frames):
            _write_nodes(nodes, frame)
            _write_bonds(bonds, frame, step)


def _write_nodes(file: TextIO, frame: Frame) -> None:
    count = len(frame.positions)
    lattice = "" if frame.cell is None else " ".join(map(repr, frame.cell.ravel().tolist()))
    periodic = " ".join("T" if flag else "F" for flag in frame.periodic)
    file.write(f"{count}\n" + (lattice and f'Lattice="{lattice}" '))
    properties = "".join(f":{name}:R:1" for name in ("radius", *frame.node_values))
    file.write(
        f'Properties=id:I:1:pos:R:3:disp:R:3{properties} pbc="{periodic}" Time={frame.time!r}\n'
    )
    radius = np.full(count, np.median(np.linalg.norm(frame.vectors, axis=1)) / 8)
    columns = [np.arange(1, count + 1), frame.positions, frame.displacement, radius]
    np.savetxt(file, np.column_stack([*columns, *frame.node_values.values()]), fmt="%.17g")


def _write_bonds(file: TextIO, frame: Frame, step: int) -> None:
    file.write(f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ENTRIES\n{len(frame.bonds)}\n")
    file.write(" ".join(["ITEM: ENTRIES batom1 batom2", *frame.values]) + "\n")
    np.savetxt(file, np.column_stack([frame.bonds + 1, *frame.values.values()]), fmt="%.17g")
