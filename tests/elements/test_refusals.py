"""Elements and sites that a run would get wrong."""

import copy
import pickle

import numpy as np
import pytest
import torch
from element_models import CASES, HELD, PLANE, SPACE, Constant, Springs, length
from second_device import DEVICE, SecondDevice

import physlearn as phys
from physlearn import Node, Protocol
from physlearn.nn import Hinges

SHEAR = Protocol(box_strain={"xy": 0.01})


def with_functions(**functions):
    kind = type("Own", (Constant,), functions)
    return phys.SpringNetwork(PLANE, elements=[kind(PLANE.bonds, 1.0)])


@pytest.mark.parametrize(
    ("functions", "message"),
    [
        ({}, "does nothing"),
        ({"energy": lambda _, x: length(x).sum()}, "one value for each copy"),
        ({"energy": lambda _, x: length(x).float()}, "float32"),
        ({"energy": lambda _, x: (length(x) - length(x).mean()) ** 2}, "mixes its copies"),
        ({"energy": lambda _, x: length(x) if x.sum() > 0 else -length(x)}, "torch.where"),
        ({"energy": lambda own, x: length(x - own.undeformed)}, "not finite"),
        ({"energy": lambda own, x: (x - own.undeformed)[:, 0, 0].abs() ** 2}, "stiffness .* wrong"),
        ({"dissipation": lambda _, x, v: (v[:, 0, 0] - 1) ** 2}, "drag at rest"),
        ({"dissipation": lambda _, x, v: -(v[:, 0, 0] ** 2)}, "releases energy"),
    ],
)
def test_a_bad_function_is_refused(functions, message):
    with pytest.raises(phys.InputError, match=message):
        with_functions(**functions)(SHEAR)


def hinged(graph, *arguments):
    return phys.SpringNetwork(graph, elements=[Hinges(*arguments)])


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Hinges([0, 1, 2]), "one row of node indices"),
        (lambda: Hinges([[0, 1]]), "three nodes"),
        (lambda: Hinges([[0, 1, 2]], [1.0, 2.0]), "each of the 1 hinges"),
        (lambda: hinged(PLANE, [[0, 1, 99]]), "node 99, which does not exist"),
        (lambda: hinged(PLANE, [[0, 1, 0]]), "no angle"),
        (lambda: hinged(PLANE, PLANE.hinges(), -1.0), r"elements.0.k\[0\] is -1"),
        (lambda: hinged(PLANE, PLANE.hinges(), 1.0, 120), "in radians"),
        (lambda: hinged(SPACE, SPACE.hinges(True), 1.0, 2.0)(SHEAR), "no way to bend"),
        (lambda: hinged(SPACE, SPACE.hinges(), 1.0, 4.0)(SHEAR), "between 0 and π"),
        (lambda: phys.FlowNetwork(PLANE, elements=[Hinges(PLANE.hinges())]), "no angles"),
        (lambda: phys.SpringNetwork(PLANE, elements=[Hinges]), "Give Hinges"),
        (lambda: phys.SpringNetwork(PLANE, k=None), "nothing joins"),
        (lambda: phys.SpringNetwork(PLANE, drag=-1.0), r"drag\[0\] is -1"),
        (lambda: CASES["own hinges"].build(PLANE, engine="compiled")(SHEAR), "built-in elements"),
        (lambda: CASES["own hinges"].build(PLANE).float()(SHEAR), "float64"),
        (lambda: Node(-1), "from 0"),
        (lambda: Node(1.5), "whole number"),
        (lambda: Node(1, "w"), "'x', 'y' or 'z'"),
        (lambda: Protocol(forces={3: 1.0}), "no site on a node"),
        (lambda: Protocol(forces={Node(3): 1.0, "node3": 2.0}), "twice"),
        (lambda: Protocol(imposed={Node(3): 1.0}, targets=[Node(3)]), "Keep one role"),
        (lambda: Protocol(sources=[Node(3), Node(4)]), "`imposed` or `forces`"),
    ],
)
def test_bad_arguments_are_refused(attempt, message):
    with pytest.raises(phys.InputError, match=message):
        attempt()


