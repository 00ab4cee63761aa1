"""The discrete adjoint of a run: one linear solve for each stage, from the last to the first.

A stage's solution makes its residual vanish, so a gradient by the solution becomes one by the
stage's constants through the *response*: the Newton step that the gradient causes as a force.
"""

import torch
from torch import Tensor

from physlearn.engines.contract import History, Material, singular
from physlearn.engines.scheme import Stages
from physlearn.engines.torch.forces import Links, measure, stiffnesses
from physlearn.engines.torch.forward import coefficients
from physlearn.engines.torch.hessian import Hessian
from physlearn.engines.torch.mesh import Mesh
from physlearn.engines.torch.response import respond
from physlearn.engines.torch.tangent import Tangent


def backward(
    tangent: Tangent,
    material: Material,
    stages: Stages,
    history: History,
    seeds: History,
    by: Material,
    by_load: Tensor,
) -> None:
    """Add each member's gradients to `by`, whose fields are [batch, bonds], and fill `by_load`."""
    mesh, timing = tangent.mesh, coefficients(stages, by_load)
    by_settled, by_known = torch.zeros_like(by.slack), torch.zeros_like(by.slack)
    for s in reversed(range(len(timing))):
        implicit, weight, lead = timing[s]
        state, seed = (History(*(field[:, s] for field in x)) for x in (history, seeds))
        maxwell, stiffness = stiffnesses(mesh, material, implicit)
        links, parallel_stretch = _restore(mesh, material, stiffness, state)

        by_rate = (weight * by_settled).addcmul_(lead, by_known)
        by_extension = seed.tension.addcmul(material.mobility, by_rate).mul_(maxwell)
        by_point = _by_point(mesh, links, by_extension, seed)
        hessian = Hessian(mesh, links)
        step, failed = respond(tangent, links, hessian, by_point * mesh.unknown)
        if failed.any():
            raise singular(stages, int(failed.argmax()), s)
        reaction, extension = hessian.times(step)
        by_load[:, s] = _by_load(mesh, stiffness, by_point - reaction, step, extension)

        response = extension[:, : mesh.bonds]
        # The gradient by `known`, which is minus that by the stretch e − slack − known.
        by_known = (maxwell * response).sub_(by_extension)
        by_settled += by_known
        by.compliance.addcmul_(by_known, state.tension)
        by.mobility.addcmul_(by_rate.addcmul_(implicit, by_known), state.tension)
        by.parallel.addcmul_(response, parallel_stretch, value=-1)
        by.slack.addcmul_(response, material.parallel).add_(by_known)


def _restore(
    mesh: Mesh, material: Material, stiffness: Tensor, state: History
) -> tuple[Links, Tensor]:
    """The links at one stage, and the stretch of the springs beside the Maxwell elements."""
    point = mesh.point(state.displacement, state.strain)
    shape = measure(mesh, point)
    stretch = shape.extension[:, : mesh.bonds] - material.slack
    tension = torch.cat([state.tension.addcmul(material.parallel, stretch), state.pair_tension], 1)
    return Links(stiffness, tension, shape), stretch


def _by_point(mesh: Mesh, links: Links, by_extension: Tensor, seed: History) -> Tensor:
    """The gradient by the point, from the seeds and the gradient by the bonds' extensions."""
    if mesh.has_pairs:
        by_pairs = seed.strain[:, mesh.components :] / mesh.lengths[mesh.bonds :]
        by_extension = torch.cat([by_extension, by_pairs], dim=1)
    direct = [seed.displacement.flatten(1), seed.strain[:, : mesh.components], seed.pair_tension]
    return mesh.spread(links.shape.direction * by_extension.unsqueeze(1)).add_(
        torch.cat(direct, dim=1)
    )


def _by_load(
    mesh: Mesh, stiffness: Tensor, by_given: Tensor, step: Tensor, extension: Tensor
) -> Tensor:
    """The gradient by each port's load. `by_given` is that by the given values in the point."""
    by_box = by_given[:, mesh.box].lerp(step[:, mesh.box], mesh.unknown[mesh.box])
    if not mesh.has_pairs:
        return by_box
    lengths = mesh.lengths[mesh.bonds :]
    by_source = (step[:, mesh.pairs] + (stiffness * extension)[:, mesh.bonds :]) * lengths
    by_target = -by_given[:, mesh.pairs] / lengths
    return torch.cat([by_box, by_target.lerp_(by_source, mesh.unknown[mesh.pairs])], dim=1)
