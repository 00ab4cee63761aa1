"""What every sparse solver must do, against dense linear algebra."""

import numpy as np
import pytest
import scipy.sparse
import torch

import physlearn as phys
from physlearn.engines.choice import _solver_class
from physlearn.errors import ConvergenceError
from physlearn.linalg.solvers import cg
from physlearn.linalg.solvers.preconditioner import Preconditioner
from physlearn.linalg.solvers.solver import Pattern

CPU = torch.device("cpu")


@pytest.fixture(scope="module", params=[2, 3], ids=["2D", "3D"])
def graph(request):
    return phys.jammed_graph({2: 128, 3: 64}[request.param], dim=request.param)


def stiffness_matrix(graph, decades=0, seed=0):
    """Of springs whose constants spread over `decades`, with the first node tied down."""
    k = 10 ** np.random.default_rng(seed).uniform(-decades, 0, graph.num_bonds)
    stretch = np.zeros((graph.num_bonds, graph.num_nodes, graph.dim))
    for end, sign in ((0, -1), (1, 1)):
        stretch[np.arange(graph.num_bonds), graph.bonds[:, end]] = sign * graph.vectors
    stretch = scipy.sparse.csr_array(stretch.reshape(graph.num_bonds, -1))
    matrix = (stretch.T @ (stretch * k[:, None])).toarray()
    matrix[range(graph.dim), range(graph.dim)] += 1.0
    return matrix


class Systems:
    """One solver, fed with dense matrices."""

    def __init__(self, solver, graph, batch):
        name, self.device = solver
        lower = scipy.sparse.csr_array(np.tril(stiffness_matrix(graph)))
        self.pattern = Pattern(lower.indptr.astype(int), lower.indices.astype(int), graph.positions)
        self.solver = _solver_class(name, self.device)(self.pattern, batch, self.device)

    def factorize(self, *matrices):
        self.matrices = np.array(matrices)
        values = self.matrices[:, self.pattern.row, self.pattern.column]
        return self.solver.factorize(torch.tensor(values, device=self.device))

    def solve(self, loads, tolerance=1e-12):
        given = torch.tensor(loads, device=self.device)
        solutions = self.solver.solve(given, tolerance)
        assert solutions.device.type == self.device.type
        np.testing.assert_array_equal(given.cpu(), loads)
        return solutions.cpu().numpy()

    def loads(self, count):
        return np.random.default_rng(1).normal(size=(len(self.matrices), count, self.pattern.size))

    def assert_solves(self, count=1):
        loads = self.loads(count)
        expected = np.linalg.solve(self.matrices, loads.mT).mT
        error = np.linalg.norm(self.solve(loads) - expected, axis=-1)
        assert (error < 1e-8 * np.linalg.norm(expected, axis=-1)).all()

    def passes(self, *matrices):
        """Which matrices get through both `factorize` and `solve`."""
        definite = self.factorize(*matrices)
        return (
            np.isfinite(self.solve(self.loads(1))).all(axis=(1, 2)) if definite.all() else definite
        )


def test_a_batch_with_several_loads_and_new_values(solver, graph):
    systems = Systems(solver, graph, batch=2)
    for seed, count in ((0, 1), (1, 3)):
        matrices = stiffness_matrix(graph, 1, seed), stiffness_matrix(graph, 4, seed)
        assert systems.factorize(*matrices).all()
        systems.assert_solves(count)


@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_the_unit_of_stiffness_does_not_matter(solver, graph, unit):
    systems = Systems(solver, graph, batch=1)
    assert systems.factorize(unit * stiffness_matrix(graph, 2)).all()
    systems.assert_solves()


def test_no_load_gives_no_displacement(solver, graph):
    systems = Systems(solver, graph, batch=2)
    systems.factorize(*[stiffness_matrix(graph)] * 2)
    loads = systems.loads(1) * [[[0]], [[1]]]
    assert not systems.solve(loads)[0].any()


def barely_indefinite(matrix):
    return matrix - 1.05 * np.linalg.eigvalsh(matrix)[0] * np.eye(len(matrix))


def with_an_empty_row(matrix):
    kept = np.arange(len(matrix)) != 11
    return matrix * np.outer(kept, kept)


def with_nan(matrix):
    return np.where(np.eye(len(matrix)) * np.arange(len(matrix)) == 11, np.nan, matrix)


@pytest.mark.parametrize("spoil", [barely_indefinite, np.negative, with_an_empty_row, with_nan])
def test_a_matrix_that_is_not_definite_is_reported_and_leaves_no_trace(solver, graph, spoil):
    systems, good = Systems(solver, graph, batch=2), stiffness_matrix(graph, 1)
    for _ in range(2):  # as the first factorisation, and as a later one
        assert not systems.passes(good, spoil(good))[1]
        assert systems.factorize(good, 2 * good).all()
        systems.assert_solves()


@pytest.mark.parametrize("name", ["qdldl", "cg"])
def test_an_indefinite_matrix_leaves_the_rest_of_its_batch_alone(name, graph):
    systems, good = Systems((name, CPU), graph, batch=3), stiffness_matrix(graph)
    assert systems.passes(good, barely_indefinite(good), good).tolist() == [True, False, True]


def test_the_preconditioner_beats_the_diagonal_over_four_decades(graph):
    matrix, pattern = stiffness_matrix(graph, 4), Systems(("cg", CPU), graph, 1).pattern
    preconditioner = Preconditioner(pattern, 1, CPU)
    assert preconditioner.update(torch.tensor(matrix[None, pattern.row, pattern.column]))
    inverse = preconditioner(torch.eye(len(matrix), dtype=torch.float64)[None])[0].numpy()
    np.testing.assert_allclose(inverse, inverse.T, atol=1e-12 * inverse.max())

    def condition(root):
        return np.linalg.cond(root.T @ matrix @ root)

    assert (
        condition(np.linalg.cholesky(inverse)) < condition(np.diag(matrix.diagonal() ** -0.5)) / 20
    )


def test_conjugate_gradients_never_return_unconverged(graph, monkeypatch):
    monkeypatch.setattr(cg, "_MOST_ITERATIONS", 10)
    systems = Systems(("cg", CPU), graph, batch=1)
    systems.factorize(stiffness_matrix(graph, 4))
    with pytest.raises(ConvergenceError, match="direct solver"):
        systems.solve(systems.loads(1))
