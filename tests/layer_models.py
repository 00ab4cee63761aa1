"""Each small model with sites that make it a layer, and inputs that take it well past linear."""

import numpy as np
import torch
from element_models import CASES, HELD, PAIRS, constants, hinges_of, springs
from overdamped_models import Custom

import physlearn as phys
from physlearn import Node

MIXED = [Node(3, "x"), PAIRS[0], "xy"], [Node(7, "y"), PAIRS[1]]
WITHOUT_NODES = [PAIRS[0], "xy", "xx"], [PAIRS[1], "yy"]
POTENTIALS = [Node(3), PAIRS[0], Node(5)], [Node(7), PAIRS[1]]
OBSERVABLES = [Node(0), Node(2), Node(4)], [Node(1), Node(3)]


def pendulums():
    return Custom(
        np.zeros(5),
        lambda model, x: (model.k * x.diff().square()).sum() / 2 - (2 * x).cos().sum(),
        lambda model, x, v: (model.drag * v.square()).sum() / 2,
        observe=lambda _, x: x + 0.3 * x**2,
        k=constants(4, 0),
        drag=constants(5, 1),
    )


def of_case(name):
    return lambda: CASES[name].build(CASES[name].graph)


def prestressed():
    return springs(HELD, rest_length=HELD.lengths * (1 - 0.01 * constants(HELD.num_bonds, 5)))


# Each has its maker, its sites, and the size of its inputs.
STATIC = {
    "springs": (of_case("springs"), MIXED, 0.02),
    "torch engine": (lambda: springs(HELD, solver="qdldl"), MIXED, 0.02),
    "prestress": (prestressed, MIXED, 0.02),
    "hinges": (lambda: springs(HELD, elements=[hinges_of(HELD)]), MIXED, 0.02),
    "no bonds": (of_case("no bonds"), WITHOUT_NODES, 0.02),
    "own dashpots": (of_case("own dashpots"), MIXED, 0.02),
    "conductances": (of_case("conductances"), POTENTIALS, 1.0),
    "own diodes": (of_case("own diodes"), POTENTIALS, 0.5),
    "beads": (lambda: phys.nn.BeadNetwork(HELD, constants(HELD.num_bonds, 0)), MIXED, 0.02),
    "overdamped": (pendulums, OBSERVABLES, 0.1),
}
IN_TIME = {
    "maxwell": (of_case("maxwell"), MIXED, 0.02),
    "drag": (of_case("drag"), MIXED, 0.02),
    "capacitances": (of_case("capacitances"), POTENTIALS, 1.0),
    "own dashpots": STATIC["own dashpots"],
    "overdamped": STATIC["overdamped"],
}


def layer_and_input(model, drive="force", *, swapped=False, shape=(3,), **options):
    make, (inputs, outputs), size = model
    inputs, outputs = (outputs, inputs) if swapped else (inputs, outputs)
    x = size * np.random.default_rng(0).uniform(-1, 1, (*shape, len(inputs)))
    return phys.nn.Layer(make(), inputs, outputs, drive, **options), torch.tensor(x)


def distance(found, expected):
    return ((found - expected).norm() / expected.norm()).item()
