"""The least time that some factorisations and solves could take, with our own sparse solver."""

import numpy as np
import scipy.sparse
import torch
from peers.static import extensions
from timing import interleaved, seconds

import physlearn as phys
from physlearn.linalg.solvers.ldl import BlockLdl
from physlearn.linalg.solvers.solver import Pattern

_LOADS = 16


def floor(graph: phys.Graph, dim: int, factorizations: int, solves: int) -> float:
    """In seconds, for a matrix with `dim` unknowns at each node of `graph`."""
    directions = np.ones((graph.num_bonds, dim))
    matrix = extensions(graph.bonds, directions, graph.num_nodes)
    lower = scipy.sparse.tril(matrix.T @ matrix + scipy.sparse.eye(matrix.shape[1]), format="csr")
    lower.sort_indices()
    pattern = Pattern(lower.indptr.astype(int), lower.indices.astype(int), graph.positions[:, :dim])
    solver, values = BlockLdl(pattern, 1, torch.device("cpu")), torch.tensor(lower.data[None])
    loads = torch.ones(1, _LOADS, pattern.size, dtype=torch.float64)
    trials = {
        "factorize": lambda: seconds(solver.factorize, values),
        "solve": lambda: seconds(solver.solve, loads, 0.0) / _LOADS,
    }
    for trial in trials.values():
        trial()
    one_factorization, one_solve = interleaved(trials, rounds=3, burst=0.03).values()
    return factorizations * one_factorization + solves * one_solve
