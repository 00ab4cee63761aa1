"""Fig. 1's cycle within a training loop, where each cycle ages γ for the next. On one core.

Our cycle is `DirectedAging.age` with its defaults, so it includes the update and the checks of the
error. The error is that of the last cycle's ∫ (dℓ₀/dτ)² dτ, against a converged run.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from floors import floor
from peers import Cycle, Solver, jax_md_recipe
from timing import hardware, interleaved, one_core, seconds
from workload import DURATION, STRAIN, aged_network, fresh_network, squeeze

import physlearn as phys

RATE, LEAST = 6.25, 1e-3
_OUR_CYCLES = 128  # in one timed call, which then holds one check
_STAGES = 10

# It ages by some cycles, and returns the last one's γ and its integrals.
Loop = Callable[[int], tuple[np.ndarray, np.ndarray]]


def our_loop(start: phys.MaxwellNetwork) -> Loop:
    net, protocol = phys.MaxwellNetwork(start.graph, gamma=start.gamma.detach()), squeeze()
    rule = phys.optim.DirectedAging([net.gamma], lr=RATE, bounds=(LEAST, None))

    def age(cycles: int) -> tuple[np.ndarray, np.ndarray]:
        gamma = net.gamma.numpy(force=True).copy()  # exact if there is one cycle
        rule.age(net, protocol, cycles)
        return gamma, net.gamma.grad.numpy()

    age(_OUR_CYCLES)
    return age


def their_loop(solve: Solver, start: phys.MaxwellNetwork) -> Loop:
    gamma = start.gamma.numpy(force=True).copy()

    def age(cycles: int) -> tuple[np.ndarray, np.ndarray]:
        for _ in range(cycles):
            last, (creep, _) = gamma.copy(), solve(gamma)
            gamma[:] = np.maximum(gamma * np.exp(-RATE * creep), LEAST)
        return last, creep

    age(2)
    return age


@torch.no_grad()
def error(graph: phys.Graph, loop: Loop) -> float:
    gamma, creep = loop(1)
    exact = phys.MaxwellNetwork(graph, gamma=gamma)(squeeze(steps=2000, rtol=None)).creep.numpy()
    return np.linalg.norm(creep - exact) / np.linalg.norm(exact)


def race(name: str, net: phys.MaxwellNetwork) -> None:
    graph = net.graph
    cycle = Cycle(graph.positions, graph.bonds, graph.vectors, graph.box[0, 0], STRAIN, DURATION)
    prepare = partial(jax_md_recipe.prepare, cycle, **jax_md_recipe.TUNED[name])
    loops = {"physlearn": (our_loop(net), _OUR_CYCLES)}
    loops["jax-md, with extrapolation"] = their_loop(prepare(), net), 1
    loops["jax-md, from the last cycle"] = their_loop(prepare(remember=True), net), 1
    trials = {
        method: lambda loop=loop, cycles=cycles: seconds(loop, cycles) / cycles
        for method, (loop, cycles) in loops.items()
    }
    times = interleaved(trials, rounds=5)
    for method, (loop, _) in loops.items():
        cells = f"{1e3 * times[method]:.2f} | {times[method] / times['physlearn']:.1f}"
        print(f"| {name} | {method} | {error(graph, loop):.2%} | {cells} |")
    least = floor(graph, 2, 1, _STAGES)
    print(
        f"| {name} | floor | | {1e3 * least:.2f} | {least / times['physlearn']:.2f} |", flush=True
    )


def main() -> None:
    torch.set_num_threads(1)
    print(f"{hardware()}\n\n| Network | Method | Error | Time (ms) | Over ours |\n{'|---' * 5}|")
    fresh = fresh_network()
    with one_core():
        race("fresh", fresh)
        race("aged", aged_network(fresh.graph))


if __name__ == "__main__":
    main()
