"""Periodic cells and nearest images."""

from itertools import permutations, product
from typing import Any

import numpy as np

from physlearn.checks.arrays import Floats, Integers, as_finite
from physlearn.errors import InputError

# Two images whose distances differ by less than this fraction are equally near.
_TIE = 1e-6


def as_cell(box: Any, dim: int) -> Floats:
    """The cell vectors as rows, from one side, one side for each axis, or the vectors."""
    cell = as_finite(box, "box")
    if cell.shape in ((), (dim,)):
        if (cell <= 0).any():
            raise InputError(f"box is {cell.tolist()}. Make every side positive.")
        cell = np.eye(dim) * cell
    if cell.shape != (dim, dim):
        raise InputError(
            f"box has shape {list(cell.shape)}, but the positions are {dim}D. "
            f"Give one side, {dim} sides, or {dim} cell vectors as rows."
        )
    if abs(np.linalg.det(cell)) <= 1e-12 * np.linalg.norm(cell, axis=1).prod():
        raise InputError(f"box {cell.tolist()} has no volume. Give independent cell vectors.")
    return cell


def nearest_images(separations: Floats, cell: Floats) -> tuple[Integers, Integers]:
    """The whole n that make `separations + n @ cell` shortest, and the rows where two tie."""
    basis = _reducing_basis(cell)
    reduced = basis @ cell
    inverse = np.linalg.inv(reduced)
    images = -np.rint(separations @ inverse)
    vectors = separations + images @ reduced

    # Rounding is certain only within half of the cell's least height.
    certain = (1 - _TIE) / 2 / np.linalg.norm(inverse, axis=0).max()
    doubtful = np.flatnonzero(np.linalg.norm(vectors, axis=1) >= certain)
    shifts = np.array(list(product((-1, 0, 1), repeat=len(cell))))
    distances = np.array([np.linalg.norm(vectors[doubtful] + s @ reduced, axis=1) for s in shifts])
    images[doubtful] += shifts[distances.argmin(axis=0)]
    nearest, runner_up = np.sort(distances, axis=0)[:2]
    return (images @ basis).astype(np.int64), doubtful[runner_up - nearest <= _TIE * nearest]


def _reducing_basis(cell: Floats) -> Floats:
    """Whole combinations of the cell vectors that span the same lattice with the least tilt."""
    basis = np.eye(len(cell))
    while True:
        before = basis.copy()
        for row, *others in permutations(range(len(cell))):
            for signs in product((0, 1, -1), repeat=len(others) - 1):
                step = np.array([1, *signs]) @ basis[others]
                along = step @ cell
                overlap = basis[row] @ cell @ along / (along @ along)
                if abs(overlap) > 0.5 + _TIE:
                    basis[row] -= np.rint(overlap) * step
        if np.array_equal(basis, before):
            return basis
