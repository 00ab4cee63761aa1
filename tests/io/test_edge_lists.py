"""Flow networks in tables, without positions."""

from pathlib import Path

import pytest

import physlearn as phys

pytestmark = pytest.mark.filterwarnings("error")


def load(text, **options):
    Path("edges.csv").write_text(text)
    return phys.load("edges.csv", **options)


def edges_of(net):
    assert isinstance(net, phys.FlowNetwork)
    assert net.graph is None
    return net._frame().bonds.tolist()


@pytest.mark.parametrize(
    ("text", "options", "conductance"),
    [
        ("i,j,conductance\n0,1,2\n2,1,4\n", {}, [2, 4]),
        ("from;to;Resistance [ohm]\n1;2;0,5\n3;2;0,25\n", {}, [2, 4]),
        ("source target\n0 1\n2 1\n", {}, [1, 1]),
        ("0 1 2\n2 1 4\n", {"bond_columns": "i,j,conductance"}, [2, 4]),
    ],
)
def test_an_edge_list_is_a_flow_network(text, options, conductance):
    net = load(text, **options)
    assert (edges_of(net), net.conductance.tolist()) == ([[0, 1], [2, 1]], conductance)


def test_an_edge_list_without_a_header_says_how_to_read_it():
    with pytest.raises(phys.InputError, match="bond_columns='i,j,_'"):
        load("0 1 2\n2 1 4\n")
    assert edges_of(load("0 1 2\n2 1 4\n", bond_columns="i,j,_")) == [[0, 1], [2, 1]]


def test_nodes_are_not_renumbered_in_silence():
    text = "i,j\n0,5\n5,2\n"
    with pytest.warns(phys.PhyslearnWarning, match="become nodes 0 to 2.*first_node=0"):
        assert edges_of(load(text)) == [[0, 2], [2, 1]]
    assert edges_of(load(text, first_node=0)) == [[0, 5], [5, 2]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("i,j,k\n0,1,2\n", {}, "bonds with k, so their nodes need positions.*--bonds"),
        ("i,j,resistance\n0,1,0\n", {}, "line 2: The resistance is 0"),
        ("i,j,resistance,conductance\n0,1,2,2\n", {}, "and also a resistance"),
        ("i,j\n0,1\n", {"first_node": 1}, "line 2: There is no node 0"),
        ("i,j\n0,1e12\n", {"first_node": 0}, "PHYSLEARN_MAX_NODES"),
        ("i,j\n0,1\n", {"box": 2}, "only edges"),
    ],
)
def test_bad_edge_lists_are_refused(text, options, message):
    with pytest.raises(phys.InputError, match=message):
        load(text, **options)


def test_resistances_are_read_beside_nodes_too():
    Path("nodes.csv").write_text("# network: FlowNetwork\nid,held\n0,1\n1,0\n2,0\n")
    Path("edges.csv").write_text("i,j,resistance\n0,1,4\n1,2,5\n")
    assert phys.load("nodes.csv", bonds="edges.csv").conductance.tolist() == [0.25, 0.2]
    Path("a.json").write_text(
        '{"nodes": [{"id": 0}, {"id": 1}], "edges": [{"source": 0, "target": 1, "resistance": 4}]}'
    )
    assert phys.load("a.json", network="FlowNetwork").conductance.tolist() == [0.25]
