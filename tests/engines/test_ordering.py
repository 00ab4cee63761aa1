import numpy as np
import pytest
from samples import relative_error, small_graph

import physlearn as phys
from physlearn.linalg import ordering


def test_the_fill_is_that_of_a_dense_factorisation():
    graph = small_graph(nodes=64)
    matrix = np.zeros((graph.num_nodes, graph.num_nodes))
    matrix[tuple(graph.bonds.T)] = matrix[tuple(graph.bonds.T[::-1])] = -1.0
    np.fill_diagonal(matrix, 1 - matrix.sum(axis=0))
    dense = np.tril(np.linalg.cholesky(matrix), -1) != 0
    assert np.array_equal(ordering.filled(graph.bonds, graph.num_nodes).toarray(), dense)


@pytest.mark.parametrize("limit", [0, 10**6])
def test_either_order_cuts_the_fill(monkeypatch, limit):
    monkeypatch.setattr(ordering, "_DISSECT_ABOVE", limit)
    graph = phys.triangular_graph(40)
    rank = np.argsort(ordering.elimination_order(graph.bonds, graph.num_nodes))
    natural, ordered = (
        ordering.filled(b, graph.num_nodes) for b in (graph.bonds, rank[graph.bonds])
    )
    assert ordered.nnz < 0.6 * natural.nnz


def test_dissection_changes_no_result(monkeypatch):
    graph, protocol = small_graph(), phys.Protocol(1.0, box_strain={"xx": -0.02}, free=["yy"])
    expected = phys.MaxwellNetwork(graph)(protocol).tension
    monkeypatch.setattr(ordering, "_DISSECT_ABOVE", 0)
    loose = phys.Graph([*graph.positions, [0.1, 0.2]], graph.bonds, graph.box)
    assert relative_error(phys.MaxwellNetwork(loose)(protocol).tension, expected) < 1e-9
