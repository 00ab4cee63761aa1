import json
import math

import numpy as np
import pytest
from PIL import Image

import physlearn as phys
from physlearn.cli.measure import main

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def run(tmp_path, capsys):
    def measure(graph, *flags, **constants):
        phys.save(phys.MaxwellNetwork(graph, **constants), tmp_path / "net.npz")
        main([str(tmp_path / "net.npz"), *map(str, flags)])
        out = capsys.readouterr().out
        return json.loads(out, parse_constant=pytest.fail) if "--json" in flags else out

    return measure


def test_a_lattice_as_json_and_as_text(run):
    results = run(phys.triangular_graph(4), "--json", gamma=3)
    expected = {
        "nodes": 16,
        "bonds": 48,
        "coordination": 6,
        "floppy_modes": 0,
        "bulk_modulus": 3**0.5 / 2,
        "shear_modulus": 3**0.5 / 4,
        "poisson_ratio": 1 / 3,
        "shear_viscosity": 3 * 3**0.5 / 4,
    }
    assert {key: results[key] for key in expected} == pytest.approx(expected)
    assert results["notes"] == []
    assert "0.333333" in run(phys.triangular_graph(4))


def test_an_open_network_is_told_to_get_a_box(run):
    results = run(phys.triangular_graph(4, periodic=False), "--json", gamma=math.inf)
    assert results["floppy_modes"] == 0
    assert results["bulk_modulus"] is results["poisson_ratio"] is results["gamma_mean"] is None
    assert "need a box" in results["notes"][0]


def test_dangling_nodes_are_named_and_can_be_trimmed(run):
    solid = phys.triangular_graph(4)
    graph = phys.Graph([*solid.positions, [0.3, 0.2]], [*solid.bonds, [0, 16]], solid.box)
    report = run(graph)
    for words in ("1 floppy mode.", "node 16", "--trim", "0.333333"):
        assert words in report
    assert run(graph, "--json", "--trim")["floppy_modes"] == 0


def test_a_network_without_stiffness_has_no_poisson_ratio(run):
    results = run(phys.Graph(np.eye(2), [0, 1], box=5), "--json")
    assert (results["bulk_modulus"], results["poisson_ratio"]) == (0, None)


def test_the_figure_is_written_but_never_over_another_file(run, tmp_path):
    graph, path = phys.triangular_graph(4), tmp_path / "figure.png"
    assert run(graph, "--json", "--figure", path)["nodes"] == 16
    with Image.open(path) as image:
        assert image.width > 3 * image.height
    with pytest.raises(phys.InputError, match="--overwrite"):
        run(graph, "--figure", path)
    with pytest.raises(phys.InputError, match=r"\.png"):
        run(graph, "--figure", tmp_path / "net.npz", "--overwrite")


def test_a_published_network_matches_lammps(outside, capsys):
    main([str(outside / "lammps/network.lmp"), "--json"])
    results = json.loads(capsys.readouterr().out)
    found = [results[key] for key in ("bulk_modulus", "shear_modulus", "poisson_ratio")]
    assert found == pytest.approx([1.244652, 0.438257, 0.479168], rel=1e-4)


def test_hinges_are_counted_and_hold_a_honeycomb(run):
    graph = phys.honeycomb_graph(2)
    hinges = phys.nn.Hinges(graph.hinges(), 0.01)
    results = run(graph, "--json", elements=[hinges])
    assert results["elements"] == [{"kind": "Hinges", "count": 3 * graph.num_nodes}]
    assert (results["floppy_modes"], results["notes"]) == (0, [])
    assert "Hinges" in run(graph, elements=[hinges])
    with pytest.raises(phys.InputError, match="for flow networks"):
        run(graph, "--between", 0, 1)


def test_a_flow_network_gives_its_resistance_and_impedance(tmp_path, capsys):
    path = str(tmp_path / "ladder.npz")
    phys.save(phys.FlowNetwork([[0, 1], [1, 2]], [1.0, 0.5], [0, 0, 2.0]), path)
    main([path, "--between", "0", "--omega", "0", "0.25", "--json"])
    results = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert results["resistance"] is None
    assert results["floating_nodes"] == [0, 1, 2]
    assert results["impedance"][0] == {"omega": 0, "real": None, "imag": None}
    assert results["impedance"][1] == pytest.approx({"omega": 0.25, "real": 3, "imag": -2})
    main([path, "--between", "0", "2", "--omega", "1"])
    assert "from node 0 to node 2 resistance 3 " in " ".join(capsys.readouterr().out.split())
    for flags, message in {
        "--between 0 3": "0 to 2",
        "--between 0 1 2": "one or two",
        "--omega 1": "Add --between",
        "--trim": "(?i)flow",
    }.items():
        with pytest.raises(phys.InputError, match=message):
            main([path, *flags.split()])


def test_prestress_out_of_balance_is_noted(run):
    graph = phys.triangular_graph(4)
    assert run(graph, "--json", rest_length=0.9)["notes"] == []
    assert "out of balance" in run(graph, rest_length=np.linspace(0.9, 1, graph.num_bonds))
