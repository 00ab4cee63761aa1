"""The factorisation by fronts, forced on matrices that are small enough to check densely."""

import os
import subprocess
import sys

import numpy as np
import pytest
import torch
from samples import relative_error, small_graph

import physlearn as phys
from physlearn.linalg import fronts, ldl, scalar_ldl
from physlearn.linalg.jit import cached_entry


@cached_entry
def factorize(pattern, factor, axes, definite):
    return ldl.factorize(pattern, factor, axes, definite)


@cached_entry
def substitute(pattern, factor, axes, x):
    ldl.substitute(pattern, factor, axes, x)


@pytest.fixture
def force_fronts(monkeypatch):
    def force():
        monkeypatch.setattr(fronts, "_LEAST_UPDATES", dict.fromkeys((1, 2, 3), -1))
        ldl._analysis.cache_clear()

    yield force
    ldl._analysis.cache_clear()


def random_pairs(nodes, count):
    pairs = np.random.default_rng(0).integers(nodes, size=(count, 2))
    return np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]]), axis=0)


GRAPHS = {
    "a front of several panels": (random_pairs(320, 4000), 320),
    "a forest with lone nodes": (random_pairs(150, 90), 150),
    "a grid": (phys.geometry.grid_graph(13).bonds, 169),
    "a star": (np.column_stack([np.zeros(60, dtype=int), np.arange(1, 61)]), 61),
    "one pair": (np.array([[0, 1]]), 2),
}


def blocks_on(pairs, nodes, dim):
    """[nodes, d, nodes, d], symmetric and definite, with blocks that are not symmetric."""
    rng, matrix = np.random.default_rng(1), np.zeros((nodes, dim, nodes, dim))
    matrix[pairs[:, 0], :, pairs[:, 1]] = rng.normal(size=(len(pairs), dim, dim))
    matrix[range(nodes), :, range(nodes)] = rng.normal(size=(nodes, dim, dim))
    flat = matrix.reshape(nodes * dim, -1)
    flat += flat.T.copy()
    flat += np.diag(np.abs(flat).sum(axis=1) + 0.1)
    return matrix


