"""Features with their targets, and their division into training, validation and test sets."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset

from physlearn.checks.arrays import Integers
from physlearn.errors import InputError


class Heading(NamedTuple):
    """Of a table's column. Either part may be ""."""

    name: str
    unit: str


@dataclass(frozen=True, eq=False)
class Examples(Dataset):
    """A Dataset of (features, target). A user's own is still read one sample at a time.

    Attributes:
        features: Those of sample `i` of the source are `features[i]`.
        targets: Of every sample of the source: numbers, or the names of classes.
        rows: The samples of the source that belong to this set.
        headings: From a table, those of the features and those of the targets.
    """

    features: Any
    targets: np.ndarray
    rows: Integers
    headings: tuple[list[Heading], list[Heading]] | None = None

    @classmethod
    def of(cls, features: Any, targets: np.ndarray) -> "Examples":
        return cls(features, targets, np.arange(len(targets)))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: int) -> tuple[Tensor, Any]:
        row = int(self.rows[index])
        return self.features[row], self.targets[row]

    @property
    def own_targets(self) -> np.ndarray:
        return self.targets[self.rows]

    def stacked(self, part: slice = slice(None)) -> Tensor:
        """The features, [samples, ...]."""
        rows = self.rows[part].tolist()
        if isinstance(self.features, Tensor):
            return self.features[rows]
        return torch.stack([self.features[row] for row in rows])

    def fingerprints(self) -> list[int]:
        """One for each sample, the same for equal features."""
        return [hash(self.features[row].numpy().tobytes()) for row in self.rows.tolist()]

    def split(
        self, share: float, name: str, key: list[int], *, stratified: bool
    ) -> tuple["Examples", "Examples"]:
        """What is kept, and a random `share` that is set aside. Both are shuffled."""
        count = round(share * len(self))
        if not 0 < count < len(self):
            raise InputError(
                f"{name} is {share:g}, which sets aside {count} of {len(self)} samples. Give more "
                "data, or another fraction; 0 sets none aside."
            )
        rng = np.random.default_rng(key)
        rows = rng.permutation(self.rows)
        aside = np.arange(len(rows)) < count
        if stratified:
            aside = _evenly_by_class(self.targets[rows], count)
        return replace(self, rows=rows[~aside]), replace(self, rows=rows[aside])


def _evenly_by_class(labels: np.ndarray, count: int) -> np.ndarray:
    """A mask of `count` samples, in which each class has its share to within one sample."""
    classes, sizes = np.unique(labels, return_counts=True)
    shares, remainders = np.divmod(sizes * count, len(labels))
    # A class that would be left with no sample is the last to be rounded up.
    order = np.lexsort((-remainders, shares + 1 == sizes))
    shares[order[: count - shares.sum()]] += 1
    mask = np.zeros(len(labels), dtype=bool)
    for label, share in zip(classes, shares, strict=True):
        mask[np.flatnonzero(labels == label)[:share]] = True
    return mask
