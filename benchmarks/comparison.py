"""Methods raced on one network, with the error of each against a converged run."""

import sys
from collections.abc import Callable, Iterable
from functools import partial
from itertools import islice
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import torch
from peers import Cycle, Solver, qdldl_newton
from timing import interleaved
from workload import DURATION, STRAIN, new_gammas, set_gamma, squeeze

import physlearn as phys

AGING, FORWARD = "physlearn, aging cycle", "physlearn, net(protocol)"
# The default controls every field at every output. This is a run tuned as the peers are.
MATCHED, _AS_PEERS = "physlearn, net(protocol) tuned to 1%", {"steps": 5, "tolerance": 1e-2}
ACCURACY = 0.01

_CHECKED_CALLS = 3
CONVERGED_STEPS = 2000
_AGREEMENT = ACCURACY / 20


class Method(NamedTuple):
    prepare: Callable[..., Solver]
    settings: dict[str, Any]
    order: int = 2


class Result(NamedTuple):
    steps: int  # 0 if error control chooses them
    error: float
    seconds: float
    set_up: float


class Case:
    """A network, and the converged answers for the first few of its `new_gammas`."""

    def __init__(self, name: str, net: phys.MaxwellNetwork) -> None:
        self.name, self.net, graph = name, net, net.graph
        side = float(graph.box[0, 0])
        self.cycle = Cycle(graph.positions, graph.bonds, graph.vectors, side, STRAIN, DURATION)
        converged = prepare_forward(graph, steps=CONVERGED_STEPS, rtol=None)
        gammas = list(islice(new_gammas(net), _CHECKED_CALLS))
        self.answers = [converged(gamma)[0] for gamma in gammas]
        independent, _ = qdldl_newton.prepare(self.cycle, CONVERGED_STEPS, 1e-9)(gammas[0])
        self.disagreement = self.error([independent])
        if not self.disagreement < _AGREEMENT:
            sys.exit(f"Converged runs of the {name} network differ by {self.disagreement:.1e}.")

    def error(self, creeps: list[np.ndarray]) -> float:
        """The worst over the first few calls."""
        pairs = zip(creeps, self.answers, strict=False)
        return np.max([np.linalg.norm(a - exact) / np.linalg.norm(exact) for a, exact in pairs])

    def methods(self, peers: Iterable[Any]) -> dict[str, Method]:
        graph = self.net.graph
        methods = {
            AGING: Method(partial(prepare_aging, graph), {}),
            FORWARD: Method(partial(prepare_forward, graph), {}),
            MATCHED: Method(partial(prepare_forward, graph, rtol=None), _AS_PEERS),
        }
        return methods | {
            peer.NAME: Method(partial(peer.prepare, self.cycle), peer.TUNED[self.name], peer.ORDER)
            for peer in peers
        }

    def race(self, methods: dict[str, Method], **timing: Any) -> dict[str, Result]:
        """Time the methods in turns. One that fails is reported and left out."""
        creeps: dict[str, list[np.ndarray]] = {name: [] for name in methods}
        steps = {name: method.settings.get("steps", 0) for name, method in methods.items()}
        trials, set_up, failed = {}, {}, set()

        def trial(name: str, solve: Solver, gammas: Any) -> float:
            try:
                creep, seconds = solve(next(gammas))
            except ArithmeticError as error:
                if name not in failed:
                    print(f"{name}, {self.name}: {error}", file=sys.stderr)
                failed.add(name)
                return np.nan
            creeps[name].append(creep)
            return seconds

        for name, (prepare, settings, _) in methods.items():
            start = perf_counter()
            trials[name] = partial(trial, name, prepare(**settings), new_gammas(self.net))
            set_up[name] = perf_counter() - start
        return {
            name: Result(steps[name], self.error(creeps[name]), seconds, set_up[name])
            for name, seconds in interleaved(trials, **timing).items()
            if name not in failed
        }


def prepare_forward(graph: phys.Graph, **options: Any) -> Solver:
    """A plain run, whose solves are tight enough for finite differences."""
    net, protocol = phys.MaxwellNetwork(graph), squeeze(**options)
    return _timed(net, torch.no_grad()(lambda: net(protocol).creep))


def prepare_aging(graph: phys.Graph, **options: Any) -> Solver:
    """The run that directed aging makes, whose solves need only beat the time grid's error."""
    net, protocol = phys.MaxwellNetwork(graph), squeeze(**options)
    rule = phys.optim.DirectedAging([net.gamma])

    def estimate() -> torch.Tensor:
        rule.zero_grad()
        rule.estimate(net, protocol)
        return net.gamma.grad

    return _timed(net, estimate)


def _timed(net: phys.MaxwellNetwork, run: Callable[[], torch.Tensor]) -> Solver:
    def solve(gamma: np.ndarray) -> tuple[np.ndarray, float]:
        set_gamma(net, gamma)
        start = perf_counter()
        creep = run()
        return creep.numpy(), perf_counter() - start

    run()
    return solve


def sweep(case: Case, method: Method, name: str, tuned: Result) -> list[Result]:
    """`tuned`, among runs with other step counts. A peer's tolerance follows its time error."""
    # A slow method is one at its limit of stability, which cannot take fewer steps.
    factors = (2,) if tuned.steps > 1000 else (0.25, 0.5, 2, 4, 8)
    results = [tuned]
    for factor in factors:
        settings = method.settings | {"steps": round(factor * tuned.steps)}
        if "tolerance" in settings:
            settings["tolerance"] = min(settings["tolerance"] / factor**method.order, 1e-2)
        varied = {name: method._replace(settings=settings)}
        results += case.race(varied, rounds=3, burst=0.05, budget=0.5).values()
    return sorted(results)
