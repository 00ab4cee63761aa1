"""`rule.backward(loss)`, against autograd."""

import threading

import pytest
import torch
from element_models import HELD, PAIRS, Constant, maxwell, springs
from layer_models import IN_TIME, MIXED, STATIC, distance, layer_and_input
from torch.nn import Linear, Sequential, functional
from torch.nn.utils import parametrize
from torch.utils.checkpoint import checkpoint

import physlearn as phys
from physlearn import Node, Protocol
from physlearn.engines.compiled import CompiledEngine
from physlearn.engines.torch import TorchEngine
from physlearn.optim import Backprop, CoupledLearning, EqProp

# A linear layer's gradient is exact even where its prestress is out of balance.
pytestmark = pytest.mark.filterwarnings(
    "error::physlearn.PhyslearnWarning", "ignore:The network is not in balance"
)

RULES = {
    "forward": lambda params: EqProp(params, method="forward", beta=1e-5),
    "centered": lambda params: EqProp(params, method="centered"),
    "reversed": lambda params: EqProp(params, method="reversed"),
}
RAMP = Protocol(2.0, box_strain={"xx": 0.001}, free=["yy"], targets=[PAIRS[0]], steps=6, rtol=None)


def between_layers(layer, x):
    """A model with `layer` in the middle, and its loss on the inputs `x`."""
    torch.manual_seed(0)
    model = Sequential(Linear(3, 3, bias=False), layer, Linear(2, 4)).double()
    labels = torch.arange(x[..., 0].numel()) % 4
    return model, lambda: functional.cross_entropy(10 * model(x).flatten(0, -2), labels)


def gradients(model, backward, loss):
    model.zero_grad()
    backward(loss())
    return {n: p.grad for n, p in model.named_parameters() if p.grad is not None}


def compare(model, rule, loss, monkeypatch):
    """The distance of each gradient from autograd's. The rule may not use the adjoint."""
    exact = gradients(model, torch.Tensor.backward, loss)
    for engine in CompiledEngine, TorchEngine:
        monkeypatch.setattr(engine, "backward", None)
    found = gradients(model, rule.backward, loss)
    # Drag has no part in a static layer, and its gradient is zero but for rounding.
    return {n: distance(found[n], x) for n, x in exact.items() if x.norm() > 1e-20}


@pytest.mark.parametrize(
    ("drive", "linear"), [("force", False), ("imposed", False), ("force", True)]
)
@pytest.mark.parametrize(
    ("name", "method"),
    [(name, method) for name in STATIC for method in ("centered", "reversed")]
    + [("springs", "forward"), ("conductances", "forward")],
)
def test_a_static_layer_matches_autograd(name, method, drive, linear, monkeypatch):
    layer, x = layer_and_input(STATIC[name], drive, linear=linear)
    model, loss = between_layers(layer, x)
    errors = compare(model, RULES[method](layer.parameters()), loss, monkeypatch)
    assert len(errors) > 3
    assert max(errors.values()) < 1e-3


@pytest.mark.parametrize(
    ("drive", "linear"), [("force", False), ("imposed", False), ("force", True)]
)
@pytest.mark.parametrize("name", IN_TIME)
def test_in_time_the_reversed_rule_matches_it_at_small_strain(name, drive, linear, monkeypatch):
    options = {"shape": (2, 3), "dt": 0.4, "rtol": None, "linear": linear}
    layer, x = layer_and_input(IN_TIME[name], drive, **options)
    model, loss = between_layers(layer, 1e-3 * x)
    errors = compare(model, RULES["reversed"](layer.parameters()), loss, monkeypatch)
    assert max(errors.values()) < (
        0.05 if linear else 1e-3
    )  # Pulses take other steps than samples.


@pytest.mark.parametrize("make", [EqProp, CoupledLearning])
def test_earlier_layers_get_their_gradient_from_any_rule_in_time(make, monkeypatch):
    layer, x = layer_and_input(IN_TIME["maxwell"], shape=(2, 3), dt=0.4)
    model, loss = between_layers(layer, 1e-3 * x)
    assert compare(model, make(layer.parameters()), loss, monkeypatch)["0.weight"] < 1e-3


