"""The base class against closed forms, and what it refuses."""

import copy
import math
import pickle

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
import torch
from overdamped_models import Custom, Linear
from torch.testing import assert_close

import physlearn as phys
from physlearn.nn import OverdampedProtocol

START = [1.0, -0.5, 0.2, 0.0, 0.7]


def spring(model, x):
    return x.square().sum() / 2


def drag(model, x, v):
    return v.square().sum() / 2


def relaxation_error(**grid):
    model = Linear(START)
    stiffness, eta = model.matrices()
    out = model(OverdampedProtocol(2.0, **grid))
    rates = np.linalg.solve(eta, stiffness)
    exact = scipy.linalg.expm(-out.time.numpy()[:, None, None] * rates) @ START
    return np.abs(out.state.detach().numpy() - exact).max()


def test_a_linear_system_follows_its_matrix_exponential_at_second_order():
    assert relaxation_error() < 0.003
    coarse, fine = (relaxation_error(steps=steps, rtol=None) for steps in (400, 800))
    assert fine < 1e-5
    assert coarse / fine == pytest.approx(4, rel=0.05)


def test_a_step_of_force_creeps_to_the_static_response():
    model = Linear()
    stiffness, eta = model.matrices()
    protocol = OverdampedProtocol(3.0, forced=[3, 1], force=[2.0, -1.0], targets=[1, 0])
    out = model(protocol.replace(waveform=phys.Step()))
    static = np.linalg.solve(stiffness, [0, -1.0, 0, 2.0, 0])
    decay = scipy.linalg.expm(-out.time.numpy()[:, None, None] * np.linalg.solve(eta, stiffness))
    exact = (static - decay @ static)[:, [1, 0]]
    assert_close(out.output.detach().numpy(), exact, rtol=0, atol=2e-3 * np.abs(exact).max())


def test_a_stepped_source_drags_the_others_along_and_they_then_relax():
    model = Linear()
    stiffness, eta = model.matrices()
    out = model(OverdampedProtocol(200.0, sources=[0], source_value=0.5, waveform=phys.Step()))
    jump, static = (-0.5 * np.linalg.solve(m[1:, 1:], m[1:, 0]) for m in (eta, stiffness))
    assert_close(out.state[0].detach().numpy(), np.r_[0.5, jump])
    assert_close(out.state[-1].detach().numpy(), np.r_[0.5, static])
    assert out.source_force[-1].item() == pytest.approx(stiffness[0] @ np.r_[0.5, static])
    assert out.source_force.abs().max() < 100


def test_a_ramped_source_feels_its_spring_and_its_drag():
    out = Custom([2.0], spring, drag)(OverdampedProtocol(4.0, sources=[0], source_value=1.0))
    assert_close(out.source_force[1:, 0], 2.0 + out.time[1:] / 4 + 1 / 4)


@pytest.mark.parametrize("duration", [1e-7, 1.0, 1e7])
def test_balanced_coordinates_make_a_maxwell_element_at_any_rate(duration):
    model = Custom(
        [0.0, 0.0],
        lambda _, x: (x[0] - x[1]) ** 2,
        lambda _, x, v: v[1] ** 2,
        balanced=[True, False],
    )
    out = model(OverdampedProtocol(duration, sources=[0], source_value=1.0))
    tension = -2 * math.expm1(-duration) / duration
    assert out.source_force[-1].item() == pytest.approx(tension, rel=1e-3)


def test_drag_may_depend_on_position():
    # x ẋ = −x⁴, so x = (1 + 2τ)^(−1/2).
    model = Custom([1.0], lambda _, x: x[0] ** 5 / 5, lambda _, x, v: x[0] * v[0] ** 2 / 2)
    out = model(OverdampedProtocol(5.0, steps=500, rtol=None))
    assert_close(out.state[:, 0], (1 + 2 * out.time) ** -0.5, rtol=1e-4, atol=0)


def test_drag_may_grow_many_times_over_in_one_step():
    # The gap's drag is 1/x, so the implicit stages solve ẋ = −x, on which the scheme is known.
    closing = Custom([1.0], lambda _, x: x[0], lambda _, x, v: v[0] ** 2 / (2 * x[0]))
    relaxing, protocol = Custom([1.0], spring, drag), OverdampedProtocol(2.2, steps=1, rtol=None)
    assert relaxing(protocol).state[-1] < 0.1
    assert_close(closing(protocol).state, relaxing(protocol).state)


def test_a_protocol_names_observables_as_nodes():
    by_number = OverdampedProtocol(
        1.0, sources=[0], source_value=0.5, forced=[1], force=1.0, targets=[3]
    )
    node = phys.Node
    by_node = phys.Protocol(1.0, imposed={node(0): 0.5}, forces={node(1): 1.0}, targets=[node(3)])
    out = Linear()(by_node)
    assert isinstance(out, phys.Trajectory)
    assert all(map(torch.equal, out, Linear()(by_number)))


