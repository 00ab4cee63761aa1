"""What a learning rule may ask of a material. Rules know nothing else about it."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from physlearn.engines.contract import History
from physlearn.engines.scheme import Stages
from physlearn.nn.schedule import Schedule

DEFAULT_TOLERANCE = 1e-9

Protocols = Schedule | Sequence[Schedule]


@dataclass(frozen=True, eq=False)
class Loading:
    """A batch of protocols at every stage of the time scheme.

    A *port* is an observable of the model, such as a strain. A clamped port is held to its load.
    At any other, the load is the conjugate force: it adds −load · observable to the energy.

    Attributes:
        load: [batch, stages, ports].
        waveform: [batch, stages], the shape in time of the drives.
        clamped: For each port.
        targets: The ports that are watched, and that a rule may nudge.
        sites: Where the ports are, in the model's own terms.
        tolerance: Of the solves. None leaves it to whoever runs the loading.
        batched: Whether results keep their batch axis.
        fastest: The model's shortest relaxation time over the duration, rounded, or else 1.
        guess: The history of a run on the same stages that this one will be close to.
    """

    stages: Stages
    load: Tensor
    waveform: Tensor
    clamped: tuple[bool, ...]
    targets: tuple[int, ...]
    sites: Hashable
    tolerance: float | None
    batched: bool
    fastest: float = 1.0
    guess: History | None = None

    def copy(self) -> "Loading":
        """The same loading in arrays and tensors of its own."""
        stages = self.stages.copy()
        return replace(self, stages=stages, load=self.load.clone(), waveform=self.waveform.clone())

    def pushed(self, force: Tensor) -> "Loading":
        """With `force` [batch, stages, targets] added at the targets."""
        load = self.load.clone()
        load[..., self.targets] += force
        return replace(self, load=load)

    def clamped_to(self, values: Tensor) -> "Loading":
        """With the targets held to `values`, [batch, stages, targets]."""
        load = self.load.clone()
        load[..., self.targets] = values
        clamped = tuple(held or port in self.targets for port, held in enumerate(self.clamped))
        return replace(self, load=load, clamped=clamped)


class Run(ABC):
    """What a model did under a loading, at every stage, with the local signals that rules use.

    Φ below is the dissipation function for a parameter of the dissipation, and the energy for
    any other. Signals are [batch, *parameter.shape].

    Attributes:
        response: [batch, stages, ports], the observable at each port.
    """

    def __init__(self, loading: Loading, response: Tensor) -> None:
        self.loading, self.response = loading, response

    @property
    def time(self) -> Tensor:
        """[times], from 0 to the duration."""
        return self._unbatched(self.response.new_tensor(self.loading.stages.grid))

    @property
    def output(self) -> Tensor:
        """[times, targets], what the targets did."""
        return self._unbatched(
            self.loading.stages.at_outputs(self.response)[..., self.loading.targets]
        )

    @abstractmethod
    def local_signal(self, name: str) -> Tensor:
        """∫ ∂Φ/∂parameter dτ."""

    @abstractmethod
    def reciprocal_signal(self, name: str, nudged: Any, reference: Any) -> Tensor:
        """∫ δx(T − τ) · ∂(internal force)/∂parameter (τ) dτ, by `Stages.reflect`.

        The force is this run's. δx is the state of the run `nudged` less that of `reference`,
        which are both on the mirrored grid.
        """

    @abstractmethod
    def force_scale(self) -> Tensor:
        """[batch, ports], a force at each port as large as this run's internal forces."""

    def as_guess(self) -> Loading:
        """Its loading, for small edits. Their runs start from this one, and stay on its branch."""
        return self.loading

    def final_state(self) -> Any:
        """Where the run ended, with the batch axis, for another to go on from."""
        raise NotImplementedError(f"A {type(self).__name__} cannot be continued.")

    def _unbatched(self, values: Tensor) -> Tensor:
        return values if self.loading.batched else values[0]


class Model(torch.nn.Module, ABC):
    """A material that the rules in `physlearn.optim` can train."""

    @abstractmethod
    def load(self, protocol: Any) -> Loading:
        """Discretise one protocol, which may itself be a batch."""

    @abstractmethod
    def run(self, loading: Loading) -> Run:
        """Integrate from the initial state, on exactly the loading's steps."""

    @abstractmethod
    def is_dissipative(self, name: str) -> bool:
        """Whether the parameter `name` belongs to the dissipation, and not to the energy."""

    def rough_tolerance(self, loading: Loading) -> float:
        """One that leaves local signals good to 0.2%, for rules that take no differences."""
        return 1e-5

    def loadings(self, protocols: Protocols) -> list[Loading]:
        """The loadings of one protocol or a list, in order. Like neighbours share a batch.

        Their steps are those that error control chooses for the free run, which this has to make.
        Any run of one, or of an edit of one, takes exactly those steps.
        """
        with torch.no_grad():
            return [run.loading for run in self.runs(protocols)]

    def outlines(self, protocols: Protocols) -> list[Loading]:
        """As `loadings`, but with a step from each output to the next, and without any run."""
        listed = [protocols] if isinstance(protocols, Schedule) else protocols
        return [self.load(protocol) for protocol in listed]

    def runs(self, protocols: Protocols) -> Sequence[Run]:
        """The free runs of one protocol or a list, under error control. Each has its `loading`."""
        return [self.run(loading) for loading in self.outlines(protocols)]

    def cycle(
        self,
        protocols: Protocols,
        record: dict[int, Any],
        state: Any = None,
        names: Sequence[str] = (),
    ) -> Sequence[Run]:
        """As `runs`, for a rule that repeats them and reads only their local signals.

        Args:
            record: The rule's own, in which the steps are kept from cycle to cycle.
            names: The parameters whose signals it reads. By default, any.
        """
        return self.runs(protocols)
