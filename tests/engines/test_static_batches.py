"""The compiled engine's short cuts for static links, against the torch engine, which has none."""

import numpy as np
import pytest
import torch
from element_models import HELD, PAIRS, SPACE, constants
from layer_models import distance

import physlearn as phys
from physlearn import Node
from physlearn.engines.compiled import engine as compiled

pytestmark = pytest.mark.filterwarnings("error::physlearn.PhyslearnWarning")

BOND = tuple(SPACE.bonds[0].tolist())
IN_PLANE = [Node(3, "x"), Node(5, "y"), Node(11, "y")], [Node(7, "y"), PAIRS[1]]


def solid(graph, **options):
    count = graph.num_bonds
    return phys.MaxwellNetwork(graph, constants(count, 0), np.inf, k_parallel=0.3, **options)


def prestressed(graph, **options):
    rest = graph.lengths * (1 - 1e-3 * constants(graph.num_bonds, 1))
    return phys.SpringNetwork(graph, constants(graph.num_bonds, 0), rest, **options)


def flow(graph, **options):
    return phys.FlowNetwork(graph, constants(graph.num_bonds, 0), **options)


NETWORKS = {
    "plane": (solid, HELD, IN_PLANE),
    "prestress": (prestressed, HELD, IN_PLANE),
    "space": (solid, SPACE, ([Node(3, "z"), Node(9, "x")], [Node(7, "y"), Node(20, "z"), BOND])),
    "flow": (flow, HELD, ([Node(3), Node(5), Node(11)], [Node(7), PAIRS[1]])),
}


def results(name, drive, linear, x, backward=torch.Tensor.backward, **options):
    make, graph, sites = NETWORKS[name]
    layer = phys.nn.Layer(make(graph, **options), *sites, drive, linear)
    x = x[:, : len(sites[0])].clone().requires_grad_()
    y = layer(x)
    backward((y + 0.01).square().sum())
    return [y, x.grad, *(p.grad for p in layer.parameters() if p.grad is not None)]


def inputs(size):
    """One member is at rest, and the last lanes are left over."""
    return torch.tensor(
        np.append([[0.0] * 3], np.random.default_rng(0).normal(0, size, (40, 3)), 0)
    )


def calls(monkeypatch, name):
    """The arguments of each later call of one of the engine's kernels."""
    seen, kernel = [], getattr(compiled, name)
    monkeypatch.setattr(compiled, name, lambda *given: seen.append(given) or kernel(*given))
    return seen


@pytest.mark.parametrize("drive", ["force", "imposed"])
@pytest.mark.parametrize("name", NETWORKS)
def test_lanes_give_the_values_and_gradients_of_newtons_method(name, drive, monkeypatch):
    forward, backward = calls(monkeypatch, "forward"), calls(monkeypatch, "backward")
    found = results(name, drive, False, inputs(2e-3))
    expected = results(name, drive, False, inputs(2e-3), solver="qdldl")
    assert max(map(distance, found, expected)) < 1e-7
    assert len(forward) == (name == "flow")  # A circuit's first member is probed.
    assert all(len(given[7]) for given in backward)


def test_members_far_from_linear_are_left_to_newtons_method(monkeypatch):
    x, forward = inputs(2e-3), calls(monkeypatch, "forward")
    x[20] = torch.tensor([0.4, 0.0, 0.0])
    found, expected = (results("plane", "force", False, x, solver=s) for s in ("auto", "qdldl"))
    assert max(map(distance, found, expected)) < 1e-7
    assert forward


def test_one_unstable_member_spoils_the_proof_for_its_batch():
    """A column with a weak spring across its middle buckles at a force of half that k."""
    nodes, bonds = [[0, 0], [2, 0], [1, 0], [1, 1]], [[0, 2], [1, 2], [2, 3]]
    net = phys.SpringNetwork(phys.Graph(nodes, bonds, held=[0, 3]), [1.0, 1.0, 1e-5])
    layer = phys.nn.Layer(net, [Node(1, "x"), Node(1, "y")], [(0, 2)], "imposed")
    x = torch.tensor([[-1e-6, 0.0]] * 20, dtype=torch.float64)
    assert distance(layer(x), x[:, :1] / 2) < 1e-5
    x[13, 0] = -1e-4
    assert layer(x)[13].item() == pytest.approx(-5e-6, rel=1e-3)  # Straight, it would be −5e-5.


@pytest.mark.parametrize("drive", ["force", "imposed"])
@pytest.mark.parametrize("name", ["plane", "space", "flow"])
def test_plain_linear_response_needs_no_run(name, drive, monkeypatch):
    forward = calls(monkeypatch, "forward")
    found = results(name, drive, True, inputs(1.0))
    assert max(map(distance, found, results(name, drive, True, inputs(1.0), solver="qdldl"))) < 1e-8
    assert not forward


def test_a_linear_network_is_factorised_once_until_it_changes(monkeypatch):
    seen = calls(monkeypatch, "transfer")
    layer = phys.nn.Layer(solid(HELD), *IN_PLANE, linear=True)
    y = layer(inputs(1.0))
    tally = seen[0][1].factor.tally
    before = tally[0]
    y.sum().backward()
    assert torch.equal(layer(inputs(1.0)), y)
    assert tally[0] == before
    layer.net.k.data[3] *= 1 + 1e-15
    layer(inputs(1.0))
    assert tally[0] == before + 1
