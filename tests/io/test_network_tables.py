import lzma
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from io_samples import assert_same, random_network

import physlearn as phys

pytestmark = pytest.mark.filterwarnings("error")

NODES = "0.0 0.0\n1.5 0.0\n1.5 1.0\n0.0 1.0\n"
BONDS = "0 1\n1 2\n2 3\n3 0\n0 2\n"
POSITIONS = [[0, 0], [1.5, 0], [1.5, 1], [0, 1]]
PAIRS = [[0, 1], [1, 2], [2, 3], [3, 0], [0, 2]]


def load(nodes=NODES, bonds=BONDS, **options):
    Path("nodes.dat").write_text(nodes, encoding="utf-8")
    Path("bonds.dat").write_text(bonds, encoding="utf-8")
    return phys.load("nodes.dat", bonds="bonds.dat", **options)


def save_carelessly(path, header, rows, rng, *, whole):
    """Write a table in a random one of the ways in which people do."""
    separator = rng.choice([",", ", ", ";", "\t", " ", "   "])
    comma = rng.random() < 0.5 and "," not in separator
    index = rng.choice(["{:.0f}", "{:.1f}", "{:.18e}"])
    real = rng.choice(["{!r}", "{:.17E}", "{:+.20f}"])
    quote = rng.choice(["{}", "{}", '"{}"'])
    lines = []
    for row in rows.tolist():
        cells = [(index if n < whole else real).format(value) for n, value in enumerate(row)]
        lines.append(
            separator.join(quote.format(c.replace(".", ",") if comma else c) for c in cells)
        )
        if rng.random() < 0.05:
            lines.append(rng.choice(["", "# checked, 3 times", separator * (len(row) - 1)]))
    if header:
        case = rng.choice([str.lower, str.upper, str.title])
        if rng.random() < 0.3:
            lines.insert(0, separator.join("[mm]" for _ in header))
        lines.insert(0, rng.choice(["", "# "]) + separator.join(map(case, header)))
    lines[:0] = [[], ["Réseau 7, as of 2024"], ["", "My network", ""]][rng.integers(3)]
    end = str(rng.choice(["\n", "\r\n", "\r"]))
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
    Path(path).write_bytes((end.join(lines) + end * rng.integers(3)).encode(encoding))


@pytest.mark.parametrize("seed", range(150))
def test_careless_tables_give_the_same_network(seed):
    rng = np.random.default_rng(seed)
    net = random_network(seed, dim=2 + (seed % 5 == 0), box=rng.choice(["tilted", "open"]))
    graph, (named, numbered, doubled) = net.graph, rng.random(3) < 0.5

    ids, nodes, names = np.arange(graph.num_nodes) + rng.integers(2), graph.positions, [*"xyz"]
    if numbered:
        ids = np.cumsum(rng.integers(1, 5, graph.num_nodes))
        nodes, names = rng.permutation(np.column_stack([ids, nodes])), ["id", *names]
    save_carelessly("n", names[: nodes.shape[1]] if named else [], nodes, rng, whole=numbered)

    bonds, names = ids[graph.bonds], []
    if named:
        values = (value.detach() for value in (net.gamma, net.k, net.rest_length))
        bonds, names = np.column_stack([bonds, *values]), ["source", "target", "gamma", "k", "l0"]
    if doubled:
        bonds = np.vstack([bonds, np.column_stack([bonds[:, 1], bonds[:, 0], bonds[:, 2:]])])
    save_carelessly("b", names, bonds, rng, whole=2)

    loaded = phys.load("n", bonds="b", box=graph.box)
    assert_same(loaded, net if named else phys.MaxwellNetwork(graph), tolerance=1e-15)


@pytest.mark.parametrize("name", ["a.csv", "a.bonds.csv", "a.lmp", "a.json"])
def test_random_damage_is_never_a_crash(name):
    rng = np.random.default_rng(0)
    phys.save(random_network().graph, name.replace(".bonds", ""))
    whole, refused = Path(name).read_text(), 0
    for _ in range(300):
        at = rng.integers(len(whole))
        junk = rng.choice([*'\n\t ,;"#-e.x[]{}:0', "nan", "1e400", "null", ""])
        Path(name).write_text(whole[:at] + junk + whole[at + rng.choice([0, 1, 9, 10**6]) :])
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", phys.PhyslearnWarning)
                phys.load(name.replace(".bonds", ""))
        except phys.InputError as error:
            refused += str(error).startswith("a.")
    assert refused > 100


