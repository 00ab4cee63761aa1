"""Runs that go on from a state, simple shear, and drives from data."""

import copy
import json
import math
from pathlib import Path

import pytest
import torch
from element_models import CASES, PLANE
from overdamped_models import Linear
from samples import relative_error
from torch.testing import assert_close

import physlearn as phys
from physlearn import Node, Protocol, Samples

pytestmark = pytest.mark.filterwarnings("error::physlearn.PhyslearnWarning")
each_engine = pytest.mark.parametrize("engine", ["compiled", "torch"])
BOND = phys.Graph([[0, 0], [1, 0]], [[0, 1]])
FLOWING = ["maxwell", "hinges", "hinges and drag", "drag", "capacitances"]


def in_two_parts(case, net, **options):
    first = net(case.protocol(duration=0.6, waveform=Samples([0, 0.4]), **options))
    return net(
        case.protocol(duration=0.9, waveform=Samples([0.4, 1]), **options), state=first.state
    )


@pytest.mark.parametrize("name", [*FLOWING, "own dashpots"])
def test_a_run_in_two_parts_equals_the_whole(name):
    case, rtol = CASES[name], 1e-6 if CASES[name].compiled else 1e-3
    net = case.build(case.graph)
    with torch.no_grad():
        whole, parts = net(case.protocol(rtol=rtol)), in_two_parts(case, net, rtol=rtol)
    for field in {"output", "tension", "current", "stress", "positions", "rest_length"} & {
        *dir(whole)
    }:
        assert relative_error(getattr(parts, field)[-1], getattr(whole, field)[-1]) < 2 * rtol, (
            field
        )


@pytest.mark.parametrize(
    ("name", "engine"),
    [*((name, x) for name in FLOWING for x in ("compiled", "torch")), ("own dashpots", "torch")],
)
def test_gradients_pass_through_both_parts(name, engine):
    case = CASES[name]
    net = case.build(case.graph, engine=engine)

    def loss():
        return in_two_parts(case, net, steps=2, tolerance=1e-12).output.square().sum()

    loss().backward()
    for parameter in net.parameters():
        change = 1e-5 * torch.arange(len(parameter), dtype=torch.float64).cos()
        with torch.no_grad():
            parameter += change
            ahead = loss()
            parameter -= 2 * change
            behind = loss()
            parameter += change
        assert_close(parameter.grad @ change, (ahead - behind) / 2, rtol=1e-4, atol=1e-16)


def test_a_released_solid_recovers():
    net = phys.MaxwellNetwork(PLANE, k_parallel=0.5)
    loaded = net(Protocol(5.0, box_strain={"xy": 0.02}))
    released = net(Protocol(100.0, free=["xy"]), state=loaded.state)
    assert 0.005 < released.box_strain[0, 0, 1] < 0.02
    assert released.box_strain[-1].abs().max() < 1e-8


def test_a_batch_goes_on_from_its_own_states_or_from_one():
    net, hold = (
        phys.MaxwellNetwork(BOND),
        {"sources": [[0, 1]], "waveform": phys.Step(), "steps": 1},
    )
    first = net(Protocol([1.0, 2.0], source_strain=0.01, **hold))
    again = Protocol(1.0, source_strain=0.01, **hold)
    expected = [0.01 * math.exp(-2), 0.01 * math.exp(-3)]
    both = net([again, again.replace(tolerance=1e-8)], state=first.state).tension[:, -1, 0]
    assert both.tolist() == pytest.approx(expected, rel=0.02)
    shared = net([again, again], state=first[1].state).tension[:, -1, 0]
    assert shared.tolist() == pytest.approx([expected[1]] * 2, rel=0.02)
    with pytest.raises(phys.InputError, match="batch of 2, and the protocol one of 1"):
        net(again, state=first.state)
    with pytest.raises(phys.InputError, match="same network"):
        phys.MaxwellNetwork(PLANE)(Protocol(), state=first[0].state)


