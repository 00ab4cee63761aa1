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
from physlearn.nn import FlowNetwork, Hinges, Node, Protocol
from physlearn.nn.mechanical import MechanicalNetwork
from physlearn.nn.model import Loading, Model
from physlearn.nn.network import Network
from physlearn.optim import DirectedAging, Rule, SupervisedRule
from physlearn.training.tasks.networks import is_static
from physlearn.training.tasks.probes import against_rate, attempt, slow_and_fast
from physlearn.training.tasks.protocols import as_protocols, as_switch, with_random_signs
from physlearn.training.tasks.task import Task

_TEST_STRAIN = 0.02


class Aging(Task):
    """Drive the model through `cycles` cycles, while a rule such as `DirectedAging` acts.

    A periodic network is judged by its slow and fast Poisson's ratio or, if `desired` is given,
    by its targets' strain over the desired strain. A static network has one value, and no rates.

    Args:
        protocol: A protocol, a mapping of its arguments, or a list of either, which take turns.
            In a mapping, `sources: 5` or `targets: 1` asks for random sites.
        dose: Sets the aging rate r, for all that is trained or by name. With ε the largest strain,
            it is r ε² cycles / T for γ and r ε² T cycles for k, in mean bond lengths. Of several
            protocols, the slowest and its share of the cycles count for γ, and the fastest for k.
            Drag counts as γ does, and all else as k. For hinges and potentials no length enters.
        desired: Values at which the targets are held while aging, like further sources.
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
        model.outlines(self._driven)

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
            rate = dose / (self.cycles * self._exposure(model, name))
            optimizer.param_groups.append(groups[id(tensor)] | {"params": [tensor], "lr": rate})

    def _exposure(self, model: Model, name: str) -> float:
        """The dose of one cycle at unit aging rate."""
        dissipative, length = model.is_dissipative(name), _unit_length(model)
        cycles = [
            (float(time[-1]), strains.abs().flatten().tolist())
            for loading in model.outlines(self._driven)
            for time, strains in zip(loading.stages.grid, _strains(loading, length), strict=True)
        ]
        duration, strains = (max if dissipative else min)(cycles, key=lambda cycle: cycle[0])
        if not any(strains):
            raise InputError("A dose needs an imposed strain. Give the rule an `lr` instead.")
        # A bond stretches by about the strain times its length, and a hinge turns by the strain.
        is_angle = isinstance(model.get_submodule(name.rpartition(".")[0]), Hinges)
        change = max(strains) * (1.0 if is_angle else length)
        return change**2 * duration ** (-1 if dissipative else 1) / len(cycles)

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
        if probe and is_static(model):
            name = "poisson_ratio" if self.goal is None else "target_ratio"
            return {name: attempt(probe[1], 1.0, name)}
        return slow_and_fast(*probe) if probe else {}

    def plot(self, model: Any, ax: Any, label: str) -> None:
        if not (probe := self._probe(model)):
            return
        if not is_static(model):
            plots.poisson_vs_rate(*against_rate(*probe), label=label, ax=ax)
            if self.goal is not None:
                ax.set_ylabel("target / desired")
        elif self.goal is None:
            strains = self._test_strain() * np.linspace(0.25, 2, 8)
            ratios = [attempt(partial(poisson_ratio, model, x), 1.0, "poisson") for x in strains]
            titles = {"xlabel": r"strain $\epsilon_{xx}$", "ylabel": r"Poisson's ratio $\nu$"}
            plots.curve(strains, np.array(ratios, dtype=float), label=label, ax=ax, **titles)

    def _probe(self, model: Model) -> tuple[str, Callable[[float], float]] | None:
        if not isinstance(model, Network):
            return None
        if self.goal is not None:
            return "target_ratio", partial(self.target_ratio, model)
        if not isinstance(model, MechanicalNetwork) or model.graph.box is None:
            return None
        return "poisson", partial(poisson_ratio, model, self._test_strain())

    def _test_strain(self) -> float:
        drives = self.protocols[0].box_strain.values()
        expands = drives and all(
            not callable(x) and as_floats(x, "strain").min() > 0 for x in drives
        )
        return _TEST_STRAIN if expands else -_TEST_STRAIN

    @torch.no_grad()
    def target_ratio(self, model: Model, rate: float) -> float:
        """The free targets' final values over `desired`, with the drive ramped at `rate`."""
        protocol = self.protocols[0]
        strain = np.abs(as_finite(_drive(protocol), "strain")).max()
        out = model(protocol.replace(duration=strain / rate, times=None), keep=["output"])
        final = as_floats(out.output[..., -1, :], "output")
        goal = np.broadcast_to(as_finite(self.goal, "desired"), final.shape)
        return float((final * goal).sum() / (goal * goal).sum())


def _unit_length(model: Any) -> float:
    """The mean length of a bond. A flow network's positions are only for pictures."""
    has_lengths = hasattr(model, "graph") and not isinstance(model, FlowNetwork)
    return float(model.graph.lengths.mean()) if has_lengths else 1.0


def _strains(loading: Loading, length: float) -> Tensor:
    """[batch, stages, clamped ports]. A node's displacement counts as a strain over `length`."""
    units = loading.load.new_ones(len(loading.clamped))
    units[len(units) - len(getattr(loading.sites, "coordinates", ())) :] = length
    return (loading.load / units)[..., list(loading.clamped)]


def _drive(protocol: Protocol) -> Any:
    """The amplitudes that set a protocol's rate."""
    if protocol.sources:
        return protocol.source_strain
    drives = protocol.box_strain or protocol.imposed or protocol.forces
    return [x for drive in drives.values() for x in as_finite(drive, "The drive").flat]


def _clamped(protocol: Any, goal: Any) -> Protocol:
    """`protocol` with its targets held at `goal`: pairs as sources, and nodes as imposed."""
    targets = getattr(protocol, "targets", ()) if isinstance(protocol, Protocol) else ()
    if (
        not targets
        or any(isinstance(site, str) for site in targets)
        or not np.size(_drive(protocol))
    ):
        raise InputError(
            "`desired` needs a protocol with a strain or a force, and pairs of nodes or Nodes as "
            "targets."
        )
    held: dict[Any, float] = {}
    for name, given, sites in (
        ("source_strain", protocol.source_strain, protocol.sources),
        ("desired", goal, targets),
    ):
        if sites:
            values = as_finite(given, name)
            if values.shape not in ((), (1,), (len(sites),)) or not values.any():
                raise InputError(f"{name} is {given}. Give one strain, or {len(sites)}, not all 0.")
            held |= dict(zip(sites, np.broadcast_to(values, len(sites)).tolist(), strict=True))
    nodes = {site: x for site, x in held.items() if isinstance(site, Node)}
    pairs = {site: x for site, x in held.items() if site not in nodes}
    return protocol.replace(
        sources=[*pairs] or None,
        source_strain=[*pairs.values()] or None,
        imposed={**protocol.imposed, **nodes} or None,
        targets=None,
    )
