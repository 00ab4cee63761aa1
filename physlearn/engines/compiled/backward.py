"""The discrete adjoint of a run: one linear solve for each stage, from the last to the first.

A stage's solution makes its residual vanish, so a gradient by the solution becomes one by the
stage's constants through the *response*: the Newton step that the gradient causes as a force.
"""

from math import isfinite
from typing import Any

from physlearn.checks.arrays import Floats
from physlearn.engines.compiled.forces import (
    box_strain,
    first_port,
    link_change,
    link_of,
    measure,
    scatter,
    set_stiffness,
)
from physlearn.engines.compiled.forward import place
from physlearn.engines.compiled.mesh import Links, Mesh, Work
from physlearn.engines.compiled.tangent import linearize, link_hessian, solve
from physlearn.linalg.blocks import block, identity, outer, trace, vector
from physlearn.linalg.flat import copy, dot
from physlearn.linalg.jit import entry, kernel


@entry
def backward(
    mesh: Mesh,
    work: Work,
    material: Any,
    stages: Any,
    history: Any,
    seeds: Any,
    by_material: Any,
    by_load: Floats,
) -> int:
    """Add one run's gradients to `by_material` and `by_load`. Returns a singular stage, or −1."""
    for s in range(len(by_load) - 1, -1, -1):
        set_stiffness(mesh, work.links, material, stages.implicit[s])
        _restore(mesh, work, material, history, s)
        linearize(mesh, work, 0.0, False)
        _seed(mesh, work, material, seeds, stages, s)
        solve(mesh, work)
        if not isfinite(dot(work.step, work.step)) and isfinite(dot(work.residual, work.residual)):
            return s
        _to_load(mesh, work, seeds, s, by_load[s])
        _to_material(mesh, work, material, stages, history, s, by_material)
    return -1


@kernel
def _restore(mesh: Mesh, work: Work, material: Any, history: Any, s: int) -> None:
    """Put the links back in their state at stage `s`, with all their tension in `links.force`."""
    links = work.links
    place(mesh, history.displacement[s], history.strain[s], work.point)
    measure(mesh, work)
    copy(links.extension, links.anchor)
    copy(links.extension, links.expected)
    for b in range(mesh.bonds):
        parallel = material.parallel[b] * (links.extension[b] - material.slack[b])
        links.force[b] = history.tension[s, b] + parallel
    copy(history.pair_tension[s], links.force[mesh.bonds :])


@kernel
def _seed(mesh: Mesh, work: Work, material: Any, seeds: Any, stages: Any, s: int) -> None:
    """Set the residual to the gradient by the point, and `links.seed` to that by extensions."""
    axes, links, residual, ports = mesh.axes, work.links, work.residual, first_port(mesh)
    by_extension = links.seed
    for b in range(mesh.bonds):
        by_tension = seeds.tension[s, b] + material.mobility[b] * _by_rate(links, stages, s, b)
        by_extension[b] = links.maxwell[b] * by_tension
    for port in range(len(mesh.basis), len(mesh.clamped)):
        link = link_of(mesh, port)
        by_extension[link] = seeds.strain[s, port] / mesh.lengths[link]
        residual[ports + port] = seeds.pair_tension[s, link - mesh.bonds]

    place(mesh, seeds.displacement[s], seeds.strain[s], residual)
    virial = 0.0 * identity(axes)
    for link in range(len(mesh.tail)):
        pull = by_extension[link] * vector(links.frozen, link, axes)
        scatter(mesh, residual, link, pull)
        virial += outer(pull, vector(mesh.vectors, link, axes))
    for c in range(len(mesh.basis)):
        residual[ports + c] += trace(virial @ block(mesh.basis, c, axes))


@kernel
def _to_load(mesh: Mesh, work: Work, seeds: Any, s: int, by_load: Floats) -> None:
    """The gradient by each port's load. Fills in `links.response`."""
    axes, links, response = mesh.axes, work.links, work.step[first_port(mesh) :]
    strain = box_strain(mesh, work.step)
    virial = 0.0 * strain
    for link in range(len(mesh.tail)):
        change = link_change(mesh, work.step, strain, link)
        links.response[link] = vector(links.frozen, link, axes) @ change
        force = link_hessian(mesh, links, link, 0.0) @ change
        virial += outer(force, vector(mesh.vectors, link, axes))
    for port in range(len(mesh.basis), len(by_load)):
        link = link_of(mesh, port)
        length, stretch = mesh.lengths[link], links.response[link]
        if mesh.clamped[port]:
            by_load[port] = length * (response[port] + links.stiffness[link] * stretch)
            force = response[port] * vector(links.frozen, link, axes)
            virial += outer(force, vector(mesh.vectors, link, axes))
        else:
            by_load[port] = (stretch - seeds.pair_tension[s, link - mesh.bonds]) / length
    for c in range(len(mesh.basis)):
        direct = work.residual[first_port(mesh) + c] - trace(virial @ block(mesh.basis, c, axes))
        by_load[c] = direct if mesh.clamped[c] else response[c]


@kernel
def _to_material(
    mesh: Mesh, work: Work, material: Any, stages: Any, history: Any, s: int, by: Any
) -> None:
    links = work.links
    for b in range(mesh.bonds):
        tension, response = history.tension[s, b], links.response[b]
        # The gradient by the stretch e − slack − known, with the nodes' response taken off.
        by_stretch = links.seed[b] - links.maxwell[b] * response
        by.compliance[b] -= by_stretch * tension
        by.mobility[b] += (
            _by_rate(links, stages, s, b) - stages.implicit[s] * by_stretch
        ) * tension
        by.parallel[b] -= response * (links.extension[b] - material.slack[b])
        by.slack[b] += response * material.parallel[b] - by_stretch
        links.settled[b] -= by_stretch
        links.known[b] = -by_stretch


@kernel
def _by_rate(links: Links, stages: Any, s: int, bond: int) -> float:
    """The gradient by a bond's creep rate, through the later stages."""
    return stages.weight[s] * links.settled[bond] + stages.lead[s] * links.known[bond]
