"""What must hold for every kind of element, on each engine that runs it."""

from functools import partial

import numpy as np
import pytest
import torch
from element_models import CASES
from torch.testing import assert_close

import physlearn as phys
from physlearn.optim import Backprop, CoupledLearning, DirectedAging, EqProp

EVERY = [
    (name, engine)
    for name, case in CASES.items()
    for engine in (["compiled", "torch"] if case.compiled else ["torch"])
]
every_element = pytest.mark.parametrize(("name", "engine"), EVERY)


def made(name, engine):
    case = CASES[name]
    return case, case.build(case.graph, engine=engine)


def weighted_fields(out):
    """One number that every field has a part in."""
    fields = [getattr(out, name).flatten() for name in sorted(dir(out))]
    return sum((x * torch.arange(len(x), dtype=x.dtype).cos()).sum() for x in fields)


def assert_gradients(loss, leaves):
    random = torch.Generator().manual_seed(0)
    for leaf, gradient in zip(leaves, torch.autograd.grad(loss(), leaves), strict=True):
        change = 1e-5 * torch.randn(leaf.shape, generator=random, dtype=torch.float64)
        with torch.no_grad():
            leaf += change
            ahead = loss()
            leaf -= 2 * change
            behind = loss()
            leaf += change
        assert_close((gradient * change).sum(), (ahead - behind) / 2, rtol=2e-5, atol=1e-14)


@every_element
def test_gradients_by_parameters_and_drives_match_finite_differences(name, engine):
    case, net = made(name, engine)
    size = torch.tensor(1.0, dtype=torch.float64, requires_grad=True)

    def loss():
        return weighted_fields(net(case.protocol(size, duration=[1.5, 0.2], tolerance=1e-12)))

    assert_gradients(loss, [size, *net.parameters()])


@pytest.mark.parametrize(("name", "engine"), [x for x in EVERY if x[0] in ("springs", "drag")])
def test_gradcheck_through_a_jump(name, engine):
    case, net = made(name, engine)

    def output(size, k):
        protocol = case.protocol(size, steps=2, waveform=phys.Step(), tolerance=1e-12)
        return torch.func.functional_call(net, {"k": net.k * k}, protocol).output

    ones = torch.ones(2, dtype=torch.float64).unbind()
    assert torch.autograd.gradcheck(output, [x.requires_grad_() for x in ones], atol=1e-8)


@pytest.mark.parametrize(
    ("name", "engine"), [x for x in EVERY if "Node(3)" not in repr(CASES[x[0]].protocol())]
)
def test_gradients_by_positions_match_finite_differences(name, engine):
    case, net = made(name, engine)
    if name == "hinges in 3D":  # A straight hinge stays straight only within a tolerance.
        del net.elements[1]
        bent = np.sin(phys.geometry.angles_at(net.elements[0].undeformed.numpy())) > 0.1
        net.elements[0] = phys.nn.Hinges(net.elements[0].nodes[bent], 0.1)
    positions = torch.tensor(case.graph.positions, requires_grad=True)
    protocol = case.protocol(tolerance=1e-12, target_force=0.01)
    assert_gradients(lambda: weighted_fields(net.moved_to(positions)(protocol)), [positions])


@every_element
def test_work_is_stored_or_dissipated(name, engine):
    case, net = made(name, engine)
    protocol = case.protocol(steps=40)
    with torch.no_grad():
        out = net(protocol)
    phase = out.time / out.time[-1]

    def work_of(force, reading):
        return torch.trapezoid(force, reading, dim=0).sum()

    in_space = "stress" in dir(out)
    moved = out.displacement if in_space else out.potential[..., None]
    spans = net.graph.span(np.array(protocol.sources, dtype=int).reshape(-1, 2))[1]
    lengths = torch.tensor(np.linalg.norm(spans, axis=1)) if in_space else 1.0
    work = work_of(out.source_force, out.source_strain * lengths)
    for index, value in enumerate(protocol.imposed.values()):
        work += work_of(out.imposed_force[:, index], value * phase)
    for node, value in protocol.forces.items():
        work += work_of(value * phase, moved[:, node.index, "xyz".index(node.axis or "x")])
    if in_space:
        work += net.graph.volume * work_of(out.stress, out.box_strain)
    assert out.energy[-1] > 0
    assert (out.dissipated > 0) == (name not in ("springs", "conductances", "no bonds"))
    assert work.item() == pytest.approx((out.energy[-1] + out.dissipated).item(), rel=2e-3)


