"""A system's run at every stage: what follows from an engine's history."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch
from torch import Tensor

from physlearn.elements.bonds import BondHistory
from physlearn.elements.equations import Equations, Terms
from physlearn.engines.contract import History, Start
from physlearn.engines.forces import (
    element_forces,
    link_forces,
    link_shape,
    link_vectors,
    local_change,
    split_motion,
)
from physlearn.engines.layout import Layout
from physlearn.engines.rest import AtRest
from physlearn.engines.scheme import Parabola, Stages
from physlearn.errors import InputError
from physlearn.nn.model import Loading, Run
from physlearn.nn.notices import Accuracy
from physlearn.nn.signals import element_signal, reciprocal_element_signal
from physlearn.nn.state import State, state_in

if TYPE_CHECKING:
    from physlearn.nn.system import System

_SMALL_STRAIN = 1e-4
_SUDDEN = 10.0  # A load that jumps moves this much faster than in the steps on either side.


class Before(NamedTuple):
    """What a run that continues another takes from it. Both are [batch, 1, ...]."""

    flow: Tensor  # of the bonds, before the first stage
    velocity: Tensor | None  # of the motion, at the first stage


class SystemRun(Run):
    """Everything is [batch, stages, ...] unless it says otherwise.

    Attributes:
        stages: As the engine took them.
        accuracy: What error control found, if it ran.
    """

    def __init__(
        self,
        system: "System",
        loading: Loading,
        layout: Layout,
        stages: Stages,
        history: History,
        start: Start,
        before: Before | None = None,
    ) -> None:
        self.system, self.loading, self.layout = system, loading, layout
        self.stages, self.history, self.start, self.before = stages, history, start, before
        self.accuracy: Accuracy | None = None
        self._differentiable = torch.is_grad_enabled()
        flow = start.settled[:, None] if before is None else before.flow
        self.bonds = BondHistory(system.physics.material, stages, history.tension, flow)

    @cached_property
    def response(self) -> Tensor:  # type: ignore[override]
        # It is kept, so it must not depend on the mode in which it is first read.
        with torch.inference_mode(False), torch.set_grad_enabled(self._differentiable):
            return self._readings()

    @property
    def motion(self) -> Tensor:
        """See `engines.forces`."""
        return self.history.motion(len(self.layout.basis))

    @property
    def velocity(self) -> Tensor | None:
        """Of the motion, if anything feels it. At τ = 0, where it may jump, the next stage's."""
        if not self.system.physics.dissipates:
            return None
        if self.before is not None:
            return self.stages.differentiate(self.motion, self.before.velocity)
        rates = self.stages.differentiate(self.motion)
        if isinstance(self.stages, AtRest):
            return rates
        return torch.cat([rates[:, 1:2], rates[:, 1:]], dim=1)

    @cached_property
    def quadrature(self) -> Stages | Parabola:
        one_step = self.stages.step_ends.shape[1] == 2
        return Parabola(self.stages) if self.system.is_static and one_step else self.stages

    def state_of(self, equations: Equations) -> tuple[Tensor, Tensor]:
        """An element's x and v."""
        x = equations.undeformed + local_change(self.layout, equations, self.motion)
        if not equations.dissipates or (velocity := self.velocity) is None:
            return x, torch.zeros_like(x)
        return x, local_change(self.layout, equations, velocity)

    def terms_of(self, equations: Equations) -> Terms:
        """An element's energy, and its dissipation at the points of the quadrature."""
        equations.require_unchanged()
        x, v = self.state_of(equations)
        anchor, v = (self.stages.condense(each.flatten(2)).view_as(x) for each in (x, v))
        return equations.terms(x, anchor, v)

    def internal_forces(self, stages: slice | list[int], gauges: Tensor | None = None) -> Tensor:
        """The gradient of all the elements' energy and dissipation, by the motion.

        Args:
            gauges: Their tensions at those stages, in place of the run's own.
        """
        layout, motion, velocity = self.layout, self.motion[:, stages], self.velocity
        gauges = self.history.gauge_tension[:, stages] if gauges is None else gauges
        forces = torch.zeros_like(motion)
        if len(layout.ends):
            vectors = link_vectors(layout, self.system.shift, motion)
            tension = torch.cat([self.bonds.tension()[:, stages], gauges], dim=-1)
            forces = link_forces(layout, vectors, link_shape(layout, vectors, motion), tension)
        velocity = None if velocity is None else velocity[:, stages]
        for equations in self.system.physics.elements:
            equations.require_unchanged()
            forces = forces + element_forces(layout, equations, motion, velocity, gauges)
        return forces

    def answers(self) -> Tensor:
        """The reading at each port, but at a clamped one minus the load that holds it.

        By reciprocity, the answer at one port to the load at another is symmetric in the two.
        """
        layout, forces = self.layout, self.internal_forces(slice(None))
        gauges = self.history.gauge_tension * forces.new_tensor(layout.gauge_levers)
        if (growth := self.system.pair_growth(self.loading)) is not None:
            gauges = gauges * growth[layout.gauge_ports]
        box, nodes = forces[..., layout.mobile.size :], forces[..., layout.coordinates.tolist()]
        held = torch.cat([-box, gauges, -nodes], dim=2)
        return torch.where(forces.new_tensor(layout.clamped) > 0, held, self.response)

    def as_guess(self) -> Loading:
        return replace(self.loading, guess=History(*(field.detach() for field in self.history)))

    def final_state(self) -> State:
        displacement, strain = split_motion(self.layout, self.motion[:, -1])
        flow = self.bonds.flow()[:, -1].clone()
        return state_in(self.system.frame, displacement.clone(), strain, flow)

    def change_in_readings(self, change: History) -> Tensor:
        """What a small `change` of the history does to the `response`."""
        coordinates = self.layout.coordinates.tolist()
        return torch.cat([change.strain, change.displacement.flatten(2)[..., coordinates]], dim=2)

    def resisted(self) -> np.ndarray:
        """[gauges + coordinates], True for each port that cannot move without drag."""
        layout, dragged = self.layout, self.system.friction_at_nodes() > 0
        pairs = dragged[layout.ends[layout.num_bonds :]].any(axis=1)
        return np.append(pairs, dragged[layout.coordinates // layout.dim])

    def load_jumps(self) -> np.ndarray:
        """[batch, steps, ports], True where a clamped load jumps, in a step too short for any flow.

        Against drag that takes an impulse, whose force and loss grow as the step shrinks.
        """
        load, ends = self.loading.load.numpy(force=True), self.stages.step_ends
        lengths, moved = np.diff(ends)[..., None], np.diff(load[:, ::2], axis=1)
        share = (self.stages.time[:, 1::2] - ends[:, :-1])[..., None] / lengths
        off_line = np.abs(load[:, 1::2] - load[:, :-1:2] - share * moved) > np.abs(moved) / 4
        rate = np.pad(np.abs(moved) / lengths, ((0, 0), (1, 1), (0, 0)))
        sudden = rate[:, 1:-1] > _SUDDEN * np.maximum(rate[:, :-2], rate[:, 2:])
        short = lengths <= 0.03 * self.loading.fastest * ends[:, -1:, None]
        return off_line & sudden & short & self.layout.clamped

    def without_impulses(self, dissipation: Tensor) -> Tensor:
        """With zeros in the steps in which a load jumps."""
        if isinstance(self.stages, AtRest) or not (jumps := self.load_jumps().any(axis=2)).any():
            return dissipation
        kept = np.pad(~jumps.repeat(2, axis=1), ((0, 0), (1, 0)), constant_values=True)
        return dissipation * dissipation.new_tensor(kept[..., None])

    def local_signal(self, name: str) -> Tensor:
        if name in self.system.bond_names and name not in self.system.aliases:
            return self.bonds.local_signal(name, self.quadrature)
        dissipative = self.system.is_dissipative(name)
        signals = [
            self.bonds.local_signal(own, self.quadrature)
            if equations is None
            else element_signal(self, equations, own, dissipative)
            for equations, own in self.system.owners(name)
        ]
        return torch.stack(signals).sum(0)

    def reciprocal_signal(self, name: str, nudged: "SystemRun", reference: "SystemRun") -> Tensor:
        signals = [
            self.bonds.reciprocal_signal(own, nudged.bonds, reference.bonds)
            if equations is None
            else reciprocal_element_signal(self, equations, own, name, nudged, reference)
            for equations, own in self.system.owners(name)
        ]
        return torch.stack(signals).sum(0)

    @torch.no_grad()
    def force_scale(self) -> Tensor:
        layout, frame = self.layout, self.system.frame
        # A box force spreads over every bond, and a pair's acts along one length.
        box = [frame.lengths.sum() / layout.dim] * len(layout.basis)
        levers = box + layout.lengths[layout.num_bonds :].tolist() + [1.0] * len(layout.coordinates)
        return self._typical_force()[:, None] * self.response.new_tensor(levers)

    def _typical_force(self) -> Tensor:
        """[batch], the root mean square of the bonds' tensions and of each element's forces."""
        forces = [self.bonds.tension()] if self.layout.num_bonds else []
        for equations in self.system.physics.elements:
            forces += equations.forces(*self.state_of(equations))
        typical = (
            torch.stack([x.detach().square().flatten(1).mean(1) for x in forces]).sum(0).sqrt()
        )
        if typical.all():
            return typical
        # A member at rest has none of its own.
        other = typical.max().item() or _SMALL_STRAIN * self.system.natural_force()
        return typical.where(typical > 0, other)

    def _readings(self) -> Tensor:
        readings, coordinates = self.history.strain, self.layout.coordinates
        if len(coordinates):
            index = torch.from_numpy(coordinates).to(readings.device)
            on_nodes = self.history.displacement.flatten(2).index_select(2, index)
            readings = torch.cat([readings, on_nodes], dim=2)
        growth = self.system.pair_growth(self.loading)
        return readings if growth is None else readings / growth


def require_a_box(layout: Layout, history: History) -> None:
    if layout.linear or not len(layout.basis):
        return
    strains = history.strain.detach()[..., : len(layout.basis)]
    # Below this no combination of components can make I + ε singular.
    if strains.abs().max().item() < 1 / layout.dim:
        return
    strain = np.tensordot(strains.numpy(force=True), layout.basis, 1)
    stretches = 1 + np.linalg.eigvals(strain).real
    if stretches.min() <= 0:
        raise InputError(
            f"The box is flattened or turned inside out: one of its stretches reaches "
            f"{stretches.min():.3g}. Use a smaller stress or strain (2% is 0.02), or a shorter run."
        )
