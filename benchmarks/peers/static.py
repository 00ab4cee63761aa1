"""Static networks as people solve them without physlearn: in torch-fem, and in SciPy by hand.

Each function takes plain arrays, does all that can be done once, and returns one call, from the
stiffnesses to a gradient by them. SciPy's solvers get the ordering that suits a symmetric matrix,
which is quicker than their default, and a matrix whose pattern is laid out once.
"""

from collections.abc import Callable

import numpy as np
import torch
from scipy.sparse import csc_array, csr_array, kron
from scipy.sparse.linalg import splu, spsolve

Gradient = Callable[[np.ndarray], np.ndarray]
_SYMMETRIC = "MMD_AT_PLUS_A"


def extensions(bonds: np.ndarray, directions: np.ndarray, nodes: int) -> csr_array:
    """The matrix from the nodes' coordinates to the bonds' extensions."""
    count, dim = directions.shape
    columns = bonds[..., None] * dim + np.arange(dim)
    values = np.stack([-directions, directions], axis=1)
    rows = np.arange(count).repeat(2 * dim)
    return csr_array((values.ravel(), (rows, columns.ravel())), shape=(count, nodes * dim))


def assembler(matrix: csr_array) -> Callable[[np.ndarray], csc_array]:
    """From k to matrixᵀ diag(k) matrix, by one sparse product."""
    size, rows = matrix.shape[1], [matrix[[row]] for row in range(matrix.shape[0])]
    products = [kron(row, row, format="coo") for row in rows]
    keys, entry = np.unique(np.concatenate([x.col for x in products]), return_inverse=True)
    bond = np.repeat(np.arange(len(rows)), [x.nnz for x in products])
    spread = csr_array((np.concatenate([x.data for x in products]), (entry, bond)))
    starts = np.searchsorted(keys, np.arange(size + 1) * size).astype(np.int32)
    indices = (keys % size).astype(np.int32)
    return lambda k: csc_array((spread @ k, indices, starts), shape=(size, size))


def linear_batch(
    matrix: csr_array, free: np.ndarray, inputs: list[int], outputs: list[int], x: np.ndarray
) -> Gradient:
    """Of Σ y² under the forces `x`, with one solve for each site."""
    sites, matrix = np.searchsorted(free, inputs + outputs), matrix[:, free]
    assemble, loads = assembler(matrix), np.eye(len(free))[:, sites]

    def gradient(k: np.ndarray) -> np.ndarray:
        options = {"SymmetricMode": True}
        moved = splu(assemble(k), _SYMMETRIC, diag_pivot_thresh=0.0, options=options).solve(loads)
        y = x @ moved[sites[len(inputs) :], : len(inputs)].T
        pushed, pulled = np.split(matrix @ moved, [len(inputs)], axis=1)
        return -((pushed @ (2 * x.T @ y)) * pulled).sum(1)

    return gradient


def coupled_learning(
    matrix: csr_array, inputs: list[int], outputs: list[int], x: np.ndarray, goal: float, eta: float
) -> Gradient:
    """The signal from a free state and one whose outputs are clamped nearer `goal`."""

    def clamping(given: list[int]) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        free = np.setdiff1d(np.arange(matrix.shape[1]), given)
        inner, outer = matrix[:, free], matrix[:, given]
        assemble, transpose = assembler(inner), inner.T.tocsr()

        def solve(k: np.ndarray, values: np.ndarray) -> np.ndarray:
            potential = np.empty(matrix.shape[1])
            currents = -transpose @ (k * (outer @ values))
            potential[given], potential[free] = values, spsolve(assemble(k), currents, _SYMMETRIC)
            return potential

        return solve

    free_state, clamped_state = clamping(inputs), clamping(inputs + outputs)

    def signal(k: np.ndarray) -> np.ndarray:
        free = free_state(k, x)
        clamped = clamped_state(k, np.append(x, free[outputs] + eta * (goal - free[outputs])))
        return ((matrix @ clamped) ** 2 - (matrix @ free) ** 2) / (2 * eta)

    return signal


def truss(positions: np.ndarray, bonds: np.ndarray, held: np.ndarray, force: float) -> Gradient:
    """Of the last node's displacement along x, under a force there. Bonds have unit length."""
    from torchfem import Truss
    from torchfem.materials import IsotropicElasticity1D

    model = Truss(torch.tensor(positions), torch.tensor(bonds), IsotropicElasticity1D(1.0))
    model.constraints[held.tolist()] = True
    model.forces[-1, 0] = force

    def gradient(k: np.ndarray) -> np.ndarray:
        model.areas = areas = torch.tensor(k, requires_grad=True)
        model.solve(differentiable_parameters=areas)[0][-1, 0].backward()
        return areas.grad.numpy()

    return gradient
