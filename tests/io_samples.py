"""Networks for the tests of files, and what it means for two to be the same."""

import numpy as np

import physlearn as phys
from physlearn.io import network_to_arrays


def random_network(seed=0, dim=2, box="tilted", *, extras=False):
    """A disordered, prestressed lattice, some of whose nodes lie outside the box."""
    rng = np.random.default_rng(seed)
    periodic = box != "open"
    lattice = (
        phys.triangular_graph(4, periodic=periodic)
        if dim == 2
        else phys.fcc_graph(3 if periodic else 2, periodic=periodic)
    )
    skew = np.eye(dim)
    if box == "tilted":
        skew += np.tril(rng.uniform(-0.2, 0.2, (dim, dim)), -1)
    elif box == "rotated":
        skew = np.linalg.qr(rng.normal(size=(dim, dim)))[0]
        skew[0] *= np.sign(np.linalg.det(skew))
    positions = (lattice.positions + rng.normal(0, 0.05, lattice.positions.shape) - 1) @ skew
    cell = lattice.box @ skew if periodic else None
    graph = phys.Graph(positions, lattice.bonds, cell, held=[1, 5] if extras else None)
    k, gamma, k_parallel = np.exp(rng.normal(size=(3, graph.num_bonds)))
    gamma[3] = np.inf
    rest_length = graph.lengths * rng.uniform(0.9, 1.0, graph.num_bonds)
    return phys.MaxwellNetwork(
        graph, k, gamma, rest_length, k_parallel=k_parallel if extras else None
    )


def assert_same(actual, expected, *, without=(), tolerance=0.0):
    actual, expected = network_to_arrays(actual), network_to_arrays(expected)
    assert actual.keys() == expected.keys()
    for name in expected.keys() - set(without):
        if expected[name].dtype.kind == "U":
            assert actual[name].tolist() == expected[name].tolist()
            continue
        np.testing.assert_allclose(
            actual[name], expected[name], rtol=tolerance, atol=tolerance, err_msg=name, strict=True
        )
