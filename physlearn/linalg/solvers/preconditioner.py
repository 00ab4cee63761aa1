"""An approximate inverse of a network's Hessian A, on two levels:

    Gᵀ G + Rᵀ (R A Rᵀ)⁻¹ R.

G is a factorised sparse approximate inverse. A node's rows in it are the last of L⁻¹, where L Lᵀ
is A on that node and a few earlier neighbours, so both ends of a stiff bond move together however
soft their surroundings. The rows of R are the rigid motions of compact groups of nodes, which
carry the long waves. Both levels are built and applied without any sequential sweep.
"""

from itertools import combinations, product

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Floats, Integers
from physlearn.linalg.solvers.solver import Pattern
from physlearn.linalg.solvers.sparse import SparseBatch

_SMALLEST_GROUP = 16  # nodes
_MOST_MOTIONS = 2000  # R A Rᵀ is dense, so it must not grow with the network
_MOTION_RIDGE = 1e-12  # for motions that repeat each other, as in a straight group


class Preconditioner:
    def __init__(self, pattern: Pattern, batch: int, device: torch.device) -> None:
        size, dim = pattern.size, pattern.positions.shape[1]
        patches = _patches(pattern)
        motion, amplitude = _rigid_motions(pattern)
        self._motions = int(motion.max()) + 1
        arrays = _patch_entries(pattern, patches), pattern.row, pattern.column, motion, amplitude
        self._entries, self._row, self._column, self._motion, self._amplitude = (
            torch.tensor(array, device=device) for array in arrays
        )

        # G above R. Their values come as the last rows of each L⁻¹, and then the amplitudes.
        columns = np.repeat(patches, dim, axis=0)
        row = np.append(np.repeat(np.arange(size), columns.shape[1]), size + motion)
        column = np.append(columns, np.tile(np.arange(size), dim))
        source = np.flatnonzero(column >= 0)
        row, column, rows = row[source], column[source], size + self._motions
        self._down = SparseBatch(row, column, source, (rows, size), batch, device)
        self._up = SparseBatch(column, row, source, (size, rows), batch, device)

    def update(self, values: Tensor) -> Tensor:
        """Fit the matrices with these values, and say for which every part is definite, [batch]."""
        padded = torch.cat([values, values.new_tensor([0.0, 1.0]).expand(len(values), 2)], dim=1)
        local = torch.linalg.cholesky_ex(padded[:, self._entries])
        dim, width = len(self._motion), self._entries.shape[1]
        last = torch.eye(width, dtype=values.dtype, device=values.device)[-dim:]
        rows = torch.linalg.solve_triangular(local.L, last, upper=False, left=False)
        both = torch.cat([rows.flatten(1), self._amplitude.flatten().expand(len(values), -1)], 1)
        self._down.fill(both)
        self._up.fill(both)

        coarse = torch.linalg.cholesky_ex(self._coarse_matrix(values))
        identity = torch.eye(self._motions, dtype=values.dtype, device=values.device)
        # The inversion would raise on what a failed factorisation leaves behind.
        usable = coarse.L.where(coarse.info[:, None, None] == 0, identity)
        self._coarse_inverse = torch.cholesky_inverse(usable).contiguous()
        return (local.info == 0).all(1) & (coarse.info == 0)

    def __call__(self, residual: Tensor) -> Tensor:
        """[batch, unknowns, n], in and out."""
        middle = self._down @ residual
        coarse = middle[:, -self._motions :]
        coarse.copy_(coarse.mT.bmm(self._coarse_inverse).mT)
        return self._up @ middle

    def _coarse_matrix(self, values: Tensor) -> Tensor:
        row, column, size = self._row, self._column, self._motions
        values = torch.where(row == column, values / 2, values)
        half = values.new_zeros(len(values), size * size)
        for a, b in product(range(len(self._motion)), repeat=2):
            place = self._motion[a, row] * size + self._motion[b, column]
            terms = values * (self._amplitude[a, row] * self._amplitude[b, column])
            half.scatter_add_(1, place.expand_as(terms), terms)
        half = half.view(-1, size, size)
        matrix = half + half.mT
        diagonal = matrix.diagonal(dim1=1, dim2=2)
        diagonal += torch.where(diagonal == 0, 1.0, _MOTION_RIDGE * diagonal)
        return matrix


def _patches(pattern: Pattern) -> Integers:
    """[nodes, width]: the unknowns of up to 2d earlier neighbours, or −1, and the node's own."""
    nodes, dim = pattern.positions.shape
    node, other = pattern.node_pairs()
    from_end = np.searchsorted(node, node, side="right") - np.arange(len(node))
    kept = from_end <= 2 * dim + 1
    patches = np.full((nodes, 2 * dim + 1, dim), -1)
    patches[node[kept], -from_end[kept]] = other[kept, None] * dim + np.arange(dim)
    return patches.reshape(nodes, -1)


def _patch_entries(pattern: Pattern, patches: Integers) -> Integers:
    """[nodes, width, width]: each patch's lower triangle, as places in the values, a 0 and a 1."""
    keys = pattern.row * pattern.size + pattern.column
    wanted = patches[:, :, None] * pattern.size + patches[:, None, :]
    places = np.searchsorted(keys, wanted)
    found = (keys[places] == wanted) & (patches[:, None, :] >= 0)
    padding = (patches[:, :, None] < 0) & np.eye(patches.shape[1], dtype=bool)
    return np.where(found, places, len(keys) + padding)


def _rigid_motions(pattern: Pattern) -> tuple[Integers, Floats]:
    """The d motions that move each unknown, and by how much: both [d, unknowns]."""
    nodes, dim = pattern.positions.shape
    each = dim * (dim + 1) // 2
    # About as many numbers in the dense inverse as in the sparse matrices.
    motions = min(2 * len(pattern.column) ** 0.5, _MOST_MOTIONS)
    count = max(1, int(min(motions / each, nodes / _SMALLEST_GROUP)))
    motion, amplitude = np.empty((dim, nodes, dim), dtype=np.int64), np.ones((dim, nodes, dim))
    for index, group in enumerate(_groups(pattern.positions, np.arange(nodes), count)):
        arms = pattern.positions[group] - pattern.positions[group].mean(axis=0)
        motion[0, group] = index * each + np.arange(dim)
        for turn, (a, b) in enumerate(combinations(range(dim), 2), start=index * each + dim):
            motion[b - a, group, a] = motion[a - b, group, b] = turn
            amplitude[b - a, group, a], amplitude[a - b, group, b] = -arms[:, b], arms[:, a]
    # An unknown that is coupled to no other is pinned, or solved exactly by G.
    coupled = np.bincount(np.append(pattern.row, pattern.column)) > 2
    return motion.reshape(dim, -1), amplitude.reshape(dim, -1) * coupled


def _groups(positions: Floats, nodes: Integers, count: int) -> list[Integers]:
    """`count` groups of equal size, by cutting across the longest side again and again."""
    if count == 1:
        return [nodes]
    along = positions[nodes, np.ptp(positions[nodes], axis=0).argmax()]
    half = count // 2
    first, second = np.split(nodes[np.argsort(along, kind="stable")], [len(nodes) * half // count])
    return _groups(positions, first, half) + _groups(positions, second, count - half)
