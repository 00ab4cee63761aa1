"""Against converged answers from an independent solver."""

import numpy as np
import pytest
import torch
from samples import relative_error

import physlearn as phys

CASES = ["uniaxial_fast", "uniaxial_crossover", "uniaxial_slow", "isotropic", "shear", "sources"]


def free_strain(out):
    return out.target_strain[-1, 0] if out.target_strain.shape[1] else out.box_strain[-1, 1, 1]


def errors(net, case, **options):
    out = net(phys.Protocol(**case["protocol"], **options))
    found = {"tension": out.tension[-1], "creep": out.creep}
    found["strain_yy"] = found["target_strain"] = free_strain(out)
    expected = case["expected"]
    return {name: relative_error(found[name], expected[name]) for name in found.keys() & expected}


@pytest.fixture
def net(build, reference):
    return build(reference["graph"], reference["k"], reference["gamma"])


@pytest.mark.parametrize("name", CASES)
def test_defaults_are_good_to_one_percent(net, reference, name):
    assert max(errors(net, reference["cases"][name]).values()) < 0.01


@pytest.mark.parametrize("name", CASES)
def test_tension_converges_at_second_order(net, reference, name):
    coarse, fine = (errors(net, reference["cases"][name], steps=n, rtol=None) for n in (4, 16))
    assert np.log(coarse["tension"] / fine["tension"]) / np.log(4) > 1.85


@pytest.mark.parametrize("name", ["uniaxial_fast", "uniaxial_crossover", "shear", "sources"])
def test_everything_converges_at_second_order_once_the_start_is_resolved(net, reference, name):
    coarse, fine = (errors(net, reference["cases"][name], steps=n, rtol=None) for n in (24, 72))
    for quantity in coarse:
        floor = 1e-5 if quantity == "creep" else 1e-8  # the reference's own accuracy
        assert fine[quantity] < coarse[quantity] / 3**1.85 + floor, quantity


@pytest.mark.parametrize("name", ["uniaxial_crossover", "sources"])
def test_gradients(net, reference, name):
    case = reference["cases"][name]
    strain = free_strain(net(phys.Protocol(**case["protocol"], steps=30)))
    by_k, by_gamma = torch.autograd.grad(strain, [net.k, net.gamma])
    assert relative_error(by_k * net.k, case["expected"]["d_by_log_k"]) < 1e-3
    assert relative_error(by_gamma * net.gamma, case["expected"]["d_by_log_gamma"]) < 1e-3


@pytest.mark.parametrize("skip_tolerance", [None, 0.005])
def test_aging(build, reference, skip_tolerance):
    case, net = reference["cases"]["aging"], build(reference["graph"])
    rule = phys.optim.DirectedAging([net.gamma], case["aging_rate"], skip_tolerance=skip_tolerance)
    rule.age(net, phys.Protocol(**case["protocol"]), case["cycles"])
    assert relative_error(net.gamma, case["expected"]["gamma"]) < 0.01
