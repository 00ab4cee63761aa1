"""LAMMPS's harmonic angles as Hinges, and back.

LAMMPS has E = K (φ − φ₀)², with φ₀ in degrees and φ between 0 and π. In 3D φ is our θ. In 2D our θ
runs anticlockwise up to 2π, and φ is the lesser of θ and 2π − θ. So a hinge takes the side on which
it lies in the file, and the two energies agree until it passes through straight or folded, where
LAMMPS's is mirrored. With φ₀ = 180° or 0° the mirror changes nothing, and they always agree.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from physlearn.checks.arrays import Floats, Integers, as_floats
from physlearn.elements.placement import place
from physlearn.errors import InputError
from physlearn.geometry import Graph
from physlearn.geometry.angles import STRAIGHT, angles_at
from physlearn.geometry.cell import nearest_images
from physlearn.io.messages import fault, option, warn
from physlearn.nn import Element, Hinges

_ROUNDING = 1e-12  # A hinge that is straight to this many radians is on neither side.
_NEAR_MIRROR = 20  # degrees, about what a shear strain of 0.2 turns a bond by


@dataclass(frozen=True)
class Angles:
    """Angles as LAMMPS has them.

    Attributes:
        nodes: [count, 3], with the vertex in the middle.
        coefficients: [count, 2], K and φ₀.
    """

    nodes: Integers
    coefficients: Floats


def as_angles(elements: list[Hinges], graph: Graph, path: Path) -> Angles:
    nodes = np.vstack([hinges.nodes.cpu().numpy() for hinges in elements])
    k = np.concatenate([as_floats(hinges.k, "k") for hinges in elements])
    rest, angle = np.hstack([hinges._rest_angles(place(hinges, graph)) for hinges in elements])
    if _to_other_images(graph, nodes).any():
        raise fault(
            path,
            None,
            "LAMMPS joins each arm of an angle to the nearest image, and some of these hinges "
            "span half the box or more. Use a larger box, or save as .npz.",
        )
    if graph.dim == 2:
        rest = rest + 2 * np.pi * np.rint((angle - rest) / (2 * np.pi))  # within π of the angle
        rest = np.where(_is_reflex(angle), 2 * np.pi - rest, rest)
    angles = Angles(nodes, np.column_stack([k / 2, np.degrees(rest)]))
    _warn_of_mirrors(path, angles, angle, graph.dim)
    return angles


def as_hinges(
    angles: Angles, path: Path, lines: list[int], prestress: bool, warns: bool, graph: Graph
) -> list[Element]:
    """`lines` are those of the angles in the file."""

    def refuse(wrong: NDArray[np.bool_], problem: str, remedy: str) -> None:
        for row in np.flatnonzero(wrong)[:1]:
            drop = f"To leave out all angles, give {option('drop_angles', True)}."
            raise fault(path, lines[row], f"This angle {problem}. {remedy} {drop}")

    half_k, rest = angles.coefficients[:, 0], np.radians(angles.coefficients[:, 1])
    first, vertex, last = angles.nodes.T
    repeats = (first == vertex) | (vertex == last) | (first == last)
    refuse(repeats, "names one atom twice", "Correct it.")
    refuse(half_k < 0, "has a negative K", "Correct its type.")
    refuse(
        _to_other_images(graph, angles.nodes), "spans half the box", f"Check the {option('box')}."
    )
    angle = angles_at(graph.unwrap(angles.nodes))
    unsigned = _unsigned(angle)
    relax = f"To put all at rest as they lie, give {option('prestress', False)}."
    if graph.dim == 3:
        refuse(unsigned < STRAIGHT, "is folded flat, and so has no plane", "Move an atom.")
    if not prestress:
        return [Hinges(angles.nodes, 2 * half_k)]
    if graph.dim == 3:
        beyond = (rest < STRAIGHT) | (rest > np.pi + STRAIGHT)
        refuse(beyond, "has a rest angle that is not above 0° and at most 180°", relax)
        no_plane = (np.sin(angle) < 1e-9) & (rest <= np.pi - STRAIGHT)
        refuse(no_plane, "is straight, but not at rest so, and has no way to bend in 3D", relax)
    else:
        refuse(np.abs(unsigned - rest) > np.pi + _ROUNDING, "is over 180° from rest", relax)
        rest = np.where(_is_reflex(angle), 2 * np.pi - rest, rest) % (2 * np.pi)
    if warns:
        _warn_of_mirrors(path, angles, angle, graph.dim)
    return [Hinges(angles.nodes, 2 * half_k, rest)]


def arms_of(graph: Graph, nodes: Integers) -> Floats:
    """[count, 2, d], from each vertex to its two ends."""
    points = graph.unwrap(nodes)
    return points[:, ::2] - points[:, 1:2]


def _is_reflex(angle: Floats) -> NDArray[np.bool_]:
    return angle > np.pi + _ROUNDING


def _unsigned(angle: Floats) -> Floats:
    return np.minimum(angle, 2 * np.pi - angle)


def _to_other_images(graph: Graph, nodes: Integers) -> NDArray[np.bool_]:
    """For each hinge, whether an arm is not simply to the nearest image."""
    if graph.box is None:
        return np.zeros(len(nodes), dtype=bool)
    try:
        arms = arms_of(graph, nodes)
    except InputError as error:
        raise InputError(f"An angle spans half the box: {error}") from None
    images, ties = nearest_images(arms.reshape(-1, graph.dim), graph.box)
    other = np.count_nonzero(images, axis=1)
    other[ties] = 1
    return other.reshape(-1, 2).sum(axis=1) > 0


def _warn_of_mirrors(path: Path, angles: Angles, angle: Floats, dim: int) -> None:
    """Warn of hinges that a modest strain would take to where the two energies part."""
    if dim == 3:
        return
    half_k, rest = angles.coefficients.T
    now, near = np.degrees(_unsigned(angle)), np.zeros(len(angle), dtype=bool)
    for mirror in (0, 180):
        on_mirror = np.abs(rest - mirror) < np.degrees(STRAIGHT)
        # A hinge relaxes towards its rest angle, so that counts as well as where it lies.
        reach = np.minimum(now, rest) if mirror == 0 else 180 - np.maximum(now, rest)
        near |= (half_k > 0) & ~on_mirror & (reach < _NEAR_MIRROR)
    if near.any():
        warn(
            path,
            f"{near.sum()} of the {len(near)} hinges come within {_NEAR_MIRROR}° of straight or "
            f"folded, the first in row {near.argmax()}. LAMMPS's angles have no sign, and ours in "
            "2D do, so the energies agree only until one of these passes through that line.",
        )