def solve(matrix, pairs, load, definite=True):
    """None if the factorisation gives up."""
    nodes, dim = load.shape
    analysis, axes = ldl.Analysis.of(pairs, nodes, dim), tuple(range(dim))
    assert len(analysis.pattern.fronts)
    factor, order = ldl.Factor.on(analysis.pattern, dim), np.argsort(analysis.rank)
    # Nothing may be read before it is written, and nothing written outside the room.
    guarded = np.full((len(factor.column) + 64, dim, dim), np.nan)
    guarded[:32] = guarded[-32:] = 7.0
    factor = factor._replace(column=guarded[32:-32])
    column, row = order[np.sort(analysis.rank[pairs]).T]
    factor.lower[:] = 0.0
    factor.lower[analysis.entries(pairs)] = matrix[row, :, column]
    factor.diagonal[:] = matrix[order, :, order]
    passed = factorize(analysis.pattern, factor, axes, definite)
    assert (guarded[:32] == 7).all()
    assert (guarded[-32:] == 7).all()
    if not passed:
        return None
    x = load[order]
    substitute(analysis.pattern, factor, axes, x.ravel())
    assert factor.tally.tolist() == [1, 1]
    return x[analysis.rank]


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("name", GRAPHS)
def test_it_solves_definite_and_indefinite_systems(name, dim, force_fronts):
    force_fronts()
    pairs, nodes = GRAPHS[name]
    matrix, load = blocks_on(pairs, nodes, dim), np.random.default_rng(2).normal(size=(nodes, dim))
    flat = matrix.reshape(load.size, -1)
    expected = np.linalg.solve(flat, load.ravel())
    np.testing.assert_allclose(solve(matrix, pairs, load).ravel(), expected, atol=1e-13)

    matrix[nodes // 2, -1, nodes // 2, -1] *= -1
    assert solve(matrix, pairs, load) is None
    expected = np.linalg.solve(flat, load.ravel())
    np.testing.assert_allclose(solve(matrix, pairs, load, False).ravel(), expected, atol=1e-13)

    matrix[0, 0, 0, 0] = np.nan
    assert solve(matrix, pairs, load) is None


def test_a_pin_holds_its_coordinate_and_spoils_no_other(force_fronts):
    force_fronts()
    pairs, nodes = GRAPHS["a front of several panels"]
    matrix, load = blocks_on(pairs, nodes, 2), np.ones((nodes, 2))
    flat, free = matrix.reshape(load.size, -1), np.arange(load.size) % 7 > 0
    flat += np.diag(1e40 * ~free)
    x = solve(matrix, pairs, load).ravel()
    np.testing.assert_allclose(
        x[free], np.linalg.solve(flat[free][:, free], 1.0 * free[free]), 1e-10
    )
    assert np.abs(x[~free]).max() < 1e-38


@pytest.mark.parametrize("shift", [-25.123, 3j])
def test_numbers_may_be_complex_and_real_pivots_count_eigenvalues(shift, force_fronts):
    force_fronts()
    pairs, nodes = GRAPHS["a front of several panels"]
    matrix = blocks_on(pairs, nodes, 1).reshape(nodes, nodes) + shift * np.eye(nodes)
    analysis = ldl.Analysis.of(pairs, nodes, 1)
    lower, order = np.zeros(len(analysis.pattern.row), matrix.dtype), np.argsort(analysis.rank)
    lower[analysis.entries(pairs)] = matrix[tuple(pairs.T)]
    factor = scalar_ldl.factorize(analysis.pattern, lower, matrix[order, order])
    loads = np.random.default_rng(2).normal(size=(nodes, 3))
    solved = factor.solve(loads[order])[analysis.rank]
    np.testing.assert_allclose(matrix @ solved, loads, atol=1e-7)
    if np.isrealobj(matrix):
        assert (factor.pivots < 0).sum() == (np.linalg.eigvalsh(matrix) < 0).sum() > 0


@pytest.mark.parametrize("engine", ["compiled", "torch"])
def test_fronts_change_no_run_and_no_gradient(engine, force_fronts):
    def results():
        graph = small_graph(nodes=64)
        # A dangling node has a floppy mode, which only the ridge holds.
        positions = [*graph.positions, graph.positions[0] + [0.3, 0.1]]
        graph = phys.Graph(positions, [*graph.bonds, [0, graph.num_nodes]], graph.box)
        net = phys.MaxwellNetwork(graph, engine=engine)
        out = net(phys.Protocol(1.0, box_strain={"xx": -0.02}, free=["yy"], steps=3, rtol=None))
        return out.tension, *torch.autograd.grad(out.box_strain[-1, 1, 1], net.gamma)

    expected = results()
    force_fronts()
    for value, reference in zip(results(), expected, strict=True):
        assert relative_error(value, reference) < 1e-7


def test_fronts_change_no_measurement(force_fronts):
    def results():
        net = phys.MaxwellNetwork(phys.jammed_graph(64, dim=3))
        floppy = phys.measure.diagnose(phys.geometry.diluted_triangular_graph(8)).floppy_modes
        return floppy, phys.elastic_tensor(net), phys.complex_modulus(net, 0.7)

    floppy, *expected = results()
    force_fronts()
    again, *tensors = results()
    assert again == floppy > 0
    torch.testing.assert_close(tensors, expected, rtol=1e-10, atol=1e-13)


def test_only_long_columns_get_fronts():
    def has_fronts(graph, dim):
        return len(ldl.Analysis.of(graph.bonds, graph.num_nodes, dim).pattern.fronts) > 0

    assert not has_fronts(phys.triangular_graph(32), 2)
    assert not has_fronts(phys.geometry.chain_graph(20_000), 2)
    assert has_fronts(phys.fcc_graph(7), 3)
    assert len(ldl.Analysis.of(random_pairs(1500, 6000), 1500, 1).pattern.fronts)


def test_no_digit_depends_on_the_threads_of_blas():
    code = """
import hashlib, numpy as np
from physlearn.linalg import ldl, scalar_ldl
pairs = np.column_stack(np.triu_indices(500, 1))
pattern = ldl.Analysis.of(pairs, 500, 1).pattern
assert len(pattern.fronts)
for unit in 1.0, 1 + 1j:
    lower = unit * np.random.default_rng(0).normal(size=len(pairs))
    scalar_ldl.factorize(pattern, lower, np.full(500, 99 * unit))
    print(hashlib.sha256(lower).hexdigest())
"""
    command = [sys.executable, "-c", code]
    one, two = (
        subprocess.check_output(command, env=os.environ | {"OPENBLAS_NUM_THREADS": threads})
        for threads in "12"
    )
    assert one == two