@pytest.mark.parametrize("cost", ["position", "velocity"])
@pytest.mark.parametrize("method", RULES)
def test_the_loss_of_estimate_gives_the_signal_of_estimate(method, cost):
    net = maxwell(HELD)
    rule = EqProp(net.parameters(), method=method, cost=cost)
    rule.estimate(net, RAMP, 0.0005)
    expected = {name: p.grad for name, p in net.named_parameters()}
    found = gradients(
        net, rule.backward, lambda: phys.optim.tracking_error(net, RAMP, 0.0005, cost=cost)
    )
    assert max(distance(found[name], x) for name, x in expected.items()) < 1e-4


def test_coupled_learning_on_a_squared_error_is_coupled_learning():
    net, x = springs(HELD), torch.tensor([[1e-4]], dtype=torch.float64)
    rule, layer = CoupledLearning([net.k]), phys.nn.Layer(net, [Node(3, "x")], MIXED[1])
    rule.estimate(net, Protocol(forces={Node(3, "x"): 1e-4}, targets=MIXED[1]), [2e-4, -1e-4])
    expected, goal = net.k.grad, torch.tensor([[2e-4, -1e-4]])
    found = gradients(net, rule.backward, lambda: (layer(x) - goal).square().sum())["k"]
    assert distance(found / found.norm(), expected / expected.norm()) < 5e-3


@pytest.mark.parametrize("method", RULES)
def test_any_moment_of_a_static_protocol_can_be_in_the_loss(method, monkeypatch):
    net = springs(HELD)
    net.strain = torch.nn.Parameter(torch.tensor(0.05, dtype=torch.float64))

    def loss():
        out = net(RAMP.replace(box_strain={"xx": net.strain}, waveform=lambda x: 0.5 + x / 2))
        return out.output[0, 0] + out.output[4, 0].sin() + (out.box_strain[-1] ** 2).sum()

    assert max(compare(net, RULES[method]([net.k]), loss, monkeypatch).values()) < 1e-3


def test_two_physical_layers_in_a_row_and_one_used_twice(monkeypatch):
    first, x = layer_and_input(STATIC["conductances"], linear=True)
    second, _ = layer_and_input(STATIC["springs"], swapped=True)
    model = Sequential(first, second, first)

    def loss():
        return model(0.01 * x).square().sum() + 1e-6 * second.net.k.log().sum()

    errors = compare(model, RULES["centered"](model.parameters()), loss, monkeypatch)
    assert len(errors) == 2
    assert max(errors.values()) < 1e-3


def test_another_network_is_left_to_autograd():
    (first, x), (second, _) = (layer_and_input(STATIC["springs"], swapped=s) for s in (False, True))
    model, rule = Sequential(first, second), CoupledLearning(first.parameters())
    exact, found = (
        gradients(model, backward, lambda: model(0.1 * x).square().sum())
        for backward in (torch.Tensor.backward, rule.backward)
    )
    assert torch.equal(found["1.net.k"], exact["1.net.k"])
    assert distance(found["0.net.k"], exact["0.net.k"]) > 0.01


def test_the_gradient_passes_through_a_parametrization_and_a_checkpoint(monkeypatch):
    layer, x = layer_and_input(STATIC["springs"])
    parametrize.register_parametrization(layer.net, "k", torch.nn.Softplus())

    def loss():
        return checkpoint(layer, x, use_reentrant=False).square().sum()

    (error,) = compare(layer, RULES["centered"](layer.parameters()), loss, monkeypatch).values()
    assert error < 1e-3


def test_a_sample_at_rest_passes_its_gradient_on(monkeypatch):
    layer, x = layer_and_input(STATIC["no bonds"])
    layer.x = torch.nn.Parameter(0 * x)
    rule = RULES["centered"](layer.net.parameters())
    assert compare(layer, rule, lambda: layer(layer.x).sum(), monkeypatch)["x"] < 1e-3


def test_backward_uses_the_network_as_it_was_and_works_on_another_thread():
    layer, x = layer_and_input(STATIC["springs"])
    rule = CoupledLearning(layer.parameters())
    expected = gradients(layer, rule.backward, lambda: layer(x).square().sum())["net.k"]
    rule.zero_grad()
    loss = layer(x).square().sum()
    layer.net.k.data *= 3
    thread = threading.Thread(target=rule.backward, args=[loss])
    thread.start()
    thread.join()
    assert torch.equal(layer.net.k.grad, expected)


