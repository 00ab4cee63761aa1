import pytest

import physlearn as phys


@pytest.mark.parametrize(
    ("make", "key"),
    [
        (phys.jammed_graph, "nodes"),
        (phys.chain_graph, "nodes"),
        (phys.triangular_graph, "columns × rows"),
        (phys.fcc_graph, "cells"),
        (phys.diluted_triangular_graph, "columns × rows"),
        (phys.diluted_fcc_graph, "cells"),
        (phys.honeycomb_graph, "columns × rows"),
        (phys.kagome_graph, "columns × rows"),
        (phys.grid_graph, "columns × rows"),
        (lambda layers: phys.grid_graph(2, 2, layers), "layers"),
        (phys.mikado_graph, "fibres × crossings"),
        (phys.random_graph, "nodes"),
    ],
)
def test_a_huge_graph_is_refused_by_its_key(make, key):
    with pytest.raises(phys.InputError, match=f"{key} asks for.*PHYSLEARN_MAX_NODES"):
        make(10**200)


def test_the_limit_counts_nodes_and_can_be_moved(monkeypatch):
    monkeypatch.setenv("PHYSLEARN_MAX_NODES", "32")
    assert phys.fcc_graph(2).num_nodes == 32
    with pytest.raises(phys.InputError, match="33 nodes"):
        phys.triangular_graph(11, 3)


def test_a_reach_that_joins_all_nodes_is_refused(monkeypatch):
    monkeypatch.setenv("PHYSLEARN_MAX_NODES", "400")
    graph = phys.triangular_graph(20, periodic=False)
    with pytest.raises(phys.InputError, match="400 neighbours"):
        phys.contact_graph(graph.positions, 500.0)
    with pytest.raises(phys.InputError, match="max_distance"):
        phys.random_sites(graph, 1, max_distance=1000)