def signals(rule, net, protocol, size):
    net.zero_grad()
    rule(net.parameters()).estimate(net, protocol, lambda time: size * time.square()[:, None])
    return {name: parameter.grad for name, parameter in net.named_parameters()}


@every_element
def test_the_reversed_rule_is_autograd_in_linear_response(name, engine):
    case, net = made(name, engine)
    arguments = net, case.protocol(1e-3, steps=4), 1e-5
    expected = signals(partial(Backprop, cost="position"), *arguments)
    found = signals(partial(EqProp, method="reversed", cost="position"), *arguments)
    for parameter, gradient in expected.items():
        assert (found[parameter] - gradient).norm() < 2e-3 * gradient.norm(), parameter


@pytest.mark.parametrize(
    ("name", "engine"), [x for x in EVERY if x[0] in ("springs", "conductances", "no bonds")]
)
def test_a_centered_nudge_is_autograd_in_a_static_network_at_any_strain(name, engine):
    case, net = made(name, engine)
    arguments = net, case.protocol(3.0, steps=40), 0.03
    expected = signals(partial(Backprop, cost="position"), *arguments)
    found = signals(partial(EqProp, method="centered", cost="position"), *arguments)
    for parameter, gradient in expected.items():
        assert (found[parameter] - gradient).norm() < 5e-3 * gradient.norm(), parameter


@every_element
def test_a_step_of_coupled_learning_lowers_the_cost(name, engine):
    case, net = made(name, engine)
    rule = CoupledLearning(net.parameters(), lr=0.01, cost="position")
    protocol = case.protocol()
    desired = 1.2 * net(protocol).output[-1].detach()
    before = rule.estimate(net, protocol, desired)
    rule.step()
    assert rule.estimate(net, protocol, desired) < before


@every_element
def test_the_aging_signals_add_up_to_the_energy(name, engine):
    """Every parameter here is a factor of its own energy or dissipation."""
    case, net = made(name, engine)
    protocol = case.protocol(steps=30, tolerance=1e-9)
    DirectedAging(net.parameters()).estimate(net, protocol)
    sums = {False: 0.0, True: 0.0}
    for key, parameter in net.named_parameters():
        sums[net.is_dissipative(key)] += (parameter * parameter.grad).sum().item()
    out = net(protocol)
    assert sums[True] == pytest.approx(out.dissipated.item(), rel=1e-9)
    assert sums[False] == pytest.approx(2 * torch.trapezoid(out.energy, out.time).item(), rel=3e-3)


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.compiled])
@pytest.mark.parametrize("waveform", [phys.nn.Ramp(), phys.Step()])
def test_the_engines_agree(name, waveform):
    protocol = CASES[name].protocol(2.0, duration=[1e-3, 1.0, 1e3], waveform=waveform)
    ours, theirs = (made(name, engine)[1](protocol) for engine in ("compiled", "torch"))
    for field in dir(ours):
        for found, expected in zip(getattr(ours, field), getattr(theirs, field), strict=True):
            assert (found - expected).norm() <= 1e-6 * expected.norm() + 1e-13, field


@every_element
def test_a_run_in_stretches_equals_the_whole(name, engine, monkeypatch):
    monkeypatch.setattr("physlearn.nn.streaming._STRETCH_SIZE", 1)
    case, net = made(name, engine)
    protocol = case.protocol(steps=5, waveform=lambda phase: 0.3 + phase)
    with torch.no_grad():
        whole = net(protocol)
        streamed = net(protocol, keep=dir(whole))
    for field in dir(whole):
        assert_close(getattr(streamed, field), getattr(whole, field), rtol=1e-6, atol=1e-9)


@every_element
def test_it_runs_in_inference_mode_and_then_trains(name, engine):
    case, net = made(name, engine)
    with torch.inference_mode():
        expected = weighted_fields(net(case.protocol()))
        EqProp(net.parameters(), method="reversed").estimate(net, case.protocol(1e-2), 0.0)
    net.zero_grad()
    found = weighted_fields(net(case.protocol()))
    found.backward()
    assert_close(found.detach(), expected)
