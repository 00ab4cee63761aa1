"""Circuits for SPICE. Where ngspice is installed, it runs them."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import torch

import physlearn as phys
from physlearn import Node
from physlearn.cli import main
from physlearn.io import round_to_series, save_netlist
from physlearn.io.making.series import SERIES

pytestmark = pytest.mark.filterwarnings("error::physlearn.PhyslearnWarning")
needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")


def ngspice(path="a.cir"):
    """Each vector of the analysis by its name, from the binary file, which has every digit."""
    command = ["ngspice", "-n", "-b", "-r", "a.raw", path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=100, errors="replace")
    assert done.returncode == 0, done.stdout + done.stderr
    assert "warning" not in done.stderr.lower(), done.stderr
    header, data = Path("a.raw").read_bytes().split(b"Binary:\n", 1)
    names = [row.split()[1].decode() for row in header.split(b"\nVariables:\n")[1].splitlines()]
    return dict(zip(names, np.frombuffer(data).reshape(-1, len(names)).T, strict=True))


def outputs(vectors):
    count = sum(name.startswith("v(out") for name in vectors)
    return np.column_stack([vectors[f"v(out{index})"] for index in range(count)])


def statements(path="a.cir"):
    return Path(path).read_text(encoding="utf-8").splitlines()


def grid(capacitance=None, held=(0,)):
    lattice = phys.grid_graph(4, periodic=False)
    graph = phys.Graph(lattice.positions, lattice.bonds, held=list(held))
    conductance = np.random.default_rng(0).lognormal(0, 1, graph.num_bonds)
    return phys.FlowNetwork(graph, conductance, capacitance, engine="torch")


@pytest.fixture(scope="module")
def trained():
    """Two outputs that are set mixtures of two inputs."""
    net, matrix = grid(), torch.tensor([[0.2, 0.5], [0.4, 0.1]], dtype=torch.float64)
    inputs = torch.eye(2, dtype=torch.float64)
    protocol = phys.Protocol(imposed={(Node(3), Node(12)): inputs}, targets=[Node(13), Node(2)])
    before = (net(protocol).output[:, -1] - matrix.T).norm()
    optimizer = phys.optim.keep_positive(torch.optim.Adam([net.conductance], lr=0.1))
    for _ in range(40):
        optimizer.zero_grad()
        (error := (net(protocol).output[:, -1] - matrix.T).norm()).square().backward()
        optimizer.step()
    assert error < before / 5
    return net, protocol


@needs_ngspice
@pytest.mark.parametrize("series", [None, "E6", "E96"])
def test_ngspice_gives_a_trained_circuits_outputs(trained, series):
    net, protocol = trained
    protocol = protocol.with_inputs([1.3, -0.4])
    written = save_netlist(net, "a.cir", protocol, ohms=4.7e3, series=series)
    ours, theirs = written(protocol), ngspice()
    assert outputs(theirs)[-1] == pytest.approx(ours.output[-1].tolist(), rel=1e-9)
    amperes = [-theirs[f"i(v{node})"][-1] for node in (3, 12)]
    assert amperes == pytest.approx((ours.imposed_force[-1] / 4.7e3).tolist(), rel=1e-9)
    assert torch.allclose(ours.output, net(protocol).output, rtol=1e-6) == (series is None)


@needs_ngspice
@pytest.mark.parametrize(
    ("held", "drives"),
    [
        ([0, 1], {"forces": {Node(5): 0.3, Node(15): -2.0}, "targets": [Node(5), (3, 12)]}),
        ([0], {"targets": [Node(7), (9, 2)], "target_force": [0.5, 0.2]}),
        ([0], {"imposed": {Node(0): 0.0, Node(9): 2.0}, "targets": [Node(7), (0, 6)]}),
        ([], {"sources": [[0, 15], [7, 4]], "source_strain": [0.3, -0.1], "targets": [[1, 14]]}),
    ],
)
def test_every_kind_of_source_and_target_keeps_its_sign(held, drives):
    net, protocol = grid(held=held), phys.Protocol(**drives)
    save_netlist(net, "a.cir", protocol, ohms=1e3)
    assert outputs(ngspice())[-1] == pytest.approx(net(protocol).output[-1].tolist(), rel=1e-9)


def transient_error(net, protocol, **units):
    """The greatest, over the greatest output. SPICE gives nothing at time 0."""
    save_netlist(net, "a.cir", protocol, **units)
    ours, vectors = net(protocol), ngspice()
    seconds = ours.time[1:].numpy() * units["ohms"] * units["farads"]
    theirs = np.column_stack([np.interp(seconds, vectors["time"], x) for x in outputs(vectors).T])
    return np.abs(theirs - ours.output[1:].detach().numpy()).max() / np.abs(theirs).max()


@needs_ngspice
@pytest.mark.parametrize(
    "waveform",
    [
        phys.Step(),
        phys.RampAndHold(0.3),
        phys.Oscillation(1),
        lambda phase: phase * (1 - phase) ** 2,
        lambda phase: 100.0 * (phase > 0.35).double(),
    ],
    ids=["step", "ramp and hold", "sine", "function", "jump"],
)
def test_ngspice_follows_a_transient(waveform):
    net = grid(capacitance=np.linspace(0, 1, 16))
    net.engine = "auto"
    protocol = phys.Protocol(
        3.0,
        imposed={Node(3): 1.0},
        forces={Node(12): -0.5},
        sources=[[5, 10]],
        source_strain=0.2,
        targets=[Node(15), (1, 9)],
        waveform=waveform,
        steps=10,
        rtol=1e-7,
    )
    assert transient_error(net, protocol, ohms=1e4, farads=1e-9) < 1e-6


@needs_ngspice
def test_ngspice_follows_a_trained_rc_network():
    net = phys.nn.RCNetwork(phys.triangular_graph(4, 4, periodic=False))
    switch = phys.nn.OverdampedProtocol(
        10.0, sources=[0], source_value=1.0, targets=[10], waveform=phys.RampAndHold(0.1), steps=20
    )
    rule = phys.optim.EqProp(net.parameters(), lr=0.05, cost="position", method="reversed")
    costs = []
    for _ in range(10):
        rule.zero_grad()
        costs.append(rule.estimate(net, switch, lambda t: -0.8 * torch.expm1(-((t / 4) ** 2))))
        rule.step()
    assert costs[-1] < costs[0] / 2
    assert transient_error(net, switch.replace(rtol=1e-7), ohms=1e3, farads=1e-6) < 1e-6


@needs_ngspice
def test_a_static_circuit_follows_its_waveform():
    drives = {Node(3): phys.Samples([0.0, 1.0, -2.0, 0.5]), Node(12): lambda time: time.cos()}
    protocol = phys.Protocol(2.0, imposed=drives, targets=[Node(6)], steps=6)
    assert transient_error(grid(), protocol, ohms=1.0, farads=1.0) < 1e-6


def test_a_netlist_in_full():
    graph = phys.Graph(np.eye(4, 3), [[0, 1], [1, 2], [0, 2], [2, 3]], held=[3])
    net = phys.FlowNetwork(graph, [0.2, 3.0, 1e-12, 1.0])
    protocol = phys.Protocol(imposed={Node(0): 5.0}, forces={Node(1): 2.0}, targets=[(1, 2)])
    save_netlist(net, "a.cir", protocol, ohms=1e3, series="E12", title="Divider")
    assert statements() == [
        '* physlearn circuit "Divider"',
        "R0 n0 n1 4700",
        "R1 n1 n2 330",
        "R3 n2 0 1000",
        "* Cut, and so left out: 1 edge (2)",
        "V0 n0 0 DC 5",
        "I1 0 n1 DC 0.002",
        "Eout0 out0 0 n2 n1 1",
        ".op",
        ".end",
    ]


def test_the_series_are_the_standards():
    assert [len(values) for values in SERIES.values()] == [6, 12, 24, 48, 96, 192]
    assert SERIES["E6"].tolist() == [1.0, 1.5, 2.2, 3.3, 4.7, 6.8]
    assert SERIES["E12"].tolist() == [1.0, 1.2, 1.5, 1.8, 2.2, 2.7, 3.3, 3.9, 4.7, 5.6, 6.8, 8.2]
    assert SERIES["E24"][1::2].tolist() == [1.1, 1.3, 1.6, 2, 2.4, 3, 3.6, 4.3, 5.1, 6.2, 7.5, 9.1]
    assert SERIES["E48"][-5:].tolist() == [7.87, 8.25, 8.66, 9.09, 9.53]
    assert SERIES["E96"][64:69].tolist() == [4.64, 4.75, 4.87, 4.99, 5.11]
    assert SERIES["E192"][-8:].tolist() == [9.09, 9.2, 9.31, 9.42, 9.53, 9.65, 9.76, 9.88]


def test_rounding_takes_the_nearest_by_ratio_and_leaves_the_original():
    ohms = np.array([1.22, 1.23, 83.0, 1000.0, 999.9999999999999, 0.0329, 1e14])
    net = phys.FlowNetwork([[i, i + 1] for i in range(7)], 50 / ohms, [0.0, 0.4, *[1.0] * 6])
    rounded = round_to_series(net, "E6", capacitor_series="E12", ohms=50, farads=1e-7)
    assert (50 / rounded.conductance[:-1]).tolist() == pytest.approx([1, 1.5, 100, 1e3, 1e3, 0.033])
    assert phys.optim.Pruning.intact(rounded.conductance).tolist() == [True] * 6 + [False]
    assert rounded.capacitance[:3].tolist() == pytest.approx([0.0, 0.39, 1.0])
    assert net.conductance.tolist() == (50 / ohms).tolist()


def test_rounding_sees_through_a_parametrization():
    net = phys.FlowNetwork([[0, 1]], 2.0)
    torch.nn.utils.parametrize.register_parametrization(net, "conductance", torch.nn.Sigmoid())
    assert 1 / round_to_series(net, "E24").conductance.item() == pytest.approx(1.1)  # from 1.135


TITLES = [
    "a\n.control\nshell touch ran\n.endc",
    "a\r.include other.cir\u2028.end\x00\x1b[2J\ud800",
    ".include other.cir",
    "*ng_script",
    "ends in a continuation \\\\",
    "ν; $ {1+1} 'x' \"",
]


@pytest.mark.parametrize("title", TITLES, ids=ascii)
def test_a_title_stays_text(title):
    net = phys.FlowNetwork([[0, 1], [1, 2]], [1.0, 3.0])
    protocol = phys.Protocol(imposed={Node(0): 0.0, Node(2): 4.0}, targets=[Node(1)])
    save_netlist(net, "plain.cir", protocol)
    save_netlist(net, "a.cir", protocol, title=title)
    first, *rest = statements()
    assert first.startswith("* physlearn circuit ")
    assert first.isprintable()
    assert rest == statements("plain.cir")[1:]
    if shutil.which("ngspice"):
        Path("other.cir").write_text("R9 n1 0 1\n")
        assert outputs(ngspice())[-1] == pytest.approx([3.0])
        assert not Path("ran").exists()


class Diodes(phys.nn.Element):
    def energy(self, x):
        return (x[:, 0, 0] - x[:, 1, 0]).exp()


def charged():
    net = phys.nn.RCNetwork(phys.grid_graph(2, periodic=False))
    net.initial_state += 1
    return net


CHAIN = phys.FlowNetwork([[0, 1], [1, 2]], [1.0, 1e-12])
LOOP = {"imposed": {Node(1): 1.0, Node(2): 2.0}, "sources": [[1, 2]], "source_strain": 0.1}


@pytest.mark.parametrize(
    ("net", "drives", "options", "message"),
    [
        (phys.SpringNetwork(phys.triangular_graph(3)), None, {}, "no circuit"),
        (phys.FlowNetwork([[0, 1]], elements=[Diodes([[0, 1]])]), None, {}, "Diodes"),
        (charged(), None, {}, "discharged"),
        (grid(), None, {"series": "E25"}, "E192"),
        (grid(), None, {"capacitor_series": "E6"}, "no capacitors"),
        (grid(), None, {"ohms": 0}, "positive"),
        (grid(), None, {"title": None}, "title"),
        (grid(), {"imposed": {Node(3): [1.0, 2.0]}}, {}, "one experiment"),
        (grid(), {"imposed": {Node(16): 1.0}}, {}, "does not exist"),
        (grid(), {"imposed": {Node(0): 1.0}}, {}, "grounded node 0"),
        (grid(), {"box_strain": {"xx": 0.1}}, {}, "no box"),
        (grid(), LOOP, {}, "loop"),
        (CHAIN, {"imposed": {Node(0): 1.0}, "targets": [Node(2)]}, {}, "node 2 and ground"),
    ],
)
def test_a_refusal_leaves_the_old_file(net, drives, options, message):
    Path("a.cir").write_text("old")
    with pytest.raises(phys.InputError, match=message):
        save_netlist(net, "a.cir", drives and phys.Protocol(**drives), **options)
    assert [path.read_text() for path in Path().iterdir()] == ["old"]


def test_the_command_writes_what_the_function_does(capsys):
    phys.save(net := grid(capacitance=0.5), "net.npz")
    words = "export net.npz a.cir --impose 3 -1.5 --feed 7 2 --targets 9 10 --duration 4"
    main([*words.split(), "--ohms", "1e3", "--series", "E24", "--rounded", "rounded.npz"])
    assert "counted from 0" in capsys.readouterr().out
    drives = {"imposed": {Node(3): -1.5}, "forces": {Node(7): 2.0}, "waveform": phys.Step()}
    protocol = phys.Protocol(4.0, targets=[Node(9), Node(10)], **drives)
    written = save_netlist(net, "b.cir", protocol, ohms=1e3, series="E24")
    assert statements() == statements("b.cir")
    assert torch.equal(phys.load("rounded.npz").conductance, written.conductance)
    for words, message in [
        ("a.cir", "--overwrite"),
        ("c.cir --rounded net.npz", "--overwrite"),
        ("c.cir --rounded net.xyz", "End it in .npz"),
        ("c.cir --scale 10", "no use for --scale"),
        ("c.cir --impose 1.5 1", "whole number"),
        ("c.cir --feed 1 1 --feed 1 2", "twice"),
        ("c.svg --scale 10", ".cir"),
        ("c.pdf", ".dxf"),
    ]:
        with pytest.raises(SystemExit):
            main(["export", "net.npz", *words.split()])
        assert message in capsys.readouterr().err
    assert not list(Path().glob("c.*"))


def test_the_command_takes_a_negative_value_with_an_exponent():
    phys.save(phys.FlowNetwork([[0, 1]]), "net.npz")
    main(["export", "net.npz", "a.cir", "--impose", "0", "-1e-3"])
    assert "V0 n0 0 DC -0.001" in Path("a.cir").read_text()
