"""The baseline rules on hinges and conductances, against closed forms."""

import math

import pytest
import torch

import physlearn as phys
from physlearn import Node
from physlearn.optim import DirectedAging, Pruning, RestLengthAging

CORNER = phys.Graph([[1.0, 0], [0, 0], [0, 1]], [[0, 1], [1, 2]], held=[0, 1])
# The free node is held at an angle of π/2 + 0.1, from the start.
OPEN = phys.Protocol(
    2.0,
    imposed={Node(2, "x"): -math.sin(0.1), Node(2, "y"): math.cos(0.1) - 1},
    waveform=phys.Step(),
)


def corner(rest_angle):
    hinge = phys.nn.Hinges([[0, 1, 2]], k=0.5, rest_angle=rest_angle)
    return phys.SpringNetwork(CORNER, elements=[hinge]), hinge


def test_a_rest_angle_moves_by_the_integral_of_its_moment():
    net, hinge = corner(math.pi / 2)
    RestLengthAging([hinge.rest_angle], lr=0.1).age(net, OPEN, 1)
    expected = math.pi / 2 * math.exp(0.1 * 0.5 * 0.1 * 2.0 / (math.pi / 2))
    assert hinge.rest_angle.item() == pytest.approx(expected, rel=1e-9)


def test_a_hinge_weakens_by_the_square_of_its_bend():
    net, hinge = corner(None)
    DirectedAging([hinge.k], lr=3.0).age(net, OPEN, 1)
    assert hinge.k.item() == pytest.approx(0.5 * math.exp(-3.0 * 0.1**2 * 2.0), rel=1e-9)


@pytest.mark.parametrize(
    ("rest_angle", "name", "message"),
    [
        (None, "rest_angle", "is None"),
        (-3 * math.pi / 2, "rest_angle", "adding 2π"),
        (None, "k", "no rest length"),
    ],
)
def test_what_is_no_positive_rest_angle_is_refused(rest_angle, name, message):
    net, hinge = corner(rest_angle)
    with pytest.raises(phys.InputError, match=message):
        RestLengthAging([getattr(hinge, name)]).age(net, OPEN, 1)


def test_pruning_cuts_the_conductance_that_takes_most_power():
    # The direct edge takes 1/2. The two in series take 3/16 and 9/16.
    net = phys.FlowNetwork([[0, 2], [0, 1], [1, 2]], [0.5, 3.0, 1.0])
    rule = Pruning([net.conductance])
    rule.estimate(net, phys.Protocol(imposed={Node(0): 0.0, Node(2): 1.0}))
    rule.step()
    assert Pruning.intact(net.conductance).tolist() == [True, True, False]


def test_pruning_cuts_the_hinge_that_stores_most():
    hinges = phys.nn.Hinges([[0, 1, 2]] * 3, k=[1.0, 3.0, 2.0])
    rule = Pruning([hinges.k])
    rule.estimate(phys.SpringNetwork(CORNER, elements=[hinges]), OPEN)
    rule.step()
    assert torch.equal(Pruning.intact(hinges.k), torch.tensor([True, False, True]))