def double_well(**options):
    return Custom(
        [-1.0],
        lambda _, x: (x[0] ** 2 - 1) ** 2 / 4,
        lambda _, x, v: v[0] ** 2 / 2 * (not options),
        **options,
    )


def test_a_snap_through_matches_an_independent_integrator():
    out = double_well()(OverdampedProtocol(40.0, forced=[0], force=0.8, steps=400))
    exact = scipy.integrate.solve_ivp(
        lambda t, x: x - x**3 + 0.02 * t, (0, 40), [-1.0], t_eval=out.time, rtol=1e-9
    )
    assert_close(out.state[:, 0].numpy(), exact.y[0], rtol=0, atol=1e-3)


@pytest.mark.parametrize("options", [{}, {"balanced": [True]}])
def test_a_slow_load_keeps_to_its_well_until_that_vanishes(options):
    # The left well vanishes at the force 2/√27 = 0.385.
    protocol = OverdampedProtocol(1e9, forced=[0], force=[[0.8], [0.3]], steps=16, rtol=None)
    x = double_well(**options)(protocol).state[..., 0]
    force = torch.linspace(0, 1, 17, dtype=torch.float64) * x.new_tensor([[0.8], [0.3]])
    assert_close(x**3 - x, force, rtol=0, atol=1e-6)
    assert torch.equal(x > 0, force > 0.385)


def test_a_state_stays_where_its_energy_is_defined():
    gas = Custom([1.0], lambda _, x: -x[0].log(), drag)
    volume = gas(OverdampedProtocol(9.0, forced=[0], force=-100.0, waveform=phys.Step())).state
    assert volume.min() > 0
    assert volume[-1].item() == pytest.approx(0.01)


def strut(tilt):
    """Two unit springs from (0, 0) and (2 + x₀, 0) to a node, with a soft spring on its height."""

    def energy(_, x):
        lengths = torch.stack([1 + x[1], 1 + x[0] - x[1]]).hypot(x[2])
        return ((lengths - 1).square().sum() + 0.1 * (x[2] - tilt) ** 2) / 2

    return Custom([0.0, 0.0, tilt], energy, drag)


def test_a_compressed_strut_buckles_and_a_perfect_one_is_refused():
    protocol = OverdampedProtocol(1e6, sources=[0], source_value=-0.4)
    # Buckled, the springs' compression over their length is 0.1/2.
    height = math.sqrt(1.05**-2 - 0.8**2)
    assert strut(1e-6)(protocol).state[-1, 2].item() == pytest.approx(height, rel=1e-4)
    with pytest.raises(phys.ConvergenceError, match="coordinate 2 is unstable"):
        strut(0.0)(protocol)


def nonlinear():
    return Custom(
        [0.3, -0.2, 0.1],
        lambda m, x: m.k @ (x - x.roll(1)).cosh() + x[2] ** 2,
        lambda m, x, v: m.gamma @ ((1 + x[1:] ** 2) * v[:2] ** 2) + 0.3 * v[0] * v[1],
        observe=lambda _, x: torch.stack([x[0] + 0.3 * x[1] ** 2, x[1].sin(), x[2]]),
        balanced=[False, False, True],
        k=[1.0, 2.0, 0.5],
        gamma=[0.7, 1.3],
    )


def test_gradients_match_finite_differences():
    model, random = nonlinear(), torch.Generator().manual_seed(0)
    value, force = torch.tensor([[[0.4], [-0.2]], [[0.3], [0.5]]], dtype=torch.float64).unbind()
    leaves = [
        model.k,
        model.gamma,
        *(x.requires_grad_() for x in (model.initial_state, value, force)),
    ]
    protocol = OverdampedProtocol(
        [1.0, 2.0],
        sources=[0],
        source_value=value,
        forced=[1],
        force=force,
        targets=[1, 2],
        waveform=lambda phase: 0.5 + phase,
        steps=5,
    )

    def loss():
        out = model(protocol)
        return out.output.square().sum() + out.state.sin().sum() + out.source_force.sum()

    for leaf, gradient in zip(leaves, torch.autograd.grad(loss(), leaves), strict=True):
        change = 1e-5 * torch.randn(leaf.shape, generator=random, dtype=torch.float64)
        with torch.no_grad():
            leaf += change
            ahead = loss()
            leaf -= 2 * change
            behind = loss()
            leaf += change
        assert_close((gradient * change).sum(), (ahead - behind) / 2, rtol=1e-5, atol=0)


def test_a_batch_and_a_list_match_single_runs():
    model = nonlinear()
    first = OverdampedProtocol(1.0, forced=[0], force=0.5, targets=[1], steps=6)
    second, third = first.with_inputs([0.0]), first.replace(forced=[2], duration=3.0)
    singles = [model(protocol) for protocol in (first, second, third)]
    for field, *each in zip(model([first, second, third]), *singles, strict=True):
        assert_close(field, torch.stack(each))
    assert_close(model(first.with_inputs([[0.5], [0.0]])).output[1], singles[1].output)


