"""One model through its stages of training, going on from whatever its folder holds."""

import copy
import os
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from torch.nn import Module

from physlearn import io
from physlearn.errors import ConvergenceError, InputError
from physlearn.nn import Hinges
from physlearn.runs.assembly import (
    make_learner,
    make_model,
    make_trainer,
    trainer_arguments,
)
from physlearn.runs.config import Config
from physlearn.runs.figures import save_figure, training_figure
from physlearn.runs.fingerprint import built_from, settings_of
from physlearn.runs.folder import (
    CHECKPOINT,
    FIGURE,
    HISTORY,
    NETWORK,
    STATE,
    SUMMARY,
    read_json,
    versions,
    write_json,
)
from physlearn.runs.parts import section_at_fault
from physlearn.runs.plan import stages_of, warn_of_unused
from physlearn.runs.ranks import Ranks
from physlearn.runs.record import Record, claim
from physlearn.runs.seeding import seeded
from physlearn.training.building import blamed_on
from physlearn.training.callbacks.last_checkpoint import LastCheckpoint
from physlearn.training.checkpoints import read_checkpoint, write_tensors
from physlearn.training.history import Row, columns
from physlearn.training.learner import Learner
from physlearn.training.physical import networks_in


def stage_folders(config: Config) -> list[str]:
    """The folder of each stage, within the member's."""
    stages = config.get("stages")
    return [f"stage-{index}" for index in range(len(stages))] if stages else [""]


def rehearse(config: Config, model: Module, ranks: Ranks) -> None:
    """Build every stage, so that a mistake in the last is found before the first is trained."""
    warn_of_unused(config)
    for stage in stages_of(config):
        learner = make_learner(copy.deepcopy(model), stage, config["seed"])
        with blamed_on("optimizer"):
            learner.configure_optimizers()
        arguments = ranks.alone(trainer_arguments(stage, config["seed"]) | {"devices": 1})
        with TemporaryDirectory() as folder:
            make_trainer(learner, arguments, LastCheckpoint(Path(folder, CHECKPOINT)), None, False)


def require_room(config: Config, model: Module, folder: Path, *, member: bool) -> None:
    """Refuse, before any training, if a file of the user's is where a result will go."""
    results = [SUMMARY, HISTORY, _model_file(model)]
    results += [] if _plain_network(model) is None else [NETWORK]
    Record.read(folder).require_room(results if member else [*results, FIGURE])
    for name in stage_folders(config):
        Record.read(folder / name).require_room([*results, CHECKPOINT])


def begin(config: Config, model: Module, folder: Path, given: Config | None = None) -> None:
    """Record the run of `config` from the untrained `model`. `given` is as the user wrote it."""
    record = Record.read(folder)
    if not record.exists():
        record.built = built_from(config, model)
    record.settings = settings_of(config)
    record.begin(given or config, filter(None, stage_folders(config)))


def _begin_stage(config: Config, folder: Path) -> None:
    record = Record.read(folder)
    record.settings = settings_of(config)
    record.begin(config, [])


