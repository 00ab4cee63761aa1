"""The springs that bonds and pairs act as in a stage, and their forces and energy at a point."""

from math import sqrt
from typing import Any, NamedTuple

from physlearn.checks.arrays import Floats
from physlearn.elements.bonds import COLLAPSED, LEAST_LENGTH
from physlearn.engines.compiled.mesh import FRICTION, Links, Mesh, Work
from physlearn.linalg.blocks import block, identity, outer, put, trace, transpose, vector
from physlearn.linalg.flat import copy, dot
from physlearn.linalg.jit import kernel, summing_kernel


class Energies(NamedTuple):
    """All but the first are squares in the energy norm, Σ stiffness · extension²."""

    total: float  # what the stage minimises
    scale: float  # of the expected tensions
    mismatch: float  # of the extensions less the expected ones
    noise: float  # of the quantities whose rounding errors reach the extensions
    drag: float  # of the friction on the nodes


@kernel
def first_port(mesh: Mesh) -> int:
    """Where the ports begin in a point."""
    return len(mesh.rank) * len(mesh.axes)


@kernel
def is_linear(mesh: Mesh) -> bool:
    """Whether extensions are linear in the motion, as they always are in a circuit."""
    return len(mesh.axes) == 1 or mesh.linear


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
def on_component(mesh: Mesh, virial: Any, component: int) -> float:
    """The force on one component of the box, from the virial Σ force ⊗ undeformed vector."""
    return trace(virial @ transpose(block(mesh.basis, component, mesh.axes)))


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
def set_stiffness(mesh: Mesh, links: Links, material: Any, implicit: float, other: float) -> None:
    """Make each bond the spring that it acts as. `other` is typical of the other elements."""
    total = 0.0
    for b in range(mesh.bonds):
        links.maxwell[b] = 1 / (material.compliance[b] + implicit * material.mobility[b])
        links.stiffness[b] = links.maxwell[b] + material.parallel[b]
        total += links.stiffness[b]
    # A source's spring is at rest at the solution. It makes the Hessian definite along the source.
    for port in range(len(mesh.basis), len(mesh.clamped)):
        links.stiffness[link_of(mesh, port)] = mesh.clamped[port] * (total / mesh.bonds + other)


@kernel
def set_at_rest(mesh: Mesh, work: Work, material: Any) -> None:
    """Make the links of a fresh `work` those of the undeformed network, with dashpots locked."""
    set_stiffness(mesh, work.links, material, 0.0, 0.0)
    copy(material.slack, work.links.anchor)
    measure_links(mesh, work)


@kernel
def resistance(work: Work, source: int) -> float:
    """About the stiffness that a source meets, with any drag."""
    return work.links.stiffness[source] + work.notes[FRICTION]


@kernel
def tension(links: Links, link: int, extension: float) -> float:
    return links.stiffness[link] * (extension - links.anchor[link]) + links.force[link]


@kernel
def measure_links(mesh: Mesh, work: Work) -> None:
    """Find each link's vector, length and extension at `work.point`."""
    links, strain = work.links, box_strain(mesh, work.point)
    take_pair_forces(mesh, work)
    if len(mesh.axes) == 1:  # A difference of potentials has a sign, and no direction.
        for link in range(len(mesh.tail)):
            links.extension[link] = work.point[mesh.head[link]] - work.point[mesh.tail[link]]
            links.length[link] = links.vectors[link, 0] = 1.0
        return
    if mesh.linear:
        for link in range(len(mesh.tail)):
            undeformed = vector(mesh.vectors, link, mesh.axes)
            change = link_change(mesh, work.point, strain, link)
            put(links.vectors, link, undeformed)
            links.length[link] = mesh.lengths[link]
            links.extension[link] = undeformed @ change / mesh.lengths[link]
        return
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


@kernel
def take_pair_forces(mesh: Mesh, work: Work) -> None:
    copy(work.point[first_port(mesh) + len(mesh.basis) :], work.links.force[mesh.bonds :])


@summing_kernel
def link_energies(mesh: Mesh, work: Work, load: Floats) -> Energies:
    """Of the point last measured, with the load on the box."""
    links, ports = work.links, first_port(mesh)
    total = scale = mismatch = noise = springs = 0.0
    for link in range(len(mesh.tail)):
        stiffness, anchor = links.stiffness[link], links.anchor[link]
        stretch = links.extension[link] - anchor
        total += (stiffness * stretch / 2 + links.force[link]) * stretch
        scale += stiffness * (links.expected[link] - anchor) ** 2
        mismatch += stiffness * (links.extension[link] - links.expected[link]) ** 2
        noise += stiffness * anchor**2
        springs += stiffness
    for port in mesh.border:
        if port < len(mesh.basis):
            total -= load[port] * work.point[ports + port]
    # Rounding in a typical displacement, or in the affine one, reaches every link.
    moved, strain = work.point[:ports], box_strain(mesh, work.point)
    typical = dot(moved, moved) / len(mesh.rank) + trace(strain @ transpose(strain)) * mesh.reach**2
    return Energies(total, scale, mismatch, noise + typical * springs, 0.0)


@kernel
def subtract_tensions(mesh: Mesh, links: Links, residual: Floats) -> Any:
    """Take the links' gradient from `residual`, and return that by the strain, the virial.

    The expected tension acts along a link, and the rest of its tension along its frozen direction.
    """
    axes = mesh.axes
    virial = 0.0 * identity(axes)
    for link in range(len(mesh.tail)):
        expected = tension(links, link, links.expected[link]) / links.length[link]
        rest = links.stiffness[link] * (links.extension[link] - links.expected[link])
        along_link = expected * vector(links.vectors, link, axes)
        force = along_link + rest * vector(links.frozen, link, axes)
        scatter(mesh, residual, link, -1.0 * force)
        virial += outer(force, vector(mesh.vectors, link, axes))
    return virial


@kernel
def expect(mesh: Mesh, work: Work) -> None:
    """Set the expected extensions to those that `work.step` gives to first order."""
    links, strain = work.links, box_strain(mesh, work.step)
    for link in range(len(mesh.tail)):
        along = vector(links.frozen, link, mesh.axes) @ link_change(mesh, work.step, strain, link)
        links.expected[link] = links.extension[link] + along


@kernel
def freeze(mesh: Mesh, links: Links) -> None:
    """Keep the links' directions at the point last measured."""
    for link in range(len(mesh.tail)):
        put(links.frozen, link, (1 / links.length[link]) * vector(links.vectors, link, mesh.axes))


@kernel
def link_hessian(mesh: Mesh, links: Links, link: int, relief: float) -> Any:
    """k n nᵀ + (t/ℓ)(I − n nᵀ). `relief` removes that fraction of a compression's part."""
    if len(mesh.axes) == 1:
        return links.stiffness[link] * identity(mesh.axes)
    direction = vector(links.frozen, link, mesh.axes)
    if mesh.linear:
        return links.stiffness[link] * outer(direction, direction)
    expected = tension(links, link, links.expected[link])
    transverse = (expected - relief * min(expected, 0.0)) / links.length[link]
    if links.length[link] < COLLAPSED * mesh.lengths[link]:
        transverse = links.stiffness[link]
    along = (links.stiffness[link] - transverse) * outer(direction, direction)
    return along + transverse * identity(mesh.axes)
