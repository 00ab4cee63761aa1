"""The settings of a Trainer that cannot act on a Learner, refused before it trains."""

import warnings
from typing import Any

from lightning.pytorch.callbacks import (
    LearningRateFinder,
    ModelCheckpoint,
    StochasticWeightAveraging,
)
from torch.optim.lr_scheduler import ReduceLROnPlateau

from physlearn.errors import InputError, PhyslearnWarning
from physlearn.optim import Rule, SupervisedRule

# No limit; the one epoch itself; and what Lightning fills in when it is given none.
_UNSET_MAX_EPOCHS = (-1, 1, 1000)


def is_one_epoch(trainer: Any, task: Any) -> bool:
    """A task of cycles is one epoch, unless `limit_train_batches` cuts it into several."""
    return task.cycles is not None and isinstance(trainer.limit_train_batches, float)


def check_precision(trainer: Any) -> None:
    device, precision = trainer.strategy.root_device, trainer.precision
    if precision not in ("32-true", "64-true") or device.type == "mps":
        raise InputError(
            f"The physics needs float64, which {precision} on {device.type} does not keep. "
            "Give the Trainer precision='64-true', and accelerator 'cpu' or 'cuda'."
        )


def check_flags(trainer: Any, task: Any) -> None:
    """Refuse what would fail or mislead, and warn of what would merely be idle."""
    for callback in trainer.callbacks:
        _check_callback(callback, trainer, task)
    if task.cycles is not None:
        _check_cycles(trainer, task)
    if trainer.limit_train_batches == 0 or 0 in (trainer.max_epochs, trainer.max_steps):
        warnings.warn(
            "Nothing is trained, since max_epochs, max_steps or limit_train_batches is 0.",
            PhyslearnWarning,
            stacklevel=1,
        )


def check_optimizer(trainer: Any, optimizer: Any, scheduler: Any) -> None:
    """The checks that need the optimiser and its scheduler, which are made after `setup`."""
    if isinstance(scheduler, ReduceLROnPlateau) and trainer.limit_val_batches == 0:
        raise InputError(
            "limit_val_batches=0 leaves no validation error to plateau. Use another scheduler."
        )
    searches = any(isinstance(callback, LearningRateFinder) for callback in trainer.callbacks)
    if searches and isinstance(optimizer, Rule) and not isinstance(optimizer, SupervisedRule):
        raise InputError(
            f"{type(optimizer).__name__} descends no cost, so no learning rate is best for it. "
            "Compare whole runs instead, as a `sweep` does."
        )


def _check_callback(callback: Any, trainer: Any, task: Any) -> None:
    if isinstance(callback, StochasticWeightAveraging):
        raise InputError(
            "StochasticWeightAveraging would end with a model that the history never measured. "
            "Leave it out, and use Learner.restore_best()."
        )
    if not isinstance(callback, ModelCheckpoint):
        return
    if callback._train_time_interval is not None:
        raise InputError(
            "ModelCheckpoint never saves by train_time_interval under manual optimisation, which "
            "a Learner uses. Give it every_n_train_steps."
        )
    if (callback.every_n_epochs or 0) > 1 and is_one_epoch(trainer, task):
        raise InputError(
            f"{type(task).__name__} is one epoch, so ModelCheckpoint(every_n_epochs="
            f"{callback.every_n_epochs}) would never save. Give it every_n_train_steps."
        )


def _check_cycles(trainer: Any, task: Any) -> None:
    name = type(task).__name__
    # Lightning fills in min_epochs when it is given min_steps, so that one is named first.
    for flag in ("min_steps", "min_epochs", "overfit_batches"):
        if getattr(trainer, flag):
            raise InputError(
                f"{flag} cannot apply to {name}, which has no data and ends after its `cycles`. "
                "Leave it out."
            )
    is_set = {
        "max_epochs": is_one_epoch(trainer, task) and trainer.max_epochs not in _UNSET_MAX_EPOCHS,
        "check_val_every_n_epoch": trainer.check_val_every_n_epoch != 1,
        "val_check_interval": getattr(trainer, "val_check_interval", None) != 1,
        "limit_val_batches": trainer.limit_val_batches not in (0, 1) and not trainer.fast_dev_run,
    }
    if idle := [flag for flag in is_set if is_set[flag]]:
        warnings.warn(
            f"{name} is one epoch without validation, so it takes no notice of "
            f"{' or '.join(idle)}. Set its length by the task's `cycles`, or by max_steps.",
            PhyslearnWarning,
            stacklevel=1,
        )
