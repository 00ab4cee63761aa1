"""By every route that torch offers, a derivative through a run is right or is refused."""

import copy
from contextlib import nullcontext

import pytest
import torch
from overdamped_models import Custom
from torch.autograd import forward_ad, functional, grad
from torch.func import functional_call
from torch.testing import assert_close
from torch.utils.checkpoint import checkpoint

import physlearn as phys
from physlearn.nn import OverdampedProtocol

POINT = torch.tensor([1.0, 1.4], dtype=torch.float64)
DIRECTION = torch.tensor([0.3, -0.8], dtype=torch.float64)
CHAIN = phys.Graph([[0, 0], [1, 0.3], [2, 0]], [[0, 1], [1, 2]], held=[0, 2])


def network(x, given_as, keep=None, **options):
    drives = {
        "amplitude": lambda: {"target_force": 0.01 * x.prod()},
        "list": lambda: {"target_force": [0.01 * x.prod()]},
        "closure": lambda: {"target_force": lambda t: 0.01 * x[0] * t + 0.01 * x[1] * t**2},
        "samples": lambda: {"target_force": 0.01, "waveform": phys.Samples(x)},
        "gamma": lambda: {"target_force": 0.01},
    }
    protocol = phys.Protocol(1.0, targets=[[0, 1]], steps=2, **drives[given_as]())
    net = phys.MaxwellNetwork(CHAIN, **options).requires_grad_(False)
    out = functional_call(
        net, {"gamma": x} if given_as == "gamma" else {}, protocol, {"keep": keep}
    )
    return 30 * out.target_strain[-1, 0]


def well(x, given_as):
    def energy(model, y):
        k = x if given_as == "closure" else model.plain if given_as == "attribute" else model.k
        return k @ y.cosh() + y[0] * y[1] / 2

    model = Custom([0.1, 0.2], energy, lambda _, y, v: v @ v / 2, k=[1.0, 2.0])
    model.requires_grad_(False).plain = x if given_as == "attribute" else None
    force = x if given_as == "force" else 1.0
    protocol = OverdampedProtocol(1.0, forced=[0, 1], force=force, steps=2, rtol=None)
    values = {given_as: x} if given_as in ("k", "initial_state") else {}
    return functional_call(model, values, protocol).state[-1].sum()


RUNS = {
    "gamma": lambda x: network(x, "gamma"),
    "gamma, torch engine": lambda x: network(x, "gamma", engine="torch"),
    "gamma, kept": lambda x: network(x, "gamma", keep=["target_strain"]),
    "amplitude": lambda x: network(x, "amplitude"),
    "listed amplitude": lambda x: network(x, "list"),
    "closure of a drive": lambda x: network(x, "closure"),
    "samples": lambda x: network(x, "samples"),
    "overdamped parameter": lambda x: well(x, "k"),
    "overdamped initial state": lambda x: well(x, "initial_state"),
    "overdamped force": lambda x: well(x, "force"),
    "overdamped attribute": lambda x: well(x, "attribute"),
    "overdamped closure": lambda x: well(x, "closure"),
}


def variable():
    return POINT.clone().requires_grad_()


def gradient(f, point):
    x = point.clone().requires_grad_()
    return grad(f(x), x)[0]


def twice(f, **options):
    x = variable()
    return grad(grad(f(x), x, create_graph=True)[0] @ DIRECTION, x, **options)[0]


def twice_by_backward(f):
    x = variable()
    (grad(f(x), x, create_graph=True)[0] @ DIRECTION).backward(inputs=[x])
    return x.grad


def dual(f, x, mode=nullcontext):
    with forward_ad.dual_level(), mode():
        return forward_ad.unpack_dual(f(forward_ad.make_dual(x, DIRECTION))).tangent


def dual_seed(f):
    x = variable()
    with forward_ad.dual_level():
        one = POINT.new_ones(())
        (slope,) = grad(f(x), x, forward_ad.make_dual(one, one))
        return forward_ad.unpack_dual(slope).tangent @ DIRECTION


def mapped_backward(f):
    x = variable()
    y = f(x)
    return torch.vmap(lambda seed: grad(y, x, seed)[0])(POINT.new_ones(1))[0] @ DIRECTION


# Each gives the slope along DIRECTION.
FIRST = {
    "functional.jvp": lambda f: functional.jvp(f, POINT, DIRECTION)[1],
    "vectorised": lambda f: functional.jacobian(f, POINT, vectorize=True) @ DIRECTION,
    "forward jacobian": lambda f: (
        functional.jacobian(f, POINT, vectorize=True, strategy="forward-mode") @ DIRECTION
    ),
    "dual": lambda f: dual(f, POINT),
    "dual that requires grad": lambda f: dual(f, variable()),
    "dual under no_grad": lambda f: dual(f, variable(), torch.no_grad),
    "dual seed": dual_seed,
    "mapped backward": mapped_backward,
    "func.grad": lambda f: torch.func.grad(f)(POINT) @ DIRECTION,
    "func.jvp": lambda f: torch.func.jvp(f, (POINT,), (DIRECTION,))[1],
    "func.jacrev": lambda f: torch.func.jacrev(f)(POINT) @ DIRECTION,
    "func.jacfwd": lambda f: torch.func.jacfwd(f)(POINT) @ DIRECTION,
    "func.vmap": lambda f: gradient(lambda x: torch.vmap(f)(x[None])[0], POINT) @ DIRECTION,
}
# Each gives the Hessian times DIRECTION.
SECOND = {
    "hessian": lambda f: functional.hessian(f, POINT) @ DIRECTION,
    "vectorised": lambda f: functional.hessian(f, POINT, vectorize=True) @ DIRECTION,
    "forward over reverse": lambda f: (
        functional.hessian(f, POINT, vectorize=True, outer_jacobian_strategy="forward-mode")
        @ DIRECTION
    ),
    "vhp": lambda f: functional.vhp(f, POINT, DIRECTION)[1],
    "hvp": lambda f: functional.hvp(f, POINT, DIRECTION)[1],
    "grad": twice,
    "allow_unused": lambda f: twice(f, allow_unused=True),
    "materialize_grads": lambda f: twice(f, materialize_grads=True),
    "backward": twice_by_backward,
    "checkpoint": lambda f: twice(lambda x: checkpoint(f, x, use_reentrant=False)),
    "func.hessian": lambda f: torch.func.hessian(f)(POINT) @ DIRECTION,
}


