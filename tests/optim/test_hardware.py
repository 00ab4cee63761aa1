"""Noise, levels and dead bonds."""

import io
from functools import partial

import numpy as np
import pytest
import torch
from element_models import HELD, PAIRS, maxwell
from layer_models import STATIC, layer_and_input

import physlearn as phys
from physlearn import optim

RAMP = phys.Protocol(1.0, box_strain={"xx": 0.02}, targets=PAIRS, steps=3, rtol=None)
RULES = {
    "aging": partial(optim.DirectedAging, lr=1000.0),
    "forward": optim.EqProp,
    "reversed": partial(optim.EqProp, method="reversed"),
    "coupled": optim.CoupledLearning,
    "backprop": optim.Backprop,
}
IMPERFECT = {"noise": 0.05, "levels": 64, "dead": 0.25, "bounds": (0.25, 4.0)}


def train(net, rule, steps):
    for _ in range(steps):
        rule.zero_grad()
        rule.estimate(net, RAMP, *[0.01] * isinstance(rule, optim.SupervisedRule))
        rule.step()
    return net.k.detach().clone()


@pytest.mark.parametrize("name", RULES)
def test_a_resumed_rule_goes_on_exactly_and_another_seed_does_not(name):
    def started(seed):
        net = maxwell(HELD)
        return net, RULES[name]([net.k], seed=seed, **IMPERFECT)

    whole, other = (train(*started(seed), 4) for seed in (3, 4))
    (net, rule), (resumed, again), file = started(3), started(0), io.BytesIO()
    train(net, rule, 2)
    torch.save([net.state_dict(), rule.state_dict()], file)
    for part, state in zip((resumed, again), torch.load(io.BytesIO(file.getvalue())), strict=True):
        part.load_state_dict(state)
    assert torch.equal(train(resumed, again, 2), whole)
    assert not torch.equal(other, whole)


@pytest.mark.parametrize("name", RULES)
def test_dead_bonds_keep_their_values_and_the_rest_lie_on_the_levels(name):
    net = maxwell(HELD)
    before, rule = net.k.detach().clone(), RULES[name]([net.k, net.gamma], **IMPERFECT)
    after, alive = train(net, rule, 2), rule.learning(net.k)
    assert (~alive).sum() == round(0.25 * len(alive))
    assert torch.equal(alive, rule.learning(net.gamma))
    assert torch.equal(after[~alive], before[~alive])
    assert np.isin(after[alive], np.geomspace(0.25, 4.0, 64)).all()


def test_a_step_smaller_than_a_level_is_right_on_average():
    k = torch.nn.Parameter(torch.full((40_000,), 2.0, dtype=torch.float64))
    k.grad = torch.full_like(k, 0.1)
    optim.DirectedAging([k], levels=[1.0, 2.0, 5.0]).step()
    assert set(k.tolist()) == {1.0, 2.0}
    assert (k / 2).log().mean().item() == pytest.approx(-0.1, abs=0.005)  # four standard errors


@pytest.mark.parametrize(
    ("method", "runs_apart"), [("forward", 1), ("centered", 2), ("reversed", 1)]
)
def test_the_noise_in_a_signal_is_that_of_two_readings_over_the_nudge(method, runs_apart):
    """On one resistor of conductance 2, a current of 1 reads ΔV²/2 = 1/8, and is nudged by β."""
    net = phys.FlowNetwork(phys.Graph([[0, 0], [1, 0]], [[0, 1]], held=[0]), 2.0)
    layer, signals = phys.nn.Layer(net, [phys.Node(1)], [phys.Node(1)]), []
    rule = optim.EqProp([net.conductance], method=method, beta=0.01, noise=1e-3)
    for _ in range(200):
        rule.zero_grad()
        rule.backward(layer(torch.ones(4, 1, dtype=torch.float64)).mean())
        signals.append(net.conductance.grad.item())
    expected = 1e-3 / 8 * 2**0.5 / (0.01 * runs_apart) / 4**0.5
    assert np.std(signals) == pytest.approx(expected, rel=0.2)  # four standard errors
    assert np.mean(signals) == pytest.approx(-0.25, abs=0.004)


def test_autograd_reads_its_gradient_with_noise():
    layer, x = layer_and_input(STATIC["springs"])
    (exact,) = torch.autograd.grad(layer(x).sum(), layer.net.k)
    optim.Backprop(layer.parameters(), noise=0.1).backward(layer(x).sum())
    assert (layer.net.k.grad - exact).norm() / exact.norm() == pytest.approx(0.1, rel=0.45)
    assert torch.equal(torch.autograd.grad(layer(x).sum(), layer.net.k)[0], exact)


def test_pruning_never_cuts_a_dead_bond():
    net = phys.SpringNetwork(HELD)
    rule = optim.Pruning([net.k], dead=0.8, noise=0.1)
    cut = ~rule.intact(train(net, rule, 3))
    assert cut.sum() == 3
    assert rule.learning(net.k)[cut].all()


def test_a_state_from_before_these_options_loads():
    net = maxwell(HELD)
    rule = optim.EqProp([net.k])
    state = rule.state_dict()
    for key in ("noise", "levels", "dead", "seed"):
        del state["param_groups"][0][key]
    rule.load_state_dict(state)
    fresh = maxwell(HELD)
    assert torch.equal(train(net, rule, 1), train(fresh, optim.EqProp([fresh.k]), 1))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"noise": -1}, "noise"),
        ({"dead": 1}, "below 1"),
        ({"levels": 8}, "bounds"),
        ({"levels": 1, "bounds": (1, 2)}, "at least 2"),
        ({"levels": [0, 1]}, "positive"),
        ({"levels": [1, 3], "bounds": (1, 2)}, "outside"),
        ({"seed": 0.5}, "seed"),
        ({"noise": 0.1, "skip_tolerance": 0.02}, "skipped"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(phys.InputError, match=cause):
        optim.DirectedAging([maxwell(HELD).k], **options)
