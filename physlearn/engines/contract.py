"""What an engine is given and what it returns.

With e a link's extension and p the change in a bond's rest length, each stage minimises

    Σ_bonds [ (e − slack − known)² / 2 (compliance + implicit · mobility)
              + parallel (e − slack)² / 2 ]
      + Σ_elements [ U(x) + implicit · D(x, (x − known) / implicit) ]
      − Σ_unclamped ports load · reading

over the node displacements and the free box strains, with reading = load at the clamped ports. The
first term's derivative is the Maxwell tension t, and dp/dτ = mobility · t. The x in D is held at
the solution while the minimum is taken. The `scheme` module says how `known` advances.

A stage has converged when its remaining error in the energy norm, judged from the last Newton
corrections, is below `tolerance` times the forces in that norm, or is down to rounding error.
"""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, NamedTuple

import torch
from torch import Tensor

from physlearn.elements.bonds import Material
from physlearn.elements.equations import Equations
from physlearn.engines.layout import Layout
from physlearn.engines.scheme import Stages
from physlearn.errors import ConvergenceError

if TYPE_CHECKING:
    from physlearn.engines.monitor import Monitor


class Physics(NamedTuple):
    """All that the network is made of. The elements are in the order of `Layout.placements`."""

    material: Material
    elements: tuple[Equations, ...]

    @property
    def dissipates(self) -> bool:
        """Whether anything but the bonds does, so that the motion itself has a memory."""
        return any(element.dissipates for element in self.elements)


class History(NamedTuple):
    """The solution of every stage. Each field starts with the axes [batch, stages]."""

    displacement: Tensor  # [nodes, d], the part that is not affine
    strain: Tensor  # [components + pairs]
    tension: Tensor  # [bonds], of the Maxwell elements alone
    gauge_tension: Tensor  # [gauges], positive when a pair pulls its nodes together

    def motion(self, components: int) -> Tensor:
        """The displacements, flat, and then the box strains."""
        return torch.cat([self.displacement.flatten(-2), self.strain[..., :components]], dim=-1)


class Start(NamedTuple):
    """Where a run takes up from. Each field starts with the axis [batch]."""

    motion: Tensor  # a first guess
    settled: Tensor  # [bonds], see `scheme`
    known: Tensor  # [bonds]
    settled_motion: Tensor
    known_motion: Tensor


class Response(NamedTuple):
    """What the gradients cause when they act as forces. Each field starts with [batch, stages].

    The gradient by anything that a stage's forces depend on is −response · ∂forces/∂it.
    """

    motion: Tensor
    gauge_tension: Tensor  # [gauges]
    by_extension: Tensor  # [links], the gradient by an extension that comes with no motion


class Gradients(NamedTuple):
    material: Material
    load: Tensor
    flow: Tensor  # [batch, bonds], by a change in the start's `settled` and `known` together
    motion: Tensor  # [batch, motion], likewise
    response: Response | None


class Engine(ABC):
    """Integrates runs on one layout. All tensors are float64; autograd is off inside."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    @abstractmethod
    def forward(
        self,
        physics: Physics,
        stages: Stages,
        load: Tensor,
        tolerance: float,
        start: Start,
        monitor: "Monitor | None" = None,
        guess: History | None = None,
    ) -> History:
        """Solve every stage under `load`, [batch, stages, ports], or raise `Unbalanced`.

        A `guess` is a run on the same stages that this one will be close to. Each stage then starts
        from the change that the guess made there, and not from the trend of the stages before.
        """

    @abstractmethod
    def backward(
        self,
        physics: Physics,
        stages: Stages,
        history: History,
        seeds: History,
        origin: Tensor,
        respond: bool,
    ) -> Gradients:
        """From the gradients by a history, the `seeds`. The response is kept only if `respond`.

        `origin` is the motion that the run started from.
        """


class Unbalanced(ConvergenceError):
    """A stage found no force balance.

    Attributes:
        history: The failed member's, with the last attempt as its last stage, if the engine has it.
        diagnosed: Whether the message names the cause, and is not general advice.
    """

    history: History | None = None
    diagnosed = False
    member, time = 0, 0.0


def unbalanced(stages: Stages, member: int, stage: int) -> Unbalanced:
    which = f" of protocol {member} in the batch" if len(stages.time) > 1 else ""
    error = Unbalanced(
        f"No force balance was found at τ = {stages.time[member, stage]:.6g}{which}. Take more "
        "`steps` or a smaller load. If that fails, the network may be floppy where it is pushed "
        "(`physlearn measure` tells), or the sources may contradict each other."
    )
    error.member, error.time = member, float(stages.time[member, stage])
    return error


def singular(stages: Stages, member: int, stage: int) -> ConvergenceError:
    """The error for a stage whose solution has no derivative."""
    return ConvergenceError(
        f"The gradient is undefined: at τ = {stages.time[member, stage]:.6g} the network is in an "
        "unstable balance. Use a smaller compression, or add a little disorder to the positions."
    )
