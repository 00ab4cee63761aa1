"""What classification and regression share: three sets of data, and a loss of the predictions."""

import os
from dataclasses import replace
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor
from torch.nn import Module
from torch.optim import Optimizer

from physlearn.checks.scalars import as_count, as_positive
from physlearn.errors import InputError, warn_user
from physlearn.nn import Layer
from physlearn.optim import Rule, SupervisedRule
from physlearn.training.data.examples import Examples
from physlearn.training.data.sources import is_table, read_examples
from physlearn.training.physical import evaluating
from physlearn.training.predictor import Predictor
from physlearn.training.tasks.task import Task

_TEST_SHARE = 0.25
_MEASURED_AT_ONCE = 512  # samples


class Prediction(Task):
    """The base of `Classification` and `Regression`, whose arguments the first describes."""

    cost = "position"  # that which `compare` gives a rule: a loss is of the outputs themselves
    _of_classes: ClassVar[bool]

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
    ) -> None:
        self.data, self.validation, self.test = (
            os.fspath(x) if isinstance(x, os.PathLike) else x for x in (data, validation, test)
        )
        self.target, self.features = target, features
        if not (
            (target is None and features is None) or any(map(is_table, (data, validation, test)))
        ):
            raise InputError("`target` and `features` name a table's columns. Leave them out.")
        self.batch_size = as_count(batch_size, "batch_size")
        self.seed = as_count(seed, "seed", least=0)
        self.test_seed = as_count(test_seed, "test_seed", least=0)

        rest, tested = self._read(data, "data")
        drawn = tested is None if test is None else isinstance(test, Real) and test != 0
        if self.test_seed and not drawn:
            raise InputError("No test set is drawn here, so `test_seed` has no use. Leave it out.")
        if test is not None or tested is None:
            test = _TEST_SHARE if test is None else test
            rest, tested = self._set_aside(rest, test, "test", [self.test_seed, 0])
        rest, validated = self._set_aside(rest, validation, "validation", [self.seed, 1])
        sets = {"data": rest, "validation": validated, "test": tested}
        self._sets = self._encoded({name: x for name, x in sets.items() if x is not None})
        _require_same_shapes(self._sets)
        _warn_of_leaks(self._sets)

    def _read(
        self, data: Any, name: str, like: Examples | None = None
    ) -> tuple[Examples, Examples | None]:
        read, own_test = read_examples(
            data, name, self.target, self.features, of_classes=self._of_classes, like=like
        )
        checked = replace(read, targets=self._checked(read.targets, name))
        return checked, own_test

    def _set_aside(
        self, examples: Examples, given: Any, name: str, key: list[int]
    ) -> tuple[Examples, Examples | None]:
        if not isinstance(given, Real):
            return examples, self._read(given, name, like=examples)[0]
        if (share := as_positive(given, name, or_zero=True)) >= 1:
            raise InputError(f"{name} is {given}. Give a fraction below 1, or data of its own.")
        if not share:
            return examples, None
        return examples.split(share, name, key, stratified=self._of_classes)

    def _checked(self, targets: np.ndarray, name: str) -> np.ndarray:
        """The targets of one source, if they suit the task."""
        raise NotImplementedError

    def _encoded(self, sets: dict[str, Examples]) -> dict[str, Examples]:
        """The sets with their targets as `criterion` takes them."""
        return sets

    def _calibrate(self, model: Predictor) -> None:
        raise NotImplementedError

    def criterion(self, predicted: Tensor, targets: Tensor) -> Tensor:
        """The mean loss of a batch. A subclass may define any other."""
        raise NotImplementedError

    def training_set(self) -> Examples:
        return self._sets["data"]

    def validation_set(self) -> Examples:
        return self._sets.get("validation", self._sets["data"])

    def test_set(self) -> Examples | None:
        """The samples that neither train the model nor choose among models."""
        return self._sets.get("test")

    def setup(self, model: Module) -> None:
        if not any(isinstance(module, Layer) for module in model.modules()):
            raise InputError(
                f"{type(self).__name__} needs a model that takes tensors, and a "
                f"{type(model).__name__} does not. Give Predictor(net, inputs, outputs), or a "
                "torch module that holds a Layer. In a config, set `model.net` to the network."
            )
        if isinstance(model, Predictor) and not model.calibrated:
            self._calibrate(model)
        first = replace(self.training_set(), rows=self.training_set().rows[:2])
        self._fit_outputs(self.predictions(model, first)[0])

    def _fit_outputs(self, predicted: Tensor) -> None:
        """Refuse a model whose predictions, for a few samples, have the wrong shape."""
        raise NotImplementedError

    def prepare(self, optimizer: Optimizer, model: Module, *, scheduled: bool) -> None:
        if isinstance(optimizer, Rule) and not isinstance(optimizer, SupervisedRule):
            raise InputError(
                f"{type(optimizer).__name__} descends no loss, so it cannot train "
                f"{type(self).__name__}. Use EqProp, CoupledLearning or a torch optimiser."
            )
        for tensor in (p for group in optimizer.param_groups for p in group["params"]):
            if not isinstance(tensor, torch.nn.Parameter):  # Such as the rest lengths.
                tensor.requires_grad_()

    def loss(self, model: Module, batch: Any) -> Tensor:
        features, targets = batch
        return self.criterion(model(_as_input(features, model)), targets)

    @torch.enable_grad()
    def estimate(self, rule: Any, model: Module, batch: Any) -> Tensor:
        rule.backward(loss := self.loss(model, batch))
        return loss.detach()

    def score(self, model: Module, batch: Any) -> tuple[Tensor, Tensor]:
        with evaluating(model):
            return super().score(model, batch)

    def predictions(self, model: Module, examples: Examples) -> tuple[Tensor, Tensor]:
        """What `model` predicts for one of the three sets, and the targets. Both are on the CPU."""
        starts = range(0, len(examples), _MEASURED_AT_ONCE)
        batches = (examples.stacked(slice(start, start + _MEASURED_AT_ONCE)) for start in starts)
        with torch.no_grad(), evaluating(model):
            predicted = torch.cat([model(_as_input(x, model)).cpu() for x in batches])
        return predicted.double(), torch.from_numpy(examples.own_targets)

    def _shown(self) -> tuple[str, Examples]:
        """The set that a figure shows, and its name."""
        name = next(name for name in ("test", "validation", "data") if name in self._sets)
        return "training" if name == "data" else name, self._sets[name]


