"""Rectifiers, and the graphs that circuits and clamped networks are made on."""

import numpy as np
import pytest
import torch
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import physlearn as phys
from physlearn.geometry import anchored_graph, random_wiring
from physlearn.nn import Layer, Rectifiers


def test_a_rectifier_in_series_with_a_resistor_follows_its_law():
    net = phys.FlowNetwork([[1, 2]], 3.0, elements=[Rectifiers([[0, 1]], 2.0, knee=0.05)])
    volts = torch.tensor([-30, -1, -0.02, 0, 0.02, 1, 30], dtype=torch.float64)
    layer = Layer(net, ["node0", "node2"], ["node1"], drive="imposed")
    load = layer(torch.stack([volts, 0 * volts], 1))[:, 0]
    drop = volts - load
    torch.testing.assert_close(3 * load, 2 * (drop + (drop**2 + 0.05**2).sqrt() - 0.05) / 2)


def test_rectifiers_belong_in_a_flow_network():
    with pytest.raises(phys.InputError, match="FlowNetwork"):
        phys.SpringNetwork(phys.triangular_graph(4), elements=[Rectifiers([[0, 1]])])


@pytest.mark.parametrize("edges", [11, 12, 40, 66])
def test_random_wiring_is_connected_and_joins_no_pair_twice(edges):
    wiring = random_wiring(12, edges, seed=edges)
    i, j = wiring.bonds.T
    assert len({*zip(i, j, strict=True)}) == len(i) == edges
    assert ((i >= 0) & (i < j) & (j < 12)).all()
    assert (
        connected_components(coo_array((np.ones(edges), (i, j)), (12, 12)), directed=False)[0] == 1
    )
    assert wiring.held.tolist() == [0]


def test_a_side_of_a_lattice_is_held():
    lattice = phys.triangular_graph(4, 3, periodic=False)
    floor = anchored_graph(lattice, "bottom")
    assert floor.held.tolist() == [0, 1, 2, 3]
    assert anchored_graph(floor, "left").held.tolist() == [0, 1, 2, 3, 4, 8]
    assert anchored_graph(phys.triangular_graph(4), [1]).held.tolist() == [1]
    with pytest.raises(phys.InputError, match="no sides"):
        anchored_graph(phys.triangular_graph(4), "top")
