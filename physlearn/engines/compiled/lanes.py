"""Static runs of links alone, many at a time in vector lanes, all on the factorisation at rest.

Each step is Newton's, but with that one Hessian. So it converges only for a member that stays near
linear response, and that member cannot have passed a snap. All others are left to `forward` and
`backward`, as is any whose stability is not proved.

That proof takes one more factorisation. A link of stiffness k, tension t and direction n, which was
n₀ at rest, has a Hessian of at least

    ½ k n₀ n₀ᵀ − c k I,        c = |n − n₀|² + max(−t, 0) / (k ℓ).

If the sum of these is definite at the greatest c, every member is stable, and has no floppy mode.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from physlearn.checks.arrays import Floats
from physlearn.engines.compiled.entry import entry
from physlearn.engines.compiled.links import first_port, is_linear, link_of, set_at_rest
from physlearn.engines.compiled.mesh import PINNING, Mesh, Work
from physlearn.engines.compiled.tangent import linearize
from physlearn.linalg.blocks import put, root
from physlearn.linalg.jit import kernel
from physlearn.linalg.lanes import WIDTH, add_to_row, lane_dot, row, substitute_lanes
from physlearn.linalg.ldl import Indices
from physlearn.linalg.reference import by_reference

_MOST_ITERATIONS = 30
_SLOWEST = 0.35  # the factor by which each step, squared, must at least shrink
_RESPONSE_TOLERANCE = 1e-10
_LEAST_MARGIN = 1e-6  # of c. It must outweigh the ridge.


class Lanes(NamedTuple):
    """Every array is [any, WIDTH]. Coordinates are in the order of a point."""

    point: Floats  # [nodes × d]
    push: Floats  # [nodes × d]
    residual: Floats  # [nodes × d]
    step: Floats  # [nodes × d]
    bias: Floats  # [links], the tension at no extension
    extension: Floats  # [links]
    tension: Floats  # [links]
    across: Floats  # [links], tension over length
    direction: Floats  # [links × d]
    ones: Floats  # [1]
    progress: Floats  # [3]: the last step squared, the one before, and the forces squared

    @classmethod
    def on(cls, mesh: Mesh) -> "Lanes":
        dim, links = len(mesh.axes), len(mesh.tail)
        point, push, residual, step = np.zeros((4, len(mesh.rank) * dim, WIDTH))
        bias, extension, tension, across = np.zeros((4, links, WIDTH))
        return cls(
            point=point,
            push=push,
            residual=residual,
            step=step,
            bias=bias,
            extension=extension,
            tension=tension,
            across=across,
            direction=np.zeros((links * dim, WIDTH)),
            ones=np.ones((1, WIDTH)),
            progress=np.zeros((3, WIDTH)),
        )


class Given(NamedTuple):
    """What some members are given, without an axis of stages. The box is at rest."""

    load: Floats  # [members, ports]
    motion: Floats  # [members, motion], a first guess
    flow: Floats  # [members, bonds]
    place: Indices  # [node ports], see `Nodes`
    imposed: Indices


@entry
def forward_in_lanes(
    mesh: Mesh,
    work: Work,
    lanes: Lanes,
    material: Any,
    given: Given,
    tolerance: float,
    prove: bool,
    history: Any,
    solved: Any,
) -> bool:
    """Fill in the `history` of each member that it flags as `solved`. Says if all are stable."""
    data = by_reference(mesh), by_reference(work), by_reference(lanes), by_reference(material)
    mesh, work, lanes, material = data
    set_at_rest(mesh, work, material)
    if not linearize(mesh, work, None, 0.0, True, 1.0):
        return False
    margin = _LEAST_MARGIN
    for first in range(0, len(solved), WIDTH):
        _take(*data, by_reference(given), first)
        if _balance(mesh, work, lanes, tolerance):
            _give(*data, by_reference(given), first, by_reference(history))
            solved[first : first + WIDTH] = True
            margin = max(margin, _unrest(mesh, work, lanes)) if prove else margin
    return prove and _has_margin(mesh, work, margin)


@entry
def backward_in_lanes(
    mesh: Mesh, work: Work, lanes: Lanes, material: Any, history: Any, seeds: Any, responses: Floats
) -> bool:
    """Fill in each member's response to its seeds, [members, nodes × d], or say that it cannot."""
    data = by_reference(mesh), by_reference(work), by_reference(lanes), by_reference(material)
    mesh, work, lanes, material = data
    set_at_rest(mesh, work, material)
    if not linearize(mesh, work, None, 0.0, True, 1.0):
        return False
    for first in range(0, len(responses), WIDTH):
        _take_seeds(*data, by_reference(history), by_reference(seeds), first)
        if not _respond(mesh, work, lanes):
            return False
        for member in range(first, min(first + WIDTH, len(responses))):
            for i in range(first_port(mesh)):
                responses[member, i] = lanes.point[i, member - first]
    return True


