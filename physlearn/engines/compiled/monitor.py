"""The linear run that carries the error in time; see `engines.monitor`."""

from math import sin
from typing import Any

from physlearn.checks.arrays import Floats
from physlearn.engines.compiled.extras import Extras
from physlearn.engines.compiled.links import (
    box_strain,
    first_port,
    link_change,
    link_of,
    on_component,
    scatter,
)
from physlearn.engines.compiled.mesh import RIDGE, Mesh, Work
from physlearn.engines.compiled.tangent import solve
from physlearn.linalg.blocks import identity, outer, put, vector
from physlearn.linalg.flat import add_scaled, clear, copy, dot, largest
from physlearn.linalg.jit import kernel


@kernel
def carry_error(
    mesh: Mesh,
    work: Work,
    extras: Extras | None,
    material: Any,
    stages: Any,
    tension: Floats,
    monitor: Any,
    s: int,
    factored: bool,
) -> None:
    """Take the linear run through stage `s`, which has just been solved and has this `tension`."""
    # The box has no memory here, and the nodes have one only beside extras.
    size = mesh.bonds if extras is None else mesh.bonds + first_port(mesh)
    memory, orders = monitor.memory, monitor.orders
    settled, known, pending = memory[0][:size], memory[1][:size], memory[2][:size]
    rate, answer = work.scratch[0][:size], work.scratch[1][:size]
    _find_rates(mesh, work, extras, material, stages.implicit[s], tension, rate)
    add_scaled(pending, orders.closing[s], rate)
    if orders.ends[s]:
        if orders.filtered[s] != 0 and factored:
            _answer(mesh, work, extras, material, stages.implicit[s], pending, answer)
            # The answer is a rate, so the filtered error is pending + implicit · answer.
            add_scaled(pending, orders.plain[s] + orders.filtered[s] - 1, pending)
            add_scaled(pending, orders.filtered[s] * stages.implicit[s], answer)
        add_scaled(settled, 1.0, pending)
        add_scaled(known, 1.0, pending)
        clear(pending)
        add_scaled(pending, orders.opening[s], rate)
    # A stage at rest has no factorisation, and the first has no error yet.
    if factored and orders.closing[s] != 0:
        _answer(mesh, work, extras, material, stages.implicit[s], known, answer)
        _record(mesh, work, stages.implicit[s], known, answer, monitor, s)
        add_scaled(settled, stages.weight[s], answer)
        copy(settled, known)
        add_scaled(known, stages.lead[s], answer)


@kernel
def _find_rates(
    mesh: Mesh,
    work: Work,
    extras: Extras | None,
    material: Any,
    implicit: float,
    tension: Floats,
    rate: Floats,
) -> None:
    for b in range(mesh.bonds):
        rate[b] = material.mobility[b] * tension[b]
    if extras is not None and implicit > 0:
        for i in range(len(extras.nodes.known)):
            rate[mesh.bonds + i] = (work.point[i] - extras.nodes.known[i]) / implicit


@kernel
def _answer(
    mesh: Mesh,
    work: Work,
    extras: Extras | None,
    material: Any,
    implicit: float,
    change: Floats,
    rate: Floats,
) -> None:
    """The change in the rates that a `change` of `known` causes.

    That in the point is left in `work.step`, and that in the links in `links.response`: of the
    tension for a bond, and of the extension for a pair.
    """
    axes, links, residual = mesh.axes, work.links, work.residual
    clear(residual)
    virial = 0.0 * identity(axes)
    for b in range(mesh.bonds):
        push = (links.maxwell[b] * change[b]) * vector(links.frozen, b, axes)
        scatter(mesh, residual, b, push)
        virial += outer(push, vector(mesh.vectors, b, axes))
    for c in range(len(mesh.basis)):
        residual[first_port(mesh) + c] = on_component(mesh, virial, c)
    if extras is not None:
        for i in range(len(extras.nodes.known)):
            residual[i] += extras.nodes.stiffness[i] * change[mesh.bonds + i]
    solve(mesh, work)

    strain = box_strain(mesh, work.step)
    for link in range(len(mesh.tail)):
        moved = link_change(mesh, work.step, strain, link)
        links.response[link] = vector(links.frozen, link, axes) @ moved
    for b in range(mesh.bonds):
        links.response[b] = links.maxwell[b] * (links.response[b] - change[b])
        rate[b] = material.mobility[b] * links.response[b]
    if extras is not None:
        for i in range(len(extras.nodes.known)):
            rate[mesh.bonds + i] = (work.step[i] - change[mesh.bonds + i]) / implicit


@kernel
def _record(
    mesh: Mesh, work: Work, implicit: float, known: Floats, rate: Floats, monitor: Any, s: int
) -> None:
    error, links, ports = monitor.error, work.links, first_port(mesh)
    displacement, strain, flow = error.displacement[s], error.strain[s], monitor.flow_error[s]
    for node in range(len(mesh.rank)):
        put(displacement, node, vector(work.step, mesh.rank[node], mesh.axes))
    copy(links.response[: mesh.bonds], error.tension[s])
    for b in range(mesh.bonds):
        flow[b] = known[b] + implicit * rate[b]
    copy(work.step[ports:], strain)
    for port in range(len(mesh.basis), len(mesh.clamped)):
        link = link_of(mesh, port)
        strain[port] = links.response[link] / mesh.lengths[link]
        error.gauge_tension[s, link - mesh.bonds] = work.step[ports + port]


@kernel
def share_of_ridge(mesh: Mesh, work: Work, extras: Extras | None) -> float:
    """In the response to some force at each port that is not clamped. See `Monitor.trouble`."""
    residual, step, ports = work.residual, work.step, first_port(mesh)
    clear(residual)
    for port in range(len(mesh.clamped)):
        if mesh.clamped[port]:
            continue
        if port < len(mesh.basis):
            residual[ports + port] = (2 + sin(port)) * mesh.reach
        else:
            link = link_of(mesh, port)
            direction = vector(work.links.frozen, link, mesh.axes)
            scatter(mesh, residual, link, (2 + sin(port)) * direction)
    if extras is not None:
        for port in range(len(extras.nodes.place)):
            residual[extras.nodes.place[port]] += (2 + sin(port)) * (1 - extras.nodes.imposed[port])
    if largest(residual) == 0:
        return 0.0
    solve(mesh, work)
    moved, strains = step[:ports], step[ports : ports + len(mesh.basis)]
    square = dot(moved, moved) + dot(strains, strains) * mesh.bonds * mesh.reach**2
    return work.notes[RIDGE] * square / (abs(dot(step, residual)) + 1e-300)
