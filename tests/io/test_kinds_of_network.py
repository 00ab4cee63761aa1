"""Springs, flow networks, drag and elements in every format but the native one, and in options."""

from pathlib import Path
from xml.etree import ElementTree

import element_models as models
import numpy as np
import pytest
from io_samples import random_network

import physlearn as phys
from physlearn import Node
from physlearn.cli import convert
from physlearn.io import from_networkx, network_to_arrays, save_trajectory, to_networkx

pytestmark = pytest.mark.filterwarnings("error::physlearn.PhyslearnWarning")

GRAPH = random_network().graph
ON_BONDS, ON_NODES = models.constants(GRAPH.num_bonds, 0), models.constants(GRAPH.num_nodes, 1)
LINE = phys.Graph([[0, 0], [1, 0], [2, 0]], [[0, 1], [2, 1]], held=[0])
NETWORKS = {
    "springs": lambda: phys.SpringNetwork(GRAPH, ON_BONDS, 0.9),
    "beads": lambda: phys.SpringNetwork(GRAPH, ON_BONDS, drag=ON_NODES),
    "maxwell with drag": lambda: phys.MaxwellNetwork(GRAPH, ON_BONDS, 2.0, drag=ON_NODES),
    "flow": lambda: phys.FlowNetwork(GRAPH, ON_BONDS, ON_NODES),
    "grounded flow": lambda: phys.FlowNetwork(LINE, [1.0, 3.0]),
}


def edges_alone():
    return phys.FlowNetwork([[1, 0], [1, 2], [1, 2]], [1.0, 2.0, 3.0], [0.0, 4.0, 5.0])


def hinged(graph=GRAPH, k=1.0):
    return phys.SpringNetwork(graph, k, elements=[phys.nn.Hinges(graph.hinges(), 0.1, 1.0)])


def assert_equal(net, original):
    np.testing.assert_equal(network_to_arrays(net), network_to_arrays(original))


@pytest.mark.parametrize("path", ["a.csv", "a.txt", "a.json"])
@pytest.mark.parametrize("name", NETWORKS)
def test_text_formats_keep_the_kind_and_the_nodes_constants(name, path):
    phys.save(NETWORKS[name](), path)
    assert_equal(phys.load(path), NETWORKS[name]())


def test_a_nodes_constant_follows_its_id_and_is_not_merged_with_bonds():
    Path("a.csv").write_text("# network: SpringNetwork\nid,x,y,drag\n3,0,1,3\n1,0,0,1\n2,1,0,2\n")
    Path("a.bonds.csv").write_text("i,j\n1,2\n2,1\n2,3\n")
    net = phys.load("a.csv", repeats="merge")
    assert (net.drag.tolist(), net.graph.num_bonds) == ([1, 2, 3], 2)


@pytest.mark.parametrize("note", ["", "# network: my first\n"])
def test_a_table_that_names_no_kind_has_maxwell_bonds_alone(note):
    Path("a.csv").write_text(f"{note}x,y,drag\n0,0,low\n1,0,high\n")
    Path("a.bonds.csv").write_text("i,j,conductance\n0,1,2\n")
    with pytest.warns(phys.PhyslearnWarning, match="is ignored") as caught:
        net = phys.load("a.csv")
    # Each names a kind that takes what was ignored: drag, and then conductance.
    assert [str(each.message).split()[-1] for each in caught] == [
        "MaxwellNetwork).",
        "FlowNetwork).",
    ]
    assert_equal(net, phys.MaxwellNetwork(phys.Graph([[0, 0], [1, 0]], [[0, 1]])))


@pytest.mark.parametrize("make", [edges_alone, NETWORKS["flow"]])
def test_networkx_keeps_the_direction_of_each_current(make):
    pytest.importorskip("networkx")
    assert_equal(from_networkx(to_networkx(make())), make())


def test_tables_hold_edges_alone():
    phys.save(edges_alone(), "a.csv")
    assert_equal(phys.load("a.csv"), edges_alone())


def test_edges_alone_pass_through_the_command_line(capsys):
    phys.save(edges_alone(), "a.npz")
    convert.main(["a.npz", "a.json"])
    assert "3 nodes, 3 edges" in capsys.readouterr().out
    assert_equal(phys.load("a.json"), edges_alone())


def test_springs_come_back_from_lammps_without_dashpots():
    phys.save(NETWORKS["springs"](), "a.lmp")
    assert_equal(phys.load("a.lmp"), NETWORKS["springs"]())
    with pytest.warns(phys.PhyslearnWarning, match="cannot hold drag"):
        phys.save(NETWORKS["beads"](), "a.lmp")


@pytest.mark.parametrize("path", ["a.csv", "a.json", "a.lmp"])
def test_elements_are_never_dropped_in_silence(path):
    with pytest.raises(phys.InputError, match=r"all elements.*\.npz"):
        phys.save(hinged(k=None), path)
    assert not list(Path().iterdir())
    element = models.Traps([[1]], 1.0) if path == "a.lmp" else hinged().elements[0]
    with pytest.warns(phys.PhyslearnWarning, match=rf"{type(element).__name__}.*\.npz"):
        phys.save(phys.SpringNetwork(GRAPH, elements=[element]), path)
    assert_equal(phys.load(path), phys.SpringNetwork(GRAPH))


