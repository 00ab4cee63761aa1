"""Each flag and callback of a Trainer does what it says under each task, or is refused."""

import os
import sys
from datetime import timedelta
from functools import partial

import pytest
import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import (
    EarlyStopping,
    LambdaCallback,
    ModelCheckpoint,
    StochasticWeightAveraging,
)
from lightning.pytorch.tuner import Tuner
from torch.optim.lr_scheduler import ReduceLROnPlateau
from torch.utils.data import DataLoader, Subset
from training_samples import SQUEEZE, MeanGamma, network

import physlearn as phys
from physlearn.optim import Backprop, DirectedAging, EqProp, Pruning
from physlearn.training import (
    Aging,
    DynamicModuli,
    Learner,
    LinearMap,
    PoissonRatio,
    Prune,
    Renewal,
    Tracking,
)

SITES = {"duration": 10.0, "sources": 2, "targets": 1, "steps": 4}
SPECTRUM = {"omega": [0.1, 1.0], "storage": [0.01, 0.1]}


def aging():
    return Learner(network(), Aging(SQUEEZE, 25, dose=1), partial(DirectedAging, bounds=(1e-3, 9)))


def regression(rule=Backprop, **options):
    task = LinearMap(SITES, [[0.5, -0.2]], samples=6, validation_samples=6, batch_size=2)
    return Learner(network(), task, rule, **options)


def tracking(rule=Backprop, **options):
    return Learner(network(), Tracking(SITES | {"source_strain": 0.01}, 0.01), rule, **options)


LEARNERS = {
    "aging": (aging, "poisson_slow"),
    "renewal": (
        lambda: Learner(network(), Renewal(SQUEEZE, 25, feed=0.1), partial(DirectedAging, lr=300)),
        "gamma_mean",
    ),
    "regression": (regression, "val_error"),
    "tracking": (tracking, "val_error"),
    "poisson": (lambda: Learner(network(), PoissonRatio(0.0), Backprop), "poisson_ratio"),
    "moduli": (
        lambda: Learner(network(), DynamicModuli(SPECTRUM), torch.optim.Adam),
        "worst_error",
    ),
    "prune": (
        lambda: Learner(network(), Prune(below=-0.9), Pruning, parameters=["k"]),
        "val_error",
    ),
}


def trainer(*callbacks, **flags):
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    saves = any(isinstance(callback, ModelCheckpoint) for callback in callbacks)
    return Trainer(
        accelerator="cpu", callbacks=list(callbacks), enable_checkpointing=saves, **quiet, **flags
    )


def trained(learner, *callbacks, **flags):
    trainer(*callbacks, **flags).fit(learner)
    return learner


def measured(learner, name):
    """A figure of the learner's model, from the first row of a new history."""
    new = Learner(learner.model, learner.task, learner._optimizer, parameters=learner.groups)
    return trained(new, max_steps=1).history[name][0]


@pytest.mark.parametrize("name", LEARNERS)
def test_early_stopping_counts_each_row_once(name):
    make, metric = LEARNERS[name]
    learner = trained(make(), EarlyStopping(metric, min_delta=1e9, patience=2), max_epochs=-1)
    # The untrained model, the row that sets the score, and two that fail to beat it.
    assert len(learner.history.rows) == 4


def test_aging_stops_at_the_first_row_past_a_threshold():
    ratios = trained(aging(), max_epochs=1).history["poisson_slow"]
    stopping = EarlyStopping("poisson_slow", stopping_threshold=ratios[10], patience=99)
    assert trained(aging(), stopping, max_epochs=1).history["poisson_slow"] == ratios[:12]


@pytest.mark.parametrize("trigger", [{"every_n_train_steps": 2}, {}], ids=["steps", "epochs"])
@pytest.mark.parametrize("name", LEARNERS)
def test_each_checkpoint_is_scored_by_the_model_in_it(name, trigger, tmp_path):
    make, metric = LEARNERS[name]
    saver = ModelCheckpoint(tmp_path, monitor=metric, save_top_k=-1, **trigger)
    learner = trained(make(), saver, max_steps=7)
    assert len(saver.best_k_models) >= 3
    for path, score in list(saver.best_k_models.items())[-2:]:
        saved = Learner.load_from_checkpoint(path)
        assert score.item() == pytest.approx(measured(saved, metric), rel=1e-9)
    assert learner.history["step"] == trained(make(), max_steps=7).history["step"]


def test_a_blank_measurement_does_not_pass_for_an_earlier_one(monkeypatch):
    learner, values = aging(), iter([0.5, 0.4, None])
    monkeypatch.setattr(learner.task, "measure", lambda _: {"poisson_slow": next(values)})
    assert trained(learner, max_steps=2).trainer.callback_metrics["poisson_slow"].isnan()


