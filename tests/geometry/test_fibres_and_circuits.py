"""The generators of networks that need hinges, and of circuits."""

import math
from itertools import combinations, product

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import physlearn as phys
from physlearn.cli import generate
from physlearn.geometry import angles_at
from physlearn.geometry.backbone import spans_box
from physlearn.geometry.mikado import crossing_graph

RANDOM = [
    lambda seed: phys.diluted_triangular_graph(8, seed=seed),
    lambda seed: phys.diluted_fcc_graph(3, seed=seed),
    lambda seed: phys.mikado_graph(70, seed=seed),
    lambda seed: phys.random_graph(50, 2.2, seed=seed),
]


def degrees(graph):
    return np.bincount(graph.bonds.ravel(), minlength=graph.num_nodes)


def clusters(graph):
    matrix = coo_array((graph.lengths, tuple(graph.bonds.T)), shape=(graph.num_nodes,) * 2)
    return connected_components(matrix, directed=False)[0]


@pytest.mark.parametrize(
    ("graph", "nodes", "degree", "volume", "straight"),
    [
        (phys.honeycomb_graph(3, 4), 24, 3, 12 * 1.5 * 3**0.5, 0),
        (phys.honeycomb_graph(2, 3), 12, 3, 6 * 1.5 * 3**0.5, 0),
        (phys.kagome_graph(2), 12, 4, 4 * 2 * 3**0.5, 24),
        (phys.kagome_graph(4, 3), 36, 4, 12 * 2 * 3**0.5, 72),
        (phys.grid_graph(3, 4), 12, 4, 12, 24),
        (phys.grid_graph(3, 4, 5), 60, 6, 60, 180),
    ],
)
def test_lattices(graph, nodes, degree, volume, straight):
    assert degrees(graph).tolist() == [degree] * nodes
    np.testing.assert_allclose(graph.lengths, 1)
    assert graph.volume == pytest.approx(volume)
    assert len(graph.hinges(straight=True)) == straight


def test_open_lattices():
    grid = phys.grid_graph(3, 4, 2, periodic=False)
    assert (grid.box, grid.num_bonds) == (None, 2 * 4 * 2 + 3 * 3 * 2 + 12)
    assert (grid.positions @ [1, 3, 12]).tolist() == list(range(24))
    assert phys.honeycomb_graph(2, periodic=False).num_bonds == 4 + 3
    assert phys.kagome_graph(2, periodic=False).num_bonds == 12 + 5


@pytest.mark.parametrize(("angle", "aspect"), [(30, 1), (20, 1.5), (-30, 2), (-15, 1)])
def test_a_honeycomb_with_soft_hinges_has_gibson_and_ashbys_poisson_ratio(angle, aspect):
    angle = math.radians(angle)
    graph = phys.honeycomb_graph(3, 3, angle=angle, aspect=aspect)
    assert graph.lengths.mean() == pytest.approx(1)
    net = phys.SpringNetwork(graph, elements=[phys.nn.Hinges(graph.hinges(), k=1e-6)])
    pull = phys.Protocol(box_strain={"xx": 1e-6}, free=["yy"], tolerance=1e-7)
    ratio = -net(pull).box_strain[-1, 1, 1].item() / 1e-6
    expected = math.cos(angle) ** 2 / ((aspect + math.sin(angle)) * math.sin(angle))
    assert ratio == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("make", "coordination"),
    [
        *((lambda **z: phys.diluted_triangular_graph(24, **z), z) for z in (2.8, 3.4, 6)),
        *((lambda **z: phys.diluted_fcc_graph(5, **z), z) for z in (3, 5, 12)),
    ],
)
def test_dilution_meets_the_coordination_and_leaves_no_loose_ends(make, coordination):
    graph = make(coordination=coordination)
    assert graph.coordination == pytest.approx(coordination, abs=3 / graph.num_nodes)
    assert degrees(graph).min() >= 2
    assert clusters(graph) == 1
    np.testing.assert_allclose(graph.lengths, 1)


def test_dilution_is_unbiased():
    # With a share p of the bonds, p² of the three hinges at each node are left.
    graph = phys.diluted_triangular_graph(60, coordination=4.8)
    assert len(graph.hinges(straight=True)) / graph.num_nodes == pytest.approx(3 * 0.8**2, rel=0.02)


def test_spanning_takes_a_loop_in_every_direction():
    grid = phys.grid_graph(3)

    def without(cut):
        return phys.Graph(grid.positions, grid.bonds[~cut], grid.box, images=grid.images[~cut])

    assert spans_box(grid)
    assert not spans_box(without(grid.images[:, 0] != 0))
    # This cut is away from the boundary, which bonds still cross.
    assert not spans_box(without(grid.positions[grid.bonds, 1].sum(axis=1) == 1))


@pytest.mark.parametrize("crossings", [10, 25])
def test_mikado_fibres_cross_as_often_as_asked(crossings):
    graph = phys.mikado_graph(2000, crossings)
    # The count of crossings is nearly Poisson, so this is four standard deviations.
    assert graph.num_nodes == pytest.approx(1000 * crossings, abs=4 * (1000 * crossings) ** 0.5)
    assert graph.coordination == pytest.approx(4 - 4 / crossings, abs=0.02)
    # A fibre has one more bond than it has hinges.
    assert graph.num_bonds - len(graph.hinges(straight=True)) == pytest.approx(2000, abs=5)
    assert degrees(graph).max() == 4
    assert graph.lengths.mean() == pytest.approx(1)


