"""Force balance in one stage, by Newton's method with a factorisation that is reused.

Training leaves stiff bonds that swing on soft ones. A straight step along such a swing stretches
the stiff bond, at second order, and plain Newton then sees a large false tension and crawls. So
each link also carries an *expected* extension, updated to first order only, whose tension is the
one in the Hessian and the one that turns with the link. This is Newton's method on displacements
and tensions together, and contrasts in stiffness hardly slow it.

It need not descend the energy. Where it falters, as in buckling, the stage goes on *warily*: by
plain Newton steps on a Hessian made definite, with a line search.
"""

from math import inf, isfinite
from typing import NamedTuple

from physlearn.checks.arrays import Floats
from physlearn.engines.compiled.forces import (
    Energies,
    energies,
    expect,
    find_residual,
    first_port,
    link_of,
    measure,
    take_pair_forces,
)
from physlearn.engines.compiled.mesh import Mesh, Work
from physlearn.engines.compiled.tangent import linearize, solve
from physlearn.engines.contract import (
    LEAST_FRACTION,
    LEAST_RELIEF,
    LONGEST_STEP,
    MAX_ITERATIONS,
    ROUNDING,
    SUFFICIENT_DECREASE,
)
from physlearn.linalg.flat import add_scaled, copy, dot, largest
from physlearn.linalg.jit import kernel


class Tangent(NamedTuple):
    """What is known of the factorisation in `Work`."""

    wear: float  # iterations that a fresh one might have saved so far; inf if it is of no use
    relief: float  # see `link_hessian`; above 0, the true Hessian was indefinite


@kernel
def equilibrate(
    mesh: Mesh, work: Work, load: Floats, tolerance: float, tangent: Tangent
) -> tuple[bool, Tangent]:
    """Move `work.point` to a minimum of the energy, and say whether it got there."""
    wear, relief = tangent
    wary, last_error, last_fresh_error = False, inf, inf
    measure(mesh, work)
    for iteration in range(MAX_ITERATIONS):
        if wary:
            copy(work.links.extension, work.links.expected)
        energy = energies(mesh, work, load)
        if energy.scale + energy.mismatch == 0 and largest(load) == 0:
            return True, tangent
        fresh = wear >= mesh.factorization_cost
        if fresh:
            wear, relief = 0.0, _stable_tangent(mesh, work, relief)
        find_residual(mesh, work, load)
        solve(mesh, work)

        decrement, pull = _decrement(mesh, work)
        error = max(decrement + _multiplier_change(mesh, work), energy.mismatch)
        # A floppy mode nears zero tension only slowly, so rounding counts for more as time goes.
        goal = tolerance**2 * energy.scale + (ROUNDING * (1 + iteration)) ** 2 * energy.noise
        # Zero until there are two errors to compare.
        contraction = error / last_error
        if not isfinite(decrement + relief):
            break
        remaining = error if wary or contraction == 0 else error * min(contraction, 1.0)
        if remaining <= goal:
            _advance(mesh, work)
            return True, Tangent(wear, relief)

        wear += iteration > 0
        if not fresh and error * contraction ** (mesh.factorization_cost - 1) > goal:
            wear = inf  # At this rate, a new factorisation gets there sooner.
            if contraction > 1 and iteration > 1:
                continue
        last_error = error
        too_long = step_size(mesh, work.step) > LONGEST_STEP
        if wary and (fresh or not too_long):
            if not _line_search(mesh, work, load, energy, decrement, pull):
                wear = inf
        elif too_long or (fresh and error > last_fresh_error):
            wary, wear, last_error = wary or fresh, inf, inf
        else:
            _advance(mesh, work)
            measure(mesh, work)
            last_fresh_error = error if fresh else last_fresh_error
    return False, tangent


@kernel
def _advance(mesh: Mesh, work: Work) -> None:
    expect(mesh, work)
    add_scaled(work.point, 1.0, work.step)
    take_pair_forces(mesh, work)


@kernel
def step_size(mesh: Mesh, step: Floats) -> float:
    """A step's largest displacement in mean lengths, or its largest box strain."""
    ports = first_port(mesh)
    strains = step[ports : ports + len(mesh.basis)]
    return max(largest(step[:ports]) / mesh.reach, largest(strains))


@kernel
def _stable_tangent(mesh: Mesh, work: Work, last_relief: float) -> float:
    """Factorise with about the least relief that is stable, and return it; inf if none is."""
    relief = last_relief / 4 if last_relief > LEAST_RELIEF else 0.0
    while not linearize(mesh, work, relief, True):
        if relief > 1:
            return inf
        relief = max((2 if last_relief else 4) * relief, LEAST_RELIEF)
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
            total += change**2 / work.links.stiffness[link_of(mesh, port)]
    return total


@kernel
def _line_search(
    mesh: Mesh, work: Work, load: Floats, start: Energies, decrement: float, pull: float
) -> bool:
    """Go along the step until the energy falls, and say whether the whole of it was taken.

    The multipliers move first and in full. The rest of the step then descends the energy.
    """
    multipliers = first_port(mesh) + len(mesh.basis)
    add_scaled(work.point[multipliers:], 1.0, work.step[multipliers:])
    blur = 100 * ROUNDING * (abs(start.total) + (start.scale * start.noise) ** 0.5)
    taken, fraction = 0.0, min(1.0, LONGEST_STEP / step_size(mesh, work.step))
    while True:
        add_scaled(work.point, fraction - taken, work.step[:multipliers])
        measure(mesh, work)
        fall = start.total + pull - energies(mesh, work, load).total
        if fall + blur >= SUFFICIENT_DECREASE * fraction * decrement or fraction < LEAST_FRACTION:
            return fraction == 1
        taken, fraction = fraction, fraction / 3
