"""Hinges, drag, circuits and sites on nodes, where the answer is known."""

import math

import numpy as np
import pytest
import scipy.optimize
import torch
from element_models import CASES, PLANE, Dashpots, Diodes, OwnHinges, Traps
from torch.testing import assert_close

import physlearn as phys
from physlearn import Node, Protocol
from physlearn.nn import BeadNetwork, Hinges, OverdampedProtocol, RCNetwork

each_engine = pytest.mark.parametrize("engine", ["compiled", "torch"])


def fibre(bonds, dim, held=(0, 1)):
    """Along x, with bonds of length 1."""
    positions = np.arange(bonds + 1)[:, None] * np.eye(dim)[0]
    return phys.Graph(positions, [(i, i + 1) for i in range(bonds)], held=list(held))


def cantilever(dim, engine, k_hinge, bonds=12):
    graph = fibre(bonds, dim)
    return phys.SpringNetwork(graph, elements=[Hinges(graph.hinges(), k_hinge)], engine=engine)


@each_engine
@pytest.mark.parametrize(("dim", "axis"), [(2, "y"), (3, "y"), (3, "z")])
@pytest.mark.parametrize("k_hinge", [1e-1, 1e-7])
def test_a_straight_fibre_bends_as_a_cantilever(engine, dim, axis, k_hinge):
    net, tip, force = cantilever(dim, engine, k_hinge), Node(12, axis), 1e-7 * k_hinge
    deflection = net(Protocol(forces={tip: force}, targets=[tip])).output[-1, 0]
    arms = torch.arange(11.0, 0, -1, dtype=torch.float64)
    assert deflection.item() == pytest.approx(
        force * arms.square().sum().item() / k_hinge, rel=1e-6
    )
    # Even a soft hinge's gradient is not lost in the ridge that keeps floppy modes still.
    deflection.backward()
    assert_close(net.elements[0].k.grad, -force * arms.square() / k_hinge**2, rtol=1e-5, atol=0)


@each_engine
@pytest.mark.parametrize("dim", [2, 3])
def test_a_hinge_turns_far_under_a_dead_load(engine, dim):
    net, tip = cantilever(dim, engine, 1e-6, bonds=2), Node(2, "y")
    angle = scipy.optimize.brentq(lambda angle: angle - 4 * math.cos(angle), 0, 2)
    out = net(Protocol(forces={tip: 4e-6}, targets=[tip]))
    assert out.output[-1].item() == pytest.approx(math.sin(angle), rel=1e-5)


@each_engine
@pytest.mark.parametrize(("dim", "rest"), [(2, 2.0), (2, 4.5), (2, -1.0), (3, 2.0), (3, math.pi)])
def test_a_free_hinge_takes_its_rest_angle(engine, dim, rest):
    corner = np.eye(dim)[[0, 1, 1]] * [[1], [0], [1]]
    graph = phys.Graph(corner, [[0, 1], [1, 2]])
    net = phys.SpringNetwork(graph, elements=[Hinges([[0, 1, 2]], 0.1, rest)], engine=engine)
    found = phys.geometry.angles_at(net(Protocol()).positions[-1:].detach().numpy())
    assert found.item() == pytest.approx(rest % (2 * math.pi), abs=1e-8)


def test_hinges_that_a_user_writes_are_the_built_in_ones():
    case = CASES["hinges"]
    ours, theirs = (
        phys.MaxwellNetwork(PLANE, elements=[kind(PLANE.hinges(), 0.1)])(case.protocol(5.0))
        for kind in (Hinges, OwnHinges)
    )
    assert_close(ours.tension, theirs.tension, rtol=1e-7, atol=1e-10)


def test_a_subclass_that_changes_the_energy_is_not_run_as_its_base():
    class Twice(Hinges):
        def energy(self, x):
            return 2 * super().energy(x)

    ours, theirs = (
        phys.SpringNetwork(PLANE, elements=[element])(CASES["hinges"].protocol()).stress
        for element in (Twice(PLANE.hinges(), 0.1), Hinges(PLANE.hinges(), 0.2))
    )
    assert_close(ours, theirs)


@each_engine
def test_an_imposed_end_may_move_many_bonds_in_one_step(engine):
    graph = fibre(60, 2, held=[0])
    guided = {Node(node, "y"): 0.0 for node in range(1, 61)}
    net = phys.SpringNetwork(graph, k=3.0, engine=engine)
    out = net(Protocol(imposed={Node(60, "x"): -6.0} | guided))
    assert_close(out.tension[-1], torch.full([60], -0.3, dtype=torch.float64))
    assert out.imposed_force[-1, 0].item() == pytest.approx(-0.3)


