"""A layer's values: against closed forms, protocols, and its own limit of small inputs."""

import copy
import math
import pickle

import numpy as np
import pytest
import torch
from element_models import HELD, PAIRS, Constant, maxwell, springs
from layer_models import IN_TIME, MIXED, STATIC, distance, layer_and_input

import physlearn as phys
from physlearn import Node, Protocol
from physlearn.nn import Layer

pytestmark = pytest.mark.filterwarnings("error::physlearn.PhyslearnWarning")

LINE = phys.Graph([[0, 0], [1, 0], [2, 0]], [[0, 1], [1, 2]], held=[0])
TRUSS = phys.Graph([[-1, 0], [1, 0], [0, 0.3]], [[0, 2], [1, 2]], held=[0, 1])
APEX = Node(2, "y")


@pytest.mark.parametrize("linear", [False, True])
def test_resistors_in_series_follow_ohms_law(linear):
    net = phys.FlowNetwork(LINE, conductance=[2.0, 0.5], capacitance=7.0)
    x = torch.tensor([[1.0], [-3.0], [0.0]])
    by_current = Layer(net, [Node(2)], [Node(1), Node(2)], linear=linear)(x)
    by_voltage = Layer(net, [Node(2)], [Node(1)], "imposed", linear)(x)
    torch.testing.assert_close(by_current, x * torch.tensor([0.5, 2.5]))
    torch.testing.assert_close(by_voltage, 0.2 * x)


@pytest.mark.parametrize("linear", [False, True])
def test_a_capacitor_charges_through_a_resistor(linear):
    net = phys.FlowNetwork(phys.Graph([[0, 0], [1, 0]], [[0, 1]], held=[0]), 2.0, 3.0)
    layer = Layer(net, [Node(1)], [Node(1)], linear=linear, dt=0.5, rtol=1e-5)
    time = 0.5 * torch.arange(1.0, 9.0, dtype=torch.float64)[:, None]
    expected = (time + 1.5 * (-time / 1.5).expm1()) / 2  # under a current equal to the time
    assert distance(layer(time), expected) < 2e-5


@pytest.mark.parametrize("drive", ["force", "imposed"])
def test_sites_of_every_kind_match_a_protocol(drive):
    layer, x = layer_and_input(STATIC["springs"], drive)
    node, pair, box = x.T
    given = {"imposed": {Node(3, "x"): node}, "box_strain": {"xy": box}, "targets": MIXED[1]}
    given |= {"sources": PAIRS[:1], "source_strain": pair[:, None]}
    if drive == "force":
        push = torch.stack([0 * pair, 0 * pair, pair], dim=1)
        given = {"forces": {Node(3, "x"): node}, "box_stress": {"xy": box}, "target_force": push}
        given["targets"] = [*MIXED[1], PAIRS[0]]
    assert distance(layer(x), layer.net(Protocol(**given)).output[:, -1, :2]) < 1e-8


def test_a_layer_in_time_matches_a_protocol():
    net, x = maxwell(HELD), 0.03 * torch.tensor(np.random.default_rng(0).normal(size=(2, 6, 1)))
    series = phys.Samples(torch.cat([0 * x[:, :1], x], dim=1))
    protocol = Protocol(1.8, sources=PAIRS[:1], source_strain=series, targets=PAIRS[1:], steps=6)
    found = Layer(net, PAIRS[:1], PAIRS[1:], "imposed", dt=0.3)(x)
    torch.testing.assert_close(found, net(protocol).output[:, 1:])


@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize("drive", ["force", "imposed"])
@pytest.mark.parametrize("name", sorted(STATIC.keys() - {"prestress"}))
def test_linear_response_is_the_limit_of_small_inputs(name, drive, swapped):
    layer, x = layer_and_input(STATIC[name], drive, swapped=swapped)
    slope = (layer(1e-3 * x) - layer(-1e-3 * x)) / 2e-3
    layer.linear = True
    assert distance(layer(1e3 * x), 1e3 * slope) < 1e-5


@pytest.mark.parametrize(("drive", "swapped"), [("force", True), ("imposed", False)])
@pytest.mark.parametrize("name", IN_TIME)
def test_so_it_is_in_time(name, drive, swapped):
    layer, x = layer_and_input(IN_TIME[name], drive, swapped=swapped, shape=(2, 4), dt=0.2)
    small = layer(1e-4 * x) / 1e-4
    layer.linear = True
    assert distance(layer(x), small) < 1e-2


