"""A protocol whose sites are given as plain numbers."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import as_integers
from physlearn.errors import InputError
from physlearn.nn.frozen import FrozenAttribute
from physlearn.nn.schedule import DEFAULT_RTOL, Schedule
from physlearn.nn.sites import Observable, Site


class OverdampedProtocol(Schedule):
    """Another way to write a `Protocol`, for an `Overdamped` model.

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
        steps, times, rtol: As in `Protocol`.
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
        rtol: float | None = DEFAULT_RTOL,
    ) -> None:
        super().__init__(locals())
        given = self._arguments
        self.sources = _indices(given["sources"], "sources")
        self.forced = _indices(given["forced"], "forced")
        self.targets = _indices(given["targets"], "targets")
        self.source_value, self.force = given["source_value"], given["force"]
        if clashing := set(self.sources) & {*self.forced, *self.targets}:
            raise InputError(
                f"Observable {clashing.pop()} is a source, and also forced or a target. "
                "Keep one role."
            )
        for name, role in (("source_value", "sources"), ("force", "forced")):
            sites: list[Site] = [Observable(index) for index in getattr(self, role)]
            if sites:
                self._drive(name, given[name], sites, imposed=role == "sources")
            elif given[name] is not None:
                raise InputError(f"{name} has nothing to act on. Give `{role}`.")
        self._watch([Observable(index) for index in self.targets])

    @property
    def inputs(self) -> tuple[int, ...]:
        """What `with_inputs` drives: the sources, or else the forced observables."""
        return self.sources or self.forced

    def with_inputs(self, inputs: Any) -> Self:
        """With other values at the sources or, if there are none, other forces."""
        return self.replace(**{"source_value" if self.sources else "force": inputs})

    def __repr__(self) -> str:
        shown = self._arguments | {"rtol": None if self.rtol == DEFAULT_RTOL else repr(self.rtol)}
        given = (f"{k}={v}" for k, v in shown.items() if repr(v) not in ("None", "()"))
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
