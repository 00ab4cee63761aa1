import ctypes
import sys
from contextlib import closing
from importlib.util import find_spec
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from io_samples import assert_same, random_network

import physlearn as phys

pytestmark = pytest.mark.filterwarnings("error::physlearn.PhyslearnWarning")

TRIANGLE = """A title

3 atoms
3 bonds
1 atom types
2 bond types
-5 5 xlo xhi
-5 5 ylo yhi

Bond Coeffs # harmonic

1 0.5 1.0
2 2.0 1.25

Atoms # bond

1 1 1 0 0 0
2 1 1 1 0 0
3 1 1 0 1 0

Bonds

1 1 1 2
2 2 2 3
3 1 3 1
"""


def load(text, **options):
    Path("a.data").write_text(text)
    return phys.load("a.data", **options)


def with_term(term, coefficients, atoms="1 2 3"):
    text = TRIANGLE.replace("3 bonds\n", f"3 bonds\n1 {term}s\n1 {term} types\n")
    text += f"\n{term.title()}s\n\n1 1 {atoms}\n"
    return text + (f"\n{term.title()} Coeffs\n\n1 {coefficients}\n" if coefficients else "")


def careless_data_file(net, rng):
    """The network with a random style, origin, numbering, order and spelling."""
    graph, pad = net.graph, (0, 3 - net.graph.dim)
    cell = np.pad(graph.box, pad) + np.diag([0, 0, graph.dim == 2])
    style, middle = [("bond", "7 1"), ("molecular", "0 1"), ("full", "1 1 -0.5")][rng.integers(3)]
    ids, types = (
        np.cumsum(rng.integers(1, 9, graph.num_nodes)),
        rng.permutation(graph.num_bonds) + 1,
    )
    flags, point = rng.random() < 0.5, rng.choice(["", ".0"])
    atoms = [
        f"{n}{point} {middle} {x!r} {y!r} {z!r}" + flags * f" {rng.integers(-2, 3)} 1 0"
        for n, (x, y, z) in zip(ids, np.pad(graph.positions, ((0, 0), pad)).tolist(), strict=True)
    ]
    values = zip(types, net.k.tolist(), net.rest_length.tolist(), strict=True)
    bonds = enumerate(zip(types, ids[graph.bonds], strict=True), 1)
    sections = {
        "Atoms" + rng.choice(["", f" # {style}", " # id, type and so on"]): rng.permutation(atoms),
        "Bond Coeffs": rng.permutation([f"{t} {k / 2!r} {r!r} # spring" for t, k, r in values]),
        "Bonds": [f"  {n}\t{t} {i}{point} {j}" for n, (t, (i, j)) in bonds],
        "Masses": ["1 1"],
    }
    origin = rng.normal(0, 9, 3)
    header = [f"{len(ids)} atoms", f"{len(types)} bonds", f"{len(types)} bond types", "0 angles"]
    header += [f"{origin[n]} {origin[n] + cell[n, n]} {a}lo {a}hi" for n, a in enumerate("xyz")]
    header += [f"{cell[1, 0]} {cell[2, 0]} {cell[2, 1]} xy xz yz", "1 atom types  # just one"]
    lines = [rng.choice(["", "Atoms of a gel", "# 5 bonds"]), *rng.permutation(header)]
    for name in rng.permutation(list(sections)):
        lines += ["", name, "", *sections[name]]
    text = rng.choice([str, str.upper, str.lower])(rng.choice(["\n", "\r\n"]).join(lines))
    return text.encode(rng.choice(["ascii", "utf-8-sig", "utf-16"]))


@pytest.mark.parametrize("seed", range(40))
def test_careless_files_give_the_same_network(seed):
    net = random_network(seed, dim=2 + seed % 2)
    Path("a").write_bytes(careless_data_file(net, np.random.default_rng(seed)))
    assert_same(phys.load("a"), net, without=["gamma"], tolerance=1e-14)


def test_k_is_twice_the_coefficient():
    hybrid = TRIANGLE.replace("# harmonic", "# hybrid").replace("1 0.5", "1 harmonic 0.5")
    for net in (load(TRIANGLE), load(hybrid.replace("2 2.0", "2 harmonic 2.0"))):
        assert (net.k.tolist(), net.rest_length.tolist()) == ([1, 4, 1], [1, 1.25, 1])
        assert net.graph.box.tolist() == [[10, 0], [0, 10]]


