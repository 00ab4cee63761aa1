from itertools import product

import numpy as np
import pytest

import physlearn as phys
from physlearn.geometry.neighbours import overlapping_pairs
from physlearn.geometry.soft_spheres import minimise


def dense_rigidity(graph):
    matrix = np.zeros((graph.num_bonds, *graph.positions.shape))
    for row, ((i, j), vector) in enumerate(zip(graph.bonds, graph.vectors, strict=True)):
        matrix[row, i], matrix[row, j] = -vector, vector
    return matrix.reshape(graph.num_bonds, -1)


@pytest.mark.parametrize(
    ("dim", "asked", "expected"), [(2, None, 4.52), (2, 4.2, 4.2), (2, 5.5, 5.5), (3, None, 6.78)]
)
def test_jammed_graph_has_its_coordination_and_unit(dim, asked, expected):
    graph = phys.jammed_graph(512, coordination=asked, dim=dim, seed=1)
    assert graph.coordination == pytest.approx(expected, abs=0.01)
    assert graph.lengths.mean() == pytest.approx(1, abs=1e-12)
    assert 480 < graph.num_nodes <= 512
    assert np.bincount(graph.bonds.ravel()).min() > dim


@pytest.mark.parametrize(("nodes", "dim"), [(8, 2), (20, 2), (100, 2), (16, 3), (64, 3)])
@pytest.mark.parametrize("seed", range(3))
def test_jammed_graph_is_rigid(nodes, dim, seed):
    graph = phys.jammed_graph(nodes, dim=dim, seed=seed)
    assert np.linalg.matrix_rank(dense_rigidity(graph), tol=1e-6) == dim * (graph.num_nodes - 1)


def test_the_seed_decides_the_graph():
    one, same, other = (phys.jammed_graph(64, seed=seed) for seed in (3, 3, 4))
    assert np.array_equal(one.positions, same.positions)
    assert np.array_equal(one.bonds, same.bonds)
    assert not np.array_equal(one.positions[:10], other.positions[:10])


@pytest.mark.parametrize("dim", [2, 3])
def test_minimised_spheres_balance_over_all_pairs(dim):
    side, pressure = (100 / 0.7) ** (1 / dim), 0.02
    start = np.random.default_rng(0).uniform(0, side, (100, dim))
    positions, radii = minimise(start, np.resize([0.5, 0.7], 100), side, pressure, 1e-8)
    vectors = (positions - positions[:, None] + side / 2) % side - side / 2
    distances = np.linalg.norm(vectors, axis=-1) + 10 * np.eye(100)
    reach = radii + radii[:, None]
    overlaps = np.maximum(1 - distances / reach, 0)
    forces = np.einsum("ij,ijd->id", overlaps / reach / distances, vectors)
    assert np.abs(forces).max() < 1e-8 * pressure
    virial = (overlaps * (1 - overlaps)).sum() / 2
    assert virial == pytest.approx(100 * pressure * 2 * radii[0], rel=1e-7)


@pytest.mark.parametrize(("dim", "side"), [(2, 6), (2, 1.5), (3, 4)])
def test_overlaps_match_brute_force(dim, side):
    rng = np.random.default_rng(0)
    cell = side * (np.eye(dim) + np.tril(rng.uniform(-0.6, 0.6, (dim, dim)), -1))
    positions = rng.uniform(-1, 1.5, (30, dim)) @ cell
    radii = np.exp(rng.uniform(-3, 0, 30))
    shifts = np.array(list(product(range(-5, 6), repeat=dim)))
    vectors = (positions - positions[:, None])[:, :, None] + shifts @ cell
    touching = np.linalg.norm(vectors, axis=-1) < (radii + radii[:, None])[..., None]
    expected = [(i, j, *shifts[s]) for i, j, s in np.argwhere(touching) if i < j]
    found = np.hstack(overlapping_pairs(positions, radii, cell))
    assert len(expected) > 10
    assert sorted(map(tuple, found)) == sorted(expected)


