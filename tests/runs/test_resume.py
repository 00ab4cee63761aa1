"""Real processes are stopped by real signals, and must end where an undisturbed run does."""

import errno
import os
import random
import select
import signal
import threading
import time

import numpy as np
import pytest
import torch
from lightning.pytorch import Callback
from tensorboard.summary.writer.record_writer import RecordWriter
from training_samples import aging, last_state, regression, start

from physlearn.cli import main
from physlearn.runs.config import to_yaml
from physlearn.training import Result, Task, fit, load_config

EXIT_CODES = {"SIGINT": 130, "SIGINT+SIGINT": 130, "SIGTERM": 143, "SIGKILL": -9, "fail": 1}
ADAM = {"class_path": "torch.optim.Adam", "lr": 0.1}
STOPPING = {"class_path": "EarlyStopping", "monitor": "val_error", "patience": 3, "min_delta": 9}
STAGES = [
    {"parameters": ["k"]},
    {"task.cycles": 10},
    {key: regression()[key] for key in ("task", "optimizer")},
]
CONFIGS = {
    "literal": aging(scheduler={"class_path": "ExponentialLR", "gamma": 0.9}),
    "skipping": aging(task__cycles=2000, optimizer__skip_tolerance=0.05),
    "forward": regression(optimizer__method="forward"),
    "centered": regression(optimizer__method="centered", trainer__check_val_every_n_epoch=3),
    "reversed": regression(trainer__max_epochs=None, trainer__max_steps=14),
    "coupled": regression(optimizer="CoupledLearning"),
    "backprop": regression(
        optimizer="Backprop",
        trainer__max_epochs=None,
        trainer__max_steps=90,
        **{"trainer__callbacks+": STOPPING},
    ),
    "adam": regression(optimizer=ADAM, scheduler={"class_path": "CosineAnnealingLR", "T_max": 12}),
    "lbfgs": regression(optimizer={"class_path": "LBFGS", "max_iter": 2, "bounds": [0.1, 10]}),
    "stages": aging(stages=STAGES, trainer__max_epochs=3),
}


@pytest.fixture(autouse=True)
def save_at_every_chance(monkeypatch, no_figures):
    monkeypatch.setattr("physlearn.training.callbacks.last_checkpoint.SECONDS", 0.0)


def prepared(config, tmp_path):
    """The undisturbed run's result, and the command line that repeats it in another folder."""
    config = load_config(config, {"trainer.callbacks+": "training_samples.Saboteur"})
    (tmp_path / "config.yaml").write_text(to_yaml(config))
    command = ["fit", "--config", str(tmp_path / "config.yaml"), "--out", str(tmp_path / "out")]
    return fit(config, tmp_path / "whole", progress=False, workers=1), [*command, "--resume"]


def assert_same(result, whole):
    for member, other in zip(result.members, whole.members, strict=True):
        for stage, expected in zip(member.stages, other.stages, strict=True):
            exactly = {"rtol": 0, "atol": 0}
            torch.testing.assert_close(
                last_state(stage.folder), last_state(expected.folder), **exactly
            )
        assert torch.equal(member.load_model().gamma, other.load_model().gamma)
        for name in other.history.keys() - {"seconds"}:
            np.testing.assert_array_equal(member.history[name], other.history[name], name)


def run(command, monkeypatch, sabotage):
    with monkeypatch.context() as patch:
        patch.setenv("SABOTAGE", sabotage)
        process = start(main, command)
    process.join()
    return process.exitcode


@pytest.mark.parametrize("name", CONFIGS)
def test_each_signal_in_mid_update_loses_nothing(name, tmp_path, monkeypatch, capfd):
    whole, command = prepared(CONFIGS[name], tmp_path)
    for action, step in (("SIGINT", 1), ("SIGKILL", 4), ("SIGTERM", 5), ("SIGINT+SIGINT", 7)):
        assert run(command, monkeypatch, f"{action} {step} 0") == EXIT_CODES[action]
        assert not (tmp_path / "out" / "summary.json").exists()
    assert "Traceback" not in capfd.readouterr().err
    main(command)
    assert_same(Result(tmp_path / "out"), whole)


class Noisy(Task):
    """It draws from each global generator, in setting up and at every update."""

    def setup(self, model):
        self.value = 1 + torch.rand(()).item()

    def loss(self, model, batch):
        noise = torch.rand(()).item() + np.random.random() + random.random()  # noqa: NPY002
        return (model.gamma.mean() - self.value * noise) ** 2


def test_a_task_that_draws_random_numbers_resumes_exactly(tmp_path, monkeypatch):
    config = regression(task=f"{__name__}.Noisy", optimizer=ADAM)
    whole, command = prepared(config, tmp_path)
    assert run(command, monkeypatch, "SIGTERM 1 0") == 143
    main(command)
    assert_same(Result(tmp_path / "out"), whole)


