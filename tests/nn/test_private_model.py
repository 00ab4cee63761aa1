"""A run works on the model as it was, and never touches the one that the user holds."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from overdamped_models import parameter
from torch.nn.utils import parametrize
from torch.testing import assert_close

import physlearn as phys

PUSH = phys.nn.OverdampedProtocol(1.0, forced=[0], force=1.0, targets=[0], steps=4)


class Well(phys.nn.Overdamped):
    """Its stiffness is the product of ones, each kept in another way."""

    def __init__(self):
        super().__init__([0.0])
        self.drag, self.k = parameter([1.0]), parameter([1.0])
        self.number, self.tensor, self.array = 1.0, torch.ones(()), np.ones(1)
        self.nested, self.other = {"list": [1.0]}, SimpleNamespace(number=1.0)
        self.part = torch.nn.Module()
        self.part.number, self.closed = 1.0, 1.0
        self.closure = lambda: self.closed
        self.spring = self.direct

    def direct(self, x):
        return self.k * x

    def energy(self, x):
        held = self.number * self.tensor * float(self.array[0]) * self.nested["list"][0]
        return held * self.part.number * self.closure() * self.other.number * self.spring(x) @ x / 2

    def dissipation(self, x, v):
        return self.drag @ v**2 / 2


def slope(output, by):
    return torch.autograd.grad(output[-1, 0], by)[0]


@pytest.mark.parametrize(
    "change",
    [
        lambda model: setattr(model, "number", 10.0),
        lambda model: model.tensor.mul_(10),
        lambda model: model.array.fill(10),
        lambda model: model.nested["list"].insert(0, 10.0),
        lambda model: setattr(model.part, "number", 10.0),
        lambda model: setattr(model, "closed", 10.0),
        lambda model: model.k.data.mul_(10),
    ],
)
def test_backward_uses_the_model_of_the_forward_pass(change):
    model = Well()
    expected, output = slope(model(PUSH).output, model.drag), model(PUSH).output
    change(model)
    assert_close(slope(output, model.drag), expected)
    assert slope(model(PUSH).output, model.drag).abs() < expected.abs() / 2


@pytest.mark.parametrize("size", [0.0, 1.0])
def test_a_change_outside_the_model_before_backward_is_refused(size):
    model, force = Well(), torch.tensor(size, dtype=torch.float64, requires_grad=True)
    output = model(PUSH.replace(force=force)).output
    model.other.number = 10.0
    with pytest.raises(phys.InputError, match="changed since this run"):
        slope(output, force)


def test_a_network_and_its_loading_may_change_before_backward():
    net = phys.MaxwellNetwork(phys.chain_graph(3), k=[1.0, 2.0])
    loading = net.load(phys.Protocol(1.0, box_strain={"xx": 0.01}, steps=2))
    (expected,) = torch.autograd.grad(net.run(loading).local_signal("gamma").sum(), net.k)
    total = net.run(loading).local_signal("gamma").sum()
    net.gamma.data.mul_(10)
    loading.load.mul_(2)
    loading.stages.implicit[:] *= 2
    assert_close(torch.autograd.grad(total, net.k)[0], expected)


@pytest.mark.parametrize(
    "spring",
    [
        lambda model: lambda x: model.k * x,
        lambda model: lambda x, k=model.k: k * x,
        lambda model: partial(Well.direct, model),
    ],
)
def test_signals_see_a_parameter_through_functions_that_the_model_keeps(spring):
    model, plain = Well(), Well()
    model.spring = spring(model)
    assert_close(*(m.run(m.load(PUSH)).local_signal("k") for m in (model, plain)))


def test_a_parametrization_passes_its_gradient():
    model, plain = Well(), Well()
    parametrize.register_parametrization(model, "k", torch.nn.ReLU())
    expected = slope(plain(PUSH).output, plain.k)
    assert_close(slope(model(PUSH).output, model.parametrizations.k.original), expected)


def test_the_model_keeps_its_own_tensors_while_threads_run_it():
    seen = []

    class Watched(Well):
        def dissipation(self, x, v):
            seen.append(model.k is k)
            return super().dissipation(x, v)

    model = Watched()
    k = model.k
    with ThreadPoolExecutor(2) as pool:
        runs = pool.map(lambda _: model.run(model.load(PUSH)).local_signal("k"), range(4))
        assert len({signal.item() for signal in runs}) == 1
    assert set(seen) == {True}
    assert model.k is k
