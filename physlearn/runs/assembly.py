"""From a stage's settings to its Learner and its Trainer."""

import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import ModelCheckpoint, ProgressBar
from torch.nn import Module

from physlearn.errors import InputError
from physlearn.io.messages import options_under
from physlearn.runs.config import Config
from physlearn.runs.parts import ConfigBuilder, as_declared, locate
from physlearn.runs.seeding import RandomState, seeded
from physlearn.runs.writers import RecordedCheckpointIO, RecordedLogger, quiet_event_writer
from physlearn.training.building import arguments_of, blamed_on, is_part, require_known
from physlearn.training.callbacks.last_checkpoint import LastCheckpoint
from physlearn.training.callbacks.network import NetworkMonitor
from physlearn.training.callbacks.progress import Progress
from physlearn.training.learner import Learner
from physlearn.training.optimizers import trained_tensors
from physlearn.training.physical import materials_in, networks_in

# Advice that does not apply to these runs, and one deprecation inside Lightning itself.
_IRRELEVANT = (
    r".*LeafSpec",
    r"GPU available but not used",
    r"Checkpoint directory .* exists and is not empty",
    r"The number of training batches .* is smaller than the logging interval",
    r"The `srun` command is available",
)
_UNSUPPORTED = {
    "accumulate_grad_batches": "Give the task a larger batch_size.",
    "enable_checkpointing": "A run needs its checkpoint, so leave it out.",
    "gradient_clip_val": "Limit the steps by the optimiser's lr and bounds.",
}
_COUNTS = ("check_val_every_n_epoch", "val_check_interval")


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hold back Lightning's banners and tips, but not its warnings."""
    loggers = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings(), quiet_event_writer():
        for message in _IRRELEVANT:
            warnings.filterwarnings("ignore", message)
        try:
            for logger in loggers:
                logger.setLevel(logging.WARNING)
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)


def make_model(config: Config) -> Module:
    with seeded(config["seed"]), options_under("model"):
        model = ConfigBuilder(config["seed"]).bind(config["model"], "model")()
    if not isinstance(model, Module) or not materials_in(model):
        raise InputError(
            f"model makes a {type(model).__name__}. Give a model such as MaxwellNetwork, with "
            "the graph as its `graph`, a Predictor, or the name of a network file."
        )
    return model


def make_task(stage: Config, seed: int) -> Any:
    with seeded(seed, "task"):
        return ConfigBuilder(seed).bind(stage["task"], "task")()


def make_learner(model: Module, stage: Config, seed: int) -> Learner:
    optimizer, limits = dict(stage["optimizer"]) if is_part(stage["optimizer"]) else {}, {}
    if optimizer and "bounds" not in arguments_of(locate(optimizer["class_path"], "optimizer")):
        limits = {name: optimizer.pop(name) for name in ("bounds", "positive") if name in optimizer}
    if not isinstance(limits.get("positive", True), bool):
        raise InputError(f"optimizer.positive is {limits['positive']!r:.60}. Give true or false.")
    scheduler, bind = stage.get("scheduler") or None, ConfigBuilder(seed).bind
    task, rule = make_task(stage, seed), bind(optimizer, "optimizer", leading=1)
    scheduler = None if scheduler is None else bind(scheduler, "scheduler", leading=1)
    if digital := stage.get("digital_optimizer"):
        limits["digital_optimizer"] = bind(digital, "digital_optimizer", leading=1)
    parameters = stage.get("parameters")
    list(trained_tensors(model, parameters))  # Its errors name their key themselves.
    with blamed_on("task", stage["task"]), seeded(seed, "setup"):
        return Learner(model, task, rule, parameters=parameters, scheduler=scheduler, **limits)


