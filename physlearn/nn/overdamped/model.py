"""The base class of models that are given by an energy and a dissipation function."""

from abc import abstractmethod
from typing import Any, cast

import torch
from torch import Tensor

from physlearn.checks.arrays import as_finite, as_integers
from physlearn.checks.gradients import starting_value
from physlearn.checks.ranges import require_float64
from physlearn.engines.layout import Sites
from physlearn.engines.scheme import at_steps
from physlearn.errors import InputError
from physlearn.nn import fields
from physlearn.nn.model import Loading, Model, Protocols, batched_loadings
from physlearn.nn.overdamped.motion import Motion
from physlearn.nn.overdamped.system import DenseSystem
from physlearn.nn.ports import loading_of
from physlearn.nn.run import SystemRun
from physlearn.nn.schedule import Schedule
from physlearn.nn.system import System

MAX_COORDINATES = 2000


class Overdamped(Model):
    """A system η(x) ẋ = −∂U/∂x. A subclass defines `energy` and `dissipation`.

    Each implicit stage minimises the Rayleighian. The solves are dense: they suit a few hundred
    coordinates, and more than 2,000 are refused. For more, write the energy as `Element`s.

    The three functions take one state, shaped like `initial_state`. They must be smooth, and must
    work under `torch.vmap`. Parameters are float64.

    Args:
        initial_state: Where every run starts. It is a buffer.
        balanced: True for each coordinate that has no dissipation, and so is always in force
            balance. It is shaped like `initial_state`. The energy must determine these.
    """

    initial_state: Tensor
    balanced: Tensor

    def __init__(self, initial_state: Any, *, balanced: Any = None) -> None:
        super().__init__()
        initial_state = starting_value(initial_state, "initial_state")
        state = torch.from_numpy(as_finite(initial_state, "initial_state"))
        if not state.numel() or (state.numel() > MAX_COORDINATES and not self._is_sparse()):
            raise InputError(
                f"initial_state has {state.numel()} coordinates. The solves are dense, so give "
                f"from 1 to {MAX_COORDINATES}. A network of Elements is sparse, and takes far more."
            )
        flags = torch.zeros(state.shape)
        if balanced is not None:
            flags = torch.from_numpy(as_integers(balanced, "balanced"))
        if flags.shape != state.shape or ((flags != 0) & (flags != 1)).any():
            raise InputError(
                f"balanced has shape {list(flags.shape)}. Give True or False for each entry of "
                f"initial_state, whose shape is {list(state.shape)}."
            )
        self.register_buffer("initial_state", state)
        self.register_buffer("balanced", flags.bool())

    @abstractmethod
    def energy(self, x: Tensor) -> Tensor:
        """U(x), one number."""

    @abstractmethod
    def dissipation(self, x: Tensor, v: Tensor) -> Tensor:
        """½ v · η(x) v, half the power that is lost at the velocity `v`."""

    def observables(self, x: Tensor) -> Tensor:
        """What protocols drive and watch, numbered as if flattened. By default, the coordinates.

        A parameter that they depend on can be trained only by autograd.
        """
        return x

    def forward(self, protocol: Protocols) -> Motion:
        """Run a protocol, or a list of them as a batch."""
        runs = [self.run(loading) for loading in self.loadings(protocol)]
        start = self.initial_state.clone()

        def state(run: SystemRun) -> Tensor:
            change = at_steps(run.history.displacement)[:, :, self._moving_nodes()]
            return start + change.reshape(*change.shape[:2], *start.shape)

        def source_force(run: SystemRun) -> Tensor:
            parts = (
                fields.OF_SOURCES["source_force"](run),
                fields.OF_ANY_MODEL["imposed_force"](run),
            )
            return torch.cat(parts, dim=-1) if run.layout.num_pairs else parts[1]

        return Motion.of(runs, fields.OF_ANY_MODEL | {"state": state, "source_force": source_force})

    def load(self, protocol: Schedule) -> Loading:
        return self.loadings(protocol)[0]

    def loadings(self, protocols: Protocols) -> list[Loading]:
        require_float64(self)
        with torch.no_grad():
            system = self.system()
        return batched_loadings(protocols, lambda protocol: loading_of(protocol, system))

    def run(self, loading: Loading) -> SystemRun:
        return self.system(cast(Sites, loading.sites).observables).run(loading)

    def is_dissipative(self, name: str) -> bool:
        return self.system().is_dissipative(name)

    def system(self, observed: tuple[int, ...] = ()) -> System:
        """The model as it is now, in the form that runs take, watching the observables given."""
        return DenseSystem.of(self, observed)

    def _is_sparse(self) -> bool:
        return False

    def _moving_nodes(self) -> Any:
        """The nodes of `system` that make up the state, as an index."""
        return slice(None)

    def _has_functions_of(self, kind: type) -> bool:
        """False if a subclass of `kind`, or this instance, has changed its physics."""
        return all(
            name not in vars(self) and getattr(type(self), name) is getattr(kind, name)
            for name in ("energy", "dissipation", "observables")
        )
