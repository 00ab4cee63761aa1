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
    start, rows = ordering.Tree.of(graph.bonds, graph.num_nodes).rows(graph.bonds)
    assert np.array_equal(np.diff(start), dense.sum(axis=0))
    assert np.array_equal(rows, np.nonzero(dense.T)[1])


def test_a_postorder_renumbers_the_tree_and_makes_each_subtree_a_range():
    ends, nodes = np.random.default_rng(0).permutation(300).reshape(-1, 2) % 120, 125
    ends = ends[ends[:, 0] != ends[:, 1]]
    rank, tree = ordering.Tree.of(ends, nodes).in_postorder()
    assert np.array_equal(tree, ordering.Tree.of(rank[ends], nodes))
    subtrees = [{node} for node in range(nodes)]
    for node, parent in enumerate(tree.parent):
        assert subtrees[node] == set(range(node + 1 - len(subtrees[node]), node + 1))
        if parent >= 0:
            subtrees[parent] |= subtrees[node]


@pytest.mark.parametrize("limit", [0, 10**6])
def test_either_order_cuts_the_fill(monkeypatch, limit):
    monkeypatch.setattr(ordering, "_DISSECT_ABOVE", limit)
    graph = phys.triangular_graph(40)
    rank = np.argsort(ordering.elimination_order(graph.bonds, graph.num_nodes))
    natural, ordered = (
        ordering.Tree.of(b, graph.num_nodes).counts.sum() for b in (graph.bonds, rank[graph.bonds])
    )
    assert ordered < 0.6 * natural


def test_dissection_changes_no_result(monkeypatch):
    graph, protocol = small_graph(), phys.Protocol(1.0, box_strain={"xx": -0.02}, free=["yy"])
    expected = phys.MaxwellNetwork(graph)(protocol).tension
    monkeypatch.setattr(ordering, "_DISSECT_ABOVE", 0)
    loose = phys.Graph([*graph.positions, [0.1, 0.2]], graph.bonds, graph.box)
    assert relative_error(phys.MaxwellNetwork(loose)(protocol).tension, expected) < 1e-9
