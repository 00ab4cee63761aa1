"""The energy and the unbalanced forces of a stage, summed over all that the network has."""

from typing import Any

from physlearn.checks.arrays import Floats
from physlearn.engines.compiled.extras import Extras
from physlearn.engines.compiled.groups import measure_arms, subtract_forces
from physlearn.engines.compiled.links import (
    Energies,
    box_strain,
    first_port,
    link_energies,
    link_of,
    measure_links,
    on_component,
    set_stiffness,
    subtract_tensions,
)
from physlearn.engines.compiled.mesh import FRICTION, Mesh, Work
from physlearn.engines.compiled.nodes import add_node_forces, node_energies, set_friction
from physlearn.linalg.blocks import block, put
from physlearn.linalg.flat import clear
from physlearn.linalg.jit import kernel


@kernel
def begin_stage(
    mesh: Mesh, work: Work, extras: Extras | None, material: Any, implicit: float
) -> None:
    """Make every element the spring that it acts as over a stage of this implicit length."""
    other = 0.0
    if extras is not None:
        other, work.notes[FRICTION] = extras.greatest, set_friction(extras.nodes, implicit)
    set_stiffness(mesh, work.links, material, implicit, other)


@kernel
def measure(mesh: Mesh, work: Work, extras: Extras | None) -> None:
    """Find the shape of every element at `work.point`."""
    measure_links(mesh, work)
    if extras is not None:
        clear(extras.sums)
        measure_arms(extras.groups, (mesh.axes, work.point, box_strain(mesh, work.point)))


@kernel
def energies(mesh: Mesh, work: Work, extras: Extras | None, load: Floats) -> Energies:
    """Of the point last measured."""
    links = link_energies(mesh, work, load)
    if extras is None:
        return links
    drag, pushing, noise = node_energies(extras.nodes, work.point, load[len(mesh.clamped) :])
    total = links.total + extras.sums[0] + drag + pushing
    # Drag stays out of the scale: in a jump it is an impulse, which would hide all other errors.
    scale = links.scale + extras.sums[1]
    return Energies(total, scale, links.mismatch, links.noise + extras.sums[2] + noise, 2 * drag)


@kernel
def find_residual(mesh: Mesh, work: Work, extras: Extras | None, load: Floats) -> None:
    """The unbalanced forces at the point last measured."""
    axes, links, residual = mesh.axes, work.links, work.residual
    clear(residual)
    virial = subtract_tensions(mesh, links, residual)
    if extras is not None:
        put(extras.virial, 0, virial)
        subtract_forces(extras.groups, (axes, residual, extras.virial))
        virial = block(extras.virial, 0, axes)
        add_node_forces(extras.nodes, work.point, load[len(mesh.clamped) :], residual)
    for port in mesh.border:
        if port < len(mesh.basis):
            unbalanced = load[port] - on_component(mesh, virial, port)
        else:
            unbalanced = links.anchor[link_of(mesh, port)] - links.extension[link_of(mesh, port)]
        residual[first_port(mesh) + port] = unbalanced
