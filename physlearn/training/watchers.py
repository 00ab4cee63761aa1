"""EarlyStopping and ModelCheckpoint: when they read a metric, and whether it exists.

Both take whatever value was last published, however old. A Learner measures far less often than
it updates, so it asks here whether one of them is about to look. They keep their schedules in
private attributes, which are read here and never written.
"""

import math
from collections.abc import Collection, Mapping
from typing import Any

import torch
from lightning.pytorch.callbacks import (
    EarlyStopping,
    LambdaCallback,
    LearningRateMonitor,
    ModelCheckpoint,
)

from physlearn.errors import InputError


def publish(learner: Any, row: Mapping[str, Any]) -> None:
    """Show a row to progress bars, EarlyStopping and ModelCheckpoint.

    `learner.log` would round it to float32, and would gather it anew after every later cycle.
    A blank becomes NaN, or else an earlier model's value would stand for this one.
    """
    metrics = learner.trainer.callback_metrics
    for name in row.keys() - {"step", "seconds"}:
        value = math.nan if row[name] is None else row[name]
        metrics[name] = torch.tensor(value, dtype=torch.float64, device=learner.device)
    for name in learner.history.headline:
        learner.trainer.progress_bar_metrics[name] = metrics[name].item()


def watch_this_step(trainer: Any, names: Collection[str]) -> bool:
    """Whether a checkpoint is about to be scored or named by one of the metrics `names`."""
    intervals = (x._every_n_train_steps for x in _checkpoints(trainer) if _reads(x, names))
    return any(every and trainer.global_step % every == 0 for every in intervals)


def watch_epoch_end(trainer: Any, names: Collection[str]) -> bool:
    """Whether one of the metrics `names` is read when this epoch ends."""
    stops = any(x.monitor in names and x._check_on_train_epoch_end for x in _stoppers(trainer))
    return stops or any(
        _reads(x, names) and x.every_n_epochs and x._should_save_on_train_epoch_end(trainer)
        for x in _checkpoints(trainer)
    )


def offer_row(trainer: Any, learner: Any, *, is_last: bool) -> None:
    """Have a new row of a run of one epoch judged, as the end of a validated epoch would be.

    Each callback acts in one of the two hooks. After the last row, the epoch really ends.
    """
    for callback in (*_stoppers(trainer), *_checkpoints(trainer)):
        callback.on_validation_end(trainer, learner)
        if callback.monitor is not None and not is_last:
            callback.on_train_epoch_end(trainer, learner)


def require_monitored(trainer: Any, names: Collection[str]) -> None:
    """Refuse to watch a metric that is not among `names`, unless a callback may yet log it."""
    if any(_may_log(callback) for callback in trainer.callbacks):
        return
    watchers = [x for x in _stoppers(trainer) if x.strict]
    watchers += [x for x in _checkpoints(trainer) if x.monitor not in (None, "step", "epoch")]
    for watcher in watchers:
        if watcher.monitor not in names:
            raise InputError(
                f"{type(watcher).__name__} monitors {watcher.monitor!r}, which is not available "
                f"in this run. Choose among: {', '.join(names) or 'nothing, so leave it out'}."
            )


def _stoppers(trainer: Any) -> list[Any]:
    return [x for x in trainer.callbacks if isinstance(x, EarlyStopping)]


def _checkpoints(trainer: Any) -> list[Any]:
    return [x for x in trainer.callbacks if isinstance(x, ModelCheckpoint)]


def _reads(checkpoint: Any, names: Collection[str]) -> bool:
    template = checkpoint.filename or ""
    return checkpoint.monitor in names or any("{" + name in template for name in names)


def _may_log(callback: Any) -> bool:
    is_known = type(callback).__module__.startswith(("lightning.", "physlearn."))
    return not is_known or isinstance(callback, LambdaCallback | LearningRateMonitor)
