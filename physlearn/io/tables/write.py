"""A network, written as a table of nodes and a table of bonds."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from physlearn.errors import InputError
from physlearn.io.atomic import atomic_path
from physlearn.io.contents import (
    AnyNetwork,
    bond_values,
    frame_of,
    needs_images,
    node_values,
    require_bonds,
    stated_kind,
    warn_of_lost_elements,
)
from physlearn.io.messages import option, warn
from physlearn.io.names import AXES, IMAGES
from physlearn.io.repeats import has_repeats
from physlearn.io.tables.notes import BOX, KIND, PARALLEL
from physlearn.io.tables.results import write_columns


def write_tables(net: AnyNetwork, path: Path, bond_path: Path) -> None:
    graph = frame_of(net)
    require_bonds(net, path)
    if path.resolve() == bond_path.resolve():
        raise InputError(f"The nodes and the bonds would both go to {path}. Name two files.")
    nodes: dict[str, np.ndarray] = {"id": np.arange(graph.num_nodes)}
    if net.graph is not None:
        nodes |= dict(zip(AXES, graph.positions.T, strict=False))
    if len(graph.held):
        nodes["held"] = np.isin(nodes["id"], graph.held).astype(int)
    nodes |= node_values(net)
    bonds = {"i": graph.bonds[:, 0], "j": graph.bonds[:, 1]} | bond_values(net)
    if net.graph is not None and needs_images(net.graph):
        bonds |= dict(zip(IMAGES, net.graph.images.T, strict=False))
    box = "" if graph.box is None else " ".join([BOX, *map(repr, graph.box.ravel().tolist())])
    kind = f"{KIND} {name}" if (name := stated_kind(net)) else ""
    parallel = PARALLEL if has_repeats(graph.bonds) else ""
    warn_of_lost_elements(net, path)
    if graph.box is None and graph.dim == 3 and not np.ptp(graph.positions[:, 2]):
        warn(
            path, f"A table cannot say that a flat network is 3D. Load it with {option('dim', 3)}."
        )

    # Neither file is replaced until both have been written.
    with ExitStack() as stack:
        for target, notes, columns in ((path, [box, kind], nodes), (bond_path, [parallel], bonds)):
            separator = {".csv": ",", ".tsv": "\t"}.get(target.suffix.lower(), " ")
            temporary = stack.enter_context(atomic_path(target))
            with temporary.open("w", encoding="utf-8", newline="") as file:
                file.writelines(f"# {note}\n" for note in notes if note)
                write_columns(file, columns, separator)