def test_rattlers_are_peeled_until_none_is_left():
    lattice = phys.triangular_graph(4, periodic=False).positions
    graph, particles = phys.contact_graph(np.vstack([[[9, 9]], lattice]), 0.51)
    # Two corners have two contacts, and the particle far away has none.
    assert sorted(set(range(17)) - set(particles)) == [0, 1, 16]
    assert np.array_equal(graph.positions, lattice[particles - 1])
    with pytest.raises(phys.InputError, match="not jammed"):
        phys.contact_graph(phys.triangular_graph(9, 2, periodic=False).positions, 0.51)


@pytest.mark.parametrize(
    ("graph", "nodes", "degree", "volume"),
    [
        (phys.triangular_graph(4), 16, 6, 8 * 3**0.5),
        (phys.triangular_graph(2, 3), 6, 6, 3 * 3**0.5),
        (phys.fcc_graph(1), 4, 12, 8**0.5),
        (phys.fcc_graph(3), 108, 12, 27 * 8**0.5),
        (phys.chain_graph(2, periodic=True), 2, 2, 2),
        (phys.chain_graph(5, dim=3, periodic=True), 5, 2, 5),
    ],
)
def test_periodic_lattices(graph, nodes, degree, volume):
    assert np.bincount(graph.bonds.ravel()).tolist() == [degree] * nodes
    np.testing.assert_allclose(graph.lengths, 1)
    assert graph.volume == pytest.approx(volume)


def test_open_lattices():
    assert phys.triangular_graph(3, 2, periodic=False).num_bonds == 9
    assert phys.fcc_graph(1, periodic=False).num_bonds == 6
    chain = phys.chain_graph(4)
    assert (chain.box, chain.num_bonds, chain.held.tolist()) == (None, 3, [0, 3])


def test_sites_are_near_unbonded_separate_and_not_held():
    packed = phys.jammed_graph(128)
    graph = phys.Graph(packed.positions, packed.bonds, packed.box, held=range(30))
    sites = phys.random_sites(graph, 20, seed=2)
    assert len(np.unique(sites)) == 40
    assert sites.min() >= 30
    assert np.linalg.norm(graph.span(sites)[1], axis=1).max() < 1.6
    assert not set(map(frozenset, sites)) & set(map(frozenset, graph.bonds))
    assert np.array_equal(phys.random_sites(graph, 5, seed=2), sites[:5])
    assert not np.array_equal(phys.random_sites(graph, 20, seed=3), sites)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: phys.jammed_graph(3), "nodes is 3"),
        (lambda: phys.jammed_graph(64.5), "whole number"),
        (lambda: phys.jammed_graph(64, coordination=4), "above 4"),
        (lambda: phys.jammed_graph(64, coordination=4.52, dim=3), "above 6"),
        (lambda: phys.jammed_graph(64, dim=1), "2 or 3"),
        (lambda: phys.jammed_graph(64, seed=-1), "seed"),
        (lambda: phys.triangular_graph(1), "columns"),
        (lambda: phys.contact_graph(np.eye(3), [1, 0, 1]), r"radii\[1\]"),
        (lambda: phys.contact_graph(np.eye(3), [1, 1]), "each of 3"),
        (lambda: phys.contact_graph(np.eye(3), 100, box=2), "same unit"),
        (lambda: phys.random_sites(phys.triangular_graph(6), 1), "raise `max_distance`"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(phys.InputError, match=message):
        call()


@pytest.mark.parametrize(("dim", "coordination"), [(2, 4.8), (3, 7.5)])
def test_the_cell_list_packs_to_the_same_bits_as_the_general_search(dim, coordination, monkeypatch):
    general = phys.jammed_graph(400, coordination, dim=dim)
    monkeypatch.setattr("physlearn.geometry.cell_list._FEWEST", 0)
    by_cells = phys.jammed_graph(400, coordination, dim=dim)
    np.testing.assert_array_equal(by_cells.positions, general.positions)
    np.testing.assert_array_equal(by_cells.bonds, general.bonds)
