"""Test results of the shipped classifiers, by a physical rule and by autograd, and under noise.

    python benchmarks/learning.py [STUDY ...] [--out runs/learning] [--images docs/images]

Every study is a `compare` or a `fit` of a shipped config, kept in a folder of its own. What has
finished there is not run again. It needs scikit-learn, and `pip install --no-deps aeon`.
"""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from physlearn import plots
from physlearn.plots import style
from physlearn.training import Result, compare, fit

CONFIGS = Path(__file__).parents[1] / "configs"
NO_PICTURES = {"trainer.callbacks+": {"class_path": "NetworkMonitor", "pictures": 0}}


class Study(NamedTuple):
    title: str
    config: str
    rule: str
    seeds: int = 5
    changes: dict[str, Any] | None = None


STUDIES = {
    "iris": Study("Iris, 14 nodes", "iris", "centered"),
    "digits_flow": Study("Digits, resistors", "digits_flow", "forward-position"),
    "digits_springs": Study("Digits, springs", "digits_springs", "forward-position"),
    "power_demand": Study("Power demand, dashpots", "power_demand", "reversed"),
    "no_dashpots": Study(
        "the same, γ = ∞",
        "power_demand",
        "reversed",
        # Only a weight and a bias are left to learn, so fewer steps do.
        changes={
            "model.net.gamma": np.inf,
            "parameters": ["k"],
            "trainer.max_epochs": 60,
            "scheduler.T_max": 60,
        },
    ),
    "xor": Study("XOR, rectifiers", "xor", "forward-position"),
    "no_rectifiers": Study(
        "the same, linear", "xor", "forward-position", changes={"model.net.elements": []}
    ),
    "allostery": Study("Allostery", "force_allostery", "centered", seeds=50),
}

NOISES = [0.0001, 0.001, 0.01, 0.1, 1.0, 10.0]
NUDGE = 0.1
NOISY_RULES = {
    **{
        method: {"class_path": "EqProp", "method": method, "beta": NUDGE}
        for method in ("forward", "centered", "reversed")
    },
    "coupled": {"class_path": "CoupledLearning", "eta": NUDGE},
    "autograd": {"class_path": "Backprop"},
}


def run(study: Study, folder: Path) -> Result:
    overrides = NO_PICTURES | {"ensemble": study.seeds} | (study.changes or {})
    config, rules = CONFIGS / f"{study.config}.yaml", [study.rule, "autograd"]
    return compare(config, folder, rules=rules, overrides=overrides, resume=True, workers=1)


def run_on_other_splits(folder: Path) -> Result:
    """Iris has 45 test flowers, so the split matters more than the seed."""
    sweep = {"optimizer": ["EqProp", "Backprop"], "task.test_seed": list(range(1, 11))}
    overrides = NO_PICTURES | {"sweep": sweep}
    return fit(CONFIGS / "iris.yaml", folder, overrides=overrides, resume=True, workers=1)


def run_with_noise(folder: Path) -> Result:
    """`digits_flow`, cut to three epochs."""
    rules = {name: {"optimizer": rule} for name, rule in NOISY_RULES.items()}
    overrides = NO_PICTURES | {
        "trainer.max_epochs": 3,
        "scheduler.T_max": 57,
        "optimizer.lr": 0.2,
        "ensemble": 3,
        "sweep": {"rule": rules, "optimizer.noise": NOISES},
    }
    return fit(CONFIGS / "digits_flow.yaml", folder, overrides=overrides, resume=True, workers=1)


def accuracies(result: Result) -> np.ndarray:
    """In percent, [points of the sweep, seeds]."""
    ensembles = result.ensembles
    return 100 * np.array([[x.summary["after"]["test_accuracy"] for x in xs] for xs in ensembles])


def misses(result: Result) -> np.ndarray:
    """The greatest relative miss over the test forces, [rules, seeds]."""

    def miss(member: Result) -> float:
        model = member.load_model()
        task = member.load_task(model)
        predicted, wanted = task.predictions(model, task.test_set())
        return torch.max((predicted / wanted - 1).abs()).item()

    return np.array([[miss(member) for member in members] for members in result.ensembles])


