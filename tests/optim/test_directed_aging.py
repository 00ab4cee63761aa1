import math

import numpy as np
import pytest
import torch
from samples import relative_error, small_graph, spread

import physlearn as phys
from physlearn.optim import DirectedAging

SQUEEZE = phys.Protocol(25.0, box_strain={"xx": -0.02, "yy": -0.02})
SAME_STEPS = SQUEEZE.replace(rtol=None)  # Otherwise aging takes fewer than a run.


def test_one_cycle_is_equations_8_and_9():
    net = phys.MaxwellNetwork(phys.Graph([[0, 0], [1, 0]], [[0, 1]]), k=2.0, gamma=3.0)
    rule = DirectedAging(net.parameters(), lr=10.0)
    rule.estimate(net, phys.Protocol(4.0, targets=[[0, 1]], target_force=0.1, waveform=phys.Step()))
    rule.step()
    assert net.gamma.item() == pytest.approx(3 * math.exp(-10 * 4 * (0.1 / 3) ** 2), rel=1e-9)
    assert net.k.item() == pytest.approx(2 * math.exp(-10 * 4 * (0.1 / 2) ** 2), rel=1e-9)
    assert rule.cycles == 1


def test_skipping_follows_the_closed_form_at_constant_tension():
    # dγ/dn = −r T t²/γ, so γ² falls linearly.
    net = phys.MaxwellNetwork(phys.Graph([[0, 0], [1, 0]], [[0, 1]]))
    rule = DirectedAging([net.gamma], lr=0.04, skip_tolerance=1e-3)
    pull = phys.Protocol(1.0, targets=[[0, 1]], target_force=0.01, waveform=phys.Step(), steps=1)
    rule.age(net, pull, 100_000)
    assert rule.cycles == 100_000
    assert net.gamma.item() == pytest.approx(math.sqrt(1 - 2 * 0.04 * 1e-4 * 1e5), rel=2e-3)


def test_skipping_and_literal_modes_agree():
    ratios, runs = {}, {}
    for tolerance in (None, 0.02):
        net, calls = phys.MaxwellNetwork(phys.jammed_graph(64, seed=0)), []
        net.run = lambda loading, run=net.run, calls=calls: calls.append(1) or run(loading)
        rule = DirectedAging([net.gamma], 125.0, bounds=(1e-4, None), skip_tolerance=tolerance)
        rule.age(net, SQUEEZE, 5000)
        runs[tolerance], ratios[tolerance] = len(calls), phys.poisson_ratio(net, -0.02, 1e-5)
    assert ratios[None] < phys.poisson_ratio(net, -0.02, 1e4) - 0.3
    assert ratios[0.02] == pytest.approx(ratios[None], abs=0.02)
    assert runs[None] == 5000 > 5 * runs[0.02]


def test_the_loose_solves_leave_the_signal_alone():
    net = phys.MaxwellNetwork(small_graph())
    DirectedAging([net.gamma], 625.0, bounds=(1e-4, None), skip_tolerance=0.1).age(
        net, SQUEEZE, 1000
    )
    net.zero_grad()
    DirectedAging([net.gamma]).estimate(net, SAME_STEPS)
    with torch.no_grad():
        assert relative_error(net.gamma.grad, net(SAME_STEPS).creep) < 2e-3


def test_skipping_without_a_closure_is_refused():
    net = phys.MaxwellNetwork(small_graph())
    with pytest.raises(phys.InputError, match="needs a closure"):
        DirectedAging([net.gamma], skip_tolerance=0.02).step()


@pytest.mark.parametrize("solid", [{"k_parallel": 10.0}, {"gamma": [1.0, math.inf, 1e8] * 99}])
def test_tensions_that_never_relax_do_not_hide_the_creep(solid):
    graph = small_graph()
    solid = {name: np.resize(value, graph.num_bonds) for name, value in solid.items()}
    net = phys.MaxwellNetwork(graph, spread(graph, 1, 0), **solid)
    DirectedAging([net.gamma]).estimate(net, SAME_STEPS)
    assert relative_error(net.gamma.grad, net(SAME_STEPS).creep) < 2e-3


def test_decay_without_a_floor_ends_in_advice_to_give_one():
    net = phys.MaxwellNetwork(phys.chain_graph(2))
    with pytest.raises(phys.InputError, match="Give positive `bounds`"):
        DirectedAging([net.gamma], 1e6).age(net, phys.Protocol(25.0, box_strain={"xx": 0.02}), 100)


def test_rest_length_aging_refuses_the_other_parameters():
    net = phys.MaxwellNetwork(small_graph())
    with pytest.raises(phys.InputError, match="no rest length"):
        phys.optim.RestLengthAging(net.parameters()).estimate(net, SQUEEZE)


@pytest.mark.filterwarnings("error::physlearn.PhyslearnWarning")
@pytest.mark.parametrize("periods", [1.0, 1.1])
@pytest.mark.parametrize("duration", [0.3, 30.0, 3000.0])
@pytest.mark.parametrize("constants", [{}, {"k_parallel": 0.3}, {"gamma": math.inf}])
def test_rest_lengths_age_within_rtol_where_the_tension_cancels(constants, duration, periods):
    graph, signals = small_graph(), []
    shake = phys.Protocol(duration, box_strain={"xx": 0.03}, waveform=phys.Oscillation(periods))
    for protocol in shake, shake.replace(steps=3000, rtol=None):
        net = phys.MaxwellNetwork(graph, **{"gamma": spread(graph, 2, 0)} | constants)
        phys.optim.RestLengthAging([net.rest_length]).estimate(net, protocol)
        signals.append(net.rest_length.grad)
    with torch.no_grad():
        uncancelled = duration * net(protocol).tension.abs().mean(0).norm()
    size = max(signals[1].norm(), 0.01 * uncancelled)
    assert (signals[0] - signals[1]).norm() < 2 * shake.rtol * size
