from pathlib import Path

import numpy as np
import pytest
from io_samples import random_network

import physlearn as phys

hoomd = pytest.importorskip("gsd.hoomd")
pytestmark = pytest.mark.filterwarnings("error", "ignore:.*no force field")

LATTICE = phys.triangular_graph(4)


def frame_of(graph, bonded=True):
    frame, cell = hoomd.Frame(), np.pad(graph.box, (0, 3 - graph.dim))
    x, y, z = np.diag(cell)
    frame.configuration.box = [x, y, z, cell[1, 0] / y, *cell[2, :2] / (z or 1)]
    frame.particles.N = graph.num_nodes
    frame.particles.position = np.pad(graph.positions, ((0, 0), (0, 3 - graph.dim)))
    if bonded:
        frame.bonds.N, frame.bonds.group, frame.bonds.types = graph.num_bonds, graph.bonds, ["A"]
    return frame


def load(*frames, **options):
    with hoomd.open("a.gsd", "w") as file:
        file.extend(frames)
    return phys.load("a.gsd", **options)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_tilted_network_has_its_bonds_to_single_precision(dim):
    graph = random_network(dim=dim).graph
    with pytest.warns(phys.PhyslearnWarning, match="no force field"):
        net = load(frame_of(graph))
    assert net.graph.bonds.tolist() == graph.bonds.tolist()
    assert net.graph.vectors == pytest.approx(graph.vectors, abs=2e-6)


def test_a_later_frame_takes_its_bonds_from_the_first():
    graphs = [random_network(seed, box="square").graph for seed in range(3)]
    with pytest.raises(phys.InputError, match=r"3 frames.*--index"):
        load(*map(frame_of, graphs))
    for index in (1, -1):
        net = phys.load("a.gsd", index=index)
        assert net.graph.vectors == pytest.approx(graphs[index].vectors, abs=2e-6)


def test_a_packing():
    frame = frame_of(LATTICE, bonded=False)
    with pytest.raises(phys.InputError, match="1 or were never set"):
        load(frame)
    assert load(frame, diameter=1.1).rest_length.tolist() == [1.1] * 48
    frame.particles.diameter = [1.25] * 16
    assert load(frame).rest_length.tolist() == [1.25] * 48


def test_logged_values_are_used_only_by_name():
    frame = frame_of(LATTICE)
    frame.log["bonds/stiffness"] = np.arange(1.0, 49)
    with pytest.warns(phys.PhyslearnWarning, match="'log/bonds/stiffness' is ignored"):
        assert load(frame).k.max() == 1
    assert load(frame, rename="log/bonds/stiffness=k").k.tolist() == list(range(1, 49))


def test_what_else_acts_in_hoomd_is_refused_or_mentioned():
    frame = frame_of(LATTICE)
    frame.angles.N, frame.angles.group, frame.angles.types = 1, [[0, 1, 2]], ["A"]
    frame.constraints.N, frame.constraints.group = 1, [[0, 1]]
    frame.particles.charge = [1] * 16
    with pytest.raises(phys.InputError, match=r"angles.*--drop-angles"):
        load(frame)
    with pytest.warns(phys.PhyslearnWarning, match="'constraints', 'particles/charge' are ignored"):
        load(frame, drop_angles=True)


def test_an_open_sample_is_pointed_out():
    graph = random_network(box="open").graph
    frame = frame_of(phys.Graph(graph.positions, graph.bonds, 20))
    with pytest.warns(phys.PhyslearnWarning, match="No bond crosses the box"):
        load(frame)
    assert load(frame, box="open").graph.box is None


def test_a_cut_file_is_refused():
    load(frame_of(LATTICE))
    data = Path("a.gsd").read_bytes()
    for end in (8, 300, len(data) - 1):
        Path("a.gsd").write_bytes(data[:end])
        with pytest.raises(phys.InputError, match="truncated or damaged"):
            phys.load("a.gsd")


def test_image_flags_keep_a_sample_whole_without_its_box():
    frame = frame_of(phys.Graph([[1, 0], [-1, 0], [-1, 0.75]], [[0, 1], [1, 2], [2, 0]], box=3))
    frame.particles.image = [[0, 0, 0], [1, 0, 0], [1, 0, 0]]
    assert load(frame, box="open").graph.lengths.tolist() == [1, 0.75, 1.25]
