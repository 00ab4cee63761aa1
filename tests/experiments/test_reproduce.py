"""The command: what it leaves, how it goes on, and what it refuses."""

import csv
import json
import shutil

import numpy as np
import pytest

import physlearn as phys
from physlearn.cli import main
from physlearn.cli.reproduce import _FIGURES
from physlearn.experiments import reproduce, reproduction
from physlearn.experiments.claims import Verdicts
from physlearn.experiments.study import FULL, Scale
from physlearn.runs import members
from physlearn.training import load_config
from physlearn.training.signals import Stopped


class Brief(Scale):
    """Bonds that live for 200 cycles and not 1000, fed five times as fast."""

    cycles = 240

    def applied(self, config):
        changes = {"optimizer.lr": 2.5e5, "task.feed": 9, "task.cycles": self.cycles}
        return load_config(super().applied(config), changes)


def again(folder, **options):
    return reproduce("appendix", folder, **{"quick": True, "workers": 1} | options)


@pytest.fixture(scope="module", autouse=True)
def two_chains():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reproduction, "QUICK", Brief(2, 128))
        yield


@pytest.fixture(scope="module")
def finished(tmp_path_factory, two_chains):
    folder = tmp_path_factory.mktemp("paper")
    return folder, again(folder)


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished[0], tmp_path / "paper")


@pytest.fixture
def trained(monkeypatch):
    """The names of the members that are trained from now on."""
    names, train = [], members.train

    def spy(config, folder, *args, **kwargs):
        names.append(folder.name)
        train(config, folder, *args, **kwargs)

    monkeypatch.setattr(members, "train", spy)
    return names


def test_a_fed_chain_has_the_steady_state_of_the_appendix(finished):
    folder, (claim,) = finished
    gamma = np.concatenate(
        [phys.load(x).gamma.numpy(force=True) for x in folder.glob("appendix/*/network.npz")]
    )
    # P(1/γ) ∝ γ³ makes γ² uniform, over the 2 × 9 × 200 bonds of the last lifetime.
    counts, _ = np.histogram(gamma[gamma > 0.01] ** 2, np.linspace(0, 1, 5))
    assert counts == pytest.approx(900, abs=4 * 900**0.5)
    assert claim.value == pytest.approx(-3, abs=0.25)  # over three standard errors


def test_a_figure_comes_with_its_numbers_and_its_verdicts(finished):
    folder, (claim,) = finished
    assert (folder / "appendix.png").read_bytes().startswith(b"\x89PNG")
    assert b"/Type3" not in (folder / "appendix.pdf").read_bytes()
    with (folder / "appendix.csv").open(encoding="utf-8") as file:
        x, y = np.array([[row["x"], row["y"]] for row in csv.DictReader(file)], float)[:4].T
    assert y == pytest.approx(2 * x**-3, rel=0.25)
    entry = json.loads((folder / "report.json").read_text())["figures"]["appendix"]
    assert (entry["claims"], entry["seeds"]) == ([claim._asdict()], [0, 1])
    page = (folder / "report.md").read_text(encoding="utf-8")
    assert claim.measured in page
    assert "Reduced run" in page


def test_the_command_redraws_without_training(finished, folder, trained, capsys):
    (folder / "appendix.png").unlink()
    main(["reproduce", "appendix", "--quick", "--workers", "1", "--out", str(folder)])
    assert not trained
    assert (folder / "appendix.png").exists()
    printed = capsys.readouterr().out
    assert finished[1][0].measured in printed
    assert "reduced" in printed


def test_an_interrupted_run_goes_on_to_the_same_result(
    finished, folder, trained, monkeypatch, capsys
):
    def stop(*_, **__):
        raise Stopped(2)

    shutil.rmtree(folder / "appendix" / "seed=1")
    with monkeypatch.context() as patch:
        patch.setattr(members, "train", stop)
        with pytest.raises(KeyboardInterrupt):
            again(folder)
    assert "Run the command again" in capsys.readouterr().err
    assert again(folder) == finished[1]
    assert trained == ["seed=1"]


def test_members_of_other_settings_are_refused_until_overwritten(folder, trained, monkeypatch):
    monkeypatch.setattr(Brief, "cycles", 170)
    before = (folder / "appendix.csv").read_bytes()
    with pytest.raises(phys.InputError, match=r"task\.cycles = 240, not 170.*--overwrite"):
        again(folder)
    assert (folder / "appendix.csv").read_bytes() == before
    (claim,) = again(folder, overwrite=True)
    assert trained == ["seed=0", "seed=1"]
    # No bond is old enough yet to have reached the far tail, and the report must say so.
    assert not claim.holds
    assert "**no**" in (folder / "report.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["appendix.png", "report.md", "report.json"])
def test_a_file_of_the_user_is_not_replaced(name, tmp_path):
    (tmp_path / name).write_text("{}")
    with pytest.raises(phys.InputError, match="not written by"):
        again(tmp_path)
    assert [(x.name, x.read_text()) for x in tmp_path.iterdir()] == [(name, "{}")]


def test_nor_is_one_beside_an_earlier_run(folder):
    (folder / "fig2.pdf").write_text("mine")
    with pytest.raises(phys.InputError, match=r"fig2\.pdf was not written by"):
        reproduce("all", folder, quick=True)


@pytest.mark.parametrize("figures", ["fig6", [], ["fig1", "Fig2"]])
def test_unknown_figures_are_refused(figures, tmp_path):
    with pytest.raises(phys.InputError, match="fig1, fig2"):
        reproduce(figures, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_command_offers_every_figure_at_its_full_size():
    assert list(_FIGURES) == [*reproduction.FIGURES, "all"]
    assert FULL.applied(load_config("auxetic")) == load_config("auxetic", {"ensemble": 8})
    assert not FULL.reduction()


def test_verdicts_follow_the_mean():
    verdicts = Verdicts("fig1")
    for values in ([-0.9, -0.3], [-0.6, -0.2], [np.nan, -1]):
        verdicts.below("ν", -0.5, values)
        verdicts.above("ν", -0.5, values)
    assert [x.holds for x in verdicts.claims] == [True, False, False, True, False, False]
    assert verdicts.claims[0].measured == "-0.60 ± 0.30"
