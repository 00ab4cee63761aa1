"""The shipped configs of hinged networks, and the task that records a stress-strain curve."""

import numpy as np
import pytest
import torch
from training_samples import NO_PICTURES

import physlearn as phys
from physlearn import plots
from physlearn.training import StressStrain, fit

pytestmark = pytest.mark.usefixtures("no_figures")


def run(name, folder, **overrides):
    overrides = {"trainer.callbacks+": NO_PICTURES} | overrides
    return fit(name, folder, overrides=overrides, workers=1, progress=False)


def test_fibres_bend_at_small_strain_and_stretch_at_large(tmp_path):
    members = run("fibres", tmp_path, **{"trainer.max_epochs": 2}).members
    last_secants = []
    for member in members:
        before, (kappa,) = member.summary["before"], member.point.values()
        graph = member.load_model().graph
        net = phys.SpringNetwork(graph, elements=[phys.nn.Hinges(graph.hinges(True), 1e-6)])
        per_kappa = phys.elastic_tensor(net)[0, 1, 0, 1].item() / 1e-6
        assert graph.coordination < 4
        assert before["shear_modulus"] / kappa == pytest.approx(per_kappa, rel=0.03)
        assert before["stiffening"] > 10
        assert member.summary["after"]["val_error"] < before["val_error"]
        last_secants.append(before["shear_modulus"] * before["stiffening"])
    assert max(last_secants) < 1.1 * min(last_secants)


def test_aging_makes_a_hinged_network_auxetic_by_where_it_softens(tmp_path):
    net = run("hinged_auxetic", tmp_path).load_model()
    assert phys.poisson_ratio(net, 0.02, 1.0) < -0.3
    with torch.no_grad():
        net.k.fill_(net.k.mean())
    assert phys.poisson_ratio(net, 0.02, 1.0) > 0


def test_the_curve_of_a_lattice_is_that_of_its_three_bonds():
    def stress(strain):
        angles = np.radians([0, 60, 120])
        lengths = np.sqrt(1 + strain**2 + 2 * strain * np.sin(2 * angles))
        slopes = (strain + np.sin(2 * angles)) / lengths
        return ((lengths - 1) * slopes).sum() / np.sqrt(3)

    net = phys.SpringNetwork(phys.triangular_graph(4))
    task = StressStrain([[0.01, stress(0.01)], [0.03, np.e * stress(0.03)]], strain=0.1)
    task.setup(net)
    assert task.loss(net, None).item() == pytest.approx(0.5)
    measured = task.measure(net)
    assert measured["shear_modulus"] == pytest.approx(np.sqrt(3) / 4, rel=1e-6)
    assert measured["stiffening"] * measured["shear_modulus"] == pytest.approx(stress(0.1) / 0.2)
    task.plot(net, ax := plots.panels()[1][0], "before")
    assert ax.lines[1].get_ydata()[-1] == pytest.approx(stress(0.1) / 0.2)


@pytest.mark.parametrize(
    ("desired", "graph", "message"),
    [
        ([0.01, 1.0], phys.triangular_graph(4), "Give rows"),
        ([[0.02, 1.0], [0.01, 1.0]], phys.triangular_graph(4), "rising"),
        ([[0.01, 0.0]], phys.triangular_graph(4), "positive"),
        ([[0.01, 1.0]], phys.chain_graph(4), "Give it a `box`"),
        ([[0.01, 1.0]], phys.diluted_triangular_graph(16, coordination=3.2), "Add hinges"),
    ],
)
def test_bad_input_is_named(desired, graph, message):
    with pytest.raises(phys.InputError, match=message):
        StressStrain(desired).setup(phys.SpringNetwork(graph))
