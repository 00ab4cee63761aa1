"""What a network did. The shape of every field is written here."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor

from physlearn.engines.scheme import at_steps
from physlearn.errors import InputError
from physlearn.geometry.graph import Graph
from physlearn.nn.maxwell_run import MaxwellRun


class Trajectory:
    """A network's response to a protocol. A batch adds a leading axis to every field.

    Fields are differentiable, and each is computed when it is first read.

    Attributes:
        time: [times], from 0 to the duration.
        box_strain: [times, d, d], the symmetric ε of F = I + ε.
        stress: [times, d, d], ∂U/∂ε over the undeformed volume, positive in tension. An open
            graph has no volume, and its stress is ∂U/∂ε itself.
        tension: [times, bonds].
        rest_length: [times, bonds].
        creep_rate: [times, bonds], dℓ₀/dτ.
        creep: [bonds], ∫ (dℓ₀/dτ)² dτ. Times γ, it is the energy dissipated.
        positions: [times, nodes, d], never wrapped into the box.
        target_strain: [times, targets].
        source_strain: [times, sources].
        source_force: [times, sources], what pushes each source's nodes apart.
    """

    time: Tensor
    box_strain: Tensor
    stress: Tensor
    tension: Tensor
    rest_length: Tensor
    creep_rate: Tensor
    creep: Tensor
    positions: Tensor
    target_strain: Tensor
    source_strain: Tensor
    source_force: Tensor

    def __init__(self, fields: dict[str, Callable[[], Tensor] | Tensor]) -> None:
        self._fields = fields
        self._differentiable = torch.is_grad_enabled()

    @classmethod
    def of(cls, graph: Graph, runs: Sequence[MaxwellRun], keep: Iterable[str]) -> "Trajectory":
        """The fields `keep` of consecutive parts of a batch."""
        return cls({name: partial(_joined_field, name, graph, runs) for name in keep})

    def __getattr__(self, name: str) -> Tensor:
        if name not in FIELDS:
            raise AttributeError(f"A Trajectory has no {name!r}. It has {', '.join(FIELDS)}.")
        if name not in self._fields:
            raise AttributeError(f"This Trajectory did not keep {name!r}. Add it to `keep`.")
        if callable(field := self._fields[name]):
            # The field is kept, so it must not depend on the mode in which it is first read.
            with torch.inference_mode(False), torch.set_grad_enabled(self._differentiable):
                field = self._fields[name] = field()
        return field

    def __getitem__(self, member: int) -> "Trajectory":
        """One member of a batch."""
        if self.time.ndim == 1:
            raise TypeError("This Trajectory is no batch. Index a field, as in out.tension[-1].")
        self.time[member]  # Raises past the end, which also ends iteration.

        def field(name: str) -> Tensor:
            return getattr(self, name)[member]

        return Trajectory({name: partial(field, name) for name in self._fields})

    def __dir__(self) -> list[str]:
        return list(self._fields)

    def __copy__(self) -> "Trajectory":
        """With its gradients, which `__reduce__` has to leave behind."""
        return Trajectory({name: partial(getattr, self, name) for name in self._fields})

    def __reduce__(self) -> tuple[Any, ...]:
        return Trajectory, ({name: getattr(self, name).detach() for name in self._fields},)

    def __repr__(self) -> str:
        *batch, times = self.time.shape
        size = f"batch of {batch[0]}, " if batch else ""
        return f"Trajectory({size}{times} times: {', '.join(self._fields)})"


def chosen_fields(keep: Iterable[str]) -> list[str]:
    """The fields `keep`, checked, and the time."""
    names = [keep] if isinstance(keep, str) else list(keep)
    for name in names:
        if name not in FIELDS:
            raise InputError(f"keep names {name!r}. Choose among {', '.join(FIELDS)}.")
    return list(dict.fromkeys(["time", *names]))


def join_batch(name: str, parts: Sequence[Tensor], batched: bool) -> Tensor:
    """One field from its parts along the batch axis."""
    if len({part.shape[1:] for part in parts}) > 1:
        raise InputError(
            f"The protocols' {name} differ in shape and cannot share a batch. Give them the same "
            "`steps` and as many sites, or run them one by one."
        )
    joined = parts[0] if len(parts) == 1 else torch.cat(list(parts))
    return joined if batched else joined[0]


def _joined_field(name: str, graph: Graph, runs: Sequence[MaxwellRun]) -> Tensor:
    return join_batch(name, [FIELDS[name](graph, run) for run in runs], runs[0].loading.batched)


def _box_strain(graph: Graph, run: MaxwellRun) -> Tensor:
    basis = run.response.new_tensor(run.layout.basis)
    return torch.tensordot(at_steps(run.response)[..., : len(basis)], basis, dims=1)


def _stress(graph: Graph, run: MaxwellRun) -> Tensor:
    displacement = at_steps(run.history.displacement)
    undeformed = displacement.new_tensor(run.layout.vectors)
    first, second = torch.tensor(run.layout.ends.T, device=displacement.device)
    vectors = undeformed + undeformed @ _box_strain(graph, run)
    vectors = vectors + displacement[:, :, second] - displacement[:, :, first]
    tension = at_steps(torch.cat([run.tension(), run.history.pair_tension], dim=-1))
    virial = (vectors * (tension / vectors.norm(dim=-1))[..., None]).mT @ undeformed
    return (virial + virial.mT) / (2 * (graph.volume or 1.0))


def _positions(graph: Graph, run: MaxwellRun) -> Tensor:
    displacement = at_steps(run.history.displacement)
    if not len(graph.held):
        # Undo the engines' arbitrary choice of a node to pin.
        displacement = displacement - displacement.mean(dim=-2, keepdim=True)
    undeformed = displacement.new_tensor(graph.positions)
    return undeformed + undeformed @ _box_strain(graph, run) + displacement


def _rest_length(graph: Graph, run: MaxwellRun) -> Tensor:
    return run.response.new_tensor(graph.lengths) + run.material.slack + at_steps(run.flow())


def _at_sources(values: Tensor, run: MaxwellRun) -> Tensor:
    """The sources' columns of `values`, whose last columns are the pairs."""
    pairs = run.history.pair_tension.shape[-1]
    return at_steps(values)[..., values.shape[-1] - pairs :][..., : len(run.layout.clamped_links)]


FIELDS: dict[str, Callable[[Graph, MaxwellRun], Tensor]] = {
    "time": lambda _, run: run.response.new_tensor(run.loading.stages.grid),
    "box_strain": _box_strain,
    "stress": _stress,
    "tension": lambda _, run: at_steps(run.tension()),
    "rest_length": _rest_length,
    "creep_rate": lambda _, run: at_steps(run.creep_rate()),
    "creep": lambda _, run: 2 * run.local_signal("gamma"),
    "positions": _positions,
    "target_strain": lambda _, run: at_steps(run.response)[..., run.loading.targets],
    "source_strain": lambda _, run: _at_sources(run.response, run),
    "source_force": lambda _, run: -_at_sources(run.history.pair_tension, run),
}
