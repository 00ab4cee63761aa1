"""What a run may remove from its folder, and what it may go on from."""

import json
import multiprocessing
import random
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from torch.utils.data import Dataset
from training_samples import aging, network, regression, start

import physlearn as phys
from physlearn.cli import main
from physlearn.runs.config import to_yaml
from physlearn.training import Result, fit, load_config

pytestmark = pytest.mark.usefixtures("no_figures")

BEST = {"class_path": "ModelCheckpoint", "monitor": "val_error"}
MINE = (
    *("model.pt", "members.csv", "comparison.csv", ".partial-notes"),
    *("checkpoints/my_model.ckpt", "tensorboard/other/events.out.tfevents.1"),
)


def short(**overrides):
    return aging(task__cycles=2, **overrides)


def run(config, folder, **options):
    return fit(config, folder, progress=False, workers=1, **options)


def plant(folder, names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("mine")


def contents(folder):
    files = (x for x in folder.rglob("*") if x.is_file() and x.name != ".lock")
    return {x.relative_to(folder).as_posix(): x.read_bytes() for x in files}


def planted(folder):
    return {name for name, data in contents(folder).items() if data == b"mine"}


def as_format_1(folder):
    """Strip each record to what the first release wrote."""
    for path in folder.rglob("run.json"):
        record = json.loads(path.read_text())
        record["settings"].pop("parameters by stage", None)
        path.write_text(
            json.dumps({x: record[x] for x in ("seed", "versions", "settings", "folders")})
        )


@pytest.mark.parametrize("old", [False, True], ids=["listed", "format 1"])
def test_overwriting_removes_all_of_a_run_and_nothing_else(old, tmp_path):
    plant(tmp_path, MINE)
    config = regression(trainer__max_epochs=1, stages=[{}, {}], **{"trainer__callbacks+": BEST})
    run(config, tmp_path, overwrite=True)
    plant(tmp_path / "stage-1", MINE)
    if old:
        as_format_1(tmp_path)
    run(short(), tmp_path, overwrite=True)
    run(short(), tmp_path, overwrite=True)
    assert planted(tmp_path) == {*MINE, *(f"stage-1/{name}" for name in MINE)}
    assert not (tmp_path / "stage-0").exists()
    assert set(contents(tmp_path / "stage-1")) == set(MINE)
    assert len(list(tmp_path.glob("tensorboard/events*"))) == 1


@pytest.mark.parametrize("name", ["network.npz", "summary.json", "checkpoints/last.ckpt"])
def test_a_users_file_in_the_way_is_refused_before_anything_is_lost(name, tmp_path):
    run(short(ensemble=1), tmp_path)
    plant(tmp_path / "stage-0", [name])
    before = contents(tmp_path)
    with pytest.raises(phys.InputError, match=f"{Path(name).name} is in the way"):
        run(short(stages=[{}]), tmp_path, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("inner", "change"), [("seed=0", {"ensemble": 1}), ("stage-0", {"stages": [{}]})]
)
def test_overwriting_does_not_take_another_runs_results_for_its_own(inner, change, tmp_path):
    run(aging(task__cycles=3), tmp_path / inner)
    before = contents(tmp_path)
    with pytest.raises(phys.InputError, match=f"{inner} holds results"):
        run(short(**change), tmp_path, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.skipif(sys.platform == "win32", reason="links need a privilege")
@pytest.mark.parametrize(("name", "ensemble"), [("checkpoints", None), ("seed=0", 1)])
def test_a_link_to_another_disk_is_resumed_but_not_overwritten(name, ensemble, tmp_path):
    out, scratch, config = tmp_path / "out", tmp_path / "scratch", short(ensemble=ensemble)
    out.mkdir(), scratch.mkdir()
    (out / name).symlink_to(scratch)
    run(config, out, overwrite=True)
    (out / "summary.json").unlink()
    before = contents(scratch)
    assert run(config, out, resume=True).members[0].summary["steps"] == 2
    with pytest.raises(phys.InputError, match=f"{name} holds results"):
        run(config, out, overwrite=True)
    assert before
    assert contents(scratch) == before


def test_a_users_last_checkpoint_does_not_replace_the_runs(tmp_path):
    saver = BEST | {"dirpath": str(tmp_path / "checkpoints"), "save_last": True}
    run(regression(trainer__max_epochs=1, **{"trainer__callbacks+": saver}), tmp_path)
    assert {"checkpoints/last.ckpt", "checkpoints/latest.ckpt"} <= contents(tmp_path).keys()


@pytest.mark.filterwarnings("error::physlearn.PhyslearnWarning")
def test_a_result_warns_of_a_config_whose_values_were_edited(tmp_path):
    run(short(), tmp_path)
    file = tmp_path / "config.yaml"
    file.write_text("# A note.\n" + file.read_text())
    assert Result(tmp_path).load_task().cycles == 2
    file.write_text(file.read_text().replace("seed: 0", "seed: 1"))
    with pytest.warns(phys.PhyslearnWarning, match="has been edited"):
        Result(tmp_path).load_task()


def test_a_result_warns_of_a_task_whose_file_has_changed(tmp_path):
    file = tmp_path / "spectrum.csv"
    file.write_text("omega,G',G''\n1,1,0.1\n2,1.1,0.2\n")
    task = {"class_path": "DynamicModuli", "spectrum": str(file)}
    config = {"model": short()["model"], "task": task, "optimizer": {"class_path": "Adam"}}
    result = run(config | {"trainer": {"max_epochs": 1}}, tmp_path / "out")
    file.write_text("omega,G',G''\n1,2,0.1\n2,2.1,0.2\n")
    with pytest.warns(phys.PhyslearnWarning, match=r"had task\.spectrum"):
        result.load_task()


def test_a_lost_network_is_named_and_its_advice_works(tmp_path):
    gamma = run(short(), tmp_path).load_model().gamma
    (tmp_path / "network.npz").unlink()
    with pytest.raises(phys.InputError, match=r"network\.npz is missing\. Remove summary"):
        Result(tmp_path).load_model()
    (tmp_path / "summary.json").unlink()
    assert torch.equal(run(short(), tmp_path, resume=True).load_model().gamma, gamma)


def test_a_record_cannot_reach_outside_its_folder(tmp_path):
    run(short(), tmp_path / "out")
    plant(tmp_path, ["beside.txt"])
    record = json.loads((tmp_path / "out" / "run.json").read_text())
    record["files"] += ["../beside.txt", str(tmp_path / "beside.txt")]
    (tmp_path / "out" / "run.json").write_text(json.dumps(record | {"folders": ["..", "."]}))
    run(short(), tmp_path / "out", overwrite=True)
    assert planted(tmp_path) == {"beside.txt"}


@pytest.mark.parametrize("after_a_run", [False, True])
def test_a_config_that_the_user_wrote_or_edited_is_kept(after_a_run, tmp_path):
    if after_a_run:
        run(short(), tmp_path)
    text = "# Why these values.\n" + to_yaml(short())
    (tmp_path / "config.yaml").write_text(text)
    for seed in (1, 2):
        with pytest.warns(phys.PhyslearnWarning, match="config-as-run.yaml"):
            run(tmp_path / "config.yaml", tmp_path, overwrite=True, overrides={"seed": seed})
    assert (tmp_path / "config.yaml").read_text() == text
    assert Result(tmp_path).config["seed"] == 2
    main(["fit", "--out", str(tmp_path), "--resume"])


@pytest.mark.parametrize("text", ['{"seed": 0, "sett', "[]", '{"name": "another tool\'s"}'])
def test_a_damaged_record_costs_no_file_and_its_advice_works(text, tmp_path):
    steps = run(short(), tmp_path).summary["steps"]
    copy = (tmp_path / "run.json").read_text()
    (tmp_path / "run.json").write_text(text)
    before = contents(tmp_path)
    for option in ("resume", "overwrite"):
        with pytest.raises(phys.InputError, match=r"run\.json is damaged.* Restore it"):
            run(short(), tmp_path, **{option: True})
    assert contents(tmp_path) == before
    assert Result(tmp_path).load_model().graph.num_nodes == 46
    (tmp_path / "run.json").write_text(copy)
    assert run(short(), tmp_path, resume=True).summary["steps"] == steps


@pytest.mark.parametrize("ensemble", [None, 1])
def test_a_changed_bond_table_is_refused(ensemble, tmp_path):
    graph, file = network().graph, tmp_path / "net.csv"
    phys.save(phys.MaxwellNetwork(graph), file)
    config = short(model=file, ensemble=ensemble)
    run(config, tmp_path / "out")
    run(config, tmp_path / "out", resume=True)
    phys.save(phys.MaxwellNetwork(graph, k=7.0), file)
    with pytest.raises(phys.InputError, match=r"another model\.k "):
        run(config, tmp_path / "out", resume=True)


class Measured(Dataset):
    """Samples that come from outside the config."""

    strain = 0.01

    def __len__(self):
        return 2

    def __getitem__(self, index):
        return torch.full([2], self.strain).double(), 0.01 * torch.rand(2).double()


def test_changed_data_are_refused(tmp_path, monkeypatch):
    data = {"class_path": f"{__name__}.Measured"}
    task = {"class_path": "Supervised", "train": data, "validation": data}
    config = regression(task=task, trainer__max_epochs=1)
    run(config, tmp_path)
    run(config, tmp_path, resume=True)
    monkeypatch.setattr(Measured, "strain", 0.02)
    with pytest.raises(phys.InputError, match=r"another task\.train "):
        run(config, tmp_path, resume=True)


@pytest.mark.parametrize("old", [False, True], ids=["listed", "format 1"])
@pytest.mark.parametrize(
    "change", [{"parameters.k": {}}, {"parameters.k": None}, {"stages": [{}, {}]}]
)
def test_a_change_of_keys_alone_is_refused(change, old, tmp_path):
    config = short(parameters={"gamma": {}})
    run(config, tmp_path)
    if old:
        as_format_1(tmp_path)
    with pytest.raises(phys.InputError, match="parameters by stage"):
        run(config, tmp_path, resume=True, overrides=change)


def test_a_sweep_of_format_1_opens_and_resumes(tmp_path):
    config = short(sweep={"aging": {"True": {"task.dose": 0.1}}})
    whole = run(config, tmp_path).members[0].load_model().gamma
    as_format_1(tmp_path)
    # The name was `on`, which that release read, and wrote back, as a truth value.
    stored = yaml.safe_load((tmp_path / "config.yaml").read_text())
    stored["sweep"]["aging"] = {True: stored["sweep"]["aging"]["True"]}
    (tmp_path / "config.yaml").write_text(to_yaml(stored))
    assert Result(tmp_path).members[0].folder.name == "aging=True"
    (tmp_path / "aging=True" / "summary.json").unlink()
    main(["fit", "--out", str(tmp_path), "--resume"])
    assert torch.equal(Result(tmp_path).members[0].load_model().gamma, whole)
    assert [x.name for x in tmp_path.glob("aging=*")] == ["aging=True"]


@pytest.mark.parametrize("swept", [False, True])
def test_relative_inputs_are_found_from_another_folder_and_after_a_move(
    swept, tmp_path, monkeypatch
):
    (home := tmp_path / "project").mkdir()
    monkeypatch.chdir(home)
    phys.save(network(), "net.npz")
    change = {"sweep": {"model": ["net.npz"]}} if swept else {}
    run(short(model={"class_path": "load", "path": "net.npz"}, **change), "out")
    monkeypatch.chdir(tmp_path)
    main(["fit", "--out", "project/out", "--resume"])
    shutil.move(home, tmp_path / "moved")
    monkeypatch.chdir(tmp_path / "moved")
    main(["fit", "--out", "out", "--resume"])
    assert Result("out").members[0].summary["steps"] == 2


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_runs_that_start_together_take_different_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    barrier = multiprocessing.get_context("fork").Barrier(2)
    monkeypatch.setattr("physlearn.runs.stages.rehearse", lambda *_: barrier.wait(120))
    processes = [start(run, short(seed=seed), None) for seed in (0, 1)]
    for process in processes:
        process.join()
    assert [process.exitcode for process in processes] == [0, 0]
    assert {Result(f"runs/{name}").summary["seed"] for name in ("run", "run-2")} == {0, 1}


def test_training_and_loading_leave_the_callers_random_numbers_alone(tmp_path):
    def draws():
        return torch.rand(()).item(), np.random.random(), random.random()  # noqa: NPY002

    def reseed():
        torch.manual_seed(5), np.random.seed(5), random.seed(5)  # noqa: NPY002

    reseed()
    expected = draws()
    reseed()
    plant(tmp_path, ["network.npz"])
    result = run(load_config("circuit", {"trainer.max_epochs": 1}), tmp_path, overwrite=True)
    assert isinstance(result.load_model(), phys.nn.RCNetwork)
    result.load_task()
    assert draws() == expected