@kernel
def _balance(mesh: Mesh, work: Work, lanes: Lanes, tolerance: float) -> bool:
    """Iterate until every lane has converged, and say whether they all did."""
    put(lanes.progress, 0, inf * row(lanes.ones, 0))
    _measure(mesh, work, lanes)
    for _ in range(_MOST_ITERATIONS):
        _copy(lanes.push, lanes.residual)
        scale = 0.0 * row(lanes.ones, 0)
        for link in range(len(mesh.tail)):
            tension = row(lanes.tension, link)
            _pull(mesh, lanes, link, -1.0 * tension, lanes.residual)
            scale += (1 / _weight(work, link)) * (tension * tension)
        put(lanes.progress, 2, scale)
        converged, hopeless = _advance(mesh, work, lanes, tolerance)
        _measure(mesh, work, lanes)
        if converged or hopeless:
            return converged
    return False


@kernel
def _respond(mesh: Mesh, work: Work, lanes: Lanes) -> bool:
    """Likewise for the linear response to `lanes.push`, at the state last measured."""
    dim, point = len(mesh.axes), lanes.point
    put(lanes.progress, 0, inf * row(lanes.ones, 0))
    point[:] = 0.0
    for iteration in range(_MOST_ITERATIONS):
        for i in range(len(point)):
            pin = work.notes[PINNING] * mesh.pinned[i // dim, i % dim, i % dim]
            put(lanes.residual, i, row(lanes.push, i) - pin * row(point, i))
        for link in range(len(mesh.tail) if iteration else 0):
            across, extension = row(lanes.across, link), 0.0 * row(lanes.ones, 0)
            for a in range(dim):
                change = _change(mesh, point, link, a)
                extension += row(lanes.direction, link * dim + a) * change
                _scatter(mesh, lanes.residual, link, a, -1.0 * (across * change))
            along = work.links.stiffness[link] * extension - across * extension
            _pull(mesh, lanes, link, -1.0 * along, lanes.residual)
        if iteration == 1:
            put(lanes.progress, 2, row(lanes.progress, 0))
        converged, hopeless = _advance(mesh, work, lanes, _RESPONSE_TOLERANCE * (iteration > 0))
        if converged or hopeless:
            return converged
    return False


@kernel
def _advance(mesh: Mesh, work: Work, lanes: Lanes, tolerance: float) -> tuple[bool, bool]:
    """Take a step. Returns whether all lanes have converged, and whether any is too slow to."""
    _copy(lanes.residual, lanes.step)
    substitute_lanes(mesh.pattern, work.factor, mesh.axes, lanes.step)
    for i in range(len(lanes.point)):
        add_to_row(lanes.point, i, row(lanes.step, i))
    put(lanes.progress, 1, row(lanes.progress, 0))
    put(lanes.progress, 0, lane_dot(lanes.step, lanes.residual))
    converged, hopeless = True, False
    for lane in range(WIDTH):
        error, last, scale = (
            lanes.progress[0, lane],
            lanes.progress[1, lane],
            lanes.progress[2, lane],
        )
        if not error <= tolerance**2 * scale:
            converged, hopeless = False, hopeless or not error < _SLOWEST * last
    return converged, hopeless


@kernel
def _measure(mesh: Mesh, work: Work, lanes: Lanes) -> None:
    """As `measure_links`, with the tensions."""
    dim, ones, at_rest = len(mesh.axes), row(lanes.ones, 0), work.links.frozen
    for link in range(len(mesh.tail)):
        extension, rest = 0.0 * ones, mesh.lengths[link]
        if is_linear(mesh):
            per_length = 0.0 * ones
            for a in range(dim):
                extension += at_rest[link, a] * _change(mesh, lanes.point, link, a)
                put(lanes.direction, link * dim + a, at_rest[link, a] * ones)
        else:
            for a in range(dim):
                change = _change(mesh, lanes.point, link, a)
                extension += (2 * mesh.vectors[link, a] * ones + change) * change
            length = root(rest**2 * ones + extension)
            extension, per_length = extension / (length + rest * ones), ones / length
            for a in range(dim):
                deformed = mesh.vectors[link, a] * ones + _change(mesh, lanes.point, link, a)
                put(lanes.direction, link * dim + a, deformed * per_length)
        tension = work.links.stiffness[link] * extension + row(lanes.bias, link)
        put(lanes.extension, link, extension)
        put(lanes.tension, link, tension)
        put(lanes.across, link, tension * per_length)


@kernel
def _unrest(mesh: Mesh, work: Work, lanes: Lanes) -> float:
    """The greatest c of any link in any lane."""
    most, dim = 0.0, len(mesh.axes)
    for link in range(len(mesh.tail)):
        per_stiffness = 1 / _weight(work, link)
        for lane in range(WIDTH):
            c = max(-lanes.across[link, lane], 0.0) * per_stiffness
            for a in range(dim):
                c += (lanes.direction[link * dim + a, lane] - work.links.frozen[link, a]) ** 2
            most = max(most, c)
    return most


@kernel
def _has_margin(mesh: Mesh, work: Work, c: float) -> bool:
    """Undeformed links with these stiffnesses and tensions have just the least Hessian."""
    links = work.links
    for link in range(len(mesh.tail) - 1, -1, -1):  # The targets read the first bond's stiffness.
        across = -c * _weight(work, link)
        links.stiffness[link] = links.stiffness[link] / 2 + across
        links.force[link], links.anchor[link] = across * mesh.lengths[link], 0.0
    return c < 0.5 and linearize(mesh, work, None, 0.0, True, 1.0)


@kernel
def _take(mesh: Mesh, work: Work, lanes: Lanes, material: Any, given: Any, first: int) -> None:
    """Lanes that are left over repeat the last member."""
    links, ports = work.links, len(mesh.clamped)
    lanes.push[:] = 0.0
    for lane in range(WIDTH):
        member = min(first + lane, len(given.load) - 1)
        _place(mesh, given.motion[member], lanes.point, lane)
        for b in range(mesh.bonds):
            flowed = links.maxwell[b] * given.flow[member, b]
            lanes.bias[b, lane] = -links.stiffness[b] * material.slack[b] - flowed
        for port in range(len(mesh.basis), ports):
            link = link_of(mesh, port)
            lanes.bias[link, lane] = -given.load[member, port] / mesh.lengths[link]
        for port in range(len(given.place)):
            target = lanes.point if given.imposed[port] else lanes.push
            target[given.place[port], lane] = given.load[member, ports + port]


@kernel
def _give(
    mesh: Mesh, work: Work, lanes: Lanes, material: Any, given: Any, first: int, history: Any
) -> None:
    dim = len(mesh.axes)
    for member in range(first, min(first + WIDTH, len(given.load))):
        lane = member - first
        for node in range(len(mesh.rank)):
            for a in range(dim):
                history.displacement[member, node, a] = lanes.point[mesh.rank[node] * dim + a, lane]
        for b in range(mesh.bonds):
            stretch = lanes.extension[b, lane] - material.slack[b] - given.flow[member, b]
            history.tension[member, b] = work.links.maxwell[b] * stretch
        history.strain[member, : len(mesh.basis)] = 0.0
        for port in range(len(mesh.basis), len(mesh.clamped)):
            link = link_of(mesh, port)
            history.strain[member, port] = lanes.extension[link, lane] / mesh.lengths[link]
            history.gauge_tension[member, link - mesh.bonds] = lanes.bias[link, lane]


@kernel
def _take_seeds(
    mesh: Mesh, work: Work, lanes: Lanes, material: Any, history: Any, seeds: Any, first: int
) -> None:
    """Measure the members' states, and set `lanes.push` to the gradient by each point."""
    links, by_extension = work.links, lanes.bias  # which is free once they are measured
    for lane in range(WIDTH):
        member = min(first + lane, len(history.tension) - 1)
        _place(mesh, history.displacement[member], lanes.point, lane)
        _place(mesh, seeds.displacement[member], lanes.push, lane)
    lanes.bias[:] = 0.0
    _measure(mesh, work, lanes)
    for lane in range(WIDTH):
        member = min(first + lane, len(history.tension) - 1)
        for b in range(mesh.bonds):
            beside = material.parallel[b] * (lanes.extension[b, lane] - material.slack[b])
            lanes.tension[b, lane] = history.tension[member, b] + beside
            by_extension[b, lane] = links.maxwell[b] * seeds.tension[member, b]
        for port in range(len(mesh.basis), len(mesh.clamped)):
            link = link_of(mesh, port)
            lanes.tension[link, lane] = history.gauge_tension[member, link - mesh.bonds]
            by_extension[link, lane] = seeds.strain[member, port] / mesh.lengths[link]
    for link in range(len(mesh.tail)):
        if not is_linear(mesh):
            length = mesh.lengths[link] * row(lanes.ones, 0) + row(lanes.extension, link)
            put(lanes.across, link, row(lanes.tension, link) / length)
        _pull(mesh, lanes, link, row(by_extension, link), lanes.push)


@kernel
def _place(mesh: Mesh, displacement: Any, target: Floats, lane: int) -> None:
    dim = len(mesh.axes)
    for node in range(len(mesh.rank)):
        for a in range(dim):
            target[mesh.rank[node] * dim + a, lane] = displacement.flat[node * dim + a]


@kernel
def _change(mesh: Mesh, point: Floats, link: int, axis: int) -> Any:
    dim = len(mesh.axes)
    return row(point, mesh.head[link] * dim + axis) - row(point, mesh.tail[link] * dim + axis)


@kernel
def _scatter(mesh: Mesh, nodes: Floats, link: int, axis: int, value: Any) -> None:
    dim = len(mesh.axes)
    add_to_row(nodes, mesh.head[link] * dim + axis, value)
    add_to_row(nodes, mesh.tail[link] * dim + axis, -1.0 * value)


@kernel
def _pull(mesh: Mesh, lanes: Lanes, link: int, force: Any, nodes: Floats) -> None:
    """Add `force` along a link at its head, and take it from its tail."""
    dim = len(mesh.axes)
    for a in range(dim):
        _scatter(mesh, nodes, link, a, force * row(lanes.direction, link * dim + a))


@kernel
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        put(target, i, row(source, i))


@kernel
def _weight(work: Work, link: int) -> float:
    """A link's k. A target has none, and may take any."""
    stiffness = work.links.stiffness
    return stiffness[link] if stiffness[link] > 0 else stiffness[0]
