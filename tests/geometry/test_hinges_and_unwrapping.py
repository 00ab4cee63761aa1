import numpy as np
import pytest

import physlearn as phys
from physlearn.geometry import angles_at

GRAPHS = [
    phys.triangular_graph(3),
    phys.honeycomb_graph(2, 3, angle=-0.4, aspect=2),
    phys.random_graph(60, 4),
    phys.fcc_graph(2),
]


def scattered(graph):
    """The same network with each node in another cell."""
    shifts = np.random.default_rng(0).integers(-3, 4, graph.positions.shape)
    images = graph.images - np.diff(shifts[graph.bonds], axis=1)[:, 0]
    return phys.Graph(graph.positions + shifts @ graph.box, graph.bonds, graph.box, images=images)


def about_first(graph, nodes):
    points = graph.unwrap(nodes)
    return points - points[:, :1]


def test_hinges_follow_each_other_anticlockwise():
    star = phys.Graph([[0, 0], [1, 0], [-1, 0], [0, 1]], [[0, 1], [2, 0], [0, 3]])
    hinges = star.hinges()
    angles = dict(zip(map(tuple, hinges.tolist()), angles_at(star.unwrap(hinges)), strict=True))
    assert angles == pytest.approx({(1, 0, 3): np.pi / 2, (3, 0, 2): np.pi / 2, (2, 0, 1): np.pi})
    assert np.sort(star.hinges(straight=True)).tolist() == [[0, 1, 2]]


def test_the_angles_round_a_node_make_a_full_turn():
    graph = phys.random_graph(60, 4)
    hinges, degree = graph.hinges(), np.bincount(graph.bonds.ravel())
    count = np.bincount(hinges[:, 1], minlength=60)
    assert count.tolist() == np.where(degree > 2, degree, degree - 1).tolist()
    turns = np.bincount(hinges[:, 1], angles_at(graph.unwrap(hinges)), minlength=60)
    np.testing.assert_allclose(turns[degree > 2], 2 * np.pi)


def test_in_3d_every_pair_of_bonds_is_a_hinge():
    graph = phys.fcc_graph(2)
    angles = np.degrees(angles_at(graph.unwrap(graph.hinges()))).round(6)
    values, counts = np.unique(angles, return_counts=True)
    assert (values.tolist(), (counts / 32).tolist()) == ([60, 90, 120, 180], [24, 12, 24, 6])
    assert len(graph.hinges(straight=True)) == 6 * 32


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("straight", [False, True])
def test_nodes_outside_the_box_and_parallel_bonds_change_nothing(graph, straight):
    moved, hinges = scattered(graph), graph.hinges(straight)
    bonds = np.concatenate([moved.bonds, moved.bonds[::2], moved.bonds[::3, ::-1]])
    images = np.concatenate([moved.images, moved.images[::2], -moved.images[::3]])
    doubled = phys.Graph(moved.positions, bonds, moved.box, images=images)

    def listed(rows):  # Two bonds in line, or in 3D, may come in either order.
        return sorted((j, min(i, k), max(i, k)) for i, j, k in rows.tolist())

    assert listed(doubled.hinges(straight)) == listed(hinges)
    np.testing.assert_allclose(about_first(doubled, hinges), about_first(graph, hinges), atol=1e-12)


def test_straight_allows_for_rounded_coordinates_but_not_a_kink():
    for kink, count in ((1e-6, 1), (-1e-6, 1), (1e-3, 0)):
        graph = phys.Graph([[0, 0], [1, kink], [2, 0]], [[0, 1], [1, 2]])
        assert graph.hinges(straight=True).shape == (count, 3)
    assert phys.chain_graph(2).hinges().shape == (0, 3)


def test_a_row_follows_its_bonds_further_than_half_the_box():
    ring = phys.chain_graph(3, periodic=True)
    assert ring.unwrap([[1, 2, 0, 1, 1]])[0, :, 0].tolist() == [1, 2, 3, 4, 4]


def test_an_unbonded_node_is_nearest_to_the_first():
    ring = scattered(phys.chain_graph(7, periodic=True))
    np.testing.assert_allclose(about_first(ring, [[0, 2, 5]])[0], [[0, 0], [2, 0], [-2, 0]])


@pytest.mark.parametrize(
    ("graph", "nodes", "message"),
    [
        (phys.grid_graph(2), [[0, 1]], "larger box"),  # bonded both ways round
        (phys.grid_graph(4), [[0, 2]], "larger box"),  # half the box apart
        (phys.grid_graph(3), [0, 1], "rows of nodes"),
        (phys.grid_graph(3), [[0, 9]], "node 9"),
        (phys.grid_graph(3), [[0, -1]], "-1"),
    ],
)
def test_what_cannot_be_unwrapped_is_named(graph, nodes, message):
    with pytest.raises(phys.InputError, match=message):
        graph.unwrap(nodes)
