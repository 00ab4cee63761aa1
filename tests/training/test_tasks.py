import warnings

import numpy as np
import pytest
import torch
from training_samples import SQUEEZE, network

import physlearn as phys
from physlearn.optim import DirectedAging, tracking_error
from physlearn.training import (
    Aging,
    DynamicModuli,
    Learner,
    LinearMap,
    PoissonRatio,
    Supervised,
    Tracking,
    prony_spectrum,
)
from physlearn.training.batches import MiniBatches

FAST = SQUEEZE | {"duration": 0.004}
SITES = {"duration": 10.0, "sources": 4, "targets": 1, "source_strain": 0.02}


def rates(task, net, parameters):
    rule = Learner(net, task, DirectedAging, parameters=parameters).configure_optimizers()
    return [group["lr"] for group in rule.param_groups]


def test_a_dose_sets_the_aging_rate_in_any_unit_of_length():
    graph = phys.triangular_graph(4)
    net = phys.MaxwellNetwork(graph)
    large = phys.MaxwellNetwork(phys.Graph(3 * graph.positions, graph.bonds, 3 * graph.box))
    assert rates(Aging(SQUEEZE, 100_000, dose=10), net, ["gamma"]) == pytest.approx([6.25])
    assert rates(Aging(SQUEEZE, 100_000, dose=10), large, ["gamma"]) == pytest.approx([6.25 / 9])
    assert rates(Aging(FAST, 100_000, dose=10), net, ["k"]) == pytest.approx([62.5])
    both = Aging([FAST, SQUEEZE], 200_000, dose={"k": 10, "gamma": 5})
    assert rates(both, net, ["k", "gamma"]) == pytest.approx([62.5, 3.125])


def test_a_list_of_protocols_ages_as_alternating_cycles_do():
    together, alternating = network(), network()
    task = Aging([FAST | {"duration": 1.0}, SQUEEZE], 20)
    task.setup(together)
    rule = DirectedAging([together.k, together.gamma], lr=1.0)
    other = DirectedAging([alternating.k, alternating.gamma], lr=1.0)
    for cycle in range(20):
        rule.zero_grad()
        task.estimate(rule, together, None)
        rule.step()
        other.age(alternating, task.protocols[cycle % 2], 1)
    for ours, theirs in zip(together.parameters(), alternating.parameters(), strict=True):
        torch.testing.assert_close(ours.log(), theirs.log(), rtol=0.01, atol=1e-8)


def test_random_sites_and_signs_follow_the_seed_and_extend_with_their_number():
    def drawn(seed, sources):
        task = Tracking(SITES | {"sources": sources}, 0.02, random_signs=True, seed=seed)
        task.setup(network())
        return task.protocols[0]

    few, many = drawn(1, 3), drawn(1, 10)
    assert (few.targets, few.sources) == (many.targets, many.sources[:3])
    assert set(many.source_strain) == {-0.02, 0.02}
    assert list(few.source_strain) == list(many.source_strain[:3])
    assert drawn(2, 3).sources != few.sources


def test_a_target_clamped_while_aging_learns_to_follow_when_slow():
    net, task = network(), Aging(SITES, 10_000, dose=3000, desired=-0.02, random_signs=True)
    rule = Learner(net, task, lambda p: DirectedAging(p, bounds=(1e-3, None), skip_tolerance=0.1))
    rule = rule.configure_optimizers()
    before, free = task.measure(net), task.protocols[0]
    strains = [*free.source_strain, *task.goal]
    clamped = phys.Protocol(10.0, sources=[*free.sources, *free.targets], source_strain=strains)
    task.estimate(rule, net, None)
    torch.testing.assert_close(net.gamma.grad, net(clamped).creep.detach(), rtol=0.02, atol=1e-10)
    rule.age(net, clamped, 10_000)
    after = task.measure(net)
    slow = net(free.replace(duration=0.02 / 1e-5)).target_strain[-1, 0].item()
    assert after["target_ratio_slow"] == pytest.approx(slow / task.goal[0])
    assert after["target_ratio_slow"] > before["target_ratio_slow"] + 0.1
    assert after["target_ratio_fast"] == pytest.approx(before["target_ratio_fast"], abs=0.01)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("value", [0.0, -0.5])
def test_the_poisson_tasks_error_is_the_squared_miss(dim, value):
    net = phys.MaxwellNetwork(phys.triangular_graph(4) if dim == 2 else phys.fcc_graph(2))
    task = PoissonRatio(value, strain=-1e-5)
    task.setup(net)
    assert task.loss(net, None).item() == pytest.approx((1 / 3 - value) ** 2, rel=1e-3)


