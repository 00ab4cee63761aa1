"""`compare`: one task from one start, by each physical rule and by autograd."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from physlearn import io, plots
from physlearn.errors import InputError
from physlearn.runs.assembly import quiet_lightning, trainer_arguments
from physlearn.runs.config import Config, load_config
from physlearn.runs.figures import label, on_one_grid, save_figure
from physlearn.runs.fitting import config_name, destination, run_config
from physlearn.runs.folder import COMPARISON, FIGURE
from physlearn.runs.parts import locate
from physlearn.runs.plan import stages_of
from physlearn.runs.ranks import is_first_rank
from physlearn.runs.record import Record, claim
from physlearn.runs.result import Result
from physlearn.training.building import is_part
from physlearn.training.callbacks.alignment import GradientAlignment
from physlearn.training.history import Row, columns
from physlearn.training.tasks.goal import GoalTask
from physlearn.training.tasks.prediction import Prediction

RULES: dict[str, Config] = {
    "forward-velocity": {"class_path": "EqProp", "method": "forward", "cost": "velocity"},
    "forward-position": {"class_path": "EqProp", "method": "forward", "cost": "position"},
    "centered": {"class_path": "EqProp", "method": "centered"},
    "reversed": {"class_path": "EqProp", "method": "reversed"},
    "coupled": {"class_path": "CoupledLearning"},
    "autograd": {"class_path": "Backprop", "update": "adam"},
}


def compare(
    config: Any,
    out: str | Path | None = None,
    *,
    rules: Sequence[str] | None = None,
    overrides: Any = None,
    resume: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    progress: bool = True,
) -> Result:
    """Run a config once for each rule, with its own learning rate and bounds.

    The result is a sweep over `rule`, with `comparison.csv` and a figure of the error against
    updates and against time, and of each signal's cosine with the true gradient. For a task
    with a test set, the table has the mean and the standard deviation of its figures over seeds.

    Args:
        rules: Some of "forward-velocity" and "forward-position" (the paper's two nudges),
            "centered", "reversed", "coupled" and "autograd" (with Adam). By default, all.

    The other arguments are those of `fit`.
    """
    chosen = [rules] if isinstance(rules, str) else list(rules or RULES)
    swept = _swept(load_config(config, overrides), chosen)
    folder, is_new = destination(out, f"{config_name(config)}-compare", resume or overwrite)
    if not is_new:
        Record.read(folder).require_room([COMPARISON])
    result = run_config(
        swept,
        folder,
        numbered=is_new,
        resume=resume,
        overwrite=overwrite,
        workers=workers,
        progress=progress,
    )
    if is_first_rank():
        io.write_csv(claim(result.folder, COMPARISON), columns(table(result)))
        save_figure(_figure(result), claim(result.folder, FIGURE))
    return result


def _swept(config: Config, rules: list[str]) -> Config:
    if config.get("stages") or not _is_of_rules(config.get("sweep") or {"rule": {}}):
        raise InputError("compare takes one stage and no sweep. Set `stages` and `sweep` to null.")
    for rule in (rule for rule in rules if rule not in RULES):
        raise InputError(f"There is no rule {rule!r}. Choose among {', '.join(RULES)}.")
    stages_of(config)
    for key in ("task", "optimizer"):
        if not is_part(config[key]):
            raise InputError(f"{key} has no class_path. Name the class or function that makes it.")
    task = locate(config["task"]["class_path"], "task")
    if not (isinstance(task, type) and issubclass(task, GoalTask | Prediction)):
        raise InputError(
            f"The rules need targets with a goal, and {config['task']['class_path']} has none. "
            "Use a config such as allostery, regression or iris."
        )
    # A rule that has no cost of its own in the config descends the one it is judged by.
    cost = config["optimizer"].get("cost") or config["task"].get("cost") or task.cost
    changes: Config = {
        "sweep": {"rule": {rule: {"optimizer": {"cost": cost} | RULES[rule]} for rule in rules}}
    }
    with quiet_lightning():
        callbacks = trainer_arguments(config, 0)["callbacks"]
    if not any(isinstance(callback, GradientAlignment) for callback in callbacks):
        changes["trainer.callbacks+"] = {"class_path": "GradientAlignment", "every": 5}
    return load_config(config, changes)


def _is_of_rules(sweep: Any) -> bool:
    """Whether `compare` itself made this sweep, as in the config of a run to be resumed."""
    if not isinstance(sweep, dict) or list(sweep) != ["rule"]:
        return False
    return isinstance(sweep["rule"], dict) and sweep["rule"].keys() <= RULES.keys()


def table(result: Result) -> list[Row]:
    """A row for each rule, of medians over its ensemble. Test figures have a mean and a spread."""
    rows = []
    for members in result.ensembles:
        medians = {n: float(np.median(x)) for n, x in columns([*map(_row, members)]).items()}
        rows.append({"rule": members[0].point["rule"], **_test_figures(members), **medians})
    return rows


def tested(result: Result) -> list[str]:
    """The names of the figures that were measured once, on a test set."""
    first = result.members[0]
    return [name for name in first.summary["headline"] if name not in first.history]


def _test_figures(members: list[Result]) -> Row:
    row: Row = {}
    for name in tested(members[0]):
        values = np.array([member.summary["after"][name] for member in members])
        row[name] = float(values.mean())
        row[f"{name}_std"] = float(values.std(ddof=1)) if len(values) > 1 else None
    return row


def _row(member: Result) -> Row:
    error, cosine = member.history["val_error"], member.history["alignment"]
    cosine = cosine[np.isfinite(cosine)] if np.isfinite(cosine).any() else cosine
    return {
        "best_error": error.min(),
        "reduction": error[0] / error.min() if error.min() else np.inf,
        "best_step": member.summary["kept_step"],
        "last_error": error[-1],
        "ms_per_step": 1e3 * member.summary["seconds"] / max(member.summary["steps"], 1),
        "first_cosine": cosine[0],
        "last_cosine": cosine[-1],
    }


def _figure(result: Result) -> Figure:
    names = tested(result)[:1]
    figure, axes = plots.panels(2, 2) if names else plots.panels(1, 3)
    panels = (("step", "val_error"), ("seconds", "val_error"), ("step", "alignment"))
    for members in result.ensembles:
        rule = members[0].point["rule"]
        for ax, (x, y) in zip(axes[:3], panels, strict=True):
            grid, curves = on_one_grid([(m.history[x], m.history[y]) for m in members])
            style = {"label": rule, "ls": "--" if rule in ("centered", "autograd") else "-"}
            plots.curve(grid, np.median(curves, axis=0) if len(grid) else [], ax=ax, **style)
            ax.get_legend().remove()  # type: ignore[union-attr]
    error = label("val_error", result.members[0].summary)
    axes[0].set(xlabel="updates", ylabel=error, yscale="log")
    axes[1].set(xlabel="time in updates (s)", ylabel=error, yscale="log")
    axes[2].set(xlabel="updates", ylabel="cosine with the gradient")
    # Cosines that all round to 1 would otherwise fill the panel with their last digits.
    axes[2].set_ylim(min(axes[2].get_ylim()[0], 0.0), 1.05)
    if names:
        _draw_tests(result, names[0], axes[3])
    legend: Any = {
        "loc": "outside lower center",
        "ncols": len(RULES),
        "frameon": False,
        "fontsize": 8,
    }
    figure.legend(*axes[0].get_legend_handles_labels(), **legend)
    return figure


def _draw_tests(result: Result, name: str, ax: Any) -> None:
    """A dot for each seed."""
    for place, members in enumerate(result.ensembles):
        values = [member.summary["after"][name] for member in members]
        offsets = np.linspace(-0.3, 0.3, len(values) + 2)[1:-1]
        plots.curve(place + offsets, values, marker="o", ls="none", ax=ax)
    rules = [members[0].point["rule"].replace("-", "\n") for members in result.ensembles]
    ax.set_xticks(range(len(rules)), rules, fontsize=7)
    ax.set(ylabel=label(name), yscale="log" if name == "test_error" else "linear")
