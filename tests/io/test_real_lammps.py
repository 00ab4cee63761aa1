"""What we write, in LAMMPS itself."""

import ctypes
import sys
from contextlib import closing
from importlib.util import find_spec
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import torch
from io_samples import random_network

import physlearn as phys
from physlearn.geometry.angles import angles_at

pytestmark = pytest.mark.filterwarnings(
    "error::physlearn.PhyslearnWarning", "ignore:.*No bond crosses the box, so"
)


@pytest.fixture
def lammps():
    if not find_spec("lammps"):
        pytest.skip("needs LAMMPS: pip install lammps mpich")
    for library in Path(sys.prefix, "lib").glob("libmpi.*12*"):
        ctypes.CDLL(str(library), ctypes.RTLD_GLOBAL)
    from lammps import lammps

    with closing(lammps(cmdargs=["-screen", "none", "-log", "none"])) as instance:
        yield instance


def read_into(lammps, net):
    """By the commands that the file's own comments give."""
    phys.save(net, "a.lmp")
    lines = Path("a.lmp").read_text().splitlines()
    lammps.commands_list([line[4:] for line in lines if line.startswith("#   ")])
    lammps.commands_list(["read_data a.lmp", "thermo_style custom pe ebond eangle"])
    lammps.commands_list(["thermo_modify norm no", "run 0"])


def energy(net, lengths):
    return (net.k.detach().numpy() * (lengths - net.rest_length.numpy()) ** 2).sum() / 2


@pytest.mark.parametrize("box", ["open", "square", "tilted", "rotated"])
@pytest.mark.parametrize("dim", [2, 3])
def test_lammps_reads_our_file_and_we_read_its_file(lammps, dim, box):
    net = random_network(3, dim, box)
    net.gamma.data.fill_(1)
    read_into(lammps, net)
    assert lammps.get_thermo("pe") == pytest.approx(energy(net, net.graph.lengths), rel=1e-12)
    lammps.command("write_data b.lmp")
    back = phys.load("b.lmp")
    assert (back.graph.dim, back.graph.num_bonds) == (dim, net.graph.num_bonds)
    assert np.sort(back.graph.lengths) == pytest.approx(np.sort(net.graph.lengths), rel=1e-12)
    # LAMMPS writes six digits of each coefficient.
    assert energy(back, back.graph.lengths) == pytest.approx(lammps.get_thermo("pe"), rel=1e-4)


@pytest.mark.parametrize("box", ["square", "tilted", "rotated"])
@pytest.mark.parametrize("signs", [*product((1, -1), repeat=2), *product((1, -1), repeat=3)])
def test_lammps_reads_a_mirrored_box(lammps, box, signs):
    net = mirrored(box, signs)
    read_into(lammps, net)
    assert lammps.get_thermo("pe") == pytest.approx(energy(net, net.graph.lengths), rel=1e-12)


def mirrored(box, signs):
    net = random_network(3, len(signs), box)
    graph = phys.Graph(net.graph.positions * signs, net.graph.bonds, net.graph.box * signs)
    return phys.MaxwellNetwork(graph, net.k.detach(), rest_length=net.rest_length)


@pytest.mark.parametrize("signs", [(-1, 1), (-1, -1), (-1, 1, 1), (-1, 1, -1)])
def test_a_mirrored_box_is_written_with_positive_sides(signs):
    net = mirrored("tilted", signs)
    phys.save(net, "a.lmp")
    assert "xlo xhi" in Path("a.lmp").read_text()
    np.testing.assert_allclose(phys.load("a.lmp").graph.vectors, net.graph.vectors, atol=1e-12)


@pytest.mark.parametrize("dim", [2, 3])
def test_lammps_finds_the_same_relaxed_energy_under_strain(lammps, dim):
    net = random_network(4, dim, "square")
    net.gamma.data.fill_(1)
    read_into(lammps, net)
    lammps.command("change_box all x scale 1.03 y scale 0.99 remap")
    lammps.command("minimize 0 1e-10 10000 100000")

    net.gamma.data.fill_(np.inf)
    out = net(phys.Protocol(1.0, box_strain={"xx": 0.03, "yy": -0.01}))
    ours = (out.tension[-1] ** 2 / net.k).sum().item() / 2
    assert lammps.get_thermo("pe") == pytest.approx(ours, rel=1e-8)


def hinged(dim, box, seed=5):
    """Prestressed hinges that face both ways, none within 20° of straight unless at rest so."""
    rng, base = np.random.default_rng(seed), random_network(seed, dim, box)
    nodes = base.graph.hinges()
    flipped = rng.random(len(nodes)) < 0.5
    nodes[flipped] = nodes[flipped, ::-1]
    angle = angles_at(base.graph.unwrap(nodes))
    straight = np.abs(angle - np.pi) < 0.7
    rest = np.where(straight, np.pi, angle + rng.uniform(-0.15, 0.15, len(nodes)))
    k = rng.uniform(0.01, 0.05, len(nodes))
    halves = [phys.nn.Hinges(nodes[n::2], k[n::2], rest[n::2]) for n in (0, 1)]
    return phys.SpringNetwork(base.graph, base.k.detach(), base.rest_length, halves, engine="torch")


def energies(net, graph):
    """Of the bonds and of the hinges, with the nodes where `graph` has them."""
    bending = [each.energy(torch.tensor(graph.unwrap(each.nodes))).sum() for each in net.elements]
    return energy(net, graph.lengths), sum(bending).item()


