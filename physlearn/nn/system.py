"""A model as it is at one moment: all that a run needs of it, safe from later changes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import cast

import numpy as np
import torch
from torch import Tensor

from physlearn.elements.equations import Equations
from physlearn.engines.adjoint import integrate, needs_gradient
from physlearn.engines.choice import Wishes, engine_for
from physlearn.engines.contract import Engine, Physics
from physlearn.engines.layout import Makeup, Sites
from physlearn.engines.scheme import Stages
from physlearn.errors import InputError
from physlearn.geometry.wiring import Frame
from physlearn.nn.model import DEFAULT_TOLERANCE, Loading
from physlearn.nn.ports import Ports, network_ports
from physlearn.nn.positions import length_change
from physlearn.nn.run import SystemRun
from physlearn.nn.schedule import Pace, Schedule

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
    """

    frame: Frame
    physics: Physics
    bond_names: tuple[str, ...]
    engine: str = "auto"
    solver: str = "auto"
    shift: Tensor | None = None
    aliases: Mapping[str, list[str]] = field(default_factory=dict)

    @property
    def device(self) -> torch.device:
        return self.physics.material.slack.device

    @property
    def is_static(self) -> bool:
        """Whether it has no dashpot or drag, and so no memory."""
        return "gamma" not in self.bond_names and not self.physics.dissipates

    @cached_property
    def pace(self) -> Pace:
        compliance, mobility, _, slack = (values.detach() for values in self.physics.material)
        # No mode of the network relaxes faster than its fastest bond, or its fastest node.
        times = [self._fastest_node()] if self.physics.dissipates else []
        if "gamma" in self.bond_names:
            times.append((compliance / mobility).min().item())
        abrupt = any(equations.character.stressed for equations in self.physics.elements)
        if not abrupt and slack.any():
            scale = slack.new_tensor(self.frame.lengths if self.frame.dim > 1 else 0.0)
            abrupt = bool((slack.abs() > _PRESTRAIN * scale).any())
        return Pace(min(times, default=math.inf), abrupt, self.is_static)

    def ports(self, protocol: Schedule) -> Ports:
        return network_ports(protocol, self.frame)

    def run(self, loading: Loading) -> SystemRun:
        engine, stages = self.engine_for(loading), self.stages_for(loading)
        load, tolerance = loading.load, loading.tolerance or DEFAULT_TOLERANCE
        if (growth := self.pair_growth(loading)) is not None:
            # A source's strain is of a length that depends on the positions. A force is not.
            load = torch.where(load.new_tensor(loading.clamped) > 0, load * growth, load)
        history = integrate(engine, self.physics, stages, load, tolerance, self.shift)
        return SystemRun(self, loading, engine.layout, stages, history)

    def engine_for(self, loading: Loading) -> Engine:
        elements = self.physics.elements
        makeup = Makeup(bool(self.bond_names))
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
        return engine_for(self.frame, makeup, cast(Sites, loading.sites), loading.clamped, wishes)

    def stages_for(self, loading: Loading) -> Stages:
        stages = loading.stages
        if not self.physics.dissipates:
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
        before = self.frame.dim * (self.frame.dim + 1) // 2
        after = len(loading.clamped) - before - len(pairs)
        return 1 + torch.nn.functional.pad(growth, (before, after))

    def bond_lengths(self) -> Tensor:
        """[bonds], undeformed."""
        frame, lengths = self.frame, self.physics.material.slack.new_tensor(self.frame.lengths)
        if self.shift is None:
            return lengths
        return lengths + length_change(frame.vectors, frame.bonds, self.shift)

    def needs_gradient(self, loadings: list[Loading]) -> bool:
        tensors = *self.physics.material, *(loading.load for loading in loadings)
        if self.shift is not None or needs_gradient(*tensors):
            return True
        return torch.is_grad_enabled() and any(x.needs_gradient() for x in self.physics.elements)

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


def _roles(equations: Equations, own: str, name: str) -> list[str]:
    roles = equations.users(own)
    if "gauges" in roles:
        raise InputError(
            f"The observables depend on {name!r}, which a local signal cannot see. Make them "
            "functions of the state alone, or train it by autograd."
        )
    return roles
