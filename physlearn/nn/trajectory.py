"""What a model did. The shape of every field is written here."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor

from physlearn.errors import InputError
from physlearn.nn.fields import Fields
from physlearn.nn.notices import Accuracy
from physlearn.nn.run import SystemRun
from physlearn.nn.state import State
from physlearn.nn.streaming import Streamed


class Trajectory:
    """A model's response to a protocol. A batch adds a leading axis to every field.

    Fields are differentiable, and each is computed when it is first read. `dir` lists those that a
    model has.

    Attributes:
        time: [times], from 0 to the duration.
        output: [times, targets], the strain, displacement or potential of each target.
        imposed_force: [times, imposed], the force or current that holds each imposed node.
        source_strain: [times, sources].
        source_force: [times, sources], what pushes each source's nodes apart.
        energy: [times], stored in all elements. In a flow network it is half the power lost.
        dissipated: The energy lost in all dashpots and drag, over the whole run.
        error: The estimated relative error in time. It is infinite after a snap, and where a
            floppy mode leaves a target undetermined.
        snaps: [snaps], the times at which stability was lost. For a batch, a list of those. Both
            this and `error` are None under rtol=None.
        state: The `State` at the end, from which another run can go on.
        box_strain: [times, d, d], the ε of F = I + ε. It is symmetric, but for a simple shear.
        stress: [times, d, d], ∂U/∂ε over the undeformed volume, positive in tension. An open
            graph has no volume, and its stress is ∂U/∂ε itself.
        positions: [times, nodes, d], never wrapped into the box.
        displacement: [times, nodes, d], beyond what the box strain gives.
        target_strain: The same as `output`.
        tension: [times, bonds].
        rest_length: [times, bonds].
        creep_rate: [times, bonds], dℓ₀/dτ.
        creep: [bonds], ∫ (dℓ₀/dτ)² dτ. Times γ, it is the energy dissipated.
        potential: [times, nodes], in a flow network. If nothing is grounded, their mean is 0.
        current: [times, edges], through the conductance of edge (i, j), from i to j.
    """

    _NOTES: ClassVar[tuple[str, ...]] = ("error", "snaps", "state")  # what `dir` leaves out

    time: Tensor
    output: Tensor
    imposed_force: Tensor
    source_strain: Tensor
    source_force: Tensor
    energy: Tensor
    dissipated: Tensor
    box_strain: Tensor
    stress: Tensor
    positions: Tensor
    displacement: Tensor
    target_strain: Tensor
    tension: Tensor
    rest_length: Tensor
    creep_rate: Tensor
    creep: Tensor
    potential: Tensor
    current: Tensor
    error: Any
    snaps: Any
    state: Any

    def __init__(self, fields: dict[str, Any], dropped: Sequence[str] = ()) -> None:
        """Each of the `fields` is its value, or a function that gives it."""
        self._values, self._dropped = fields, dropped
        self._differentiable = torch.is_grad_enabled()

    @classmethod
    def of(cls, runs: Sequence[SystemRun], fields: Fields, dropped: Sequence[str] = ()) -> Self:
        """The `fields` of consecutive parts of a batch."""
        batched = runs[0].loading.batched

        def joined(name: str) -> Tensor:
            return join_batch(name, [fields[name](run) for run in runs], batched)

        def state() -> State:
            return _joined_state([run.final_state() for run in runs], batched)

        notes = _notes([run.accuracy for run in runs], batched) | {"state": state}
        return cls(notes | {name: partial(joined, name) for name in fields}, dropped)

    @classmethod
    def of_streams(
        cls,
        parts: Sequence[tuple[Streamed, Accuracy | None]],
        batched: bool,
        dropped: Sequence[str],
    ) -> Self:
        """Likewise, of runs that kept only some fields."""
        runs, accuracies = zip(*parts, strict=True)
        fields = {
            x: join_batch(x, [run.fields[x] for run in runs], batched) for x in runs[0].fields
        }
        state = _joined_state([run.state for run in runs], batched)
        return cls(_notes(accuracies, batched) | {"state": state} | fields, dropped)

    def __getattr__(self, name: str) -> Tensor:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self._dropped:
            raise AttributeError(f"This Trajectory did not keep {name!r}. Add it to `keep`.")
        if name not in self._values:
            raise AttributeError(f"This Trajectory has no {name!r}. It has {', '.join(dir(self))}.")
        if callable(field := self._values[name]):
            # The field is kept, so it must not depend on the mode in which it is first read.
            with torch.inference_mode(False), torch.set_grad_enabled(self._differentiable):
                field = self._values[name] = field()
        return field

    def __getitem__(self, member: int) -> Any:
        """One member of a batch."""
        if self.time.ndim == 1:
            raise TypeError("This Trajectory is no batch. Index a field, as in out.output[-1].")
        self.time[member]  # Raises past the end, which also ends iteration.

        def field(name: str) -> Any:
            return _each_tensor(getattr(self, name), lambda values: values[member], of_list=True)

        return Trajectory({name: partial(field, name) for name in self._values}, self._dropped)

    def __dir__(self) -> list[str]:
        return [name for name in self._values if name not in self._NOTES]

    def __copy__(self) -> Self:
        """With its gradients, which `__reduce__` has to leave behind."""
        return type(self)({name: partial(getattr, self, name) for name in self._values})

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (
            {n: _each_tensor(getattr(self, n), Tensor.detach) for n in self._values},
        )

    def __repr__(self) -> str:
        *batch, times = self.time.shape
        size = f"batch of {batch[0]}, " if batch else ""
        return f"{type(self).__name__}({size}{times} times: {', '.join(self.__dir__())})"


def chosen_fields(keep: Iterable[str], fields: Fields) -> Fields:
    """Those of `fields` that `keep` names, and the time."""
    names = [keep] if isinstance(keep, str) else list(keep)
    for name in names:
        if name not in fields:
            raise InputError(f"keep names {name!r}. Choose among {', '.join(fields)}.")
    return {name: fields[name] for name in ("time", *names)}


def join_batch(name: str, parts: Sequence[Tensor], batched: bool) -> Tensor:
    """One field from its parts along the batch axis."""
    if len({part.shape[1:] for part in parts}) > 1:
        raise InputError(
            f"The protocols' {name} differ in shape and cannot share a batch. Give them the same "
            "`steps` and as many sites, or run them one by one."
        )
    joined = parts[0] if len(parts) == 1 else torch.cat(list(parts))
    return joined if batched else joined[0]


def _joined_state(parts: Sequence[State], batched: bool) -> State:
    return State(*(join_batch("state", each, batched) for each in zip(*parts, strict=True)))


def _notes(accuracies: Sequence[Accuracy | None], batched: bool) -> dict[str, Any]:
    known = [accuracy for accuracy in accuracies if accuracy is not None]
    if len(known) < len(accuracies):
        return {"error": None, "snaps": None}
    snaps = [torch.tensor(times) for accuracy in known for times in accuracy.snaps]
    error = torch.tensor(np.concatenate([np.where(x.loose, np.inf, x.error) for x in known]))
    error[[len(times) > 0 for times in snaps]] = torch.inf
    return {"error": error, "snaps": snaps} if batched else {"error": error[0], "snaps": snaps[0]}


def _each_tensor(field: Any, function: Callable[[Any], Any], of_list: bool = False) -> Any:
    """`function` of a field, or of each part of a state. Of a list, only if `of_list`."""
    if isinstance(field, State):
        return State(*map(function, field))
    return (
        function(field) if isinstance(field, Tensor) or (of_list and field is not None) else field
    )
