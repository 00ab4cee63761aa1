"""Time Fig. 1's cycle in physlearn and in its peers, side by side and at measured accuracy.

The error is that of each bond's ∫ (dℓ₀/dτ)² dτ, in the 2-norm, against a converged run. Every
method has one core, and every timed call has new values of γ.
"""

import argparse
from collections.abc import Iterable
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import overheads
import torch
from comparison import ACCURACY, AGING, CONVERGED_STEPS, FORWARD, Case, Result, sweep
from peers import qdldl_newton
from timing import hardware, one_core
from workload import aged_network, fresh_network

import physlearn as phys

RECIPES = ("jax_md_published", "jax_md_recipe", "lammps_recipe")


def installed_recipes() -> list[Any]:
    modules = []
    for name in RECIPES:
        try:
            modules.append(import_module(f"peers.{name}"))
        except (ImportError, OSError) as error:
            print(f"Left out peers/{name}.py: {error}. Install physlearn[bench].")
    return modules


def draw(curves: dict[str, dict[str, list[Result]]], marked: dict[str, Any], path: Path) -> None:
    figure, axes = phys.plots.panels(1, len(curves))
    for ax, (case, by_method) in zip(axes, curves.items(), strict=True):
        for name, results in by_method.items():
            times, errors = np.array([(1e3 * r.seconds, r.error) for r in results]).T
            phys.plots.curve(times, errors, label=name, xscale="log", yscale="log", ax=ax)
            tuned, line = marked[case][name], ax.lines[-1]
            line.set(marker="o", markersize=2.5)
            ax.plot(1e3 * tuned.seconds, tuned.error, "o", color=line.get_color(), fillstyle="none")
        ax.axhline(ACCURACY, color="grey", linestyle=":", linewidth=0.8)
        ax.set(xlabel="time for one cycle (ms)", ylabel="error in ∫ (dℓ₀/dτ)² dτ")
        ax.set_title(f"{case} network", fontsize=9)
        ax.get_legend().remove()
    handles = axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=3, fontsize=8, frameon=False)
    figure.set_figheight(3.3)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)


def print_cycles(results: dict[str, dict[str, Result]]) -> None:
    header = "Network | Method | Steps | Error | Time (ms) | Over aging cycle | Over net(protocol)"
    print(f"\n| {header} | Set-up, compilation (s) |\n{'|---' * 8}|")
    for case, by_method in results.items():
        for name, (steps, error, seconds, set_up) in by_method.items():
            missed = "" if error <= ACCURACY else f" (over {ACCURACY:.0%})"
            ratios = " | ".join(f"{seconds / by_method[n].seconds:.1f}" for n in (AGING, FORWARD))
            cells = f"{steps or 'chosen'} | {error:.2%}{missed} | {1e3 * seconds:.2f} | {ratios}"
            print(f"| {case} | {name} | {cells} | {set_up:.2f} |")


def versions() -> Iterable[str]:
    for package in ("physlearn", "torch", "numba", "qdldl", "jax-md", "jax", "lammps"):
        try:
            yield f"{package} {version(package)}"
        except PackageNotFoundError:
            continue


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figure", type=Path, metavar="PATH", help="also plot error against time")
    figure, start = parser.parse_args().figure, perf_counter()
    print(f"{hardware()}. One core for each method.\n{', '.join(versions())}", flush=True)

    torch.set_num_threads(1)
    fresh = fresh_network()
    nets = {"fresh": fresh, "aged": aged_network(fresh.graph)}
    print(f"{fresh.graph}, aged to γ ≥ {nets['aged'].gamma.min().item():.2g}")
    rows = [*overheads.thread_gain(fresh), *overheads.start_up()]
    results, curves = {}, {}
    # XLA sizes its pool of threads when it is first used, so that must happen in here.
    with one_core():
        peers = [*installed_recipes(), qdldl_newton]
        for name, net in nets.items():
            case = Case(name, net)
            methods = case.methods(peers)
            results[name] = case.race(methods)
            if figure:
                swept = (item for item in results[name].items() if item[1].steps)
                curves[name] = {n: sweep(case, methods[n], n, r) for n, r in swept}
            rows += overheads.gradient_cost(name, net)
            label = f"Converged run against QDLDL's, both of {CONVERGED_STEPS} steps, {name}"
            rows.append((label, f"{case.disagreement:.1e}"))

    print_cycles(results)
    print("\n| physlearn | Measured |\n|---|---|")
    print("\n".join(f"| {label} | {value} |" for label, value in rows))
    if figure:
        draw(curves, results, figure)
    print(f"\nThe benchmark took {perf_counter() - start:.0f} s.")


if __name__ == "__main__":
    main()
