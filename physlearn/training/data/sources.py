"""From whatever a user gives as data to `Examples`."""

import os
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import IterableDataset, TensorDataset

from physlearn.checks.arrays import as_finite
from physlearn.checks.limits import require_within_limit
from physlearn.errors import InputError
from physlearn.io import Table, read_table
from physlearn.training.data.examples import Examples
from physlearn.training.data.named import NAMED, Parts
from physlearn.training.data.tables import from_table


def is_table(data: Any) -> bool:
    return isinstance(data, Table | os.PathLike) or (isinstance(data, str) and data not in NAMED)


def read_examples(
    data: Any, name: str, target: Any, features: Any, *, of_classes: bool, like: Examples | None
) -> Parts:
    """`name` is the argument that gave `data`. The others are those of `from_table`."""
    if is_table(data):
        table = _as_table(data, name)
        return from_table(table, target, features, of_classes=of_classes, like=like), None
    if isinstance(data, str):
        return NAMED[data]()
    if type(data) is TensorDataset:
        data = data.tensors
    if isinstance(data, list | tuple) and len(data) == 2:
        return _from_arrays(data[0], data[1], name), None
    return _from_dataset(data, name), None


def _as_table(data: Any, name: str) -> Table:
    if isinstance(data, Table):
        return data
    if not os.path.isfile(os.path.expanduser(data)):
        raise InputError(
            f"{name} is {os.fspath(data)!r}, which is no file and no known data set. Give the path "
            f"of a table, or one of {', '.join(NAMED)}."
        )
    return read_table(data)


def _from_arrays(features: Any, targets: Any, name: str) -> Examples:
    features, targets = as_finite(features, f"{name}'s features"), _as_targets(targets, name)
    if not features.ndim or not features.size or targets.shape[:1] != features.shape[:1]:
        raise InputError(
            f"{name} has features of shape {list(features.shape)} and targets of shape "
            f"{list(targets.shape)}. Give both a row for each sample."
        )
    require_within_limit("samples", len(features), name)
    return Examples.of(torch.tensor(features if features.ndim > 1 else features[:, None]), targets)


def _from_dataset(dataset: Any, name: str) -> Examples:
    is_indexed = hasattr(dataset, "__len__") and not isinstance(dataset, IterableDataset)
    if not is_indexed or not starts_with_a_pair(dataset):
        raise InputError(
            f"{name} is {dataset!r:.40}. Give a Dataset of (features, target) that has a length, "
            "a pair of arrays, the path of a table, or the name of a data set."
        )
    require_within_limit("samples", len(dataset), name)
    features, targets = _Features(dataset, name), []
    for index in range(len(dataset)):
        values, target = dataset[index]
        features.checked(values, index)
        targets.append(target.numpy(force=True) if isinstance(target, Tensor) else target)
    return Examples.of(features, _as_targets(targets, name))


def starts_with_a_pair(dataset: Any) -> bool:
    try:
        sample = dataset[0] if len(dataset) else None
    except (TypeError, KeyError):
        return False
    return isinstance(sample, list | tuple) and len(sample) == 2


def _as_targets(values: Any, name: str) -> np.ndarray:
    try:
        targets = np.array(values.numpy(force=True) if isinstance(values, Tensor) else values)
    except ValueError:
        raise InputError(f"{name}'s targets differ in shape. Give all the same.") from None
    # A column of a data frame holds its text as objects.
    is_text = targets.dtype.kind in "OU" and all(isinstance(x, str) for x in targets.flat)
    return targets.astype(str) if is_text else as_finite(targets, f"{name}'s targets")


class _Features:
    """Those of a user's Dataset. They are read anew each time, since it may augment them."""

    def __init__(self, dataset: Any, name: str) -> None:
        self.dataset, self.name = dataset, name
        self.shape: tuple[int, ...] | None = None

    def __getitem__(self, index: int) -> Tensor:
        return self.checked(self.dataset[index][0], index)

    def checked(self, values: Any, index: int) -> Tensor:
        array = np.atleast_1d(as_finite(values, f"The features of {self.name}[{index}]"))
        self.shape = self.shape or array.shape
        if array.shape != self.shape:
            raise InputError(
                f"{self.name}[{index}] has features of shape {list(array.shape)}, and the first "
                f"sample {list(self.shape)}. Give all the same."
            )
        return torch.tensor(array)
