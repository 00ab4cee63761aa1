"""The springs of a stage, and their forces and energy at a point."""

from math import sqrt
from typing import Any, NamedTuple

from physlearn.checks.arrays import Floats
from physlearn.engines.compiled.mesh import Links, Mesh, Work
from physlearn.linalg.blocks import block, identity, outer, put, trace, vector
from physlearn.linalg.flat import copy, dot
from physlearn.linalg.jit import kernel, summing_kernel

# A spring of zero rest length may shrink to a point, where it has no direction. So this fraction of
# a link's undeformed length is added in quadrature. That is within rounding for a link of ordinary
# length, and only adds a constant to the energy of such a spring.
LEAST_LENGTH = 1e-8
# Below this fraction t/ℓ is rounding over rounding. Its limit is the spring's stiffness.
COLLAPSED = 1e-5


class Energies(NamedTuple):
    """The last three are squares in the energy norm, Σ stiffness · extension²."""

    total: float  # what the stage minimises
    scale: float  # of the expected tensions
    mismatch: float  # of the extensions less the expected ones
    noise: float  # of the quantities whose rounding errors reach the extensions


@kernel
def first_port(mesh: Mesh) -> int:
    """Where the ports begin in a point."""
    return len(mesh.rank) * len(mesh.axes)


@kernel
def link_of(mesh: Mesh, port: int) -> int:
    return mesh.bonds + port - len(mesh.basis)


@kernel
def box_strain(mesh: Mesh, point: Floats) -> Any:
    strain = 0.0 * identity(mesh.axes)
    for c in range(len(mesh.basis)):
        strain += point[first_port(mesh) + c] * block(mesh.basis, c, mesh.axes)
    return strain


@kernel
def scatter(mesh: Mesh, nodes: Floats, link: int, value: Any) -> None:
    """Add `value` at a link's head and take it from its tail."""
    head, tail = mesh.head[link], mesh.tail[link]
    put(nodes, head, vector(nodes, head, mesh.axes) + value)
    put(nodes, tail, vector(nodes, tail, mesh.axes) - value)


@kernel
def link_change(mesh: Mesh, point: Floats, strain: Any, link: int) -> Any:
    """The change w in a link's vector."""
    relative = vector(point, mesh.head[link], mesh.axes) - vector(point, mesh.tail[link], mesh.axes)
    return strain @ vector(mesh.vectors, link, mesh.axes) + relative


@kernel
def set_stiffness(mesh: Mesh, links: Links, material: Any, implicit: float) -> None:
    """Make each bond the spring that it acts as over an implicit stage."""
    total = 0.0
    for b in range(mesh.bonds):
        links.maxwell[b] = 1 / (material.compliance[b] + implicit * material.mobility[b])
        links.stiffness[b] = links.maxwell[b] + material.parallel[b]
        total += links.stiffness[b]
    # A source's spring is at rest at the solution. It makes the Hessian definite along the source.
    for port in range(len(mesh.basis), len(mesh.clamped)):
        links.stiffness[link_of(mesh, port)] = mesh.clamped[port] * total / mesh.bonds


@kernel
def tension(links: Links, link: int, extension: float) -> float:
    return links.stiffness[link] * (extension - links.anchor[link]) + links.force[link]


@kernel
def measure(mesh: Mesh, work: Work) -> None:
    """Find each link's vector, length and extension at `work.point`."""
    links, strain = work.links, box_strain(mesh, work.point)
    for link in range(len(mesh.tail)):
        undeformed = vector(mesh.vectors, link, mesh.axes)
        change = link_change(mesh, work.point, strain, link)
        deformed = undeformed + change
        put(links.vectors, link, deformed)
        links.length[link] = deformed @ deformed + (LEAST_LENGTH * mesh.lengths[link]) ** 2
        # ℓ² − |d₀|², in a form that keeps its precision at any small strain.
        links.extension[link] = (2.0 * undeformed + change) @ change
    # Apart from the loop above, the roots and divisions can use vector instructions.
    for link in range(len(mesh.tail)):
        links.length[link] = sqrt(links.length[link])
        links.extension[link] /= links.length[link] + mesh.lengths[link]
    take_pair_forces(mesh, work)


@kernel
def take_pair_forces(mesh: Mesh, work: Work) -> None:
    copy(work.point[first_port(mesh) + len(mesh.basis) :], work.links.force[mesh.bonds :])


@summing_kernel
def energies(mesh: Mesh, work: Work, load: Floats) -> Energies:
    """Of the point last measured."""
    links, ports = work.links, first_port(mesh)
    total = scale = mismatch = noise = 0.0
    for link in range(len(mesh.tail)):
        stiffness, anchor = links.stiffness[link], links.anchor[link]
        stretch = links.extension[link] - anchor
        total += (stiffness * stretch / 2 + links.force[link]) * stretch
        scale += stiffness * (links.expected[link] - anchor) ** 2
        mismatch += stiffness * (links.extension[link] - links.expected[link]) ** 2
        noise += stiffness * anchor**2
    for port in mesh.border:
        if port < len(mesh.basis):
            total -= load[port] * work.point[ports + port]
    # Rounding in a typical displacement, or in the affine one, reaches every link.
    moved, strain = work.point[:ports], box_strain(mesh, work.point)
    typical = dot(moved, moved) / len(mesh.rank) + trace(strain @ strain) * mesh.reach**2
    noise += typical * links.stiffness.sum()
    return Energies(total, scale, mismatch, noise)


@kernel
def find_residual(mesh: Mesh, work: Work, load: Floats) -> None:
    """The unbalanced forces at the point last measured.

    The expected tension acts along a link, and the rest of its tension along its frozen direction.
    """
    axes, links, residual = mesh.axes, work.links, work.residual
    residual[:] = 0.0
    virial = 0.0 * identity(axes)
    for link in range(len(mesh.tail)):
        expected = tension(links, link, links.expected[link]) / links.length[link]
        rest = links.stiffness[link] * (links.extension[link] - links.expected[link])
        force = expected * vector(links.vectors, link, axes) + rest * vector(
            links.frozen, link, axes
        )
        scatter(mesh, residual, link, -1.0 * force)
        virial += outer(force, vector(mesh.vectors, link, axes))
    for port in mesh.border:
        if port < len(mesh.basis):
            unbalanced = load[port] - trace(virial @ block(mesh.basis, port, axes))
        else:
            unbalanced = links.anchor[link_of(mesh, port)] - links.extension[link_of(mesh, port)]
        residual[first_port(mesh) + port] = unbalanced


@kernel
def expect(mesh: Mesh, work: Work) -> None:
    """Set the expected extensions to those that `work.step` gives to first order."""
    links, strain = work.links, box_strain(mesh, work.step)
    for link in range(len(mesh.tail)):
        along = vector(links.frozen, link, mesh.axes) @ link_change(mesh, work.step, strain, link)
        links.expected[link] = links.extension[link] + along
