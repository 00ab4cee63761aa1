"""Runs, gradients and rules stay on the network's device, for which `meta` stands in."""

from functools import partial

import numpy as np
import pytest
import torch
from second_device import DEVICE, SecondDevice

import physlearn as phys
from physlearn.engines.torch import solve
from physlearn.nn.mechanical import FIELDS
from physlearn.optim import Backprop, CoupledLearning, DirectedAging, EqProp, keep_positive

GRAPH = phys.triangular_graph(8)
GAMMA = np.random.default_rng(0).uniform(0.5, 2.0, GRAPH.num_bonds)
SITES = {"free": ["yy"], "sources": [[0, 9]], "targets": [(18, 27), "yy"]}
PROTOCOL = phys.Protocol(
    1.0, box_strain={"xx": -0.01}, source_strain=[[0.02], [0.0]], times=[0, 0.4, 1], **SITES
)
DESIRED = [0.01, -0.01]


def on_both(action, monkeypatch, solver="cg"):
    """Checks that `action(net)` gives the same tensors on both devices, and moves little."""
    build = partial(phys.MaxwellNetwork, GRAPH, gamma=GAMMA, k_parallel=0.1)
    expected = action(build(solver="qdldl"))
    with SecondDevice(monkeypatch) as device:
        found = action(build(solver=solver).to(DEVICE))
        assert max(device.downloads) < GRAPH.num_nodes
        for ours, theirs in zip(found, expected, strict=True):
            assert ours.device == DEVICE
            torch.testing.assert_close(
                ours.cpu(), theirs, rtol=1e-5, atol=1e-8 * theirs.abs().max().item()
            )


def test_the_stand_in_refuses_what_a_gpu_would(monkeypatch):
    with SecondDevice(monkeypatch) as device:
        remote = torch.ones(3, device=DEVICE)
        with pytest.raises(RuntimeError, match="two devices"):
            remote + torch.ones(3)
        with pytest.raises((RuntimeError, TypeError)):
            remote.numpy()
        assert (2 * remote).cpu().tolist() == [2, 2, 2]
        assert device.downloads == [3]


@pytest.mark.parametrize("solver", ["cg", "cudss"])
def test_every_field_and_its_gradient(solver, monkeypatch, request):
    if solver == "cudss":
        request.getfixturevalue("cudss_double")

    def action(net):
        out = net(PROTOCOL)
        fields = [getattr(out, name) for name in FIELDS if name != "imposed_force"]  # It has none.
        sum(field.square().sum() for field in fields).backward()
        return [*fields, net.k.grad, net.gamma.grad, net.k_parallel.grad]

    on_both(action, monkeypatch, solver)


def test_a_run_that_keeps_one_field(monkeypatch, cudss_double):
    monkeypatch.setattr("physlearn.nn.streaming._STRETCH_SIZE", 1)
    protocol = PROTOCOL.replace(times=None, steps=3)
    on_both(
        torch.no_grad()(lambda net: [net(protocol, keep=["creep"]).creep]), monkeypatch, "cudss"
    )


RULES = {
    "forward": partial(EqProp, method="forward"),
    "centered": partial(EqProp, method="centered", cost="position"),
    "reversed": partial(EqProp, method="reversed"),
    "coupled": CoupledLearning,
    "backprop": partial(Backprop, mask=np.arange(GRAPH.num_bonds) % 2, bounds=(0.6, 1.5)),
}


@pytest.mark.parametrize("name", RULES)
def test_supervised_rules(name, monkeypatch, cudss_double):
    def action(net):
        rule = RULES[name]([net.k, net.gamma])
        cost = rule.estimate(net, PROTOCOL, DESIRED)
        rule.step()
        return [cost, net.k, net.gamma]

    on_both(action, monkeypatch, "cudss")


def test_directed_aging_with_skipping(monkeypatch, cudss_double):
    def action(net):
        rule = DirectedAging([net.gamma], lr=10.0, bounds=(1e-4, None), skip_tolerance=0.02)
        rule.age(net, PROTOCOL.replace(tolerance=1e-8), 3)
        return [net.gamma]

    on_both(action, monkeypatch, "cudss")


def test_a_torch_optimiser(monkeypatch, cudss_double):
    def action(net):
        optimizer = keep_positive(torch.optim.SGD(net.parameters(), lr=10.0), (0.01, None))
        phys.optim.tracking_error(net, PROTOCOL, lambda t: 0.01 * t).backward()
        optimizer.step()
        return [net.k, net.gamma]

    on_both(action, monkeypatch, "cudss")


def test_the_loop_exchanges_a_few_numbers_for_each_member(monkeypatch):
    with SecondDevice(monkeypatch) as device:
        net = phys.MaxwellNetwork(GRAPH, gamma=GAMMA).to(DEVICE)
        protocol = phys.Protocol(1.0, box_strain={"xx": [-0.01, 0.01]}, steps=1)
        net(protocol)
        device.uploads.clear()
        net(protocol).creep.sum().backward()
        assert max(device.uploads + device.downloads) < GRAPH.num_bonds / 2


def test_buckling(monkeypatch, cudss_double):
    """An indefinite Hessian and a line search, which mild loads never reach."""
    crush = phys.Protocol(1e-3, box_strain={"xx": -0.4, "yy": -0.4}, steps=1, rtol=None)
    searches, search = [], solve._line_search
    monkeypatch.setattr(solve, "_line_search", lambda *a: searches.append(a[0].point) or search(*a))

    def action(net):
        net.k.detach().copy_(torch.tensor(GAMMA**3))
        return [net(crush).tension]

    on_both(action, monkeypatch, "cudss")
    assert any(point.device == DEVICE for point in searches)
