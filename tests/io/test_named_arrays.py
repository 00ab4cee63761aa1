"""One network, laid out in the many ways that people save arrays."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from io_samples import assert_same, random_network
from scipy import sparse

import physlearn as phys

pytestmark = pytest.mark.filterwarnings("error")

GRAPH = random_network(box="open").graph
POSITIONS, BONDS, NODES = GRAPH.positions, GRAPH.bonds, GRAPH.num_nodes
K = np.linspace(1, 2, len(BONDS))
NET = phys.MaxwellNetwork(GRAPH, K)
LATTICE = phys.triangular_graph(4)
each_format = pytest.mark.parametrize("format", ["npz", "mat", "json"])


def load(format, arrays, **options):
    with Path("a").open("wb") as file:
        if format == "npz":
            np.savez(file, **arrays)
        elif format == "mat":
            scipy.io.savemat(file, arrays)
        else:
            file.write(json.dumps(arrays, default=np.ndarray.tolist).encode())
    return phys.load("a", **options)


def stiffnesses(net):
    return dict(zip(map(frozenset, net.graph.bonds.tolist()), net.k.tolist(), strict=True))


@each_format
@pytest.mark.parametrize(
    ("arrays", "options"),
    [
        ({"positions": POSITIONS, "bonds": BONDS, "k": K}, {}),
        ({"pts": POSITIONS.T, "edge_index": BONDS.T, "Stiffness": K}, {}),
        ({"nodes": POSITIONS, "springs": BONDS, "k": K}, {}),
        (
            {
                "X": POSITIONS[:, 0],
                "Y": POSITIONS[:, 1],
                "i": BONDS[:, 0],
                "j": BONDS[:, 1],
                "k": K,
            },
            {},
        ),
        ({"P": POSITIONS, "B": BONDS, "w": K, "t": 3}, {"rename": "P=positions, B=bonds,w=k,t=_"}),
        ({"pos": POSITIONS, "bonds": BONDS, "k": 5, "w": K}, {"rename": {"k": "_", "w": "k"}}),
        ({"pos": POSITIONS, "bonds": BONDS + 1, "k": K}, {"first_node": 1}),
        ({"pos": POSITIONS, "bonds": np.c_[K, BONDS, -K]}, {"bond_columns": "k,i,j,_"}),
        (
            {"pos": np.c_[POSITIONS, 90 - np.arange(NODES)], "bonds": 90 - BONDS, "k": K},
            {"columns": "x,y,id"},
        ),
        (
            {"pos": np.array([0 * POSITIONS] * 3 + [POSITIONS]), "bonds": BONDS, "k": K},
            {"index": -1},
        ),
    ],
)
def test_layouts_give_the_same_network(format, arrays, options):
    assert_same(load(format, arrays, **options), NET)


@pytest.mark.parametrize("format", ["mat", "json"])
def test_nodes_count_from_1_if_the_bonds_show_it(format):
    net = load(format, {"pos": POSITIONS, "bonds": BONDS + 1, "held": [1, 3]})
    assert (net.graph.bonds.tolist(), net.graph.held.tolist()) == (BONDS.tolist(), [0, 2])
    with pytest.raises(phys.InputError, match=r"from 0 or from 1.*--first-node"):
        load(format, {"pos": POSITIONS, "bonds": [[1, 2], [2, 3], [3, 1]]})


@pytest.mark.parametrize("format", ["mat", "json"])
def test_the_k_of_another_struct_is_not_taken_for_the_bonds(format):
    arrays = {"net": {"pos": POSITIONS, "bonds": BONDS, "k": K}, "thermostat": {"gamma": 5}}
    with pytest.warns(phys.PhyslearnWarning, match=r"'thermostat\.gamma' is ignored"):
        assert_same(load(format, arrays), NET)
    assert_same(load(format, arrays, rename="thermostat=_"), NET)


@pytest.mark.parametrize(
    ("format", "matrix"), [("npz", np.asarray), ("json", np.asarray), ("mat", sparse.csc_array)]
)
@pytest.mark.parametrize("symmetric", [False, True])
def test_adjacency_matrices(format, matrix, symmetric):
    weights = np.zeros((NODES, NODES))
    weights[*BONDS.T] = K
    weights += weights.T * symmetric
    ones = matrix(1.0 * (weights != 0))
    for arrays in ({"k": matrix(weights)}, {"adj": ones, "k": matrix(weights)}):
        assert stiffnesses(load(format, {"pos": POSITIONS} | arrays)) == stiffnesses(NET)
    with pytest.warns(phys.PhyslearnWarning, match="not all 1, and are not used"):
        net = load(format, {"pos": POSITIONS, "adjacency": matrix(weights)})
    assert stiffnesses(net) == dict.fromkeys(stiffnesses(NET), 1)
    with pytest.raises(phys.InputError, match="diagonal"):
        load(format, {"pos": POSITIONS, "adj": matrix(weights + np.eye(NODES))})


@each_format
def test_a_circuit_of_edges_alone(format):
    arrays = {"edges": [[0, 1], [1, 2], [2, 3]], "conductance": [1, 2, 4]}
    for net in (
        load(format, arrays, network="FlowNetwork"),
        load(format, arrays | {"network": "FlowNetwork"}),
    ):
        assert (net.graph, net.wiring.num_nodes, net.conductance.tolist()) == (None, 4, [1, 2, 4])
    with pytest.raises(phys.InputError, match=r"holds a FlowNetwork. Leave out network="):
        load(format, arrays | {"network": "FlowNetwork"}, network="SpringNetwork")


@pytest.mark.parametrize(
    "data",
    [
        {"nodes": list("abcd"), "edges": [["a", "b"], ["a", "c"]], "conductance": [1, 2]},
        {"conductance": [[0, 1, 2, 0], [1, 0, 0, 0], [2, 0, 0, 0], [0, 0, 0, 0]]},
    ],
)
def test_a_circuit_keeps_a_node_that_no_edge_names(data):
    net = load("json", data, network="FlowNetwork")
    assert (net.wiring.num_nodes, net.wiring.bonds.tolist()) == (4, [[0, 1], [0, 2]])
    assert net.conductance.tolist() == [1, 2]
    with pytest.raises(phys.InputError, match="-3"):
        load("json", {"edges": [[-3, -2]]}, network="FlowNetwork")


@each_format
def test_a_packing_with_one_diameter(format):
    arrays = {"x": LATTICE.positions[:, 0], "y": LATTICE.positions[:, 1], "box": LATTICE.box}
    for net in (
        load(format, arrays, diameter=1.25),
        load(format, arrays | {"diameter": 1.25}),
        load(format, arrays | {"radii": 0.1}, diameter=1.25),
    ):
        assert (net.rest_length.tolist(), net.k.tolist()) == ([1.25] * 48, [1.25**-2] * 48)


@pytest.mark.parametrize("diameter", [0, -1, np.nan, "1", [1, 2], True])
def test_a_diameter_is_one_positive_number(diameter):
    with pytest.raises(phys.InputError, match="one number above 0"):
        phys.load("a", diameter=diameter)


def test_looser_names_do_not_change_a_file_that_is_whole_without_them():
    discs = {"positions": LATTICE.positions, "radii": 0.51, "box": LATTICE.box}
    others = {"links": [[0, 1]], "x": [1], "y": [2], "id": 7, "hinges": [[0, 1, 2]]}
    with pytest.warns(phys.PhyslearnWarning, match="ignored") as caught:
        assert_same(load("npz", discs | others), load("npz", discs))
    assert "'hinges' is ignored. Hinges need their stiffness" in str(caught[0].message)
    assert "'links', 'x', 'y', 'id' are ignored" in str(caught[1].message)


@pytest.mark.parametrize(
    ("arrays", "options", "message"),
    [
        ({"P": POSITIONS}, {}, "Its arrays are 'P'"),
        ({"P": POSITIONS}, {"rename": "Q=positions"}, "replace 'Q' by one of 'P'"),
        ({"P": POSITIONS}, {"rename": "P=place"}, "replace 'place' by one of positions"),
        ({"P": POSITIONS}, {"rename": "P"}, "Give each name once"),
        ({"x": [0, 1, 2], "y": [0, 1], "bonds": [0, 1]}, {}, "vectors of one length"),
        ({"pos": POSITIONS, "bonds": BONDS}, {"columns": "x,y,z"}, "does not name"),
        ({"pos": POSITIONS, "bonds": BONDS}, {"diameter": 1}, "Leave out diameter="),
        ({"pos": POSITIONS, "bonds": BONDS, "k": [1, 2]}, {}, "k has shape"),
        ({"x": [0, 1], "y": [0, 1], "id": [4, 5], "bonds": [4, 6]}, {}, "node 6, and none has"),
    ],
)
@each_format
def test_faults_name_the_file_or_the_option(format, arrays, options, message):
    with pytest.raises(phys.InputError, match=f"^(a: |rename=).*{message}"):
        load(format, arrays, **options)


TRIANGLE = [[0.0, 0.0], [1.0, 0.0], [0.4, 0.9]]


@pytest.mark.parametrize(
    "ids", [[0, 1, 2], [2, 0, 1], [9, 4, 7], list("bca"), [(1, 0), (0, 0), (0, 1)]]
)
@pytest.mark.parametrize("layout", ["lists", "by node", "with data", "objects"])
def test_json_as_networkx_lists_it(ids, layout):
    edges = [[ids[0], ids[1]], [ids[1], ids[2]], [ids[2], ids[0]]]
    data = {"nodes": ids, "pts": TRIANGLE, "edges": edges, "k": [1, 2, 3], "held": [ids[2]]}
    if layout == "by node":
        data["pts"] = dict(zip(map(str, ids[::-1]), TRIANGLE[::-1], strict=True))
    elif layout != "lists":
        data["edges"] = [[*edge, {"k": k}] for edge, k in zip(edges, data.pop("k"), strict=True)]
    if layout == "objects":
        nodes = zip(ids, data.pop("pts"), [0, 0, data.pop("held") and 1], strict=True)
        data["nodes"] = [{"id": node, "pos": pos, "held": held} for node, pos, held in nodes]
    expected = phys.Graph(TRIANGLE, [[0, 1], [1, 2], [2, 0]], held=[2])
    assert_same(load("json", data), phys.MaxwellNetwork(expected, [1, 2, 3]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"nodes": ["a", "b", "b"]}, "the same id"),
        ({"nodes": ["a", "b"]}, "one for each of the 3 nodes"),
        ({"edges": [["a", "d"]]}, "names the node 'd'"),
        ({"k": [None]}, r"k\[0\] is missing"),
        ({"pts": [[0, 0], [1], [2, 2]]}, "equal length"),
    ],
)
def test_faults_in_json(change, message):
    with pytest.raises(phys.InputError, match=f"^a: .*{message}"):
        load("json", {"nodes": list("abc"), "pts": TRIANGLE, "edges": [["a", "b"]]} | change)


def test_two_npy_files():
    np.save("n.npy", POSITIONS)
    np.save("b.npy", np.c_[BONDS + 1, K])
    assert_same(phys.load("n.npy", bonds="b.npy", bond_columns="i,j,k"), NET)
    np.save("n.npy", np.rec.fromarrays(POSITIONS.T, names="x,y"))
    np.save("n.bonds.npy", np.rec.fromarrays([*BONDS.T, K], names="source,target,k"))
    assert_same(phys.load("n.npy"), NET)


def test_a_packing_in_an_npy():
    np.save("p.npy", np.c_[LATTICE.positions, [0.6] * 16])
    with pytest.raises(phys.InputError, match="may be x,y,z or x,y,radius"):
        phys.load("p.npy", box=LATTICE.box, diameter=1)
    net = phys.load("p.npy", box=LATTICE.box, columns="x,y,radius")
    assert net.rest_length.tolist() == [1.2] * 48


def test_an_npy_is_never_unpickled_nor_believed(monkeypatch):
    np.save("a.npy", {"positions": POSITIONS})
    monkeypatch.setattr(pickle, "load", pytest.fail)
    with pytest.raises(phys.InputError, match="pickled"):
        phys.load("a.npy")
    with Path("a.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**12, 2)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(phys.InputError, match="truncated"):
        phys.load("a.npy", diameter=1)


def upper_triangle(values):
    matrix = np.zeros((NODES, NODES))
    matrix[*np.sort(BONDS).T] = values
    return matrix


@each_format
def test_a_triangular_matrix_of_values_serves_bonds_in_either_direction(format):
    arrays = {"positions": POSITIONS, "l0": upper_triangle(K)}
    net = load(format, arrays | {"bonds": np.sort(BONDS)[:, ::-1]})
    assert net.rest_length.tolist() == K.tolist()
    symmetric = upper_triangle(1) + upper_triangle(1).T
    net = load(format, {"positions": POSITIONS, "adjacency": symmetric, "k": upper_triangle(K)})
    assert stiffnesses(net) == stiffnesses(NET)


@each_format
def test_a_list_of_values_is_refused_beside_a_matrix_of_bonds(format):
    arrays = {"positions": POSITIONS, "adjacency": upper_triangle(1)}
    with pytest.raises(phys.InputError, match="in what order k lists them"):
        load(format, arrays | {"k": K})
    assert set(load(format, arrays | {"k": np.full_like(K, 3)}).k.tolist()) == {3}


@each_format
@pytest.mark.parametrize(
    ("nodes", "columns"),
    [
        (np.column_stack([np.arange(NODES), POSITIONS]), "id,x,y"),
        (np.column_stack([POSITIONS, 0.1 + np.arange(NODES) % 2 / 50]), "x,y,_"),
    ],
)
def test_ids_or_radii_in_a_matrix_of_nodes_are_not_quietly_a_third_axis(format, nodes, columns):
    arrays = {"nodes": nodes, "bonds": BONDS, "k": K}
    with pytest.warns(phys.PhyslearnWarning, match=f"columns='{columns}'.*dim=3"):
        load(format, arrays)
    assert_same(load(format, arrays, columns=columns), NET)
    assert load(format, arrays, dim=3).graph.dim == 3


@each_format
def test_first_node_counts_rows_whatever_their_ids(format):
    x, y = POSITIONS.T
    arrays = {"x": x, "y": y, "id": np.arange(NODES, 0, -1), "bonds": BONDS + 1, "k": K}
    assert_same(load(format, arrays, first_node=1), NET)


@each_format
def test_resistances_are_inverted(format):
    for arrays in ({"bonds": BONDS, "resistance": K}, {"resistance": upper_triangle(K)}):
        net = load(format, arrays, network="FlowNetwork")
        assert sorted(net.conductance.tolist()) == sorted(1 / K)
    with pytest.raises(phys.InputError, match="resistance is 0"):
        load(format, {"bonds": BONDS, "resistance": 0}, network="FlowNetwork")


def test_a_packing_has_no_use_for_repeats():
    discs = {"positions": LATTICE.positions, "radii": 0.51, "box": LATTICE.box}
    with pytest.warns(phys.PhyslearnWarning, match="'repeats' is ignored"):
        load("npz", discs, repeats="keep")