def test_an_update_leaves_a_finished_run_and_its_gradient_alone():
    model, protocol = nonlinear(), OverdampedProtocol(1.0, targets=[1], steps=4)
    (expected,) = torch.autograd.grad(model(protocol).output.sum(), model.k)
    total = model(protocol).output.sum()
    with torch.no_grad():
        model.k *= 3
    assert_close(torch.autograd.grad(total, model.k)[0], expected)


def test_it_runs_in_inference_mode_and_after_copying():
    model, protocol = Linear(), OverdampedProtocol(1.0, sources=[0], source_value=1.0, targets=[1])
    with torch.inference_mode():
        expected = model(protocol).output
        phys.optim.EqProp([model.k, model.gamma], method="reversed").estimate(
            model, protocol, [1.0]
        )
    for other in model, copy.deepcopy(model), pickle.loads(pickle.dumps(model)):
        output = other(protocol).output
        assert output.requires_grad
        assert torch.equal(output, expected)


def test_a_model_at_rest_stays_there():
    model = Custom([0.0], lambda _, x: ((x[0] + 0.1 + 0.2) - 0.3) ** 2, drag)
    assert model(OverdampedProtocol(1.0)).state.abs().max() < 1e-15


@pytest.mark.parametrize(
    ("dissipation", "balanced", "message"),
    [
        (lambda _, x, v: v[0] ** 2, None, "not positive definite.*1 dissipates nothing"),
        (lambda _, x, v: (v[0] - v[1]) ** 2, None, "not positive definite.*dissipates nothing"),
        (lambda _, x, v: v[0] ** 2 - v[1] ** 2, None, "not positive definite.*1 releases energy"),
        (lambda _, x, v: v[0] ** 2 + (x[0] - 0.5) * v[1] ** 2, None, "definite at τ = 1.[3-9]"),
        (drag, [False, True], "Coordinate 1 is declared `balanced`"),
        (lambda _, x, v: (v - 1).square().sum(), None, "drag at rest"),
        (lambda _, x, v: v.square(), None, r"shape \[2\]. Return the sum"),
        (lambda _, x, v: v.square().sum().float(), None, "float32"),
        (lambda _, x, v: v.square().sum() if x[0] > 0 else v.sum(), None, "torch.where"),
        (lambda _, x, v: v.square().sum().sqrt() ** 2, None, "not finite"),
    ],
)
def test_a_bad_dissipation_is_refused(dissipation, balanced, message):
    with pytest.raises(phys.InputError, match=message):
        Custom([1.0, 0.0], spring, dissipation, balanced=balanced)(OverdampedProtocol(5.0))


@pytest.mark.parametrize(
    ("energy", "sources", "message"),
    [
        (lambda _, x: x[0] ** 2, [0], "coordinate 1 meets neither stiffness nor drag"),
        (lambda _, x: x[0] ** 2 + x[1] - x[1] ** 2, [0], "No stable state"),
        (spring, [0, 1], "cannot move apart"),
    ],
)
def test_an_ill_posed_problem_gives_no_state(energy, sources, message):
    model = Custom(
        [0.0, 0.0],
        energy,
        lambda _, x, v: v[0] ** 2,
        observe=lambda _, x: torch.stack([x[0], 2 * x[0]]),
        balanced=[False, True],
    )
    with pytest.raises(phys.ConvergenceError, match=message):
        model(OverdampedProtocol(1.0, sources=sources, source_value=1.0))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"targets": [5]}, "observable 5, but the model has 5"),
        ({"targets": [-1]}, "from 0"),
        ({"targets": [1, 1]}, "each once"),
        ({"sources": [[0, 1]]}, "indices of observables"),
        ({"sources": [0]}, "Give `source_value`"),
        ({"forced": [0]}, "Give `force`"),
        ({"force": 1.0}, "Give `forced`"),
        ({"sources": [0], "targets": [0]}, "Keep one role"),
        ({"sources": [0], "source_value": [1.0, 2.0]}, "shape"),
    ],
)
def test_a_bad_protocol_is_refused(arguments, message):
    with pytest.raises(phys.InputError, match=message):
        Linear()(OverdampedProtocol(1.0, **arguments))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Linear()(phys.Protocol(1.0, free=["xx"])), "no site 'xx'"),
        (lambda: Linear().float()(OverdampedProtocol(1.0)), "float64"),
        (lambda: Custom(np.zeros(2001), spring, drag), "from 1 to 2000"),
        (lambda: Custom([math.nan], spring, drag), "finite"),
        (lambda: Custom([0.0, 0.0], spring, drag, balanced=[1]), "True or False"),
    ],
)
def test_a_bad_model_is_refused(attempt, message):
    with pytest.raises(phys.InputError, match=message):
        attempt()
