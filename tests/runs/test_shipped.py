"""The shipped configs, at their full size, do what they say."""

import pytest
from training_samples import NO_PICTURES

import physlearn as phys
from physlearn.training import fit

pytestmark = pytest.mark.usefixtures("no_figures")


def run(name, folder, **overrides):
    return fit(
        name, folder, overrides={"trainer.callbacks+": NO_PICTURES} | overrides, progress=False
    )


def test_auxetic_is_auxetic_only_when_slow(tmp_path):
    result = run("auxetic", tmp_path)
    net = result.load_model()
    assert result.summary["steps"] == 100_000
    assert phys.poisson_ratio(net, -0.02, 1e-5) < -0.3
    assert phys.poisson_ratio(net, -0.02, 1e4) > 0.4


def test_allostery_cuts_the_error_tenfold_and_keeps_its_best(tmp_path):
    result = run("allostery", tmp_path)
    errors = result.history["val_error"]
    assert result.summary["after"]["val_error"] == errors.min() < errors[0] / 10


@pytest.mark.parametrize("optimizer", ["EqProp", "torch.optim.Adam"])
@pytest.mark.parametrize("name", ["regression", "two_rate"])
def test_maps_are_learnt_by_the_reversed_rule_and_by_autograd(name, optimizer, tmp_path):
    result = run(name, tmp_path, optimizer=optimizer, **{"trainer.max_epochs": 15})
    assert result.summary["after"]["val_error"] < 0.05
    net, task = result.load_model(), result.load_task()
    for protocol, matrix in zip(task.protocols, task.matrix.reshape(-1, 2, 2), strict=True):
        response = net(protocol.with_inputs([[0.003, 0], [0, 0.003]])).target_strain[:, -1] / 0.003
        assert response.T.detach().numpy() == pytest.approx(matrix, abs=0.05)


def test_poisson_reaches_the_value_that_is_asked_for(tmp_path):
    net = run("poisson", tmp_path, **{"task.value": -0.5}).load_model()
    assert phys.poisson_ratio(net, -0.002, 1e-5) == pytest.approx(-0.5, abs=0.01)


def test_cyclic_turns_auxetic_with_its_state_carried(tmp_path):
    result = run("cyclic", tmp_path)
    before, after = result.summary["before"], result.summary["after"]
    assert after["poisson_slow"] < 0 < before["poisson_slow"]
    assert after["poisson_fast"] == pytest.approx(before["poisson_fast"], abs=0.01)