@pytest.mark.parametrize(
    ("nodes", "bonds"),
    [
        ("0 0 0\n1.5 0 0\n1.5 1 0\n0 1 0\n", BONDS),
        ("Y,X\n0,0\n0,1.5\n1,1.5\n1,0\n", BONDS),
        (",x,y\n0,0,0\n1,1.5,0\n2,1.5,1\n3,0,1\n", ",i,j\n0,1,2\n1,2,3\n2,3,4\n3,4,1\n4,1,3\n"),
        (",x,y\n0,0,0\n1,1.5,0\n2,1.5,1\n7,0,1\n", BONDS.replace("3", "7")),
        ("My network\n# y x\n0 0\n0 1.5\n1 1.5\n1 0\n", BONDS),
        ('"y\n(mm)",x,note\n0,0,"a\n7,7,b"\n0,1.5,5"\n1,1.5,6"\n1,0,\n', BONDS),
        ("```\n" + NODES.replace("1.5", "１．５") + "```", BONDS),
        ("4 nodes\n" + NODES, "2 triangles sharing 1 side\n" + BONDS),
        ("4\n" + NODES, "5\n" + BONDS),
        ("N = 4\n" + NODES, "Bonds 5\n" + BONDS),
        ("# node positions\n" + NODES, "% made in MATLAB\n" + BONDS),
        ("x y\n--- ---\n" + NODES, BONDS.replace("\n", "  # strong\n")),
        (";;\n;x;y;\n;0;0;\n;1,5;0;\n;1,5;1;\n;0;1;\n", BONDS),
        ('x,y\n"0,0",0\n"1,5",0\n"1,5",1\n0,1\n', BONDS),
        ('x,y,note\n0,0,"a, b"\n1.5,0,\n1.5,1\n0,1,#3\n', BONDS),
        ("0.0\t\t0.0\n1.5\t0.0\n1.5\t\t1.0\n0.0 1.0\n", BONDS),
        ("0.0 0.0\n1.5\t0.0\n1.5\t1.0\n0.0\t1.0\n", BONDS),
        ("0,0\n1.5,0\n1.5,1\n0,1\n", "from|to\n" + BONDS.replace(" ", "|")),
    ],
)
def test_layouts(nodes, bonds):
    assert_same(load(nodes, bonds), phys.MaxwellNetwork(phys.Graph(POSITIONS, PAIRS)))


AMBIGUOUS = [
    ("bonds.dat, line 1", NODES, "1 2\n2 3\n", {"first_node": 1}),
    ("bonds.dat, line 1", NODES, "0 1 2.5\n1 2 3\n", {"bond_columns": "i,j,gamma"}),
    ("bonds.dat, line 1", NODES, "0 1 1\n1 2 1\n2 3 1\n", {"bond_columns": "i,j,k"}),
    ("bonds.dat, line 6", NODES, BONDS + "1 2\n", {"repeats": "merge"}),
    ("bonds.dat, line 3", NODES, "i j k\n0 1 1\n1 0 2\n", {"repeats": "keep"}),
    ("bonds.dat, line 2", NODES, "i j k K\n0 1 1 2\n", {"bond_columns": "i j k _"}),
    ("nodes.dat, line 1", "0 1\n" + NODES, BONDS, {"skip_rows": (1, 0)}),
    ("nodes.dat, line 1", "4 5\n" + NODES, BONDS, {"skip_rows": (1, 0)}),
    ("nodes.dat, line 1", "9 9 9\n" + NODES, BONDS, {"skip_rows": (1, 0)}),
    ("nodes.dat, line 1", "0 0 0\n1 0 0\n2 0 0\n3 0 0\n", "0 1\n2 3\n", {"columns": "x,y,z"}),
    ("nodes.dat, line 1", NODES.replace("\n", " 1 2 3\n"), BONDS, {"columns": "x,y,_,_,_"}),
    ("nodes.dat, line 1", "0 0 0\n1 1 0\n2 0 1\n", "0 1\n1 2\n", {"columns": "id,x,y"}),
    ("nodes.dat, line 1", "0,0,\n1,0.5,\n2,0,\n", "0 1\n1 2\n", {"columns": "x,y"}),
    ("bonds.dat, line 1", "id x y\n5 0 0\n6 1 0\n", "0 1\n", {"first_node": 0}),
]


