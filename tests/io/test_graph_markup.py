"""GraphML and GML."""

import sys
from pathlib import Path

import numpy as np
import pytest
from io_samples import assert_same, random_network

import physlearn as phys

nx = pytest.importorskip("networkx")
pytestmark = pytest.mark.filterwarnings("error")
each_format = pytest.mark.parametrize("format", ["graphml", "gml"])

GRAPH = random_network().graph
NETWORKS = {
    "everything": lambda: random_network(extras=True),
    "open 3D": lambda: random_network(dim=3, box="open"),
    "images": lambda: phys.MaxwellNetwork(phys.triangular_graph(2), k=1e-20),
    "parallel": lambda: phys.MaxwellNetwork(phys.Graph(np.eye(3)[:2], [[1, 0], [1, 0]]), [1, 2]),
    "drag": lambda: phys.SpringNetwork(GRAPH, drag=np.arange(16)),
    "edges": lambda: phys.FlowNetwork([[0, 1], [2, 1], [1, 2]], [1, 2, 3]),
}
TRIANGLE = phys.MaxwellNetwork(
    phys.Graph([[0, 0], [1, 0], [0, 2]], [[2, 1], [0, 1], [2, 0]]), [1e-5, 3, 3]
)
GRAPHML = """<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="p" for="node" attr.name="pos" attr.type="string"/>
<key id="s" for="edge" attr.name="k" attr.type="double"><default>3</default></key>
<graph edgedefault="undirected">
<node id="a"><data key="p">0,0</data></node>
<node id="b"><data key="p">(np.float64(1.0), np.float64(0.0))</data></node>
<node id="c"><data key="p">[0. 2.]</data></node>
<edge source="c" target="b"><data key="s">1e-05</data></edge>
<edge source="a" target="b"/>
<edge source="c" target="a"/>
</graph>
</graphml>
"""
GML = """Creator "a graph [ drawn by hand"
# edge [
graph
[
  node [ id 7 label "1e5" graphics [ x 0 y 0 fill "#FF0000" ] ]
  node [ id 3 graphics [ x 1 y 0 ] ]
  node [ id 5 graphics [ x 0 y 2e0 ] ]
  edge [ source 5 target 3 k 1e-05 ]
  edge [ source 7 target 3 k 3 ]
  edge [ source 5 target 7 k 3 ]
]
"""


def load(text, **options):
    Path("a").write_text(text)
    return phys.load("a", **options)


@each_format
@pytest.mark.parametrize("name", NETWORKS)
def test_a_network_comes_back_bit_for_bit(format, name):
    phys.save(NETWORKS[name](), f"a.{format}")
    assert_same(phys.load(f"a.{format}"), NETWORKS[name]())


@each_format
def test_networkx_reads_ours_and_we_read_its(format):
    net = random_network(extras=True)
    phys.save(net, f"a.{format}")
    graph = getattr(nx, f"read_{format}")(f"a.{format}")
    assert type(graph) is nx.Graph
    assert graph.edges[tuple(map(str, net.graph.bonds[3]))]["gamma"] == np.inf
    getattr(nx, f"write_{format}")(graph, "b")
    back = phys.load("b")
    assert_same(back, net, without=["bonds", "images"])
    assert back.graph.lengths == pytest.approx(net.graph.lengths, rel=1e-14)


@pytest.mark.parametrize("text", [GRAPHML, GRAPHML.replace("xmlns", "x"), GML])
def test_edges_keep_their_order_their_ends_and_their_exponents(text):
    assert_same(load(text), TRIANGLE)


def test_a_node_of_yed_lies_at_the_centre_of_its_box():
    text = GRAPHML.replace('attr.name="pos" attr.type="string"', 'yfiles.type="nodegraphics"')
    for old, (x, y, side) in {
        "0,0": (-1, -1, 2),
        "(np.float64(1.0), np.float64(0.0))": (-2, -3, 6),
        "[0. 2.]": (-2, 0, 4),
    }.items():
        box = f'<Geometry x="{x}" y="{y}" width="{side}" height="{side}"/>'
        text = text.replace(
            old, f'<ShapeNode xmlns="http://www.yworks.com/xml/graphml">{box}</ShapeNode>'
        )
    assert_same(load(text), TRIANGLE)


def test_one_of_several_graphs():
    text = GRAPHML.replace("<graph ", "<graph/><graph ")
    with pytest.raises(phys.InputError, match=r"2 graphs.*--index"):
        load(text)
    assert_same(load(text, index=1), TRIANGLE)


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (GRAPHML, 'id="c"', 'id="b"', "repeats the id 'b'"),
        (GRAPHML, 'target="a"', 'target="z"', "names 'z'"),
        (GRAPHML, 'source="c" target="a"', 'source="a" target="b"', "--repeats merge"),
        (GRAPHML, 'key="s"', 'key="t"', "No <key> declares 't'"),
        (GRAPHML, "</graph>", "<hyperedge/></graph>", "hyperedge"),
        (GRAPHML, "0,0</data>", "0,0</data><graph/>", "Ungroup"),
        (GRAPHML, "<graphml ", '<!DOCTYPE g [<!ENTITY e "1">]><graphml ', "line 2: .*entities"),
        (GRAPHML, "</graph>", "", "line 13: .*not valid XML"),
        (GRAPHML, "graphml", "gexf", "not GraphML"),
        (GML, "id 5", "id 3", "duplicated"),
        (GML, "source 5 target 7", "source 7 target 3", "--repeats merge"),
        (GML, "target 7 k 3", "target 7", r"edges\[2\] has no 'k'"),
        (GML, "1e-05", "0,5", "line 8: .*not valid GML"),
    ],
)
def test_faults(text, old, new, message):
    with pytest.raises(phys.InputError, match=f"^a[:,].*{message}"):
        load(text.replace(old, new))


@pytest.mark.parametrize("text", [GRAPHML, GML])
def test_a_cut_anywhere_is_refused(text):
    for end in range(0, len(text) - 1, 3):
        with pytest.raises(phys.InputError, match=r"^a[:,]"):
            load(text[:end])


def test_without_networkx(monkeypatch):
    monkeypatch.setitem(sys.modules, "networkx", None)
    assert_same(load(GRAPHML), TRIANGLE)
    for call in (lambda: load(GML), lambda: phys.save(TRIANGLE, "a.graphml")):
        with pytest.raises(phys.InputError, match="pip install networkx"):
            call()
