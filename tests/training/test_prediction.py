"""Predictors and mixed models in a Learner."""

import copy
from functools import partial

import numpy as np
import pytest
import torch
from lightning.pytorch import Trainer
from torch.nn import BatchNorm1d, Dropout, Linear, Sequential
from torch.nn.functional import cross_entropy

import physlearn as phys
from physlearn.engines.compiled import CompiledEngine
from physlearn.geometry import random_wiring
from physlearn.nn import Layer
from physlearn.optim import DirectedAging, EqProp
from physlearn.training import (
    Classification,
    GradientAlignment,
    Learner,
    Predictor,
    Regression,
    Renewal,
    Tracking,
)

pytestmark = pytest.mark.filterwarnings("error::physlearn.PhyslearnWarning")

RULE = partial(EqProp, lr=0.1, method="centered", bounds=(1e-2, 1e2))
LABELS = np.arange(60) % 3
BLOBS = 100 + 5 * np.eye(3)[LABELS] + np.random.default_rng(0).normal(size=(60, 3)), LABELS


def circuit(**options):
    return phys.FlowNetwork(random_wiring(10, 40), **options)


def predictor(inputs=3, outputs=3, **options):
    return Predictor(circuit(), inputs, outputs, **{"linear": True} | options)


def train(learner, epochs, ckpt_path=None, **options):
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer = Trainer(accelerator="cpu", max_epochs=epochs, **quiet | options)
    trainer.fit(learner, ckpt_path=ckpt_path)
    return trainer


def assert_same(first, second):
    torch.testing.assert_close(first.state_dict(), second.state_dict(), rtol=0, atol=0)


@pytest.mark.parametrize(
    ("scaling", "scaled"),
    [
        ("standard", lambda x: (x - x.mean(0)) / x.std(0, correction=0)),
        ("centered", lambda x: (x - x.mean(0)) / x.var(0, correction=0).mean().sqrt()),
        ("max", lambda x: x / x.amax(0)),
        ("none", lambda x: x),
    ],
)
def test_features_are_scaled_by_the_training_set_alone(scaling, scaled):
    model, task = predictor(scaling=scaling, amplitude=-2, readout="none"), Classification(BLOBS)
    task.setup(model)
    x, bare = task.training_set().stacked(), Layer(model.net, model.inputs, model.outputs)
    torch.testing.assert_close(model(x), bare(-2 * scaled(x)))


@pytest.mark.parametrize(
    ("readout", "count"), [("affine", 4), ("gain", 1), ("share", 1), ("none", 0)]
)
def test_the_readout_is_small_and_starts_by_ranking_the_outputs(readout, count):
    model, x = predictor(readout=readout, scaling="none"), torch.randn(20, 3)
    model.calibrate(x)
    y = Layer(model.net, model.inputs, model.outputs)(x)
    assert sum(p.numel() for p in model.parameters(recurse=False)) == count
    assert torch.equal(model(x).argmax(1), (y.abs() if readout == "share" else y).argmax(1))


def test_a_constant_feature_is_not_blown_up_by_its_rounding():
    model, x = predictor(), torch.rand(7, 3, dtype=torch.float64)
    x[:, 0] = 0.1
    model.calibrate(x)
    assert model.spread[0] == 1


def test_outputs_that_are_equal_by_symmetry_leave_the_gain_moderate():
    model = Predictor(phys.FlowNetwork(random_wiring(10, 45)), 3, 3)
    model.calibrate(x := torch.randn(20, 3))
    assert model(x).square().mean().item() == pytest.approx(1)


def test_a_series_is_scaled_alike_at_all_times_and_read_at_its_end():
    x = torch.randn(5, 6, dtype=torch.float64) + torch.arange(6)
    model = Predictor(net := circuit(capacitance=1.0), 1, 2, dt=0.1, readout="none")
    model.calibrate(x)
    y = Layer(net, model.inputs, model.outputs, dt=0.1)(
        (x - x.mean())[..., None] / x.std(correction=0)
    )
    torch.testing.assert_close(model(x), y[:, -1])
    model.series = True
    torch.testing.assert_close(model(x), y)


