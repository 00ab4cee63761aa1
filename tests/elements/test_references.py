"""Against LAMMPS, ngspice, a dense solver and a printed network."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from samples import relative_error

import physlearn as phys
from physlearn import Node, Protocol

CASES = json.loads((Path(__file__).parents[1] / "data" / "reference_elements.json").read_text())
HINGED, CIRCUIT = CASES["hinged"], CASES["circuit"]
GRAPH = phys.Graph(HINGED["positions"], HINGED["bonds"], HINGED["box"])
each_engine = pytest.mark.parametrize("engine", ["compiled", "torch"])


def bending():
    return [phys.nn.Hinges(HINGED["hinges"], HINGED["k_hinge"])]


def tensor(values):
    return torch.tensor(values, dtype=torch.float64)


@each_engine
def test_a_hinged_network_has_the_moduli_of_lammps_under_a_small_strain(engine):
    net = phys.SpringNetwork(GRAPH, HINGED["k"], elements=bending(), engine=engine)
    for name, expected in HINGED["elastic_constants"].items():
        stress = net(Protocol(box_strain={name[2:]: [1e-5, -1e-5]})).stress[:, -1]
        slope = (stress[0] - stress[1]) / 2e-5 / len(set(name[2:]))
        found = slope["xy".index(name[0]), "xy".index(name[1])].item()
        assert found == pytest.approx(expected, abs=1e-7)


@each_engine
def test_a_ramp_of_maxwell_bonds_with_hinges(engine):
    net = phys.MaxwellNetwork(
        GRAPH, HINGED["k"], HINGED["gamma"], elements=bending(), engine=engine
    )
    ramp = HINGED["ramp"]
    protocol = Protocol(ramp["duration"], box_strain=ramp["box_strain"])
    assert relative_error(net(protocol).tension[-1], tensor(ramp["tension"])) < 0.01
    fine = net(protocol.replace(steps=100))
    assert relative_error(fine.tension[-1], tensor(ramp["tension"])) < 2e-5


def circuit_drives():
    imposed, forces = (
        {Node(int(node)): value for node, value in CIRCUIT[name].items()}
        for name in ("imposed", "currents")
    )
    return {"imposed": imposed, "forces": forces}


@each_engine
def test_steady_voltages_match_ngspice(engine):
    net = phys.FlowNetwork(CIRCUIT["edges"], CIRCUIT["conductance"], engine=engine)
    out = net(Protocol(**circuit_drives()))
    assert relative_error(out.potential[-1], tensor(CIRCUIT["steady"])) < 1e-8
    assert out.imposed_force[-1].sum().item() == pytest.approx(-0.5, rel=1e-9)


@each_engine
def test_a_ramp_of_a_circuit_matches_ngspice(engine):
    constants = CIRCUIT["conductance"], CIRCUIT["capacitance"]
    net = phys.FlowNetwork(CIRCUIT["edges"], *constants, engine=engine)
    protocol = Protocol(CIRCUIT["ramp"]["duration"], **circuit_drives())
    expected = tensor(CIRCUIT["ramp"]["voltage"])
    assert relative_error(net(protocol).potential[-1], expected) < 0.01
    assert relative_error(net(protocol.replace(steps=200)).potential[-1], expected) < 2e-6


@each_engine
def test_the_printed_network_of_li_and_mao(engine):
    """Nat. Commun. 15, 10528 (2024). They measured −0.521 ± 0.040 and −0.523 ± 0.011 mm."""
    a = 16e-3
    points = np.array(
        [(-j * a - i * a / 2, -i * a * 3**0.5 / 2) for i in range(4) for j in range(5 - i)]
    )
    near = np.linalg.norm(points[:, None] - points, axis=-1) < 1.01 * a
    graph = phys.Graph(points, np.argwhere(np.triu(near, 1)), held=[0, 4])
    net, small = phys.SpringNetwork(graph, 137.5, engine=engine), 1e-7
    push = Protocol(forces={Node(10, "y"): -0.049 * small}, targets=[Node(12, "y"), Node(13, "y")])
    assert graph.num_bonds == 28
    assert (1e3 * net(push).output[-1] / small).tolist() == pytest.approx([-0.524293] * 2, abs=5e-7)
