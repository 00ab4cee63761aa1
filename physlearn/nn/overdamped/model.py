"""The base class of models that are given by an energy and a dissipation function."""

from abc import abstractmethod
from typing import Any

import torch
from torch import Tensor

from physlearn.checks.arrays import as_finite, as_integers
from physlearn.checks.gradients import starting_value
from physlearn.checks.ranges import require_float64
from physlearn.errors import InputError
from physlearn.nn import fields
from physlearn.nn.model import Protocols
from physlearn.nn.overdamped.motion import Motion
from physlearn.nn.overdamped.system import DenseSystem
from physlearn.nn.run import SystemRun
from physlearn.nn.state import State, state_in
from physlearn.nn.system import System
from physlearn.nn.system_model import SystemModel

MAX_COORDINATES = 2000


class Overdamped(SystemModel):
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

    def forward(self, protocol: Protocols, *, state: Tensor | None = None) -> Motion:
        """Run a protocol, or a list of them as a batch.

        Args:
            state: The `state` of an earlier run, to go on from its last time; or one state. The
                observables are still measured from `initial_state`.
        """
        runs = self.runs(protocol, None if state is None else self._as_state(state))
        start = self.initial_state.clone()

        def states(run: SystemRun) -> Tensor:
            change = run.stages.at_outputs(run.history.displacement)[:, :, self._moving_nodes()]
            return start + change.reshape(*change.shape[:2], *start.shape)

        def source_force(run: SystemRun) -> Tensor:
            parts = (
                fields.OF_SOURCES["source_force"](run),
                fields.OF_ANY_MODEL["imposed_force"](run),
            )
            return torch.cat(parts, dim=-1) if run.layout.num_pairs else parts[1]

        return Motion.of(
            runs, fields.OF_ANY_MODEL | {"state": states, "source_force": source_force}
        )

    def check(self) -> None:
        require_float64(self)

    def system(self) -> System:
        return DenseSystem.of(self)

    def _as_state(self, state: Any) -> State:
        shape, axes = self.initial_state.shape, self.initial_state.ndim
        extra = state.ndim - axes if isinstance(state, Tensor) else -1
        if extra not in (0, 1, 2) or state.shape[extra:] != shape:
            raise InputError(
                f"state is {state!r:.40}. Pass the `state` of an earlier run, or a tensor of the "
                f"shape of initial_state, {list(shape)}."
            )
        last = state.select(extra - 1, -1) if extra else state
        leading, system = last.shape[: last.ndim - axes], self.system()
        nodes, dim = system.frame.positions.shape
        displacement = last.new_zeros(*leading, nodes, dim)
        change = (last - self.initial_state).reshape(*leading, -1, dim)
        displacement[..., self._moving_nodes(), :] = change
        flow = last.new_zeros(*leading, len(system.physics.material.slack))
        return state_in(system.frame, displacement, last.new_zeros(*leading, dim, dim), flow)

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
