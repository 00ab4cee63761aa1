"""Linear response and diagnosis of networks with hinges, drag and users' elements."""

import json
import math
import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
from element_models import (
    CASES,
    PLANE,
    SPACE,
    Constant,
    Dashpots,
    Springs,
    Traps,
    constants,
    hinges_of,
    length,
    maxwell,
    springs,
)
from second_device import DEVICE, SecondDevice
from torch.testing import assert_close

import physlearn as phys
from physlearn import measure
from physlearn.nn import Hinges

pytestmark = pytest.mark.filterwarnings("error")

COMB = phys.honeycomb_graph(3)


class Cells(Constant):
    """Each wants the area `c`. Rows may repeat their last node."""

    def energy(self, x):
        after = x.roll(-1, 1)
        area = (x[..., 0] * after[..., 1] - x[..., 1] * after[..., 0]).sum(1).abs() / 2
        return (area - self.c).square() / 2


class Well(Constant):
    """Pulls each node towards the origin."""

    def energy(self, x):
        return self.c * x.square().sum(dim=(1, 2)) / 2


class Taut(Constant):
    def energy(self, x):
        return (length(x) - self.c).square() / 2


def bent(graph, every, by):
    """Hinges whose rest angles are up to `by` short of their own."""
    nodes = graph.hinges()[::every]
    angles = phys.geometry.angles.angles_at(graph.unwrap(nodes))
    return Hinges(nodes, 0.05, angles - by * constants(len(nodes), 5, 0.5))


def with_cells():
    corners = PLANE.hinges()[::7]
    cells = Cells(np.column_stack([corners, corners[:, -1]]), 0.4)
    return phys.SpringNetwork(PLANE, elements=[cells])


NETWORKS = {
    name: lambda case=case: case.build(case.graph)
    for name, case in CASES.items()
    if name not in ("conductances", "capacitances", "own diodes")
} | {
    "bent hinges": lambda: maxwell(PLANE, k_parallel=0.3, elements=[bent(PLANE, 2, 0.2)]),
    "bent hinges in 3D": lambda: springs(SPACE, elements=[bent(SPACE, 11, 0.2)]),
    "taut fibres": lambda: springs(
        SPACE, rest_length=0.9 * SPACE.lengths, elements=[hinges_of(SPACE, straight=True)]
    ),
    "cells": with_cells,
}


def test_a_hinged_network_has_the_moduli_of_lammps():
    path = Path(__file__).parents[1] / "data" / "reference_elements.json"
    case = json.loads(path.read_text())["hinged"]
    graph = phys.Graph(case["positions"], case["bonds"], case["box"])
    net = phys.SpringNetwork(graph, case["k"], elements=[Hinges(case["hinges"], case["k_hinge"])])
    found = measure.summary(net)["elastic_constants"]
    expected = case["elastic_constants"]
    # C_xxyy is a small difference, so errors are measured against the shear constant.
    close = pytest.approx(expected, rel=0, abs=1e-6 * expected["xyxy"])
    assert {name: found[name] for name in expected} == close


@pytest.mark.parametrize("name", NETWORKS)
@torch.no_grad()
def test_the_elastic_tensor_is_the_slope_of_a_run(name):
    net = NETWORKS[name]()
    tensor = phys.elastic_tensor(net)
    shares = [] if net.k is None else [measure.bond_contributions(net, "xxxy")]
    shares += measure.element_contributions(net, "xxxy")
    assert_close(torch.cat(shares).sum(), tensor[0, 0, 0, 1])
    if isinstance(net, phys.MaxwellNetwork):
        net.gamma.fill_(math.inf)
    strain = {"xx": [1e-5, -1e-5], "xy": [2e-5, -2e-5]}
    out = net(phys.Protocol(1e10, box_strain=strain, steps=4, tolerance=1e-12))
    predicted = torch.einsum("ijkl,kl", tensor, out.box_strain[0, -1] - out.box_strain[1, -1])
    assert (predicted - (out.stress[0, -1] - out.stress[1, -1])).norm() < 1e-6 * predicted.norm()


@pytest.mark.parametrize("name", [name for name in NETWORKS if name in CASES])
@torch.no_grad()
def test_the_viscous_tensor_gives_the_losses_of_a_slow_run(name):
    net = NETWORKS[name]()
    out = net(phys.Protocol(1e8, box_strain={"xx": 1e-7}, steps=10))
    expected = out.dissipated * 1e8 / 1e-14 / net.graph.volume
    assert_close(phys.viscous_tensor(net)[0, 0, 0, 0], expected, rtol=1e-3, atol=0)