@each_engine
def test_a_pushed_pair_of_beads_drifts_any_distance(engine):
    net = phys.SpringNetwork(fibre(1, 2, held=[]), drag=[1.0, 3.0], engine=engine)
    push = Protocol(4e4, forces={Node(1, "x"): 0.4}, waveform=phys.Step(), steps=4)
    out = net(push)
    centre = out.displacement[:, :, 0] @ out.time.new_tensor([0.25, 0.75])
    assert_close(centre, 0.1 * out.time, rtol=1e-9, atol=1e-9)
    assert out.tension[-1].item() == pytest.approx(0.1)


@each_engine
def test_a_source_that_jumps_shares_the_motion_by_drag(engine):
    net = phys.SpringNetwork(fibre(2, 2, held=[]), drag=[1.0, 3.0, 1.0], engine=engine)
    out = net(Protocol(200.0, sources=[[0, 1]], source_strain=0.2, waveform=phys.Step()))
    assert out.displacement[0, :, 0].tolist() == pytest.approx([-0.15, 0.05, 0], abs=1e-9)
    assert out.displacement[-1, :, 0].tolist() == pytest.approx([-0.16, 0.04, 0.04], abs=1e-7)
    assert out.source_force.abs().max() < 1


def test_a_dashpot_beside_a_spring_creeps_as_kelvin_and_voigt_say():
    graph, tip = fibre(1, 2, held=[0]), Node(1, "x")
    net = phys.SpringNetwork(graph, k=2.0, elements=[Dashpots(graph.bonds, 3.0)])
    out = net(Protocol(4.0, forces={tip: 0.1}, targets=[tip], waveform=phys.Step()))
    assert_close(out.output[:, 0], -0.05 * (-2 * out.time / 3).expm1(), rtol=0, atol=2e-5)


def test_a_trap_carries_the_load_that_no_pin_may():
    graph, tip = fibre(1, 2, held=[]), Node(1, "x")
    net = phys.SpringNetwork(graph, k=2.0, elements=[Traps([[0]], 4.0)])
    out = net(Protocol(forces={tip: 0.1}, targets=[tip]))
    assert out.output[-1].item() == pytest.approx(0.1 / 2 + 0.1 / 4)


@pytest.mark.parametrize("voltage", [-50.0, 3.0, 2000.0])
def test_a_diode_behind_a_resistor(voltage):
    net = phys.FlowNetwork(
        [[0, 1], [0, 2]], conductance=[1.0, 1.0], elements=[Diodes([[1, 2]], 1e-3)]
    )
    out = net(Protocol(imposed={Node(0): voltage, Node(2): 0.0}, targets=[Node(1)]))
    exact = scipy.optimize.brentq(lambda v: voltage - v - 1e-3 * math.expm1(v), -60, 20, xtol=1e-13)
    assert out.output[-1].item() == pytest.approx(exact, rel=1e-8)


@each_engine
def test_currents_run_downhill_and_a_pair_is_a_floating_battery(engine):
    net = phys.FlowNetwork([[0, 1], [1, 2], [2, 0]], [1.0, 3.0, 0.5], engine=engine)
    out = net(Protocol(sources=[[0, 2]], source_strain=-4.0, targets=[(1, 0)]))
    assert out.current[-1].tolist() == pytest.approx([3.0, 3.0, -2.0])
    assert out.output[-1].item() == pytest.approx(3.0)
    assert out.source_force[-1].item() == pytest.approx(-5.0)


def test_hundreds_of_sites_take_a_batch_and_add_no_dense_row():
    nodes = 600
    net = phys.FlowNetwork([(i, i + 1) for i in range(nodes)])
    inputs, outputs = ([Node(i) for i in range(first, nodes + 1, 2)] for first in (0, 1))
    values = torch.linspace(0, 9, 3 * len(inputs), dtype=torch.float64).sin().view(3, -1)
    protocol = Protocol(imposed=dict.fromkeys(inputs, 0.0), targets=outputs).with_inputs(values)
    assert_close(net(protocol).output[:, -1], (values[:, 1:] + values[:, :-1]) / 2)
    assert not len(net.system().engine_for(net.load(protocol)).mesh.border)


