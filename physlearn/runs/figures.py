"""The figure that a run leaves in its folder."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from torch.nn import Module

from physlearn import plots
from physlearn.io.atomic import atomic_path
from physlearn.nn.notices import counting
from physlearn.training.callbacks.network import draw_network
from physlearn.training.history import Row, columns
from physlearn.training.physical import networks_in
from physlearn.training.tasks import Task

_LABELS = {
    "poisson_slow": r"slow $\nu$",
    "poisson_fast": r"fast $\nu$",
    "poisson_ratio": r"Poisson's ratio $\nu$",
    "poisson": r"Poisson's ratio $\nu$",
    "val_accuracy": "validation accuracy",
    "gamma_mean": "arithmetic",
    "gamma_harmonic_mean": "harmonic",
}


def error_label(*summaries: Row) -> str:
    """What `val_error` is in these runs, and in their stages."""
    stages = [stage for summary in summaries for stage in summary.get("stages", [summary])]
    labels = {stage.get("error_label") for stage in stages if "val_error" in stage["after"]}
    return (labels.pop() if len(labels) == 1 else None) or "validation error"


def label(name: str, *summaries: Row) -> str:
    """A measurement's name as it reads on an axis."""
    if name == "val_error":
        return literal(error_label(*summaries))
    return _LABELS.get(name, literal(name.replace("_", " ")))


def literal(text: str) -> str:
    """A user's text, which matplotlib must not take for mathematics."""
    return text.replace("$", r"\$").lstrip("_")


def save_figure(figure: Figure, path: Path) -> None:
    with atomic_path(path) as temporary:
        figure.savefig(temporary)


def training_figure(learner: Any, untrained: Module, rows: list[Row], summary: Row) -> Figure:
    """The history, the task's own view before and after, and a network with its means.

    A classifier's accuracy takes the place of the means.
    """
    is_network = bool(networks_in(learner.model))
    figure, axes = plots.panels(2 if is_network else 1, 2)
    history = {name: np.array(values, dtype=float) for name, values in columns(rows).items()}
    steps = total_steps(history)
    names = ["val_error"] if "val_error" in summary["headline"] else summary["headline"]
    for name in names:
        plots.curve(steps, history[name], label=label(name) if names[1:] else None, ax=axes[0])
    quantities = {name.removesuffix("_slow").removesuffix("_fast") for name in names}
    ylabel = label(quantities.pop(), summary) if len(quantities) == 1 else ""
    axes[0].set(xlabel=summary["unit"], ylabel=ylabel, yscale=scale_of(names))
    if type(learner.task).plot is not Task.plot:
        with counting(learner.tally):
            learner.task.plot(untrained, axes[1], "before")
            learner.task.plot(learner.model, axes[1], "after")
    if is_network:
        if "val_accuracy" in history:
            titles: Any = {"xlabel": summary["unit"], "ylabel": label("val_accuracy")}
            plots.curve(steps, history["val_accuracy"], ax=axes[2], **titles)
        else:
            _draw_means(history, next(iter(networks_in(learner.model))), summary["unit"], axes[2])
        draw_network(learner, axes[3])
    for ax in axes[:3]:
        if not ax.has_data():
            ax.remove()
        elif ax is not axes[1]:
            ax.locator_params(axis="x", nbins=4)
    return figure


def _draw_means(history: dict[str, Any], prefix: str, unit: str, ax: Any) -> None:
    """Those of γ if it changed, and otherwise those of whatever else was trained."""
    means = {
        name.removeprefix(prefix): values
        for name, values in history.items()
        if name.endswith("_mean") and np.isfinite(values).any()
    }
    of_gamma = {name: x for name, x in means.items() if name.startswith("gamma_")}
    others = {name: x for name, x in means.items() if name not in of_gamma}
    if others and all(np.nanmin(x) == np.nanmax(x) for x in of_gamma.values()):
        curves = {literal(name.removesuffix("_mean")): x for name, x in others.items()}
        low, high = np.nanmin([*others.values()]), np.nanmax([*others.values()])
        ylabel, scale = "mean", "log" if 0 < 10 * low < high else "linear"
    else:
        curves = {label(name): x for name, x in of_gamma.items()}
        ylabel, scale = r"mean $\gamma$", "log"
    for title, values in curves.items():
        titles = {"label": title, "xlabel": unit, "ylabel": ylabel, "yscale": scale}
        plots.curve(total_steps(history), values, ax=ax, **titles)


def members_figure(ensembles: dict[str, list[Any]]) -> Figure:
    """Each measurement of the task against the step: a curve for each ensemble of results."""
    summaries = [members[0].summary for members in ensembles.values()]
    names = list(dict.fromkeys(name for summary in summaries for name in summary["headline"]))
    # A test figure is measured only once, and so has no curve.
    names = [name for name in names if any(name in x[0].history for x in ensembles.values())]
    names = names or list(summaries[0]["after"])[:1] or ["seconds"]
    unit = " or ".join(dict.fromkeys(summary["unit"] for summary in summaries))
    figure, axes = plots.panels(1, len(names))
    for name, ax in zip(names, axes, strict=True):
        for title, members in ensembles.items():
            curves = [(total_steps(x.history), x.history.get(name)) for x in members]
            plots.curve(
                *on_one_grid(curves),
                label=literal(title) if ax is axes[0] and title else None,
                ax=ax,
            )
        ax.set(xlabel=unit, ylabel=label(name, *summaries), yscale=scale_of([name]))
        ax.locator_params(axis="x", nbins=4)
    return figure


def scale_of(names: list[str]) -> Any:
    return "log" if "val_error" in names else "linear"


def total_steps(history: dict[str, Any]) -> Any:
    """The step, counted on through the stages."""
    return np.cumsum(np.diff(history["step"], prepend=0).clip(min=0))


def on_one_grid(curves: list[tuple[Any, Any]]) -> tuple[Any, Any]:
    """Curves (x, y) interpolated where all of them reach, as x and [curves, points]."""
    known = [(x[np.isfinite(y)], y[np.isfinite(y)]) for x, y in curves if y is not None]
    if not (known := [(x, y) for x, y in known if len(x)]):
        return [], []
    grid = min((x for x, _ in known), key=lambda x: x[-1])
    return grid, np.array([np.interp(grid, x, y) for x, y in known])
