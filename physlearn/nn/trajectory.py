"""What a model did. The shape of every field is written here."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, Self

import torch
from torch import Tensor

from physlearn.errors import InputError
from physlearn.nn.fields import Fields
from physlearn.nn.run import SystemRun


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
        box_strain: [times, d, d], the symmetric ε of F = I + ε.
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

    def __init__(
        self, fields: dict[str, Callable[[], Tensor] | Tensor], dropped: Sequence[str] = ()
    ) -> None:
        self._values, self._dropped = fields, dropped
        self._differentiable = torch.is_grad_enabled()

    @classmethod
    def of(cls, runs: Sequence[SystemRun], fields: Fields, dropped: Sequence[str] = ()) -> Self:
        """The `fields` of consecutive parts of a batch."""

        def joined(name: str) -> Tensor:
            return join_batch(name, [fields[name](run) for run in runs], runs[0].loading.batched)

        return cls({name: partial(joined, name) for name in fields}, dropped)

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

        def field(name: str) -> Tensor:
            return getattr(self, name)[member]

        return Trajectory({name: partial(field, name) for name in self._values}, self._dropped)

    def __dir__(self) -> list[str]:
        return list(self._values)

    def __copy__(self) -> Self:
        """With its gradients, which `__reduce__` has to leave behind."""
        return type(self)({name: partial(getattr, self, name) for name in self._values})

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ({name: getattr(self, name).detach() for name in self._values},)

    def __repr__(self) -> str:
        *batch, times = self.time.shape
        size = f"batch of {batch[0]}, " if batch else ""
        return f"{type(self).__name__}({size}{times} times: {', '.join(self._values)})"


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
