import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from io_samples import assert_same, random_network
from scipy import sparse

import physlearn as phys

pytestmark = pytest.mark.filterwarnings("error")

GRAPH = random_network().graph
HINGES = [[0, 1, 2], [4, 5, 6]]
NETWORKS = {
    "everything": lambda: random_network(extras=True),
    "open 3D": lambda: random_network(dim=3, box="open"),
    "images": lambda: phys.MaxwellNetwork(phys.triangular_graph(2)),
    "one bond": lambda: phys.MaxwellNetwork(phys.Graph(np.eye(3), [[2, 1]], held=[0])),
    "drag": lambda: phys.SpringNetwork(GRAPH, drag=np.arange(16)),
    "hinges": lambda: phys.SpringNetwork(GRAPH, elements=[phys.nn.Hinges(HINGES, [1, 2], 3.0)]),
    "one hinge": lambda: phys.MaxwellNetwork(GRAPH, elements=[phys.nn.Hinges(HINGES[:1])]),
    "flow": lambda: phys.FlowNetwork(GRAPH, 2.0, capacitance=0.5),
    "edges": lambda: phys.FlowNetwork([[0, 1], [2, 1], [1, 2]], [1, 2, 3]),
}


@pytest.mark.parametrize("name", NETWORKS)
def test_a_network_comes_back_bit_for_bit(name):
    phys.save(NETWORKS[name](), "a.mat")
    assert_same(phys.load("a.mat"), NETWORKS[name]())


def test_what_we_write_is_indexed_as_in_matlab():
    phys.save(GRAPH, "a.mat")
    stored = scipy.io.loadmat("a.mat")
    first, second = stored["positions"][stored["bonds"].astype(int).T - 1]
    assert second - first + stored["images"] @ stored["box"] == pytest.approx(GRAPH.vectors)
    assert stored["k"].shape == (48, 1)


def test_packings_are_stacked_along_the_last_axis():
    lattice = phys.triangular_graph(4)
    positions = np.stack([lattice.positions * scale for scale in (1, 2, 3)], axis=-1)
    sides = np.outer(np.diag(lattice.box), [1, 2, 3])
    scipy.io.savemat(
        "a.mat", {"pos": positions, "radii": np.full((16, 3), [1, 1.1, 2]), "box": sides}
    )
    net = phys.load("a.mat", index=1)
    assert (net.graph.lengths, net.rest_length.numpy()) == (pytest.approx(2), pytest.approx(2.2))


def test_cells_are_mentioned_or_refused():
    cell = np.array([[0, 1], "a"], dtype=object)
    scipy.io.savemat("a.mat", {"pos": np.eye(2), "bonds": [1, 2], "log": cell})
    with pytest.warns(phys.PhyslearnWarning, match="'log' is ignored"):
        phys.load("a.mat")
    with pytest.raises(phys.InputError, match=r"'log' is not a matrix.*cell2mat"):
        phys.load("a.mat", rename="log=k")


def test_a_cut_or_a_changed_byte_is_refused():
    phys.save(phys.Graph(np.eye(2), [[0, 1]]), "a.mat")
    data = Path("a.mat").read_bytes()
    for damaged in (data[:150], data[:-1], data[:150] + bytes([data[150] ^ 1]) + data[151:]):
        Path("a.mat").write_bytes(damaged)
        with pytest.raises(phys.InputError, match=r"^a\.mat: It is truncated or damaged"):
            phys.load("a.mat")


def test_the_oldest_version_is_named():
    scipy.io.savemat("a.mat", {"pos": np.eye(2)}, format="4")
    with pytest.raises(phys.InputError, match="'-v7'"):
        phys.load("a.mat")


def save_hdf5(variables):
    """As `save -v7.3` lays a file out."""
    h5py = pytest.importorskip("h5py")
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        for name, value in variables.items():
            if sparse.issparse(value):
                node = file.create_group(name)
                node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
                node["data"] = value.data
                node["ir"], node["jc"] = np.uint64(value.indices), np.uint64(value.indptr)
            elif isinstance(value, str):
                file[name] = np.array([[ord(letter)] for letter in value], dtype=np.uint16)
                file[name].attrs["MATLAB_class"] = np.bytes_("char")
            else:
                file.create_dataset(name, data=np.atleast_2d(value).T, compression="gzip")
    with Path("a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def test_version_7_3():
    k = np.linspace(1, 2, 48)
    common = {
        "net/pos": GRAPH.positions,
        "box": GRAPH.box,
        "network": "SpringNetwork",
        "#refs#/a": 0,
    }
    save_hdf5(common | {"net/bonds": GRAPH.bonds + 1, "net/k": k})
    expected = phys.SpringNetwork(GRAPH, k)
    assert_same(phys.load("a.mat"), expected)
    save_hdf5(common | {"k": sparse.csc_array((k, tuple(GRAPH.bonds.T)), (16, 16))})
    net, order = phys.load("a.mat"), np.lexsort(GRAPH.bonds.T[::-1])
    assert (net.graph.bonds.tolist(), net.k.tolist()) == (
        GRAPH.bonds[order].tolist(),
        k[order].tolist(),
    )


def test_version_7_3_without_h5py_says_what_to_do(monkeypatch):
    save_hdf5({"pos": np.eye(2)})
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(phys.InputError, match=r"pip install h5py.*'-v7'"):
        phys.load("a.mat")


@pytest.mark.parametrize("version", ["7", "7.3"])
def test_the_limit_on_size(version):
    variables = {"pos": np.r_[np.eye(2), np.zeros((10**5, 2))], "bonds": [1, 2], "first_node": 1}
    if version == "7":
        scipy.io.savemat("a.mat", variables, do_compression=True)
    else:
        save_hdf5(variables)
    with pytest.raises(phys.InputError, match=r"limit of 100,000 bytes.*--max-bytes"):
        phys.load("a.mat", max_bytes=10**5)
    assert phys.load("a.mat", max_bytes=10**7, box="open").graph.num_nodes == 10**5 + 2