def trainer_arguments(stage: Config, seed: int) -> dict[str, Any]:
    """The `trainer` section as arguments, checked by the parser of Lightning's own CLI."""
    settings = stage.get("trainer") or {}
    if not isinstance(settings, dict):
        raise InputError(f"trainer is {settings!r}. Give a mapping of the Trainer's arguments.")
    declared = arguments_of(Trainer)
    require_known(settings, declared, "trainer")
    settings = {
        name: as_declared(value, declared[name], f"trainer.{name}")
        for name, value in settings.items()
        # A null takes the default, except where the Trainer gives None a meaning of its own.
        if value is not None or name == "check_val_every_n_epoch"
    }
    for name in settings.keys() & _UNSUPPORTED.keys():
        raise InputError(f"trainer.{name} does not apply here. {_UNSUPPORTED[name]}")
    for name in ("max_epochs", "max_steps", "limit_train_batches"):
        if settings.get(name) == 0:
            raise InputError(f"trainer.{name} is 0, which trains nothing. Make it 1 or more.")
    for name in _COUNTS:
        if isinstance(count := settings.get(name), int | float) and not count > 0:
            raise InputError(f"trainer.{name} is {count}. Give a number above 0.")
    if str(settings.get("precision", "64")) not in ("64", "64-true"):
        raise InputError(
            "trainer.precision must be 64-true, which the physics needs. Leave it out."
        )
    callbacks = settings.get("callbacks") or []
    callbacks = callbacks if isinstance(callbacks, list) else [callbacks]
    callbacks = [{"class_path": x} if isinstance(x, str) else x for x in callbacks]
    arguments = ConfigBuilder(seed).build(settings | {"callbacks": callbacks}, "trainer")
    for name, value in arguments.items():
        _check_type(name, value)
    _require_few_processes(arguments)
    return {"accelerator": "cpu", "devices": 1} | arguments | {"precision": "64-true"}


def _require_few_processes(arguments: dict[str, Any]) -> None:
    """On the CPU each device is a process, and a slip would start thousands."""
    devices, most = str(arguments.get("devices", 1)), 4 * (os.cpu_count() or 1)
    if arguments.get("accelerator", "cpu") == "cpu" and devices.isdecimal() and int(devices) > most:
        raise InputError(
            f"trainer.devices is {devices}, each a process, and this machine has "
            f"{os.cpu_count()} cores. Ask for {most} at most."
        )


def _check_type(name: str, value: Any) -> None:
    from jsonargparse import ArgumentError

    try:
        _trainer_parser().parse_object({name: value})
    except ArgumentError:
        raise InputError(
            f"trainer.{name} cannot be {value!r:.60}. See the Trainer's documentation for it."
        ) from None


@cache
def _trainer_parser() -> Any:
    from lightning.pytorch.cli import LightningArgumentParser

    parser = LightningArgumentParser(exit_on_error=False)
    parser.add_class_arguments(Trainer)
    return parser


def make_trainer(
    learner: Learner,
    arguments: dict[str, Any],
    keeper: LastCheckpoint,
    label: str | None,
    pictures: bool,
) -> Trainer:
    """A Trainer that writes beside `keeper`, and shows a bar if it has a `label`."""
    arguments, folder = dict(arguments), keeper.path.parents[1]
    callbacks = list(arguments.pop("callbacks"))
    checkpoints = str(keeper.path.parent.resolve())

    def has(kind: type) -> bool:
        return any(isinstance(callback, kind) for callback in callbacks)

    for callback in callbacks:
        if isinstance(callback, ModelCheckpoint) and callback.dirpath in (None, checkpoints):
            callback.dirpath = checkpoints
            callback.CHECKPOINT_NAME_LAST = "latest"  # last.ckpt is the one that resumes exactly
    if networks_in(learner.model) and not has(NetworkMonitor) and not pictures:
        callbacks.append(NetworkMonitor(pictures=0))
    if not arguments.pop("enable_progress_bar", True) or label is None:
        callbacks = [callback for callback in callbacks if not isinstance(callback, ProgressBar)]
    elif not has(ProgressBar):
        callbacks.append(Progress(label))
    if arguments.get("logger") in (None, True):
        arguments["logger"] = RecordedLogger(folder)
    plugins = arguments.pop("plugins", None) or []
    endless = learner.task.cycles is not None or {"max_steps", "max_time"} & arguments.keys()
    defaults: dict[str, Any] = {
        "max_epochs": -1 if endless else 1000,
        "num_sanity_val_steps": 0,
        "enable_model_summary": False,
        "default_root_dir": folder,
    }
    with blamed_on("trainer"):
        return Trainer(
            callbacks=[*callbacks, RandomState(), keeper],
            plugins=[*plugins, RecordedCheckpointIO(folder)],
            enable_progress_bar=has(ProgressBar),
            **defaults | arguments,
        )
