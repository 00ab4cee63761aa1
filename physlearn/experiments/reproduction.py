"""`reproduce`: train, draw and judge the paper's figures, in one folder."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from physlearn.checks.scalars import as_count
from physlearn.errors import InputError
from physlearn.experiments import appendix, fig1, fig2, fig3, fig4, fig5
from physlearn.experiments.claims import Claim, Verdicts
from physlearn.experiments.report import DATA, PAGE, Report, figures_in
from physlearn.experiments.study import FULL, QUICK, Scale, Study
from physlearn.runs.folder import RECORD, locked

FIGURES = {
    "fig1": fig1.run,
    "fig2": fig2.run,
    "fig3": fig3.run,
    "fig4": fig4.run,
    "fig5": fig5.run,
    "appendix": appendix.run,
}
# Fig. 3's fast ratio scatters by 0.27 between networks, so 8 cannot tell its mean to 0.1.
_LARGER = {"fig3": Scale(ensemble=32)}
_SUFFIXES = (".png", ".pdf", ".csv")


def reproduce(
    figures: str | Sequence[str] = "all",
    out: str | Path | None = None,
    *,
    quick: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    progress: bool = True,
) -> list[Claim]:
    """Redraw figures of the paper from simulation, and judge their claims.

    Members that `out` already holds are not trained again, so a second call goes on from an
    interruption, or only measures and draws. Members of other settings are refused.

    Args:
        figures: "all", or some of "fig1" to "fig5" and "appendix".
        out: The folder for the results. By default runs/paper, or runs/paper-quick.
        quick: Use fewer and smaller networks. The figures and the report then say so.
        overwrite: Train these figures' networks afresh.
        workers: Processes for the members. By default, one for each core.
        progress: Show progress bars.
    """
    names, folder = _chosen(figures), destination(out, quick)
    workers = None if workers is None else as_count(workers, "workers")
    study = Study(folder, QUICK if quick else FULL, overwrite, workers, progress)
    _require_ours(folder, names)
    if quick and progress:
        print(f"This is a reduced run: {QUICK.reduction()}.", file=sys.stderr)
    with locked(folder):
        report = Report(folder)
        for name in names if overwrite else ():
            report.figures.pop(name, None)
            for suffix in _SUFFIXES:
                (folder / name).with_suffix(suffix).unlink(missing_ok=True)
        report.write()
        return [claim for name in names for claim in _draw(name, study, report)]


def destination(out: str | Path | None, quick: bool) -> Path:
    return Path(out).expanduser() if out else Path("runs", "paper-quick" if quick else "paper")


def _draw(name: str, study: Study, report: Report) -> list[Claim]:
    if not study.scale.reduction():
        study = replace(study, scale=_LARGER.get(name, study.scale))
    verdicts = Verdicts(name)
    FIGURES[name](study, verdicts).save(study.folder / name, study.scale.reduction())
    report.set(name, study.scale, verdicts.claims)
    return verdicts.claims


def _chosen(figures: str | Sequence[str]) -> list[str]:
    names = [figures] if isinstance(figures, str) else list(figures)
    if not names or not set(names) <= {"all", *FIGURES}:
        raise InputError(f"figures is {figures!r}. Give all, or some of {', '.join(FIGURES)}.")
    return [name for name in FIGURES if name in names or "all" in names]


def _require_ours(folder: Path, names: list[str]) -> None:
    """A user's own fig1.png or report.md is never replaced, even by `overwrite`."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the results.")
    unseen = [name for name in names if not (folder / name / RECORD).exists()]
    drawn = figures_in(folder)
    files = [name + suffix for name in unseen if name not in (drawn or ()) for suffix in _SUFFIXES]
    if drawn is None:
        files += [DATA, PAGE]
    if strangers := [file for file in files if (folder / file).exists()]:
        raise InputError(
            f"{folder / strangers[0]} was not written by `reproduce`, or {DATA} is damaged. "
            f"Move {', '.join(strangers)} away, or give another --out."
        )
