"""Force balance in one stage, by the method that `engines.newton` describes and decides."""

from math import inf, isfinite
from typing import NamedTuple

from physlearn.checks.arrays import Floats
from physlearn.engines import newton
from physlearn.engines.compiled.balance import energies, find_residual, measure
from physlearn.engines.compiled.extras import Extras
from physlearn.engines.compiled.links import (
    expect,
    first_port,
    is_linear,
    link_of,
    resistance,
    take_pair_forces,
)
from physlearn.engines.compiled.mesh import MOST_RELIEF, PINNING, RIDGE, TALLY, Mesh, Work
from physlearn.engines.compiled.tangent import linearize, solve
from physlearn.engines.newton import LONGEST_STEP, MAX_ITERATIONS, ROUNDING, Move, Progress, Trial
from physlearn.linalg.flat import add_scaled, clear, copy, dot, largest
from physlearn.linalg.jit import kernel

_decide, _search_ends = kernel(newton.decide), kernel(newton.search_ends)
_first_relief, _next_relief = kernel(newton.first_relief), kernel(newton.next_relief)


class Factored(NamedTuple):
    """What is known of the factorisation in `Work`."""

    wear: float  # iterations that a fresh one might have saved so far; inf if it is of no use
    relief: float  # above 0, the true Hessian was indefinite


@kernel
def equilibrate(
    mesh: Mesh, work: Work, extras: Extras | None, load: Floats, tolerance: float, last: Factored
) -> tuple[bool, Factored]:
    """Move `work.point` to a minimum of the energy, and say whether it got there."""
    wear, relief = last
    progress, guessing = Progress(False, inf, inf), True
    measure(mesh, work, extras)
    for iteration in range(MAX_ITERATIONS):
        if progress.wary:
            copy(work.links.extension, work.links.expected)
        energy = energies(mesh, work, extras, load)
        forces = energy.scale + energy.mismatch + energy.drag
        if iteration == 0 and forces <= ROUNDING**2 * energy.noise and largest(load) == 0:
            return True, last
        fresh = wear >= mesh.factorization_cost
        if fresh:
            wear, relief = 0.0, _factorize_stably(mesh, work, extras, relief)
        find_residual(mesh, work, extras, load)
        if guessing and not progress.wary:
            add_scaled(work.residual, -work.notes[RIDGE], work.drift)
        solve(mesh, work)
        decrement, pull = _decrement(mesh, work)
        if not isfinite(decrement + relief):
            break

        error = max(decrement + _multiplier_change(mesh, work), energy.mismatch)
        trial = Trial(error, energy.scale, energy.noise, step_size(mesh, work.step), fresh)
        move, refactorize, progress = _decide(
            trial, progress, iteration, tolerance, mesh.factorization_cost
        )
        guessing = guessing and move == Move.STAY
        if move == Move.FINISH or move == Move.STEP:
            _advance(mesh, work)
            if move == Move.FINISH:
                return True, Factored(wear, relief)
            measure(mesh, work, extras)
        elif move == Move.SEARCH:
            whole = _line_search(mesh, work, extras, load, trial, energy.total, decrement, pull)
            refactorize = refactorize or not whole
        if refactorize:
            wear = inf
        elif iteration > 0:
            wear += 1
    return False, last


@kernel
def impose(mesh: Mesh, work: Work, extras: Extras, load: Floats, last: Factored) -> Factored:
    """Bring the imposed coordinates to their `load`.

    If that is far, the others come along in linear response, or they could be overtaken.
    """
    nodes, furthest = extras.nodes, 0.0
    for port in range(len(load)):
        if nodes.imposed[port]:
            furthest = max(furthest, abs(load[port] - work.point[nodes.place[port]]))
    if furthest > nodes.harmless_move and not is_linear(mesh):
        measure(mesh, work, extras)
        last = Factored(0.0, _factorize_stably(mesh, work, extras, last.relief))
        clear(work.residual)
        for port in range(len(load)):
            if nodes.imposed[port]:
                place = nodes.place[port]
                work.residual[place] = work.notes[PINNING] * (load[port] - work.point[place])
        solve(mesh, work)
        _advance(mesh, work)
    for port in range(len(load)):
        if nodes.imposed[port]:
            work.point[nodes.place[port]] = load[port]
    return last


@kernel
def step_size(mesh: Mesh, step: Floats) -> float:
    """A step's largest displacement in mean lengths, or its largest box strain.

    A long displacement counts only as far as it changes a link. Linear links have no limit.
    """
    ports, dim = first_port(mesh), len(mesh.axes)
    if is_linear(mesh):
        return 0.0
    moved = largest(step[:ports])
    if moved > LONGEST_STEP * mesh.reach:
        relative = 0.0
        for link in range(len(mesh.tail)):
            for axis in range(dim):
                change = step[mesh.head[link] * dim + axis] - step[mesh.tail[link] * dim + axis]
                relative = max(relative, abs(change))
        moved = min(moved, relative)
    return max(moved / mesh.reach, largest(step[ports : ports + len(mesh.basis)]))


@kernel
def _advance(mesh: Mesh, work: Work) -> None:
    expect(mesh, work)
    add_scaled(work.point, 1.0, work.step)
    take_pair_forces(mesh, work)


@kernel
def _factorize_stably(mesh: Mesh, work: Work, extras: Extras | None, last: float) -> float:
    """Factorise with about the least relief that is stable, and return it; inf if none is."""
    relief = _first_relief(last)
    while relief < inf and not linearize(mesh, work, extras, relief, True, 1.0):
        relief = _next_relief(relief, last)
    work.notes[TALLY] += 1
    work.notes[MOST_RELIEF] = max(work.notes[MOST_RELIEF], relief)
    return relief


@kernel
def _decrement(mesh: Mesh, work: Work) -> tuple[float, float]:
    """The step squared in the energy norm, and the energy that its multipliers add."""
    multipliers = first_port(mesh) + len(mesh.basis)
    pull = -dot(work.step[multipliers:], work.residual[multipliers:])
    return abs(dot(work.step[:multipliers], work.residual) + pull), pull


@kernel
def _multiplier_change(mesh: Mesh, work: Work) -> float:
    """The step in the sources' forces, squared, in the energy norm."""
    total = 0.0
    for port in mesh.border:
        if port >= len(mesh.basis):
            change = work.step[first_port(mesh) + port]
            total += change**2 / resistance(work, link_of(mesh, port))
    return total


@kernel
def _line_search(
    mesh: Mesh,
    work: Work,
    extras: Extras | None,
    load: Floats,
    trial: Trial,
    start: float,
    decrement: float,
    pull: float,
) -> bool:
    """Go along the step until the energy falls, and say whether the whole of it was taken.

    The multipliers move first and in full. The rest of the step then descends the energy.
    """
    multipliers = first_port(mesh) + len(mesh.basis)
    add_scaled(work.point[multipliers:], 1.0, work.step[multipliers:])
    taken, fraction = 0.0, min(1.0, LONGEST_STEP / trial.size)
    while True:
        add_scaled(work.point, fraction - taken, work.step[:multipliers])
        measure(mesh, work, extras)
        fall = start + pull - energies(mesh, work, extras, load).total
        if _search_ends(trial, start, fall, decrement, fraction):
            return fraction == 1
        taken, fraction = fraction, fraction / 3