@pytest.mark.parametrize("name", ["hinges and drag", "drag", "own dashpots", "bent hinges"])
@torch.no_grad()
def test_the_complex_modulus_matches_an_oscillation(name):
    net, omega, periods, steps = NETWORKS[name](), 0.5, 6, 32
    protocol = phys.Protocol(
        2 * math.pi * periods / omega,
        box_strain={"xy": [1e-5, -1e-5]},
        waveform=phys.nn.Oscillation(periods),
        steps=periods * steps,
    )
    out, expected = net(protocol), phys.complex_modulus(net, omega)[:, :, 0, 1]
    phase = torch.exp(-1j * omega * out.time[0, -steps:])[:, None, None]
    stress, strain = (((x[0] - x[1])[-steps:] * phase).sum(0) for x in (out.stress, out.box_strain))
    assert (stress / (2 * strain[0, 1]) - expected).norm() < 0.01 * expected.imag.norm()


QUANTITIES = {
    "elastic": phys.elastic_tensor,
    "complex": lambda net: phys.complex_modulus(net, [0.3, 2]),
    "viscous": phys.viscous_tensor,
    "stiffness": lambda net: measure.stiffness_modes(net, 3, free_box=True).values,
    "dissipation": lambda net: measure.dissipation_modes(net, 3, free_box=True).values,
}


@pytest.mark.parametrize(
    ("name", "quantity"),
    [(name, "elastic") for name in NETWORKS]
    + [(name, "complex") for name in ("hinges and drag", "own dashpots", "bent hinges")]
    + [(name, "viscous") for name in ("drag", "hinges", "own dashpots")]
    + [(name, "stiffness") for name in ("bent hinges", "own traps")]
    + [(name, "dissipation") for name in ("drag", "own dashpots")],
)
def test_gradients_by_parameters_and_positions_match_finite_differences(name, quantity):
    warnings.filterwarnings("ignore", "Moving the nodes of a straight")  # Differences span it.
    net, generator = NETWORKS[name](), torch.Generator().manual_seed(0)
    x = torch.tensor(net.graph.positions, requires_grad=True)
    inputs, measured = [x, *net.parameters()], QUANTITIES[quantity]
    result = measured(net.moved_to(x))
    weights = torch.randn(result.shape, dtype=result.dtype, generator=generator)
    gradients = torch.autograd.grad((weights * result).sum().real, inputs, materialize_grads=True)
    for values, gradient in zip(inputs, gradients, strict=True):
        step = 1e-5 * torch.randn(values.shape, dtype=values.dtype, generator=generator)
        sides = []
        with torch.no_grad():
            for move in (step, -2 * step):
                values += move
                sides.append((weights * measured(net.moved_to(x))).sum().real)
            values += step
        assert_close((gradient * step).sum(), (sides[0] - sides[1]) / 2, rtol=1e-4, atol=1e-13)


def test_the_gradient_by_positions_includes_the_stress_of_fixed_rest_lengths():
    def modulus(x):
        net = phys.SpringNetwork(PLANE.moved_to(x), rest_length=PLANE.lengths)
        return phys.elastic_tensor(net)[0, 1, 0, 1]

    x = torch.tensor(PLANE.positions, requires_grad=True)
    modulus(x).backward()
    # The nodes go back to where the springs are at rest, and the volume is the same.
    assert x.grad.abs().max() < 1e-9
    assert torch.autograd.grad(phys.elastic_tensor(springs(PLANE.moved_to(x))).sum(), x)[0].any()


def test_straightening_keeps_the_gradient_by_positions_and_the_origin():
    lattice = phys.triangular_graph(6)
    kept = np.random.default_rng(0).random(lattice.num_bonds) < 0.7
    exact = phys.Graph(lattice.positions, lattice.bonds[kept], lattice.box)
    found = []
    for positions in exact.positions, exact.positions.round(6):
        x = torch.tensor(positions, requires_grad=True)
        elements = [Hinges(exact.hinges(), 0.05), Well([[3]], 1e-3), Traps([[20]], 1.0)]
        graph = exact.moved_to(x)
        tensor = phys.elastic_tensor(phys.SpringNetwork(graph, elements=elements))
        found.append((tensor, torch.autograd.grad(tensor.sum(), x)[0]))
    assert measure.rounding.meant(graph) is not graph
    assert_close(*found, rtol=1e-4, atol=1e-5)
    with pytest.warns(phys.PhyslearnWarning) as caught:
        phys.elastic_tensor(phys.SpringNetwork(graph))
    assert any("moduli jump" in str(warning.message) for warning in caught)


