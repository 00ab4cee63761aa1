"""What each kind of element costs beside plain Maxwell bonds: python benchmarks/elements.py"""

import math
import subprocess
import sys
from functools import partial
from time import perf_counter

import numpy as np
import torch
from timing import hardware, interleaved, one_core, peak_memory, seconds

import physlearn as phys
from physlearn import Node, Protocol

HINGE = 1e-2


class OwnHinges(phys.nn.Element):
    """`Hinges` in 2D, as a user would write them."""

    def __init__(self, nodes, angles):
        super().__init__(nodes)
        self.k = torch.nn.Parameter(torch.full([len(nodes)], HINGE, dtype=torch.float64))
        self.rest_angle = torch.tensor(angles)

    def energy(self, x):
        first, hub, last = x.unbind(1)
        (ax, ay), (bx, by) = (first - hub).unbind(1), (last - hub).unbind(1)
        turn = torch.atan2(ax * by - ay * bx, ax * bx + ay * by) - self.rest_angle
        return self.k * ((turn + math.pi) % (2 * math.pi) - math.pi).square() / 2


def workloads():
    """Each is ten steps of a ramp on one graph of about 512 nodes."""
    graph = phys.jammed_graph(512, coordination=4.52, seed=0)
    hinges = graph.hinges()
    own = OwnHinges(hinges, phys.geometry.angles_at(graph.unwrap(hinges)))
    squeeze = Protocol(1.0, box_strain={"xx": -0.02}, free=["yy"], targets=["yy"], steps=10)
    switch = Protocol(1.0, imposed={Node(0): 1.0}, targets=[Node(graph.bonds[0, 1])], steps=10)
    return {
        "Maxwell bonds": (phys.MaxwellNetwork(graph), squeeze),
        "the same with rtol=None": (phys.MaxwellNetwork(graph), squeeze.replace(rtol=None)),
        "FlowNetwork with capacitance": (phys.FlowNetwork(graph, capacitance=1.0), switch),
        "RCNetwork": (phys.nn.RCNetwork(graph), switch),
        "BeadNetwork": (phys.nn.BeadNetwork(graph), squeeze),
        "with Hinges": (
            phys.MaxwellNetwork(graph, elements=[phys.nn.Hinges(hinges, HINGE)]),
            squeeze,
        ),
        "with the same as an Element": (phys.MaxwellNetwork(graph, elements=[own]), squeeze),
    }


@torch.no_grad()
def run(model, protocol):
    return model(protocol).output


def run_and_gradient(model, protocol):
    model(protocol).output.sum().backward()


def side_by_side():
    trials = {}
    for name, workload in workloads().items():
        run_and_gradient(*workload)  # to compile
        for action in run, run_and_gradient:
            trials[name, action] = partial(seconds, action, *workload)
    times = interleaved(trials, budget=4.0)
    print(f"{'505 nodes':<30}{'run (ms)':>10}{'ratio':>7}{'with gradient':>15}{'ratio':>7}")
    for name in dict.fromkeys(name for name, _ in times):
        columns = [
            f"{1e3 * times[name, action]:>{width}.1f}"
            f"{times[name, action] / times['Maxwell bonds', action]:>7.2f}"
            for action, width in ((run, 10), (run_and_gradient, 15))
        ]
        print(f"{name:<30}{''.join(columns)}", flush=True)


def large_circuit(side=317):
    """From the list of edges to the gradient, with the analysis of the graph."""
    run_and_gradient(*circuit(4))  # to load the compiled code
    start = perf_counter()
    run_and_gradient(*circuit(side))
    print(
        f"A grid of {side**2:,} resistors' nodes, value and gradient: "
        f"{perf_counter() - start:.2f} s, {peak_memory() / 1e9:.2f} GB at the peak"
    )


def circuit(side):
    nodes = np.arange(side * side).reshape(side, side)
    ends = [(rows[:-1].ravel(), rows[1:].ravel()) for rows in (nodes, nodes.T)]
    edges = np.concatenate([np.column_stack(pair) for pair in ends])
    net = phys.FlowNetwork(edges, np.random.default_rng(0).uniform(0.5, 2.0, len(edges)))
    imposed = {Node(0): 0.0, Node(side * side - 1): 1.0}
    return net, Protocol(imposed=imposed, targets=[Node(side)])


if __name__ == "__main__":
    torch.set_num_threads(1)
    with one_core():
        if sys.argv[1:] == ["circuit"]:
            large_circuit()
        else:
            print(hardware())
            side_by_side()
            subprocess.run([sys.executable, __file__, "circuit"], check=True)  # for its own peak