@pytest.mark.parametrize(("where", "nodes", "bonds", "options"), AMBIGUOUS)
def test_an_ambiguity_names_the_line_and_the_option_that_settles_it(where, nodes, bonds, options):
    (keyword,) = options
    flag = keyword.replace("_", "-")
    with pytest.raises(phys.InputError, match=rf"^{where}: .*{keyword}=.*\(--{flag}"):
        load(nodes, bonds, **options | {keyword: None})
    assert load(nodes, bonds, **options).graph.positions[0].tolist() == [0, 0]


@pytest.mark.parametrize("third", ["radius", "type"])
def test_a_radius_or_a_type_is_not_taken_for_z(third):
    graph = random_network(box="open").graph
    column = np.arange(16) % 2 + 1 if third == "type" else np.linspace(0.4, 0.6, 16)
    np.savetxt("n", np.column_stack([graph.positions, column]))
    np.savetxt("b", graph.bonds)
    with pytest.raises(phys.InputError, match="--columns"):
        phys.load("n", bonds="b")
    assert phys.load("n", bonds="b", columns="x,y,_").graph.dim == 2
    assert phys.load("n", bonds="b", dim=3).graph.dim == 3


@pytest.mark.parametrize(
    ("nodes", "bonds", "message"),
    [
        (NODES + "2.0", BONDS, "nodes.dat, line 5: .*truncated"),
        (NODES, BONDS + "1", "bonds.dat, line 6: .*truncated"),
        (NODES, BONDS + "1 4\n", "bonds.dat, line 6: There is no node 4"),
        (NODES, BONDS + "1 -1\n", "bonds.dat, line 6: There is no node -1"),
        (NODES, BONDS + "1 2.5\n", "bonds.dat, line 6: '2.5' .* whole number"),
        (NODES, BONDS + "\n1 1\n", "bonds.dat, line 7: .*itself"),
        (NODES, "i j k\n0 1 1\n\n1 2 -1\n", "bonds.dat, line 4: .*must be positive"),
        (NODES, "i,j,k\n0,1,1\n1,2,\n2,3,1\n", "bonds.dat, line 3: Column 3 is empty"),
        (NODES + "nan 1\n", BONDS, "nodes.dat, line 5: 'nan' .* finite"),
        (NODES + "#N/A 1\n", BONDS, "nodes.dat, line 5: '#N/A'"),
        (NODES + "1,5 1\n", BONDS, "nodes.dat, line 5: .*--decimal"),
        ("O.5 1\n" + NODES, BONDS, "nodes.dat, line 1: .*has no number in column"),
        ("NA 1\n# some note\n" + NODES, BONDS, "nodes.dat, line 1: 'NA' .* not a number"),
        ("NA 1\n" + NODES, BONDS, "nodes.dat, line 1: 'NA' .* not a number"),
        ("NA NA\n" + NODES, BONDS, "nodes.dat, line 1: 'NA' .* not a number"),
        ("x,y\n,1\n0,0\n1,0\n", BONDS, "nodes.dat, line 2: Column 1 is empty"),
        ("x,y\n?,?\n0,0\n1,0\n", BONDS, "nodes.dat, line 2: .* not a number"),
        ("x,y\n0,0\n,\n1,0\n1,1\n", "0 1\n1 2\n2 3\n0 2\n", "bonds.dat, line 3: There is no"),
        ("9\n" + NODES, BONDS, "nodes.dat, line 1: "),
        ("id x y\n1 0 0\n1 1 0\n", BONDS, "nodes.dat, line 3: The id 1 is already on line 2"),
        (NODES + "0 0\n", BONDS + "0 4\n", "bonds.dat, line 6: .*zero length"),
        (NODES, "i,j,k\n0,1,\n1,2,\n", "bonds.dat, line 2: Column 3 is empty"),
        pytest.param(NODES, "0 " * 10**6, "bonds.dat, line 1: .*too long", id="one long row"),
        (NODES, "a,b\nA,B\n", "bonds.dat: There are no rows of numbers"),
    ],
)
def test_faults_name_the_file_and_the_line(nodes, bonds, message):
    with pytest.raises(phys.InputError, match=message):
        load(nodes, bonds)


def test_an_unknown_column_is_mentioned_at_the_callers_line():
    with pytest.warns(phys.PhyslearnWarning, match="'weight'.*--bond-columns") as caught:
        assert load(bonds="i j weight\n0 1 5\n").k.tolist() == [1]
    assert caught[0].filename == __file__


def test_some_bonds_in_both_directions_are_mentioned():
    with pytest.warns(phys.PhyslearnWarning, match="Only 1 of 5"):
        assert load(bonds=BONDS + "1 0\n").graph.bonds.tolist() == PAIRS