def test_each_rate_is_paired_with_its_own_map():
    protocols = [{"duration": duration, "sources": 1, "targets": 1} for duration in (0.1, 10.0)]
    task = LinearMap(protocols, [[[2.0]], [[-3.0]]], samples=3)
    task.setup(network())
    inputs, desired = task.training_set().tensors
    (fast, slow), goals = task.problem([inputs, desired])
    assert (fast.duration, slow.duration, fast.sources) == (0.1, 10.0, slow.sources)
    torch.testing.assert_close(goals, torch.cat([2 * inputs, -3 * inputs]))


def test_ranks_share_out_each_batch_and_each_epoch_has_its_own_order():
    def epoch(number, rank=0, ranks=1):
        shares = MiniBatches(range(7), 3, lambda: (0, number), rank, ranks)
        return [([] if x is None else x.tolist(), weight) for x, weight in shares]

    whole = epoch(0)
    assert sorted(x for batch, _ in whole for x in batch) == list(range(7))
    assert whole == epoch(0) != epoch(1)
    joined = [(a + b, v + w) for (a, v), (b, w) in zip(epoch(0, 0, 2), epoch(0, 1, 2), strict=True)]
    assert joined == whole


def test_a_measurement_that_fails_is_left_blank(monkeypatch):
    def failing(*_):
        raise phys.ConvergenceError("no balance")

    monkeypatch.setattr("physlearn.training.tasks.aging.poisson_ratio", failing)
    net, task = network(), Aging(SQUEEZE, 1)
    task.setup(net)
    with pytest.warns(phys.PhyslearnWarning, match="left blank"):
        assert task.measure(net) == {"poisson_slow": None, "poisson_fast": None}


def test_the_desired_strain_follows_its_power():
    task = Tracking(SITES, 0.02, power=2)
    task.setup(network())
    np.testing.assert_allclose(task.goal(torch.tensor([0.0, 5.0, 10.0]))[:, 0], [0, 0.005, 0.02])


def test_samples_that_could_be_final_values_draw_a_warning_and_each_has_a_plain_form():
    net, task = network(), Tracking(SITES | {"steps": 3}, 0.02)
    task.setup(net)
    one = task.protocols[0]
    batch = one.with_inputs(np.full((4, 4), 0.02))
    values = torch.tensor([[0.0], [0.001], [0.004], [0.009]], dtype=torch.float64)
    with pytest.warns(phys.PhyslearnWarning, match="would also fit samples"):
        doubtful = tracking_error(net, batch, values)
    as_final = torch.stack([tracking_error(net, one, value) for value in values]).mean()
    torch.testing.assert_close(doubtful, as_final, rtol=1e-9, atol=0)
    with warnings.catch_warnings(action="error"):
        assert tracking_error(net, batch, values[:, None]) == doubtful
        shared = tracking_error(net, batch, values[None])
        data = Supervised(one, [([0.02] * 4, value) for value in values], cost="velocity")
        data.setup(net)
        total, _ = data.score(net, next(iter(MiniBatches(data.train, 4))).samples)
    torch.testing.assert_close(shared, tracking_error(net, one, values), rtol=1e-9, atol=0)
    torch.testing.assert_close(total / 4, as_final, rtol=1e-9, atol=0)


def test_the_error_of_a_spectrum_is_what_its_label_says():
    net, omega = network(), [0.1, 1.0]
    shear = phys.measure.isotropic_moduli(phys.measure.complex_modulus(net, omega))[1].detach()
    task = DynamicModuli({"omega": omega, "storage": shear.real.numpy() / 1.2}, isotropy=0)
    assert task.error_label == "mean square log error"
    assert task.loss(net, None).item() == pytest.approx(np.log(1.2) ** 2)
    assert task.measure(net)["worst_error"] == pytest.approx(0.2)


PAIR = SITES | {"sources": 2}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LinearMap(PAIR, [[1, 2]], samples=1e12), "^samples asks.*limit"),
        (lambda: LinearMap(PAIR, [[1, 2]], validation_samples=1e12), "validation_samples asks"),
        (lambda: prony_spectrum([1], [1], [1, 2], points=1e12), "points asks"),
        (lambda: LinearMap(PAIR, [[]]), "matrix has shape"),
        (lambda: Tracking(SITES, 0.02, random_signs="no"), "true or false"),
        (lambda: Aging(SITES, 5, random_signs="no"), "true or false"),
        (lambda: Aging(SITES, 5, dose={1: 2}), "dose names"),
        (lambda: Supervised(PAIR, {1: 2}), "must be a Dataset"),
        (lambda: Supervised(PAIR, [("a", "b")]), "Give numbers"),
        (lambda: Supervised(PAIR, [([0.1, 0.2], [0.1]), ([0.1], [0.1])]), "same form"),
    ],
)
def test_a_bad_argument_is_named(make, message):
    with pytest.raises(phys.InputError, match=message):
        Learner(network(), make(), DirectedAging).configure_optimizers()
