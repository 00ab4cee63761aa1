import math
import tomllib
from pathlib import Path

import pytest
from training_samples import aging, regression

import physlearn as phys
from physlearn.runs.assembly import trainer_arguments
from physlearn.runs.config import parse, read_config, to_yaml
from physlearn.runs.plan import members_of, stages_of, warn_of_unused
from physlearn.training import fit, load_config


def test_lightnings_spelling_and_the_flat_one_are_the_same():
    nested = {"optimizer": {"class_path": "EqProp", "init_args": {"lr": 0.1, "beta": 1}}}
    flat = {"optimizer": {"class_path": "EqProp", "lr": 0.2, "beta": 1}}
    assert load_config(nested, {"optimizer.init_args.lr": 0.2}) == flat


def test_yaml_reads_numbers_as_physicists_write_them_and_round_trips():
    config = parse("{a: 1e-4, b: -2E3, c: inf, d: '1e3', e: info}", "text")
    assert config == {"a": 1e-4, "b": -2000.0, "c": math.inf, "d": "1e3", "e": "info"}
    assert parse(to_yaml(config), "text") == config


def test_numbers_are_decimal_and_names_stay_as_written():
    values = parse("[010, 08, -.5, 1_000, 0x10, 12:30:00, 2026-12-01, on]", "text")
    assert values == [10, 8, -0.5, 1000, 16, "12:30:00", "2026-12-01", True]
    names = parse("{on: 0, 1.10: 0, 010: 0, 2026-12-01: 0, null: 0, 1e3: 0, 128: 0, 0.5: 0}", "")
    assert list(names) == ["on", "1.10", "010", "2026-12-01", "null", "1e3", 128, 0.5]
    assert parse(to_yaml([values, names]), "text") == [values, names]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_a_config_is_read_as_windows_saves_it(encoding, tmp_path):
    (tmp_path / "a.yaml").write_bytes("# 5 µm, at 20 °C\r\nseed: 3\r\n".encode(encoding))
    assert load_config(tmp_path / "a.yaml") == {"seed": 3}


@pytest.mark.filterwarnings("error")
def test_a_legacy_code_page_is_mentioned_if_it_may_change_a_value(tmp_path):
    file = tmp_path / "a.yaml"
    file.write_text("# 25 °C, гель\nseed: 3\n", encoding="cp1251")
    assert read_config(file) == {"seed": 3}
    file.write_text("model: гель.npz\n", encoding="cp1251")
    with pytest.warns(phys.PhyslearnWarning, match="'ãåëü'.*save the file as UTF-8"):
        read_config(file)
    file.write_text("model: гель.npz\n", encoding="utf-8")
    assert read_config(file) == {"model": "гель.npz"}


def test_a_whole_number_may_be_written_as_a_power_of_ten():
    trainer = {"max_epochs": 1e3, "limit_train_batches": 1e2, "limit_val_batches": 1.0}
    trainer["min_epochs"] = "2"
    arguments = trainer_arguments({"trainer": trainer}, 0)
    assert [repr(arguments[name]) for name in trainer] == ["1000", "100", "1.0", "2"]


def test_more_processes_than_the_machine_can_use_are_refused():
    with pytest.raises(phys.InputError, match=r"trainer\.devices is 100000"):
        trainer_arguments({"trainer": {"devices": 100_000}}, 0)


def test_a_limit_can_be_raised(monkeypatch):
    monkeypatch.setenv("PHYSLEARN_MAX_MEMBERS", "2e4")
    assert len(members_of(aging(ensemble=10_001))) == 10_001


def test_names_that_would_share_a_folder_get_their_own():
    names = ["k<1", "k>1", "Soft", "soft", "stiff", "剛" * 95]
    members = members_of(aging(sweep={"case": {name: {} for name in names}}))
    assert [member.point["case"] for member in members] == names
    assert len({member.name.lower() for member in members}) == len(names)
    assert members[4].name == "case=stiff"
    assert all(len(member.name.encode()) <= 255 for member in members)


def test_a_value_that_every_stage_replaces_draws_a_warning():
    stages = [{"task.dose": 1}, {"task.dose": 2}]
    with pytest.warns(phys.PhyslearnWarning, match=r"task\.dose has no effect"):
        warn_of_unused(aging(stages=stages))