def test_random_sites_avoid_the_ground_and_each_other():
    model = Predictor(circuit(), ["node4", (5, 6)], 6)
    assert sorted(site.index for site in model.outputs) == [1, 2, 3, 7, 8, 9]


def test_a_rule_learns_as_autograd_does_and_without_the_adjoint(monkeypatch):
    exact = Learner(predictor(), Classification(BLOBS), partial(phys.optim.Backprop, lr=0.1))
    train(exact, 10)
    monkeypatch.setattr(CompiledEngine, "backward", None)
    local = Learner(predictor(), Classification(BLOBS), partial(RULE, bounds=None))
    trainer = train(local, 10)
    assert local.history["val_error"] == pytest.approx(exact.history["val_error"], rel=1e-3)
    assert local.history["val_accuracy"][0] < 0.7
    assert local.history.test == {"test_accuracy": 1.0}
    assert trainer.global_step == local.progress == 20


def test_the_learner_is_the_bare_loop():
    task, model = Classification(BLOBS, batch_size=100), predictor()
    digital, schedule = (
        partial(torch.optim.SGD, lr=0.3),
        partial(torch.optim.lr_scheduler.ExponentialLR, gamma=0.5),
    )
    # The Learner shuffles, and Adam would blow the rounding of a zero gradient up into a step.
    rule = partial(RULE, lr=1e-3, update="plain")
    learner = Learner(model, task, rule, digital_optimizer=digital, scheduler=schedule)
    bare = copy.deepcopy(model)
    train(learner, 3)
    optimizers = rule(bare.net.parameters()), digital([bare.log_gain, bare.bias])
    schedulers = [schedule(each) for each in optimizers]
    x, labels = task.training_set().stacked(), torch.tensor(task.training_set().own_targets)
    for _ in range(3):
        bare.zero_grad()
        optimizers[0].backward(cross_entropy(bare(x), labels))
        for each in (*optimizers, *schedulers):
            each.step()
    torch.testing.assert_close(model.state_dict(), bare.state_dict())


def test_the_test_set_judges_the_kept_model_and_changes_nothing():
    x, labels = BLOBS
    wrong, learners = (x, (labels + 1) % 3), []
    unseen = x + 0.01
    for truth in labels, wrong[1]:  # Training makes this validation set worse.
        test = unseen, truth
        learners.append(
            Learner(predictor(), Classification(BLOBS, validation=wrong, test=test), RULE)
        )
        train(learners[-1], 6)
    assert_same(*learners)
    learner = learners[0]
    last = learner.task.accuracy(learner.model, learner.task.test_set())
    learner.restore_best()
    kept = learner.model(torch.tensor(unseen)).argmax(1).numpy()
    assert learner.history.test["test_accuracy"] == (kept == labels).mean() < last
    confusion = learner.task.confusion(learner.model, learner.task.test_set())
    assert confusion[0].tolist() == np.bincount(kept[labels == 0], minlength=3).tolist()


def test_regression_takes_the_units_of_its_targets():
    x = np.random.default_rng(0).normal(size=(60, 2))
    task = Regression((x, x @ [[300, 1e-3], [100, 4e-3]] + [5000, 0]), batch_size=12)
    learner = Learner(predictor(2, 2), task, RULE)
    train(learner, 30, check_val_every_n_epoch=10)
    learner.restore_best()
    got, wanted = task.predictions(learner.model, task.test_set())
    squares, variance = (got - wanted).square(), task.training_set().own_targets.var(0)
    expected = {
        "test_error": (squares.numpy() / variance).mean(),
        "test_rmse": squares.mean().item() ** 0.5,
    }
    assert learner.history.test == pytest.approx(expected)
    assert expected["test_error"] < 0.01


def mixed():
    torch.manual_seed(0)
    first, second = (
        Layer(circuit(), ["node1", "node2", "node3"], ["node4", "node5", "node6"]) for _ in "ab"
    )
    return Sequential(BatchNorm1d(3), first, Dropout(0.1), second, Linear(3, 3))


