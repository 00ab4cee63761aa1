"""A whole run, stage by stage."""

from math import inf
from typing import Any

from physlearn.checks.arrays import Floats
from physlearn.engines.compiled.balance import begin_stage, measure
from physlearn.engines.compiled.entry import entry
from physlearn.engines.compiled.extras import Extras
from physlearn.engines.compiled.links import first_port, is_linear, link_of, measure_links, tension
from physlearn.engines.compiled.mesh import MOST_RELIEF, TALLY, Mesh, Work
from physlearn.engines.compiled.monitor import carry_error, share_of_ridge
from physlearn.engines.compiled.nodes import remember_motion
from physlearn.engines.compiled.solve import Factored, equilibrate, impose, step_size
from physlearn.engines.compiled.tangent import linearize
from physlearn.engines.monitor import FACTORIZATIONS, LOOSE, RELIEF, UNSTABLE
from physlearn.engines.newton import LONGEST_STEP, STABILITY_MARGIN
from physlearn.linalg.blocks import put, vector
from physlearn.linalg.flat import add_scaled, clear, copy
from physlearn.linalg.jit import kernel
from physlearn.linalg.reference import by_reference


@entry
def forward(
    mesh: Mesh,
    work: Work,
    extras: Extras | None,
    material: Any,
    stages: Any,
    load: Floats,
    tolerance: float,
    start: Any,
    guess: Any,
    history: Any,
    monitor: Any,
) -> int:
    """Fill in the history of one run. Returns the stage that failed, or −1.

    The arguments are those of `Engine.forward`, as NumPy arrays without the batch axis. Only
    `start` keeps it: if that has several rows, each stage is a static run of its own.
    """
    data = by_reference(mesh), by_reference(work), by_reference(extras), by_reference(material)
    runs = by_reference(guess), by_reference(history), by_reference(monitor)
    return _forward(*data, by_reference(stages), load, tolerance, start, *runs)


@kernel
def _forward(
    mesh: Mesh,
    work: Work,
    extras: Extras | None,
    material: Any,
    stages: Any,
    load: Floats,
    tolerance: float,
    start: Any,
    guess: Any,
    history: Any,
    monitor: Any,
) -> int:
    links, factored = work.links, Factored(inf, 0.0)
    for s in range(len(load)):
        begin_stage(mesh, work, extras, material, stages.implicit[s])
        if s > 0 and abs(stages.implicit[s] - stages.implicit[s - 1]) > 1e-6 * stages.implicit[s]:
            factored = Factored(inf, factored.relief)
        if s < len(start.motion):
            _begin_run(mesh, work, start, s)
            # Another run's factorisation is as good a start as any, unless it was unstable.
            factored = Factored(0.0 if factored.wear < inf and factored.relief == 0 else inf, 0.0)
        elif len(guess.tension):
            _follow(mesh, work, material, guess, history, s)
        else:
            _predict(mesh, work, stages.time, s)
        _apply_load(mesh, work, material, load[s])
        if extras is not None:
            factored = impose(mesh, work, extras, load[s][len(mesh.clamped) :], factored)
        converged, factored = equilibrate(mesh, work, extras, load[s], tolerance, factored)
        if not converged:
            return s
        _record(mesh, work, material, history, s)
        if len(monitor.flow_error):
            solved, usable = history.tension[s], factored.wear < inf
            carry_error(mesh, work, extras, material, stages, solved, monitor, s, usable)
        if len(monitor.trouble):
            factored = _note_trouble(mesh, work, extras, monitor, s, factored)
        for b in range(mesh.bonds):
            rate = material.mobility[b] * history.tension[s, b]
            links.settled[b] += stages.weight[s] * rate
            links.known[b] = links.settled[b] + stages.lead[s] * rate
        if extras is not None:
            remember_motion(extras.nodes, work.point, stages, s)
            if s == 0:  # A jump's impulse says nothing of later forces.
                clear(work.point[first_port(mesh) + len(mesh.basis) :])
        copy(work.state, work.earlier[s % len(work.earlier)])
    return -1


@kernel
def place(mesh: Mesh, displacement: Floats, strain: Floats, point: Floats) -> None:
    """Write displacements and box strains into a point."""
    for node in range(len(mesh.rank)):
        put(point, mesh.rank[node], vector(displacement, node, mesh.axes))
    copy(strain[: len(mesh.basis)], point[first_port(mesh) :])


@kernel
def _begin_run(mesh: Mesh, work: Work, start: Any, run: int) -> None:
    links, motion = work.links, start.motion[run]
    clear(work.point)
    place(mesh, motion, motion[first_port(mesh) :], work.point)
    copy(start.settled[run], links.settled)
    copy(start.known[run], links.known)
    measure_links(mesh, work)
    copy(links.extension, links.expected)