def test_mikado_nodes_are_the_crossings_found_by_brute_force():
    rng = np.random.default_rng(0)
    centres, angles = rng.uniform(0, 2, (100, 2)), rng.uniform(0, np.pi, 100)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    found = []
    shifts = np.array(list(product((-2, 0, 2), repeat=2)))
    for i, j in combinations(range(100), 2):
        matrix = np.column_stack([directions[i], -directions[j]])
        along = np.linalg.solve(matrix, (centres[j] + shifts - centres[i]).T).T
        found += [(centres[i] + s * directions[i]) % 2 for s, t in along if max(s, -s, t, -t) < 0.5]
    np.testing.assert_allclose(crossing_graph(centres, directions, 2.0).positions, found, atol=1e-9)


@pytest.mark.parametrize(("nodes", "coordination"), [(16, 2), (16, 6), (301, 2.5), (300, 6)])
def test_a_random_graph_is_connected_and_has_its_coordination(nodes, coordination):
    graph = phys.random_graph(nodes, coordination)
    assert (graph.num_nodes, graph.num_bonds) == (nodes, round(nodes * coordination / 2))
    assert clusters(graph) == 1
    assert graph.lengths.mean() == pytest.approx(1)


def test_a_full_random_graph_tiles_its_box_with_triangles():
    graph = phys.random_graph(200)
    corners = graph.unwrap(graph.hinges())
    sides = np.linalg.norm(corners[:, ::2] - corners[:, 1:2], axis=-1)
    areas = sides.prod(axis=1) * np.sin(angles_at(corners)) / 2
    assert areas.sum() / 3 == pytest.approx(graph.volume)


def test_the_resistance_across_an_edge_of_a_periodic_grid():
    # Foster's theorem shares nodes − 1 equally among the edges.
    net = phys.FlowNetwork(phys.grid_graph(5))
    out = net(phys.Protocol(imposed={phys.Node(0): 0.0}, forces={phys.Node(1): 1.0}))
    assert (out.potential[-1, 1] - out.potential[-1, 0]).item() == pytest.approx(24 / 50)


@pytest.mark.parametrize("make", RANDOM)
def test_the_seed_decides_the_graph(make):
    one, same, other = (make(seed) for seed in (3, 3, 4))
    assert np.array_equal(one.vectors, same.vectors)
    assert np.array_equal(one.bonds, same.bonds)
    assert not np.array_equal(one.bonds, other.bonds)


@pytest.mark.parametrize(
    ("words", "make"),
    [
        ("diluted-triangular", lambda: phys.diluted_triangular_graph(16)),
        ("diluted-fcc --cells 3 --seed 2", lambda: phys.diluted_fcc_graph(3, seed=2)),
        ("mikado --crossings 8", lambda: phys.mikado_graph(100, 8)),
        ("honeycomb --angle -0.3", lambda: phys.honeycomb_graph(8, angle=-0.3)),
        ("kagome --rows 3 --open", lambda: phys.kagome_graph(8, 3, periodic=False)),
        ("grid --columns 3 --layers 4", lambda: phys.grid_graph(3, layers=4)),
        ("random --nodes 30", lambda: phys.random_graph(30)),
    ],
)
def test_generate_matches_the_functions(words, make, tmp_path):
    generate.main([*words.split(), str(tmp_path / "a.npz")])
    np.testing.assert_array_equal(phys.load(tmp_path / "a.npz").graph.vectors, make().vectors)


def test_generate_writes_hinges_and_circuits(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for kind, count in (("kagome", 54), ("honeycomb", 54)):
        generate.main([kind, f"{kind}.npz", "--columns", "3", "--bending", "0.25"])
        assert phys.load(f"{kind}.npz").elements[0].k.tolist() == [0.25] * count
    generate.main(["grid", "grid.npz", "--columns", "3", "--conductance", "2"])
    assert phys.load("grid.npz").conductance.tolist() == [2] * 18
    with pytest.raises(phys.InputError, match="no --k"):
        generate.main(["grid", "other.npz", "--conductance", "2", "--k", "2"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: phys.honeycomb_graph(4, angle=30), "radians"),
        (lambda: phys.honeycomb_graph(4, angle=-math.pi / 6), "aspect more than 1"),
        (lambda: phys.diluted_triangular_graph(8, coordination=0.6), "above 2 and up to 6"),
        (lambda: phys.diluted_triangular_graph(30, coordination=2.01), "does not span"),
        (lambda: phys.diluted_fcc_graph(2, coordination=13), "up to 12"),
        (lambda: phys.mikado_graph(20), "at least 64 fibres"),
        (lambda: phys.mikado_graph(300, 2), "do not span"),
        (lambda: phys.mikado_graph(3, 0.01), "do not span"),
        (lambda: phys.random_graph(100, 7), "from 2"),
        (lambda: phys.grid_graph(3, layers=1), "layers"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(phys.InputError, match=message):
        call()
