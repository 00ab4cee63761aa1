"""The lines and polygons that stand for elements."""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from physlearn.checks.arrays import Floats, Integers
from physlearn.geometry.angles import angles_at

_REACH = 0.3  # of a hinge's mark, along its shorter arm
_STRAIGHT = 0.02  # radians from π, within which a hinge looks like a piece of a fibre


def hinge_marks(corners: Floats, straight: NDArray[np.bool_]) -> Floats:
    """Lines [hinges, points, d]: an arc across each angle, or a bar along a `straight` hinge."""
    hub, arms = corners[:, 1:2], corners[:, ::2] - corners[:, 1:2]
    lengths = np.linalg.norm(arms, axis=-1, keepdims=True)
    first, second = (arms / lengths).swapaxes(0, 1)
    if corners.shape[-1] == 2:
        across = first[:, ::-1] * [-1, 1]
    else:
        across = second - first * (first * second).sum(axis=1, keepdims=True)
        across /= np.linalg.norm(across, axis=1, keepdims=True) + 1e-300
    along = np.linspace(0, 1, 7)[:, None]
    # Short of both ends, so that neighbouring arcs do not merge into a ring.
    turn = angles_at(corners)[:, None, None] * (0.1 + 0.8 * along)
    arcs = np.cos(turn) * first[:, None] + np.sin(turn) * across[:, None]
    bars = (1 - 2 * along).clip(0) * first[:, None] + (2 * along - 1).clip(0) * second[:, None]
    marks = np.where(straight[:, None, None], bars, arcs)
    return hub + _REACH * lengths.min(axis=1, keepdims=True) * marks


def looks_straight(corners: Floats) -> NDArray[np.bool_]:
    return np.abs(angles_at(corners) - np.pi) < _STRAIGHT


def tiled(polygons: Floats, cell: Floats | None, origin: Floats) -> tuple[Floats, Integers]:
    """The images of `polygons` [count, m, d] that may reach into the cell, and whose each is."""
    if cell is None:
        return polygons, np.arange(len(polygons))
    fractions = polygons @ np.linalg.inv(cell) - origin
    fractions -= np.floor(fractions.min(axis=1, keepdims=True))
    furthest = fractions.max(axis=1)
    shifts = np.array(list(product(range(int(furthest.max()) + 1), repeat=len(cell))))
    owners, shift = np.nonzero((furthest[:, None] >= shifts).all(axis=-1))
    return (fractions[owners] - shifts[shift, None] + origin) @ cell, owners