@pytest.mark.parametrize("optimizer", [RULE, partial(torch.optim.Adam, lr=0.1)])
def test_every_part_of_a_mixed_model_learns_from_training_batches_alone(optimizer):
    model = mixed()
    learner = Learner(
        model, Classification(BLOBS, batch_size=12), optimizer, parameters=["conductance"]
    )
    train(learner, 2, callbacks=[GradientAlignment()])
    assert list(learner.groups) == ["1.net.conductance", "3.net.conductance"]
    assert not any(map(torch.equal, model.parameters(), mixed().parameters()))
    assert model[0].num_batches_tracked == 6
    assert model[4].weight.dtype == torch.float32
    assert min(learner.history["alignment"]) > 0.999


HARDWARE = partial(RULE, noise=1e-4, levels=64, dead=0.2, seed=3)


@pytest.mark.parametrize("optimizer", [HARDWARE, partial(torch.optim.Adam, lr=0.1)])
def test_a_checkpoint_holds_everything_and_resumes_exactly(optimizer, tmp_path):
    def make():
        return Learner(
            predictor(),
            Classification(BLOBS, batch_size=12),
            optimizer,
            digital_optimizer=partial(torch.optim.Adam, lr=0.05),
            scheduler=partial(torch.optim.lr_scheduler.ExponentialLR, gamma=0.9),
        )

    train(whole := make(), 4)
    train(make(), 4, max_steps=5).save_checkpoint(path := tmp_path / "part.ckpt")
    train(resumed := Learner.load_from_checkpoint(path), 4, path)
    assert_same(whole, resumed)
    assert resumed.history.test == whole.history.test


def test_a_checkpoint_refuses_a_predictor_on_other_wiring(tmp_path):
    train(Learner(predictor(), Classification(BLOBS), RULE), 1).save_checkpoint(tmp_path / "a.ckpt")
    other = Predictor(phys.FlowNetwork(random_wiring(10, 40, seed=1)), 3, 3)
    with pytest.raises(phys.InputError, match=r"other net\.bonds"):
        Learner.load_from_checkpoint(tmp_path / "a.ckpt", model=other)


def test_measuring_the_alignment_uses_up_no_noise():
    plain, watched = (Learner(predictor(), Classification(BLOBS), HARDWARE) for _ in "ab")
    train(plain, 2)
    train(watched, 2, callbacks=[GradientAlignment()])
    assert_same(plain, watched)


def test_dead_bonds_are_never_renewed():
    net = phys.MaxwellNetwork(phys.triangular_graph(4), gamma=0.5)
    task = Renewal({"duration": 1.0, "box_strain": {"xx": 0.01}}, 3, feed=1000, fresh=2.0)
    rule = train(Learner(net, task, partial(DirectedAging, dead=0.25)), -1).optimizers[0]
    assert torch.equal(net.gamma, torch.where(rule.learning(net.gamma), 2.0, 0.5).double())
    assert (net.gamma == 0.5).sum() == 12


def learn(model=None, task=None, optimizer=RULE, **options):
    model = predictor() if model is None else model
    Learner(model, task or Classification(BLOBS), optimizer, **options).configure_optimizers()


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: learn(circuit()), "Give Predictor"),
        (lambda: learn(Linear(3, 3)), "module that holds one"),
        (lambda: learn(task=Tracking({"targets": 1}, 0.1)), "the network itself"),
        (lambda: learn(predictor(inputs=2)), "takes 2 features"),
        (lambda: learn(predictor(outputs=2)), "each of the 3 classes"),
        (lambda: learn(task=Regression(BLOBS)), "an output for each number"),
        (lambda: learn(mixed(), Regression(BLOBS)), "an output for each number"),
        (lambda: learn(optimizer=DirectedAging), "descends no loss"),
        (lambda: learn(optimizer=partial(RULE, dead=0.999)), "nothing to train.*dead"),
        (lambda: learn(parameters=["bias"]), "not physical"),
        (lambda: learn(digital_optimizer=EqProp), "digital_optimizer made"),
        (lambda: learn(predictor(readout="none"), digital_optimizer=torch.optim.SGD), "Leave out"),
        (lambda: predictor()(torch.ones(2, 3)), "calibrate"),
        (lambda: predictor(inputs=7), "only 9 nodes"),
        (lambda: predictor(sites="pairs"), "with a Graph"),
        (lambda: predictor(series=True), "together with `dt`"),
    ],
)
def test_mistakes_are_named(attempt, cause):
    with pytest.raises(phys.InputError, match=cause):
        attempt()