@pytest.mark.parametrize(
    ("make", "path", "message"),
    [
        (NETWORKS["flow"], "a.lmp", "no conductances"),
        (lambda: phys.nn.BeadNetwork(GRAPH), "a.npz", "BeadNetwork.*state_dict"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(make, path, message):
    with pytest.raises(phys.InputError, match=message):
        phys.save(make(), path)
    assert not list(Path().iterdir())


def test_without_prestress_hinges_are_at_rest_too():
    phys.save(hinged(), "a.npz")
    for prestress in (True, False):
        [hinges] = phys.load("a.npz", prestress=prestress).elements
        assert (hinges.energy(hinges.undeformed).sum() > 1e-25) == prestress


def test_a_new_box_keeps_the_elements():
    phys.save(hinged(), "a.npz")
    net = phys.load("a.npz", box=1.01 * GRAPH.box)
    assert net.graph.box.tolist() == (1.01 * GRAPH.box).tolist()
    assert net.elements[0].nodes.tolist() == GRAPH.hinges().tolist()


def test_trimming_keeps_the_elements_and_the_drag():
    tailed = phys.Graph([[-1, 0], [0, 0], [1, 0], [0, 1]], [[0, 1], [1, 2], [2, 3], [3, 1]])
    hinges = phys.nn.Hinges([[2, 1, 3]])
    phys.save(phys.SpringNetwork(tailed, elements=[hinges], drag=[1, 2, 3, 4]), "a.npz")
    net = phys.load("a.npz", trim=True)
    assert (net.drag.tolist(), net.elements[0].nodes.tolist()) == ([2, 3, 4], [[1, 0, 2]])


FLAT = phys.Graph([[0, 0, 0], [1, 0, 0], [0, 1, 0]], [[0, 1], [1, 2], [2, 0]])


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (NETWORKS["flow"], {"prestress": False}, "no rest lengths"),
        (NETWORKS["flow"], {"trim": True}, "--trim"),
        (edges_alone, {"box": 3.0}, "only edges.*--box"),
        (edges_alone, {"dim": 2}, "only edges.*--dim"),
        (hinged, {"drop_angles": True}, "is for LAMMPS"),
        (hinged, {"first_node": 1}, "--first-node"),
        (hinged, {"index": 1}, "--index"),
        (lambda: hinged(FLAT), {"dim": 2}, "made for 3D"),
        (
            lambda: phys.SpringNetwork(LINE, elements=[models.Traps([[1]], 1.0)]),
            {"prestress": False, "elements": [models.Traps]},
            "when Traps is at rest",
        ),
    ],
)
def test_an_option_that_cannot_act_is_refused(make, options, message):
    phys.save(make(), "a.npz")
    with pytest.raises(phys.InputError, match=message):
        phys.load("a.npz", **options)


@pytest.mark.parametrize("path", ["a.npz", "a.json"])
def test_classes_that_a_file_has_no_use_for_are_mentioned(path):
    phys.save(LINE, path)
    with pytest.warns(phys.PhyslearnWarning, match="gives Traps"):
        phys.load(path, elements=[models.Traps])


def last_frame(path):
    meshio = pytest.importorskip("meshio")
    return meshio.read(ElementTree.parse(path).findall("Collection/DataSet")[-1].get("file"))


def test_viewers_get_the_potentials_and_currents_of_a_divider():
    net = phys.FlowNetwork(LINE, [1.0, 3.0], engine="torch")
    out = net(phys.Protocol(imposed={Node(2): 4.0}))
    save_trajectory(net, out, "a.xyz")
    comment, *nodes = Path("a.xyz").read_text().splitlines()[-4:]
    assert "radius:R:1:potential:R:1 " in comment
    assert np.loadtxt(nodes)[:, -1] == pytest.approx([0, 3, 4])
    save_trajectory(net, out, "a.pvd")
    mesh = last_frame("a.pvd")
    assert mesh.point_data["potential"] == pytest.approx([0, 3, 4])
    assert mesh.cell_data["current"][0] == pytest.approx([-3, 3])
    with pytest.raises(phys.InputError, match="needs positions"):
        save_trajectory(edges_alone(), out, "b.pvd")
    with pytest.raises(phys.InputError, match="network that ran it"):
        save_trajectory(phys.SpringNetwork(LINE), out, "b.pvd")


@pytest.mark.parametrize("k", [2.0, None])
def test_viewers_get_springs_and_drag_and_say_that_elements_are_missing(k):
    traps = models.Traps([[1], [2]], 1.0)
    net = phys.SpringNetwork(LINE, k, elements=[traps], drag=[1, 2, 3], engine="torch")
    out = net(phys.Protocol(forces={Node(2, "x"): 0.1}, steps=2))
    for path in ("a.xyz", "a.pvd"):
        with pytest.warns(phys.PhyslearnWarning, match="Traps"):
            save_trajectory(net, out, path)
    mesh = last_frame("a.pvd")
    assert mesh.points[:, :2].tolist() == out.positions[-1].tolist()
    assert mesh.point_data["drag"].tolist() == [1, 2, 3]
    assert set(mesh.cell_data) == ({"tension", "k", "rest_length"} if k else set())
