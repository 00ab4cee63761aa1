"""What the torch engine asks of one part of a stage's energy."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import torch
from torch import Tensor

from physlearn.checks.arrays import Floats


class Moment(NamedTuple):
    """What a stage's energy depends on, beside the point."""

    implicit: Tensor  # [batch, 1]
    known: Tensor  # [batch, bonds], of the creep
    known_motion: Tensor  # [batch, motion]
    gauge_load: Tensor  # [batch, gauges]


class Curvature(ABC):
    """A term's second derivative at one point.

    Attributes:
        least, greatest: [batch, 1], the range of its elastic stiffnesses that are not zero.
    """

    least: Tensor
    greatest: Tensor

    @abstractmethod
    def add_product(self, step: Tensor, product: Tensor) -> None:
        """Add it times `step` to `product`. Both are [batch, point]."""

    def add_skew(self, step: Tensor, product: Tensor) -> None:  # noqa: B027
        """Likewise for the part of the forces' Jacobian that is not symmetric, if there is one."""

    def add_drag(self, motion: Tensor, product: Tensor) -> None:  # noqa: B027
        """Likewise for its friction over the implicit length, alone."""

    @abstractmethod
    def add_entries(self, values: Tensor) -> None:
        """Add the nodes' part to the values on the mesh's pattern."""

    @abstractmethod
    def add_stiffness(self, stiffness: Tensor) -> None:
        """Add about the size of its entries in each node's row to `stiffness`, [batch, point]."""


class Term(ABC):
    """All but `measure` answer for the point last measured. Numbers are [batch].

    A source's spring is at rest at the solution, and makes the Hessian definite along the source.

    Attributes:
        springs: [batch, gauges], the stiffness of those springs, if the gauges are this term's.
        resistance: [batch, gauges], about the stiffness that each of them meets, with any drag.
        lagging: Whether its energy depends on where a line search began.
    """

    springs: Tensor | None = None
    resistance: Tensor
    lagging = False

    @abstractmethod
    def begin(self, moment: Moment, point: Tensor) -> None:
        """Start a stage. The load on any gauge that is not clamped is written into `point`."""

    @abstractmethod
    def measure(self, point: Tensor, searching: bool = False) -> None:
        """Move to `point`."""

    @abstractmethod
    def energy(self) -> Tensor: ...

    @abstractmethod
    def sizes(self) -> tuple[Tensor, Tensor]:
        """Its part of the scale and the noise; see `newton.Trial`."""

    @abstractmethod
    def is_unloaded(self) -> bool:
        """Whether it exerts no force at all, in any member."""

    @abstractmethod
    def add_gradient(self, gradient: Tensor) -> None:
        """By the point, whose gauges get their readings less the loads."""

    @abstractmethod
    def curvature(self, relief: Tensor | None, adjoint: bool) -> Curvature:
        """With `relief` [batch, 1]. If `adjoint`, it is the Jacobian's transpose."""


def to_host(*numbers: Tensor) -> Floats:
    """Several tensors [batch] in one transfer, so that the host waits only once."""
    return torch.stack(numbers).cpu().numpy()
