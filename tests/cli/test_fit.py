import csv
import subprocess
import sys

import pytest
import torch
import yaml
from training_samples import NETWORK, aging, regression

from physlearn.cli import COMMANDS, main
from physlearn.runs.config import to_yaml
from physlearn.training import Result


def test_the_demo_reports_and_prints_nothing_else(tmp_path, monkeypatch, capfd, recwarn, caplog):
    monkeypatch.chdir(tmp_path)
    main(["fit", "--config", "auxetic", "--model", str(NETWORK), "--task.cycles=2e3"])
    out, err = capfd.readouterr()
    assert "2,000 cycles" in out
    assert "Poisson's ratio, slow" in out
    assert "Poisson's ratio, fast" in out
    assert "runs/auxetic/figure.png" in out
    assert out.endswith("tensorboard --logdir runs/auxetic\n")
    assert "2000/2000" in err
    assert all(line.startswith(("Training", "Compiling")) for line in err.splitlines() if line)
    assert not [x.message for x in recwarn if x.category is not DeprecationWarning]
    assert not caplog.records


def test_printed_figures_are_what_their_labels_say(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "small.yaml").write_text(to_yaml(regression(trainer__max_epochs=1, ensemble=2)))
    main(["fit", "-c", "small.yaml", "--sweep.optimizer.lr", "[0.1, 0.2]", "--workers", "1"])
    errors = []
    for member in Result("runs/small").ensembles[1]:
        net, task = member.load_model(), member.load_task()
        inputs, desired = task.validation_set().tensors
        out = net(task.protocols[0].with_inputs(inputs))
        goal = desired[:, None] * (out.time / out.time[:, -1:])[..., None]
        miss, scale = ((x**2).sum(-1).mean(0) for x in (out.target_strain - goal, goal))
        # The trapezoid rule on four steps is not the solver's own quadrature.
        ratio = (torch.trapezoid(miss) / torch.trapezoid(scale)).item()
        errors.append(member.summary["after"]["val_error"])
        assert errors[-1] == pytest.approx(ratio, rel=0.02)
    text = capsys.readouterr().out
    assert "mean ± standard error over 2 seeds" in text
    assert "relative mean square error" in text
    assert f"{sum(errors) / 2:.3g} ± {abs(errors[0] - errors[1]) / 2:.2g}" in text


def test_names_in_a_sweep_stay_text_through_a_resume(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["2026-12-01", "on", "1.10", "010"]
    sweep = ", ".join(f"{name}: {{}}" for name in names)
    text = to_yaml(aging(task__cycles=1)) + f"sweep: {{steps: {{{sweep}}}}}"
    (tmp_path / "named.yaml").write_text(text)
    main(["fit", "-c", "named.yaml", "--out", "out", "--workers", "1"])
    main(["fit", "--out", "out", "--resume"])
    assert [member.point["steps"] for member in Result("out").members] == names
    with open("out/members.csv") as file:
        rows = [(row["sweep.steps"], row["steps"]) for row in csv.DictReader(file)]
    assert rows == [(name, "1") for name in names]


def test_print_config_shows_the_overrides_in_order(capsys, tmp_path):
    (tmp_path / "layer.yaml").write_text("optimizer: {lr: 3e-2}")
    words = ["-c", "allostery", "-c", str(tmp_path / "layer.yaml"), "--task.desired", "-1e-2"]
    words += ["--optimizer.class_path=Backprop", "--sweep.task.power", "[1, 2]"]
    main(["fit", *words, "--seed_everything", "7", "--print_config"])
    config = yaml.safe_load(capsys.readouterr().out)
    assert config["optimizer"]["class_path"] == "Backprop"
    assert "method" not in config["optimizer"]
    assert (config["optimizer"]["lr"], config["task"]["desired"]) == (0.03, -0.01)
    assert (config["sweep"], config["seed"]) == ({"task.power": [1, 2]}, 7)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--config", "auxetik"], "Did you mean auxetic?"),
        (["--config", "auxetic", "extra"], "'extra' is no option"),
        (["--config", "auxetic", "--seed"], "has no value"),
        (["--config", "auxetic", "--cycles", "5"], "Unknown config key 'cycles'"),
        (["--config", "auxetic", "--task.cycles", "[5"], "--task.cycles is not valid YAML"),
        (["--config", "auxetic", "--model", "missing.npz"], "missing.npz"),
        (["--config", "regression", "--model.gamma", "-1"], "gamma[0] is -1"),
        (["--config", "regression", "--workers", "0"], "workers is 0"),
        (["--config", "regression", "--out", __file__], "is a file"),
        (["--config", "regression", "--out", "~no-such-user"], "./~no-such-user"),
        (["--config", "~no-such-user"], "There is no config"),
        (["--out", "nowhere", "--resume"], "holds no run's config"),
    ],
)
def test_a_mistake_is_one_line(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="1"):
        main(["fit", *words])
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("physlearn fit: error: ")
    assert message in line
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_imports_nothing_heavy(command):
    argv = [sys.executable, "-X", "importtime", "-m", "physlearn", *command.split(), "--help"]
    done = subprocess.run(argv, capture_output=True, text=True, check=True)
    assert done.stdout.startswith(f"usage: physlearn {command}")
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert not imported & {"torch", "lightning", "numba", "scipy", "matplotlib"}