def test_a_signal_saves_at_once_and_resuming_repeats_no_cycle(tmp_path, monkeypatch, capfd):
    monkeypatch.setattr("physlearn.training.callbacks.last_checkpoint.SECONDS", 1e9)
    _, command = prepared(aging(), tmp_path)
    assert run(command, monkeypatch, "SIGTERM 11 0") == 143
    assert "--resume" in capfd.readouterr().err
    steps = []
    monkeypatch.setattr(
        Callback, "on_train_batch_start", lambda _, t, x, *__: steps.append(x.progress)
    )
    main(["fit", "--out", str(tmp_path / "out"), "--resume"])
    assert sorted(set(steps)) == list(range(12, 30))


@pytest.mark.parametrize("name", ["backprop", "stages"])
def test_a_kill_between_the_last_checkpoint_and_the_results(name, tmp_path, monkeypatch):
    whole, command = prepared(CONFIGS[name], tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr("physlearn.io.write_csv", lambda *_: os.kill(os.getpid(), signal.SIGKILL))
        assert run(command, monkeypatch, "nothing inf 0") == -9
    main(command)
    assert_same(Result(tmp_path / "out"), whole)


def test_a_signal_in_a_stages_last_update_stops_between_stages(tmp_path, monkeypatch):
    whole, command = prepared(CONFIGS["stages"], tmp_path)
    assert run(command, monkeypatch, "SIGINT 29 0") == 130
    assert [x.parent.name for x in (tmp_path / "out").glob("*/summary.json")] == ["stage-0"]
    main(command)
    assert_same(Result(tmp_path / "out"), whole)


def test_signals_from_outside_at_any_moment_of_an_ensemble(tmp_path, capfd):
    whole, command = prepared(CONFIGS["stages"] | {"ensemble": 4}, tmp_path)
    command, out, rng = [*command, "--workers", "2"], tmp_path / "out", np.random.default_rng(0)

    def latest():
        stamps = [0]
        for folder, _, names in os.walk(out):
            stamps += [os.stat(f"{folder}/{x}").st_mtime_ns for x in names if x == "last.ckpt"]
        return max(stamps)

    for number in (signal.SIGKILL, signal.SIGTERM, signal.SIGINT, signal.SIGKILL):
        # The pipe closes once the process and all its workers have ended.
        reader, writer = os.pipe()
        before, process = latest(), start(main, command)
        os.close(writer)
        while process.is_alive() and latest() == before:
            time.sleep(0.005)
        time.sleep(rng.uniform(0, 0.03))
        os.kill(process.pid, number)
        process.join()
        assert process.exitcode == EXIT_CODES[number.name]
        assert select.select([reader], [], [], 60)[0]
        os.close(reader)
        assert not (out / "summary.json").exists()
    assert "Traceback" not in capfd.readouterr().err
    main(command)
    assert_same(Result(out), whole)


def test_a_disk_that_fills_under_tensorboard_is_one_line(tmp_path, capfd):
    whole, command = prepared(aging(), tmp_path)

    def cramped():
        def write(*_):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        threading.excepthook = threading.__excepthook__
        RecordWriter.write = write
        main(command)

    process = start(cramped)
    process.join()
    message = capfd.readouterr().err
    assert process.exitcode == 1
    assert f"{tmp_path / 'out'}: {os.strerror(errno.ENOSPC)}" in message
    assert "Traceback" not in message
    main(command)
    assert_same(Result(tmp_path / "out"), whole)


def test_a_failed_solve_and_a_full_disk_leave_the_checkpoint_whole(tmp_path, monkeypatch, capfd):
    resource = pytest.importorskip("resource")
    whole, command = prepared(aging(trainer__logger=False), tmp_path)
    checkpoint = tmp_path / "out" / "checkpoints" / "last.ckpt"
    assert run(command, monkeypatch, "fail 9 0") == 1
    assert f"reached step 9. The last checkpoint, {checkpoint}, is whole" in capfd.readouterr().err
    saved = checkpoint.read_bytes()

    def cramped():
        resource.setrlimit(resource.RLIMIT_FSIZE, 2 * [len(saved) // 2])
        main(command)

    process = start(cramped)
    process.join()
    message = capfd.readouterr().err
    assert process.exitcode == 1
    assert f"Could not write {checkpoint}" in message
    assert "is whole" in message
    assert "Traceback" not in message
    assert [x.read_bytes() for x in checkpoint.parent.iterdir()] == [saved]
    main(command)
    assert_same(Result(tmp_path / "out"), whole)
