"""The advice in each message is cut out of it and followed, by each way of loading a file."""

import ast
import json
import re
import shlex
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import physlearn as phys
from physlearn.cli import convert, run_arguments
from physlearn.io.contents import frame_of
from physlearn.runs import load_config
from physlearn.runs.assembly import make_model

LATTICE = phys.triangular_graph(4)
PATCH = phys.triangular_graph(4, periodic=False)
ARRAYS = {"positions": LATTICE.positions, "bonds": LATTICE.bonds, "box": LATTICE.box}
DISCS = {"positions": LATTICE.positions, "radii": 0.51, "box": LATTICE.box}
HINGED = phys.SpringNetwork(LATTICE, elements=[phys.nn.Hinges(LATTICE.hinges()[:1])])


class Python:
    advice = r"\b{0}=(\S+) \(--"

    def spell(self, keyword, value):
        return repr(value)

    def load(self, given):
        return phys.load("a.dat", **{key: ast.literal_eval(text) for key, text in given.items()})


class CommandLine:
    advice = r"\b{0}=\S+ \((--[^)]+)\)"

    def spell(self, keyword, value):
        flag = keyword.replace("_", "-")
        if isinstance(value, bool):
            return f"--{'' if value else 'no-'}{flag}"
        return shlex.join([f"--{flag}", *map(str, np.ravel(value).tolist())])

    def load(self, given):
        convert.main(["a.dat", "b.npz", "--overwrite", *shlex.split(" ".join(given.values()))])
        return phys.load("b.npz")


class Config:
    advice = r"(model\.{0}: \S+) \(--"

    def spell(self, keyword, value):
        return f"model.{keyword}: {json.dumps(value)}"

    def load(self, given):
        Path("c.yaml").write_text("\n".join(["seed: 0", "model: a.dat", *given.values()]))
        return make_model(load_config("c.yaml"))


class FlagsOfFit:
    advice = r"\((--model\.{0} [^)]+)\)"

    def spell(self, keyword, value):
        return shlex.join([f"--model.{keyword}", json.dumps(value)])

    def load(self, given):
        words = ["--config", "auxetic", "--model", "a.dat", *shlex.split(" ".join(given.values()))]
        args, options = run_arguments.run_options(run_arguments.run_parser("fit", None), words)
        return make_model(load_config(args.config, options["overrides"]))


each_route = pytest.mark.parametrize(
    "route", [Python(), CommandLine(), Config(), FlagsOfFit()], ids=lambda x: type(x).__name__
)


