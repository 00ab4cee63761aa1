"""Sweeps and ensembles: the members that are still to do, and their gathered results."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from physlearn import io
from physlearn.errors import ConvergenceError, InputError
from physlearn.runs.assembly import quiet_lightning
from physlearn.runs.figures import error_label, members_figure, save_figure
from physlearn.runs.folder import FIGURE, MEMBERS, SUMMARY, versions, write_json
from physlearn.runs.plan import Member
from physlearn.runs.ranks import Ranks
from physlearn.runs.record import claim
from physlearn.runs.result import Result
from physlearn.runs.stages import train
from physlearn.runs.workers import in_parallel
from physlearn.training.callbacks.progress import bar
from physlearn.training.history import columns


def train_members(
    members: list[Member],
    folder: Path,
    ranks: Ranks,
    workers: int | None,
    progress: bool,
    label: str,
) -> None:
    """Deal the unfinished members out to the ranks or, with one rank, to worker processes."""
    pending = ranks.on_first(lambda: [x for x in members if not _is_finished(folder, x)])
    mine = pending[ranks.rank :: ranks.size]
    total = len(members) - len(pending) + len(mine)
    label = label if ranks.size == 1 else f"{label} of rank 0"
    failures = []
    with bar(label, total, " members", total - len(mine), progress) as counter:
        for _, failure in in_parallel(partial(_train, folder, ranks), mine, workers):
            failures += [failure] if failure else []
            counter.update()
    if failures:
        raise ConvergenceError(
            f"{len(failures)} of {len(members)} members failed, and the others are kept. "
            + " ".join(sorted(failures)[:3])
        )
    ranks.wait()


def _is_finished(folder: Path, member: Member) -> bool:
    return (folder / member.name / SUMMARY).exists()


def _train(folder: Path, ranks: Ranks, member: Member) -> str | None:
    """Train one member. A solve that fails is reported, so that the rest may finish."""
    try:
        with quiet_lightning():
            train(member.config, folder / member.name, ranks, member=True)
    except ConvergenceError as error:
        if ranks.size > 1:
            raise ConvergenceError(f"{member.name}: {error}") from error
        return f"{member.name}: {error}"
    except InputError as error:
        raise InputError(f"{member.name}: {error}") from error
    return None


def gather(members: list[Member], folder: Path) -> None:
    """Write the table of all members, each ensemble's statistics, and their figure."""
    ensembles: dict[str, list[Result]] = {}
    rows = []
    for member in members:
        result = Result(folder / member.name, point=member.point)
        ensembles.setdefault(point_name(member.point), []).append(result)
        rows.append(_row(member, result.summary))
    io.write_csv(claim(folder, MEMBERS), columns(rows))
    save_figure(members_figure(ensembles), claim(folder, FIGURE))
    points = [
        {"point": results[0].point, "members": len(results)}
        | {when: _statistics([x.summary[when] for x in results]) for when in ("before", "after")}
        for results in ensembles.values()
    ]
    headlines = (name for x in ensembles.values() for name in x[0].summary["headline"])
    shared: dict[str, Any] = {"headline": list(dict.fromkeys(headlines)), "versions": versions()}
    shared["error_label"] = error_label(*(x[0].summary for x in ensembles.values()))
    write_json(claim(folder, SUMMARY), {"members": len(members), "ensembles": points, **shared})


def _row(member: Member, summary: dict[str, Any]) -> dict[str, Any]:
    results = {key: summary[key] for key in ("seed", "steps", "seconds")}
    results |= {f"{name}_before": value for name, value in summary["before"].items()}
    results |= summary["after"]
    taken = {"folder", *results}
    point = {f"sweep.{key}" if key in taken else key: x for key, x in member.point.items()}
    return {"folder": member.name} | point | results


def point_name(point: dict[str, Any]) -> str:
    """Each key goes by its last word, unless two end alike. An element's k is not the bonds'."""
    words = [re.sub(r"^.*?(elements\.\d+\.[^.]+|[^.]*)$", r"\1", key) for key in point]
    names = words if len(set(words)) == len(words) else list(point)
    return ", ".join(f"{name} = {x}" for name, x in zip(names, point.values(), strict=True))


def _statistics(rows: list[dict[str, Any]]) -> dict[str, dict[str, float | None]]:
    """Each measurement's mean and its standard error, and how many members lack it, if any do."""
    statistics = {}
    for name, column in columns(rows).items():
        values = np.array([value for value in column if value is not None])
        statistics[name] = {
            "mean": float(values.mean()) if len(values) else None,
            "error": float(values.std(ddof=1) / len(values) ** 0.5) if len(values) > 1 else None,
        }
        if len(values) < len(rows):
            statistics[name]["missing"] = len(rows) - len(values)
    return statistics
