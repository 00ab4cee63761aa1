import copy
import pickle
from itertools import product

import numpy as np
import pytest
import torch
from torch.autograd import forward_ad

import physlearn as phys
from physlearn import Graph, InputError, PhyslearnWarning
from physlearn.geometry.cell import nearest_images

TRIANGLE = {"positions": [[0, 0], [1, 0], [0, 1]], "bonds": [[0, 1], [1, 2], [2, 0]]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"positions": [[0, 0], [1, np.nan], [0, 1]]}, r"positions\[1, 1\] is nan"),
        ({"positions": [[0, 0], [1], [0, 1]]}, "equal length"),
        ({"positions": [[0, 0], [1j, 0], [0, 1]]}, "real numbers"),
        ({"positions": None}, "real numbers"),
        ({"positions": [0, 1, 2]}, "2 or 3 coordinates"),
        ({"positions": np.zeros((0, 2))}, "2 or 3 coordinates"),
        ({"positions": [[0, 0], [0, 0], [0, 1]]}, r"bonds\[0\].*zero length"),
        ({"bonds": [[0, 1], [1, 3]]}, r"bonds\[1\] names node 3"),
        ({"bonds": [[0, -1]]}, "node -1"),
        ({"bonds": [[0, 1], [2, 2]]}, "node 2 to itself"),
        ({"bonds": [[0, 1.5]]}, "whole number"),
        ({"bonds": [[0, 1, 2]]}, "two node indices"),
        ({"bonds": []}, "empty"),
        ({"box": 2}, "ambiguous"),
        ({"box": [5, -5]}, "positive"),
        ({"box": [5, 5, 5]}, "2D"),
        ({"box": [[5, 5], [10, 10]]}, "no volume"),
        ({"box": np.inf}, "finite"),
        ({"images": [[1, 0], [0, 0], [0, 0]]}, "no box"),
        ({"box": 5, "images": [[0, 0]]}, "one row for each bond"),
        ({"held": [3]}, "node 3"),
        ({"held": [True, False]}, "mask of 2"),
        ({"held": [0, 0, 1, 1]}, "mask of 4"),
        ({"held": [[1, 1], [0, 0], [0, 1]]}, "mask of 6"),
        ({"positions": np.ma.masked_equal([[0, 0], [1, 0], [0, 9]], 9)}, "masked entries"),
        ({"positions": [torch.ones(2, requires_grad=True)] * 3}, "one array or tensor"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        Graph(**TRIANGLE | change)


@pytest.mark.parametrize("box", [5, [5, 5], 5 * np.eye(2), torch.tensor([5.0, 5.0])])
def test_every_form_of_box_is_the_same(box):
    graph = Graph([[0.5, 0], [4.5, 0]], [0, 1], box)
    assert graph.vectors.tolist() == [[-1, 0]]
    assert graph.volume == pytest.approx(25)


@pytest.mark.parametrize("held", [[2, 0, 2], [True, False, True], torch.tensor([1, 0, 1]).bool()])
def test_held_nodes_are_indices_or_a_mask(held):
    assert Graph(**TRIANGLE, held=held).held.tolist() == [0, 2]


def test_arrays_are_frozen_copies():
    positions = np.array(TRIANGLE["positions"], dtype=float)
    graph = Graph(positions, TRIANGLE["bonds"])
    positions[0] = 7
    for each in (graph, copy.deepcopy(graph), pickle.loads(pickle.dumps(graph))):
        assert each.positions[0].tolist() == [0, 0]
        with pytest.raises(ValueError, match="read-only"):
            each.positions[0] = 1


@pytest.mark.parametrize("dim", [2, 3])
def test_nearest_images_in_tilted_cells_match_brute_force(dim):
    rng = np.random.default_rng(0)
    shifts = np.array(list(product(range(-6, 7), repeat=dim)))
    for _ in range(25):
        cell = (np.eye(dim) + np.tril(rng.uniform(-0.9, 0.9, (dim, dim)), -1)) * rng.uniform(
            1, 2, dim
        )
        separations = rng.uniform(-1, 1, (60, dim)) @ cell
        shortest = np.linalg.norm(separations[:, None] + shifts @ cell, axis=-1).min(axis=1)
        # The same lattice, described by far more tilted vectors.
        skewed = (np.eye(dim) + np.triu(rng.integers(-9, 10, (dim, dim)), 1)) @ cell
        for description in (cell, skewed):
            images, _ = nearest_images(separations, description)
            found = np.linalg.norm(separations + images @ description, axis=1)
            np.testing.assert_allclose(found, shortest, atol=1e-11)


def test_points_outside_the_box_give_the_same_bonds():
    rng = np.random.default_rng(1)
    cell = np.array([[4.0, 0], [3, 5]])
    positions, bonds = rng.random((20, 2)) @ cell, np.arange(20).reshape(10, 2)
    scattered = positions + rng.integers(-50, 50, (20, 2)) @ cell
    np.testing.assert_allclose(
        Graph(scattered, bonds, cell).vectors, Graph(positions, bonds, cell).vectors, atol=1e-12
    )


@pytest.mark.parametrize(
    ("held", "nodes"),
    [([1, 0, 1], [0, 2]), ([0.0, 0.0, 1.0], [2]), ([0, 0, 0], []), ([1, 0], [0, 1]), (1, [1])],
)
def test_zeros_and_ones_are_a_mask_unless_they_can_be_indices(held, nodes):
    assert Graph(**TRIANGLE, held=held).held.tolist() == nodes


@pytest.mark.parametrize(
    "twin", [lambda g: g, copy.copy, copy.deepcopy, lambda g: pickle.loads(pickle.dumps(g))]
)
def test_nothing_in_a_graph_can_be_changed(twin):
    graph = twin(Graph(**TRIANGLE, box=5, held=[1]))
    assert len(vars(graph)) == 7
    for name, array in vars(graph).items():
        with pytest.raises(AttributeError, match="Build a new Graph"):
            setattr(graph, name, array)
        with pytest.raises(AttributeError, match="Build a new Graph"):
            delattr(graph, name)
        with pytest.raises(ValueError, match="WRITEABLE"):
            array.flags.writeable = True


def test_a_label_may_be_attached_to_a_graph():
    graph = Graph(**TRIANGLE)
    graph.label = "sample 3"
    assert copy.deepcopy(graph).label == "sample 3"


@pytest.mark.filterwarnings("error::physlearn.PhyslearnWarning")
@pytest.mark.parametrize(("name", "value"), [("positions", TRIANGLE["positions"]), ("box", 5)])
def test_a_gradient_is_not_cut_off_in_silence(name, value):
    plain = torch.tensor(value, dtype=torch.float64)
    tracked = {name: torch.nn.Parameter(plain)}
    if name == "positions":
        assert Graph(**TRIANGLE | tracked).tracked is tracked[name]
    else:
        with pytest.warns(PhyslearnWarning, match="box requires a gradient.*detach"):
            Graph(**TRIANGLE | tracked)
    with forward_ad.dual_level():
        dual = {name: forward_ad.make_dual(plain, plain)}
        with pytest.warns(PhyslearnWarning, match="requires a gradient") as caught:
            Graph(**TRIANGLE | dual)
    assert caught[0].filename == __file__
    with torch.no_grad():
        Graph(**TRIANGLE | tracked)


@pytest.mark.filterwarnings("ignore:.*the model copies it")
def test_a_parameter_is_still_an_initial_value():
    net = phys.MaxwellNetwork(Graph(**TRIANGLE), k=[1, 2, 3])
    assert phys.MaxwellNetwork(net.graph, net.k, net.gamma).k.tolist() == [1, 2, 3]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dim", [2, 3])
def test_cell_vectors_in_columns_are_noticed(dim):
    lattice = phys.triangular_graph(8) if dim == 2 else phys.fcc_graph(3)
    shear = np.eye(dim)
    shear[1, 0] = 0.05
    noise = np.random.default_rng(0).normal(0, 0.02, lattice.positions.shape)
    positions, box = (lattice.positions + noise) @ shear, lattice.box @ shear
    Graph(positions, lattice.bonds, box)
    phys.contact_graph(positions, 0.54, box)
    with pytest.warns(PhyslearnWarning, match=r"transpose.*box\.T"):
        Graph(positions, lattice.bonds, box.T)
    with pytest.warns(PhyslearnWarning, match=r"transpose.*box\.T"):
        phys.contact_graph(positions, 0.54, box.T)
