"""The ways back through a run that are not its adjoint; see `junction`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import torch
from torch import Tensor

from physlearn.elements.bonds import by_material
from physlearn.engines.contract import History, Start
from physlearn.engines.rest import AtRest
from physlearn.errors import InputError
from physlearn.nn.equilibrium import differentiable_gradients
from physlearn.nn.junction import Detour, Gradients, Junction, Nudger
from physlearn.nn.model import Loading
from physlearn.nn.run import SystemRun

if TYPE_CHECKING:
    from physlearn.nn.system import System

Reader = Callable[[SystemRun], Tensor]


def through_junction(run: SystemRun, read: Reader) -> Tensor:
    """`read(run)`. A rule can claim it only if that is the run's `response`."""
    values = read(run)
    if not values.requires_grad:
        return values
    kept = [field.detach() for field in run.history]
    inputs = run.loading.load, *run.system.constants()
    return Junction.apply(_RunDetour(run, read), kept, values, *inputs)


class Replay(NamedTuple):
    """What a rule needs of a model, as that was when a run was made."""

    system: "System"
    start: Start

    def run(self, loading: Loading) -> SystemRun:
        return self.system.run(loading, self.start)

    def is_dissipative(self, name: str) -> bool:
        return self.system.is_dissipative(name)


class _RunDetour(Detour):
    """It leaves the history to autograd, which frees that after backward."""

    def __init__(self, run: SystemRun, read: Reader) -> None:
        self.system, self.loading, self.start, self.read = run.system, run.loading, run.start, read
        self.layout, self.stages = run.layout, run.stages

    def check_nudge(self) -> None:
        if self.start.settled.requires_grad or self.start.settled_motion.requires_grad:
            raise InputError(
                "No nudge gives the gradient by the `state` that a run starts from. Make the "
                "earlier run under torch.no_grad(), or make the two parts one run."
            )
        require_local_signals(self.system)

    def by_nudge(self, nudger: Nudger, seed: Tensor, saved: Sequence[Tensor]) -> Gradients:
        free, clamped = self._run(saved), seed.new_tensor(self.loading.clamped)
        # A clamped port reads its own load.
        by_load, pull = seed * clamped, seed * (1 - clamped)
        if self.stages.at_outputs(pull).count_nonzero() < pull.count_nonzero():
            raise InputError("A nudge acts on a run's outputs. Read `output`, and not `response`.")
        felt = pull.flatten(0, 1).any(0).nonzero()[:, 0].tolist()
        if not felt:
            return by_load, *[None] * len(self.system.constants())
        targets = tuple(dict.fromkeys([*self.loading.targets, *felt]))
        free.loading = replace(free.loading, targets=targets)

        start = self.start
        moments: Any = slice(None)  # the members and stages that are nudged, as an index
        if isinstance(self.stages, AtRest) or not self.system.pace.flows:
            moments = pull.any(2).nonzero(as_tuple=True)
            free, start = _as_static(free, *moments)
            pull = pull[moments][:, None]
        gradient = free.stages.at_outputs(pull)[..., targets]
        names = _trained_names(free.system)
        model = Replay(free.system, start)
        signals, by_drive = nudger(model, free, gradient, names, saved[0].requires_grad)
        if by_drive is not None:
            by_load[moments] += by_drive.view_as(by_load[moments])
        return by_load, *_by_constants(self.system, signals)

    def differentiably(self, seed: Tensor, saved: Sequence[Tensor]) -> Gradients | None:
        if not isinstance(self.stages, AtRest):
            return None
        inputs = saved[: -len(History._fields)]
        return differentiable_gradients(self._run(saved), self.read, seed, inputs)

    @torch.no_grad()
    def _run(self, saved: Sequence[Tensor]) -> SystemRun:
        # Each constant has a gradient of its own, even where the model holds one tensor twice.
        system = replace(self.system, aliases={})
        loading = replace(self.loading, load=saved[0].detach())
        history = History(*saved[-len(History._fields) :])
        return system.run_type(system, loading, self.layout, self.stages, history, self.start)


def require_local_signals(system: "System") -> None:
    """Refuse a system in which something needs a gradient, and has no signal to give it."""
    elements = system.physics.elements
    if system.shift is not None or any(each.undeformed.requires_grad for each in elements):
        raise InputError(
            "No nudge gives the gradient by the nodes' positions, or by an initial state. "
            "Detach them, or train by autograd with loss.backward()."
        )
    for equations in elements:
        equations.require_own_tensors("A rule")


def _as_static(run: SystemRun, members: Tensor, stages: Tensor) -> tuple[SystemRun, Start]:
    """These moments of a run that has no memory, each as a member of its own, and a start there."""
    system, rest = run.system.at_rest(), AtRest.of(len(members))

    def chosen(values: Tensor) -> Tensor:
        return values[members, stages][:, None]

    load, waveform = chosen(run.loading.load), chosen(run.loading.waveform)
    loading = replace(run.loading, stages=rest, load=load, waveform=waveform, batched=True)
    history = History(*map(chosen, run.history))
    start = Start(*(field[members] for field in run.start))
    static = system.run_type(system, loading, run.layout, rest, history, start)
    return static, start._replace(motion=static.motion[:, 0])


def _trained_names(system: "System") -> list[str]:
    """The model's names for the constants that need a gradient."""
    material = system.physics.material
    names = [name for name in system.bond_names if material.holding(name).requires_grad]
    for equations in system.physics.elements:
        own = [name for name, tensor in equations.tensors.items() if tensor.requires_grad]
        names += [equations.model_name(name) for name in own if equations.users(name)]
    return names


def _by_constants(system: "System", signals: dict[str, Tensor]) -> Gradients:
    """In the order of `System.constants`."""
    of_bonds = {name: signals[name] for name in system.bond_names if name in signals}
    of_elements = [
        signals.get(equations.model_name(name))
        for equations in system.physics.elements
        for name in equations.tracked()
    ]
    return *by_material(system.physics.material, of_bonds), *of_elements