@pytest.mark.parametrize("make", [Linear, lambda: phys.nn.RCNetwork(PLANE)])
def test_an_overdamped_model_goes_on_from_its_states(make):
    model = make()
    push = Protocol(0.5, forces={Node(1): 1.0}, waveform=phys.Step(), steps=1, rtol=1e-3)
    whole, first = model(push.replace(duration=1.0)), model(push)
    for state in first.state, first.state[-1]:
        assert relative_error(model(push, state=state).state[-1], whole.state[-1]) < 2e-3


def test_aging_carries_the_state_from_cycle_to_cycle_and_resumes():
    net = phys.MaxwellNetwork(BOND)
    hold = Protocol(0.5, sources=[[0, 1]], source_strain=0.01, waveform=phys.Step())
    rule = phys.optim.DirectedAging([net.gamma], lr=0.0, carry_state=True)
    rule.age(net, hold, 3)
    assert net.gamma.grad.item() == pytest.approx(
        0.01**2 / 2 * (math.exp(-2) - math.exp(-3)), rel=0.01
    )
    resumed = phys.optim.DirectedAging([net.gamma], lr=0.0, carry_state=True)
    resumed.load_state_dict(copy.deepcopy(rule.state_dict()))
    assert resumed.estimate(net, hold) == rule.estimate(net, hold)
    with pytest.raises(phys.InputError, match="skipped"):
        phys.optim.DirectedAging([net.gamma], carry_state=True, skip_tolerance=0.02)


@each_engine
def test_simple_shear_matches_lammps(engine):
    cases = json.loads((Path(__file__).parents[1] / "data" / "reference_elements.json").read_text())
    case, graph = (
        cases["hinged"],
        phys.Graph(*(cases["hinged"][x] for x in ("positions", "bonds", "box"))),
    )
    hinges = phys.nn.Hinges(case["hinges"], case["k_hinge"])
    net = phys.SpringNetwork(graph, case["k"], elements=[hinges], engine=engine)
    amount = torch.tensor(case["simple_shear"]["amount"], dtype=torch.float64, requires_grad=True)
    out = net(Protocol(simple_shear=amount))
    assert out.box_strain[-1].tolist() == [[0, 0.15], [0, 0]]
    assert (
        relative_error(out.tension[-1], amount.new_tensor(case["simple_shear"]["tension"])) < 1e-6
    )
    assert out.energy[-1].item() == pytest.approx(case["simple_shear"]["energy"], rel=1e-6)
    out.energy[-1].backward()
    assert amount.grad.item() == pytest.approx(graph.volume * out.stress[-1, 0, 1].item(), rel=1e-8)


def test_simple_shear_moves_a_lattice_affinely_in_3d():
    graph = phys.fcc_graph(2)
    out = phys.SpringNetwork(graph, engine="torch")(Protocol(simple_shear=0.1))
    expected = torch.tensor(graph.positions + 0.1 * graph.positions[:, [1]] * [1, 0, 0])
    assert_close(out.positions[-1], expected)
    with pytest.raises(phys.InputError, match="both free and simple_shear"):
        Protocol(simple_shear=0.1, free=["xy"])


def test_data_drives_each_source_of_each_member_and_has_a_gradient():
    net, sources = phys.MaxwellNetwork(PLANE), PLANE.bonds[[3, 20]]
    series = 0.01 * torch.arange(24.0, dtype=torch.float64).view(3, 4, 2).sin()

    def run(values):
        grid = {"steps": 6, "rtol": None, "tolerance": 1e-12}
        return net(Protocol(2.0, sources=sources, source_strain=Samples(values), **grid))

    assert_close(run(series).source_strain[:, ::2], series)
    assert_close(run(series)[1].tension, run(series[1]).tension)
    series.requires_grad_()
    assert torch.autograd.gradcheck(lambda x: run(x).tension[:, -1, :2], [series], fast_mode=True)
    with pytest.raises(phys.InputError, match="samples for 2 sites, and drives 1"):
        net(Protocol(box_strain={"xx": Samples(series)}))


def test_the_state_of_a_network_with_its_bonds_in_another_order_is_refused():
    graph, shear = phys.triangular_graph(4), phys.Protocol(1.0, simple_shear=0.02)
    other = phys.Graph(graph.positions, graph.bonds[::-1], graph.box)
    with pytest.raises(phys.InputError, match="in another order"):
        phys.MaxwellNetwork(other)(shear, state=phys.MaxwellNetwork(graph)(shear).state)