def test_a_soft_hinge_is_not_lost():
    per_hinge = []
    for k in (1e-8, 1e-11):
        net = phys.SpringNetwork(COMB, elements=[Hinges(COMB.hinges(), k)])
        shear = measure.isotropic_moduli(phys.elastic_tensor(net)).shear
        shear.backward()
        per_hinge += [shear.item() / k, net.elements[0].k.grad.sum().item()]
        assert measure.diagnose(net).floppy_modes == 0
        assert measure.stiffness_modes(net, 1).values > 0
    # With rigid unit bonds, ε_xy turns them by 2 ε cos 2φ, and each node has an area of 3√3/4.
    assert per_hinge == pytest.approx([2 * 3**0.5 / COMB.lengths[0] ** 2] * 4, rel=1e-4)


def test_hinges_remove_floppy_modes():
    hinges = Hinges(COMB.hinges(), rest_angle=2.0)
    net, nodes = phys.SpringNetwork(COMB, elements=[hinges]), COMB.num_nodes
    assert measure.diagnose(COMB).floppy_modes == nodes // 2 - 1
    found = measure.diagnose(net)
    assert (found.floppy_modes, found.self_stresses) == (
        0,
        3 * nodes // 2 + 3 * nodes - 2 * nodes + 2,
    )
    assert measure.summary(net)["prestressed"]
    assert hinges.rest_angle is not None
    with torch.no_grad():
        hinges.k.zero_()
    assert measure.diagnose(net).floppy_modes == nodes // 2 - 1


@pytest.mark.parametrize("dim", [2, 3])
def test_a_straight_fibre_bends_as_a_beam(dim):
    graph = phys.Graph(np.outer(range(3), np.ones(dim) / dim**0.5), [(0, 1), (1, 2)])
    net = phys.SpringNetwork(graph, elements=[Hinges(graph.hinges(straight=True), 0.01)])
    assert (measure.diagnose(graph).floppy_modes, measure.diagnose(net).floppy_modes) == (
        dim - 1,
        0,
    )
    # The angle changes by y₀ − 2 y₁ + y₂.
    values = measure.stiffness_modes(net, dim + 1).values
    assert values.tolist() == pytest.approx([0.06] * (dim - 1) + [1, 3])


def test_a_trap_leaves_only_the_rigid_motions_that_it_does_not_feel():
    graph = phys.Graph([[0, 0], [1, 0], [0, 1], [2, 2]], [(0, 1), (1, 2), (0, 2), (1, 3)])
    for trapped, modes in ([[0]], 7), ([[0], [1]], 8):
        net = phys.SpringNetwork(graph, elements=[Traps(trapped, 1.0)])
        found = measure.diagnose(net)
        assert (found.floppy_modes, found.floppy_nodes.tolist()) == (1, [3])
        assert measure.stiffness_modes(net, modes).values.count_nonzero() == modes - 1


def test_the_modes_of_a_body_that_has_settled_leave_out_its_rotation():
    start = phys.Graph([[0, 0], [1.4, 0], [0.3, 0.7]], [(0, 1), (1, 2), (0, 2)])
    values = measure.stiffness_modes(phys.SpringNetwork(start, rest_length=1.0), 3).values
    assert values.tolist() == pytest.approx([1.5, 1.5, 3])


def test_drag_alone_dissipates_as_much_in_every_mode():
    values = measure.dissipation_modes(phys.SpringNetwork(PLANE, drag=0.7), 32).values
    assert values.tolist() == pytest.approx([0.7] * 32)


def test_springs_and_dashpots_as_elements_are_measured_as_bonds_are():
    k, gamma = constants(PLANE.num_bonds, 0), constants(PLANE.num_bonds, 1)
    bonds = phys.MaxwellNetwork(PLANE, k, gamma)
    own = phys.SpringNetwork(PLANE, None, elements=[Springs(PLANE.bonds, k)])
    fluid = phys.SpringNetwork(PLANE, None, elements=[Dashpots(PLANE.bonds, gamma)])
    expected = measure.summary(bonds)
    for net, keys in (own, "shear_modulus self_stresses"), (fluid, "shear_viscosity"):
        found = measure.summary(net)
        assert [found[key] for key in keys.split()] == pytest.approx(
            [expected[key] for key in keys.split()]
        )
    assert_close(measure.stiffness_modes(own).values, measure.stiffness_modes(bonds).values)
    assert_close(measure.dissipation_modes(fluid).values, measure.dissipation_modes(bonds).values)
    assert phys.poisson_ratio(own) == pytest.approx(phys.poisson_ratio(springs(PLANE)))


