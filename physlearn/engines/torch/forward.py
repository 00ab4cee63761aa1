"""A whole run, stage by stage."""

import math

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Floats
from physlearn.engines.contract import LONGEST_STEP, History, Material, Start, unbalanced
from physlearn.engines.scheme import Stages
from physlearn.engines.torch.forces import Springs, measure, stiffnesses, tensions
from physlearn.engines.torch.mesh import Mesh
from physlearn.engines.torch.newton import equilibrate
from physlearn.engines.torch.tangent import Tangent

_REMEMBERED = 3  # solutions, from which the next is predicted


def forward(
    tangent: Tangent,
    material: Material,
    stages: Stages,
    load: Tensor,
    tolerance: float,
    start: Start,
    history: History,
) -> None:
    """Fill in `history`. The other arguments are those of `Engine.forward`."""
    mesh, (settled, known) = tangent.mesh, start[2:]
    point = mesh.point(start.displacement, start.strain)
    state = torch.cat([point, measure(mesh, point).extension], dim=1)
    earlier = state.unsqueeze(1).repeat(1, _REMEMBERED, 1)
    predictors = load.new_tensor(_predictors(stages.time))
    new_length = abs(np.diff(stages.implicit)) > 1e-6 * stages.implicit[:, 1:]
    for s, (implicit, weight, lead) in enumerate(coefficients(stages, load)):
        if s > 0 and new_length[:, s - 1].any():
            tangent.wear = math.inf
        maxwell, stiffness = stiffnesses(mesh, material, implicit)
        anchor = torch.addcdiv(material.slack, known * maxwell, stiffness[:, : mesh.bonds])
        prediction = predictors[s].bmm(earlier).squeeze(1)
        # A long way is the echo of a snap, and no trend.
        state = state.where(mesh.step_size(prediction - state)[:, None] > LONGEST_STEP, prediction)
        point, extension = state[:, : mesh.size], state[:, mesh.size :]
        springs = _apply_load(mesh, point, stiffness, anchor, load[:, s])
        failed = equilibrate(tangent, springs, point, extension, tolerance)
        if failed.any():
            raise unbalanced(stages, int(failed.argmax()), s)
        earlier[:, s % _REMEMBERED] = state

        tension = (extension[:, : mesh.bonds] - material.slack).sub_(known).mul_(maxwell)
        history.tension[:, s] = tension
        _record(mesh, springs, point, extension, history, s)
        rate = tension.mul_(material.mobility)
        settled = settled.addcmul(weight, rate)
        known = settled.addcmul(lead, rate)


def coefficients(stages: Stages, like: Tensor) -> Tensor:
    """Each stage's `implicit`, `weight` and `lead` on the device: [stages, 3, batch, 1]."""
    return like.new_tensor(np.array(stages[1:])).permute(2, 0, 1).unsqueeze(3)


def _predictors(time: Floats) -> Floats:
    """The weights [stages, batch, 1, remembered] of the polynomial through the last solutions."""
    weights = np.zeros((time.shape[1], len(time), 1, _REMEMBERED))
    weights[0, ..., 0] = 1.0
    for s in range(1, len(weights)):
        # Stage 0 comes before the transient of the start, so it is dropped as soon as it can be.
        used = range(max(s - _REMEMBERED, min(s - 2, 1), 0), s)
        for i in used:
            factors = (
                (time[:, s] - time[:, j]) / (time[:, i] - time[:, j]) for j in used if j != i
            )
            weights[s, :, 0, i % _REMEMBERED] = math.prod(factors)
    return weights


def _apply_load(
    mesh: Mesh, point: Tensor, stiffness: Tensor, anchor: Tensor, load: Tensor
) -> Springs:
    """Write the given values into `point`, and complete the bonds' springs with the ports'."""
    free, box_load = mesh.unknown[mesh.box], load[:, : mesh.components]
    point[:, mesh.box] = box_load.lerp(point[:, mesh.box], free)
    if mesh.has_pairs:
        source, pair_load = mesh.unknown[mesh.pairs], load[:, mesh.components :]
        lengths = mesh.lengths[mesh.bonds :]
        point[:, mesh.pairs] = (-pair_load / lengths).lerp_(point[:, mesh.pairs], source)
        anchor = torch.cat([anchor, pair_load * lengths * source], dim=1)
    return Springs(stiffness, anchor, box_load * free)


def _record(
    mesh: Mesh, springs: Springs, point: Tensor, extension: Tensor, history: History, s: int
) -> None:
    history.displacement[:, s] = point[:, mesh.nodes].view(len(point), -1, mesh.dim)
    history.strain[:, s, : mesh.components] = point[:, mesh.box]
    if mesh.has_pairs:
        pairs = slice(mesh.bonds, None)
        history.strain[:, s, mesh.components :] = extension[:, pairs] / mesh.lengths[pairs]
        history.pair_tension[:, s] = tensions(mesh, springs, point, extension)[:, pairs]