def test_a_static_ramp_has_the_exact_integral_of_its_energy():
    net, tip = phys.SpringNetwork(fibre(1, 2, held=[0]), k=2.0), Node(1, "x")
    phys.optim.DirectedAging([net.k]).estimate(net, Protocol(3.0, forces={tip: 0.2}))
    assert net.k.grad.item() == pytest.approx(3.0 * 0.1**2 / 3)


def test_a_parameter_that_two_elements_share_gets_both_signals():
    halves = [Hinges(PLANE.hinges()[first::2][:30], 0.1) for first in range(2)]
    apart = phys.SpringNetwork(PLANE, elements=halves)
    phys.optim.DirectedAging(apart.parameters()).estimate(apart, CASES["hinges"].protocol())
    expected = halves[0].k.grad + halves[1].k.grad
    halves[1].k, halves[0].k.grad = halves[0].k, None
    phys.optim.DirectedAging([halves[0].k]).estimate(apart, CASES["hinges"].protocol())
    assert_close(halves[0].k.grad, expected)


@pytest.mark.parametrize("follows", [True, False])
def test_a_graph_made_from_a_tensor_passes_gradients_to_it(follows):
    def tension(positions):
        graph = phys.Graph(positions, PLANE.bonds, PLANE.box, images=PLANE.images)
        net = phys.MaxwellNetwork(graph, rest_length=None if follows else 0.99 * PLANE.lengths)
        return net(Protocol(box_strain={"xy": 0.02}, steps=1, tolerance=1e-12)).tension[-1, :3]

    positions = torch.tensor(PLANE.positions, requires_grad=True)
    assert torch.autograd.gradcheck(tension, [positions], atol=1e-8, fast_mode=True)


@pytest.mark.parametrize("kind", [BeadNetwork, RCNetwork])
def test_the_sparse_beads_and_circuit_are_their_own_dense_functions(kind):
    class Dense(kind):
        def energy(self, x):
            return super().energy(x)

    graph = phys.Graph(PLANE.positions, PLANE.bonds, PLANE.box, held=[0])
    protocol = OverdampedProtocol(
        2.0, sources=[4], source_value=0.05, forced=[7], force=0.1, targets=[7, 9], steps=3
    ).replace(rtol=None)
    results = []
    for model in kind(graph, 2.0, 0.5), Dense(graph, 2.0, 0.5):
        start = model.initial_state
        start += 0.03 * torch.arange(start.numel()).view_as(start).sin()
        out = model(protocol)
        leaves = [start.requires_grad_(), *model.parameters()]
        loss = sum(field.square().sum() for field in model(protocol))
        results.append([*out, *torch.autograd.grad(loss, leaves)])
    for sparse, dense in zip(*results, strict=True):
        assert_close(sparse, dense, rtol=1e-6, atol=1e-9)


def test_beads_and_circuits_have_no_limit_of_dense_solves():
    circuit = RCNetwork(phys.triangular_graph(50))
    out = circuit(OverdampedProtocol(1.0, forced=[0], force=2.0, steps=2))
    assert out.state[-1].sum().item() == pytest.approx(1.0)  # the charge that was fed in


def test_a_body_slides_away_from_an_obstacle_that_it_meets_later():
    class Obstacle(phys.nn.Element):
        def energy(self, x):
            return 50 * (0.3 - (x[:, 0] - x.new_tensor([-0.5, 0.0])).norm(dim=1)).relu() ** 2

    triangle = phys.Graph([[0, 0], [1.4, 0], [0.5, 1]], [[0, 1], [1, 2], [2, 0]])
    net = phys.SpringNetwork(triangle, elements=[Obstacle([[0]])])
    out = net(Protocol(sources=[[0, 1]], source_strain=0.25))
    assert out.source_force[-1].item() == pytest.approx(0.35, rel=1e-6)


def test_a_plain_tensor_in_a_built_in_element_gets_its_gradient():
    hinges, protocol = Hinges(PLANE.hinges(), 0.1), CASES["hinges"].protocol()
    net = phys.SpringNetwork(PLANE, elements=[hinges])
    (expected,) = torch.autograd.grad(net(protocol).output.sum(), hinges.k)
    logarithm = hinges.k.detach().log().requires_grad_()
    del hinges.k
    hinges.k = logarithm.exp()
    assert_close(torch.autograd.grad(net(protocol).output.sum(), logarithm)[0], 0.1 * expected)
