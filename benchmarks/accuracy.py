"""Random runs at the default `rtol` against converged ones: python benchmarks/accuracy.py [CASES]

A run must be within twice `rtol` or warn, and one that warns of a snap must really have one.
"""

import math
import sys
import warnings
from collections import Counter
from functools import cache
from typing import NamedTuple

import numpy as np
import torch

import physlearn as phys
from physlearn import Node, Protocol

RTOL = 1e-2
COMPILED = ["maxwell"] * 6 + [
    "solid",
    "floppy",
    "hinged",
    "drag",
    "beads",
    "springs",
    "circuit",
] * 2
MODELS = [*COMPILED * 5, "own element", "overdamped"]  # The last two cost fifty times as much.


class Stiffening(phys.nn.Element):
    def energy(self, x):
        strain = (x[:, 1] - x[:, 0]).square().sum(-1) / self.undeformed.diff(dim=1).square().sum(
            (1, 2)
        )
        return (strain - 1) ** 4


class Pendulums(phys.nn.Overdamped):
    def __init__(self, drag):
        super().__init__(torch.zeros(len(drag)))
        self.drag = torch.tensor(drag)

    def energy(self, x):
        return x.diff().square().sum() - (3 * x).cos().sum() / 3

    def dissipation(self, x, v):
        return (self.drag * v.square()).sum() / 2


@cache
def packing(seed):
    return phys.jammed_graph(32, coordination=4.8, seed=seed)


def random_model(kind, rng):
    graph = packing(int(rng.integers(4)))

    def spread(count, decades):
        return 10 ** (decades * rng.uniform(-0.5, 0.5, count))

    if kind in ("floppy", "hinged"):
        graph = phys.Graph(
            graph.positions, graph.bonds[rng.random(graph.num_bonds) < 0.8], graph.box
        )
    bonds, decades = graph.num_bonds, rng.choice([0, 1, 3, 6])
    k, gamma, drag = spread(bonds, 1), spread(bonds, decades), spread(graph.num_nodes, decades / 2)
    rest = graph.lengths * (1 - 0.02 * rng.random(bonds)) if rng.random() < 0.25 else None
    if kind == "circuit":
        return phys.FlowNetwork(graph, spread(bonds, decades / 2), drag)
    if kind == "overdamped":
        return Pendulums(drag[:4])
    if kind == "beads":
        return phys.nn.BeadNetwork(graph, k, drag)
    if kind == "springs":
        return phys.SpringNetwork(graph, k, rest)
    options = {
        "solid": {"k_parallel": 0.1 * k},
        "drag": {"drag": 0.1 * drag},
        "hinged": {"elements": [phys.nn.Hinges(graph.hinges(), 10 ** rng.uniform(-3, -1))]},
        "own element": {"elements": [Stiffening(graph.bonds)]},
    }
    return phys.MaxwellNetwork(graph, k, gamma, rest, **options.get(kind, {}))


def random_waveform(rng):
    """With the phases at which a converged run needs short steps."""
    at, width, periods = rng.uniform(0.1, 0.8), 10 ** rng.uniform(-2.5, -1), rng.uniform(0.5, 12)
    shapes = {
        "ramp": (None, []),
        "step": (phys.Step(), []),
        "hold": (phys.RampAndHold(at), [at]),
        "sine": (phys.Oscillation(periods / 4), []),
        "fast sine": (lambda x: torch.sin(2 * math.pi * periods * x), []),
        "jump": (lambda x: (x > at).double(), [at]),
        "pulse": (lambda x: ((x > at) & (x < at + width)).double(), [at, at + width]),
        "bump": (lambda x: torch.exp(-(((x - at) / width) ** 2)), []),
        "samples": (phys.Samples(rng.uniform(-1, 1, 5)), [0.25, 0.5, 0.75]),
    }
    name = rng.choice(list(shapes))
    return name, *shapes[name]


def random_drive(kind, model, size, rng):
    if kind in ("circuit", "overdamped"):
        ends = {"imposed": {Node(0): 3 * size}, "forces": {Node(1): -size}}
        return ends | {"targets": [Node(2), Node(3)]}
    pairs = model.graph.bonds[[0, 17]].tolist()
    drives = [
        {"box_strain": {"xx": -size}, "free": ["yy"], "targets": ["yy"]},
        {"box_strain": {"xx": size, "yy": size}, "targets": pairs},
        {"box_strain": {"xy": size / 2}, "targets": pairs},
        {"simple_shear": size, "targets": pairs},
        {"sources": pairs[:1], "source_strain": size, "targets": pairs[1:]},
    ]
    return drives[rng.integers(len(drives))]


class Case(NamedTuple):
    label: str
    model: torch.nn.Module
    protocol: Protocol
    corners: list[float]


def random_case(seed, kinds=MODELS):
    rng = np.random.default_rng(seed)
    kind = kinds[seed % len(kinds)]
    model, (shape, waveform, corners) = random_model(kind, rng), random_waveform(rng)
    size, duration = rng.choice([0.002, 0.02, 0.1, 0.3]), 10 ** rng.uniform(-2, 3)
    steps = rng.choice([None, None, 1, 7, 50])
    protocol = Protocol(
        duration, **random_drive(kind, model, size, rng), waveform=waveform, steps=steps
    )
    label = f"{seed}: {kind}, {shape}, size {size}, duration {duration:.3g}, steps {steps}"
    return Case(label, model, protocol, corners)


