"""Predicting numbers."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import Module

from physlearn import plots
from physlearn.errors import InputError
from physlearn.training.predictor import Predictor
from physlearn.training.tasks.prediction import Prediction

_MOST_POINTS = 500  # in a picture


class Regression(Prediction):
    """Learn numbers, by the mean square error over each output's variance in the training set.

    >>> x = torch.linspace(-1, 1, 40)
    >>> task = phys.training.Regression((x, 0.5 * x), test=0.5)

    So predicting the mean scores about 1. A target that never varies is measured against its own
    square. The arguments are those of `Classification` without `label_smoothing`, and `target` may
    list several columns.
    """

    error_label = "mean square error / variance"
    _of_classes = False

    def _checked(self, targets: np.ndarray, name: str) -> np.ndarray:
        if targets.dtype.kind == "U":
            raise InputError(f"The targets of {name} are text. Use Classification.")
        return targets.astype(np.float64).reshape(len(targets), *targets.shape[1:] or [1])

    def _training_targets(self) -> Tensor:
        return torch.from_numpy(self.training_set().own_targets)

    def _calibrate(self, model: Predictor) -> None:
        model.calibrate(self.training_set().stacked(), self._training_targets())

    def _fit_outputs(self, predicted: Tensor) -> None:
        targets = self._training_targets()
        if predicted.shape[1:] not in (targets.shape[1:], (*targets.shape[1:], 1)) or (
            predicted.ndim < 2
        ):
            raise InputError(
                f"The model's outputs for a sample have the shape {list(predicted.shape[1:])}, and "
                f"a target {list(targets.shape[1:])}. Give the model an output for each number."
            )
        rows = targets.reshape(-1, predicted.shape[-1])
        varies = rows.amax(0) > rows.amin(0)
        self._variance = rows.var(0, correction=0).where(varies, rows[0] ** 2)
        if not self._variance.all():
            raise InputError("A target is 0 in every training sample. Leave it out.")

    def criterion(self, predicted: Tensor, targets: Tensor) -> Tensor:
        squares = (predicted - targets.to(predicted).view_as(predicted)).square()
        return (squares / self._variance.to(predicted)).mean()

    def measure_test(self, model: Module) -> dict[str, float]:
        if (tested := self.test_set()) is None:
            return {}
        predicted, targets = self.predictions(model, tested)
        return {
            "test_error": Regression.criterion(self, predicted, targets).item(),
            "test_rmse": (predicted - targets.view_as(predicted)).square().mean().sqrt().item(),
        }

    def plot(self, model: Module, ax: Any, label: str) -> None:
        self.setup(model)  # The untrained model may have been copied before its calibration.
        name, examples = self._shown()
        got, wanted = (values.flatten() for values in self.predictions(model, examples))
        if not ax.has_data():
            ends = torch.stack([wanted.min(), wanted.max()])
            titles: Any = {"xlabel": f"target ({name} set)", "ylabel": "predicted"}
            plots.curve(ends, ends, color="black", ls="--", ax=ax, **titles)
            ax.locator_params(nbins=5)
        some = slice(None, None, -(-len(got) // _MOST_POINTS))
        plots.curve(wanted[some], got[some], label=label, marker="o", ls="none", ax=ax)
