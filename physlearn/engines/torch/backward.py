"""The discrete adjoint of a run: one linear solve for each stage, from the last to the first.

A stage's solution makes its residual vanish, so a gradient by the solution becomes one by the
stage's constants through the *response*: the Newton step that the gradient causes as a force.
"""

import torch
from torch import Tensor

from physlearn.elements.bonds import Material
from physlearn.engines.contract import Gradients, History, Physics, singular
from physlearn.engines.scheme import Stages
from physlearn.engines.torch.balance import Balance
from physlearn.engines.torch.forward import coefficients
from physlearn.engines.torch.hessian import Hessian
from physlearn.engines.torch.links import Links
from physlearn.engines.torch.response import respond
from physlearn.engines.torch.tangent import Tangent


def backward(
    tangent: Tangent,
    physics: Physics,
    stages: Stages,
    history: History,
    seeds: History,
    origin: Tensor,
    results: Gradients,
) -> None:
    """Fill in `results`, whose material has a row for each member, which it adds to."""
    balance, mesh, timing = tangent.balance, tangent.mesh, coefficients(stages, results.load)
    motion = known_motion = history.motion(mesh.components)
    if physics.dissipates:
        known_motion = motion - timing[:, 0].transpose(0, 1) * stages.differentiate(
            motion - origin[:, None]
        )
    by_settled_motion, by_known_motion = motion.new_zeros(2, len(motion), motion.shape[2])
    bonds = _Bonds(balance.links, results.material) if balance.links else None

    for s in reversed(range(len(timing))):
        implicit, weight, lead = timing[s]
        state, seed = (History(*(field[:, s] for field in x)) for x in (history, seeds))
        _restore(balance, implicit, known_motion[:, s], motion[:, s], state)
        by_point = torch.cat([seed.motion(mesh.components), seed.gauge_tension], dim=1)
        if bonds:
            bonds.seed(state, seed, weight, lead, by_point)
        if physics.dissipates:
            by_moved = (weight * by_settled_motion).addcmul_(lead, by_known_motion).div_(implicit)
            by_point[:, mesh.motion] += by_moved

        step, reaction, drag = _respond(tangent, by_point, stages, s)
        # A source's spring is no part of the true problem, so its share joins the multiplier's.
        multipliers = step[:, mesh.gauges].addcmul(balance.springs, seed.gauge_tension)
        _to_load(balance, by_point - reaction, step, multipliers, results.load[:, s])
        by_extension = bonds.collect(state, implicit, step) if bonds else None
        if physics.dissipates:
            by_known_motion = drag[:, mesh.motion] - by_moved
            by_settled_motion += by_known_motion
        if results.response is not None:
            results.response.motion[:, s] = step[:, mesh.motion]
            results.response.gauge_tension[:, s] = multipliers
            if by_extension is not None:
                results.response.by_extension[:, s] = by_extension
    results.motion.copy_(by_settled_motion)
    if bonds:
        results.flow.copy_(bonds.by_settled)


def _restore(
    balance: Balance, implicit: Tensor, known_motion: Tensor, motion: Tensor, state: History
) -> None:
    """Put the elements back as they were at one stage."""
    no_load = motion.new_zeros(len(motion), len(balance.mesh.layout.clamped))
    balance.begin(implicit, torch.zeros_like(state.tension), known_motion, no_load)
    balance.point.copy_(torch.cat([motion, state.gauge_tension], dim=1))
    for term in balance.elements:
        term.place(balance.point)
    if balance.links:
        balance.links.measure(balance.point)


def _respond(tangent: Tangent, by_point: Tensor, stages: Stages, s: int) -> tuple[Tensor, ...]:
    """The response, the Hessian times it, and the friction's part of that."""
    force = by_point * tangent.mesh.unknown
    if not force.any():
        return force, force, force
    hessian = Hessian(tangent.balance, adjoint=True)
    step, failed = respond(tangent, hessian, force)
    if failed.any():
        raise singular(stages, int(failed.argmax()), s)
    drag = torch.zeros_like(step)
    hessian.add_drag(step, drag)
    return step, hessian.times(step, ridge=False), drag


def _to_load(
    balance: Balance, by_given: Tensor, step: Tensor, multipliers: Tensor, by_load: Tensor
) -> None:
    """The gradient by each port's load. `by_given` is that by the given values in the point."""
    mesh = balance.mesh
    for source, (ports, places) in (
        (step, mesh.pushed),
        (by_given, mesh.imposed),
        (by_given, mesh.imposed_box),
    ):
        if len(ports):
            by_load[:, ports] = source[:, places]
    if mesh.layout.num_gauges:
        lengths = mesh.lengths[mesh.bonds :] if mesh.layout.num_pairs else 1.0
        by_source, by_target = multipliers * lengths, -by_given[:, mesh.gauges] / lengths
        by_load[:, mesh.layout.gauge_ports] = by_target.lerp_(by_source, mesh.unknown[mesh.gauges])


class _Bonds:
    """The links' part of the adjoint. It carries the gradient by their creep back in time."""

    def __init__(self, links: Links, by_material: Material) -> None:
        self.links, self.by = links, by_material
        self.by_settled, self.by_known = (torch.zeros_like(by_material.slack) for _ in range(2))

    def seed(
        self, state: History, seed: History, weight: Tensor, lead: Tensor, by_point: Tensor
    ) -> None:
        """Add the gradient through the links' extensions to `by_point`."""
        links, mesh, material = self.links, self.links.mesh, self.links.material
        self.parallel_stretch = links.shape.extension[:, links.bonds] - material.slack
        links.recall(state.tension.addcmul(material.parallel, self.parallel_stretch))
        self.by_rate = (weight * self.by_settled).addcmul_(lead, self.by_known)
        by_bonds = seed.tension.addcmul(material.mobility, self.by_rate).mul_(links.maxwell)
        by_pairs = seed.strain[:, mesh.components :] / mesh.lengths[links.pairs]
        self.by_extension = torch.cat([by_bonds, by_pairs], dim=1)
        mesh.links.spread(links.shape.direction * self.by_extension.unsqueeze(1), by_point)

    def collect(self, state: History, implicit: Tensor, step: Tensor) -> Tensor:
        """Add this stage's gradients by the material, and return `Response.by_extension`."""
        links, by = self.links, self.by
        extension = links.extension_in(step, links.shape.direction)
        response = extension[:, links.bonds]
        # The gradient by `known`, which is minus that by the stretch e − slack − known.
        self.by_known = (links.maxwell * response).sub_(self.by_extension[:, links.bonds])
        self.by_settled += self.by_known
        by.compliance.addcmul_(self.by_known, state.tension)
        by.mobility.addcmul_(self.by_rate.addcmul_(implicit, self.by_known), state.tension)
        by.parallel.addcmul_(response, self.parallel_stretch, value=-1)
        by.slack.addcmul_(response, links.material.parallel).add_(self.by_known)
        by_extension = self.by_extension.addcmul(links.stiffness, extension, value=-1)
        if links.has_pairs:
            by_extension[:, links.pairs] -= step[:, links.mesh.gauges]
        return by_extension
