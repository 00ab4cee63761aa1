from pathlib import Path

import numpy as np
import pytest
from io_samples import assert_same, random_network

import physlearn as phys

pytestmark = pytest.mark.filterwarnings(
    "error::physlearn.PhyslearnWarning", "ignore:.*No bond crosses the box, so"
)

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
    style, middle = [("bond", "7 1"), ("molecular", "0 1"), ("full", "1 1 -0.0")][rng.integers(3)]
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
        ("2 2 2 3", "2 soft 2 3", "line 24: 'soft'"),
        ("-5 5 ylo yhi", "0 9 0 bvec", "cell vectors and bounds"),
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
    [("angle", ""), ("angle", "0 120 3 1"), ("dihedral", "0 1 0 0")],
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
        (TRIANGLE.replace("2 2 2 3", "2 2 2 1"), "bonded twice.*--repeats keep"),
        (TRIANGLE.replace("# bond", "# charge"), "charges"),
        (with_term("angle", "0 90") + "\nBondBond Coeffs\n\n1 2 1 1\n", "cross terms"),
        (with_term("angle", "5 120"), "name no style.*end line 33 with"),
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


def changed(text, *pairs):
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    return text


def with_hinge(coefficients, atoms="2 1 3", style="harmonic"):
    """The atoms 2 1 3 make a right angle anticlockwise, and 3 1 2 make it clockwise."""
    text = with_term("angle", coefficients, atoms)
    return text.replace("Angle Coeffs", f"Angle Coeffs # {style}")


@pytest.mark.parametrize(
    ("atoms", "dim", "degrees"), [("2 1 3", 2, 120), ("3 1 2", 2, 240), ("3 1 2", 3, 120)]
)
def test_an_angle_is_a_hinge_on_the_side_where_it_lies(atoms, dim, degrees):
    [hinges] = load(with_hinge("5 120", atoms), dim=dim).elements
    assert (hinges.nodes + 1).tolist() == [list(map(int, atoms.split()))]
    assert (hinges.k.item(), hinges.rest_angle.item()) == pytest.approx((10, np.radians(degrees)))
    assert hinges.energy(hinges.undeformed).item() == pytest.approx(5 * (np.pi / 6) ** 2)
    [relaxed] = load(with_hinge("5 120", atoms), dim=dim, prestress=False).elements
    assert relaxed.energy(relaxed.undeformed).item() == pytest.approx(0, abs=1e-30)
    assert_same(load(with_hinge("5 120", atoms), drop_angles=True), load(TRIANGLE))


@pytest.mark.parametrize(
    ("text", "dim", "message"),
    [
        (with_hinge("5 120", style="cosine/squared"), 2, "line 33: The angle style is cosine/sq"),
        (with_hinge("cosine 5", style="hybrid"), 2, "line 35: The angle style is cosine,"),
        (with_hinge("5 120", "2 1 2"), 2, "line 31: .*one atom twice"),
        (with_hinge("5 120", "2 1 4"), 2, "line 31: There is no node 4"),
        (with_hinge("-5 120"), 2, "line 31: .*negative K"),
        (with_hinge("5 x"), 2, "line 35: 'x' is not a finite number"),
        (with_hinge("5 280"), 2, "line 31: .*over 180° from rest"),
        (with_hinge("5 190"), 3, "line 31: .*at most 180°"),
        (with_hinge("5 120").replace("0 1 0\n", "-1 0 0\n"), 3, "line 31: .*no way to bend"),
    ],
)
def test_an_angle_that_is_no_hinge_is_refused(text, dim, message):
    with pytest.raises(phys.InputError, match=message):
        load(text, dim=dim)


def test_a_hinge_near_straight_is_mentioned_unless_it_is_at_rest_so():
    nearly_straight = with_hinge("5 170").replace("0 1 0\n", "-1 0.1 0\n")
    with pytest.warns(phys.PhyslearnWarning, match="1 of the 1 hinges.*no sign"):
        net = load(nearly_straight)
    with pytest.warns(phys.PhyslearnWarning, match="no sign"):
        phys.save(net, "b.lmp")
    phys.save(load(nearly_straight.replace("5 170", "5 180")), "b.lmp")


LABELLED = changed(
    with_hinge("5 120"),
    ("Bond Coeffs", "Bond Type Labels\n\n2 C-H\n1 soft\n\nBond Coeffs"),
    (
        "Atoms #",
        "Atom Type Labels\n\n1 C\n\nAngle Type Labels\n\n1 bent\n\nMasses\n\nC 1\n\nAtoms #",
    ),
    ("1 0.5 1.0", "soft 0.5 1.0"),
    ("3 1 1 0 1 0", "3 1 C 0 1 0"),
    ("2 2 2 3", "2 C-H 2 3"),
    ("3 1 3 1", "3 soft 3 1"),
    ("1 1 2 1 3", "1 bent 2 1 3"),
    ("1 5 120", "bent 5 120"),
)


def test_a_type_label_stands_for_its_number():
    assert_same(load(LABELLED), load(with_hinge("5 120")))
    with pytest.raises(phys.InputError, match="'Soft' is not among the Bond Type Labels"):
        load(LABELLED.replace("3 soft", "3 Soft"))
    with pytest.raises(phys.InputError, match="'soft' labels two types"):
        load(LABELLED.replace("2 C-H\n", "2 soft\n"))