def test_linear_response_feels_a_prestress():
    """A taut string of two springs resists a sideways force with 2 t / ℓ."""
    string = phys.Graph([[-2, 0], [2, 0], [0, 0]], [[0, 2], [1, 2]], held=[0, 1])
    net = phys.SpringNetwork(string, k=3.0, rest_length=[1.5, 1.5])
    y = Layer(net, [APEX], [APEX], linear=True)(torch.ones(1, dtype=torch.float64))
    assert y.item() == pytest.approx(1 / 1.5, rel=1e-8)


def test_linear_response_includes_what_an_unbalanced_prestress_moves():
    line = phys.Graph([[-2, 0], [2, 0], [0, 0]], [[0, 2], [1, 2]], held=[0, 1])
    net = phys.SpringNetwork(line, k=3.0, rest_length=[1.5, 1.7])
    with pytest.warns(phys.PhyslearnWarning, match="not in balance"):
        y = Layer(net, [Node(2, "x")], [Node(2, "x")], linear=True)(torch.tensor([[0.0], [6.0]]))
    torch.testing.assert_close(y, torch.tensor([[-0.1], [0.9]]))


def test_linear_response_is_doubted_if_the_prestress_shrinks_the_box():
    net = springs(HELD, rest_length=0.9 * HELD.lengths)
    with pytest.warns(phys.PhyslearnWarning, match="not in balance"):
        Layer(net, ["xx"], ["yy"], linear=True)(torch.zeros(1))


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize(
    "inputs", [[(1, 2), (2, 3), (1, 3)], [Node(1), Node(3), (1, 3)], [Node(3), (0, 3)]]
)
def test_voltages_round_a_loop_cannot_all_be_imposed(inputs, linear):
    edges = [[0, 1], [1, 2], [2, 3], [3, 4], [4, 0]]
    ring = phys.FlowNetwork(phys.Graph([[i, i**2] for i in range(5)], edges, held=[0]))
    with pytest.raises(phys.InputError, match=r"input \(., 3\) cannot be imposed"):
        Layer(ring, inputs, [Node(4)], "imposed", linear)
    # Without the pair that closes the loop, node 4 lies halfway between node 3 and the ground.
    layer = Layer(ring, inputs[:-1], [Node(4), (0, 3)], "imposed", linear)
    half, whole = layer(torch.ones(len(inputs) - 1))
    assert half.item() == pytest.approx(whole.item() / 2)


def test_nor_in_linear_response_can_a_length_and_both_of_its_parts():
    layer = Layer(phys.SpringNetwork(LINE), [(0, 1), (1, 2), (0, 2)], [Node(1, "y")], "imposed")
    layer.linear = True
    with pytest.raises(phys.InputError, match="cannot be imposed"):
        layer(torch.zeros(3))


def test_a_failed_balance_gives_advice_that_suits_a_layer():
    layer = Layer(phys.SpringNetwork(LINE), [APEX], [APEX], linear=True)
    with pytest.raises(phys.ConvergenceError, match="no linear response"):
        layer(torch.ones(1))


def test_linear_response_costs_the_same_solves_for_any_batch(monkeypatch):
    from physlearn.engines.compiled import CompiledEngine

    members, forward = [], CompiledEngine.forward

    def counted(self, physics, stages, *rest):
        members.append(len(stages.time))
        return forward(self, physics, stages, *rest)

    monkeypatch.setattr(CompiledEngine, "forward", counted)
    for swapped in (False, True):
        layer, x = layer_and_input(STATIC["springs"], swapped=swapped, shape=(500,), linear=True)
        layer(x)
    assert members == [2, 2]


def test_a_member_does_not_depend_on_the_others_or_on_the_threads():
    layer, x = layer_and_input(STATIC["springs"], shape=(70,))
    threads, whole = torch.get_num_threads(), layer(x)
    assert distance(torch.stack([layer(row) for row in x]), whole) < 1e-8
    try:
        torch.set_num_threads(2 if threads == 1 else 1)
        assert torch.equal(layer(x), whole)
    finally:
        torch.set_num_threads(threads)


def test_a_snap_on_the_way_is_reported_and_leaves_the_other_members_alone():
    layer = Layer(phys.SpringNetwork(TRUSS), [APEX], [APEX])
    x = torch.tensor([[-0.002], [-0.02], [0.3]], dtype=torch.float64)
    with pytest.warns(phys.PhyslearnWarning, match="snaps"):
        y = layer(x)
    height = 0.3 + y
    force = 2 * height * (1 - math.hypot(1, 0.3) / (1 + height**2).sqrt())
    torch.testing.assert_close(force, x)
    assert height.flatten().sign().tolist() == [1, -1, 1]


