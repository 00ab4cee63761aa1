"""Version 2 of the native format: every kind of network, with its elements."""

import math
from pathlib import Path

import element_models as models
import numpy as np
import pytest
import torch
from torch.nn import Parameter

import physlearn as phys
from physlearn.io import network_from_arrays, network_to_arrays

pytestmark = pytest.mark.filterwarnings("error")

VERSION_2 = Path(__file__).parents[1] / "data" / "network_version_2.npz"
SQUARE = phys.Graph([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1], [1, 2], [2, 3], [3, 0]], held=[0])


class Wells(phys.nn.Element):
    def __init__(self, nodes, depth=1.0, power=2):
        super().__init__(nodes)
        self.log_depth = Parameter(torch.full((len(nodes),), math.log(depth), dtype=torch.float64))
        self.half_power = power / 2

    def energy(self, x):
        return self.log_depth.exp() * x.square().sum(dim=(1, 2)) ** self.half_power


class AnyLaw(phys.nn.Element):
    def __init__(self, nodes, law=torch.square):
        super().__init__(nodes)
        self.law = law

    def energy(self, x):
        return self.law(x).sum(dim=(1, 2))


def hinged():
    hinges = phys.nn.Hinges(SQUARE.hinges(), [1, 2, 3, 4], rest_angle=1.5)
    return phys.SpringNetwork(SQUARE, [5, 6, 7, 8], 0.9, [hinges], drag=[1, 0, 2, 3])


def assert_identical(net, original):
    assert type(net) is type(original)
    assert (net.graph is None) == (original.graph is None)
    frame, expected = (each.graph or each.wiring for each in (net, original))
    for name in ("positions", "bonds", "box", "held", "vectors"):
        np.testing.assert_array_equal(getattr(frame, name), getattr(expected, name), strict=True)
    torch.testing.assert_close(net.state_dict(), original.state_dict(), rtol=0, atol=0)
    assert dict(net.named_parameters()).keys() == dict(original.named_parameters()).keys()
    for element, saved in zip(net.elements, original.elements, strict=True):
        assert type(element) is type(saved)
        assert element is not saved
        assert torch.equal(element.nodes, saved.nodes)
        x = saved.undeformed * 1.1 + saved.undeformed.sin() / 10 + 0.1
        assert torch.equal(element.energy(x), saved.energy(x))


def test_a_version_2_file_loads_for_ever():
    net = phys.load(VERSION_2, elements=[Wells])
    assert type(net) is phys.SpringNetwork
    assert net.graph.positions.tolist() == [[0, 0], [1, 0], [0.5, 1]]
    assert net.graph.bonds.tolist() == [[0, 1], [1, 2], [2, 0]]
    assert net.graph.box.tolist() == [[4, 0], [0.5, 3]]
    assert net.graph.vectors.tolist() == [[1, 0], [-0.5, 1], [-0.5, -1]]
    assert net.graph.held.tolist() == [2]
    assert net.k.tolist() == [1, 2, 3]
    assert net.rest_length.tolist() == [0.75, 1, 1.25]
    assert net.drag.tolist() == [0.5, 0, 4]
    bent, at_rest, wells = net.elements
    assert (bent.nodes.tolist(), at_rest.nodes.tolist()) == ([[1, 0, 2]], [[2, 1, 0]])
    assert (bent.k.tolist(), bent.rest_angle.tolist()) == ([0.25], [1.5])
    assert at_rest.k is bent.k
    assert at_rest.rest_angle is None
    assert (wells.nodes.tolist(), wells.log_depth.tolist(), wells.half_power) == ([[1]], [-2], 3)


@pytest.mark.parametrize("name", models.CASES)
def test_every_network_comes_back_exactly(name):
    case = models.CASES[name]
    net = case.build(case.graph)
    phys.save(net, "a.npz")
    assert_identical(phys.load("a.npz", elements={type(each) for each in net.elements}), net)
    assert_identical(phys.load("a.npz", elements=net.elements), net)
    lists = {name: array.tolist() for name, array in network_to_arrays(net).items()}
    assert_identical(network_from_arrays(lists, elements=net.elements), net)


@pytest.mark.parametrize("conductance", [None, [1.0, 2.0, 3.0]])
def test_edges_alone_keep_their_grounded_and_loose_nodes(conductance):
    wiring = phys.geometry.wiring.Wiring([[0, 1], [1, 2], [1, 0]], 5, held=[0, 1])
    net = phys.FlowNetwork(wiring, conductance, np.arange(5), [models.Diodes([[2, 3]], 2.0)])
    phys.save(net, "a.npz")
    assert_identical(phys.load("a.npz", elements=[models.Diodes]), net)