@pytest.mark.parametrize(
    ("make", "callback", "flags", "message"),
    [
        (aging, None, {"min_epochs": 2}, "min_epochs cannot"),
        (aging, None, {"min_steps": 2}, "min_steps cannot"),
        (aging, None, {"overfit_batches": 2}, "overfit_batches cannot"),
        (aging, partial(ModelCheckpoint, every_n_epochs=2), {}, "never save"),
        (aging, partial(ModelCheckpoint, monitor="val_error"), {}, "among: poisson_slow"),
        (aging, partial(EarlyStopping, "val_error"), {}, "among: poisson_slow"),
        (tracking, partial(EarlyStopping, "val_error"), {"limit_val_batches": 0}, "not available"),
        (tracking, partial(ModelCheckpoint, train_time_interval=timedelta(1)), {}, "never saves"),
        (tracking, partial(StochasticWeightAveraging, 0.1), {}, "never measured"),
        (partial(tracking, scheduler=ReduceLROnPlateau), None, {"limit_val_batches": 0}, "plateau"),
    ],
)
def test_what_cannot_work_is_refused_before_training(make, callback, flags, message, tmp_path):
    learner, callbacks = make(), [callback()] if callback else []
    with pytest.raises(phys.InputError, match=message):
        trained(learner, *callbacks, max_steps=3, default_root_dir=tmp_path, **flags)
    assert torch.equal(learner.model.gamma, network().gamma)


@pytest.mark.parametrize(
    "flag", ["max_epochs", "check_val_every_n_epoch", "val_check_interval", "limit_val_batches"]
)
def test_a_flag_that_is_idle_under_aging_draws_a_warning(flag):
    with pytest.warns(phys.PhyslearnWarning, match=f"no notice of {flag}"):
        trained(aging(), max_steps=1, **{flag: 3})


@pytest.mark.filterwarnings("error::physlearn.PhyslearnWarning")
@pytest.mark.parametrize("flags", [{}, {"max_epochs": 1}, {"fast_dev_run": 3}])
def test_the_usual_flags_draw_none(flags):
    learner = Learner(network(), Aging(SQUEEZE, 3), DirectedAging)
    assert trained(learner, **flags).progress == 3


def test_min_epochs_holds_back_early_stopping():
    stopping = EarlyStopping("val_error", min_delta=1e9, patience=1)
    assert trained(tracking(), stopping, min_epochs=5, max_epochs=9).progress == 5


def test_a_metric_that_the_user_logs_can_be_monitored():
    own = LambdaCallback(on_train_batch_end=lambda _, learner, *__: learner.log("mine", 1.0))
    assert trained(tracking(), own, EarlyStopping("mine", patience=2), max_epochs=9).progress == 3


@pytest.mark.parametrize("limit", [1, 0.4])
def test_every_row_is_validated_on_the_same_batches(limit):
    still = regression(partial(Backprop, lr=0.0))
    with pytest.warns(phys.PhyslearnWarning, match="left gamma unchanged"):
        trained(still, max_epochs=3, limit_val_batches=limit, check_val_every_n_epoch=2)
    errors = still.history["val_error"]
    assert errors == pytest.approx(3 * errors[1:2], rel=1e-12)
    assert errors[0] != pytest.approx(measured(still, "val_error"), rel=1e-3)


def test_the_first_row_is_validated_on_the_users_loader():
    learner = regression(partial(Backprop, lr=0.0))
    loader = DataLoader(Subset(learner.task.validation_set(), [4]))
    flags = {"max_epochs": 2, "check_val_every_n_epoch": 2, "num_sanity_val_steps": 0}
    trainer(**flags).fit(learner, val_dataloaders=loader)
    first, last = learner.history["val_error"]
    assert first == pytest.approx(last, rel=1e-12)


def test_without_validation_the_last_model_is_kept():
    learner = trained(tracking(), max_epochs=2, limit_val_batches=0)
    assert "val_error" not in learner.history.best
    assert learner.history.best["step"] == 2


def test_overfit_batches_repeats_the_same_batch():
    seen, learner = [], regression()
    spy = LambdaCallback(on_train_batch_start=lambda _, __, batch, ___: seen.append(batch[0][0]))
    trained(learner, spy, max_epochs=3, overfit_batches=1)
    assert torch.equal(torch.stack(seen), learner.task.train.tensors[0][:2].expand(3, -1, -1))