def test_backprop_is_plain_backward():
    layer, x = layer_and_input(STATIC["springs"])
    model, loss = between_layers(layer, x)
    found = gradients(model, Backprop(layer.parameters()).backward, loss)
    torch.testing.assert_close(found, gradients(model, torch.Tensor.backward, loss), rtol=0, atol=0)


class Global(Constant):
    outside = torch.ones(1, dtype=torch.float64, requires_grad=True)

    def energy(self, x):
        return self.c * Global.outside * (x - self.undeformed).square().sum(dim=(1, 2))


def with_moving_nodes(net):
    return net.moved_to(torch.tensor(HELD.positions, requires_grad=True))(RAMP).output


def with_a_global(net):
    net.elements.append(Global([[2]], 1.0))
    return net(RAMP).output


@pytest.mark.parametrize(
    ("read", "cause"),
    [
        (lambda net: net(RAMP).tension, "no nudge can express"),
        (lambda net: net(RAMP).output + net(RAMP).stress.sum(), "no nudge can express"),
        (lambda net: net(RAMP, state=net(RAMP).state).output, "state"),
        (lambda net: maxwell(HELD)(RAMP).output, "no run of the rule's network"),
        (lambda net: net(RAMP).output.detach(), "no run of the rule's network"),
        (
            lambda net: checkpoint(lambda _: net(RAMP).output, net.k, use_reentrant=True),
            "reentrant",
        ),
        (with_moving_nodes, "positions"),
        (with_a_global, "not its own"),
    ],
)
def test_what_no_nudge_can_give_is_refused_before_any_gradient_changes(read, cause):
    net = maxwell(HELD)
    with pytest.raises(phys.InputError, match=cause):
        EqProp([net.k]).backward(read(net).sum() + net.gamma.sum())
    assert net.k.grad is None
    assert net.gamma.grad is None


def test_a_rule_refuses_the_weights_of_other_layers():
    model, loss = between_layers(*layer_and_input(STATIC["springs"]))
    rule = EqProp(model.parameters())
    rule.backward(loss())
    with pytest.raises(phys.InputError, match="torch optimiser"):
        rule.step()


def test_keep_positive_can_take_the_physical_parameters_alone():
    model, loss = between_layers(*layer_and_input(STATIC["springs"]))
    k, weight = model[1].net.k, model[0].weight
    optimizer = phys.optim.keep_positive(torch.optim.SGD(model.parameters(), 2.0), params=[k])
    loss().backward()
    expected = k * (-2.0 * k * k.grad).exp(), weight - 2.0 * weight.grad
    optimizer.step()
    torch.testing.assert_close((k, weight), expected)
    with pytest.raises(phys.InputError, match="does not train"):
        phys.optim.keep_positive(torch.optim.SGD([weight]), params=[k])


@pytest.mark.parametrize("linear", [False, True])
def test_a_layer_under_vmap_is_nudged_too(linear, monkeypatch):
    layer, x = layer_and_input(STATIC["conductances"], linear=linear)
    monkeypatch.setattr(CompiledEngine, "backward", None)
    found = []
    for run in layer, torch.func.vmap(layer):
        layer.zero_grad()
        EqProp([layer.net.conductance], noise=0.1).backward(run(x).square().sum())
        found.append(layer.net.conductance.grad)
    torch.testing.assert_close(*found)


def slope_by_autograd(layer, x):
    return torch.autograd.grad(layer(x.requires_grad_()).sum(), x, create_graph=True)[0]


@pytest.mark.parametrize(
    "slope",
    [
        slope_by_autograd,
        lambda layer, x: torch.func.vmap(torch.func.jacrev(layer))(x),
        lambda layer, x: torch.func.vjp(layer, x)[0],
    ],
)
def test_a_derivative_in_the_loss_is_not_left_to_the_adjoint(slope):
    layer, x = layer_and_input(STATIC["springs"])
    with pytest.raises(phys.InputError, match="derivative of a layer"):
        EqProp([layer.net.k]).backward(layer(x).sum() + slope(layer, x).square().sum())
    assert layer.net.k.grad is None


@pytest.mark.parametrize("linear", [False, True])
def test_a_gradient_that_is_not_finite_is_no_nudge(linear):
    layer, x = layer_and_input(STATIC["conductances"], linear=linear)
    with pytest.raises(phys.InputError, match="NaN in the targets"):
        EqProp([layer.net.conductance]).backward((layer(x) - torch.nan).square().sum())
