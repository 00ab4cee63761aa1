"""Harmonic spheres at constant pressure, minimised by L-BFGS.

The box is fixed and all radii grow by a factor s, which is one more unknown. The enthalpy is

    H = ½ Σ (1 − r / sσ)² − pressure · particles · s,

summed over overlapping pairs at distance r, with σ the sum of their radii. The kernels use only
exactly rounded operations in a fixed order, as a last bit changes which minimum is found.
"""

from typing import NamedTuple

import numpy as np

from physlearn.caching import cached_njit
from physlearn.checks.arrays import Floats, Integers
from physlearn.errors import ConvergenceError
from physlearn.geometry.neighbours import overlapping_pairs

_MEMORY = 6
_SKIN = 0.2  # added to each radius in the neighbour list
_LONGEST_STEP = 0.1
_MOST_ITERATIONS = 1_000_000


class _Neighbours(NamedTuple):
    pairs: Integers
    offsets: Floats  # [pairs, d], from the periodic images
    reach: Floats  # σ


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
    iterations = 0
    while iterations < _MOST_ITERATIONS:
        positions, grown = state[:-1].reshape(count, dim), radii * (state[-1] / weight)
        pairs, images = overlapping_pairs(positions, grown + _SKIN, side * np.eye(dim))
        neighbours = _Neighbours(pairs, side * images.astype(float), radii[pairs].sum(axis=1))
        iterations, converged = _descend(
            state, neighbours, weight, pressure, tolerance, steps, changes, curvatures, iterations
        )
        if converged:
            return state[:-1].reshape(count, dim), radii * (state[-1] / weight)
    raise ConvergenceError(
        "The packing did not reach force balance. Ask for a higher coordination or another seed."
    )


@cached_njit(error_model="numpy")
def _descend(
    state: Floats,
    neighbours: _Neighbours,
    weight: float,
    pressure: float,
    tolerance: float,
    steps: Floats,
    changes: Floats,
    curvatures: Floats,
    iterations: int,
) -> tuple[int, bool]:
    """Move `state` downhill until it converges or the neighbour list may be out of date."""
    start, direction = state.copy(), state.copy()
    gradient, previous = state.copy(), state.copy()
    enthalpy = _enthalpy(state, neighbours, weight, pressure, gradient)
    while iterations < _MOST_ITERATIONS:
        if _drift(state, start, neighbours.offsets.shape[1], weight) > _SKIN:
            break
        if _largest(gradient) < tolerance * pressure:
            return iterations, True
        _direction(gradient, steps, changes, curvatures, iterations, direction)
        slope = _dot(gradient, direction)
        length = min(1.0, _LONGEST_STEP / _largest(direction))
        gradient, previous, before = previous, gradient, enthalpy
        _add(state, length, direction)
        for _ in range(30):
            enthalpy = _enthalpy(state, neighbours, weight, pressure, gradient)
            # Near the minimum the fall is lost in rounding, which the last term allows for.
            if enthalpy <= before + 1e-4 * length * slope + 1e-13 * abs(before):
                break
            length /= 2
            _add(state, -length, direction)
        slot = iterations % _MEMORY
        for i in range(len(state)):
            steps[slot, i] = length * direction[i]
            changes[slot, i] = gradient[i] - previous[i]
        curvatures[slot] = _dot(steps[slot], changes[slot])
        iterations += 1
    return iterations, False


@cached_njit(error_model="numpy")
def _enthalpy(
    state: Floats, neighbours: _Neighbours, weight: float, pressure: float, gradient: Floats
) -> float:
    """H, with its derivative written to `gradient`."""
    pairs, offsets, reach = neighbours
    dim = offsets.shape[1]
    load, growth = pressure * (len(state) // dim), state[-1] / weight
    gradient[:] = 0.0
    energy = virial = 0.0
    for pair in range(len(pairs)):
        i, j = dim * pairs[pair, 0], dim * pairs[pair, 1]
        x = state[j] - state[i] + offsets[pair, 0]
        y = state[j + 1] - state[i + 1] + offsets[pair, 1]
        z = state[j + 2] - state[i + 2] + offsets[pair, 2] if dim == 3 else 0.0
        square, contact = x * x + y * y + z * z, growth * reach[pair]
        if square < contact * contact:
            distance = np.sqrt(square)
            overlap = 1 - distance / contact
            energy += overlap * overlap / 2
            virial += overlap * (1 - overlap)
            push = overlap / (contact * distance)
            for axis, component in enumerate((x, y, z)):
                if axis < dim:
                    gradient[i + axis] += push * component
                    gradient[j + axis] -= push * component
    gradient[-1] = (virial / growth - load) / weight
    return energy - load * growth


@cached_njit(error_model="numpy")
def _direction(
    gradient: Floats, steps: Floats, changes: Floats, curvatures: Floats, count: int, out: Floats
) -> None:
    """The two-loop recursion, over the remembered steps that curved upward."""
    for i in range(len(out)):
        out[i] = -gradient[i]
    shares = curvatures.copy()
    scale = 0.0
    for age in range(_MEMORY):
        slot = (count - 1 - age) % _MEMORY
        if curvatures[slot] > 0:
            shares[slot] = _dot(steps[slot], out) / curvatures[slot]
            _add(out, -shares[slot], changes[slot])
            if scale == 0:
                scale = curvatures[slot] / _dot(changes[slot], changes[slot])
    if scale > 0:
        for i in range(len(out)):
            out[i] *= scale
    for age in range(_MEMORY):
        slot = (count + age) % _MEMORY
        if curvatures[slot] > 0:
            _add(out, shares[slot] - _dot(changes[slot], out) / curvatures[slot], steps[slot])


@cached_njit()
def _drift(state: Floats, start: Floats, dim: int, weight: float) -> float:
    """A bound on how far any sphere's surface has moved, for radii under 1."""
    furthest = 0.0
    for first in range(0, len(state) - 1, dim):
        square = 0.0
        for i in range(first, first + dim):
            square += (state[i] - start[i]) * (state[i] - start[i])
        furthest = max(furthest, square)
    return np.sqrt(furthest) + abs(state[-1] - start[-1]) / weight


@cached_njit()
def _dot(a: Floats, b: Floats) -> float:
    # Four running sums, as the compiler may not reorder one.
    first = second = third = fourth = 0.0
    for block in range(len(a) // 4):
        i = 4 * block
        first += a[i] * b[i]
        second += a[i + 1] * b[i + 1]
        third += a[i + 2] * b[i + 2]
        fourth += a[i + 3] * b[i + 3]
    for i in range(len(a) - len(a) % 4, len(a)):
        first += a[i] * b[i]
    return first + second + third + fourth


@cached_njit()
def _add(total: Floats, factor: float, values: Floats) -> None:
    for i in range(len(total)):
        total[i] += factor * values[i]


@cached_njit()
def _largest(values: Floats) -> float:
    largest = 0.0
    for i in range(len(values)):
        largest = max(largest, abs(values[i]))
    return largest
