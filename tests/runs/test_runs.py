import json

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from training_samples import SQUEEZE, aging, last_state, network, regression, start

import physlearn as phys
from physlearn.optim import DirectedAging
from physlearn.runs.folder import locked
from physlearn.training import Result, fit

JAMMED = {"class_path": "MaxwellNetwork", "graph": {"class_path": "jammed_graph", "nodes": 40}}


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


def test_a_run_leaves_its_results_and_counts_physical_cycles(tmp_path):
    config = aging(task__cycles=50_000, optimizer__skip_tolerance=0.1, trainer=None, seed=4)
    result = fit(config, tmp_path, progress=False)
    assert {path.name for path in tmp_path.glob("[!.]*")} == {
        *("network.npz", "summary.json", "config.yaml", "run.json", "history.csv"),
        *("figure.png", "checkpoints", "tensorboard"),
    }
    assert result.config == config
    assert (result.summary["seed"], result.summary["steps"]) == (4, 50_000)
    assert result.summary["versions"]["torch"] == torch.__version__
    net = phys.load(tmp_path / "network.npz")
    assert result.summary["after"]["poisson_slow"] == phys.poisson_ratio(net, -0.02, 1e-5)
    assert result.history["gamma_harmonic_mean"][-1] == pytest.approx(
        1 / (1 / net.gamma).mean().item()
    )

    events = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    for name in ("poisson_slow", "poisson_fast", "gamma_mean", "gamma_harmonic_mean"):
        logged = {event.step: event.value for event in events.Scalars(name)}
        assert list(logged) == list(result.history["step"])
        np.testing.assert_allclose(list(logged.values()), result.history[name], rtol=1e-6)
    assert events.Histograms("ln_gamma")[-1].step == events.Images("network")[-1].step == 50_000
    assert (
        b"optimizer.skip_tolerance" in events.PluginTagToContent("hparams")["_hparams_/experiment"]
    )


@pytest.mark.usefixtures("no_figures")
def test_the_network_file_is_the_best_one(tmp_path):
    runaway = {"class_path": "ExponentialLR", "gamma": 1.5}
    config = regression(scheduler=runaway, optimizer__bounds=[1e-2, 1e2], trainer__max_epochs=6)
    result = fit(config, tmp_path, progress=False)
    errors, net, task = result.history["val_error"], result.load_model(), result.load_task()
    assert errors.min() < errors[-1]
    error, scale = task.score(net, task.validation_set().tensors)
    assert (error / scale).item() == pytest.approx(errors.min(), rel=1e-9)
    assert result.summary["after"]["val_error"] == errors.min()


def test_stages_follow_on_from_each_other(tmp_path):
    stages = [{"parameters": ["k"], "optimizer.lr": 5.0}, {"optimizer.lr": 200.0}]
    result, net = fit(aging(task__dose=None, stages=stages), tmp_path, progress=False), network()
    for stage, tensor, rate in zip(result.stages, (net.k, net.gamma), (5.0, 200.0), strict=True):
        DirectedAging([tensor], rate, bounds=(1e-3, None)).age(net, phys.Protocol(**SQUEEZE), 30)
        assert torch.equal(stage.load_model().k, net.k)
        assert torch.equal(stage.load_model().gamma, net.gamma)
    assert torch.equal(result.load_model().gamma, net.gamma)
    assert set(result.history["stage"]) == {0, 1}


def test_members_are_the_single_runs_and_finished_ones_are_kept(tmp_path):
    config, folder = (
        aging(model=JAMMED, task__cycles=5, sweep={"task.dose": [0.1, 0.2]}),
        tmp_path / "all",
    )
    fit(config, folder, overrides={"ensemble": 1}, workers=1, progress=False)
    before = stamps(folder / "task.dose=0.1" / "seed=0")
    result = fit(config, folder, overrides={"ensemble": 2}, resume=True, workers=2, progress=False)
    assert stamps(folder / "task.dose=0.1" / "seed=0") == before

    member = result.ensembles[1][1]
    alone = fit(
        aging(model=JAMMED, task__cycles=5, task__dose=0.2, seed=1),
        tmp_path / "one",
        progress=False,
    )
    assert member.point == {"task.dose": 0.2}
    assert torch.equal(member.load_model().gamma, alone.load_model().gamma)
    assert np.array_equal(member.load_model().graph.bonds, phys.jammed_graph(40, seed=1).bonds)
    a, b = (x.summary["after"]["gamma_mean"] for x in result.ensembles[1])
    statistic = result.summary["ensembles"][1]["after"]["gamma_mean"]
    assert statistic == pytest.approx({"mean": (a + b) / 2, "error": abs(a - b) / 2})
    assert len((folder / "members.csv").read_text().splitlines()) == 5

    with pytest.raises(phys.InputError, match=r"task\.cycles = 5, not 6"):
        fit(config, folder, overrides={"ensemble": 2, "task.cycles": 6}, resume=True)
    (folder / "task.dose=0.1" / "seed=1" / "notes.txt").write_text("mine")
    fit(aging(), folder, overwrite=True, progress=False)
    assert [x.name for x in folder.glob("task.dose*/*/*")] == ["notes.txt"]