def test_another_class_keeps_the_arguments_that_it_has_too():
    before = load_config("regression")["optimizer"]
    adam = load_config("regression", {"optimizer": "torch.optim.Adam"})["optimizer"]
    assert adam == {
        "class_path": "torch.optim.Adam",
        "lr": before["lr"],
        "bounds": before["bounds"],
    }


def test_a_plain_mapping_is_replaced_whole_and_a_list_is_appended_to():
    changes = [
        ("task.protocol.box_strain", {"xy": 0.01}),
        ("trainer.callbacks+", "EarlyStopping"),
        ("trainer.callbacks.patience", 3),
    ]
    config = load_config(aging(), changes)
    assert config["task"]["protocol"] == {"duration": 25.0, "box_strain": {"xy": 0.01}}
    assert config["trainer"]["callbacks"][1:] == [{"class_path": "EarlyStopping", "patience": 3}]


def test_members_are_the_product_of_sweeps_and_seeds():
    named = {"soft": {"task.dose": 2, "task.cycles": 7}, "../up": {"task.dose": 3}}
    members = members_of(aging(seed=5, ensemble=2, sweep={"optimizer.lr": [1, 2], "kind": named}))
    assert len(members) == 8
    assert members[1].name == "optimizer.lr=1/kind=soft/seed=6"
    assert members[1].config == aging(seed=6, optimizer__lr=1, task__dose=2, task__cycles=7)
    assert all(len(Path(member.name).parts) == 3 for member in members)


def test_stages_are_laid_over_the_top_level_and_not_over_each_other():
    first, second = stages_of(aging(stages=[{"task": {"dose": 9}}, {"parameters": ["k"]}]))
    assert (first["task"]["dose"], second["task"]["dose"]) == (9, 0.5)
    assert first["task"]["cycles"] == 30


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"optimiser.lr": 1}, "'optimiser.lr'. Did you mean optimizer"),
        ({"optimizer.rate": 1}, "Unknown config key 'optimizer.rate'"),
        ({"optimizer.lr": "fast"}, "optimizer.lr cannot be 'fast'"),
        ({"optimizer": "EqPro"}, "Did you mean EqProp"),
        ({"optimizer": "nowhere.Rule"}, "cannot import nowhere.Rule"),
        ({"optimizer": "Adam", "optimizer.lr": -1}, "optimizer: Invalid learning rate"),
        ({"optimizer": None}, "no `optimizer`"),
        ({"optimizer": [1]}, "optimizer has no class_path"),
        ({"task.matrix": None}, "task.matrix is missing"),
        ({"task.matrix": [[1, 2, 3]]}, "source_strain has shape"),
        ({"task.protocol.duraton": 1}, "no 'duraton'"),
        ({"task.protocol.duration.x": 1}, "inside the value"),
        ({"task.samples": 0}, "task: samples is 0"),
        ({"model": "missing.npz"}, "missing.npz"),
        ({"model": {"class_path": "chain_graph", "nodes": 4}}, "makes a Graph"),
        ({"scheduler": "StepLR"}, "scheduler.step_size is missing"),
        ({"trainer.max_epoch": 1}, "Did you mean max_epochs"),
        ({"trainer.max_epochs": "many"}, "trainer.max_epochs cannot be"),
        ({"trainer.precision": 32}, "must be 64-true"),
        ({"trainer.gradient_clip_val": 1.0}, "trainer.gradient_clip_val"),
        ({"trainer.accelerator": "abacus"}, "trainer: .*abacus"),
        ({"stages": [{}, {"task.sample": 3}]}, "task.sample'"),
        ({"stages": [{"model": "a.npz"}]}, "Unknown config key 'model'"),
        ({"sweep": {"optimizer.lr": [0.1, -1]}}, "lr is -1"),
        ({"sweep": {"optimizer.lr": 0.1}}, "List its values"),
        ({"sweep": {"optimizer.lr": [0.1, 0.1]}}, "alike"),
        ({"ensemble": 0}, "ensemble is 0"),
        ({"seed": -1}, "seed is -1"),
        ({"task.matrix": len}, "plain data"),
        ({"trainer.check_val_every_n_epoch": 0}, "trainer.check_val_every_n_epoch is 0"),
        (
            {
                "trainer.callbacks+": {
                    "class_path": "EarlyStopping",
                    "monitor": "val_error",
                    "patience": "x",
                }
            },
            "trainer.callbacks.1.patience",
        ),
        ({"optimizer": "Adam", "optimizer.positive": "no way"}, "optimizer.positive"),
        ({"optimizer": "Adam", "optimizer.betas": [0.9]}, "optimizer: "),
        ({"task": {"samples": 3, "init_args": {"samples": 4}}}, "task.samples is given twice"),
        ({"ensemble": 1e9}, "ensemble asks for 1,000,000,000 members"),
        ({"sweep": {"seed": range(200), "task.samples": range(1, 201)}}, "sweep asks for 40,000"),
        ({"sweep": {"seed": range(10**12)}}, "sweep.seed asks for"),
        ({"task" + ".a" * 2000: 1}, "PHYSLEARN_MAX_NESTING"),
        ({"task.protocol.steps": 1e9}, "task.protocol: steps.*PHYSLEARN_MAX_STEPS"),
        ({"task.samples": 1e12}, "task.*samples.*PHYSLEARN_MAX_SAMPLES"),
        ({"model": {"class_path": "jammed_graph", "nodes": 51200000}}, "model: nodes asks for"),
        (["seed"], "overrides is"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(overrides, message, tmp_path):
    with pytest.raises((phys.InputError, FileNotFoundError), match=message):
        fit(regression(), tmp_path / "out", overrides=overrides)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed: 1\nseed: 2", "seed is given twice"),
        ("seed: 1\ntask: {a", "line 2"),
        ("- a list", "is no config"),
        ("seed: !!python/name:len", "not valid YAML"),
        ("seed: !!int many", "line 1: 'many' cannot be read as int"),
        ("sweep: {a: {1: {}, 1.0: {}}}", "1.0 is given twice"),
        ("seed:\xa01\ntask: Aging", "line 2: .*no-break space"),
        ("task:\n\tcycles: 1", "line 2: .*a tab"),
        ("task: &a [*a]", "inside its own anchor"),
        ("seed: 1\n[a]: 2", "line 2: a key is a list"),
        ("seed: 1\ntask: \x07", "line 2: it has the control character"),
        pytest.param("seed: " + "[" * 2000 + "]" * 2000, "PHYSLEARN_MAX_NESTING", id="deep"),
        pytest.param(
            "a0: &a0 [0]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60)),
            "PHYSLEARN_MAX_SAMPLES",
            id="aliases that double",
        ),
    ],
)
def test_a_bad_file_is_named(text, message, tmp_path):
    (tmp_path / "bad.yaml").write_text(text)
    with pytest.raises(phys.InputError, match=message):
        load_config(tmp_path / "bad.yaml")


