"""Static layers against torch-fem and SciPy, on one core, with new parameters at every call.

The floor is the time of the factorisations and solves that the work cannot do without.
"""

from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
import torch
from floors import floor
from peers import static
from timing import hardware, interleaved, one_core, seconds
from workload import fresh_network

import physlearn as phys
from physlearn import Node

FORCE = 1e-3  # on springs of unit stiffness and length, which is 0.2% from linear response


class Race(NamedTuple):
    work: str
    peer: str
    ours: static.Gradient
    theirs: static.Gradient
    bonds: int
    floor: float


def on_parameter(parameter: torch.Tensor, backward: Callable[[], None]) -> static.Gradient:
    def gradient(k: np.ndarray) -> np.ndarray:
        parameter.detach().copy_(torch.from_numpy(k))
        parameter.grad = None
        backward()
        return parameter.grad.numpy()

    return gradient


def batches() -> Iterator[Race]:
    packing = fresh_network().graph
    graph = phys.Graph(packing.positions, packing.bonds, packing.box, held=[0])
    inputs, outputs = [10, 20, 30, 40], [50, 60, 70]
    x = FORCE * np.random.default_rng(0).normal(size=(128, len(inputs)))
    matrix = static.extensions(graph.bonds, graph.vectors / graph.lengths[:, None], graph.num_nodes)
    free = np.arange(2, matrix.shape[1])
    theirs = static.linear_batch(matrix, free, *([2 * i for i in s] for s in (inputs, outputs)), x)
    for linear, counts in (True, (1, 6)), (False, (1 + len(x), 4 * len(x))):
        net, sites = (
            phys.SpringNetwork(graph),
            ([Node(i, "x") for i in s] for s in (inputs, outputs)),
        )
        layer = phys.nn.Layer(net, *sites, linear=linear)
        ours = on_parameter(net.k, partial(sum_of_squares, layer, torch.tensor(x)))
        work = f"Gradient of a batch of {len(x)}, {'linear' if linear else 'nonlinear'}"
        yield Race(work, "SciPy, linear", ours, theirs, graph.num_bonds, floor(graph, 2, *counts))


def sum_of_squares(layer: phys.nn.Layer, x: torch.Tensor) -> None:
    layer(x).square().sum().backward()


def trusses(side: int) -> Iterator[Race]:
    lattice = phys.triangular_graph(side, side, periodic=False)
    bottom = np.flatnonzero(lattice.positions[:, 1] == lattice.positions[:, 1].min())
    graph = phys.Graph(lattice.positions, lattice.bonds, held=bottom)
    theirs = static.truss(graph.positions, graph.bonds, bottom, FORCE)
    net, corner = phys.SpringNetwork(graph), [Node(graph.num_nodes - 1, "x")]
    layer, x = phys.nn.Layer(net, corner, corner, linear=True), torch.tensor([FORCE])
    ours = on_parameter(net.k, lambda: layer(x).sum().backward())
    work = f"A truss and its gradient, {graph.num_nodes:,} nodes"
    yield Race(work, "torch-fem", ours, theirs, graph.num_bonds, floor(graph, 2, 1, 2))


def circuits() -> Iterator[Race]:
    graph, inputs, outputs = phys.grid_graph(40, periodic=False), [0, 1599, 700], [300, 1000]
    x, goal, eta = np.array([0.0, 1.0, 0.3]), 0.5, 1e-4
    matrix = static.extensions(graph.bonds, np.ones((graph.num_bonds, 1)), graph.num_nodes)
    theirs = static.coupled_learning(matrix, inputs, outputs, x, goal, eta)
    net = phys.FlowNetwork(graph)
    layer = phys.nn.Layer(net, [*map(Node, inputs)], [*map(Node, outputs)], "imposed")
    rule = phys.optim.CoupledLearning([net.conductance], lr=1e-3, eta=eta / 10, update="plain")

    def step() -> None:
        rule.backward((layer(torch.tensor(x)) - goal).square().sum() / 2)
        rule.step()

    ours, work = on_parameter(net.conductance, step), "A step of coupled learning, 40 × 40"
    yield Race(work, "SciPy's spsolve", ours, theirs, graph.num_bonds, floor(graph, 1, 2, 2))


def run(race: Race) -> str:
    rng = np.random.default_rng(0)

    def trial(gradient: static.Gradient) -> float:
        return seconds(gradient, rng.uniform(0.5, 1.5, race.bonds))

    k = rng.uniform(0.5, 1.5, race.bonds)
    found, expected = race.ours(k), race.theirs(k)
    apart = np.linalg.norm(found - expected) / np.linalg.norm(expected)
    trials = {"ours": partial(trial, race.ours), "theirs": partial(trial, race.theirs)}
    ours, theirs = interleaved(trials).values()
    times = f"{1e3 * ours:.2f} | {1e3 * theirs:.2f} | {theirs / ours:.3g} | {ours / race.floor:.1f}"
    return f"| {race.work} | {race.peer} | {apart:.0e} | {times} |"


def main() -> None:
    torch.set_num_threads(1)
    torch.set_default_dtype(torch.float64)  # as torch-fem needs
    races = [batches(), circuits()]
    if find_spec("torchfem"):
        races[1:1] = [trusses(32), trusses(100)]
    else:
        print("Left out torch-fem. Install physlearn[bench].")
    header = "Work | Against | Gradients apart | Ours (ms) | Theirs (ms) | Ratio | Ours over floor"
    print(f"{hardware()}\n\n| {header} |\n{'|---' * 7}|")
    with one_core():
        for each in races:
            for race in each:
                print(run(race), flush=True)


if __name__ == "__main__":
    main()
