import copy
import pickle
from functools import partial

import numpy as np
import pytest
import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.cli import LightningCLI
from torch.utils.data import DataLoader, TensorDataset
from training_samples import SQUEEZE, MeanGamma, network

import physlearn as phys
from physlearn.optim import Backprop, CoupledLearning, DirectedAging, EqProp, tracking_error
from physlearn.training import (
    Aging,
    GradientAlignment,
    Learner,
    LinearMap,
    Renewal,
    Supervised,
    Task,
    Tracking,
)

LOCAL = {"duration": 2.0, "sources": 2, "targets": 1, "source_strain": 1e-4, "steps": 6}
SITES = {"duration": 10.0, "sources": 2, "targets": 1, "steps": 4}


def trained(learner, *loaders, **options):
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    Trainer(**{"accelerator": "cpu", "enable_checkpointing": False} | quiet | options).fit(
        learner, *loaders
    )
    return learner


def tracker(optimizer, **options):
    return Learner(network(), Tracking(LOCAL, 1e-4), optimizer, **options)


@pytest.mark.parametrize("skip_tolerance", [None, 0.05])
def test_a_default_trainer_ages_as_the_bare_rule_does(skip_tolerance, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rule = partial(DirectedAging, lr=300.0, bounds=(1e-3, None), skip_tolerance=skip_tolerance)
    bare, learner = network(), Learner(network(), Aging(phys.Protocol(**SQUEEZE), 60), rule)
    rule([bare.gamma]).age(bare, phys.Protocol(**SQUEEZE), 60)
    trainer = Trainer(accelerator="cpu")
    trainer.fit(learner)
    assert torch.equal(learner.model.gamma, bare.gamma)
    assert learner.model.gamma.min() < 0.9
    assert learner.progress == learner.history["step"][-1] == 60
    assert (trainer.global_step == 60) == (skip_tolerance is None)
    assert learner.history["poisson_slow"][-1] == phys.poisson_ratio(bare, -0.02, 1e-5)


def test_lightnings_own_command_line_builds_a_learner(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", ["script"])
    graph = {"class_path": "physlearn.triangular_graph", "init_args": {"columns": 4}}
    parts = {
        "model": ("physlearn.MaxwellNetwork", {"graph": graph}),
        "task": ("physlearn.training.Aging", {"protocol": SQUEEZE, "cycles": 3}),
        "optimizer": ("physlearn.optim.DirectedAging", {"lr": 5.0}),
    }
    learner = {name: {"class_path": path, "init_args": x} for name, (path, x) in parts.items()}
    args = {"model": learner, "trainer": {"accelerator": "cpu", "logger": False}}
    cli = LightningCLI(Learner, auto_configure_optimizers=False, run=False, args=args)
    cli.trainer.fit(cli.model)
    bare = phys.MaxwellNetwork(phys.triangular_graph(4))
    DirectedAging([bare.gamma], lr=5.0).age(bare, phys.Protocol(**SQUEEZE), 3)
    assert torch.equal(cli.model.model.gamma, bare.gamma)


@pytest.mark.parametrize("rule", [EqProp, CoupledLearning, Backprop])
def test_a_rule_takes_the_steps_of_a_bare_loop(rule):
    learner, bare = trained(tracker(rule), max_epochs=3), network()
    optimizer = rule([bare.gamma])
    for _ in range(3):
        optimizer.zero_grad()
        optimizer.estimate(bare, learner.task.protocols[0], 1e-4)
        optimizer.step()
    assert torch.equal(learner.model.gamma, bare.gamma)
    error = tracking_error(bare, learner.task.protocols[0], 1e-4, relative=True).item()
    assert learner.history["val_error"][-1] == pytest.approx(error, rel=1e-12)


def test_torch_adam_steps_in_the_logarithm_as_backprop_does():
    adam = trained(tracker(partial(torch.optim.Adam, lr=0.05, eps=1e-30)), max_epochs=5)
    backprop = trained(tracker(partial(Backprop, lr=0.05)), max_epochs=5)
    torch.testing.assert_close(adam.model.gamma, backprop.model.gamma, rtol=1e-3, atol=0)
    assert adam.model.k.grad is None


def test_lbfgs_descends_within_its_bounds():
    lbfgs = partial(torch.optim.LBFGS, max_iter=5, line_search_fn="strong_wolfe")
    learner = trained(tracker(lbfgs, bounds=(0.2, 5.0)), max_epochs=3)
    assert learner.history["val_error"][-1] < 0.5 * learner.history["val_error"][0]
    assert 0.2 <= learner.model.gamma.min() < learner.model.gamma.max() <= 5.0


def test_an_optimiser_that_is_already_kept_positive_is_not_wrapped_twice():
    own = tracker(lambda params: phys.optim.keep_positive(torch.optim.SGD(params, lr=0.1)))
    plain = tracker(partial(torch.optim.SGD, lr=0.1))
    assert torch.equal(*(trained(x, max_epochs=2).model.gamma for x in (own, plain)))


def test_a_task_needs_only_a_loss():
    learner = Learner(network(), MeanGamma(3.0), partial(torch.optim.SGD, lr=3.0))
    assert trained(learner, max_epochs=60).model.gamma.mean().item() == pytest.approx(3.0)


def test_schedulers_step_with_updates_or_with_validations():
    schedulers = torch.optim.lr_scheduler
    halving = tracker(
        partial(EqProp, lr=0.08), scheduler=partial(schedulers.ExponentialLR, gamma=0.5)
    )
    assert trained(halving, max_epochs=3).trainer.optimizers[0].param_groups[0]["lr"] == 0.01
    # With mode "max", a falling error is a plateau from the second validation on.
    plateau = partial(schedulers.ReduceLROnPlateau, mode="max", patience=0, factor=0.5)
    learner = tracker(partial(Backprop, lr=0.08), scheduler=plateau)
    trained(learner, max_epochs=6, check_val_every_n_epoch=2)
    assert learner.trainer.optimizers[0].param_groups[0]["lr"] == 0.02


def test_parameter_groups_and_buffers_are_trained_by_name():
    groups = {"k": {"lr": 0.0}, "rest_length": {"lr": 1e-6}}
    learner, fresh = trained(tracker(Backprop, parameters=groups), max_epochs=1), network()
    assert torch.equal(learner.model.k, fresh.k)
    assert torch.equal(learner.model.gamma, fresh.gamma)
    change = (learner.model.rest_length / fresh.rest_length).log().abs().max().item()
    assert change == pytest.approx(1e-6, rel=1e-3)


def test_the_best_model_is_kept_by_us_and_by_lightning(tmp_path):
    best = ModelCheckpoint(tmp_path, monitor="val_error")
    learner = tracker(partial(Backprop, lr=1.0, bounds=(1e-2, 1e2)))
    callbacks = [EarlyStopping("val_error", patience=2), best]
    trained(learner, max_epochs=200, callbacks=callbacks, enable_checkpointing=True)
    errors = learner.history["val_error"]
    assert np.argmin(errors) == learner.progress - 2
    learner.restore_best()
    error = tracking_error(learner.model, *learner.task.problem(None), relative=True).item()
    assert error == pytest.approx(min(errors), rel=1e-12)
    saved = Learner.load_from_checkpoint(best.best_model_path)
    assert torch.equal(saved.model.gamma, learner.model.gamma)


def test_the_last_epoch_is_validated_even_off_schedule():
    learner = trained(tracker(Backprop), max_epochs=5, check_val_every_n_epoch=3)
    assert learner.history["step"] == [0, 3, 5]


def test_training_survives_a_standalone_validation_and_a_copy():
    learner = tracker(Backprop)
    trainer = Trainer(accelerator="cpu", logger=False, enable_progress_bar=False)
    (before,) = trainer.validate(learner, verbose=False)
    copies = [copy.deepcopy(learner), pickle.loads(pickle.dumps(learner))]
    trained(learner, max_epochs=2)
    assert learner.history["val_error"][0] == pytest.approx(before["val_error"], rel=1e-6)
    for other in copies:
        assert torch.equal(trained(other, max_epochs=2).model.gamma, learner.model.gamma)


def test_a_users_own_loaders_and_plain_lists_serve_as_data():
    inputs = torch.tensor([[0.01, 0.0], [0.0, 0.01], [0.01, -0.01]], dtype=torch.float64)
    data = TensorDataset(inputs, inputs[:, :1] / 2)
    listed = [(x.tolist(), y.tolist()) for x, y in data]
    own = Learner(network(), Supervised(SITES, data), Backprop)
    trained(own, DataLoader(data, 3), DataLoader(data, 2), max_epochs=2)
    built_in = trained(Learner(network(), Supervised(SITES, listed), Backprop), max_epochs=2)
    assert own.history["val_error"] == pytest.approx(built_in.history["val_error"], rel=1e-6)


def test_validation_error_is_relative_to_the_mean_square_of_unseen_outputs():
    task = LinearMap(SITES, [[0.5, -0.2]], samples=4, validation_samples=5, batch_size=2)
    learner = trained(Learner(network(), task, Backprop), max_epochs=1)
    inputs, desired = task.validation_set().tensors
    assert not np.isin(inputs, task.training_set().tensors[0]).any()
    out = learner.model(task.protocols[0].with_inputs(inputs))
    wanted = out.time[..., None] / 10.0 * desired[:, None]
    error, scale = (
        torch.trapezoid(x**2, dim=1).sum() for x in (out.target_strain - wanted, wanted)
    )
    assert learner.history["val_error"][-1] == pytest.approx((error / scale).item(), rel=1e-9)


def test_alignment_tells_the_rules_apart_and_leaves_training_alone():
    def run(method, *callbacks):
        learner = tracker(partial(EqProp, method=method))
        # The paper's rule is exact while all bonds relax alike.
        gamma = learner.model.gamma.detach()
        gamma.copy_(torch.from_numpy(10 ** np.random.default_rng(0).uniform(-1, 1, len(gamma))))
        return trained(learner, max_epochs=2, callbacks=list(callbacks))

    exact = run("reversed", GradientAlignment())
    assert min(exact.history["alignment"]) > 0.999
    rough = run("forward", GradientAlignment())
    net, problem = rough.model, rough.task.problem(None)
    net.zero_grad()
    EqProp([net.gamma]).estimate(net, *problem)
    (gradient,) = torch.autograd.grad(tracking_error(net, *problem), net.gamma)
    vectors = (net.gamma * x / (net.gamma * x).norm() for x in (net.gamma.grad, gradient))
    assert rough.history["alignment"][-1] == pytest.approx(torch.dot(*vectors).item(), rel=1e-9)
    assert rough.history["alignment"][-1] < exact.history["alignment"][-1]
    assert torch.equal(exact.model.gamma, run("reversed").model.gamma)


@pytest.mark.parametrize(
    ("task", "optimizer", "options", "message"),
    [
        (Aging(SQUEEZE, 5), torch.optim.Adam, {}, "no cost for Adam"),
        (Aging(SQUEEZE, 5), EqProp, {}, "no cost for EqProp"),
        (Aging(SQUEEZE, 5, dose=1), partial(DirectedAging, lr=2), {}, "`dose` sets"),
        (Aging(SQUEEZE, 5, dose={"k": 1}), DirectedAging, {}, "Name gamma"),
        (Tracking(LOCAL, 0.01), DirectedAging, {}, "follows no goal"),
        (Tracking(LOCAL, 0.0), EqProp, {}, "stay still"),
        (Tracking(LOCAL, 0.01), EqProp, {"bounds": (1, 2)}, "`bounds` itself"),
        (Tracking(LOCAL, 0.01), EqProp, {"parameters": ["gama"]}, "no 'gama'"),
        (Tracking(LOCAL, 0.01), EqProp, {"parameters": {"k": {"rate": 1}}}, "sets 'rate'"),
        (MeanGamma(2.0), EqProp, {}, "no `estimate`"),
    ],
)
def test_mismatched_parts_are_refused(task, optimizer, options, message):
    with pytest.raises(phys.InputError, match=message):
        Learner(network(), task, optimizer, **options).configure_optimizers()


def test_low_precision_is_refused_before_it_can_round_the_model():
    learner = tracker(EqProp)
    with pytest.raises(phys.InputError, match="float64"):
        trained(learner, precision="bf16-true", max_epochs=1)
    assert learner.model.gamma.dtype == torch.float64


def test_a_run_that_can_train_nothing_says_so():
    graph, task = network().graph, Tracking(LOCAL, 1e-4)
    static = phys.MaxwellNetwork(graph, gamma=np.inf)
    with pytest.raises(phys.InputError, match=r"nothing to train.*`parameters` to \[k\]"):
        trained(Learner(static, task, EqProp), max_epochs=1)
    with pytest.warns(phys.PhyslearnWarning, match="entry of gamma is infinite"):
        trained(Learner(static, task, Backprop, parameters=["k", "gamma"]), max_epochs=1)
    assert not torch.equal(static.k, network().k)
    with pytest.raises(phys.InputError, match="nothing to train"):
        trained(tracker(partial(EqProp, mask=np.zeros(graph.num_bonds, bool))), max_epochs=1)
    aged = trained(Learner(network(), Aging(SQUEEZE, 2), DirectedAging), max_epochs=1)
    with pytest.warns(phys.PhyslearnWarning, match="left gamma unchanged"):
        trained(aged, max_epochs=1)


def test_renewal_replaces_no_bond_that_the_rule_leaves_alone():
    graph = network().graph
    gamma = np.ones(graph.num_bonds)
    gamma[:5], gamma[5] = 0.01, np.inf
    net, task = phys.MaxwellNetwork(graph, gamma=gamma), Renewal(SQUEEZE, 2, feed=1e30, fresh=2.0)
    trained(Learner(net, task, partial(DirectedAging, mask=gamma > 0.01)), max_epochs=1)
    assert net.gamma.tolist() == [*gamma[:6], *[2.0] * (graph.num_bonds - 6)]
    with pytest.raises(phys.InputError, match="outside the rule's bounds"):
        trained(Learner(net, task, partial(DirectedAging, bounds=(0.1, 1.0))), max_epochs=1)


@pytest.mark.parametrize(
    "sample",
    [lambda y: {"y": y}, lambda y: {"name": "a", "y": y}, lambda y: {"x": [[y, y, y]], "y": y}],
)
def test_the_validation_error_is_the_mean_over_samples_of_any_form(sample):
    class Mean(Task):
        batch_size = 4

        def training_set(self):
            return [sample(float(index == 4)) for index in range(5)]

        def loss(self, model, batch):
            return batch["y"].mean() + 0 * model.gamma.sum()

    learner = trained(Learner(network(), Mean(), torch.optim.Adam), max_epochs=1)
    assert learner.history["val_error"] == [0.2, 0.2]
