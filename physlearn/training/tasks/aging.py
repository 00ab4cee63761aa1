"""Directed aging: the same cycle, again and again."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.optim import Optimizer

from physlearn import plots
from physlearn.checks.arrays import as_finite, as_floats
from physlearn.checks.scalars import as_count, as_positive
from physlearn.errors import InputError
from physlearn.measure import poisson_ratio
from physlearn.nn import MaxwellNetwork, Protocol
from physlearn.nn.model import Model
from physlearn.optim import DirectedAging, Rule, SupervisedRule
from physlearn.training.tasks.probes import against_rate, slow_and_fast
from physlearn.training.tasks.protocols import as_protocols, as_switch, with_random_signs
from physlearn.training.tasks.task import Task

_TEST_STRAIN = 0.02


class Aging(Task):
    """Drive the model through `cycles` cycles, while a rule such as `DirectedAging` acts.

    A periodic network is judged by its slow and fast Poisson's ratio or, if `desired` is given,
    by its targets' strain over the desired strain.

    Args:
        protocol: A protocol, a mapping of its arguments, or a list of either, which take turns.
            In a mapping, `sources: 5` or `targets: 1` asks for random sites.
        dose: Sets the aging rate r, for all that is trained or by name. With ε the largest strain,
            it is r ε² cycles / T for γ and r ε² T cycles for k, in mean bond lengths. Of several
            protocols, the slowest and its share of the cycles count for γ, and the fastest for k.
        desired: Strains at which the targets are held while aging, like further sources.
        random_signs: Toss a coin for the sign of each source's strain and each desired strain.
        seed: Of random sites and signs.

    Attributes:
        protocols: As they are measured, with the targets free.
        goal: `desired` with its signs.
    """

    cycles: int

    def __init__(
        self,
        protocol: Any,
        cycles: int,
        *,
        dose: float | Mapping[str, float] | None = None,
        desired: Any = None,
        random_signs: bool = False,
        seed: int = 0,
    ) -> None:
        self.protocol, self.cycles = protocol, as_count(cycles, "cycles")
        self.dose, self.desired = dose, desired
        self.random_signs = as_switch(random_signs, "random_signs")
        self.seed = as_count(seed, "seed", least=0)

    def setup(self, model: Model) -> None:
        self.protocols, self.goal = as_protocols(self.protocol, model, self.seed), self.desired
        if self.random_signs:
            self.protocols, self.goal = with_random_signs(self.protocols, self.goal, self.seed)
        driven = self.protocols
        if self.goal is not None:
            driven = [_clamped(protocol, self.goal) for protocol in driven]
        self._driven = driven[0] if len(driven) == 1 else driven
        model.loadings(self._driven)

    def prepare(self, optimizer: Optimizer, model: Model, *, scheduled: bool) -> None:
        if not isinstance(optimizer, Rule) or isinstance(optimizer, SupervisedRule):
            raise InputError(
                f"Aging has no cost for {type(optimizer).__name__} to descend. Use DirectedAging, "
                "or a task with a goal, such as Tracking."
            )
        if scheduled and optimizer.defaults.get("skip_tolerance"):
            raise InputError(
                "A scheduler cannot follow skipped cycles. Use stages, or no `skip_tolerance`."
            )
        if self.dose is None:
            return
        if any(group["lr"] != 1.0 for group in optimizer.param_groups):
            raise InputError("The task's `dose` sets the rule's `lr`. Set one of the two to null.")
        tensors = optimizer.named_parameters(model)
        doses = self.dose if isinstance(self.dose, Mapping) else dict.fromkeys(tensors, self.dose)
        if doses.keys() != tensors.keys():
            raise InputError(f"dose names {list(doses)}. Name {', '.join(tensors)} instead.")
        groups = {id(p): group for group in optimizer.param_groups for p in group["params"]}
        optimizer.param_groups.clear()
        for name, tensor in tensors.items():
            dose = as_positive(doses[name], "dose", or_zero=True)
            rate = dose / (self.cycles * self._exposure(model, model.is_dissipative(name)))
            optimizer.param_groups.append(groups[id(tensor)] | {"params": [tensor], "lr": rate})

    def _exposure(self, model: Model, dissipative: bool) -> float:
        """The dose of one cycle at unit aging rate."""
        cycles = [
            (float(time[-1]), load[:, list(loading.clamped)].abs().flatten().tolist())
            for loading in model.loadings(self._driven)
            for time, load in zip(loading.stages.grid, loading.load, strict=True)
        ]
        duration, strains = (max if dissipative else min)(cycles, key=lambda cycle: cycle[0])
        if not any(strains):
            raise InputError("A dose needs an imposed strain. Give the rule an `lr` instead.")
        length = float(model.graph.lengths.mean()) if hasattr(model, "graph") else 1.0  # type: ignore[union-attr, operator]
        return (max(strains) * length) ** 2 * duration ** (-1 if dissipative else 1) / len(cycles)

    def estimate(self, rule: Rule, model: Model, batch: Any) -> Tensor:
        return rule.estimate(model, self._driven)

    def update(self, optimizer: Any, closure: Callable[[], Tensor], progress: int) -> int:
        if not isinstance(rule := optimizer.optimizer, DirectedAging):
            return super().update(optimizer, closure, progress)
        before = rule.cycles
        optimizer.step(closure=closure, max_cycles=self.cycles - progress)
        return rule.cycles - before

    def measure(self, model: Model) -> dict[str, float | None]:
        probe = self._probe(model)
        return slow_and_fast(*probe) if probe else {}

    def plot(self, model: Model, ax: Any, label: str) -> None:
        if probe := self._probe(model):
            plots.poisson_vs_rate(*against_rate(*probe), label=label, ax=ax)
            if self.goal is not None:
                ax.set_ylabel("target strain / desired")

    def _probe(self, model: Model) -> tuple[str, Callable[[float], float]] | None:
        if not isinstance(model, MaxwellNetwork):
            return None
        if self.goal is not None:
            return "target_ratio", partial(self.target_ratio, model)
        if model.graph.box is None:
            return None
        drives = self.protocols[0].box_strain.values()
        expands = drives and all(
            not callable(x) and as_floats(x, "strain").min() > 0 for x in drives
        )
        strain = _TEST_STRAIN if expands else -_TEST_STRAIN
        return "poisson", partial(poisson_ratio, model, strain)

    @torch.no_grad()
    def target_ratio(self, model: Model, rate: float) -> float:
        """The free targets' final strain over `desired`, with the sources strained at `rate`."""
        protocol = self.protocols[0]
        strain = np.abs(as_finite(_drive(protocol), "strain")).max()
        out = model(protocol.replace(duration=strain / rate, times=None), keep=["target_strain"])
        final = as_floats(out.target_strain[..., -1, :], "target_strain")
        goal = np.broadcast_to(as_finite(self.goal, "desired"), final.shape)
        return float((final * goal).sum() / (goal * goal).sum())


def _drive(protocol: Protocol) -> Any:
    """The amplitudes that set a protocol's strain rate."""
    return protocol.source_strain if protocol.sources else [*protocol.box_strain.values()]


def _clamped(protocol: Any, goal: Any) -> Protocol:
    """`protocol` with its targets turned into sources at the strains `goal`."""
    targets, sources = getattr(protocol, "targets", ()), getattr(protocol, "sources", ())
    if (
        not targets
        or any(isinstance(site, str) for site in targets)
        or not np.size(_drive(protocol))
    ):
        raise InputError("`desired` needs a protocol with a strain, and pairs of nodes as targets.")
    strains = []
    for name, given, sites in (
        ("source_strain", protocol.source_strain, sources),
        ("desired", goal, targets),
    ):
        if sites:
            values = as_finite(given, name)
            if values.shape not in ((), (1,), (len(sites),)) or not values.any():
                raise InputError(f"{name} is {given}. Give one strain, or {len(sites)}, not all 0.")
            strains += np.broadcast_to(values, len(sites)).tolist()
    return protocol.replace(sources=[*sources, *targets], source_strain=strains, targets=None)
