"""The shipped configs of overdamped models, of dynamic moduli and of the two baselines."""

import re

import numpy as np
import pytest
import torch
from training_samples import MODEL, NO_PICTURES, last_state

import physlearn as phys
from physlearn.cli import main
from physlearn.measure import isotropic_moduli, summary
from physlearn.training import DynamicModuli, Learner, Prune, compare, fit, prony_spectrum

pytestmark = pytest.mark.usefixtures("no_figures")
NETWORKS = ("moduli", "solid", "pruning", "rest_length")


def run(name, folder, overrides=None, **options):
    quiet = {"trainer.callbacks+": NO_PICTURES} if name in NETWORKS else {}
    return fit(name, folder, overrides=quiet | (overrides or {}), progress=False, **options)


@pytest.mark.parametrize("name", ["beads", "circuit"])
def test_a_physical_rule_cuts_the_error_tenfold(name, tmp_path):
    result = run(name, tmp_path, {"trainer.max_epochs": 20})
    assert result.summary["after"]["val_error"] < result.summary["before"]["val_error"] / 10
    learner = Learner.load_from_checkpoint(tmp_path / "checkpoints" / "last.ckpt")
    error = learner.task.loss(learner.model, None).item()
    assert error == pytest.approx(result.history["val_error"][-1], rel=1e-9)


@pytest.mark.parametrize("name", ["beads", "circuit"])
def test_the_rules_can_be_compared(name, tmp_path, monkeypatch):
    monkeypatch.setattr("physlearn.runs.comparison._figure", lambda _: None)
    monkeypatch.setattr("physlearn.runs.comparison.save_figure", lambda *_: None)
    options = {"overrides": {"trainer.max_epochs": 2}, "workers": 1, "progress": False}
    result = compare(name, tmp_path, rules=["reversed", "autograd"], **options)
    physical, exact = (member.history for member in result.members)
    assert physical["alignment"][0] > 0.99
    assert physical["val_error"][-1] == pytest.approx(exact["val_error"][-1], rel=0.1)


@pytest.mark.parametrize("name", ["circuit", "moduli", "pruning"])
def test_a_failed_run_resumes_to_the_same_end(name, tmp_path, monkeypatch):
    monkeypatch.setattr("physlearn.training.callbacks.last_checkpoint.SECONDS", 0.0)
    short = {
        "trainer": {"max_epochs": 4, "callbacks": [{"class_path": "training_samples.Saboteur"}]}
    }
    short |= {"model": MODEL, "trainer.callbacks+": NO_PICTURES} if name in NETWORKS else {}
    options = {"overrides": short, "progress": False, "resume": True}
    fit(name, tmp_path / "whole", **options)
    monkeypatch.setenv("SABOTAGE", "fail 2 0")
    with pytest.raises(phys.ConvergenceError):
        fit(name, tmp_path / "broken", **options)
    fit(name, tmp_path / "broken", **options)
    whole, resumed = last_state(tmp_path / "whole"), last_state(tmp_path / "broken")
    assert all(torch.equal(resumed[key], whole[key]) for key in whole)


def test_a_two_peak_spectrum_is_fitted_between_the_trained_frequencies_too(tmp_path):
    net = run("moduli", tmp_path, {"trainer.max_epochs": 200}).load_model()
    omega = np.geomspace(0.03, 30, 101)
    exact = sum(0.05 * 1j * omega * time / (1 + 1j * omega * time) for time in (10, 0.1))
    found = isotropic_moduli(phys.complex_modulus(net, omega)).shear.detach().numpy()
    np.testing.assert_allclose([found.real, found.imag], [exact.real, exact.imag], rtol=0.05)


def test_a_solid_is_fitted_to_a_table_that_its_checkpoint_outlives(tmp_path):
    spectrum = prony_spectrum([0.2], [5], [0.01, 10], equilibrium=0.02, points=8)
    table = tmp_path / "sweep.csv"
    rows = np.column_stack([*spectrum.values()]) / [2 * np.pi, 1e-3, 1e-3]
    np.savetxt(table, rows, delimiter=";", header="f (Hz);G' (mPa);G'' (mPa)", comments="")
    overrides = {"task.spectrum": str(table), "trainer.max_epochs": 120}
    net = run("solid", tmp_path / "out", overrides).load_model()
    plateau = isotropic_moduli(phys.complex_modulus(net, 0.0)).shear.real.item()
    assert plateau == pytest.approx(0.02, rel=0.05)
    table.unlink()
    task = Learner.load_from_checkpoint(tmp_path / "out" / "checkpoints" / "last.ckpt").task
    np.testing.assert_allclose(task.spectrum["loss"], spectrum["loss"])


def test_a_sweep_is_chosen_on_the_command_line_as_its_errors_advise(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "gel.osc").write_text("1;1,100;1\n2;1,200;1\n1;1,300;2\n2;1,400;2\n")
    flags = ["fit", "--config", "moduli", "--task.spectrum", "gel.osc", "--out", "out"]
    flags += ["--trainer.max_epochs", "1"]
    for expected in "--task.decimal", "--task.columns", "--task.sweep":
        with pytest.raises(SystemExit):
            main(flags)
        flags += re.search(r"\((--task\S+) (\S+)\)", capsys.readouterr().err).groups()
        assert flags[-2] == expected
    assert not main([*flags[:-1], "2"])
    task = Learner.load_from_checkpoint("out/checkpoints/last.ckpt").task
    assert task.spectrum["storage"].tolist() == [1.3, 1.4]