@pytest.mark.parametrize(
    ("kind", "graph", "arguments", "message"),
    [
        (phys.SpringNetwork, PLANE, {"forces": {Node(3, "x"): 1.0}}, "drifting"),
        (phys.SpringNetwork, PLANE, {"imposed": {"node0x": 0}, "targets": "node3y"}, "along y"),
        (phys.SpringNetwork, HELD, {"targets": [Node(3)]}, "Give one of the axes x, y"),
        (phys.SpringNetwork, HELD, {"targets": [Node(3, "z")]}, "Give one of the axes x, y"),
        (phys.SpringNetwork, HELD, {"targets": [Node(99, "x")]}, "does not exist"),
        (phys.FlowNetwork, PLANE, {"forces": {Node(3): 1.0}}, "no path to ground"),
        (phys.FlowNetwork, HELD, {"targets": [Node(3, "x")]}, "has no axis"),
        (phys.FlowNetwork, HELD, {"free": ["xx"]}, "has no box"),
    ],
)
def test_a_site_that_the_network_cannot_have_is_refused(kind, graph, arguments, message):
    with pytest.raises(phys.InputError, match=message):
        kind(graph)(Protocol(**arguments))


def test_a_force_on_a_held_node_draws_a_warning():
    with pytest.warns(phys.PhyslearnWarning, match="Node 0 is held"):
        phys.FlowNetwork(HELD)(Protocol(forces={Node(0): 1.0}))


def test_a_graph_is_not_run_at_positions_that_its_tensor_has_left():
    positions = torch.tensor(PLANE.positions, requires_grad=True)
    net = phys.SpringNetwork(PLANE).moved_to(positions)
    positions.data += 0.01
    with pytest.raises(phys.InputError, match="moved_to"):
        net(SHEAR)


def test_backward_uses_an_element_as_it_was():
    class Scaled(Springs):
        scale = 1.0

        def energy(self, x):
            return self.scale * super().energy(x)

    element = Scaled(PLANE.bonds, 1.0)
    net = phys.SpringNetwork(PLANE, elements=[element])
    (expected,) = torch.autograd.grad(net(SHEAR).stress.sum(), element.c)
    first, second = net(SHEAR).stress.sum(), net(SHEAR).stress.sum()
    element.scale = 5.0
    assert torch.equal(torch.autograd.grad(first, element.c)[0], expected)
    Scaled.scale = 5.0  # No copy of the element holds this.
    with pytest.raises(phys.InputError, match="have changed since this run"):
        second.backward()


@pytest.mark.parametrize("name", ["hinges", "own hinges"])
def test_an_element_refuses_a_second_derivative(name):
    net = CASES[name].build(PLANE, engine="torch")
    parameter = next(net.elements.parameters())
    output = net(CASES[name].protocol(steps=1)).output.sum()
    (gradient,) = torch.autograd.grad(output, parameter, create_graph=True)
    with pytest.raises(NotImplementedError, match="twice"):
        torch.autograd.grad(gradient.sum(), parameter)


@pytest.mark.parametrize("name", ["hinges and drag", "capacitances", "no bonds"])
def test_a_copy_gives_the_same_run(name):
    case = CASES[name]
    net, protocol = case.build(case.graph), case.protocol(steps=1)
    for other in copy.deepcopy((net, protocol)), pickle.loads(pickle.dumps((net, protocol))):
        assert torch.equal(other[0](other[1]).output, net(protocol).output)


@pytest.mark.parametrize("name", ["hinges and drag", "own dashpots", "own diodes"])
def test_elements_run_on_another_device(name, monkeypatch):
    def results(net):
        out = net(case.protocol(steps=1))
        (out.output.sum() + out.imposed_force.sum()).backward()
        return [out.output, *(parameter.grad for parameter in net.parameters())]

    case = CASES[name]
    expected = results(case.build(case.graph, solver="dense"))
    with SecondDevice(monkeypatch):
        found = results(case.build(case.graph, solver="dense").to(DEVICE))
        for ours, theirs in zip(found, expected, strict=True):
            assert ours.device == DEVICE
            np.testing.assert_allclose(ours.cpu().detach(), theirs.detach(), rtol=1e-6, atol=1e-12)


def test_positions_are_not_wrapped_and_a_straight_hinge_in_3d_has_no_gradient_by_them():
    wrapped = PLANE.positions.copy()
    wrapped[0] += PLANE.box[0]
    with pytest.raises(phys.InputError, match="do not wrap"):
        phys.SpringNetwork(PLANE).moved_to(wrapped)
    net = hinged(SPACE, SPACE.hinges(straight=True))
    with pytest.warns(phys.PhyslearnWarning, match="straight hinge in 3D"):
        net.moved_to(torch.tensor(SPACE.positions, requires_grad=True)).system()
