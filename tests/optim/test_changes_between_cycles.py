"""Aging keeps its steps and its stride from cycle to cycle. They must not outlive their cause."""

import math

import pytest
import torch
from samples import relative_error

import physlearn as phys
from physlearn.optim import DirectedAging

BOND = phys.Graph([[0, 0], [1, 0]], [[0, 1]])


def pulled(duration, strain, **others):
    return phys.Protocol(duration, sources=[[0, 1]], source_strain=strain, **others)


def signal(rule, net, protocol):
    rule.zero_grad()
    return rule.estimate(net, protocol).item()


def sampled_pulse(time):
    return phys.Samples([0, 0, 0.01, 0, 0], [0, time - 0.01, time, time + 0.01, 1])


def written_pulse(time):
    return lambda t: 0.01 * (1 - (t - time).abs() / 0.01).clamp(min=0)


@pytest.mark.parametrize("pulse", [sampled_pulse, written_pulse])
def test_pulses_that_differ_only_between_the_outputs_get_steps_of_their_own(pulse):
    net = phys.MaxwellNetwork(BOND, gamma=1e3)  # So slow that the stretch is the strain.
    rule = DirectedAging([net.k], lr=0.0)
    rule.age(net, pulled(1.0, pulse(0.25)), 10)
    exact = 0.01**2 * 0.02 / 3
    assert signal(rule, net, pulled(1.0, pulse(0.65))) == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize("before", [0.0, 1e-5])
def test_a_new_rest_length_has_the_steps_checked(before):
    duration, rate, after = 20.0, 1e-3, 0.03
    net = phys.MaxwellNetwork(BOND, rest_length=1 - before)
    rule, ramp = DirectedAging([net.gamma], lr=0.0), pulled(duration, rate * duration)
    rule.age(net, ramp, 20)
    net.rest_length.fill_(1 - after)
    # The tension is rate + (after − rate) exp(−τ).
    exact = rate**2 * duration + 2 * rate * (after - rate) + (after - rate) ** 2 / 2
    assert signal(rule, net, ramp) == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("rtol", [1e-2, 1e-4])
@pytest.mark.parametrize(
    ("waveform", "mean_square"),
    [(None, 1 / 3), (phys.Samples([0, 1, 0]), 1 / 3), (phys.Oscillation(1), 1 / 2)],
)
def test_the_signal_of_springs_meets_rtol_on_few_outputs(waveform, mean_square, rtol):
    net = phys.SpringNetwork(BOND)
    protocol = pulled(1.0, 0.01, waveform=waveform, steps=2, rtol=rtol)
    found = signal(DirectedAging([net.k]), net, protocol)
    assert found == pytest.approx(0.01**2 * mean_square, rel=rtol)


def test_the_one_step_of_a_static_ramp_is_split_where_the_response_is_not_linear():
    # A bond along y is sheared to the length √(1 + x²).
    net = phys.SpringNetwork(phys.Graph([[0, 0], [0, 1]], [[0, 1]], held=[0, 1]))
    shear = 0.4
    integral = 2 * shear + shear**3 / 3 - shear * math.hypot(1, shear) - math.asinh(shear)
    found = signal(DirectedAging([net.k]), net, phys.Protocol(simple_shear=shear))
    assert found == pytest.approx(integral / shear, rel=0.01)


def test_a_stride_from_a_gentle_protocol_is_not_taken_on_a_hard_one():
    # Of two springs in series, the softer takes more and more of the stretch, and spares the other.
    chain = phys.Graph([[0, 0], [1, 0], [2, 0]], [[0, 1], [1, 2]])
    hard = phys.Protocol(sources=[[0, 2]], source_strain=0.01)
    aged = []
    for gentle_cycles in 0, 10**7:
        net = phys.SpringNetwork(chain, k=[1.0, 0.1])
        rule = DirectedAging([net.k], lr=1e3, bounds=(1e-4, None), skip_tolerance=0.002)
        rule.age(net, hard.replace(source_strain=1e-12), gentle_cycles)
        rule.age(net, hard, 10**5)
        aged.append(net.k.tolist())
    assert aged[0][0] > 0.9
    assert aged[1] == pytest.approx(aged[0], rel=0.01)


def test_one_sample_goes_on_as_a_batch_but_no_batch_as_one():
    net = phys.MaxwellNetwork(BOND)
    hold = pulled(0.5, 0.01, waveform=phys.Step())
    rule = DirectedAging([net.gamma], lr=0.0, carry_state=True)
    rule.age(net, hold, 1)
    exact = 0.01**2 / 2 * (math.exp(-1) - math.exp(-2))
    assert signal(rule, net, [hold, hold]) == pytest.approx(exact, rel=0.01)
    with pytest.raises(phys.InputError, match="states of 2 samples"):
        rule.estimate(net, hold)


def test_a_rate_that_is_a_tensor_ages_as_the_number_does():
    aged = []
    for rate in 100.0, torch.tensor(100.0):
        net = phys.MaxwellNetwork(BOND)
        rule = DirectedAging([net.gamma])
        rule.param_groups[0]["lr"] = rate
        rule.age(net, pulled(1.0, 0.01), 20)
        aged.append(net.gamma.detach())
    assert aged[0] < 0.99
    assert relative_error(*aged) < 1e-12
