"""Every run is within `rtol` of the converged answer, or says that it is not."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import torch
from element_models import CASES, PLANE, constants
from torch.testing import assert_close

import physlearn as phys
from physlearn import Node, Protocol
from physlearn.optim import Backprop, DirectedAging, EqProp, SupervisedRule

pytestmark = pytest.mark.filterwarnings("error::physlearn.PhyslearnWarning")
each_engine = pytest.mark.parametrize("engine", ["compiled", "torch"])
BOND = phys.Graph([[0, 0], [1, 0]], [[0, 1]])
SQUEEZE = {"box_strain": {"xx": -0.02}, "free": ["yy"], "targets": ["yy"]}


def pulled(duration, strain=0.01, **options):
    return Protocol(duration, sources=[[0, 1]], source_strain=strain, **options)


def spread_network(decades=2, **options):
    gamma = np.logspace(-decades / 2, decades / 2, PLANE.num_bonds)
    return phys.MaxwellNetwork(PLANE, constants(PLANE.num_bonds, 0), gamma, **options)


def relative(found, expected):
    return ((found - expected).abs().max() / expected.abs().max()).item()


@each_engine
@pytest.mark.parametrize("duration", [0.1, 3.0, 25.0, 1e4])
@pytest.mark.parametrize("steps", [None, 1, 7])
def test_a_ramp_of_one_bond_is_right_at_every_output(engine, duration, steps):
    out = phys.MaxwellNetwork(BOND, engine=engine)(pulled(duration, steps=steps))
    rate, decay = 0.01 / duration, -math.expm1(-duration)
    creep = rate**2 * (duration - 2 * decay - math.expm1(-2 * duration) / 2)
    assert len(out.time) == (steps or 10) + 1
    assert relative(out.tension[:, 0], -rate * (-out.time).expm1()) < 0.01
    assert out.creep.item() == pytest.approx(creep, rel=0.01)
    assert 0 < out.error <= 0.01
    assert not len(out.snaps)


@pytest.mark.parametrize("rtol", [1e-2, 1e-3, 1e-4, 1e-5, 1e-6])
def test_the_error_follows_rtol_and_its_estimate(rtol):
    out = phys.MaxwellNetwork(BOND)(pulled(4.0, waveform=phys.Oscillation(1.5), steps=6, rtol=rtol))
    time, omega = out.time, 2 * math.pi * 1.5 / 4
    exact = (omega * time).cos() + omega * (omega * time).sin() - (-time).exp()
    error = relative(out.tension[:, 0], 0.01 * omega / (1 + omega**2) * exact)
    assert rtol / 30 < error < rtol
    assert error / 2 < out.error <= rtol


@pytest.mark.parametrize("duration", [100.0, 1e3, 1e5])
def test_a_tension_that_follows_the_drives_rate_is_right_at_any_phase(duration):
    net = phys.MaxwellNetwork(BOND)
    for periods in np.arange(0.21, 6, 0.02):
        out = net(pulled(duration, waveform=phys.Oscillation(periods), steps=1))
        omega, phase = 2 * math.pi * periods / duration, 2 * math.pi * periods
        exact = 0.01 * omega / (1 + omega**2) * (math.cos(phase) + omega * math.sin(phase))
        assert out.tension[-1, 0].item() == pytest.approx(exact, rel=0.02), periods


def test_without_rtol_the_steps_are_exactly_the_outputs():
    out = phys.MaxwellNetwork(BOND)(pulled(5.0, waveform=phys.Step(), steps=1, rtol=None))
    diagonal = 1 - 0.5**0.5
    stability_function = (1 - 5 * (1 - 2 * diagonal)) / (1 + 5 * diagonal) ** 2
    assert out.tension[-1].item() == pytest.approx(0.01 * stability_function)
    assert out.error is None
    assert out.snaps is None


def test_a_relaxation_over_six_decades_is_right_in_its_tail():
    gamma = torch.logspace(-3, 3, 7, dtype=torch.float64)
    parallel = phys.Graph(BOND.positions, [[0, 1]] * 7)
    times = np.append(0, np.geomspace(1e-3, 1e3, 13))
    out = phys.MaxwellNetwork(parallel, gamma**-0.7, gamma**0.3)(
        pulled(1e3, waveform=phys.Step(), times=times)
    )
    exact = 0.01 * (gamma**-0.7 * (-out.time[:, None] / gamma).exp()).sum(1)
    assert exact[-1] < 1e-4 * exact[0]
    assert_close(out.source_force[:, 0], exact, rtol=0.01, atol=0)


@pytest.mark.parametrize("steps", [None, 3, 100, 2000])
def test_more_steps_are_no_worse_after_a_jump(steps):
    out = phys.MaxwellNetwork(BOND)(pulled(1e4, waveform=phys.Step(), steps=steps))
    assert out.creep.item() == pytest.approx(0.01**2 / 2, rel=0.01)


@pytest.mark.parametrize("width", [0.003, 0.2])
def test_a_pulse_that_is_a_function_is_found_between_the_outputs(width):
    def pulse(time):
        return 0.01 * ((time > 0.37) & (time < 0.37 + width))

    out = phys.MaxwellNetwork(BOND, gamma=0.3)(pulled(1.0, pulse, steps=2))
    exact = 0.01 * math.expm1(-width / 0.3) * math.exp(-(0.63 - width) / 0.3)
    assert out.tension[-1].item() == pytest.approx(exact, rel=0.02)


@each_engine
def test_a_switched_circuit_follows_its_matrix_exponential(engine):
    edges, capacitance = [[0, 1], [1, 2], [2, 3]], [1.0, 1e-3, 1.0, 30.0]
    net = phys.FlowNetwork(edges, 1.0, capacitance, engine=engine)
    out = net(Protocol(20.0, imposed={Node(0): 1.0}, waveform=phys.Step(), steps=2))
    rates = np.array([[2, -1, 0], [-1, 2, -1], [0, -1, 1]]) / np.array(capacitance)[1:, None]
    exact = 1 - scipy.linalg.expm(-out.time.numpy()[:, None, None] * rates).sum(2)
    assert relative(out.potential[:, 1:], torch.tensor(exact)) < 0.01


@pytest.mark.parametrize("name", ["maxwell", "hinges and drag", "drag", "capacitances"])
def test_the_engines_estimate_the_same_error(name):
    case = CASES[name]
    ours, theirs = (
        case.build(case.graph, engine=engine)(case.protocol(rtol=0.5)).error
        for engine in ("compiled", "torch")
    )
    assert ours.item() == pytest.approx(theirs.item(), rel=0.05)


def test_each_member_of_a_batch_meets_rtol():
    net, durations = phys.MaxwellNetwork(BOND), [0.01, 5.0, 1e3]
    for protocol in pulled(durations, steps=2), [pulled(each, steps=2) for each in durations]:
        out = net(protocol)
        assert out.error.shape == (3,)
        for member, duration in zip(out, durations, strict=True):
            assert relative(member.tension[:, 0], -0.01 / duration * (-member.time).expm1()) < 0.01
            assert member.error <= 0.01


def test_a_run_in_stretches_takes_the_same_steps(monkeypatch):
    monkeypatch.setattr("physlearn.nn.streaming._STRETCH_SIZE", 1)
    net, protocol = spread_network(), Protocol(30.0, **SQUEEZE, waveform=phys.Step(), steps=3)
    with torch.no_grad():
        whole, streamed = net(protocol), net(protocol, keep=["tension", "creep"])
    assert_close(streamed.tension, whole.tension, rtol=1e-6, atol=1e-9)
    assert_close(streamed.state.flow, whole.state.flow, rtol=1e-6, atol=1e-9)
    assert streamed.error.item() == pytest.approx(whole.error.item(), rel=0.05)


def test_gradients_converge_with_rtol():
    def gradient(rtol):
        net = spread_network()
        protocol = Protocol(6.0, box_strain={"xy": 0.05}, waveform=phys.Oscillation(1.25), steps=2)
        net(protocol.replace(rtol=rtol)).stress[-1, 0, 1].backward()
        return torch.cat([net.k.grad, net.gamma.grad])

    exact = gradient(1e-6)
    errors = [((gradient(rtol) - exact).norm() / exact.norm()).item() for rtol in (1e-2, 1e-4)]
    assert errors[0] < 0.05
    assert errors[1] < errors[0] / 10


class OwnRule(SupervisedRule):
    """As a user would write one, with every run made by hand."""

    def signals(self, model, loading, goal, names):
        free = model.run(loading)
        pull = loading.stages.interpolate(goal - free.output)
        nudged = model.run(loading.pushed(1e-4 * pull))
        contrasts = {n: (nudged.local_signal(n) - free.local_signal(n)).sum(0) for n in names}
        return (goal - free.output).square().mean()[None], contrasts


def test_nudged_runs_take_the_steps_of_the_free_one():
    net, protocol = (
        spread_network(),
        Protocol(40.0, **SQUEEZE, steps=3).replace(box_strain={"xx": -1e-4}),
    )
    assert len(net.load(protocol).stages.step_ends[0]) > 4

    def signal(rule, **options):
        net.zero_grad()
        rule([net.k, net.gamma], cost="position", **options).estimate(net, protocol, [1e-4])
        return net.gamma.grad

    exact = signal(Backprop)
    assert (signal(EqProp, method="reversed") - exact).norm() < 2e-3 * exact.norm()
    assert torch.cosine_similarity(signal(OwnRule), signal(EqProp), dim=0, eps=1e-100) > 0.9999


def test_aging_keeps_its_steps_and_checks_them_as_the_parameters_drift():
    net, protocol = phys.MaxwellNetwork(BOND), pulled(1.0, waveform=phys.Step(), steps=1)
    rule = DirectedAging([net.gamma])
    for gamma in 1.0, 1.0, 1.0, 0.9, 1e-2, 1e-2, 1e-5:
        net.gamma.data.fill_(gamma)
        rule.zero_grad()
        exact = -(0.01**2) / (2 * gamma) * math.expm1(-2 / gamma)
        assert rule.estimate(net, protocol).item() == pytest.approx(exact, rel=0.02)


def test_a_run_that_cannot_meet_rtol_says_so(monkeypatch):
    monkeypatch.setattr("physlearn.nn.control.MOST_STEPS", 20)
    with pytest.warns(phys.PhyslearnWarning, match="did not bring it under rtol=1e-06"):
        assert phys.MaxwellNetwork(BOND)(pulled(3.0, rtol=1e-6)).error > 1e-6


@each_engine
def test_a_target_on_a_floppy_mode_draws_a_warning(engine):
    dangling = phys.Graph([[0, 0], [1, 0], [1.5, 1]], [[0, 1], [1, 2]])
    net = phys.MaxwellNetwork(dangling, engine=engine)
    assert net(pulled(1.0, targets=[[1, 2]])).error < 0.01
    with pytest.warns(phys.PhyslearnWarning, match="floppy mode moves a target"):
        assert net(pulled(1.0, targets=[[0, 2]])).error == math.inf


def test_a_snap_does_not_hide_the_floppy_target_of_another_member():
    positions = [[-1, 0], [1, 0], [0, 0.3], [2, 1]]
    truss = phys.SpringNetwork(phys.Graph(positions, [[0, 2], [1, 2], [1, 3]], held=[0, 1]))
    pushes = [
        Protocol(forces={Node(2, "y"): force}, targets=[Node(3, "x")], steps=20)
        for force in (-0.02, -0.001)
    ]
    with pytest.warns(phys.PhyslearnWarning) as caught:
        truss(pushes)
    snap, floppy = (str(warning.message) for warning in caught)
    assert "snaps" in snap
    assert "floppy mode moves a target" in floppy


def test_a_snap_does_not_hide_that_another_member_missed_rtol(monkeypatch):
    monkeypatch.setattr("physlearn.nn.control.MOST_STEPS", 200)
    graph = phys.Graph([[-1, 0], [1, 0], [0, 0.3]], [[0, 2], [1, 2]], held=[0, 1])
    truss = phys.MaxwellNetwork(graph, k_parallel=1.0)
    apex = Node(2, "y")
    push = Protocol(forces={apex: -0.04}, targets=[apex], steps=20)
    pull = Protocol(forces={apex: 0.04}, targets=[apex], steps=20, rtol=1e-8)
    with pytest.warns(phys.PhyslearnWarning) as caught:
        truss([push, pull])
    snap, missed = (str(warning.message) for warning in caught)
    assert "snaps" in snap
    assert "did not bring it under rtol=1e-08" in missed


@pytest.mark.parametrize("rtol", [0, 1, 1e-12, "fine"])
def test_a_bad_rtol_is_refused(rtol):
    with pytest.raises(phys.InputError, match="rtol"):
        Protocol(rtol=rtol)


@pytest.fixture(scope="module")
def accuracy():
    return runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "accuracy.py"))


@pytest.mark.parametrize("seed", range(1000, 1030))
def test_a_random_run_is_right_or_says_why_not(accuracy, seed):
    outcome, _ = accuracy["trial"](accuracy["random_case"](seed, accuracy["COMPILED"]))
    assert outcome in ("good", "snapped", "floppy target", "went slack")


@pytest.mark.parametrize("seed", [415, 435])
def test_a_floppy_network_that_goes_slack_says_so(accuracy, seed):
    assert accuracy["trial"](accuracy["random_case"](seed))[0] == "went slack"


def test_what_a_capacitor_dissipates_is_right_on_any_outputs():
    net = phys.FlowNetwork([[0, 1]], capacitance=[1.0, 0.0])
    drives = {"imposed": {Node(1): 0.0}, "forces": {Node(0): 1.0}}
    out = net(Protocol(1e3, **drives, waveform=phys.RampAndHold(1e-3), steps=10))
    assert out.dissipated.item() == pytest.approx(math.exp(-1), rel=0.02)


def test_a_network_that_is_free_to_turn_has_no_definite_displacement():
    lattice = phys.triangular_graph(3, periodic=False)
    net = phys.SpringNetwork(phys.Graph(lattice.positions, lattice.bonds, held=[0]))
    with pytest.warns(phys.PhyslearnWarning, match="floppy mode moves a target"):
        net(Protocol(sources=[[3, 4]], source_strain=0.05, targets=[Node(2, "y")]))


def test_a_jump_that_turns_a_dragged_rod_asks_for_a_ramp():
    net = phys.SpringNetwork(BOND, drag=1.0)
    sideways = {Node(0, "x"): 0.0, Node(0, "y"): 1.0}
    tow = pulled(1.0, 0.0, imposed=sideways, waveform=phys.Step(), steps=1)
    with pytest.warns(phys.PhyslearnWarning, match="RampAndHold"):
        net(tow)
    tractrix = [1 / math.cosh(1), 1 - math.tanh(1)]
    towed = net(tow.replace(waveform=phys.RampAndHold(1e-6))).positions[-1, 1]
    assert towed.tolist() == pytest.approx(tractrix, abs=0.01)


def test_rules_go_through_the_run_of_a_subclass():
    class Stiffer(phys.MaxwellNetwork):
        def run(self, loading):
            return phys.MaxwellNetwork(PLANE, k=3.0).run(loading)

    def signal(net):
        EqProp([net.gamma]).estimate(net, Protocol(**SQUEEZE, steps=4, rtol=None), [0.01])
        return net.gamma.grad

    assert_close(signal(Stiffer(PLANE)), signal(phys.MaxwellNetwork(PLANE, k=3.0)), atol=0, rtol=0)


def test_backprop_takes_a_list_of_unlike_protocols():
    net, across = spread_network(), Protocol(box_strain={"yy": 0.01}, free=["xx"], targets=["xx"])
    protocols = [Protocol(**SQUEEZE), across]
    Backprop([net.k]).estimate(net, protocols, [0.01])
    assert_close(
        net.k.grad, *torch.autograd.grad(phys.optim.tracking_error(net, protocols, [0.01]), net.k)
    )


@pytest.mark.parametrize("drag", [None, 0.1])
def test_a_prestress_that_moves_no_node_relaxes_without_alarm(drag):
    graph = phys.triangular_graph(4)
    net = phys.MaxwellNetwork(graph, rest_length=0.98 * graph.lengths, drag=drag)
    out = net(phys.Protocol(5.0, box_strain={"xx": 0.0}))
    assert out.error < 0.01
    assert out.tension[-1].tolist() == pytest.approx([0.02 * math.exp(-5)] * 48, rel=0.02)


def test_the_gradient_by_samples_is_right_where_their_values_are_smooth():
    net, gradients = phys.MaxwellNetwork(phys.triangular_graph(4), k_parallel=0.3), []
    for options in {"steps": 1}, {"steps": 2000, "rtol": None}:
        values = torch.linspace(0, 0.02, 5, dtype=torch.float64, requires_grad=True)
        out = net(phys.Protocol(10.0, simple_shear=phys.Samples(values), **options))
        gradients += torch.autograd.grad(out.stress[-1, 0, 1], values)
    assert (gradients[0] - gradients[1]).norm() < 0.01 * gradients[1].norm()


def test_a_pulse_of_samples_beside_an_output_is_not_lost():
    net, losses = phys.MaxwellNetwork(phys.triangular_graph(4)), []
    for duration in 1e3, 5e9:
        phases = [0, 0.5, 0.5 + 1 / duration, 0.5 + 2 / duration, 1]
        pulse = phys.Samples([0, 0, 0.01, 0, 0], phases)
        losses.append(net(phys.Protocol(duration, simple_shear=pulse, steps=2)).dissipated.item())
    assert losses[1] == pytest.approx(losses[0], rel=0.02)


def test_a_peak_between_the_outputs_does_not_excuse_an_error_at_them():
    late = pulled(100.0, lambda time: 0.01 * (time > 92).double(), steps=1)
    tension = phys.MaxwellNetwork(BOND)(late).tension[-1].item()
    assert tension == pytest.approx(0.01 * math.exp(-8), rel=0.02)


@pytest.mark.parametrize(("start", "end"), [(0.3101, 0.3113), (0.6456, 0.6463), (0.9987, 2.0)])
def test_a_short_pulse_is_as_long_as_it_should_be(start, end):
    pulse = pulled(0.1, lambda time: 0.01 * ((time > 0.1 * start) & (time < 0.1 * end)).double())
    lasted = 0.1 * (min(end, 1) - start)
    assert phys.MaxwellNetwork(BOND)(pulse).creep.item() == pytest.approx(1e-4 * lasted, rel=0.01)