@pytest.mark.parametrize("prestress", [0.0, 0.2])
def test_poissons_ratio_of_a_hinged_network_is_that_of_its_moduli(prestress):
    net = phys.SpringNetwork(COMB, elements=[Hinges(COMB.hinges(), 0.05, 2 * math.pi / 3)])
    with torch.no_grad():
        net.elements[0].rest_angle += prestress  # the same all round a node, so it pulls on nothing
    tensor = phys.elastic_tensor(net)
    expected = (tensor[0, 0, 1, 1] / tensor[1, 1, 1, 1]).item()
    assert phys.poisson_ratio(net, 1e-5) == pytest.approx(expected, rel=1e-3)


def test_hinges_that_come_to_rest_as_the_bonds_flow_are_not_called_unstable():
    net = maxwell(PLANE, elements=[bent(PLANE, 7, 0.1)])
    assert measure.summary(net)["prestressed"]
    with torch.no_grad():
        slow = phys.complex_modulus(net, 1e-4).imag / 1e-4
        assert_close(phys.viscous_tensor(net), slow, rtol=1e-3, atol=1e-4)


def test_an_element_that_buckles_is_reported():
    graph = phys.triangular_graph(6)
    net = phys.SpringNetwork(graph, None, elements=[Taut(graph.bonds, 1.4)])
    with torch.no_grad(), pytest.warns(phys.PhyslearnWarning, match="unstable"):
        phys.elastic_tensor(net)
    with pytest.warns(phys.PhyslearnWarning, match="Taut is under stress"):
        measure.diagnose(net)


def test_trimming_keeps_elements_drag_and_the_gradient_by_positions():
    # A loose hinge, the honeycomb, and a loose end.
    positions = np.vstack([[[0.1, 0.1], [0.3, 0.1], [0.3, 0.3]], COMB.positions, [[0.2, 0.4]]])
    x = torch.tensor(positions, requires_grad=True)
    last, hinges = len(positions) - 1, [[0, 1, 2], *(COMB.hinges() + 3)]
    graph = phys.Graph(x, [(0, 1), (1, 2), *(COMB.bonds + 3), (3, last)], COMB.box)
    k, drag = constants(len(hinges), 0), constants(len(positions), 1)
    elements = [Hinges(hinges, k), Springs(COMB.bonds + 3, 0.5)]
    trimmed = measure.trim(phys.SpringNetwork(graph, elements=elements, drag=drag))
    elements = [Hinges(COMB.hinges(), k[1:]), Springs(COMB.bonds, 0.5)]
    expected = phys.SpringNetwork(COMB, elements=elements, drag=drag[3:-1])
    found = phys.complex_modulus(trimmed, 1.0)
    assert_close(found, phys.complex_modulus(expected, 1.0))
    assert torch.autograd.grad(found.abs().sum(), x)[0][3:-1].all()
    with pytest.raises(phys.InputError, match="Copy 0 of Springs"):
        measure.trim(phys.SpringNetwork(graph, elements=[Springs(graph.bonds, 1.0)]))


def test_results_follow_the_network_to_its_device(monkeypatch):
    net = NETWORKS["hinges and drag"]()
    expected = phys.complex_modulus(net, 1.0).detach()
    with SecondDevice(monkeypatch), torch.no_grad():
        found = phys.complex_modulus(net.to(DEVICE), 1.0)
        assert found.device == DEVICE
        assert_close(found.cpu(), expected)


def test_what_has_no_meaning_is_refused():
    bare = NETWORKS["no bonds"]()
    for call in measure.bond_contributions, measure.gamma_means, measure.crossover_rates:
        with pytest.raises(phys.InputError, match="k is None"):
            call(bare)
    with pytest.raises(phys.InputError, match="nothing dissipates"):
        measure.dissipation_modes(bare)
    with pytest.warns(phys.PhyslearnWarning, match="bonds alone"):
        measure.crossover_rates(NETWORKS["drag"]())
    for call in phys.elastic_tensor, phys.poisson_ratio, measure.stiffness_modes, measure.trim:
        with pytest.raises(phys.InputError, match="effective_resistance"):
            call(phys.FlowNetwork(PLANE))