@pytest.mark.parametrize("callback", ["EarlyStopping", "ModelCheckpoint"])
def test_a_metric_that_does_not_exist_is_named(callback, tmp_path):
    watcher = {"class_path": callback, "monitor": "accuracy"}
    with pytest.raises(phys.InputError, match=r"accuracy.*val_error"):
        fit(regression(), tmp_path, overrides={"trainer.callbacks+": watcher}, progress=False)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"trainer.val_check_interval": 99}, "trainer.*val_check_interval"),
        ({"scheduler": {"class_path": "StepLR", "step_size": 1, "gamma": []}}, "scheduler: "),
        ({"optimizer": "Adam", "optimizer.differentiable": True}, "optimizer: "),
    ],
)
def test_a_mistake_that_a_library_finds_in_training_is_named(overrides, message, tmp_path):
    with pytest.raises(phys.InputError, match=message):
        fit(regression(), tmp_path, overrides=overrides, progress=False)


def test_a_fault_in_a_users_own_code_keeps_its_traceback(tmp_path):
    task = {"class_path": "training_samples.MeanGamma", "value": "one"}
    with pytest.raises(TypeError, match="unsupported operand"):
        fit(regression(task=task, optimizer="Adam"), tmp_path, progress=False)


def test_the_wheel_lists_every_package():
    root = Path(__file__).parents[2]
    listed = tomllib.loads((root / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {".".join(x.parent.relative_to(root).parts) for x in root.glob("physlearn/**/*.py")}
    assert set(listed) == found | {"physlearn.configs"}
