"""A small network of every kind of element, with a protocol that works all of it."""

from typing import NamedTuple

import numpy as np
import torch
from torch.nn import Parameter

import physlearn as phys
from physlearn import Node, Protocol


def constants(count, seed, typical=1.0):
    return typical * np.random.default_rng(seed).uniform(0.5, 2.0, count)


class Constant(phys.nn.Element):
    """The base of the elements below, which have one Parameter `c`."""

    def __init__(self, nodes, c):
        super().__init__(nodes)
        self.c = Parameter(torch.tensor(np.broadcast_to(c, len(nodes)), dtype=torch.float64))


class OwnHinges(Constant):
    """`Hinges` in 2D, as a user would write them."""

    def energy(self, x):
        turn = angle(x) - angle(self.undeformed)
        return self.c * (torch.remainder(turn + np.pi, 2 * np.pi) - np.pi).square() / 2


def angle(x):
    a, b = x[:, 0] - x[:, 1], x[:, 2] - x[:, 1]
    return torch.atan2(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0], (a * b).sum(-1))


class Springs(Constant):
    def energy(self, x):
        return self.c * (length(x) - length(self.undeformed)).square() / 2


def length(x):
    return (x[:, 1] - x[:, 0]).square().sum(-1).sqrt()


class Dashpots(Constant):
    """Each resists the change of its length, so its dissipation depends on its direction."""

    def dissipation(self, x, v):
        rate = ((x[:, 1] - x[:, 0]) * (v[:, 1] - v[:, 0])).sum(-1) / length(x)
        return self.c * rate.square() / 2


class Traps(Constant):
    """Each ties a node to where it started."""

    def energy(self, x):
        return self.c * (x - self.undeformed).square().sum(dim=(1, 2)) / 2


class Diodes(Constant):
    """The current is c (exp ΔV − 1)."""

    def energy(self, x):
        drop = x[:, 0, 0] - x[:, 1, 0]
        return self.c * (drop.expm1() - drop)


class Case(NamedTuple):
    """`build(graph, **options)` makes the network, and `drive(size)` the protocol's arguments."""

    graph: phys.Graph
    build: object
    drive: object
    compiled: bool = True

    def protocol(self, size=1.0, **changes):
        return Protocol(**{"duration": 1.5, "steps": 3, "rtol": None} | self.drive(size) | changes)


PLANE = phys.jammed_graph(16, coordination=5.0, seed=0)
HELD = phys.Graph(PLANE.positions, PLANE.bonds, PLANE.box, held=[0])
FCC = phys.fcc_graph(2)
# Moved by the same for each cube of four, which keeps some of the lattice's fibres straight.
SPACE = phys.Graph(
    FCC.positions @ np.array([[1, 0.1, 0], [0, 1.1, 0], [0.2, 0, 0.9]]),
    FCC.bonds,
    FCC.box @ np.array([[1, 0.1, 0], [0, 1.1, 0], [0.2, 0, 0.9]]),
    held=[0],
)
PAIRS = [tuple(pair) for pair in PLANE.bonds[[3, 20]].tolist()]


def on_box(size):
    return {
        "box_strain": {"xx": 0.02 * size},
        "box_stress": {"yy": 0.005 * size},
        "sources": PAIRS[:1],
        "source_strain": -0.01 * size,
        "targets": [PAIRS[1], "yy"],
    }


def on_nodes(size):
    return {
        "box_strain": {"xy": 0.01 * size},
        "free": ["xx"],
        "imposed": {Node(3, "x"): 0.03 * size},
        "forces": {Node(7, "y"): -0.02 * size},
        "targets": [Node(7, "y"), Node(9, "x")],
    }


def on_potentials(size):
    return {
        "sources": PAIRS[:1],
        "source_strain": 0.3 * size,
        "imposed": {Node(3): 1.0 * size},
        "forces": {Node(7): -0.5 * size},
        "targets": [Node(7), Node(9), PAIRS[1]],
    }


def maxwell(graph, **options):
    count = graph.num_bonds
    return phys.MaxwellNetwork(graph, constants(count, 0), constants(count, 1), **options)


def springs(graph, **options):
    return phys.SpringNetwork(graph, constants(graph.num_bonds, 0), **options)


def flow(graph, **options):
    return phys.FlowNetwork(graph, constants(graph.num_bonds, 0), **options)


def hinges_of(graph, every=1, straight=False, **options):
    nodes = graph.hinges(straight)[::every]
    return phys.nn.Hinges(nodes, constants(len(nodes), 2, 0.1), **options)


def having(network, elements=lambda graph: [], **fixed):
    return lambda graph, **options: network(graph, elements=elements(graph), **fixed, **options)


def own(kind, nodes=lambda graph: graph.bonds, typical=1.0):
    return lambda graph: [kind(nodes(graph), constants(len(nodes(graph)), 3, typical))]


def bent_and_straight(graph):
    return [hinges_of(graph, 23), hinges_of(graph, straight=True)]


def tissue(graph, **options):
    elements = own(Springs)(graph) + own(OwnHinges, phys.Graph.hinges, 0.1)(graph)
    return phys.SpringNetwork(graph, k=None, elements=elements, **options)


DRAG = constants(16, 4)
CASES = {
    "maxwell": Case(HELD, having(maxwell, k_parallel=0.2), on_nodes),
    "springs": Case(HELD, springs, on_nodes),
    "hinges": Case(PLANE, having(maxwell, lambda graph: [hinges_of(graph)]), on_box),
    "hinges and drag": Case(HELD, having(springs, lambda g: [hinges_of(g)], drag=DRAG), on_nodes),
    "hinges in 3D": Case(SPACE, having(maxwell, bent_and_straight), on_nodes),
    "drag": Case(PLANE, having(maxwell, drag=DRAG), on_box),
    "conductances": Case(HELD, flow, on_potentials),
    "capacitances": Case(HELD, having(flow, capacitance=DRAG), on_potentials),
    "own hinges": Case(
        PLANE, having(maxwell, own(OwnHinges, phys.Graph.hinges, 0.1)), on_box, False
    ),
    "own dashpots": Case(HELD, having(springs, own(Dashpots)), on_nodes, False),
    "own traps": Case(PLANE, having(maxwell, own(Traps, lambda g: [[2], [11]])), on_nodes, False),
    "own diodes": Case(HELD, having(flow, own(Diodes), capacitance=DRAG), on_potentials, False),
    "no bonds": Case(PLANE, tissue, on_box, False),
}
