"""What is measured while a model trains, and the best model so far."""

from collections.abc import Iterable, Mapping
from typing import Any

import torch
from lightning.pytorch.loggers import TensorBoardLogger
from torch import Tensor

from physlearn.nn.notices import counting
from physlearn.training.callbacks.monitor import Monitor

Row = dict[str, Any]

# Aging is measured at cycles that grow by a factor, until the gaps reach a share of the run.
_GROWTH = 10 ** (1 / 5)
_LONGEST_GAP = 1 / 50


class History:
    """Rows of measurements. `history["val_error"]` is one column, with None where unmeasured.

    Attributes:
        rows: Each has `step` (physical cycles when aging), `seconds` and the measurements.
        headline: The names of the task's own measurements.
        best: The row of least validation error, or the last row if there is no validation.
        best_state: The model's `state_dict` at the least validation error.
        snaps: How many were found in the runs that trained. It is a column too.
        test: The task's figures on its test set, for the best model, once training has ended.
    """

    def __init__(self) -> None:
        self.rows: list[Row] = []
        self.headline: list[str] = []
        self.best: Row = {}
        self.best_state: dict[str, Tensor] | None = None
        self.snaps = 0
        self.test: dict[str, float] = {}

    def __getitem__(self, name: str) -> list[Any]:
        return columns(self.rows)[name]

    @property
    def metrics(self) -> list[str]:
        """The names of the latest measurements, which callbacks can monitor."""
        return [name for row in self.rows[-1:] for name in row if name not in ("step", "seconds")]

    def lacks(self, step: int) -> bool:
        """Whether training has begun, and has gone on since the last row."""
        return bool(self.rows) and self.rows[-1]["step"] < step

    def is_due(self, cycle: int, cycles: int) -> bool:
        last = self.rows[-1]["step"]
        return cycle >= min(last * _GROWTH, last + _LONGEST_GAP * cycles, cycles)

    def measure(self, learner: Any, error: float | None, loss: float | None) -> Row:
        """The figures of the learner's model as it is now."""
        with torch.no_grad(), counting(learner.tally):
            values: Row = {} if error is None else {"val_error": error}
            values |= learner.task.measure(learner.model)
            self.headline = list(values)
            values |= {} if error is None else {"loss": loss}
            values["snaps"] = self.snaps
            for callback in learner.trainer.callbacks:
                if isinstance(callback, Monitor):
                    values |= callback.measure(learner)
        return {name: None if x is None else float(x) for name, x in values.items()}

    def record(self, learner: Any, error: float | None, loss: float | None) -> Row:
        """Measure the learner's model now, add the row, and tell its loggers."""
        values = self.measure(learner, error, loss)
        row = {"step": learner.progress, "seconds": learner.seconds, **values}
        self.rows.append(row)
        if error is None:
            self.best, self.best_state = row, None
        elif self.best_state is None or error < self.best["val_error"]:
            state = learner.model.state_dict()
            self.best, self.best_state = row, {name: x.clone() for name, x in state.items()}
        for logger in learner.loggers:
            logger.log_metrics(_defined(values), step=learner.progress)
        return row

    def announce(self, loggers: Iterable[Any], settings: Row, measured: Row) -> None:
        """Log the hyperparameters, and tell TensorBoard which results to list beside them."""
        for logger in loggers:
            results = (_defined(measured), 0) if isinstance(logger, TensorBoardLogger) else ()
            logger.log_hyperparams(settings, *results)

    def state_dict(self) -> dict[str, Any]:
        return dict(vars(self))

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        vars(self).update(state)


def columns(rows: list[Row]) -> dict[str, list[Any]]:
    """Rows as columns, with None where a row lacks a name."""
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names}


def _defined(values: Row) -> Row:
    return {name: value for name, value in values.items() if value is not None}
