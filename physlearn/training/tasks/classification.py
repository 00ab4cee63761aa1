"""Telling classes apart."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from torch import Tensor
from torch.nn import Module
from torch.nn.functional import cross_entropy

from physlearn import plots
from physlearn.checks.scalars import as_positive
from physlearn.errors import InputError, warn_user
from physlearn.plots import style
from physlearn.training.data.examples import Examples
from physlearn.training.predictor import Predictor
from physlearn.training.tasks.prediction import Prediction

_MOST_LABELLED = 16  # classes, in a picture


class Classification(Prediction):
    """Learn classes by cross-entropy. The model gives a logit for each, and the greatest wins.

    >>> task = phys.training.Classification("xor")
    >>> len(task.training_set()), len(task.validation_set()), len(task.test_set())  # 240, 60, 100

    The model is a `Predictor`, or any torch module that holds a `Layer`. A physical rule trains it
    by `rule.backward`, and a torch optimiser by autograd.

    Args:
        data: A Dataset of (features, target); a pair of arrays; a `Table` or its path; or "iris",
            "digits", "wine", "breast_cancer", "diabetes", "italy_power_demand" or "xor".
        validation: Data of its own, or the fraction that is set aside after the test set. It picks
            the model that is kept. At 0, the training set stands in for it.
        test: Likewise. It is measured once, on the model that is kept. By default it is a quarter,
            or the test set that comes with a named data set. At 0 there is none.
        target: Of a table, the name or number of the column to predict. By default the last.
        features: Of a table, the columns to predict it from. By default all the others.
        seed: Of the validation set, and of the order of the samples.
        test_seed: Of the test set. It is not `seed`, so that no seed's validation set, by which
            settings are chosen, holds another seed's test samples.
        label_smoothing: The share of each label that is spread over all classes, as in torch. It
            stops the gain from growing for ever once the training set is learnt, which would raise
            the validation error while the accuracy still improves.

    Attributes:
        classes: Their names or numbers, sorted, which is the order of the model's outputs.
    """

    error_label = "cross-entropy"
    _of_classes = True
    classes: list[Any]

    def __init__(
        self,
        data: Any,
        *,
        validation: Any = 0.2,
        test: Any = None,
        target: Any = None,
        features: Any = None,
        batch_size: int = 32,
        seed: int = 0,
        test_seed: int = 0,
        label_smoothing: float = 0.0,
    ) -> None:
        self.label_smoothing = as_positive(label_smoothing, "label_smoothing", or_zero=True)
        if self.label_smoothing >= 1:
            raise InputError(
                f"label_smoothing is {label_smoothing}, which leaves nothing of the labels. Give a "
                "fraction below 1."
            )
        super().__init__(
            data,
            validation=validation,
            test=test,
            target=target,
            features=features,
            batch_size=batch_size,
            seed=seed,
            test_seed=test_seed,
        )

    def _checked(self, targets: np.ndarray, name: str) -> np.ndarray:
        if targets.size != len(targets):
            raise InputError(
                f"A target of {name} has the shape {list(targets.shape[1:])}. Give each sample "
                "one class, as a name or a whole number."
            )
        if targets.dtype.kind == "U":
            return targets.ravel()
        if (targets != np.rint(targets)).any():
            raise InputError(f"The targets of {name} are not whole numbers. Use Regression.")
        return targets.ravel().astype(np.int64)

    def _encoded(self, sets: dict[str, Examples]) -> dict[str, Examples]:
        classes = np.unique(np.concatenate([x.own_targets for x in sets.values()]))
        self.classes = classes.tolist()
        if len(classes) < 2:
            raise InputError(f"Every sample is of the class {self.classes[0]!r}. Give two or more.")
        sets = {
            name: replace(x, targets=np.searchsorted(classes, x.targets.astype(classes.dtype)))
            for name, x in sets.items()
        }
        if unseen := np.delete(classes, sets["data"].own_targets).tolist():
            warn_user(f"No training sample is of the classes {unseen!s:.60}. Check their spelling.")
        return sets

    def _calibrate(self, model: Predictor) -> None:
        model.calibrate(self.training_set().stacked())

    def _fit_outputs(self, predicted: Tensor) -> None:
        if predicted.shape[1:] != (len(self.classes),):
            raise InputError(
                f"The model's outputs for a sample have the shape {list(predicted.shape[1:])}. "
                f"Give it one output for each of the {len(self.classes)} classes."
            )

    def criterion(self, predicted: Tensor, targets: Tensor) -> Tensor:
        return cross_entropy(predicted, targets, label_smoothing=self.label_smoothing)

    def confusion(self, model: Module, examples: Examples) -> np.ndarray:
        """[true class, predicted class], the number of samples of one of the three sets."""
        logits, labels = self.predictions(model, examples)
        count = len(self.classes)
        cells = (labels * count + logits.argmax(1)).bincount(minlength=count**2)
        return cells.view(count, count).numpy()

    def accuracy(self, model: Module, examples: Examples) -> float:
        """The fraction of one of the three sets that `model` gets right."""
        logits, labels = self.predictions(model, examples)
        return (logits.argmax(1) == labels).double().mean().item()

    def measure(self, model: Module) -> dict[str, float | None]:
        return {"val_accuracy": self.accuracy(model, self.validation_set())}

    def measure_test(self, model: Module) -> dict[str, float]:
        tested = self.test_set()
        return {} if tested is None else {"test_accuracy": self.accuracy(model, tested)}

    def pictures(self, model: Module) -> dict[str, Figure]:
        figure, (ax,) = plots.panels()
        self.plot(model, ax, "after")
        return {"confusion": figure}

    def plot(self, model: Module, ax: Any, label: str) -> None:
        if label == "before":  # Two matrices cannot share the axes.
            return
        name, examples = self._shown()
        counts = self.confusion(model, examples)
        style.styled(ax).imshow(counts, cmap="Blues", vmin=0)
        ax.set(xlabel="predicted", ylabel="true class")
        title = f"{name} set: {counts.trace() / counts.sum():.1%}"
        ax.set_title(title, loc="right", fontsize=style.TICK_SIZE)
        ax.tick_params(length=0)
        if len(counts) > _MOST_LABELLED:
            return
        names = [f"{x!s:.20}" for x in self.classes]
        slant = {"rotation": 30, "ha": "right"} if sum(map(len, names)) > 20 else {}
        ax.set_xticks(range(len(names)), names, parse_math=False, **slant)
        ax.set_yticks(range(len(names)), names, parse_math=False)
        for row, column in np.argwhere(counts):
            color = "white" if counts[row, column] > counts.max() / 2 else "black"
            ax.text(column, row, counts[row, column], color=color, ha="center", va="center", size=7)
