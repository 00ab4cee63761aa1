"""`age` has a short cut for plain bonds. It must do just what `estimate` and `step` do."""

import copy
import math

import numpy as np
import pytest
import torch
from samples import relative_error, small_graph, spread

import physlearn as phys
from physlearn.optim import DirectedAging

SQUEEZE = phys.Protocol(25.0, box_strain={"xx": -0.02, "yy": -0.02})
BONDS = small_graph().num_bonds
SOLID = np.arange(BONDS) % 7 == 0


def one_by_one(rule, net, protocol, cycles):
    for _ in range(cycles):
        rule.zero_grad()
        rule.estimate(net, protocol)
        rule.step()


def counted(monkeypatch):
    calls, cycle = [], phys.MaxwellNetwork.system
    monkeypatch.setattr(phys.MaxwellNetwork, "system", lambda net: calls.append(1) or cycle(net))
    return calls


@pytest.mark.parametrize(
    ("constants", "names", "options"),
    [
        ({}, ["gamma"], {"lr": 300.0, "bounds": (0.3, None)}),
        ({}, ["k", "gamma"], {"lr": 100.0}),
        ({"gamma": 30.0}, ["k"], {"lr": 1.0, "mask": ~SOLID}),
        ({"gamma": np.where(SOLID, math.inf, 1.0)}, ["gamma"], {"lr": 20.0, "dead": 0.3}),
        ({"rest_length": 0.99 * small_graph().lengths}, ["gamma"], {"lr": 30.0}),
        ({"gamma": spread(small_graph(), 1, 0)}, ["gamma"], {"lr": 100.0, "bounds": (0.1, 1.5)}),
    ],
)
def test_it_ends_where_single_steps_do(constants, names, options, monkeypatch):
    quick, slow = (phys.MaxwellNetwork(small_graph(), **constants) for _ in range(2))
    rules = [DirectedAging([getattr(net, n) for n in names], **options) for net in (quick, slow)]
    start = getattr(quick, names[0]).detach().clone()
    one_by_one(rules[1], slow, SQUEEZE, 150)
    calls = counted(monkeypatch)
    rules[0].age(quick, SQUEEZE, 150)
    assert len(calls) < 50
    assert rules[0].cycles == 150
    assert (getattr(quick, names[0]) / start).nan_to_num(1.0).min() < 0.9
    for name in names:
        found, expected = getattr(quick, name), getattr(slow, name)
        assert torch.equal(found, expected)
        assert torch.equal(found.grad, expected.grad)


def test_it_resumes_from_a_state_dict():
    net = phys.MaxwellNetwork(small_graph())
    rule = DirectedAging([net.gamma], 100.0)
    rule.age(net, SQUEEZE, 40)
    twin = copy.deepcopy(net)
    resumed = DirectedAging([twin.gamma], 100.0)
    resumed.load_state_dict(copy.deepcopy(rule.state_dict()))
    rule.age(net, SQUEEZE, 40)
    resumed.age(twin, SQUEEZE, 40)
    assert torch.equal(net.gamma, twin.gamma)


def test_a_hook_sees_every_cycle():
    net, seen = phys.MaxwellNetwork(small_graph()), []
    rule = DirectedAging([net.gamma])
    rule.register_step_post_hook(lambda *_: seen.append(1))
    rule.age(net, SQUEEZE, 30)
    assert len(seen) == 30


@pytest.mark.parametrize("engine", ["compiled", "torch"])
def test_a_guess_from_the_last_cycle_leaves_the_signal_within_rtol(engine):
    net = phys.MaxwellNetwork(small_graph(), engine=engine)
    rule = DirectedAging([net.gamma], 300.0, bounds=(1e-3, None))
    rule.age(net, SQUEEZE, 45)
    rule.zero_grad()
    rule.estimate(net, SQUEEZE)
    assert relative_error(net.gamma.grad, net(SQUEEZE.replace(rtol=1e-4)).creep) < 0.01


def test_a_bar_counts_the_cycles(capsys):
    net = phys.MaxwellNetwork(small_graph())
    DirectedAging([net.gamma]).age(net, SQUEEZE, 20, progress=True)
    assert "20/20" in capsys.readouterr().err