def on_fixed_steps(case, outputs, density):
    """The fields at `outputs` and their peaks, from steps that owe nothing to error control."""
    after = np.geomspace(1e-10, 1, 12 * density)
    near = [corner + np.append(after, [0, -1e-10]) for corner in (0.0, *case.corners)]
    phases = np.concatenate([np.linspace(0, 1, 50 * density), *near])
    times = case.protocol.duration * phases[(phases > 0) & (phases < 1)]
    nearest = np.abs(times[:, None] - outputs).min(axis=1)
    times = np.unique(np.append(times[nearest > 1e-11 * times], outputs))
    times = times[np.append(True, np.diff(times) > 1e-13 * times[1:])]
    out = case.model(case.protocol.replace(steps=None, times=times, rtol=None))
    chosen = np.abs(times[:, None] - outputs).argmin(axis=0)
    fields = {name: x if name == "creep" else x[chosen] for name, x in fields_of(out).items()}
    return fields, {name: x.norm(dim=-1).max() for name, x in fields_of(out).items()}


def fields_of(out):
    names = [name for name in ("tension", "current", "output", "creep") if name in dir(out)]
    return {name: getattr(out, name) for name in names}


def distance(found, expected, peaks, size):
    """The worst over fields and times, relative to each field's greatest size at the outputs.

    As in `out.error`, that counts as at least 1e-6 of its peak, and rounding does not count.
    """
    least = {
        "tension": 1e-7 * size,
        "current": 0.0,
        "output": 1e-3 * size,
        "creep": 1e-14 * size**2,
    }
    sizes = {
        name: max(x.norm(dim=-1).max(), 1e-6 * peaks[name]) + least[name] + 1e-300
        for name, x in expected.items()
    }
    return max(((found[n] - x).norm(dim=-1).max() / sizes[n]).item() for n, x in expected.items())


def loses_stability(case, out):
    """Whether the tensions jump, on fixed steps that close in on the first snap.

    Each round samples the worst interval of the last a hundred times more finely. A smooth change
    would shrink as much, and the onset of buckling ten times.
    """
    duration, snap = case.protocol.duration, out.snaps[0].item()
    times = duration * np.linspace(0, 1, 1001)
    times = np.append(
        times[times < min(1.05 * snap + 0.01 * duration, 0.9999 * duration)], duration
    )
    changes, window = [], (0.9 * snap - 0.01 * duration, times[-1])
    for _ in range(3):
        with warnings.catch_warnings(action="ignore"):
            run = case.model(case.protocol.replace(steps=None, times=times, rtol=None))
        field = run.tension if "tension" in dir(run) else run.state.flatten(1)
        change = field.diff(dim=0).norm(dim=1).numpy()
        driven = np.isin(
            np.arange(len(change)),
            np.searchsorted(times, duration * np.array(case.corners), "right") - 1,
        )
        inside = (
            (times[:-1] >= window[0])
            & (times[1:] <= window[1])
            & ~driven
            & (np.diff(times) < 2e-3 * duration)
        )
        worst = (change * inside).argmax()
        changes.append(change[worst])
        window = times[max(worst - 2, 0)], times[min(worst + 3, len(times) - 1)]
        times = np.unique(np.append(times, np.linspace(*window, 501)[1:-1] * (1 + 1e-9)))
    return changes[2] > 0.3 * changes[1]


def goes_slack(case, out):
    """Whether, on fine fixed steps, a taut bond has no tension left soon after the first snap."""
    duration, snap = case.protocol.duration, out.snaps[0].item()
    corners = duration * np.array(case.corners)
    times = np.unique(np.concatenate([duration * np.linspace(0, 1, 2001), corners]))
    with warnings.catch_warnings(action="ignore"):
        run = case.model(case.protocol.replace(steps=None, times=times, rtol=None))
    if "tension" not in dir(run):
        return False
    size = (run.tension / run.tension.norm(dim=1).max()).abs().numpy()
    soon = size[np.abs(times - snap) < 0.02 * duration]
    return bool(((size[times < snap] > 1e-4).any(0) & ((soon < 1e-8).sum(0) > 2)).any())


@torch.no_grad()
def trial(case):
    """What became of one case, and its true error if that is known."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            out = case.model(case.protocol)
        except (phys.ConvergenceError, phys.InputError):
            return "refused", math.nan
    told = any(issubclass(warning.category, phys.PhyslearnWarning) for warning in caught)
    if told:
        if len(out.snaps):
            if loses_stability(case, out):
                return "snapped", math.nan
            return ("went slack" if goes_slack(case, out) else "FALSE ALARM"), math.nan
        floppy = any("floppy mode" in str(warning.message) for warning in caught)
        return ("floppy target" if floppy else "missed rtol, and said so"), math.nan
    size, outputs = out.output.abs().max().item() + 1e-3, out.time.numpy()
    with warnings.catch_warnings(action="ignore"):
        coarse, _ = on_fixed_steps(case, outputs, 3)
        for density in (6, 12, 24, 48, 96):
            fine, peaks = on_fixed_steps(case, outputs, density)
            if (
                distance(coarse, fine, peaks, size) < RTOL / 3
            ):  # and so `fine` is within a tenth of it
                error = distance(fields_of(out), fine, peaks, size)
                return ("good" if error <= 2 * RTOL else "WRONG IN SILENCE"), error
            coarse = fine
    return "NO CONVERGED RUN", math.nan


def main(first, count):
    torch.set_num_threads(1)
    outcomes, errors = Counter(), []
    for seed in range(first, first + count):
        case = random_case(seed)
        outcome, error = trial(case)
        outcomes[outcome] += 1
        errors += [error] * math.isfinite(error)
        if outcome != "good":
            print(f"{case.label}: {outcome} {error:.3g}", flush=True)
    print(dict(outcomes))
    print(
        "Error over rtol: median {:.2g}, worst {:.2g}".format(
            *np.percentile(errors, [50, 100]) / RTOL
        )
    )


if __name__ == "__main__":
    main(int(sys.argv[2]) if sys.argv[2:] else 0, int(sys.argv[1]) if sys.argv[1:] else 500)
