import json
from pathlib import Path

import numpy as np
import pytest
from io_samples import assert_same, random_network

import physlearn as phys
from physlearn.io import from_networkx, to_networkx

nx = pytest.importorskip("networkx")
pytestmark = pytest.mark.filterwarnings("error")


def grid():
    graph = nx.grid_2d_graph(3, 2)
    nx.set_node_attributes(graph, {node: node for node in graph}, "pos")
    nx.set_edge_attributes(graph, {edge: 1.0 + n for n, edge in enumerate(graph.edges)}, "K")
    return graph


def load(data):
    Path("g.json").write_text(json.dumps(data, indent=1))
    return phys.load("g.json")


@pytest.mark.parametrize(
    "net",
    [
        random_network(extras=True),
        random_network(dim=3, box="open"),
        phys.MaxwellNetwork(phys.triangular_graph(2), k=np.arange(1, 13)),
    ],
    ids=["periodic", "open", "images"],
)
def test_networkx_keeps_all_but_the_direction_of_bonds(net):
    back = from_networkx(to_networkx(net))
    assert_same(back, net, without=["bonds", "images"])
    assert np.sort(back.graph.bonds).tolist() == np.sort(net.graph.bonds).tolist()
    assert back.graph.lengths == pytest.approx(net.graph.lengths, rel=1e-14)


def test_networkx_reads_our_json():
    net = random_network()
    phys.save(net, "g.json")
    graph = nx.node_link_graph(json.loads(Path("g.json").read_text()), edges="edges")
    assert graph.number_of_edges() == net.graph.num_bonds
    assert graph.edges[net.graph.bonds[7]]["k"] == net.k[7].item()


@pytest.mark.parametrize("key", ["edges", "links"])
def test_named_nodes_and_both_directions(key):
    net = from_networkx(grid())
    assert (net.k.tolist(), net.graph.lengths.tolist()) == ([1, 2, 3, 4, 5, 6, 7], [1] * 7)
    assert_same(load(nx.node_link_data(grid(), edges=key)), net)
    assert_same(from_networkx(grid().to_directed()), net)


def test_d3_nodes_without_ids():
    net = load(
        {"nodes": [{"x": 0, "y": 0}, {"x": 3, "y": 4}], "links": [{"source": 0, "target": 1}]}
    )
    assert net.graph.lengths.tolist() == [5]


def test_a_weight_is_not_taken_for_k():
    graph = grid()
    nx.set_edge_attributes(graph, 9, "weight")
    with pytest.warns(phys.PhyslearnWarning, match="'weight'"):
        assert from_networkx(graph).k.max() == 7


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data["nodes"][2].pop("pos"), r"nodes\[2\] has no 'pos'"),
        (lambda data: data["edges"][1].pop("K"), r"edges\[1\] has no 'k'"),
        (lambda data: data["edges"][1].update(target="z"), r"edges\[1\] names 'z'"),
        (lambda data: data["nodes"][1].update(id=(0, 0)), r"nodes\[1\] repeats"),
        (lambda data: data.pop("edges"), "no 'edges'"),
    ],
)
def test_faults_name_the_record(change, message):
    data = nx.node_link_data(grid(), edges="edges")
    change(data)
    with pytest.raises(phys.InputError, match=rf"g\.json: .*{message}"):
        load(data)


@pytest.mark.parametrize(("text", "message"), [('{\n"nodes": [', "line 2"), ("[" * 10**5, "JSON")])
def test_broken_json(text, message):
    Path("g.json").write_text(text)
    with pytest.raises(phys.InputError, match=message):
        phys.load("g.json")


def test_the_graphs_own_attributes_may_be_typed_loosely():
    data = nx.node_link_data(grid(), edges="edges")
    data["graph"] = {"network": " spring network", "dim": "2", "remarks": "by hand"}
    assert type(load(data)) is phys.SpringNetwork


def test_from_networkx_takes_the_options_that_its_messages_name():
    graph = nx.path_graph(3)
    nx.set_edge_attributes(graph, 9, "weight")
    net = from_networkx(graph, network="FlowNetwork", rename="weight=conductance")
    assert net.conductance.tolist() == [9, 9]
    assert graph.edges[0, 1] == {"weight": 9}
