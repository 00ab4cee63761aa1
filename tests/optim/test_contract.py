"""What every rule owes its users as a torch optimiser."""

import copy
import io
import math
from functools import partial

import pytest
import torch
from samples import small_graph, spread

import physlearn as phys
from physlearn import optim

GRAPH = small_graph()
SITES = phys.random_sites(GRAPH, 3, seed=0)
PROTOCOL = phys.Protocol(1.0, sources=SITES[:2], source_strain=0.02, targets=SITES[2:], steps=4)
RULES = {
    "aging": partial(optim.DirectedAging, lr=2e3),
    "skipping": partial(optim.DirectedAging, lr=50.0, skip_tolerance=0.02),
    "forward": optim.EqProp,
    "centered": partial(optim.EqProp, method="centered", cost="position"),
    "reversed": partial(optim.EqProp, method="reversed"),
    "plain": partial(optim.EqProp, update="plain", lr=100.0),
    "coupled": optim.CoupledLearning,
    "backprop": optim.Backprop,
}


@pytest.fixture(params=RULES)
def make(request):
    return RULES[request.param]


@pytest.fixture
def net():
    return phys.MaxwellNetwork(GRAPH, gamma=spread(GRAPH, 0.2, 0))


def estimate(rule, net, protocol=PROTOCOL):
    desired = [[0.02]] if isinstance(rule, optim.SupervisedRule) else []
    return rule.estimate(net, protocol, *desired)


def train(rule, net, steps=3):
    for _ in range(steps):
        rule.step(lambda: (rule.zero_grad(), estimate(rule, net))[1])


def test_estimate_accumulates_and_leaves_the_parameters(make, net):
    rule, before = make([net.gamma]), net.gamma.clone()
    value = estimate(rule, net)
    once = net.gamma.grad.clone()
    estimate(rule, net)
    assert value.shape == ()
    assert once.any()
    assert torch.equal(net.gamma.grad, 2 * once)
    assert torch.equal(net.gamma, before)
    assert net.k.grad is None


def test_a_batch_gives_the_mean_signal(make, net):
    rule, protocols = make(net.parameters()), [PROTOCOL, PROTOCOL.replace(duration=5.0, steps=3)]
    protocols.append(PROTOCOL.replace(duration=0.1, source_strain=-0.01, steps=3))
    protocols = [protocol.replace(rtol=None) for protocol in protocols]  # or a batch shares steps
    for protocol in protocols:
        estimate(rule, net, protocol)
    total = net.k.grad.clone()
    rule.zero_grad()
    estimate(rule, net, protocols)
    torch.testing.assert_close(3 * net.k.grad, total, rtol=1e-9, atol=1e-20)


def test_bounds_mask_and_plain_springs_are_respected(make):
    net = phys.MaxwellNetwork(GRAPH, gamma=[math.inf] + [1.0] * (GRAPH.num_bonds - 1))
    mask = torch.arange(GRAPH.num_bonds) % 2 == 0
    train(make([net.gamma], bounds=(0.999, 1.001), mask=mask), net)
    assert net.gamma[0] == math.inf
    assert (net.gamma[~mask] == 1).all()
    assert net.gamma[1:].min() == 0.999
    assert net.gamma[1:].max() <= 1.001


def test_groups_and_schedulers(make, net):
    rule = make([{"params": [net.k], "lr": 0.0}, {"params": [net.gamma]}])
    scheduler = torch.optim.lr_scheduler.StepLR(rule, step_size=1, gamma=0.0)
    start = net.gamma.clone()
    train(rule, net, 1)
    scheduler.step()
    moved = net.gamma.clone()
    train(rule, net, 1)
    assert not torch.equal(moved, start)
    assert torch.equal(net.gamma, moved)
    assert (net.k == 1).all()


def test_state_dict_and_deepcopy_resume_exactly(make, net):
    rule = make([net.gamma], bounds=(0.1, None), mask=[True] * GRAPH.num_bonds)
    train(rule, net)
    torch.save(rule.state_dict(), stored := io.BytesIO())
    stored.seek(0)
    loaded_net = copy.deepcopy(net)
    loaded = make([loaded_net.gamma])
    loaded.load_state_dict(torch.load(stored, weights_only=True))
    copied_net, copied = copy.deepcopy((net, rule))
    for pair in ((rule, net), (loaded, loaded_net), (copied, copied_net)):
        train(*pair)
    assert torch.equal(loaded_net.gamma, net.gamma)
    assert torch.equal(copied_net.gamma, net.gamma)


@pytest.mark.parametrize("failing_run", [0, 1, 2])
def test_a_failed_solve_leaves_the_parameters(make, net, monkeypatch, failing_run):
    rule = make([net.gamma])
    train(rule, net)
    run, count = net.run, iter(range(100))

    def failing(loading):
        if next(count) == failing_run:
            raise phys.ConvergenceError("no balance")
        return run(loading)

    def train_and_note():
        for _ in range(3):
            before.copy_(net.gamma)
            train(rule, net, 1)

    before = net.gamma.detach().clone()
    monkeypatch.setattr(net, "run", failing)
    with pytest.raises(phys.ConvergenceError):
        train_and_note()
    assert torch.equal(net.gamma, before)


def test_a_signal_that_is_not_finite_is_refused(make, net):
    rule, before = make(net.parameters()), net.k.clone()

    def poisoned():
        net.k.grad, net.gamma.grad = torch.full_like(net.k, 1e-6), torch.full_like(net.k, math.nan)

    with pytest.raises(phys.InputError, match="was not taken"):
        rule.step(poisoned)
    assert torch.equal(net.k, before)


def test_rules_run_on_every_engine(make, build):
    net, reference = build(GRAPH), phys.MaxwellNetwork(GRAPH)
    for each in (net, reference):
        estimate(make(each.parameters()), each, PROTOCOL.replace(tolerance=1e-11))
    torch.testing.assert_close(net.gamma.grad.cpu(), reference.gamma.grad, rtol=1e-4, atol=1e-11)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lr": -1.0}, "lr is -1"),
        ({"lr": math.nan}, "lr is nan"),
        ({"bounds": (2.0, 1.0)}, "lower < upper"),
        ({"bounds": (-1.0, None)}, "0 ≤ lower"),
        ({"bounds": (math.nan, None)}, "lower < upper"),
        ({"bounds": 1e-3}, r"\(lower, upper\)"),
        ({"mask": [0, 3, 5]}, "True or False for each"),
    ],
)
def test_bad_arguments(make, net, arguments, message):
    with pytest.raises(phys.InputError, match=message):
        make([net.gamma], **arguments)


def test_another_models_parameters_are_refused(make, net):
    with pytest.raises(phys.InputError, match="not this model's"):
        estimate(make([net.gamma]), copy.deepcopy(net))


def test_frozen_parameters_are_left_alone(make, net):
    net.k.requires_grad_(False)
    train(make(net.parameters()), net, 1)
    assert (net.k == 1).all()
    with pytest.raises(phys.InputError, match="frozen"):
        estimate(make([net.k]), net)


@pytest.mark.parametrize(
    ("rule", "group"),
    [(optim.EqProp, {"cost": "position"}), (optim.DirectedAging, {"skip_tolerance": 0.1})],
)
def test_settings_of_the_runs_cannot_belong_to_a_group(net, rule, group):
    with pytest.raises(phys.InputError, match="cannot differ between"):
        rule([{"params": [net.k]}, {"params": [net.gamma], **group}])
