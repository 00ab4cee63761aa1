"""A layer's derivatives, by every route that torch offers."""

from functools import partial

import pytest
import torch
from element_models import HELD, springs
from layer_models import IN_TIME, MIXED, STATIC, distance, layer_and_input
from torch.autograd import forward_ad
from torch.func import functional_call, grad, hessian, jacfwd, jacrev, vmap

import physlearn as phys

# A linear layer's gradient is exact even where its prestress is out of balance.
pytestmark = pytest.mark.filterwarnings(
    "error::physlearn.PhyslearnWarning", "ignore:The network is not in balance"
)


def along_a_line(layer, x):
    """A cost as a function of the distance along some line through the inputs and parameters."""
    generator = torch.Generator().manual_seed(0)
    start = {"x": x} | {name: p.detach() for name, p in layer.named_parameters()}
    moves = {n: p * torch.randn(p.shape, generator=generator) for n, p in start.items()}

    def cost(t):
        now = {name: p + t * moves[name] for name, p in start.items()}
        return functional_call(layer, now, now.pop("x")).exp().sum()

    return cost


def derivatives(cost, at, count):
    values, t = [], torch.tensor(at, dtype=torch.float64, requires_grad=True)
    value = cost(t)
    for order in range(count + 1):
        values.append(value.item())
        if order < count:
            (value,) = torch.autograd.grad(value, t, create_graph=order < count - 1)
    return torch.tensor(values, dtype=torch.float64)


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize("drive", ["force", "imposed"])
@pytest.mark.parametrize("name", STATIC)
def test_a_static_layer_has_three_derivatives(name, drive, linear):
    cost = along_a_line(*layer_and_input(STATIC[name], drive, linear=linear))
    exact = derivatives(cost, 0.0, 3)
    differences = (derivatives(cost, 3e-4, 2) - derivatives(cost, -3e-4, 2)) / 6e-4
    torch.testing.assert_close(exact[1:], differences, rtol=2e-4, atol=0)
    assert derivatives(cost, 0.0, 1)[1] == pytest.approx(
        exact[1].item(), rel=1e-7
    )  # by the adjoint


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize("name", IN_TIME)
def test_a_layer_in_time_has_one_and_refuses_a_second(name, linear):
    options = {"shape": (2, 3), "dt": 0.3, "rtol": None, "linear": linear}
    cost = along_a_line(*layer_and_input(IN_TIME[name], "imposed", **options))
    difference = (derivatives(cost, 1e-4, 0) - derivatives(cost, -1e-4, 0)) / 2e-4
    assert derivatives(cost, 0.0, 1)[1] == pytest.approx(difference.item(), rel=1e-4)
    with pytest.raises(NotImplementedError, match="twice"):
        derivatives(cost, 0.0, 2)


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize("drive", ["force", "imposed"])
def test_derivatives_by_positions_and_rest_lengths(drive, linear):
    net, (_, x) = springs(HELD), layer_and_input(STATIC["springs"])
    move = torch.tensor(HELD.positions).sin()

    def cost(t):
        moved = net.moved_to(torch.tensor(HELD.positions) + 0.1 * t * move)
        moved.rest_length = moved.rest_length * (1 + 0.01 * t * net.k.detach())
        return phys.nn.Layer(moved, *MIXED, drive, linear)(x).exp().sum()

    def only_positions(t):
        moved = net.moved_to(torch.tensor(HELD.positions) + 0.1 * t * move)
        return phys.nn.Layer(moved, *MIXED, drive, linear)(x).exp().sum()

    for function in cost, only_positions:
        ahead, behind = (derivatives(function, t, 1) for t in (1e-4, -1e-4))
        found = derivatives(function, 0.0, 2)[1:]
        torch.testing.assert_close(found, (ahead - behind) / 2e-4, rtol=1e-4, atol=0)


def test_a_layer_that_is_used_twice_has_the_right_curvature():
    layer, x = layer_and_input(STATIC["springs"])
    twice = torch.nn.Sequential(layer, torch.nn.ConstantPad1d((0, 1), 0.01), layer)
    cost = along_a_line(twice, 0.1 * x)
    difference = (derivatives(cost, 1e-4, 1) - derivatives(cost, -1e-4, 1)) / 2e-4
    torch.testing.assert_close(derivatives(cost, 0.0, 2)[1:], difference, rtol=1e-4, atol=0)


LAYERS = {
    "static": lambda: layer_and_input(STATIC["springs"]),
    "linear": lambda: layer_and_input(STATIC["springs"], linear=True),
    "own element": lambda: layer_and_input(STATIC["own diodes"], "imposed"),
    "in time": lambda: layer_and_input(IN_TIME["maxwell"], shape=(3, 2), dt=0.5, rtol=None),
}