def difference(f):
    return (f(POINT + 1e-4 * DIRECTION) - f(POINT - 1e-4 * DIRECTION)) / 2e-4


def right_or_refused(routes, f, expected):
    for name, route in routes.items():
        try:
            found = route(f)
        except NotImplementedError as error:
            found = str(error)
        if isinstance(found, str):
            assert found.startswith("A run cannot be"), name
        else:
            assert_close(found, expected, rtol=1e-4, atol=0, msg=f"{name}: {found}, not {expected}")


@pytest.mark.parametrize("run", RUNS)
def test_a_first_derivative_is_right_by_backward_and_right_or_refused_otherwise(run):
    f, x = RUNS[run], variable()
    slope = difference(f)
    assert abs(slope) > 1e-3
    assert_close(gradient(f, POINT) @ DIRECTION, slope, rtol=1e-4, atol=0)
    assert_close(functional.jacobian(f, POINT), gradient(f, POINT))
    assert_close(grad(f(x), x, create_graph=True)[0], gradient(f, POINT))
    right_or_refused(FIRST, f, slope)


@pytest.mark.parametrize("power", [1, 2])  # A linear loss seeds backward with a constant.
@pytest.mark.parametrize("run", RUNS)
def test_a_second_derivative_is_right_or_refused(run, power):
    def loss(x):
        return RUNS[run](x) ** 2 if power == 2 else RUNS[run](x) + x.pow(3).sum()

    right_or_refused(SECOND, loss, difference(lambda x: gradient(loss, x)))
    right_or_refused(
        {"gradgradcheck": lambda f: torch.autograd.gradgradcheck(f, variable())}, loss, True
    )


@pytest.mark.parametrize("run", ["gamma", "overdamped parameter"])
def test_a_gradient_with_a_graph_serves_as_a_value(run):
    x, weight = variable(), variable()
    (slope,) = grad(RUNS[run](x), x, create_graph=True)
    assert_close(grad(slope @ weight, weight)[0], gradient(RUNS[run], POINT))
    assert_close(slope.mul_(2), 2 * gradient(RUNS[run], POINT))


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("duration", lambda x: phys.Protocol(x[0])),
        ("duration", lambda x: phys.Protocol([x[0], 2.0])),
        ("times", lambda x: phys.Protocol(1.0, times=[0.0, x[0]])),
        ("times", lambda x: OverdampedProtocol(1.0, times=x[0] * torch.arange(2))),
        ("phases", lambda x: phys.Samples([0, 1], x[0] * torch.arange(2))),
        ("periods", lambda x: phys.Oscillation(x[0])),
        ("fraction", lambda x: phys.RampAndHold(x[0] / 2)),
    ],
)
def test_a_gradient_by_time_is_refused(name, make):
    with pytest.raises(phys.InputError, match=f"{name} is not differentiable"):
        make(variable())
    with pytest.raises(NotImplementedError, match="forward mode"):
        dual(make, POINT)


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("k", lambda x: phys.MaxwellNetwork(CHAIN, k=x)),
        ("gamma", lambda x: phys.MaxwellNetwork(CHAIN, gamma=[x[0], 1.0])),
        ("rest_length", lambda x: phys.MaxwellNetwork(CHAIN, rest_length=x)),
        ("conductance", lambda x: phys.nn.RCNetwork(CHAIN, x)),
        ("initial_state", lambda x: Custom(x, None, None)),
        ("displacement", lambda x: phys.nn.BeadNetwork(CHAIN, displacement=[0 * x, x, 0 * x])),
    ],
)
def test_a_model_says_when_it_copies_a_tensor_that_needs_a_gradient(name, make, recwarn):
    with torch.no_grad():
        make(variable())
    make(POINT)
    assert not recwarn
    with pytest.warns(phys.PhyslearnWarning, match=f"{name} requires a gradient"):
        make(variable())
    with pytest.raises(NotImplementedError, match="forward mode"):
        dual(make, POINT)


def test_a_field_keeps_its_gradient_however_it_is_first_read():
    net, protocol = phys.MaxwellNetwork(CHAIN), phys.Protocol(1.0, box_strain={"xx": 0.01}, steps=2)
    (expected,) = grad(net(protocol).positions.sum(), net.k)
    out = net(protocol)
    with torch.inference_mode():
        assert out.positions.isfinite().all()
    for each in out, copy.copy(net(protocol)):
        assert_close(grad(each.positions.sum(), net.k)[0], expected)
