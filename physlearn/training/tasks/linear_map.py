"""Regression on a linear map."""

from typing import Any

import numpy as np
import torch
from torch.utils.data import TensorDataset

from physlearn.checks.arrays import as_finite
from physlearn.checks.limits import require_within_limit
from physlearn.checks.scalars import as_count, as_positive
from physlearn.errors import InputError
from physlearn.training.tasks.supervised import Supervised


class LinearMap(Supervised):
    """Make the targets' values `matrix` times the inputs, scored on inputs never trained on.

    Args:
        matrix: [targets, inputs]. With a list of protocols, one such matrix for each.
        strain: Each input is uniform between −strain and strain, be it a force or a potential.
        samples: In the training set.
        validation_samples: In the validation set.

    The other arguments are those of `Supervised`.
    """

    def __init__(
        self,
        protocol: Any,
        matrix: Any,
        *,
        strain: float = 0.01,
        samples: int = 32,
        validation_samples: int = 16,
        batch_size: int = 8,
        cost: str = "position",
        seed: int = 0,
    ) -> None:
        self.matrix, self.strain = as_finite(matrix, "matrix"), as_positive(strain, "strain")
        self.samples = as_count(samples, "samples")
        self.validation_samples = as_count(validation_samples, "validation_samples")
        require_within_limit("samples", self.samples, "samples")
        require_within_limit("samples", self.validation_samples, "validation_samples")
        if not self.matrix.size or self.matrix.ndim != 2 + isinstance(protocol, list | tuple):
            raise InputError(
                f"matrix has shape {list(self.matrix.shape)}. Give [targets, sources], or a list "
                "of those for a list of protocols."
            )
        seed = as_count(seed, "seed", least=0)
        sets = (
            self._draw(self.samples, [seed, 0, 1]),
            self._draw(self.validation_samples, [seed, 0, 2]),
        )
        super().__init__(protocol, *sets, batch_size=batch_size, cost=cost, seed=seed)

    def _draw(self, count: int, key: list[int]) -> TensorDataset:
        shape = count, self.matrix.shape[-1]
        inputs = np.random.default_rng(key).uniform(-self.strain, self.strain, shape)
        desired = np.einsum("...ts,ns->n...t", self.matrix, inputs)
        return TensorDataset(torch.from_numpy(inputs), torch.from_numpy(desired))
