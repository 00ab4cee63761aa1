"""The discrete adjoint of a run: one linear solve for each stage, from the last to the first.

A stage's solution makes its residual vanish, so a gradient by the solution becomes one by the
stage's constants through the *response*: the Newton step that the gradient causes as a force.
"""

from math import isfinite
from typing import Any

from physlearn.checks.arrays import Floats
from physlearn.engines import newton
from physlearn.engines.compiled.balance import begin_stage, measure
from physlearn.engines.compiled.entry import entry
from physlearn.engines.compiled.extras import Extras
from physlearn.engines.compiled.forward import place
from physlearn.engines.compiled.groups import add_product
from physlearn.engines.compiled.links import (
    box_strain,
    first_port,
    freeze,
    link_change,
    link_hessian,
    link_of,
    on_component,
    scatter,
)
from physlearn.engines.compiled.mesh import PINNING, RIDGE, Links, Mesh, Work
from physlearn.engines.compiled.nodes import recall_motion, seed_motion
from physlearn.engines.compiled.tangent import linearize, set_ridge, solve
from physlearn.linalg.blocks import block, identity, outer, put, vector
from physlearn.linalg.flat import add_scaled, clear, copy, dot, largest
from physlearn.linalg.jit import kernel
from physlearn.linalg.reference import by_reference

_ridge_corrections = kernel(newton.ridge_corrections)


@entry
def backward(
    mesh: Mesh,
    work: Work,
    extras: Extras | None,
    material: Any,
    stages: Any,
    history: Any,
    seeds: Any,
    responses: Floats,
    by_material: Any,
    by_load: Floats,
    by_flow: Floats,
) -> int:
    """Add one run's gradients to `by_material` and `by_load`. Returns a singular stage, or −1.

    `by_flow` has a row for each row of the `start` that `forward` was given. `responses` is
    empty, or has each stage's from `backward_in_lanes`.
    """
    data = by_reference(mesh), by_reference(work), by_reference(extras), by_reference(material)
    run = by_reference(stages), by_reference(history), by_reference(seeds)
    return _backward(*data, *run, responses, by_reference(by_material), by_load, by_flow)


@kernel
def _backward(
    mesh: Mesh,
    work: Work,
    extras: Extras | None,
    material: Any,
    stages: Any,
    history: Any,
    seeds: Any,
    responses: Floats,
    by_material: Any,
    by_load: Floats,
    by_flow: Floats,
) -> int:
    implicit = stages.implicit[-1]
    for s in range(len(by_load) - 1, -1, -1):
        # Lengths that differ only by rounding can share the factorisation of linear links.
        if abs(stages.implicit[s] - implicit) > 1e-12 * implicit:
            implicit = stages.implicit[s]
        begin_stage(mesh, work, extras, material, implicit)
        _restore(mesh, work, extras, material, history, s)
        _seed(mesh, work, material, seeds, stages, s)
        if extras is not None:
            seed_motion(extras.nodes, work.residual, stages, s)
        force = dot(work.residual, work.residual)
        if force == 0 and largest(work.residual) == 0:
            clear(work.step)
        elif len(responses):
            set_ridge(mesh, work, extras, 1.0)
            copy(responses[s], work.step)
        else:
            linearize(mesh, work, extras, 0.0, False, 1.0)
            _respond(mesh, work)
            if isfinite(force) and not isfinite(dot(work.step, work.step)):
                return s
        _to_load(mesh, work, extras, seeds, s, by_load[s])
        _to_material(mesh, work, material, stages, history, s, by_material)
        if extras is not None:
            _to_extras(mesh, work, extras, s, by_load[s][len(mesh.clamped) :])
        if s < len(by_flow):
            copy(work.links.settled, by_flow[s])
            clear(work.links.settled)
    return -1


@kernel
def _restore(
    mesh: Mesh, work: Work, extras: Extras | None, material: Any, history: Any, s: int
) -> None:
    """Put the elements back as at stage `s`, with all of a link's tension in `links.force`."""
    links = work.links
    place(mesh, history.displacement[s], history.strain[s], work.point)
    measure(mesh, work, extras)
    freeze(mesh, links)
    copy(links.extension, links.anchor)
    copy(links.extension, links.expected)
    for b in range(mesh.bonds):
        parallel = material.parallel[b] * (links.extension[b] - material.slack[b])
        links.force[b] = history.tension[s, b] + parallel
    copy(history.gauge_tension[s], links.force[mesh.bonds :])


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
        residual[ports + port] = seeds.gauge_tension[s, link - mesh.bonds]

    place(mesh, seeds.displacement[s], seeds.strain[s], residual)
    virial = 0.0 * identity(axes)
    for link in range(len(mesh.tail)):
        pull = by_extension[link] * vector(links.frozen, link, axes)
        scatter(mesh, residual, link, pull)
        virial += outer(pull, vector(mesh.vectors, link, axes))
    for c in range(len(mesh.basis)):
        residual[ports + c] += on_component(mesh, virial, c)