def test_a_perfect_column_under_too_much_load_is_reported():
    column = phys.Graph([[0, 0], [2, 0], [1, 0]], [[0, 2], [1, 2]], held=[0])
    layer = Layer(phys.SpringNetwork(column), [Node(1, "x"), Node(1, "y")], [(0, 2)], "imposed")
    with pytest.warns(phys.PhyslearnWarning, match="stability"):
        layer(torch.tensor([[0.1, 0.0], [-0.1, 0.0]]))


def test_a_circuit_that_can_snap_is_reported():
    class Tunnel(Constant):
        def energy(self, x):
            drop = x[:, 0, 0] - x[:, 1, 0]
            return self.c * (drop**4 / 4 - drop**3 + 1.1 * drop**2)

    net = phys.FlowNetwork(LINE, [1e-3, 1.0], elements=[Tunnel([[1, 0]], 1.0)])
    with pytest.warns(phys.PhyslearnWarning, match="snaps"):
        Layer(net, [Node(1)], [Node(1)])(torch.tensor([[5.0]]))


@pytest.mark.parametrize("linear", [False, True])
def test_an_output_that_a_floppy_mode_moves_is_reported(linear):
    dangling = phys.Graph([*TRUSS.positions, [1, 1]], [*TRUSS.bonds, [2, 3]], held=[0, 1])
    layer = Layer(phys.SpringNetwork(dangling), [APEX], [Node(3, "x")], linear=linear)
    with pytest.warns(phys.PhyslearnWarning, match="floppy"):
        layer(torch.tensor([[0.0], [1e-3]]))


def test_a_static_layer_says_that_it_locks_the_dashpots():
    with pytest.warns(phys.PhyslearnWarning, match="dashpots"):
        layer = Layer(maxwell(HELD), *MIXED)
    x = torch.full((1, 3), 0.01)
    with pytest.warns(phys.PhyslearnWarning, match="dashpots"):
        y = layer(x)
    torch.testing.assert_close(y, Layer(springs(HELD), *MIXED)(x))


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_it_sits_in_a_sequential_of_any_precision(dtype):
    layer, _ = layer_and_input(STATIC["springs"], linear=True)
    k = layer.net.k.detach().clone()
    model = torch.nn.Sequential(torch.nn.Linear(5, 3), layer, torch.nn.Linear(2, 4)).to(dtype)
    y = model(torch.ones(6, 7, 5, dtype=dtype))
    y.sum().backward()
    assert (y.shape, y.dtype, model[0].weight.grad.dtype) == ((6, 7, 4), dtype, dtype)
    assert torch.equal(layer.net.k, k)
    assert layer.net.k.grad.any()


def test_it_copies_pickles_and_takes_an_empty_batch():
    layer, x = layer_and_input(STATIC["springs"])
    for other in copy.deepcopy(layer), pickle.loads(pickle.dumps(layer)):
        assert torch.equal(other(x), layer(x))
    assert layer(x[:0]).shape == (0, 2)
    with torch.inference_mode():
        inferred = layer(x)
    assert torch.equal(inferred, layer(x))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"inputs": []}, "inputs is empty"),
        ({"outputs": [(0, 1), (1, 0)]}, "twice"),
        ({"outputs": [Node(99, "x")]}, "does not exist"),
        ({"outputs": [Node(3, "x")], "drive": "imposed"}, "imposed input and an output"),
        ({"drive": "voltage"}, "force, imposed"),
        ({"linear": "yes"}, "True or False"),
        ({"dt": 0}, "dt"),
        ({"rtol": 5}, "rtol"),
        ({"net": HELD}, "Give a network"),
        (
            {"net": maxwell(HELD, rest_length=0.9 * HELD.lengths), "dt": 1, "linear": True},
            "relaxes",
        ),
    ],
)
def test_bad_arguments_are_refused(arguments, cause):
    with pytest.raises(phys.InputError, match=cause):
        Layer(**{"net": springs(HELD), "inputs": MIXED[0], "outputs": MIXED[1]} | arguments)


@pytest.mark.parametrize(
    ("x", "dt", "cause"),
    [
        (torch.zeros(2, 4), None, r"Give \[..., 3\]"),
        (torch.zeros(3), 1.0, "times"),
        (torch.zeros(3, dtype=torch.int64), None, "floats"),
        (torch.full((3,), math.nan), None, "finite"),
        (torch.tensor([0, -1.5, 0]), None, "no length"),
    ],
)
def test_bad_inputs_are_refused(x, dt, cause):
    with pytest.raises(phys.InputError, match=cause):
        Layer(springs(HELD), *MIXED, "imposed", dt=dt)(x)
