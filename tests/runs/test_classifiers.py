"""The shipped configs that learn from data. benchmarks/learning.py runs them in full."""

import csv
from pathlib import Path

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from training_samples import NO_PICTURES

from physlearn.runs.assembly import make_model
from physlearn.runs.config import load_config
from physlearn.runs.parts import ConfigBuilder
from physlearn.training import compare, fit

CONFIGS = Path(__file__).parents[2] / "configs"

pytestmark = pytest.mark.filterwarnings("error::physlearn.PhyslearnWarning")


def run(name, folder, changes=None):
    overrides = {"trainer.callbacks+": NO_PICTURES} | (changes or {})
    return fit(CONFIGS / f"{name}.yaml", folder, overrides=overrides, progress=False)


def accuracy(result):
    return result.summary["after"]["test_accuracy"]


def test_iris_is_learnt_within_the_bounds_and_shown_in_tensorboard(tmp_path):
    pytest.importorskip("sklearn")
    result = run("iris", tmp_path)
    model, task = result.load_model(), result.load_task()
    assert accuracy(result) == task.accuracy(model, task.test_set()) >= 0.93
    assert 103.1 <= model.net.k.min() < model.net.k.max() <= 171.9
    events = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    assert events.Scalars("test_accuracy")[-1].value == pytest.approx(accuracy(result))
    assert len(events.Scalars("val_accuracy")) > 10
    assert "confusion" in events.Tags()["images"]


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("name", ["digits_flow", "digits_springs"])
def test_three_epochs_teach_most_digits(name, tmp_path):
    pytest.importorskip("sklearn")
    result = run(name, tmp_path, {"trainer.max_epochs": 3, "scheduler.T_max": 57})
    assert accuracy(result) > 0.8


@pytest.mark.usefixtures("no_figures")
def series_that_end_alike(rng):
    series = np.tile(0.1 * rng.normal(size=(20, 6)), (2, 1))
    labels = np.repeat([0, 1], 20)
    series[:, :3] += 2 * labels[:, None] - 1
    return [series.tolist(), labels.tolist()]


def test_only_dashpots_remember_the_start_of_a_series(tmp_path):
    rng = np.random.default_rng(0)
    data, test = series_that_end_alike(rng), series_that_end_alike(rng)
    changes = {"task.data": data, "task.test": test, "trainer.max_epochs": 20}
    assert accuracy(run("power_demand", tmp_path / "maxwell", changes)) == 1
    elastic = changes | {"model.net.gamma": np.inf, "parameters": ["k"]}
    assert accuracy(run("power_demand", tmp_path / "elastic", elastic)) == 0.5


def test_a_null_rtol_turns_error_control_off():
    config = load_config(CONFIGS / "power_demand.yaml")
    assert make_model(config).rtol is None
    protocol = {"class_path": "Protocol", "duration": 1.0, "rtol": None}
    assert ConfigBuilder(seed=0).build(protocol, "protocol").rtol is None


@pytest.mark.usefixtures("no_figures")
def test_xor_needs_the_rectifiers(tmp_path):
    assert accuracy(run("xor", tmp_path / "rectified")) == 1
    assert accuracy(run("xor", tmp_path / "linear", {"model.net.elements": []})) <= 0.75


@pytest.mark.usefixtures("no_figures")
def test_force_allostery_holds_for_a_force_that_was_never_trained(tmp_path):
    model = run("force_allostery", tmp_path).load_model()
    assert model(torch.tensor([[5e-5]])).item() == pytest.approx(5e-5, rel=0.01)


def test_compare_reports_the_test_accuracy_over_seeds(tmp_path):
    pytest.importorskip("sklearn")
    overrides = {"ensemble": 2, "trainer.max_epochs": 3, "trainer.callbacks+": NO_PICTURES}
    options = {"rules": ["centered", "autograd"], "workers": 1, "progress": False}
    result = compare(CONFIGS / "iris.yaml", tmp_path, overrides=overrides, **options)
    with (tmp_path / "comparison.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    for row, members in zip(rows, result.ensembles, strict=True):
        scores = [accuracy(member) for member in members]
        assert float(row["test_accuracy"]) == pytest.approx(np.mean(scores))
        assert float(row["test_accuracy_std"]) == pytest.approx(np.std(scores, ddof=1))
        assert float(row["first_cosine"]) == pytest.approx(1, abs=1e-6)