def test_numbered_bonds_without_a_header():
    graph = random_network(box="open").graph
    np.savetxt("n", graph.positions)
    np.savetxt("b", np.column_stack([np.arange(graph.num_bonds), graph.bonds]) + 1)
    assert_same(phys.load("n", bonds="b"), phys.MaxwellNetwork(graph))


def test_a_missing_or_wrong_box_is_suspected():
    graph = phys.triangular_graph(8)
    np.savetxt("n", graph.positions)
    np.savetxt("b", graph.bonds)
    with pytest.warns(phys.PhyslearnWarning, match="box is probably missing.*--box"):
        phys.load("n", bonds="b")
    with pytest.warns(phys.PhyslearnWarning, match="Check the box"):
        phys.load("n", bonds="b", box=100)
    assert phys.load("n", bonds="b", box="open").graph.box is None


def test_a_node_table_alone_asks_for_its_bonds():
    for text in (NODES, "x y\n" + NODES):
        Path("n").write_text(text)
        with pytest.raises(phys.InputError, match=r"--bonds.*--columns"):
            phys.load("n")


@pytest.mark.parametrize(
    ("nodes", "bonds"),
    [("0 1\n" + NODES, BONDS), ("9 9 9\n" + NODES, BONDS), (NODES, "4 5 2\n7\n" + BONDS)],
)
def test_skipping_rows_as_advised_spares_the_other_table(nodes, bonds):
    with pytest.raises(phys.InputError, match="--skip-rows") as caught:
        load(nodes, bonds)
    skips = [int(n) for n in re.search(r"--skip-rows (\d+) (\d+)", str(caught.value)).groups()]
    expected = phys.MaxwellNetwork(phys.Graph(POSITIONS, PAIRS))
    assert_same(load(nodes, bonds, skip_rows=skips), expected)


def test_the_example_of_columns_has_as_many_as_the_table():
    nodes = "".join(f"{n} 1 {x} {y} 0 7 7\n" for n, (x, y) in enumerate(POSITIONS))
    with pytest.raises(phys.InputError, match="columns='id,_,x,y,z,_,_'"):
        load(nodes)
    assert load(nodes, columns="id,_,x,y,z,_,_").graph.positions.tolist() == POSITIONS


def test_mixed_units_are_mentioned_before_the_lack_of_bonds():
    Path("n.csv").write_text("id,x [mm],y [um]\n1,0,0\n2,1,1000\n")
    mixed = pytest.warns(phys.PhyslearnWarning, match="x is in 'mm', y is in 'um'")
    with mixed, pytest.raises(phys.InputError, match="no bonds"):
        phys.load("n.csv")


@pytest.mark.parametrize("header", ["", "x y"])
def test_a_table_of_positions_takes_one_diameter_and_a_kind(header):
    graph = phys.triangular_graph(4)
    np.savetxt("n", graph.positions, header=header)
    net = phys.load("n", diameter=1.02, box=graph.box, network="SpringNetwork")
    assert (type(net), net.rest_length.tolist()) == (phys.SpringNetwork, [1.02] * 48)


def test_the_kind_that_is_asked_for_takes_its_columns():
    net = load("id held\n0 1\n1 0\n", "i j conductance\n0 1 2\n", network="FlowNetwork")
    assert (net.graph, net.conductance.tolist()) == (None, [2])


def test_a_compressed_node_table_finds_its_bonds():
    Path("n.txt.xz").write_bytes(lzma.compress(NODES.encode()))
    Path("n.bonds.txt.xz").write_bytes(lzma.compress(BONDS.encode()))
    assert phys.load("n.txt.xz").graph.bonds.tolist() == PAIRS


def test_the_tables_of_rigidpy(outside):
    nodes, bonds = outside / "tables/coordinates.dat", outside / "tables/bonds.dat"
    graph = phys.load(nodes, bonds=bonds, box=[1, 1]).graph
    assert (graph.num_nodes, graph.num_bonds) == (96, 220)
    assert graph.lengths.max() == pytest.approx(0.164986, abs=1e-6)
    with pytest.warns(phys.PhyslearnWarning, match="box is probably missing"):
        phys.load(nodes, bonds=bonds)


def test_stiffnesses_in_different_units_draw_a_warning():
    Path("a.csv").write_text("x,y\n0,0\n1,0\n")
    Path("a.bonds.csv").write_text("i,j,k [N/m],k_parallel [kN/m]\n0,1,2,3\n")
    with pytest.warns(phys.PhyslearnWarning, match="k is in 'N/m', k_parallel is in 'kN/m'"):
        phys.load("a.csv")