def spreads(scores: np.ndarray) -> list[str]:
    return [f"{row.mean():.1f} ± {row.std(ddof=1):.1f}%" for row in scores]


def report(name: str, result: Result) -> None:
    if name == "allostery":
        cells = [f"{(x < 0.01).sum()} of {len(x)} within 1%" for x in misses(result)]
    else:
        cells = spreads(accuracies(result))
    seconds = [np.median([x.summary["seconds"] for x in xs]) for xs in result.ensembles]
    cells.append(" and ".join(f"{x:.2g}" for x in seconds) + " s")
    print(f"| {STUDIES[name].title} | {STUDIES[name].rule} | {' | '.join(cells)} |", flush=True)


def report_noise(result: Result) -> None:
    means = accuracies(result).mean(1).reshape(len(NOISY_RULES), -1)
    for rule, row in zip(["noise", *NOISY_RULES], [NOISES, *means], strict=True):
        print(f"| {rule} | {' | '.join(f'{x:.3g}' for x in row)} |")


def results_figure(results: dict[str, Result]) -> Any:
    """A dot for each seed, and the share of allosteric tasks against their miss."""
    figure, (left, right) = plots.panels(1, 2)
    figure.set_size_inches(7.4, 3.0)
    names = [name for name in STUDIES if name != "allostery"]
    scores = np.array([accuracies(results[name]) for name in names])
    for index, (label, marker) in enumerate([("physical rule", "o"), ("autograd", "x")]):
        rows = np.repeat(np.arange(len(names)), scores.shape[-1]) + 0.3 * (index - 0.5)
        plots.curve(scores[:, index].ravel(), rows, label=label, marker=marker, ls="none", ax=left)
    left.set_yticks(range(len(names)), [STUDIES[name].title for name in names])
    left.set(xlabel="test accuracy (%)", ylim=(len(names) - 0.5, -0.5))
    for label, line, values in zip(
        ["physical rule", "autograd"], ["-", "--"], misses(results["allostery"]), strict=True
    ):
        shares = 100 * np.arange(1, len(values) + 1) / len(values)
        plots.curve(np.sort(values), shares, label=label, ls=line, drawstyle="steps-post", ax=right)
    right.axvline(0.01, color=style.GREY, ls=":")
    right.set(
        xscale="log", xlabel="greatest relative miss", ylabel="allosteric tasks within it (%)"
    )
    return figure


def noise_figure(result: Result) -> Any:
    """The mean over the seeds, and their range."""
    figure, (ax,) = plots.panels()
    scores = accuracies(result).reshape(len(NOISY_RULES), len(NOISES), -1)
    for rule, marker, values in zip(NOISY_RULES, "os^vx", scores, strict=True):
        plots.curve(NOISES, values.mean(1), label=rule, marker=marker, ax=ax)
        color = ax.lines[-1].get_color()
        ax.fill_between(NOISES, values.min(1), values.max(1), color=color, alpha=0.15, lw=0)
    ax.set(xscale="log", xlabel="noise in a bond's reading", ylabel="test accuracy (%)")
    return figure


def main() -> None:
    known = [*STUDIES, "iris_splits", "noise"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"of {', '.join(known)}")
    parser.add_argument("--out", type=Path, default=Path("runs/learning"))
    parser.add_argument("--images", type=Path, help="where the figures go (default: --out)")
    args = parser.parse_args()
    if unknown := set(args.studies) - set(known):
        parser.error(f"there is no study {unknown.pop()}")
    images, results = args.images or args.out, {}
    for name in args.studies or known:
        if name == "noise":
            report_noise(noisy := run_with_noise(args.out / name))
            noise_figure(noisy).savefig(images / "noise.png")
        elif name == "iris_splits":
            scores = accuracies(run_on_other_splits(args.out / name)).reshape(2, -1)
            print(f"| Iris, on 10 other splits | centered | {' | '.join(spreads(scores))} |")
        else:
            results[name] = run(STUDIES[name], args.out / name)
            report(name, results[name])
    if results.keys() == STUDIES.keys():
        results_figure(results).savefig(images / "learning.png")


if __name__ == "__main__":
    main()