@pytest.mark.usefixtures("no_figures")
def test_a_member_that_fails_does_not_stop_the_others(tmp_path, monkeypatch):
    monkeypatch.setenv("SABOTAGE", "fail 2 0")
    config = aging(ensemble=2, **{"trainer__callbacks+": "training_samples.Saboteur"})
    with pytest.raises(phys.ConvergenceError, match=r"1 of 2 members failed.* seed=0: The sab"):
        fit(config, tmp_path, workers=1, progress=False)
    assert Result(tmp_path / "seed=1").summary["steps"] == 30
    assert len(fit(config, tmp_path, resume=True, progress=False).members) == 2


@pytest.mark.usefixtures("no_figures")
def test_a_folder_is_never_overwritten_unasked(tmp_path):
    (tmp_path / "checkpoints").mkdir()
    (tmp_path / "checkpoints" / "mine.ckpt").write_text("precious")
    for options in ({}, {"resume": True}):
        with pytest.raises(phys.InputError, match="holds no run"):
            fit(aging(), tmp_path, **options)
    fit(aging(), tmp_path, overwrite=True, progress=False)
    assert (tmp_path / "checkpoints" / "mine.ckpt").read_text() == "precious"

    before = stamps(tmp_path)
    refusals = [
        (aging(), {}, "--resume .* --overwrite"),
        (aging(), {"resume": True, "overwrite": True}, "contradict"),
        (aging(seed=1), {"resume": True}, "seed = 0, not 1"),
        (aging(ensemble=2), {"resume": True}, "sweep or ensemble"),
        (aging(task__dose=-1), {"overwrite": True}, "dose is -1"),
        (aging(model=tmp_path / "network.npz"), {"overwrite": True}, "would delete the input"),
    ]
    for config, options, message in refusals:
        with pytest.raises(phys.InputError, match=message):
            fit(config, tmp_path, **options)
    fit(aging(trainer__enable_progress_bar=False), tmp_path, resume=True)
    after = stamps(tmp_path)
    assert all(after[path] == stamp for path, stamp in before.items() if path.name != ".lock")


@pytest.mark.usefixtures("no_figures")
def test_a_network_file_counts_by_its_contents(tmp_path):
    net, file = network(), tmp_path / "mine.npz"
    phys.save(net, file)
    result = fit(aging(model=file), tmp_path / "out", progress=False)
    assert np.array_equal(result.load_model().graph.positions, net.graph.positions)
    phys.save(phys.MaxwellNetwork(net.graph, k=2.0), file)
    with pytest.raises(phys.InputError, match=r"model\.path = a file of SHA-256"):
        fit(aging(model=file), tmp_path / "out", resume=True)


def test_two_runs_cannot_share_a_folder(tmp_path):
    def refused():
        with pytest.raises(phys.InputError, match="Another run is using"):
            fit(aging(), tmp_path, resume=True)

    with locked(tmp_path):
        process = start(refused)
        process.join()
    assert process.exitcode == 0


@pytest.mark.usefixtures("no_figures")
def test_the_default_folder_is_new_and_the_same_seed_gives_the_same_result(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, second = (fit(regression(trainer__max_epochs=1), progress=False) for _ in range(2))
    assert (first.folder.name, second.folder.name) == ("run", "run-2")
    assert torch.equal(*(last_state(x.folder)["model.gamma"] for x in (first, second)))
    assert fit(regression(trainer__max_epochs=1), resume=True).folder == second.folder
    assert json.loads((second.folder / "run.json").read_text())["seed"] == 0
