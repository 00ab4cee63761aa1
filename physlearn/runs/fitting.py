"""`fit`: run a config, and leave its results in a folder."""

import sys
from collections.abc import Mapping
from contextlib import ExitStack
from itertools import groupby
from pathlib import Path
from typing import Any

from torch.nn import Module

from physlearn.checks.scalars import as_count
from physlearn.runs import folder as folders
from physlearn.runs import stages
from physlearn.runs.assembly import make_model, quiet_lightning, trainer_arguments
from physlearn.runs.config import Config, load_config
from physlearn.runs.fingerprint import (
    OF_MEMBERS,
    require_same_build,
    require_same_settings,
    settings_of,
)
from physlearn.runs.members import gather, train_members
from physlearn.runs.plan import Member, has_members, members_of, stages_of
from physlearn.runs.ranks import Ranks
from physlearn.runs.record import Record, clear
from physlearn.runs.result import Result
from physlearn.training.signals import Stopped, stoppable


def fit(
    config: Any,
    out: str | Path | None = None,
    *,
    overrides: Any = None,
    resume: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    progress: bool = True,
) -> Result:
    """Train what `config` describes: one model or a sweep of ensembles, in one stage or several.

    Args:
        config: A shipped name, a path or a mapping; or a list of these, each laid over the last.
        out: The folder for the results. By default a new one, runs/NAME.
        overrides: Values by dotted key, such as {"optimizer.lr": 0.1}.
        resume: Go on with the run in `out`, if there is one. Its settings and inputs must be
            the same, but a sweep or an ensemble may have grown.
        overwrite: Replace the run in `out`. Only the files that it recorded as its own go.
        workers: Processes for the members. By default, one for each core of a CPU run.
        progress: Show a progress bar.
    """
    settings = load_config(config, overrides)
    folder, is_new = destination(out, config_name(config), resume or overwrite)
    return run_config(
        settings,
        folder,
        numbered=is_new,
        resume=resume,
        overwrite=overwrite,
        workers=workers,
        progress=progress,
    )


def destination(out: Any, name: str, again: bool) -> tuple[Path, bool]:
    """The folder, and whether the run is to number it so that it is new."""
    if out:
        return folders.as_folder(out), False
    first = Path("runs", name)
    return (folders.latest_folder(first), False) if again else (first, True)


def run_config(
    config: Config,
    folder: Path,
    *,
    resume: bool,
    overwrite: bool,
    workers: int | None,
    progress: bool,
    numbered: bool = False,
    label: str = "Members",
    advice: str | None = None,
) -> Result:
    """`fit`, as part of a larger run, which has its own `label` and `advice` on going on."""
    config = {"seed": 0} | config
    homes = Record.read(folder).homes()[::-1] if resume else [Path.cwd()]
    members = members_of(config, homes)
    workers = None if workers is None else as_count(workers, "workers")
    with quiet_lightning(), stoppable(), ExitStack() as stack:
        placement = trainer_arguments(stages_of(members[0].config)[0], 0)
        ranks = Ranks(placement)
        models = _rehearse(members, ranks)
        stack.enter_context(ranks.launched())

        def claim() -> Path:
            chosen = folders.new_folder(folder) if numbered else folder
            folders.require_free(chosen, resume, overwrite)
            stack.enter_context(folders.locked(chosen))
            folders.require_free(chosen, resume, overwrite)  # Another run may have come and gone.
            _prepare(chosen, config, members, models, overwrite)
            return chosen

        folder, shown = ranks.on_first(claim), progress and ranks.rank == 0
        try:
            if has_members(config):
                crowded = ranks.size > 1 or (placement["accelerator"] != "cpu" and not workers)
                train_members(members, folder, ranks, 1 if crowded else workers, shown, label)
                ranks.on_first(lambda: gather(members, folder))
            elif not ranks.on_first((folder / folders.SUMMARY).exists):
                single = members[0].config
                model = models[str(single["model"])]
                stages.train(single, folder, ranks, model=model, progress=shown)
                ranks.wait()
        except Stopped:
            if ranks.rank == 0:
                advice = advice or f"Go on with --out {folder} --resume."
                print(f"Stopped. {advice}", file=sys.stderr)
            raise
    return Result(folder)


def config_name(config: Any) -> str:
    first = config[0] if isinstance(config, list | tuple) and config else config
    return "run" if isinstance(first, Mapping | list | tuple) else Path(first).stem


def _rehearse(members: list[Member], ranks: Ranks) -> dict[str, Module]:
    """Find the config's mistakes before anything is written. Returns a model of each kind."""
    models: dict[str, Module] = {}
    first_of_point = {str(x.point): x.config for x in reversed(members)}
    for config in reversed(first_of_point.values()):
        stages_of(config)
        if (key := str(config["model"])) not in models:
            models[key] = make_model(config)
        stages.rehearse(config, models[key], ranks)
    return models


def _prepare(
    folder: Path, config: Config, members: list[Member], models: dict[str, Module], overwrite: bool
) -> None:
    """Refuse what cannot be done in `folder`. Only then change anything there."""
    is_set, first = has_members(config), members[0].config
    record = Record.read(folder)
    if not overwrite:
        require_same_settings(record, OF_MEMBERS if is_set else settings_of(first))
        _require_same_members(folder, members, None if is_set else models[str(first["model"])])
    if is_set:
        record.require_room([folders.SUMMARY, folders.MEMBERS, folders.FIGURE])
    for member in members:
        model = models[str(member.config["model"])]
        stages.require_room(member.config, model, folder / member.name, member=is_set)

    if overwrite:
        places = [
            folder / member.name / stage
            for member in members
            for stage in ("", *stages.stage_folders(member.config))
        ]
        clear(folder, [member.config for member in members], places)
        record = Record(folder)
    if is_set:
        (folder / folders.SUMMARY).unlink(missing_ok=True)
        record.settings = OF_MEMBERS
        record.begin(config, [member.name for member in members])
    elif not (folder / folders.SUMMARY).exists():
        stages.begin(first, models[str(first["model"])], folder, config)


def _require_same_members(folder: Path, members: list[Member], only: Module | None) -> None:
    """Compare each member that has begun with its record. `only` is a single run's model."""
    begun = [(x.config, Record.read(folder / x.name)) for x in members]
    begun = [(config, record) for config, record in begun if record.exists()]
    if only is None:
        for config, record in begun:
            require_same_settings(record, settings_of(config))

    def recipe(pair: tuple[Config, Record]) -> str:
        return str((pair[0]["model"], pair[0]["seed"]))

    # The points of a sweep mostly share their models, which are slow to build.
    for _, group in groupby(sorted(begun, key=recipe), recipe):
        model = only
        for config, record in group:
            model = make_model(config) if model is None else model
            require_same_build(record, config, model)