def test_a_parametrized_constant_is_saved_as_its_value():
    net = hinged()
    torch.nn.utils.parametrize.register_parametrization(net.elements[0], "k", torch.nn.Softplus())
    again = network_from_arrays(network_to_arrays(net))
    assert torch.equal(again.elements[0].k, net.elements[0].k)


def test_own_values_come_from_the_file_and_leave_the_instance_alone():
    net = phys.SpringNetwork(SQUARE, elements=[Wells([[1]], 3.0, 4), Wells([[2]], 5.0, 6)])
    phys.save(net, "a.npz")
    blanks = [Wells([[1]]), Wells([[2]])]
    assert_identical(phys.load("a.npz", elements=[Wells]), net)
    assert_identical(phys.load("a.npz", elements=blanks), net)
    assert (blanks[0].log_depth.item(), blanks[0].half_power) == (0, 1)
    for given, message in [
        (None, r"a\.npz: elements\.0.*Wells.*elements=\["),
        (blanks[:1], r"elements\.1.*an instance for each"),
        (blanks[::-1], "other nodes"),
        (["Wells"], "Give your subclasses"),
    ]:
        with pytest.raises(phys.InputError, match=message):
            phys.load("a.npz", elements=given)
    with pytest.warns(phys.PhyslearnWarning, match="gives AnyLaw"):
        phys.load("a.npz", elements=[Wells, AnyLaw])


def test_a_default_never_stands_in_for_a_function():
    net = phys.SpringNetwork(SQUARE, elements=[AnyLaw([[1]], torch.cosh)])
    phys.save(net, "a.npz")
    with pytest.raises(phys.InputError, match=r"what 'law' was.*an instance"):
        phys.load("a.npz", elements=[AnyLaw])
    assert_identical(phys.load("a.npz", elements=net.elements), net)


def test_an_own_class_is_not_taken_for_the_built_in_of_its_name():
    class Hinges(phys.nn.Hinges):
        def energy(self, x):
            return super().energy(x) ** 2

    net = phys.SpringNetwork(SQUARE, elements=[Hinges(SQUARE.hinges(), 2.0)])
    phys.save(net, "a.npz")
    with pytest.raises(phys.InputError, match="class of your own"):
        phys.load("a.npz")
    assert_identical(phys.load("a.npz", elements=[Hinges]), net)


@pytest.mark.parametrize("name", network_to_arrays(hinged()))
def test_no_array_may_be_missing_or_misshapen(name):
    arrays = network_to_arrays(hinged())
    del arrays[name]
    for damage in ({}, {name: np.ones((3, 1, 5))}, {name: np.arange(7) + 2}, {name: "text"}):
        np.savez("a.npz", **arrays | damage)
        with pytest.raises(phys.InputError, match=r"^a\.npz: "):
            phys.load("a.npz")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ({"format_version": 3}, "version 3.*Upgrade"),
        ({"format_version": 1}, "arrays of version 2"),
        ({"network": "os.system"}, "Name one of MaxwellNetwork"),
        ({"elements": ["Torsions"]}, "Torsions.*Upgrade"),
        ({"elements": ["Element"]}, "built-in kinds are Hinges"),
        ({"elements": ["user:pathlib.Path"]}, "class of your own"),
        ({"elements": np.array([print])}, "pickled"),
        ({"elements": []}, "names only 0"),
        ({"elements": ["Hinges", "Hinges"]}, r"elements\.1.*no 'nodes'"),
        ({"elements.0.twist": 1.0}, "gives it 'twist'"),
        ({"elements.0.nodes": [[0, 1, 9]] * 4}, "node 9"),
        ({"elements.0.k": [1, -1, 1, 1]}, r"elements\.0\.k\[1\] is -1"),
        ({"positions": np.empty((4, 0))}, "no positions"),
        ({"positions": np.empty((10**12, 0))}, "PHYSLEARN_MAX_NODES"),
        ({"tied": [["k", "drag"]]}, "not equal parameters"),
        ({"tied": [["__class__", "k"]]}, "not equal parameters"),
    ],
)
def test_damage_is_refused_by_name(damage, message):
    np.savez("a.npz", **network_to_arrays(hinged()) | damage)
    with pytest.raises(phys.InputError, match=rf"^a\.npz: .*{message}"):
        phys.load("a.npz")


@pytest.mark.parametrize("name", ["gamma", "temperature"])
def test_an_extra_array_is_mentioned(name):
    np.savez("a.npz", **network_to_arrays(hinged()), **{name: 2.0})
    with pytest.warns(phys.PhyslearnWarning, match=f"'{name}' is ignored"):
        assert_identical(phys.load("a.npz"), hinged())
