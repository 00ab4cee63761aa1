"""The base class of models that are given by an energy and a dissipation function."""

import math
from abc import abstractmethod
from itertools import chain
from typing import Any, NamedTuple, cast

import torch
from torch import Tensor

from physlearn.checks.arrays import as_finite, as_integers
from physlearn.checks.gradients import starting_value
from physlearn.engines.scheme import at_steps
from physlearn.errors import InputError
from physlearn.nn.model import Loading, Model, Protocols
from physlearn.nn.overdamped.curvature import require_definite_drag
from physlearn.nn.overdamped.equations import Equations
from physlearn.nn.overdamped.protocol import OverdampedProtocol
from physlearn.nn.overdamped.run import OverdampedRun, is_dissipative
from physlearn.nn.overdamped.stepping import integrate
from physlearn.nn.trajectory import join_batch

MAX_COORDINATES = 2000


class Motion(NamedTuple):
    """What an `Overdamped` model did. A batch adds a leading axis, and all is differentiable.

    Attributes:
        time: [times], from 0 to the duration.
        state: [times, *initial_state.shape].
        output: [times, targets], the change in each target.
        source_force: [times, sources], the force that imposes each source.
    """

    time: Tensor
    state: Tensor
    output: Tensor
    source_force: Tensor


class Overdamped(Model):
    """A system η(x) ẋ = −∂U/∂x. A subclass defines `energy` and `dissipation`.

    Each implicit stage minimises the Rayleighian, to 1e-10 of the distance moved. The solves are
    dense: they suit a few hundred coordinates, and more than 2,000 are refused.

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
        if not 0 < state.numel() <= MAX_COORDINATES:
            raise InputError(
                f"initial_state has {state.numel()} coordinates. The solves are dense, so give "
                f"from 1 to {MAX_COORDINATES}. MaxwellNetwork is sparse, and takes far more."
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
        parts = zip(Motion._fields, *map(self._motion, runs), strict=True)
        return Motion(*(join_batch(name, part, runs[0].loading.batched) for name, *part in parts))

    def load(self, protocol: OverdampedProtocol) -> Loading:
        if not isinstance(protocol, OverdampedProtocol):
            raise InputError(f"This model runs an OverdampedProtocol, not {protocol!r:.60}.")
        for name, tensor in chain(self.named_parameters(), self.named_buffers()):
            if tensor.is_floating_point() and tensor.dtype != torch.float64:
                raise InputError(
                    f"{name} is {tensor.dtype}. Create it with dtype=torch.float64, or call "
                    "model.double(). Give a Trainer precision='64-true'."
                )
        with torch.no_grad():
            relaxation_time, abrupt = _inspect_start(Equations(self, protocol.ports))
        return protocol.loading(relaxation_time, abrupt, self.initial_state.device)

    def run(self, loading: Loading) -> OverdampedRun:
        equations = Equations(self, cast(tuple[int, ...], loading.sites))
        return OverdampedRun(loading, integrate(equations, loading))

    def is_dissipative(self, name: str) -> bool:
        return is_dissipative(Equations(self, ()), name)

    def _motion(self, run: OverdampedRun) -> Motion:
        state = at_steps(run.state)
        return Motion(
            state.new_tensor(run.loading.stages.grid),
            state.reshape(*state.shape[:2], *self.initial_state.shape),
            at_steps(run.response)[..., run.loading.targets],
            run.source_force(),
        )


def _inspect_start(equations: Equations) -> tuple[float, bool]:
    """A bound below the relaxation times, and whether the initial state is out of balance."""
    x, flowing = equations.start[None, None], equations.flowing
    rest = torch.zeros_like(x), torch.zeros_like(equations.response(x))
    force, drag_at_rest, _ = equations.forces(x, *rest)
    stiffness, drag, _, _ = derivatives = equations.derivatives(x, *rest)
    if not all(values.isfinite().all() for values in (force, *derivatives)):
        raise InputError(
            "The forces or their derivatives are not finite in the initial state. Check the "
            "parameters, and look for a root or a norm at zero."
        )
    require_definite_drag(drag, flowing, x.new_zeros(1, 1))
    if drag_at_rest.any():
        raise InputError("The dissipation gives a drag at rest. Make it quadratic in the velocity.")

    # Letting the balanced coordinates move could only slow the others.
    factor = torch.linalg.cholesky(drag[0, 0][flowing][:, flowing])
    half = torch.linalg.solve_triangular(factor, stiffness[0, 0][flowing][:, flowing], upper=False)
    rates = torch.linalg.eigvalsh(torch.linalg.solve_triangular(factor, half.mT, upper=False))
    fastest = max(rates.abs().tolist(), default=0.0)
    rounding = 1e-12 * stiffness.abs().max() * x.abs().max().clamp(min=1.0)
    return 1 / fastest if fastest else math.inf, bool(force.abs().max() > rounding)