@pytest.mark.parametrize("kind", LAYERS)
def test_torch_func_agrees_with_autograd(kind):
    layer, x = LAYERS[kind]()
    parameters = dict(layer.named_parameters())
    name = next(iter(parameters))

    def cost(values, x):
        return functional_call(layer, values, x).square().sum()

    by_sample = torch.stack(
        [torch.autograd.grad(cost(parameters, row), parameters[name])[0] for row in x]
    )
    assert distance(vmap(layer)(x), layer(x)) < 1e-8
    assert distance(grad(cost)(parameters, x)[name], by_sample.sum(0)) < 1e-7
    assert distance(vmap(grad(cost), (None, 0))(parameters, x)[name], by_sample) < 1e-7
    assert distance(jacrev(layer)(x[0]), torch.autograd.functional.jacobian(layer, x[0])) < 1e-7

    ensemble = torch.stack([parameters[name].detach(), 2 * parameters[name].detach()])
    costs = vmap(lambda values: cost({name: values}, x))(ensemble)
    assert distance(costs, torch.stack([cost({name: values}, x) for values in ensemble])) < 1e-8


@pytest.mark.parametrize("kind", ["static", "linear"])
def test_every_route_gives_the_same_hessian(kind):
    layer, x = LAYERS[kind]()
    k, point = layer.net.k.detach(), torch.ones(3, dtype=torch.float64)

    def cost(scales):
        stiffness = k * scales.repeat(len(k))[: len(k)]
        return functional_call(layer, {"net.k": stiffness}, x).square().sum()

    expected = torch.autograd.functional.hessian(cost, point)
    assert distance(expected.T, expected) < 1e-8
    for route in hessian(cost), jacrev(jacrev(cost)), jacfwd(jacfwd(cost)):
        assert distance(route(point), expected) < 1e-7


def test_forward_mode_is_right_for_a_static_layer_and_refused_in_time():
    def tangent(layer, x):
        with forward_ad.dual_level():
            return forward_ad.unpack_dual(layer(forward_ad.make_dual(x, x))).tangent

    layer, x = LAYERS["static"]()
    assert distance(tangent(layer, x), (layer(1.0001 * x) - layer(0.9999 * x)) / 2e-4) < 1e-5
    with pytest.raises(NotImplementedError, match="twice"):
        tangent(*LAYERS["in time"]())


@pytest.mark.parametrize("kind", ["static", "linear", "in time"])
def test_a_compiled_model_gives_the_same_results(kind):
    layer, x = LAYERS[kind]()
    model = torch.nn.Sequential(torch.nn.Softsign(), layer, torch.nn.Linear(2, 2)).double()
    results = []
    for each in model, torch.compile(model, backend="aot_eager"):
        y = each(x)
        results.append([y, *torch.autograd.grad(y.square().sum(), layer.net.k)])
    torch.testing.assert_close(*results)


@pytest.mark.parametrize("linear", [False, True])
def test_torch_func_follows_a_tensor_that_is_no_parameter(linear):
    """As when another module computes the conductances. Here y = x / c₀."""
    net = phys.FlowNetwork(phys.Graph([[0, 0], [1, 0], [2, 0]], [[0, 1], [1, 2]], held=[0]))
    layer = phys.nn.Layer(net, [phys.Node(2)], [phys.Node(1)], linear=linear)
    x, c = torch.ones(3, 1, dtype=torch.float64), torch.tensor([2.0, 5.0], dtype=torch.float64)
    del net.conductance

    def total(c, run=layer):
        net.conductance = c
        return run(x).sum()

    expected = torch.tensor([-3 / 4, 0.0], dtype=torch.float64)
    torch.testing.assert_close(grad(total)(c), expected)
    torch.testing.assert_close(vmap(total)(torch.stack([c, 3 * c])), c.new_tensor([1.5, 0.5]))
    for run in vmap(layer), jacrev(layer):
        (found,) = torch.autograd.grad(total(c.requires_grad_(), run), c)
        torch.testing.assert_close(found, expected)


@pytest.mark.parametrize("kind", ["static", "linear"])
def test_a_training_step_and_a_transform_can_be_compiled(kind):
    layer, x = LAYERS[kind]()
    rule = phys.optim.EqProp([layer.net.k], method="centered")

    def step(x, backward):
        layer.net.k.grad = None
        backward(layer(x).square().sum())
        return layer.net.k.grad

    by_rule, by_autograd = (
        partial(step, backward=b) for b in (rule.backward, torch.Tensor.backward)
    )
    for function in by_rule, by_autograd, vmap(layer), jacrev(layer):
        torch.compiler.reset()
        torch.testing.assert_close(torch.compile(function, backend="aot_eager")(x), function(x))


def test_a_compiled_loss_does_not_lose_part_of_a_second_derivative():
    """Torch cannot differentiate compiled code twice, and must get the chance to say so."""
    layer, x = LAYERS["linear"]()
    cost = torch.compile(lambda x: layer(x).square().sum(), backend="aot_eager")
    with pytest.raises(RuntimeError, match="double backward"):
        torch.autograd.functional.hvp(cost, x, x)