def test_small_tensions_after_a_long_flow_relax_to_rtol():
    net = phys.MaxwellNetwork(phys.jammed_graph(24, seed=0))
    flowed = net(phys.Protocol(1e7, simple_shear=0.02))
    hold = phys.Protocol(5.0, simple_shear=0.02, waveform=phys.Step(), steps=1)
    first, last = net(hold, state=flowed.state).tension.norm(dim=1)
    assert (last / first).item() == pytest.approx(math.exp(-5), rel=0.02)


def test_a_floppy_network_that_is_held_still_raises_no_alarm():
    graph = phys.jammed_graph(24, seed=0)
    net = phys.MaxwellNetwork(phys.Graph(graph.positions, graph.bonds[::2], graph.box))
    sheared = net(phys.Protocol(1.0, simple_shear=0.02))
    hold = phys.Protocol(5.0, simple_shear=0.02, waveform=phys.Step())
    assert net(hold, state=sheared.state).error < 0.01


def test_aging_counts_a_snap_that_a_carried_state_creeps_into():
    truss = phys.Graph([[-1, 0], [1, 0], [0, 0.3]], [[0, 2], [1, 2]], held=[0, 1])
    net = phys.MaxwellNetwork(truss, gamma=10.0, k_parallel=0.1)
    tap = phys.Protocol(1.0, forces={phys.Node(2, "y"): phys.Samples([0, -0.004975, 0])})
    rule = phys.optim.DirectedAging([net.gamma], lr=1e-3, carry_state=True)
    with pytest.warns(phys.PhyslearnWarning, match="snap"):
        rule.age(net, tap, 55)
    assert rule.tally.snaps >= 1


def test_the_stress_leaves_out_the_impulse_of_a_source_against_drag():
    # Each end moves by 0.01 and is pulled back by one bond, so the source holds that tension.
    chain = phys.Graph([[0, 0], [1, 0], [2, 0], [3, 0]], [[0, 1], [2, 3]], held=[0, 3])
    net = phys.SpringNetwork(chain, drag=0.3)
    hold = Protocol(1.0, sources=[[1, 2]], source_strain=-0.02, waveform=phys.Step(), steps=1)
    out = net(hold)
    for run in out, net(hold, state=out.state):
        assert run.stress[:, 0, 0].tolist() == pytest.approx([3 * 0.01] * 2, rel=1e-4)


@pytest.mark.parametrize("jump", [0.0, 0.3, 1.0])
def test_a_later_jump_against_drag_is_left_out_of_the_loss_as_the_first_is(jump):
    # The driven node's own capacitor charges at once, and the other's as 1 − exp(−τ).
    circuit = phys.FlowNetwork([[0, 1]], conductance=1.0, capacitance=1.0)
    switched = Protocol(2.0, imposed={phys.Node(0): lambda t: 1.0 * (t > jump)}, steps=2)
    exact = -math.expm1(-2 * (2 - jump)) / 2
    assert circuit(switched).dissipated.item() == pytest.approx(exact, rel=0.01)
    with torch.no_grad():
        kept = circuit(switched, keep=["dissipated"])
    assert kept.dissipated.item() == pytest.approx(exact, rel=0.01)
    phys.optim.DirectedAging([circuit.capacitance]).estimate(circuit, switched)
    assert circuit.capacitance.grad.tolist() == pytest.approx([0, exact], rel=0.01, abs=1e-9)


def test_the_force_of_a_jump_against_drag_warns_only_at_an_output():
    circuit = phys.FlowNetwork([[0, 1]], conductance=1.0, capacitance=1.0)
    switched = Protocol(2.0, imposed={phys.Node(0): lambda t: 1.0 * (t >= 1)}, steps=1)
    assert circuit(switched).imposed_force[-1].item() == pytest.approx(math.exp(-1), rel=0.01)
    out = circuit(switched.replace(steps=2))
    with pytest.warns(phys.PhyslearnWarning, match="near τ = 1. Its force there is an impulse"):
        assert out.imposed_force[1].item() > 100
