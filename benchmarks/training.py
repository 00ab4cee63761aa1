"""Time the demo's training through Lightning, with and without skipping, and watch its memory.

python benchmarks/training.py [--cycles N]
"""

import argparse
import sys
import tempfile
import time

from timing import peak_memory

import physlearn as phys
from physlearn.runs.assembly import make_learner, make_model
from physlearn.training import Monitor, fit, load_config


class Gauges(Monitor):
    """Adds the clock and the peak memory to the history."""

    def measure(self, learner):
        return {"clock": time.perf_counter(), "megabytes": peak_memory() / 1e6}


def timed_fit(overrides):
    """The result and the wall time of a whole `fit`, with its checkpoints, logs and figure."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        gauges = {"trainer.callbacks+": f"{__name__}.Gauges"}
        result = fit("auxetic", folder, overrides=overrides | gauges, progress=sys.stderr.isatty())
        return result.summary, result.history, time.perf_counter() - start


def bare_loop(overrides):
    """The seconds that the same cycles take without Lightning."""
    config = load_config("auxetic", overrides)
    learner = make_learner(make_model(config), config, config["seed"])
    rule, start = learner.configure_optimizers(), time.perf_counter()
    rule.age(learner.model, learner.task.protocols[0], learner.task.cycles)
    return time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--cycles", type=int, default=100_000, help="of the literal run, whose dose stays the same"
    )
    cycles = parser.parse_args().cycles
    # Compile, or load the compiled kernels, before any clock starts.
    phys.poisson_ratio(phys.MaxwellNetwork(phys.jammed_graph(32)))
    rate = load_config("auxetic")["optimizer"]["lr"] * 100_000 / cycles
    literal = {"optimizer.skip_tolerance": None, "optimizer.lr": rate, "task.cycles": cycles}

    print("Seconds in updates, in the Trainer with its measuring and logging, and in all of fit:")
    print(f"{'':<10}{'cycles':>9}{'updates':>10}{'Trainer':>10}{'fit':>9}{'slow ν':>9}")
    for name, overrides in (("skipping", {}), ("literal", literal)):
        summary, history, whole = timed_fit(overrides)
        trainer = history["clock"][-1] - history["clock"][0]
        print(
            f"{name:<10}{summary['steps']:>9,}{summary['seconds']:>10.2f}{trainer:>10.2f}"
            f"{whole:>9.2f}{summary['after']['poisson_slow']:>9.3f}",
            flush=True,
        )
    marks = [history["step"].searchsorted(share * cycles) for share in (0.1, 0.5, 1.0)]
    memory = ", ".join(f"{history['megabytes'][mark]:.0f}" for mark in marks)
    print(f"\nPeak memory at 10%, 50% and 100% of the literal run: {memory} MB")

    first = min(cycles, 5000)
    row = history["step"].searchsorted(first)
    bare = bare_loop(literal | {"task.cycles": int(history["step"][row])})
    ratio = (history["clock"][row] - history["clock"][0]) / bare
    print(
        f"Its first {history['step'][row]:,.0f} cycles took {ratio:.2f} times a bare loop's time."
    )


if __name__ == "__main__":
    main()