def train(
    config: Config,
    folder: Path,
    ranks: Ranks,
    *,
    model: Module | None = None,
    member: bool = False,
    progress: bool = False,
) -> None:
    """Fill `folder` with the results of `config`. A `member` has one rank, and draws nothing."""
    model = make_model(config) if model is None else model
    untrained, names, seed = copy.deepcopy(model), stage_folders(config), config["seed"]
    writes = member or ranks.rank == 0
    if member:
        begin(config, model, folder)
    rows: list[Row] = []
    for index, (name, stage) in enumerate(zip(names, stages_of(config), strict=True)):
        learner, place = make_learner(model, stage, seed), folder / name
        keeper = LastCheckpoint(place / CHECKPOINT)
        saved = read_checkpoint(keeper.path) if keeper.path.exists() else {}
        if LastCheckpoint.is_finished(saved):
            learner.on_load_checkpoint(saved)
            learner.load_state_dict(saved["state_dict"])
        else:
            if name and writes:
                _begin_stage(config | {"stages": config["stages"][: index + 1]}, place)
            arguments = (ranks.alone if member else ranks.together)(trainer_arguments(stage, seed))
            label = (f"Stage {index}" if name else "Training") if progress else None
            with seeded(seed, f"stage {index}"):
                _fit(make_trainer(learner, arguments, keeper, label, not member), learner, keeper)
        learner.restore_best()
        if writes and not (saved and (place / SUMMARY).exists()):
            drawn = None if member or name else untrained
            _save(place, learner, learner.history.rows, _summary(learner, seed), drawn)
        keeper.stop_if_signalled()
        rows += [{"stage": index} | row for row in learner.history.rows]
    if names != [""] and writes:
        stages = [read_json(folder / name / SUMMARY) for name in names]
        totals = {key: sum(stage[key] for stage in stages) for key in ("steps", "seconds")}
        summary = stages[-1] | totals | {"before": stages[0]["before"], "stages": stages}
        summary["unit"] = " and ".join(dict.fromkeys(stage["unit"] for stage in stages))
        summary["kept_step"] += totals["steps"] - stages[-1]["steps"]
        _save(folder, learner, rows, summary, None if member else untrained)


def _fit(trainer: Any, learner: Learner, keeper: LastCheckpoint) -> None:
    try:
        trainer.fit(learner, ckpt_path=keeper.path if keeper.path.exists() else None)
        keeper.finish(trainer)
    except (ConvergenceError, InputError, OSError) as error:
        if isinstance(error, OSError) and error.filename is None and _is_bare(error):
            error.filename = str(keeper.path.parents[1])  # A logger's write names no file.
        kept = f"The last checkpoint, {keeper.path}, is whole"
        kept = kept if keeper.path.exists() else "There was no checkpoint yet"
        error.add_note(f"Training had reached step {learner.progress:,}. {kept}.")
        raise
    except Exception as error:
        if section := section_at_fault(error):
            raise InputError(f"{section}: {error}") from error
        raise


def _is_bare(error: OSError) -> bool:
    return error.errno is not None and error.strerror == os.strerror(error.errno)


def _summary(learner: Learner, seed: int) -> dict[str, Any]:
    history = learner.history

    def measured(row: Row) -> Row:
        return {name: x for name, x in row.items() if name not in ("step", "seconds", "loss")}

    return {
        "task": type(learner.task).__name__,
        "unit": "steps" if learner.task.cycles is None else "cycles",
        "steps": learner.progress,
        "kept_step": history.best["step"],
        "seconds": learner.seconds,
        "headline": [*history.headline, *history.test],
        "error_label": learner.task.error_label,
        "before": measured(history.rows[0]),
        "after": measured(history.best) | history.test,
        "seed": seed,
        "model_file": _model_file(learner.model),
        "versions": versions(),
    }


def _model_file(model: Module) -> str:
    """Any model but a plain network is built again from the config, and filled from its state."""
    return NETWORK if _plain_network(model) is model else STATE


def _plain_network(model: Module) -> Any:
    """The model's one network, if a network file can hold it. That holds no element's code."""
    nets = list(networks_in(model).values())
    is_plain = len(nets) == 1 and all(type(x) is Hinges for x in nets[0].elements)
    return nets[0] if is_plain else None


def _save(
    folder: Path, learner: Learner, rows: list[Row], summary: Row, untrained: Module | None
) -> None:
    """Write the results. The summary marks them as complete, so it comes last."""
    model = learner.model
    if (net := _plain_network(model)) is not None:
        io.save(net, claim(folder, NETWORK))
    if net is not model:
        write_tensors(model.state_dict(), claim(folder, STATE))
    io.write_csv(claim(folder, HISTORY), columns(rows))
    if untrained is not None:
        save_figure(training_figure(learner, untrained, rows, summary), claim(folder, FIGURE))
    write_json(claim(folder, SUMMARY), summary)
