"""Harmonic spheres at constant pressure, minimised by L-BFGS.

The box is fixed and all radii grow by a factor s, which is one more unknown. The enthalpy is

    H = ½ Σ (1 − r / sσ)² − pressure · particles · s,

summed over overlapping pairs at distance r, with σ the sum of their radii. The kernels use only
exactly rounded operations in a fixed order, as a last bit changes which minimum is found.
"""

import logging

import numpy as np

from physlearn.caching import cached_njit
from physlearn.checks.arrays import Floats
from physlearn.errors import ConvergenceError
from physlearn.geometry.cell_list import CellList
from physlearn.geometry.exact_sums import add, add_then_dot, dot, largest
from physlearn.geometry.sphere_forces import Neighbours, enthalpy, keep_near

_LOG = logging.getLogger(__name__)

_MEMORY = 6
_SKIN = 0.2  # added to each radius in the list of neighbours
_THIN_SKIN = 0.02  # likewise, in the shorter list that is drawn from it. This changes no result.
_LONGEST_STEP = 0.1
_MOST_ITERATIONS = 1_000_000


def minimise(
    positions: Floats, radii: Floats, side: float, pressure: float, tolerance: float
) -> tuple[Floats, Floats]:
    """Positions and radii at which no net force exceeds `tolerance` of a typical contact force."""
    count, dim = positions.shape
    # The state is the positions, then s · weight, so that all unknowns are about equally stiff.
    weight = np.sqrt(2.0 * count)
    state = np.append(positions, weight)
    steps, changes = np.zeros((2, _MEMORY, len(state)))
    curvatures = np.zeros(_MEMORY)
    cells, iterations = CellList(radii, side, dim), 0
    while iterations < _MOST_ITERATIONS:
        _LOG.info(
            "pressure %.3g, step %d towards forces under %.0e", pressure, iterations, tolerance
        )
        positions, grown = state[:-1].reshape(count, dim), radii * (state[-1] / weight)
        lists = cells.neighbours(positions, grown + _SKIN), cells.spare
        iterations, converged = _descend(
            state, *lists, weight, pressure, tolerance, steps, changes, curvatures, iterations
        )
        if converged:
            return state[:-1].reshape(count, dim), radii * (state[-1] / weight)
    raise ConvergenceError(
        "The packing did not reach force balance. Ask for a higher coordination or another seed."
    )


@cached_njit(error_model="numpy", nogil=True)
def _descend(
    state: Floats,
    neighbours: Neighbours,
    spare: Neighbours,
    weight: float,
    pressure: float,
    tolerance: float,
    steps: Floats,
    changes: Floats,
    curvatures: Floats,
    iterations: int,
) -> tuple[int, bool]:
    """Move `state` downhill until it converges or the neighbour list may be out of date."""
    start, thinned, direction = state.copy(), state.copy(), state.copy()
    gradient, previous = state.copy(), state.copy()
    near, axes = neighbours, neighbours.axes
    height = enthalpy(state, near, weight, pressure, gradient)
    # Bounds on the drift from `start` and from `thinned`, which spare most measurements of it.
    drift, thin_drift = 0.0, np.inf
    while iterations < _MOST_ITERATIONS:
        if drift > _SKIN:
            drift = _drift(state, start, axes, weight)
        if drift > _SKIN:
            break
        if largest(gradient) < tolerance * pressure:
            return iterations, True
        slope = _direction(gradient, steps, changes, curvatures, iterations, direction)
        furthest = largest(direction)
        length = min(1.0, _LONGEST_STEP / furthest)
        gradient, previous, before = previous, gradient, height
        add(state, length, direction)
        drift += 2 * length * furthest
        for _ in range(30):
            thin_drift += 2 * length * furthest
            if _THIN_SKIN < thin_drift < np.inf:
                thin_drift = _drift(state, thinned, axes, weight)
            if thin_drift > _THIN_SKIN and length * furthest > _THIN_SKIN / 8:
                near, thin_drift = neighbours, np.inf  # A shorter list would not last.
            elif thin_drift > _THIN_SKIN:
                near = keep_near(state, state[-1] / weight, 2 * _THIN_SKIN, neighbours, spare)
                thinned, thin_drift = state.copy(), 0.0
            height = enthalpy(state, near, weight, pressure, gradient)
            # Near the minimum the fall is lost in rounding, which the last term allows for.
            if height <= before + 1e-4 * length * slope + 1e-13 * abs(before):
                break
            length /= 2
            add(state, -length, direction)
        step, change = steps[iterations % _MEMORY], changes[iterations % _MEMORY]
        for i in range(len(state)):
            step[i] = length * direction[i]
            change[i] = gradient[i] - previous[i]
        curvatures[iterations % _MEMORY] = dot(step, change)
        iterations += 1
    return iterations, False


@cached_njit(error_model="numpy")
def _direction(
    gradient: Floats, steps: Floats, changes: Floats, curvatures: Floats, count: int, out: Floats
) -> float:
    """The two-loop recursion, over the remembered steps that curved upward. Returns the slope.

    Each pass over `out` also takes the product that the next one needs.
    """
    for i in range(len(out)):
        out[i] = -gradient[i]
    slots, shares, used = np.empty(_MEMORY, np.int64), np.empty(_MEMORY), 0  # the newest first
    for age in range(_MEMORY):
        slots[used] = (count - 1 - age) % _MEMORY
        used += curvatures[slots[used]] > 0
    if not used:
        return dot(gradient, out)

    product = dot(out, steps[slots[0]])
    for n in range(used - 1):
        shares[n] = product / curvatures[slots[n]]
        product = add_then_dot(out, -shares[n], changes[slots[n]], steps[slots[n + 1]])
    newest, oldest = changes[slots[0]], changes[slots[used - 1]]
    share = shares[used - 1] = product / curvatures[slots[used - 1]]
    scale = curvatures[slots[0]] / dot(newest, newest)
    for i in range(len(out)):
        out[i] = (out[i] - share * oldest[i]) * scale

    product = dot(out, oldest)
    for n in range(used - 1, -1, -1):
        factor = shares[n] - product / curvatures[slots[n]]
        following = changes[slots[n - 1]] if n else gradient
        product = add_then_dot(out, factor, steps[slots[n]], following)
    return product


@cached_njit()
def _drift(state: Floats, start: Floats, axes: tuple[int, ...], weight: float) -> float:
    """A bound on how far any sphere's surface has moved, for radii under 1."""
    squares = np.empty(len(state) // len(axes))
    for sphere in range(len(squares)):
        square = 0.0
        for axis in range(len(axes)):
            i = np.uint64(len(axes) * sphere + axis)
            square += (state[i] - start[i]) * (state[i] - start[i])
        squares[sphere] = square
    return np.sqrt(largest(squares)) + abs(state[-1] - start[-1]) / weight