@pytest.mark.parametrize("rule", [EqProp, torch.optim.Adam])
def test_the_learning_rate_finder_sweeps_the_rate_and_leaves_no_trace(rule, tmp_path):
    learner, tuned = tracking(rule), trainer(max_epochs=20, default_root_dir=tmp_path)
    finder = Tuner(tuned).lr_find(learner, min_lr=1e-4, max_lr=0.1, num_training=15)
    rates, losses = (torch.tensor(finder.results[name]) for name in ("lr", "loss"))
    assert rates[-1] > 100 * rates[0]
    assert losses.isfinite().all()
    assert learner.lr == finder.suggestion()
    tuned.fit(learner)
    direct = trained(tracking(partial(rule, lr=learner.lr)), max_epochs=20)
    assert learner.history["val_error"] == direct.history["val_error"]


@pytest.mark.parametrize("name", ["aging", "prune"])
def test_the_finder_is_refused_where_nothing_descends(name, tmp_path):
    with pytest.raises(phys.InputError, match="descends no cost"):
        Tuner(trainer(max_epochs=1, default_root_dir=tmp_path)).lr_find(LEARNERS[name][0]())


@pytest.mark.skipif(sys.platform != "linux", reason="forks, which spares each rank its imports")
def test_launched_ranks_bring_back_the_history_and_the_best_model(monkeypatch):
    for name, value in {"MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": "lo"}.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("MASTER_PORT", "")  # so that the one which Lightning sets is undone
    monkeypatch.delenv("MASTER_PORT")
    # It climbs, so the best model is not the last.
    rule = partial(torch.optim.SGD, lr=0.1, maximize=True)
    alone = trained(regression(rule), max_epochs=2)
    ranks = trained(regression(rule), max_epochs=2, strategy="ddp_fork", devices=2)
    assert ranks.history["val_error"] == pytest.approx(alone.history["val_error"], rel=1e-6)
    assert ranks.history.best["step"] < ranks.progress == 6
    assert ranks.state_dict().keys() == alone.state_dict().keys()
    ranks.restore_best()
    torch.testing.assert_close(ranks.model.gamma, alone.history.best_state["gamma"])


@pytest.mark.parametrize("length", [{"max_epochs": 4}, {"max_steps": 12}], ids=str)
@pytest.mark.parametrize("schedule", [{}, {"check_val_every_n_epoch": 2}], ids=str)
@pytest.mark.parametrize("trigger", [{"every_n_train_steps": 1}, {}], ids=str)
def test_a_run_resumes_exactly_from_any_checkpoint(length, schedule, trigger, tmp_path):
    def run(*callbacks, resume=None):
        learner = regression(scheduler=partial(ReduceLROnPlateau, mode="max", patience=0))
        stopping = EarlyStopping("val_error", min_delta=1e9, patience=99)
        trainer(stopping, *callbacks, **length, **schedule).fit(learner, ckpt_path=resume)
        columns = [learner.history[name] for name in ("step", "val_error", "loss")]
        return learner.model.gamma.tolist(), columns, stopping.wait_count

    whole = run(ModelCheckpoint(tmp_path, "{step}", save_top_k=-1, **trigger))
    for step in (4, 5, 6, 9) if trigger else (6,):
        assert run(resume=tmp_path / f"step={step}.ckpt") == whole
    again = ModelCheckpoint(tmp_path / "again", "{step}", save_top_k=-1)
    run(again, resume=tmp_path / "step=6.ckpt")
    assert run(resume=min((tmp_path / "again").iterdir(), key=os.path.getmtime)) == whole


@pytest.mark.parametrize("length", [{"max_epochs": 1}, {"max_steps": 9}], ids=str)
@pytest.mark.parametrize("make", [regression, aging])
def test_an_epoch_that_max_steps_cut_short_is_finished(make, length, tmp_path):
    trained(make(), max_steps=2).trainer.save_checkpoint(tmp_path / "a.ckpt")
    resumed = make()
    trainer(**length).fit(resumed, ckpt_path=tmp_path / "a.ckpt")
    assert torch.equal(resumed.model.gamma, trained(make(), **length).model.gamma)


def test_the_best_model_of_one_task_does_not_outrank_those_of_the_next(tmp_path):
    first = Learner(network(), MeanGamma(1.0), partial(torch.optim.SGD, lr=1.0))
    trained(first, max_epochs=1).trainer.save_checkpoint(tmp_path / "a.ckpt")
    second = Learner.load_from_checkpoint(tmp_path / "a.ckpt", task=MeanGamma(3.0))
    trained(second, max_epochs=3).restore_best()
    assert second.history.best["step"] == 4
    assert second.model.gamma.mean() > 1.01
