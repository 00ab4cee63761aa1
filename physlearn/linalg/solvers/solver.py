"""What the torch engine asks of a sparse solver."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from physlearn.checks.arrays import Floats, Integers

Flags = NDArray[np.bool_]  # one for each member of a batch, on the host


class Pattern(NamedTuple):
    """The lower triangle of a symmetric matrix, in sorted compressed rows, with all its diagonal.

    Unknown d · i + a is the coordinate a of node i.
    """

    row_start: Integers  # [unknowns + 1]
    column: Integers  # [entries]
    positions: Floats  # [nodes, d], inside the box

    @property
    def size(self) -> int:
        return len(self.row_start) - 1

    @property
    def row(self) -> Integers:
        """[entries]."""
        return np.repeat(np.arange(self.size), np.diff(self.row_start))

    @property
    def diagonal(self) -> Integers:
        """The diagonal's places among the entries."""
        return self.row_start[1:] - 1

    def node_pairs(self) -> tuple[Integers, Integers]:
        """The row and column of each d × d block that has an entry, in order."""
        nodes, dim = self.positions.shape
        return np.divmod(np.unique(self.row // dim * nodes + self.column // dim), nodes)


class Solver(ABC):
    """Solves a batch of positive definite float64 systems that share a pattern.

    The pattern is analysed once, and its values may change any number of times. A matrix that is
    not definite is reported by `factorize` or, at the latest, by `solve`. Any thread may call a
    solver, whichever made it, but only one at a time.

    Attributes:
        devices: The types of device that it runs on. None is any.
        exact: Whether `solve` is good to rounding error, whatever its tolerance.
        cost: About how many Newton iterations take as long as one call of `factorize`.
    """

    devices: ClassVar[tuple[str, ...] | None] = ("cpu",)
    exact: ClassVar[bool] = True
    cost: float

    def __init__(self, pattern: Pattern, batch: int, device: torch.device) -> None:
        self.pattern, self.batch, self.device = pattern, batch, device

    @classmethod
    def obstacle(cls, device: torch.device) -> str | None:
        """Why it cannot start on `device`, which is of a type that it runs on. None if it can."""
        return None

    @abstractmethod
    def factorize(self, values: Tensor) -> Flags:
        """Take new `values`, [batch, entries], and say which matrices passed as definite.

        One that fails may take others with it. Unless all pass, `solve` must not be called.
        """

    @abstractmethod
    def solve(self, loads: Tensor, tolerance: float) -> Tensor:
        """The solutions for `loads`, [batch, loads, unknowns]. NaN where a matrix is indefinite."""
