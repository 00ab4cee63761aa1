"""What a run of an `Overdamped` model costs as it grows: python benchmarks/overdamped.py"""

import time

import numpy as np
import torch

import physlearn as phys


class DenseRaft(phys.nn.BeadNetwork):
    """With an energy of its own, it runs as any `Overdamped` model does."""

    def energy(self, x):
        return super().energy(x)


def seconds(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def main():
    torch.set_num_threads(1)
    release = phys.nn.OverdampedProtocol(10.0, targets=[0], steps=10)
    print("A released raft of beads, 10 steps. CPU seconds on one core.")
    print(f"{'coordinates':>12}{'run':>8}{'with gradient':>15}")
    for side, repeats in ((4, 5), (7, 3), (12, 1), (16, 1)):
        graph = phys.triangular_graph(side, periodic=False)
        displacement = np.random.default_rng(0).normal(0, 0.02, graph.positions.shape)
        raft = DenseRaft(graph, displacement=displacement)
        run = min(seconds(torch.no_grad()(raft), release) for _ in range(repeats))
        both = min(
            seconds(lambda model: model(release).output.sum().backward(), raft)
            for _ in range(repeats)
        )
        print(f"{2 * graph.num_nodes:>12}{run:>8.2f}{both:>15.2f}", flush=True)


if __name__ == "__main__":
    main()
