"""An `Overdamped` model as a system of one dense element, and the checks that only it needs."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, ClassVar, cast

import numpy as np
import torch
from torch import Tensor

from physlearn.elements.bonds import Material
from physlearn.elements.character import Character
from physlearn.elements.dense import Dense
from physlearn.elements.equations import Equations
from physlearn.elements.placement import place
from physlearn.engines.contract import History, Physics, Start, Unbalanced
from physlearn.engines.layout import Sites
from physlearn.engines.monitor import UNSTABLE, Monitor, Orders
from physlearn.engines.scheme import Stages
from physlearn.errors import ConvergenceError, InputError
from physlearn.geometry.wiring import Wiring
from physlearn.nn.model import Loading
from physlearn.nn.overdamped.curvature import Curvature, require_definite_drag
from physlearn.nn.overdamped.linear import LinearModel
from physlearn.nn.ports import Ports, observable_ports
from physlearn.nn.run import SystemRun
from physlearn.nn.schedule import Pace, Schedule
from physlearn.nn.state import State
from physlearn.nn.system import System

_NUMBERS_AT_ONCE = 2**20  # in a stack of matrices


class DenseRun(SystemRun):
    system: "DenseSystem"

    def resisted(self) -> np.ndarray:
        balanced = self._gauge_gradients()[:, ~self.system.flowing]
        return ~(balanced != 0).any(dim=1).cpu().numpy()

    @torch.no_grad()
    def force_scale(self) -> Tensor:
        lengths = self._gauge_gradients().norm(dim=1)
        return torch.where(lengths > 0, self._typical_force()[:, None] / lengths, 0.0)

    def _gauge_gradients(self) -> Tensor:
        """[gauges, n], in the initial state."""
        return self.system.equations.gauge_gradients(self.system.equations.undeformed)

    def change_in_readings(self, change: History) -> Tensor:
        return self._read(self.history.displacement + change.displacement) - self.response

    def _readings(self) -> Tensor:
        return self._read(self.history.displacement)

    def _read(self, displacement: Tensor) -> Tensor:
        equations = self.system.equations
        if not cast(Sites, self.loading.sites).observables:
            return self.history.strain
        return equations.readings(equations.undeformed + displacement[:, :, None])


@dataclass(frozen=True, eq=False)
class DenseSystem(System):
    """Its element watches the observables of one protocol."""

    run_type: ClassVar[type[SystemRun]] = DenseRun

    @classmethod
    def of(cls, model: Any) -> "DenseSystem":
        frame, element = _unconnected(model.initial_state.numel()), Dense(model, ())
        equations = Equations(element, place(element, frame), "")
        equations.character = _character(equations)
        no_bonds = Material.of(equations.undeformed.detach().new_zeros(0))
        return cls(frame, Physics(no_bonds, (equations,)), (), solver="dense")

    @property
    def equations(self) -> Equations:
        return self.physics.elements[0]

    @property
    def flowing(self) -> Tensor:
        """[n], False for each coordinate that is force-balanced."""
        return ~self.equations.tensors["model.balanced"].flatten()

    @cached_property
    def pace(self) -> Pace:
        x, flowing = self.equations.undeformed.detach()[None], self.flowing
        tangents = self.equations.tangents(x, torch.zeros_like(x))
        stiffness, drag = tangents.stiffness, _or_zeros(tangents.friction, tangents.stiffness)
        require_definite_drag(drag, flowing, x.new_zeros(1, 1))
        # Letting the balanced coordinates move could only slow the others.
        factor = torch.linalg.cholesky(drag[0, 0][flowing][:, flowing])
        solve = torch.linalg.solve_triangular
        half = solve(factor, stiffness[0, 0][flowing][:, flowing], upper=False)
        rates = torch.linalg.eigvalsh(solve(factor, half.mT, upper=False))
        fastest = max(rates.abs().tolist(), default=0.0)
        return Pace(
            1 / fastest if fastest else math.inf, self.equations.character.stressed, False, True
        )

    def ports(self, protocol: Schedule) -> Ports:
        return observable_ports(protocol)

    def linearized(self) -> "DenseSystem":
        return replace(DenseSystem.of(LinearModel(self.equations)), linear=True)

    def run(self, loading: Loading, state: State | Start | None = None) -> SystemRun:
        return System.run(self.for_sites(loading.sites), loading, state)

    def solve(
        self, loading: Loading, state: State | Start | None, orders: Orders | None
    ) -> tuple[SystemRun, Monitor | None]:
        self._require_separate_clamps(loading.clamped)
        try:
            run, monitor = super().solve(loading, state, orders)
        except Unbalanced as error:
            if error.history is not None:
                taken = self.stages_for(loading).copy([error.member])
                try:
                    self._require_minima(taken, error.history, loading.clamped, converged=False)
                except ConvergenceError as diagnosis:  # Shorter steps may still help.
                    error.args, error.diagnosed = diagnosis.args, True
            raise
        self._require_minima(run.stages, run.history, loading.clamped, converged=True)
        if monitor is not None:  # The line above has judged that, with the clamps held.
            monitor.trouble[..., UNSTABLE] = 0.0
        return run, monitor

    def for_sites(self, sites: Hashable) -> "DenseSystem":
        """The same model, with these observables for its gauges."""
        differentiable = torch.is_grad_enabled()
        with torch.inference_mode(False), torch.set_grad_enabled(differentiable):
            element = Dense(self.equations.element.model, cast(Sites, sites).observables)
        equations = Equations(element, self.equations.placement, "")
        equations.character = self.equations.character
        system = replace(self, physics=self.physics._replace(elements=(equations,)))
        if "pace" in vars(self):
            vars(system)["pace"] = self.pace
        return system

    def _require_separate_clamps(self, clamped: tuple[bool, ...]) -> None:
        """Newton's method would take its thousand iterations to find this out."""
        x = self.equations.undeformed
        if any(clamped):
            rows = self.equations.gauge_gradients(x)[x.new_tensor(clamped) > 0]
            curvature = Curvature.of(torch.eye(rows.shape[1]).to(rows), rows)
            if not curvature.is_minimum():
                raise ConvergenceError(
                    f"No stable state was found at τ = 0. {curvature.diagnosis()}"
                )

    @torch.no_grad()
    def _require_minima(
        self, stages: Stages, history: History, clamped: tuple[bool, ...], converged: bool
    ) -> None:
        """Refuse a stage that is ill posed or unstable, and the last if it has not `converged`."""
        equations, motion = self.equations, history.displacement[..., 0]
        batch, count, size = motion.shape
        missing = stages.time.shape[1] - count
        velocity = stages.differentiate(torch.cat([motion] + [motion[:, -1:]] * missing, dim=1))
        time, implicit = motion.new_tensor(stages.time), motion.new_tensor(stages.implicit)
        held, length = motion.new_tensor(clamped) > 0, max(1, _NUMBERS_AT_ONCE // (batch * size**2))
        for first in range(0, count, length):
            window = slice(first, min(first + length, count))
            x = equations.undeformed + motion[:, window, None, :, None]
            v, tension = velocity[:, window].view_as(x), history.gauge_tension[:, window]
            stiffness, drag, _ = equations.tangents(x, v, tension)
            stiffness, drag = stiffness[:, :, 0], _or_zeros(drag, stiffness)[:, :, 0]
            if drag.isfinite().all():
                require_definite_drag(drag, self.flowing, time[:, window])
            hessian = stiffness + drag / implicit[:, window, None, None]
            curvature = Curvature.of(hessian, equations.gauge_gradients(x)[..., held, :])
            wrong = ~curvature.is_minimum()
            wrong[:, -1] |= not converged and window.stop == count
            if wrong.any():
                stage, member = wrong.T.nonzero()[0].tolist()
                cause = Curvature(*(field[member, stage] for field in curvature)).diagnosis()
                raise ConvergenceError(
                    f"No stable state was found at τ = {time[member, first + stage]:.3g}. {cause}"
                )


@lru_cache(maxsize=16)
def _unconnected(nodes: int) -> Wiring:
    return Wiring((), nodes)


def _or_zeros(matrix: Tensor | None, like: Tensor) -> Tensor:
    return torch.zeros_like(like) if matrix is None else matrix


def _character(equations: Equations) -> Character:
    equations.require_unchanged()
    # Twice over, so that a function which cannot be mapped is found out now.
    x = equations.undeformed.detach().expand(2, -1, -1, -1)
    force, drag = (values.detach() for values in equations.forces(x, torch.zeros_like(x)))
    tangents = equations.tangents(x[:1], torch.zeros_like(x[:1]))
    stiffness, friction = tangents.stiffness, _or_zeros(tangents.friction, tangents.stiffness)
    if not all(values.isfinite().all() for values in (force, drag, stiffness, friction)):
        raise InputError(
            "The forces or their derivatives are not finite in the initial state. Check the "
            "parameters, and look for a root or a norm at zero."
        )
    if drag.any():
        raise InputError("The dissipation gives a drag at rest. Make it quadratic in the velocity.")
    elastic, viscous = [np.array([matrix.abs().max().item()]) for matrix in (stiffness, friction)]
    rounding = 1e-12 * elastic[0] * max(x.abs().max().item(), 1.0)
    stressed = force.abs().max().item() > rounding
    return Character(np.ones(1, bool), True, elastic, viscous, stressed, tangents.skew is not None)