def energies_in(lammps):
    lammps.command("run 0")
    return lammps.get_thermo("ebond"), lammps.get_thermo("eangle")


def graph_in(lammps, graph):
    low, high, xy, yz, xz, *_ = lammps.extract_box()
    cell = np.diag(np.subtract(high, low)) + np.array([[0, 0, 0], [xy, 0, 0], [xz, yz, 0]])
    positions = np.reshape(lammps.gather_atoms("x", 1, 3), (-1, 3))[:, : graph.dim]
    box = None if graph.box is None else cell[: graph.dim, : graph.dim]
    return phys.Graph(positions, graph.bonds, box)


@pytest.mark.parametrize("box", ["open", "square", "tilted", "rotated"])
@pytest.mark.parametrize("dim", [2, 3])
def test_hinges_have_the_same_energy_as_written_and_deformed(lammps, dim, box):
    net = hinged(dim, box)
    read_into(lammps, net)
    before = energies_in(lammps)
    assert before == pytest.approx(energies(net, net.graph), rel=1e-12)
    back = phys.load("a.lmp")
    assert energies(back, back.graph) == pytest.approx(before, rel=1e-12)

    lammps.command(f"displace_atoms all random 0.12 0.12 {0.12 * (dim == 3)} 1 units box")
    if box in ("square", "tilted"):
        lammps.command("change_box all triclinic" if box == "square" else "")
        lammps.command("change_box all x scale 1.1 xy delta 0.5 remap units box")
    after, moved = energies_in(lammps), graph_in(lammps, net.graph)
    assert after[1] > 1.2 * before[1]
    assert after == pytest.approx(energies(net, moved), rel=1e-12)
    assert after == pytest.approx(energies(back, moved), rel=1e-12)

    # LAMMPS's own file, with labels. It writes six digits of each coefficient.
    lammps.command("labelmap atom 1 C")
    for term in ("bond", "angle"):
        types = range(1, lammps.extract_setting(f"n{term}types") + 1)
        lammps.command(f"labelmap {term} " + " ".join(f"{n} {term}-{n}" for n in types))
    lammps.command("write_data b.lmp types labels" + " triclinic/general" * (box == "rotated"))
    assert " angle-1 " in Path("b.lmp").read_text()
    theirs = phys.load("b.lmp", box="open" if box == "open" else None)
    assert energies(theirs, theirs.graph) == pytest.approx(after, rel=1e-5)


@pytest.mark.parametrize("dim", [2, 3])
def test_hinges_relax_to_the_same_energy_under_strain(lammps, dim):
    net = hinged(dim, "square")
    read_into(lammps, net)
    out = net(phys.Protocol(box_strain={"xx": 0.05, "yy": -0.02}))
    lammps.command("change_box all x scale 1.05 y scale 0.98 remap")
    lammps.command("minimize 0 1e-9 10000 100000")
    assert lammps.get_thermo("pe") == pytest.approx(out.energy[-1].item(), rel=1e-8)


@pytest.mark.parametrize("tilt", [0.5, 0.9, -2.3])
def test_a_box_that_is_sheared_far(lammps, tilt):
    net = hinged(2, "square")
    box = np.array([[1, 0], [np.rint(tilt), 1]]) @ net.graph.box
    box[1, 0] += 0.2 * (tilt - np.rint(tilt))
    graph = phys.Graph(net.graph.positions, net.graph.bonds, box)
    net = phys.SpringNetwork(graph, net.k.detach(), net.rest_length, net.elements)
    read_into(lammps, net)
    assert energies_in(lammps) == pytest.approx(energies(net, graph), rel=1e-12)


@pytest.mark.parametrize("dim", [2, 3])
def test_straight_fibres_agree_whichever_way_they_bend(lammps, dim):
    chain = phys.chain_graph(12, dim=dim, periodic=True)
    net = phys.SpringNetwork(chain, elements=[phys.nn.Hinges(chain.hinges(), 0.3)])
    read_into(lammps, net)
    lammps.command(f"displace_atoms all random 0.1 0.3 {0.3 * (dim == 3)} 1 units box")
    assert energies_in(lammps) == pytest.approx(energies(net, graph_in(lammps, chain)), rel=1e-12)


@pytest.mark.parametrize("rest", [-6, -2, 0, 0.3, 3, 3.3, 6])
def test_any_hinge_in_2d_has_its_energy_as_written(lammps, rest):
    bearings = np.radians([0, 10, 100, 170, 180, 190, 260, 350])
    positions = [[0, 0], *np.column_stack([np.cos(bearings), np.sin(bearings)])]
    star = phys.Graph(positions, [[0, n] for n in range(1, 9)])
    hinges = phys.nn.Hinges([[1, 0, n] for n in range(2, 9)], np.arange(1, 8), rest)
    net = phys.SpringNetwork(star, elements=[hinges])
    with pytest.warns(phys.PhyslearnWarning, match="no sign"):
        read_into(lammps, net)
    assert energies_in(lammps)[1] == pytest.approx(energies(net, star)[1], rel=1e-12)
    [back] = phys.load("a.lmp").elements
    assert np.exp(1j * back.rest_angle.numpy()) == pytest.approx([np.exp(1j * rest)] * 7)
