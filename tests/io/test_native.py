import io
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
import torch
from io_samples import assert_same, random_network

import physlearn as phys
from physlearn.io import network_from_arrays, network_to_arrays

pytestmark = pytest.mark.filterwarnings("error")

VERSION_1 = Path(__file__).parents[1] / "data" / "network_version_1.npz"
TRIANGLE = {"positions": [[0, 0], [1, 0], [0, 1.0]], "bonds": [[0, 1], [1, 2], [2, 0]]}


def test_a_version_1_file_loads_for_ever():
    net = phys.load(VERSION_1)
    assert net.graph.positions.tolist() == [[0, 0], [1, 0], [0.5, 1]]
    assert net.graph.bonds.tolist() == [[0, 1], [1, 2], [2, 0], [1, 0]]
    assert net.graph.box.tolist() == [[2, 0], [0.5, 3]]
    assert net.graph.vectors.tolist() == [[1, 0], [-0.5, 1], [-0.5, -1], [1, 0]]
    assert net.graph.held.tolist() == [2]
    assert net.k.tolist() == [1, 2, 3, 4]
    assert net.gamma.tolist() == [0.5, np.inf, 0.25, 8]
    assert net.rest_length.tolist() == [0.75, 1, 1.25, 1.5]
    assert net.k_parallel.tolist() == [0, 0.125, 0, 2]


def test_numpy_alone_reads_an_open_network():
    phys.save(random_network(box="open"), "a.npz")
    with np.load("a.npz", allow_pickle=False) as arrays, np.load(VERSION_1) as recorded:
        assert {n: a.dtype for n, a in arrays.items()} == {n: a.dtype for n, a in recorded.items()}
        assert arrays["box"].shape == (0, 2)
        assert arrays["format_version"] == 1


@pytest.mark.parametrize("box", ["open", "tilted"])
def test_arrays_are_copies_and_may_come_back_as_tensors(box):
    net = random_network(box=box, extras=box == "open")
    arrays = network_to_arrays(net)
    assert_same(network_from_arrays({n: torch.from_numpy(a) for n, a in arrays.items()}), net)
    arrays["k"][:] = 7
    assert not (net.k == 7).any()


def test_positions_and_bonds_are_enough():
    np.savez_compressed("a.npz", **TRIANGLE)
    assert_same(phys.load("a.npz"), phys.MaxwellNetwork(phys.Graph(**TRIANGLE)))


def test_other_spellings_and_scalars():
    np.savez("a.npz", Pos=TRIANGLE["positions"], edges=TRIANGLE["bonds"], K=2, cell=[5, 6])
    assert_same(phys.load("a.npz"), phys.MaxwellNetwork(phys.Graph(**TRIANGLE, box=[5, 6]), k=2))


def test_an_unknown_array_is_mentioned():
    np.savez("a.npz", **TRIANGLE, springs=[1, 2, 3], temperature=4)
    with pytest.warns(phys.PhyslearnWarning, match="'springs', 'temperature' are ignored"):
        phys.load("a.npz")


def test_nodes_numbered_from_one():
    np.savez("a.npz", positions=TRIANGLE["positions"], bonds=np.add(TRIANGLE["bonds"], 1))
    with pytest.raises(phys.InputError, match="--first-node 1"):
        phys.load("a.npz")
    assert phys.load("a.npz", first_node=1).graph.bonds.tolist() == TRIANGLE["bonds"]


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        (TRIANGLE | {"format_version": 3}, "version 3.*Upgrade"),
        ({"format_version": 3, "nodes": [1]}, "version 3.*Upgrade"),
        ({"xy": [[0, 0]]}, "arrays are 'xy'"),
        (TRIANGLE | {"k": [1, 2]}, "k has shape"),
        (TRIANGLE | {"k": [1, -2, 1]}, r"k\[1\] is -2"),
        (TRIANGLE | {"k": 1j}, "complex128"),
        (TRIANGLE | {"k": 1, "K": 2}, "mean the same"),
        (TRIANGLE | {"box": None}, "pickled"),
        (TRIANGLE | {"images": [1, 2]}, "images has shape"),
    ],
)
def test_bad_archives_are_refused_by_name(arrays, message):
    np.savez("a.npz", **arrays)
    with pytest.raises(phys.InputError, match=rf"a\.npz: .*{message}"):
        phys.load("a.npz")


class LeavesAMark:
    def __reduce__(self):
        return Path.touch, (Path("mark"),)


def test_no_code_is_run():
    np.savez("needed.npz", **TRIANGLE, k=np.array([LeavesAMark()]))
    np.savez("extra.npz", **TRIANGLE, notes=np.array([LeavesAMark()]))
    Path("pickle.npz").write_bytes(pickle.dumps(LeavesAMark()))
    torch.save(LeavesAMark(), "torch.npz")
    for name in ("needed.npz", "pickle.npz", "torch.npz"):
        with pytest.raises(phys.InputError, match=r"pickle|no NumPy arrays"):
            phys.load(name)
    with pytest.warns(phys.PhyslearnWarning, match="'notes' is ignored"):
        assert phys.load("extra.npz").graph.num_bonds == 3
    assert not Path("mark").exists()


def test_an_absurd_shape_is_refused_before_it_is_allocated():
    header = io.BytesIO()
    shape = {"descr": "<f8", "fortran_order": False, "shape": (10**15, 2)}
    np.lib.format.write_array_header_1_0(header, shape)
    np.savez("a.npz", bonds=TRIANGLE["bonds"])
    with zipfile.ZipFile("a.npz", "a") as archive:
        archive.writestr("positions.npy", header.getvalue())
    with pytest.raises(phys.InputError, match="claims the shape"):
        phys.load("a.npz")


@pytest.mark.parametrize("extra", [{"unused": np.zeros(2**17)}, {"held": np.zeros(2**17, bool)}])
def test_the_limit_on_expansion_counts_values_as_float64(extra):
    np.savez_compressed("a.npz", **TRIANGLE, **extra)
    with pytest.raises(phys.InputError, match=r"limit of 1,000,000 bytes.*--max-bytes"):
        phys.load("a.npz", max_bytes=10**6)


def test_damage_anywhere_is_refused_or_harmless():
    net, rng = random_network(extras=True), np.random.default_rng(0)
    phys.save(net, "a.npz")
    whole = Path("a.npz").read_bytes()
    for at in rng.integers(len(whole), size=400):
        flipped = whole[:at] + bytes([whole[at] ^ rng.integers(1, 256)]) + whole[at + 1 :]
        for damaged in (whole[:at], flipped):
            Path("b.npz").write_bytes(damaged)
            try:
                loaded = phys.load("b.npz")
            except phys.InputError:
                continue
            assert_same(loaded, net)


def test_tensors_of_a_dtype_that_numpy_lacks_are_read():
    k = torch.tensor([1, 2, 0.5], dtype=torch.bfloat16)
    assert network_from_arrays(TRIANGLE | {"k": k}).k.tolist() == [1, 2, 0.5]
