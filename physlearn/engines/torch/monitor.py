"""The linear run that carries the error in time; see `engines.monitor`."""

import math

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Floats
from physlearn.engines.contract import Physics
from physlearn.engines.monitor import FACTORIZATIONS, LOOSE, RELIEF, UNSTABLE, Monitor
from physlearn.engines.torch.tangent import Tangent


class Monitoring:
    """Fills in a `Monitor`, stage by stage. Rates are [batch, bonds + motion]."""

    def __init__(self, tangent: Tangent, physics: Physics, monitor: Monitor) -> None:
        self.tangent, self.mesh, self.monitor = tangent, tangent.mesh, monitor
        self.mobility, self.dissipates = physics.material.mobility, physics.dissipates
        self.flows = monitor.flow_error.shape[1] > 0
        orders = monitor.orders
        weights = np.array([orders.closing, orders.opening, orders.plain, orders.filtered])
        self.weights = monitor.memory.new_tensor(weights).permute(2, 0, 1).unsqueeze(3)

    def after_stage(self, s: int, timing: Tensor, creep_rate: Tensor, velocity: Tensor) -> None:
        """`timing` is the stage's row of `forward.coefficients`."""
        tangent, orders, trouble = self.tangent, self.monitor.orders, self.monitor.trouble[:, s]
        trouble[:, FACTORIZATIONS], trouble[:, RELIEF] = tangent.take_tally()
        if self.flows:
            self._carry(s, timing, torch.cat([creep_rate, velocity], dim=1))
        probed, relieved = orders.probed[0, s], orders.ends[0, s] and tangent.relief.any()
        if orders.checked[0, s] or probed or relieved:
            stable = tangent.is_stable()
            trouble[:, UNSTABLE] = ~stable
            if probed and stable.all():
                trouble[:, LOOSE] = self._share_of_ridge()

    def _share_of_ridge(self) -> Floats:
        """In the response to some force at each port that is not clamped. See `Monitor.trouble`."""
        mesh, tangent, (ports, places) = self.mesh, self.tangent, self.mesh.pushed
        # A step in a target's force acts on the nodes through the Hessian.
        pulls = torch.zeros_like(tangent.balance.point)
        weights = 2 + torch.arange(mesh.layout.num_gauges, device=pulls.device).sin()
        pulls[:, mesh.gauges] = weights * (1 - mesh.unknown[mesh.gauges])
        force = tangent.hessian.times(pulls)
        force[:, places] += 2 + ports.sin()
        force[:, mesh.gauges] = 0.0
        step = tangent.solve(force.mul_(mesh.unknown))[:, mesh.motion]
        ridge, force = tangent.hessian.ridge[:, mesh.motion], force[:, mesh.motion]
        share = (ridge * step.square()).sum(1) / (force * step).sum(1).abs().clamp(min=1e-300)
        return share.cpu().numpy()

    def _carry(self, s: int, timing: Tensor, rate: Tensor) -> None:
        orders, (implicit, weight, lead) = self.monitor.orders, timing
        closing, opening, plain, filtered = self.weights[s]
        settled, known, pending = self.monitor.memory.unbind(1)
        factored = self.tangent.wear < math.inf
        pending.addcmul_(closing, rate)
        if orders.ends[0, s]:
            if orders.filtered[0, s] != 0 and factored:
                answered = pending + implicit * self._answer(pending, implicit)[0]
                pending.mul_(plain).addcmul_(filtered, answered)
            settled += pending
            known += pending
            pending.copy_(opening * rate)
        # A stage at rest has no factorisation, and the first has no error yet.
        if factored and orders.closing[0, s] != 0:
            answer, step, response = self._answer(known, implicit)
            self._record(s, step, response, known + implicit * answer)
            settled.addcmul_(weight, answer)
            known.copy_(settled.addcmul(lead, answer))

    def _answer(self, change: Tensor, implicit: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """What a `change` of `known` does to the rates, the point, and the links.

        For a bond that is its tension, and for a pair its extension.
        """
        mesh, balance = self.mesh, self.tangent.balance
        creep, motion = change[:, : mesh.bonds], change[:, mesh.bonds :]
        force, links = torch.zeros_like(balance.point), balance.links
        if links:
            push = torch.zeros_like(links.expected)
            push[:, links.bonds] = links.maxwell * creep
            mesh.links.spread(links.frozen * push.unsqueeze(1), force)
        if self.dissipates:
            self.tangent.hessian.add_drag(motion, force)
        step = self.tangent.solve(force.mul_(mesh.unknown))
        response = creep
        if links:
            response = links.extension_in(step, links.frozen)
            response[:, links.bonds].sub_(creep).mul_(links.maxwell)
        velocity = (step[:, mesh.motion] - motion) / implicit
        return torch.cat([self.mobility * response[:, : mesh.bonds], velocity], 1), step, response

    def _record(self, s: int, step: Tensor, response: Tensor, flow: Tensor) -> None:
        mesh, error = self.mesh, self.monitor.error
        error.displacement[:, s] = step[:, mesh.nodes].view(len(step), -1, mesh.dim)
        pairs = (response / mesh.lengths)[:, mesh.bonds :]
        error.strain[:, s] = torch.cat([step[:, mesh.box], pairs], dim=1)
        error.tension[:, s] = response[:, : mesh.bonds]
        error.gauge_tension[:, s] = step[:, mesh.gauges]
        self.monitor.flow_error[:, s] = flow[:, : mesh.bonds]
