"""What is done to an `Overdamped` model."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import as_integers
from physlearn.errors import InputError
from physlearn.nn.frozen import FrozenAttribute
from physlearn.nn.model import Loading
from physlearn.nn.schedule import Schedule


class OverdampedProtocol(Schedule):
    """An experiment on an `Overdamped` model: which observables are driven, and which watched.

    Observables are named by their index, and measured as changes from the initial state. Each drive
    is an amplitude that multiplies `waveform`, or a function of the time τ. A leading axis on the
    duration or on any amplitude makes a batch. Amplitudes may be tensors that require gradients.

    Args:
        duration: How long the run lasts.
        sources: The observables that are imposed.
        source_value: One for all, or [sources].
        forced: The observables that are pushed. They may be targets too.
        force: One for all, or [forced]. It adds −force · observable to the energy.
        targets: The observables that are watched.
        waveform: A `Waveform` or a function of τ/duration. By default a linear ramp.
        steps: The number of even time steps. By default the grid suits the waveform and the
            model's fastest relaxation in its initial state.
        times: The time grid itself, from 0 to `duration`.
    """

    source_value = FrozenAttribute()
    force = FrozenAttribute()

    def __init__(
        self,
        duration: Any,
        *,
        sources: Any = (),
        source_value: Any = None,
        forced: Any = (),
        force: Any = None,
        targets: Any = (),
        waveform: Callable[[Tensor], Any] | None = None,
        steps: int | None = None,
        times: Sequence[float] | None = None,
    ) -> None:
        super().__init__(locals())
        given = self._arguments
        self.sources = _indices(given["sources"], "sources")
        self.forced = _indices(given["forced"], "forced")
        self.targets = _indices(given["targets"], "targets")
        self.source_value, self.force = given["source_value"], given["force"]
        for index in set(self.sources) & {*self.forced, *self.targets}:
            raise InputError(
                f"Observable {index} is a source, and also forced or a target. Keep one role."
            )
        for name, sites in (("source_value", "sources"), ("force", "forced")):
            if (value := getattr(self, name)) is None:
                continue
            if not getattr(self, sites):
                raise InputError(f"{name} has nothing to act on. Give `{sites}`.")
            self._drive(name, value, len(getattr(self, sites)))
        self._warn_of_idle_waveform()

    @property
    def ports(self) -> tuple[int, ...]:
        """Every observable that has a role, the sources first."""
        return tuple(dict.fromkeys((*self.sources, *self.forced, *self.targets)))

    def with_inputs(self, inputs: Any) -> Self:
        """With other values at the sources or, if there are none, other forces."""
        return self.replace(**{"source_value" if self.sources else "force": inputs})

    def loading(self, relaxation_time: float, abrupt: bool, device: torch.device) -> Loading:
        """This protocol at every stage. See `Schedule.discretize` for the arguments."""
        if self.sources and self.source_value is None:
            raise InputError("The sources have no value. Give `source_value`, or 0 to hold them.")
        if self.forced and self.force is None:
            raise InputError("The forced observables have no force. Give `force`.")
        stages, waveform, drives = self.discretize(relaxation_time, abrupt, device)
        ports = self.ports
        idle = waveform.new_zeros(*waveform.shape, len(ports) - len(self.sources + self.forced))
        load = torch.cat([*drives.values(), idle], dim=-1)
        clamped = tuple(port in self.sources for port in ports)
        targets = tuple(map(ports.index, self.targets))
        batched = self.batch_size is not None
        return Loading(stages, load, waveform, clamped, targets, ports, None, batched)

    def __repr__(self) -> str:
        given = (f"{k}={v}" for k, v in self._arguments.items() if repr(v) not in ("None", "()"))
        return f"OverdampedProtocol({', '.join(given)})"


def _indices(values: Any, name: str) -> tuple[int, ...]:
    array = as_integers(values, name)
    is_mask = (
        values.dtype == torch.bool if isinstance(values, Tensor) else np.array(values).dtype == bool
    )
    if is_mask:
        raise InputError(f"{name} is a mask. List indices, as np.flatnonzero(mask) gives them.")
    indices = tuple(array.ravel().tolist())
    if array.ndim > 1 or (array < 0).any() or len(set(indices)) < len(indices):
        raise InputError(
            f"{name} is {array.tolist()!r:.60}. List indices of observables, from 0, each once."
        )
    return indices