def complaint(route, given):
    """The first error or warning, or else the network."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", phys.PhyslearnWarning)
        try:
            net = route.load(given)
        except phys.InputError as error:
            return str(error)
    ours = [each for each in caught if each.category is phys.PhyslearnWarning]
    return str(ours[0].message) if ours else net


def npz(arrays, save=np.savez, **changes):
    with Path("a.dat").open("wb") as file:
        save(file, **{k: v for k, v in (arrays | changes).items() if v is not None})


def npy(array, name="a.dat"):
    with Path(name).open("wb") as file:
        np.save(file, array)


def mat(arrays):
    scipy.io.savemat("a.dat", arrays, appendmat=False)


def text(net, format, *pairs):
    """Our file, as if another program had written it, with some text replaced."""
    if format in ("graphml", "gml"):
        pytest.importorskip("networkx")
    phys.save(net, "a.dat", format=format)
    contents = Path("a.dat").read_text().replace("physlearn", "elsewhere")
    for old, new in pairs:
        contents, count = re.subn(old, new, contents)
        assert count
    Path("a.dat").write_text(contents)


def lists(data):
    Path("a.dat").write_text(json.dumps(data, default=np.ndarray.tolist))


def table(header, columns):
    np.savetxt("a.dat", columns, header=header, comments="")


def with_dihedral():
    terms = "\nDihedral Coeffs\n\n1 2 1 1\n\nDihedrals\n\n1 1 1 2 3 4\n\nMasses"
    text(
        HINGED,
        "lammps",
        ("\nMasses", terms),
        ("16 atoms", "16 atoms\n1 dihedrals\n1 dihedral types"),
    )


def doubled(k):
    return phys.MaxwellNetwork(
        phys.Graph(LATTICE.positions, [*LATTICE.bonds, [0, 1]], LATTICE.box), k
    )


def circuit(format):
    text(phys.FlowNetwork(LATTICE.bonds), format, (r'.*"?network"?\b.*\n|.*FlowNetwork.*\n', ""))


SIDES = np.diag(LATTICE.box).tolist()
BEYOND_STRAIGHT = (r"(Angle Coeffs.*\n\n1 \S+) .*", r"\1 300")
UNNAMED_STYLE = [("Atoms # bond", "Atoms"), (r"(?m)^(\d+ 1) 1 (\S+ \S+ 0\.0)$", r"\1 \2 0 0 0")]
# A file, the number of its bonds, and the options to be asked for in turn. A value is given only
# where the message cannot know it.
CASES = {
    "open LAMMPS": (lambda: text(PATCH, "lammps"), PATCH.num_bonds, {"box": ...}),
    "no bounds": (lambda: text(LATTICE, "lammps", (".*ylo yhi", "")), 48, {"box": SIDES}),
    "tie": (
        lambda: text(phys.Graph([[0, 0], [1, 0]], [[0, 1]]), "lammps", (".* xlo", "0 2 xlo")),
        1,
        {"box": ...},
    ),
    "slab": (lambda: text(phys.chain_graph(8, periodic=True), "lammps"), 8, {"box": [8, 1]}),
    "dihedral": (with_dihedral, 48, {"drop_angles": ...}),
    "angle style": (
        lambda: text(HINGED, "lammps", ("Angle Coeffs # harmonic", "Angle Coeffs # cosine/delta")),
        48,
        {"drop_angles": ...},
    ),
    "rest angle": (lambda: text(HINGED, "lammps", BEYOND_STRAIGHT), 48, {"prestress": ...}),
    "atom style": (lambda: text(LATTICE, "lammps", *UNNAMED_STYLE), 48, {"atom_style": "atomic"}),
    "atoms alone": (
        lambda: text(LATTICE, "lammps", ("48 bonds", ""), (r"(?s)\nBonds\n.*", "")),
        48,
        {"diameter": 1.1},
    ),
    "bonded twice": (
        lambda: text(phys.Graph(LATTICE.positions, [*LATTICE.bonds] * 2, LATTICE.box), "lammps"),
        48,
        {"repeats": ...},
    ),
    "bonded twice, unlike": (lambda: text(doubled([1] * 48 + [2]), "lammps"), 49, {"repeats": ...}),
    "repeat": (lambda: npz(ARRAYS, bonds=[*LATTICE.bonds, LATTICE.bonds[0]]), 48, {"repeats": ...}),
    "from 1": (lambda: npz(ARRAYS, bonds=LATTICE.bonds + 1), 48, {"first_node": ...}),
    "no box": (lambda: npz(ARRAYS, box=None), 48, {"box": SIDES}),
    "packing, no box": (lambda: npz(DISCS, box=None), 48, {"box": SIDES}),
    "packing, no size": (lambda: npz(DISCS, radii=None), 48, {"diameter": 1.1}),
    "stack": (
        lambda: npz(DISCS, positions=[LATTICE.positions] * 2),
        48,
        {"index": -1, "box": SIDES},
    ),
    "large": (lambda: npz(ARRAYS, np.savez_compressed), 48, {"max_bytes": 10**4}, {"max_bytes": 9}),
    "same meaning": (lambda: npz(ARRAYS, edges=[[0, 1]]), 48, {"rename": ...}),
    "unknown array": (lambda: npz(ARRAYS, w=2.0), 48, {"rename": "w=k"}),
    "unknown names": (
        lambda: mat({"P": LATTICE.positions, "B": LATTICE.bonds + 1, "box": SIDES}),
        48,
        {"rename": "P=positions,B=bonds"},
    ),
    "wide bonds": (
        lambda: mat(ARRAYS | {"bonds": np.c_[LATTICE.bonds + 1, [2] * 48]}),
        48,
        {"bond_columns": ...},
    ),
    "conductance": (lambda: mat(ARRAYS | {"conductance": 2}), 48, {"network": ...}),
    "edges alone": (lambda: lists({"edges": LATTICE.bonds}), 48, {"network": ...}),
    "unnumbered": (
        lambda: lists({"pts": PATCH.positions, "edges": [[1, 2]]}),
        1,
        {"first_node": 1},
    ),
    "npy of nodes": (
        lambda: (npy(PATCH.positions), npy(PATCH.bonds, "b.npy")),
        PATCH.num_bonds,
        {"bonds": "b.npy"},
    ),
    "npy of discs": (
        lambda: npy(np.c_[LATTICE.positions, [0.6] * 16]),
        48,
        {"columns": ..., "box": SIDES},
    ),
    "table of discs": (
        lambda: table("x y", LATTICE.positions),
        48,
        {"diameter": 1.1, "box": SIDES},
    ),
    "table of conductances": (
        lambda: text(phys.FlowNetwork(LATTICE), "table", ("# network.*\n", "")),
        48,
        {"network": ...},
    ),
    "weight": (lambda: text(LATTICE, "graphml", ('"k"', '"weight"')), 48, {"rename": ...}),
    "weight in JSON": (lambda: text(LATTICE, "json", ('"k"', '"weight"')), 48, {"rename": ...}),
    "circuit": (lambda: circuit("gml"), 48, {"network": ...}),
}


@each_route
@pytest.mark.parametrize("case", CASES)
def test_an_option_that_is_asked_for_settles_the_matter(route, case):
    write, bonds, steps, *start = CASES[case]
    write()
    given = {key: route.spell(key, value) for each in start for key, value in each.items()}
    for keyword, value in steps.items():
        message = complaint(route, given)
        if value is ...:
            given[keyword] = re.search(route.advice.format(keyword), message)[1]
        else:
            given[keyword] = route.spell(keyword, value)
            in_config = isinstance(route, Config | FlagsOfFit)
            assert (f"(--model.{keyword}" if in_config else f"{keyword}=") in message
    net = complaint(route, given)
    assert not isinstance(net, str), net
    assert frame_of(net).num_bonds == bonds


@each_route
@pytest.mark.parametrize(
    ("net", "format", "keyword", "value"),
    [
        (phys.FlowNetwork(LATTICE), "npz", "prestress", False),
        (phys.FlowNetwork(LATTICE), "mat", "trim", True),
        (phys.FlowNetwork(LATTICE.bonds), "json", "box", 3),
        (HINGED, "npz", "drop_angles", True),
        (HINGED, "npz", "rename", "k=_"),
        (HINGED, "lammps", "network", "MaxwellNetwork"),
        (LATTICE, "lammps", "diameter", 1),
        (LATTICE, "lammps", "index", 0),
        (LATTICE, "json", "first_node", 1),
        (LATTICE, "npz", "dim", 3),
        (phys.fcc_graph(2), "npz", "dim", 2),
    ],
)
def test_an_option_that_should_be_left_out_is_all_that_is_wrong(route, net, format, keyword, value):
    phys.save(net, "a.dat", format=format)
    message = complaint(route, {keyword: route.spell(keyword, value)})
    assert re.search(rf"Leave out (model\.)?{keyword}\b|{keyword}\b.*Leave it out", message)
    assert not isinstance(complaint(route, {}), str)


@pytest.mark.parametrize(
    ("write", "advice", "old", "new", "elements"),
    [
        (
            with_dihedral,
            "remove the Dihedrals and their count",
            r"1 dihedrals|Dihedrals\n\n.*",
            "",
            1,
        ),
        (
            lambda: text(HINGED, "lammps", ("Angle Coeffs # harmonic", "Angle Coeffs")),
            "with '# harmonic'",
            "Angle Coeffs",
            "Angle Coeffs # harmonic",
            1,
        ),
        (
            lambda: text(HINGED, "lammps", (r"Angle Coeffs.*\n\n.*", "")),
            "add 'Angle Coeffs # harmonic'",
            r"\Z",
            "\nAngle Coeffs # harmonic\n\n1 1 60\n",
            1,
        ),
    ],
)
def test_a_change_to_the_file_that_is_asked_for(write, advice, old, new, elements):
    write()
    assert advice in complaint(Python(), {})
    Path("a.dat").write_text(re.sub(old, new, Path("a.dat").read_text()))
    assert len(complaint(Python(), {}).elements) == elements


def test_the_line_that_turns_a_pickled_dict_into_an_npz():
    npy(ARRAYS)
    exec(complaint(Python(), {}).partition("in Python: ")[2], {"numpy": np, "path": "a.dat"})
    assert phys.load("new.npz").graph.num_bonds == 48


@pytest.mark.parametrize(
    ("net", "name"),
    [
        (LATTICE, "a.pdf"),
        (LATTICE, "a.npy"),
        (LATTICE, "a.gsd"),
        (phys.triangular_graph(2), "a.lmp"),
        (phys.FlowNetwork(LATTICE), "a.lmp"),
        (phys.FlowNetwork(LATTICE.bonds), "a.lmp"),
        (phys.SpringNetwork(LATTICE, None, elements=HINGED.elements), "a.mat"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_each_suffix_that_a_refusal_to_save_names_takes_the_network(net, name):
    pytest.importorskip("networkx")
    with pytest.raises(phys.InputError) as refusal:
        phys.save(net, name)
    suffixes = set(re.findall(r" (\.[a-z]+)", str(refusal.value))) - {Path(name).suffix}
    assert suffixes
    for suffix in suffixes:
        phys.save(net, f"b{suffix}")
        assert phys.load(f"b{suffix}") is not None