def test_a_cut_anywhere_is_refused():
    for end in range(len(TRIANGLE) - 1):
        with pytest.raises(phys.InputError, match=r"^a\.data"):
            load(TRIANGLE[:end])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3 atoms", "99999999999999 atoms", "line 3: The header claims 99999999999999 atoms"),
        ("3 bonds", "2 bonds", "line 4: The header claims 2 bonds, but the file has 3"),
        ("3 bonds", "3 springs", "line 4: '3 springs' is not a header line"),
        ("# harmonic", "# gromos", "line 10: The bond style is gromos"),
        ("2 2.0 1.25", "2 30 1.5 1 1", "line 13: .*harmonic"),
        ("2 2.0 1.25", "1 2.0 1.25", "line 10: Bond type 2"),
        ("# bond", "# full", "line 15: .*--atom-style"),
        ("# bond", "# dipole", "line 15: .*--atom-style"),
        ("2 1 1 1 0 0", "1 1 1 1 0 0", "line 18: The id 1 is already on line 17"),
        ("2 1 1 1 0 0", "2 1 1 1 0", "line 18: .*5 columns"),
        ("2 1 1 1 0 0", "2 1 1 1,5 0 0", "line 18: '1,5'"),
        ("2 2 2 3", "2 2 2 4", "line 24: There is no node 4"),
        ("2 2 2 3", "2 3 2 3", "line 24: Bond type 3"),
        ("Bonds", "Springs", "line 21: The section 'Springs'"),
        ("-5 5 xlo", "5 -5 xlo", "bounds"),
        ("A title", "ITEM: TIMESTEP", "dump"),
    ],
)
def test_faults_name_the_line(old, new, message):
    with pytest.raises(phys.InputError, match=message):
        load(TRIANGLE.replace(old, new))


def test_a_cut_within_the_last_number_is_noticed():
    chain = phys.chain_graph(30)
    phys.save(phys.Graph(chain.positions, chain.bonds), "a.lmp")
    text = Path("a.lmp").read_text()
    assert load(text[:-1]).graph.num_bonds == 29
    with pytest.raises(phys.InputError, match="seems truncated"):
        load(text[:-2])


def test_the_atom_style_can_be_overruled():
    assert_same(load(TRIANGLE.replace("# bond", "# full"), atom_style="bond"), load(TRIANGLE))


@pytest.mark.parametrize(
    ("term", "coefficients"),
    [("angle", "5 120"), ("angle", ""), ("angle", "0 120 3 1"), ("dihedral", "0 1 0 0")],
)
def test_other_terms_are_refused_unless_dropped(term, coefficients):
    with pytest.raises(phys.InputError, match=f"{term.title()}.*--drop-angles"):
        load(with_term(term, coefficients))
    assert_same(load(with_term(term, coefficients), drop_angles=True), load(TRIANGLE))


def test_angles_of_no_strength_are_harmless():
    assert_same(load(with_term("angle", "0.0 120")), load(TRIANGLE))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TRIANGLE.replace("Bond Coeffs # harmonic\n\n1 0.5 1.0\n2 2.0 1.25", ""), "no Bond Coeffs"),
        (TRIANGLE + "\nPair Coeffs # lj/cut\n\n1 1.0 1.0\n", "pair interactions"),
        (TRIANGLE.replace("3 1 3 1", "3 1 2 1"), "bonded twice.*--repeats merge"),
    ],
)
def test_what_may_not_be_meant_is_mentioned(text, message):
    with pytest.warns(phys.PhyslearnWarning, match=message):
        assert load(text).graph.num_bonds == 3


def test_the_network_of_ancs_has_the_moduli_that_lammps_finds(outside):
    tensor = phys.elastic_tensor(phys.load(outside / "lammps/network.lmp"))
    expected = {"xxxx": 1.655985, "yyyy": 1.658686, "xxyy": 0.831969, "xyxy": 0.463831}
    for name, value in (expected | {"xxxy": -0.048876, "yyxy": 0.031646}).items():
        assert tensor[tuple(map("xy".index, name))].item() == pytest.approx(value, rel=1e-4)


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
    phys.save(net, "a.lmp")
    boundary = "f f p" if net.graph.box is None else "p p p"
    lammps.commands_string(f"""
        dimension {net.graph.dim}
        boundary {boundary}
        atom_style bond
        bond_style harmonic
        comm_modify cutoff 2.5
        read_data a.lmp
        thermo_modify norm no
        run 0
    """)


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