@kernel
def _predict(mesh: Mesh, work: Work, time: Floats, s: int) -> None:
    """Move the state along the polynomial through the last few solutions."""
    # Stage 0 comes before the transient of the start, so it is dropped as soon as it can be.
    first = max(s - len(work.earlier), min(s - 2, 1), 0)
    if s - first < 2:
        return
    clear(work.state)
    for i in range(first, s):
        lagrange = 1.0
        for j in range(first, s):
            if j != i:
                lagrange *= (time[s] - time[j]) / (time[i] - time[j])
        add_scaled(work.state, lagrange, work.earlier[i % len(work.earlier)])
    # A long way is the echo of a snap, and no trend.
    last = work.earlier[(s - 1) % len(work.earlier)]
    copy(work.point, work.residual)
    add_scaled(work.residual, -1.0, last[: len(work.point)])
    if step_size(mesh, work.residual) > LONGEST_STEP:
        copy(last, work.state)
        clear(work.residual)
    copy(work.residual[: len(work.drift)], work.drift)


@kernel
def _follow(mesh: Mesh, work: Work, material: Any, guess: Any, history: Any, s: int) -> None:
    """Change the state as the run `guess` changed on its way to stage `s`."""
    links, size = work.links, first_port(mesh) + len(mesh.basis)
    place(mesh, guess.displacement[s], guess.strain[s], work.residual)
    add_scaled(work.point, 1.0, work.residual[:size])
    place(mesh, guess.displacement[s - 1], guess.strain[s - 1], work.residual)
    add_scaled(work.point, -1.0, work.residual[:size])
    copy(guess.gauge_tension[s], work.point[size:])
    for b in range(mesh.bonds):
        maxwell = history.tension[s - 1, b] + guess.tension[s, b] - guess.tension[s - 1, b]
        links.expected[b] = material.slack[b] + links.known[b] + maxwell / links.maxwell[b]
    for port in range(len(mesh.basis), len(mesh.clamped)):
        link = link_of(mesh, port)
        links.expected[link] += (guess.strain[s, port] - guess.strain[s - 1, port]) * mesh.lengths[
            link
        ]


@kernel
def _note_trouble(
    mesh: Mesh, work: Work, extras: Extras | None, monitor: Any, s: int, factored: Factored
) -> Factored:
    trouble, orders = monitor.trouble[s], monitor.orders
    trouble[FACTORIZATIONS], trouble[RELIEF] = work.notes[TALLY], work.notes[MOST_RELIEF]
    work.notes[TALLY] = work.notes[MOST_RELIEF] = 0.0
    wanted = orders.checked[s] or orders.probed[s] or (orders.ends[s] and factored.relief > 0)
    # Linear links are stable, and their factorisation is always exact.
    if wanted and not is_linear(mesh):
        measure(mesh, work, extras)
        factored = Factored(0.0, 0.0)
        for margin in (1.0, STABILITY_MARGIN):
            trouble[UNSTABLE] = not linearize(mesh, work, extras, 0.0, True, margin)
            if not trouble[UNSTABLE]:
                break
            factored = Factored(inf, 0.0)
    factored_here = not is_linear(mesh) or factored.wear < inf
    if orders.probed[s] and factored_here and not trouble[UNSTABLE]:
        trouble[LOOSE] = share_of_ridge(mesh, work, extras)
    return factored


@kernel
def _apply_load(mesh: Mesh, work: Work, material: Any, load: Floats) -> None:
    links, ports = work.links, work.point[first_port(mesh) :]
    for b in range(mesh.bonds):
        links.anchor[b] = material.slack[b] + links.known[b] * links.maxwell[b] / links.stiffness[b]
    for port in range(len(mesh.basis)):
        if mesh.clamped[port]:
            ports[port] = load[port]
    for port in range(len(mesh.basis), len(mesh.clamped)):
        link = link_of(mesh, port)
        if mesh.clamped[port]:
            links.anchor[link] = load[port] * mesh.lengths[link]
        else:
            ports[port] = -load[port] / mesh.lengths[link]


@kernel
def _record(mesh: Mesh, work: Work, material: Any, history: Any, s: int) -> None:
    links, displacement, maxwell = work.links, history.displacement[s], history.tension[s]
    for node in range(len(mesh.rank)):
        put(displacement, node, vector(work.point, mesh.rank[node], mesh.axes))
    for b in range(mesh.bonds):
        maxwell[b] = links.maxwell[b] * (links.expected[b] - material.slack[b] - links.known[b])
    copy(work.point[first_port(mesh) :], history.strain[s])
    for port in range(len(mesh.basis), len(mesh.clamped)):
        link = link_of(mesh, port)
        history.strain[s, port] = links.expected[link] / mesh.lengths[link]
        history.gauge_tension[s, link - mesh.bonds] = tension(links, link, links.expected[link])
