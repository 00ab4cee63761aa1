"""A network as a data file, with one harmonic type for each kind of bond and of hinge."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from physlearn.checks.arrays import Floats, Integers
from physlearn.geometry import Graph
from physlearn.io.atomic import atomic_path
from physlearn.io.contents import (
    AnyNetwork,
    bond_values,
    hinges_of,
    needs_images,
    require_bonds,
    warn_of_lost_elements,
)
from physlearn.io.lammps.angles import arms_of, as_angles
from physlearn.io.messages import fault, warn
from physlearn.io.repeats import first_rows
from physlearn.nn import FlowNetwork, SpringNetwork


class _Term(NamedTuple):
    """The bonds or the angles. Each row of `coefficients` is one type, and `types` count from 0."""

    name: str
    nodes: Integers
    types: Integers
    coefficients: Floats


def write_lammps(net: AnyNetwork, path: Path) -> None:
    if isinstance(net, FlowNetwork):
        raise fault(path, None, "LAMMPS has no conductances. Save a FlowNetwork as .npz or .json.")
    require_bonds(net, path)
    graph, values = net.graph, bond_values(net)
    if needs_images(graph):
        raise fault(
            path,
            None,
            "LAMMPS joins each bond to the nearest image, and some of these bonds span half the "
            "box or more. Use a larger box, or save as .npz.",
        )
    # LAMMPS has E = K (r - r0)². Before any creep, a parallel spring just adds to k.
    stiffness = values["k"] + values.get("k_parallel", 0)
    terms = [_term("bond", graph.bonds, np.column_stack([stiffness / 2, values["rest_length"]]))]
    reach = graph.lengths.max()
    if hinges := hinges_of(net):
        angles = as_angles(hinges, graph, path)
        terms.append(_term("angle", angles.nodes, angles.coefficients))
        reach = max(reach, np.linalg.norm(arms_of(graph, angles.nodes), axis=2).max())
    # The format has no place for these, so the title tells our reader.
    title = f"{graph.dim}D {'open' if graph.box is None else 'periodic'}"
    if isinstance(net, SpringNetwork):
        title += " SpringNetwork"
    with atomic_path(path) as temporary, temporary.open("w", encoding="ascii") as file:
        file.write(f"LAMMPS data file from physlearn: {title}\n\n")
        file.writelines(f"{line}\n" for line in _lines(graph, terms, float(reach)))

    lost = {
        "gamma": np.any(values.get("gamma", 1) != 1),
        "k_parallel, which was added to k": "k_parallel" in values,
        "drag": net.drag is not None,
        "held nodes": len(graph.held),
    }
    if names := [name for name, present in lost.items() if present]:
        warn(path, f"A LAMMPS data file cannot hold {' or '.join(names)}. An .npz holds all.")
    warn_of_lost_elements(net, path, kept=hinges)


def _term(name: str, nodes: Integers, coefficients: Floats) -> _Term:
    distinct, types = np.unique(first_rows(coefficients), return_inverse=True)
    return _Term(name, nodes, types, coefficients[distinct])


def _lines(graph: Graph, terms: list[_Term], reach: float) -> Iterator[str]:
    """`reach` is the length of the longest bond, or arm of a hinge."""
    style = terms[-1].name  # The atom style is bond, or angle if there are any.
    boundary = "p p p" if graph.box is not None else "s s p" if graph.dim == 2 else "s s s"
    yield "# Before read_data, give:"
    yield f"#   dimension {graph.dim}\n#   boundary {boundary}\n#   atom_style {style}"
    yield from (f"#   {term.name}_style harmonic" for term in terms)
    yield f"#   comm_modify cutoff {2 * reach:.3g}\n"

    yield f"{graph.num_nodes} atoms\n1 atom types"
    for term in terms:
        yield f"{len(term.nodes)} {term.name}s\n{len(term.coefficients)} {term.name} types"
    yield ""
    yield from _box_lines(graph, reach)
    yield "\nMasses\n\n1 1.0"
    for term in terms:
        yield f"\n{term.name.title()} Coeffs # harmonic\n"
        for number, (half_k, rest) in enumerate(term.coefficients.tolist(), 1):
            yield f"{number} {half_k!r} {rest!r}"
    yield f"\nAtoms # {style}\n"
    positions = np.pad(graph.positions, ((0, 0), (0, 3 - graph.dim)))
    for atom, (x, y, z) in enumerate(positions.tolist(), 1):
        yield f"{atom} 1 1 {x!r} {y!r} {z!r}"
    for term in terms:
        yield f"\n{term.name.title()}s\n"
        rows = np.column_stack([np.arange(len(term.nodes)), term.types, term.nodes]) + 1
        yield from (" ".join(map(str, row)) for row in rows.tolist())


def _box_lines(graph: Graph, reach: float) -> Iterator[str]:
    dim = graph.dim
    cell, origin = np.eye(3), np.array([0, 0, -0.5 if dim == 2 else 0])
    if graph.box is None:
        # With this margin no bond is nearer to an image, even if the boundary is left periodic.
        margin = 1.5 * reach
        origin[:dim] = graph.positions.min(axis=0) - margin
        cell[:dim, :dim] = np.diag(np.ptp(graph.positions, axis=0) + 2 * margin)
    else:
        cell[:dim, :dim] = graph.box
    cell = _oriented(cell, dim)

    if np.triu(cell, 1).any():
        names = ("avec", "bvec", "cvec", "abc origin")
        for name, (x, y, z) in zip(names, [*cell.tolist(), origin.tolist()], strict=True):
            yield f"{x!r} {y!r} {z!r} {name}"
        return
    for axis, low, side in zip("xyz", origin.tolist(), np.diag(cell).tolist(), strict=True):
        yield f"{low!r} {low + side!r} {axis}lo {axis}hi"
    if np.tril(cell, -1).any():
        yield "{!r} {!r} {!r} xy xz yz".format(*cell[np.tril_indices(3, -1)].tolist())


def _oriented(cell: Floats, dim: int) -> Floats:
    """The same lattice, with those cell vectors reversed that LAMMPS cannot take as they are."""
    signs = np.ones(3)
    if not np.triu(cell, 1).any():
        signs = np.sign(np.diag(cell))
    elif cell[0, 0] < 0 and np.abs(cell[0, 1:]).max() < 1e-6 * abs(cell[0, 0]):
        signs[0] = -1  # LAMMPS turns the first vector onto x, and finds no axis for half a turn.
    if np.linalg.det(cell) * signs.prod() < 0:
        signs[dim - 1] *= -1  # It needs a right-handed cell.
    return signs[:, None] * cell + 0.0  # The sum turns -0.0 into 0.0.