@pytest.mark.parametrize(
    ("graph", "young"),
    [(phys.triangular_graph(4), 8 / 3), (phys.fcc_graph(2, periodic=True), 5 / 2)],
)
@pytest.mark.filterwarnings("error")
def test_tensile_moduli_are_compared_with_youngs_modulus(graph, young, tmp_path):
    # With central forces E is 8/3 of G in 2D, and 5/2 of it in 3D.
    net = phys.MaxwellNetwork(graph)
    modulus = young * isotropic_moduli(phys.complex_modulus(net, 1.0)).shear.item()
    (table := tmp_path / "e.csv").write_text(
        f"w,E',E''\n1,{modulus.real / 1.3},{modulus.imag / 0.9}"
    )
    with pytest.warns(phys.PhyslearnWarning, match="modulus='young'"):
        DynamicModuli(table)
    figures = DynamicModuli(table, modulus="young").measure(net)
    assert (figures["worst_error"], figures["mean_error"]) == pytest.approx((0.3, 0.2))


def test_the_figure_of_a_fit_is_not_squashed_by_a_far_start(reference):
    task, (_, (ax,)) = DynamicModuli({"omega": [1, 2], "loss": 1e8}), phys.plots.panels(1, 1)
    for scale, label in (1.0, "before"), (1e9, "after"):
        task.plot(phys.MaxwellNetwork(reference["graph"], scale, scale), ax, label)
    low, high = ax.get_ylim()
    assert 1e6 < low < 1e8 < high < 1e10


def test_poissons_ratio_is_designed_against_frequency(reference):
    net = phys.MaxwellNetwork(reference["graph"])
    task = DynamicModuli({"omega": [0.01, 100.0], "poisson_ratio": [-0.3, 0.6]})
    optimizer = phys.optim.keep_positive(torch.optim.Adam(net.parameters(), 0.1))
    for _ in range(120):
        optimizer.zero_grad()
        task.loss(net, None).backward()
        optimizer.step()
    tensor = phys.complex_modulus(net, [0.01, 100.0]).detach()
    for axis in 0, 1:
        ratio = tensor[:, 0, 0, 1, 1] / tensor[:, axis, axis, axis, axis]
        assert ratio.real.tolist() == pytest.approx([-0.3, 0.6], abs=0.03)


@pytest.mark.parametrize(
    ("graph", "anisotropy"),
    [(phys.triangular_graph, 0), (phys.fcc_graph, ((2 * (3 / 8) ** 2 + 3 / 4**2) / 6) ** 0.5)],
)
def test_anisotropy_of_lattices(graph, anisotropy):
    # With central forces, fcc has shear moduli 5/8 and 5/4 of their mean, 2 and 3 times over.
    task = DynamicModuli({"omega": [1.0], "loss": 1.0})
    net = phys.MaxwellNetwork(graph(4 if graph is phys.triangular_graph else 2, periodic=True))
    assert task.measure(net)["anisotropy"] == pytest.approx(anisotropy, abs=1e-9)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: DynamicModuli({"omega": [1.0]}), "some of storage"),
        (lambda: DynamicModuli({"omega": [1.0], "los": [1.0]}), "some of storage"),
        (lambda: DynamicModuli({"omega": [0.0], "loss": [1.0]}), "positive angular"),
        (lambda: DynamicModuli({"omega": [1, 2], "loss": [1.0] * 3}), "for each omega"),
        (lambda: DynamicModuli({"omega": [1, 2], "storage": [1, -1]}), "-1 at ω = 2"),
        (lambda: DynamicModuli({"omega": [1, 2], "loss": 1.0}, band=[3, 4]), "holds none"),
        (lambda: DynamicModuli({"omega": [1], "loss": 1.0}, modulus="lame"), "Choose one"),
        (lambda: DynamicModuli({"omega": [1], "loss": 1.0}, sweep=2), "how to read a file"),
        (lambda: prony_spectrum([1.0], [1.0, 2.0], [1, 10]), "pair for each term"),
        (lambda: prony_spectrum([1.0], [1.0], [10, 1]), "least and the greatest"),
        (lambda: Prune(), "one goal"),
    ],
)
def test_a_bad_goal_is_refused(attempt, message):
    with pytest.raises(phys.InputError, match=message):
        attempt()


def test_a_band_leaves_out_the_frequencies_beyond_it():
    task = DynamicModuli({"omega": [1, 2, 3], "storage": [-1, 5, 6]}, band=[2, 9])
    assert {name: x.tolist() for name, x in task.spectrum.items()} == {
        "omega": [2, 3],
        "storage": [5, 6],
    }


def test_pruning_ends_at_its_goal_with_a_rigid_network(tmp_path):
    result = run("pruning", tmp_path)
    net, (*_, before, last) = result.load_model(), result.history["poisson_ratio"]
    assert last < -0.9 < before
    graph, intact = net.graph, phys.optim.Pruning.intact(net.k).numpy()
    assert (~intact).sum() == result.summary["steps"]
    left = summary(phys.MaxwellNetwork(phys.Graph(graph.positions, graph.bonds[intact], graph.box)))
    assert left["floppy_modes"] == 0
    assert left["poisson_ratio"] == pytest.approx(last, abs=1e-6)


def test_pruning_for_a_goal_out_of_reach_stops_while_rigid(tmp_path):
    with pytest.warns(phys.PhyslearnWarning, match="stopped short") as caught:
        result = run("pruning", tmp_path, {"model": MODEL, "task.below": -2.0})
    assert len(caught) == 1
    assert 0 < result.summary["after"]["bulk_modulus"] < 0.01


def test_aging_of_rest_lengths_makes_springs_auxetic(tmp_path):
    result = run("rest_length", tmp_path, {"model.graph.nodes": 64, "task.cycles": 3000})
    assert phys.poisson_ratio(result.load_model(), -0.02, 1.0) < -0.3