@pytest.mark.parametrize("comment", ["", " # hybrid", " # hybrid harmonic morse"])
def test_hybrid_coefficients_name_a_style_in_each_row(comment):
    text = changed(
        with_hinge("harmonic 5 120"),
        (" # harmonic", comment),
        ("2 bond types", "3 bond types"),
        ("1 0.5 1.0\n2 2.0 1.25", "3 morse 1 2 3\n1 harmonic/omp 0.5 1.0\n2 harmonic 2.0 1.25"),
    )
    assert_same(load(text), load(with_hinge("5 120")))
    with pytest.raises(phys.InputError, match="The bond style is morse"):
        load(text.replace("2 2 2 3", "2 3 2 3"))


@pytest.mark.parametrize("row", ["C-H zero", "2 none", "2 0 1.25"])
def test_bonds_without_stiffness_are_left_out(row):
    with pytest.warns(phys.PhyslearnWarning, match="1 bonds have no stiffness"):
        net = load(LABELLED.replace("2 2.0 1.25", row))
    assert (net.graph.bonds.tolist(), net.k.tolist()) == ([[0, 1], [2, 0]], [1, 1])


def with_atoms(style, row):
    atoms = "\n".join(row.format(*atom) for atom in [(1, 0, 0), (2, 1, 0), (3, 0, 1)])
    return changed(
        TRIANGLE, ("# bond\n\n1 1 1 0 0 0\n2 1 1 1 0 0\n3 1 1 0 1 0", f"{style}\n\n{atoms}")
    )


@pytest.mark.parametrize(
    ("style", "row", "unused"),
    [
        ("bpm/sphere", "{} 7 1 0.9 2.5 {} {} 0", "diameters"),
        ("bpm/sphere", "{} 7 1 0.9 2.5 {} {} 0 0 1 0", "diameters"),
        ("hybrid sphere bond", "{} 1 {} {} 0 0.9 2.5 7", "further columns"),
    ],
)
def test_bonded_spheres(style, row, unused):
    with pytest.warns(phys.PhyslearnWarning, match=unused):
        assert_same(load(with_atoms(f"# {style}", row)), load(TRIANGLE))
    with pytest.raises(phys.InputError, match=r"bpm/sphere or hybrid.*--atom-style"):
        load(with_atoms("", row))


@pytest.mark.parametrize("third", ["", "0 0 1 cvec\n-5 -5 -0.5 abc origin"])
def test_a_general_triclinic_header_in_2d(third):
    text = changed(TRIANGLE, ("-5 5 xlo xhi\n-5 5 ylo yhi", f"8 2 0 avec\n-1 9 0 bvec\n{third}"))
    assert load(text).graph.box.tolist() == [[8, 2], [-1, 9]]


def test_an_open_sample_is_pointed_out():
    with pytest.warns(phys.PhyslearnWarning, match="No bond crosses the box.*--box open"):
        assert load(TRIANGLE).graph.box is not None
    with pytest.warns(phys.PhyslearnWarning, match="nearer their rest lengths.*--box open"):
        load(changed(TRIANGLE, ("-5 5", "-0.1 1.1")))
    chain = phys.chain_graph(8, periodic=True)
    phys.save(chain, "a.lmp")
    phys.load("a.lmp")
    with pytest.warns(phys.PhyslearnWarning, match="along y, so the network has free surfaces"):
        load(Path("a.lmp").read_text().replace("physlearn", "elsewhere"))


def test_our_title_survives_an_editor_that_changes_its_spaces():
    phys.save(phys.triangular_graph(3, periodic=False), "a.lmp")
    Path("b.lmp").write_text(Path("a.lmp").read_text().replace(" ", "\xa0"), encoding="utf-8")
    assert_same(phys.load("b.lmp"), phys.load("a.lmp"))


def wrapped(atoms):
    Path("a.data").write_text(
        "A title\n\n3 atoms\n3 bonds\n1 bond types\n0 3 xlo xhi\n0 3 ylo yhi\n\n"
        "Bond Coeffs\n\n1 1 1\n\n"
        f"Atoms # bond\n\n{atoms}\n\nBonds\n\n1 1 1 2\n2 1 2 3\n3 1 3 1\n"
    )
    return "a.data"


@pytest.mark.parametrize("box", ["open", 10])
def test_image_flags_keep_a_sample_whole_without_its_box(box):
    path = wrapped("3 1 1 0.5 1.75 0 1 0 0\n1 1 1 2.5 1 0 0 0 0\n2 1 1 0.5 1 0 1 0 0")
    assert phys.load(path, box=box).graph.lengths.tolist() == [1, 0.75, 1.25]


def test_image_flags_that_would_tear_a_sample_are_not_used():
    path = wrapped("1 1 1 1 1 0 0 0 0\n2 1 1 2 1 0 1 0 0\n3 1 1 2 1.75 0 0 0 0")
    assert phys.load(path, box="open").graph.lengths.tolist() == [1, 0.75, 1.25]