@kernel
def _respond(mesh: Mesh, work: Work) -> None:
    """Solve for `work.step`, and take the ridge's share back out of it if that matters."""
    solve(mesh, work)
    moved, force = work.step[: first_port(mesh)], work.earlier[0][: first_port(mesh)]
    share = work.notes[RIDGE] * dot(moved, moved) / abs(dot(work.step, work.residual))
    copy(work.residual[: len(force)], force)
    for _ in range(_ridge_corrections(share)):
        copy(force, work.residual)
        add_scaled(work.residual, work.notes[RIDGE], moved)
        solve(mesh, work)


@kernel
def _to_load(
    mesh: Mesh, work: Work, extras: Extras | None, seeds: Any, s: int, by_load: Floats
) -> None:
    """The gradient by the load on the box and the pairs. Fills in `links.response`."""
    axes, links, response = mesh.axes, work.links, work.step[first_port(mesh) :]
    strain = box_strain(mesh, work.step)
    virial = 0.0 * strain
    for link in range(len(mesh.tail)):
        change = link_change(mesh, work.step, strain, link)
        links.response[link] = vector(links.frozen, link, axes) @ change
        force = link_hessian(mesh, links, link, 0.0) @ change
        virial += outer(force, vector(mesh.vectors, link, axes))
    if extras is not None:
        put(extras.virial, 0, virial)
        add_product(extras.groups, (axes, work.step, strain, work.step[:0], extras.virial))
        virial = block(extras.virial, 0, axes)
    for port in range(len(mesh.basis), len(mesh.clamped)):
        link = link_of(mesh, port)
        length, stretch = mesh.lengths[link], links.response[link]
        if mesh.clamped[port]:
            by_load[port] = length * (response[port] + links.stiffness[link] * stretch)
            force = response[port] * vector(links.frozen, link, axes)
            virial += outer(force, vector(mesh.vectors, link, axes))
        else:
            by_load[port] = (stretch - seeds.gauge_tension[s, link - mesh.bonds]) / length
    for c in range(len(mesh.basis)):
        direct = work.residual[first_port(mesh) + c] - on_component(mesh, virial, c)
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
        by_rate = _by_rate(links, stages, s, b) - stages.implicit[s] * by_stretch
        by.compliance[b] -= by_stretch * tension
        by.mobility[b] += by_rate * tension
        by.parallel[b] -= response * (links.extension[b] - material.slack[b])
        by.slack[b] += response * material.parallel[b] - by_stretch
        links.settled[b] -= by_stretch
        links.known[b] = -by_stretch


@kernel
def _to_extras(mesh: Mesh, work: Work, extras: Extras, s: int, by_load: Floats) -> None:
    """The gradient by the loads on nodes and by the motion's memory, and the `Response`."""
    links, nodes, step, ports = work.links, extras.nodes, work.step, first_port(mesh)
    recall_motion(nodes, step)
    for port in range(len(by_load)):
        # A pin yields ever so slightly, and the force in it is the gradient by its place.
        stiffness = work.notes[PINNING] if nodes.imposed[port] else 1.0
        by_load[port] = stiffness * step[nodes.place[port]]
    if len(extras.response.motion) == 0:
        return
    motion, by_extension = extras.response.motion[s], extras.response.by_extension[s]
    for node in range(len(mesh.rank)):
        put(motion, node, vector(step, mesh.rank[node], mesh.axes))
    copy(step[ports : ports + len(mesh.basis)], motion[ports:])
    for link in range(len(mesh.tail)):
        by_extension[link] = links.seed[link] - links.stiffness[link] * links.response[link]
    add_scaled(by_extension[mesh.bonds :], -1.0, step[ports + len(mesh.basis) :])


@kernel
def _by_rate(links: Links, stages: Any, s: int, bond: int) -> float:
    """The gradient by a bond's creep rate, through the later stages."""
    return stages.weight[s] * links.settled[bond] + stages.lead[s] * links.known[bond]
