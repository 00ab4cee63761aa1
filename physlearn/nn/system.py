"""A model as it is at one moment: all that a run needs of it, safe from later changes."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, cast

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.first_order import require_reverse_mode
from physlearn.elements.bonds import Material
from physlearn.elements.character import pushes_off
from physlearn.elements.drag import Drag
from physlearn.elements.equations import Equations
from physlearn.elements.quadratic import linearized, prestress
from physlearn.engines.adjoint import differentiable, needs_gradient
from physlearn.engines.choice import Wishes, engine_for
from physlearn.engines.contract import Engine, History, Physics, Start
from physlearn.engines.layout import Layout, Makeup, Sites
from physlearn.engines.monitor import Monitor, Orders
from physlearn.engines.rest import AtRest
from physlearn.engines.scheme import Stages, at_steps
from physlearn.errors import InputError
from physlearn.geometry.strain import strain_basis
from physlearn.geometry.wiring import Frame
from physlearn.nn.detour import through_junction
from physlearn.nn.model import DEFAULT_TOLERANCE, Loading
from physlearn.nn.ports import Ports, network_ports
from physlearn.nn.positions import length_change
from physlearn.nn.run import SystemRun, require_a_box
from physlearn.nn.schedule import Pace, Schedule
from physlearn.nn.state import State, start_from

if TYPE_CHECKING:
    from physlearn.nn.plan import Plan

# Where nodes have drag, stage 0 is a step this much shorter than the next and than any relaxation.
# In it the other nodes settle, and a drive that starts away from zero jumps there by the path of
# least dissipation. A shorter one would lose the springs in the rounding of the drag.
_INSTANT = 1e-10
_PRESTRAIN = 1e-12  # Less than this is rounding.

Owner = tuple[Equations | None, str]  # an element, or None for the bonds, and its name for a tensor


@dataclass(frozen=True, eq=False)
class System:
    """Elements on a frame.

    Attributes:
        bond_names: The model's names for the bonds' constants. Empty if it has no bonds.
        shift: [nodes, d], zeros through which gradients reach the nodes' positions.
        aliases: All the names of any tensor that the model holds more than once.
        linear: Whether it is in linear response; see `linearized`.
    """

    frame: Frame
    physics: Physics
    bond_names: tuple[str, ...]
    engine: str = "auto"
    solver: str = "auto"
    shift: Tensor | None = None
    aliases: Mapping[str, list[str]] = field(default_factory=dict)
    linear: bool = False
    run_type: ClassVar[type[SystemRun]] = SystemRun

    @property
    def device(self) -> torch.device:
        return self.physics.material.slack.device

    @property
    def is_static(self) -> bool:
        """Whether it has no dashpot or drag, and so no memory."""
        return "gamma" not in self.bond_names and not self.physics.dissipates

    @property
    def has_plain_bonds(self) -> bool:
        """Whether it is bonds alone, with no spring beside them."""
        return not self.physics.elements and "k_parallel" not in self.bond_names

    @property
    def has_strains(self) -> bool:
        """Whether it lies in space with its full geometry, which a large strain could destroy."""
        return self.frame.dim > 1 and not self.linear

    @property
    def is_prestrained(self) -> bool:
        """Whether any bond is off its rest length by more than rounding."""
        slack = self.physics.material.slack.detach()
        if not slack.any():
            return False
        scale = slack.new_tensor(self.frame.lengths if self.frame.dim > 1 else 0.0)
        return bool((slack.abs() > _PRESTRAIN * scale).any())

    @property
    def may_push_unloaded(self) -> bool:
        """Whether it has forces without a load, or could have once its parameters change."""
        others = any(not isinstance(each.element, Drag) for each in self.physics.elements)
        return others or self.is_prestrained or self.physics.material.slack.requires_grad

    @cached_property
    def pace(self) -> Pace:
        compliance, mobility, _, _ = (values.detach() for values in self.physics.material)
        # No mode of the network relaxes faster than its fastest bond, or its fastest node.
        times = [self._fastest_node()] if self.physics.dissipates else []
        if "gamma" in self.bond_names:
            times.append((compliance / mobility).min().item())
        stressed = any(equations.character.stressed for equations in self.physics.elements)
        abrupt = stressed or self.is_prestrained
        fastest = min(times, default=math.inf)
        return Pace(fastest, abrupt, self.is_static, fastest < math.inf or self.physics.dissipates)

    def ports(self, protocol: Schedule) -> Ports:
        return network_ports(protocol, self.frame)

    def for_sites(self, sites: Hashable) -> "System":
        """The system that runs a loading on these `sites`, if that must be another."""
        return self

    def at_rest(self) -> "System":
        """Without the drag on its nodes, and with its dashpots locked."""
        material = self.physics.material
        if "gamma" in self.bond_names:
            material = material._replace(mobility=torch.zeros_like(material.mobility))
        elements = tuple(x for x in self.physics.elements if not isinstance(x.element, Drag))
        names = tuple(name for name in self.bond_names if name != "gamma")
        return replace(self, physics=Physics(material, elements), bond_names=names)

    def linearized(self) -> "System":
        """With its energy and dissipation to second order about the undeformed network."""
        material, shift = self.physics.material, self.shift
        elements = [linearized(equations, shift) for equations in self.physics.elements]
        if self.frame.dim > 1 and (self.is_prestrained or material.slack.requires_grad):
            if self.is_prestrained and material.mobility.any():
                raise InputError(
                    "A prestress that relaxes through dashpots changes the stiffness as time "
                    "goes, so the response is not linear. Use linear=False."
                )
            tension = -material.slack * (1 / material.compliance + material.parallel)
            elements += [prestress(self.frame, tension, shift)] if self.bond_names else []
        return replace(self, physics=Physics(material, tuple(elements)), linear=True)

    def constants(self) -> list[Tensor]:
        """The material, and then all else that a run depends on and that requires a gradient."""
        own = [x for equations in self.physics.elements for x in equations.tracked().values()]
        return [*self.physics.material, *own, *([] if self.shift is None else [self.shift])]

    def with_constants(self, constants: Sequence[Tensor]) -> "System":
        """The same system on other tensors for its `constants`."""
        given = iter(constants)
        material = Material(*(next(given) for _ in Material._fields))
        elements = tuple(
            equations.with_tensors({name: next(given) for name in equations.tracked()})
            for equations in self.physics.elements
        )
        return replace(self, physics=Physics(material, elements), shift=next(given, None))

    def natural_force(self) -> float:
        """About the force that would move a node by a bond's length, or a potential by 1."""
        stiffness = sum(float(each.character.stiffness.mean()) for each in self.physics.elements)
        if self.bond_names:
            stiffness += 1 / self.physics.material.compliance.mean().item()
        return (stiffness or 1.0) * (self.frame.lengths.mean() if self.frame.dim > 1 else 1.0)

    def run(self, loading: Loading, state: State | Start | None = None) -> SystemRun:
        """On exactly the loading's steps."""
        return self.with_gradients(self.solve(loading, state, None)[0])

    def solve(
        self, loading: Loading, state: State | Start | None, orders: Orders | None
    ) -> tuple[SystemRun, Monitor | None]:
        """A run that is not differentiable yet, and its monitor if there are `orders`."""
        engine, stages = self.engine_for(loading), self.stages_for(loading)
        layout, tolerance = engine.layout, loading.tolerance or DEFAULT_TOLERANCE
        require_reverse_mode(loading.load, *self.physics.material)
        for equations in self.physics.elements:
            equations.require_unchanged()
        guess = loading.guess if _fits(loading.guess, layout, loading) else None
        start, monitor = start_from(state, layout, self.frame.held, loading.load), None
        with torch.no_grad():
            if orders is not None:
                flows = not isinstance(stages, AtRest) and self.pace.flows
                monitor = Monitor.on(layout, orders, error_memory(layout, loading, flows), flows)
            given = self.physics, stages, loading.load, tolerance, start, monitor, guess
            history = engine.forward(*given)
            require_a_box(layout, history)
            if loading.guess is not None:  # The run may be edited into one on other stages.
                loading = replace(loading, guess=None)
            run = self.run_type(self, loading, layout, stages, history, start)
        return self.solve(loading, state, orders) if self.finds_anchors(run) else (run, monitor)

    @torch.no_grad()
    def finds_anchors(self, run: SystemRun) -> bool:
        """Whether a user's element leant on a pin in `run`, though it seemed to need none.

        That may be an obstacle, which it had not touched yet. Later runs then go without the pins.
        """
        found = False
        for equations in self.physics.elements if run.layout.supports.pinned else ():
            if not (equations.built_in or equations.character.anchored.all()):
                x, v = (at_steps(each) for each in run.state_of(equations))
                if pushes_off(equations, x, v):
                    everywhere = np.ones_like(equations.character.anchored)
                    equations.character = equations.character._replace(anchored=everywhere)
                    found = True
        return found

    def with_gradients(self, run: SystemRun) -> SystemRun:
        if not torch.is_grad_enabled():
            return run
        loading, load = run.loading, run.loading.load
        if (growth := self.pair_growth(loading)) is not None:
            # A source's strain is of a length that depends on the positions. A force is not.
            load = torch.where(load.new_tensor(loading.clamped) > 0, load * growth, load)
        engine, stages, start = self.engine_for(loading), run.stages, run.start
        history = differentiable(engine, self.physics, stages, load, start, run.history, self.shift)
        run = self.run_type(self, loading, run.layout, stages, history, start)
        run.response = through_junction(run, lambda each: each.response)
        return run

    def may_be_jolted(self, loading: Loading, continued: bool) -> bool:
        """Whether a drive may jump against drag at τ = 0, which takes an impulse."""
        if not self.physics.dissipates:
            return False
        return continued or bool(
            (loading.load[:, 0] * loading.load.new_tensor(loading.clamped)).any()
        )

    def engine_for(self, loading: Loading) -> Engine:
        return self.engine_at(cast(Sites, loading.sites), loading.clamped)

    def engine_at(self, sites: Sites, clamped: tuple[bool, ...]) -> Engine:
        elements = self.physics.elements
        makeup = Makeup(bool(self.bond_names), linear=self.linear)
        if elements:
            anchored = np.zeros(self.frame.num_nodes, dtype=bool)
            for equations in elements:
                anchored[equations.placement.nodes[equations.character.anchored]] = True
            makeup = makeup._replace(
                placements=tuple(equations.placement for equations in elements),
                anchored=anchored.tobytes(),
                oriented=any(equations.character.oriented for equations in elements),
            )
        compilable = makeup.has_bonds and all(equations.built_in for equations in elements)
        wishes = Wishes(self.device, self.engine, self.solver, compilable)
        return engine_for(self.frame, makeup, sites, clamped, wishes)

    def stages_for(self, loading: Loading) -> Stages:
        stages = loading.stages
        if not self.physics.dissipates or isinstance(stages, AtRest):
            return stages
        shortest = np.minimum(stages.implicit[:, 1], loading.fastest * stages.time[:, -1])
        return stages.starting_in(_INSTANT * shortest)

    def pair_growth(self, loading: Loading) -> Tensor | None:
        """[ports], ones. A pair's has the gradient of its length's logarithm by the positions."""
        pairs = cast(Sites, loading.sites).pairs
        if self.shift is None or not pairs:
            return None
        vectors = self.frame.span(np.array(pairs))[1]
        change = length_change(vectors, pairs, self.shift)
        growth = change / change.new_tensor(np.linalg.norm(vectors, axis=1))
        before = len(strain_basis(self.frame.dim, cast(Sites, loading.sites).spin))
        after = len(loading.clamped) - before - len(pairs)
        return 1 + torch.nn.functional.pad(growth, (before, after))

    def bond_lengths(self) -> Tensor:
        """[bonds], undeformed."""
        frame, lengths = self.frame, self.physics.material.slack.new_tensor(self.frame.lengths)
        if self.shift is None:
            return lengths
        return lengths + length_change(frame.vectors, frame.bonds, self.shift)

    def needs_gradient(self, plans: list["Plan"], state: State | None) -> bool:
        if not torch.is_grad_enabled():
            return False
        loads = [plan.loading().load for plan in plans]
        if self.shift is not None or needs_gradient(*self.physics.material, *loads, *(state or ())):
            return True
        return any(equations.needs_gradient() for equations in self.physics.elements)

    def owners(self, name: str) -> list[Owner]:
        """Whatever has the model's tensor `name` in its energy or its dissipation."""
        owners: list[Owner] = []
        for alias in self.aliases.get(name, [name]):
            if alias in self.bond_names:
                owners.append((None, alias))
            for equations in self.physics.elements:
                if (own := equations.own_name(alias)) and (equations, own) not in owners:
                    owners += [(equations, own)] if _roles(equations, own, name) else []
        if not owners:
            raise InputError(
                f"{name!r} is in neither the energy nor the dissipation, so it has no local "
                "signal. Leave it out of the rule, or train it by autograd."
            )
        return owners

    def is_dissipative(self, name: str) -> bool:
        roles = set()
        for equations, own in self.owners(name):
            if equations is None:
                roles.add("dissipation" if own == "gamma" else "energy")
            else:
                roles.update(_roles(equations, own, name))
        if len(roles) > 1:
            raise InputError(
                f"{name!r} is in both the energy and the dissipation, so it has two local signals. "
                "Split it in two, or train it by EqProp's 'reversed' method or by autograd."
            )
        return roles == {"dissipation"}

    def friction_at_nodes(self) -> np.ndarray:
        """[nodes], about how much drag each node meets."""
        return self._at_nodes("friction")

    def _fastest_node(self) -> float:
        """A bound below the time in which any node with drag relaxes."""
        stiffness, friction = self._at_nodes("stiffness"), self.friction_at_nodes()
        if self.bond_names:
            compliance, _, parallel, _ = self.physics.material
            springs = np.repeat((compliance.reciprocal() + parallel).numpy(force=True), 2)
            stiffness += np.bincount(self.frame.bonds.ravel(), springs, len(stiffness))
        dragged = (friction > 0) & (stiffness > 0)
        return float((friction[dragged] / stiffness[dragged]).min(initial=math.inf) / 2)

    def _at_nodes(self, quantity: str) -> np.ndarray:
        total = np.zeros(self.frame.num_nodes)
        for equations in self.physics.elements:
            nodes, values = equations.placement.nodes, getattr(equations.character, quantity)
            total += np.bincount(nodes.ravel(), np.repeat(values, nodes.shape[1]), len(total))
        return total


def error_memory(layout: Layout, loading: Loading, flows: bool) -> Tensor:
    """See `Monitor`."""
    size = layout.num_bonds + layout.motion_size if flows else 0
    return loading.load.new_zeros(len(loading.load), 3, size)


def _fits(guess: History | None, layout: Layout, loading: Loading) -> bool:
    """A guess may have been made for another network, and a kernel would read past its end."""
    if guess is None or guess.strain.device != loading.load.device:
        return False
    leading, shapes = loading.load.shape[:2], layout.history_shapes()
    return all(field.shape == (*leading, *x) for field, x in zip(guess, shapes, strict=True))


def _roles(equations: Equations, own: str, name: str) -> list[str]:
    roles = equations.users(own)
    if "gauges" in roles:
        raise InputError(
            f"The observables depend on {name!r}, which a local signal cannot see. Make them "
            "functions of the state alone, or train it by autograd."
        )
    return roles