def _as_input(features: Tensor, model: Module) -> Tensor:
    """On the model's device, and in its lowest precision, which a Layer takes too."""
    tensors = [p for p in model.parameters() if p.is_floating_point()]
    return features.to(min(tensors, key=Tensor.element_size)) if tensors else features


def _require_same_shapes(sets: dict[str, Examples]) -> None:
    shapes = {n: [list(x[0][0].shape), list(x.targets.shape[1:])] for n, x in sets.items()}
    for name, shape in shapes.items():
        if shape != shapes["data"]:
            raise InputError(
                f"A sample of {name} has features and a target of the shapes {shape}, and one of "
                f"data {shapes['data']}. Give them the same."
            )


def _warn_of_leaks(sets: dict[str, Examples]) -> None:
    """Sets that were drawn from one source share no sample, though two may be equal by chance."""
    if (test := sets.get("test")) is None:
        return
    apart = {name: x for name, x in sets.items() if x.features is not test.features}
    for name, examples in apart.items():
        seen = set(examples.fingerprints())
        if shared := sum(each in seen for each in test.fingerprints()):
            warn_user(
                f"{shared} of the {len(test)} test samples have the same features as one of "
                f"`{name}`, so the test may flatter the model. Give `test` other samples, or a "
                "fraction."
            )
