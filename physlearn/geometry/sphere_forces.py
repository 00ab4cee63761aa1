"""The enthalpy of `soft_spheres` and its gradient, from a list of neighbours.

A *state* is the positions, flat, and then the growth s of the radii times a `weight`.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import int64, uint64

from physlearn.caching import cached_njit
from physlearn.checks.arrays import Floats
from physlearn.linalg.blocks import put, vector

_AT_ONCE = 256  # pairs, so that what is known of them stays in the nearest cache


class Neighbours(NamedTuple):
    """Pairs of spheres. The arrays may be longer than their number, `pairs`."""

    axes: tuple[int, ...]  # see `linalg.blocks`
    pairs: int
    first: Any  # [pairs], uint32
    second: Any
    offsets: Floats  # [pairs, d], from the periodic images
    reach: Floats  # [pairs], σ


@cached_njit()
def keep_near(state: Floats, growth: float, gap: float, given: Neighbours, room: Neighbours) -> Any:
    """The `Neighbours` that are within `gap` of touching, in order, in the arrays of `room`."""
    axes, pairs, first, second, offsets, reach = given
    _, _, near_first, near_second, near_offsets, near_reach = room
    count = uint64(0)
    for pair in range(uint64(pairs)):
        i, j, offset, sigma = first[pair], second[pair], vector(offsets, pair, axes), reach[pair]
        apart = vector(state, j, axes) - vector(state, i, axes) + offset
        # Every pair is written, and most are kept. A branch would often be guessed wrongly.
        near_first[count], near_second[count], near_reach[count] = i, j, sigma
        put(near_offsets, count, offset)
        count += uint64(apart @ apart < (growth * sigma + gap) ** 2)
    return Neighbours(axes, int64(count), near_first, near_second, near_offsets, near_reach)


@cached_njit(error_model="numpy")
def enthalpy(
    state: Floats, near: Neighbours, weight: float, pressure: float, gradient: Floats
) -> float:
    """H, with its derivative written to `gradient`."""
    axes, count, first, second, offsets, reach = near
    dim = len(axes)
    load, growth = pressure * (len(state) // dim), state[-1] / weight
    for i in range(len(gradient)):
        gradient[i] = 0.0
    pushes, overlaps = np.empty(dim * _AT_ONCE), np.empty(_AT_ONCE)
    energy = virial = 0.0
    for start in range(0, count, _AT_ONCE):
        size = min(_AT_ONCE, count - start)
        for n in range(size):
            pair = uint64(start + n)
            apart = vector(state, second[pair], axes) - vector(state, first[pair], axes)
            put(pushes, n, apart + vector(offsets, pair, axes))
        # In a loop of their own, with no branch, roots and divisions use vector instructions.
        for n in range(size):
            square, contact = 0.0, growth * reach[uint64(start + n)]
            for axis in range(dim):
                square += pushes[uint64(dim * n + axis)] ** 2
            distance = np.sqrt(square)
            overlaps[n] = overlap = (1 - distance / contact) * (square < contact * contact)
            push = overlap / (contact * distance)
            for axis in range(dim):
                pushes[uint64(dim * n + axis)] *= push
        for n in range(size):
            i, j = first[uint64(start + n)], second[uint64(start + n)]
            overlap, force = overlaps[n], vector(pushes, n, axes)
            energy += overlap * overlap / 2
            virial += overlap * (1 - overlap)
            put(gradient, i, vector(gradient, i, axes) + force)
            put(gradient, j, vector(gradient, j, axes) - force)
    gradient[-1] = (virial / growth - load) / weight
    return energy - load * growth
