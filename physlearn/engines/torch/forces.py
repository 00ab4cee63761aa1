"""The springs of a stage, and their forces and energy at a point."""

from typing import NamedTuple

import torch
from torch import Tensor

from physlearn.checks.arrays import Floats
from physlearn.engines.compiled.forces import LEAST_LENGTH
from physlearn.engines.contract import Material
from physlearn.engines.torch.mesh import Mesh


class Springs(NamedTuple):
    """Within a stage each link is a spring: tension = stiffness (extension − anchor) + force."""

    stiffness: Tensor  # [batch, links]
    anchor: Tensor  # [batch, links]
    push: Tensor  # [batch, components], the load on the free ones


class Shape(NamedTuple):
    """The links at a point."""

    extension: Tensor  # [batch, links]
    length: Tensor  # [batch, links]
    direction: Tensor  # [batch, d, links]


class Links(NamedTuple):
    """What the Hessian is made from."""

    stiffness: Tensor  # [batch, links]
    tension: Tensor  # [batch, links]
    shape: Shape


def to_host(*numbers: Tensor) -> Floats:
    """Several tensors [batch] in one transfer, so that the host waits only once."""
    return torch.stack(numbers).cpu().numpy()


def stiffnesses(mesh: Mesh, material: Material, implicit: Tensor) -> tuple[Tensor, Tensor]:
    """What each Maxwell element, and each link, acts as over an implicit stage."""
    maxwell = torch.addcmul(material.compliance, implicit, material.mobility).reciprocal_()
    stiffness = maxwell + material.parallel
    if not mesh.has_pairs:
        return maxwell, stiffness
    # A source's spring is at rest at the solution. It makes the Hessian definite along the source.
    sources = stiffness.mean(1, keepdim=True) * mesh.clamped[mesh.components :]
    return maxwell, torch.cat([stiffness, sources], dim=1)


def measure(mesh: Mesh, point: Tensor) -> Shape:
    change = mesh.change(point)
    deformed = change + mesh.vectors
    # ℓ² − |d₀|², in a form that keeps its precision at any small strain.
    excess = change.mul_(deformed + mesh.vectors).sum(1)
    length = deformed.square().sum(1).add_(mesh.lengths.square(), alpha=LEAST_LENGTH**2).sqrt_()
    return Shape(excess.div_(length + mesh.lengths), length, deformed.div_(length.unsqueeze(1)))


def tensions(mesh: Mesh, springs: Springs, point: Tensor, extension: Tensor) -> Tensor:
    tension = (extension - springs.anchor).mul_(springs.stiffness)
    if mesh.has_pairs:
        tension[:, mesh.bonds :].add_(point[:, mesh.pairs])
    return tension


def energy(mesh: Mesh, springs: Springs, point: Tensor, shape: Shape) -> Tensor:
    """What the stage minimises, [batch]."""
    stretch = shape.extension - springs.anchor
    pairs = (point[:, mesh.pairs] * stretch[:, mesh.bonds :]).sum(1)
    box = (point[:, mesh.box] * springs.push).sum(1)
    return squared(springs, stretch) / 2 + pairs - box


def squared(springs: Springs, extension: Tensor) -> Tensor:
    """In the energy norm, [batch]."""
    return (springs.stiffness * extension).mul_(extension).sum(1)


def noise(mesh: Mesh, springs: Springs, point: Tensor) -> Tensor:
    """The square, in the energy norm, of what passes its rounding errors to the extensions."""
    # Rounding in a typical displacement, or in the affine one, reaches every link.
    typical = point.square() @ mesh.typical
    return squared(springs, springs.anchor).addcmul_(typical, springs.stiffness.sum(1))


def find_residual(
    mesh: Mesh, springs: Springs, links: Links, surplus: Tensor, frozen: Tensor
) -> Tensor:
    """The unbalanced forces on a point.

    The expected tension acts along a link. That of its `surplus` extension acts along `frozen`.
    """
    forces = links.shape.direction * links.tension.unsqueeze(1)
    gradient = mesh.spread(forces.addcmul_(frozen, (springs.stiffness * surplus).unsqueeze(1)))
    gradient[:, mesh.box].sub_(springs.push)
    if mesh.has_pairs:
        gradient[:, mesh.pairs] = (links.shape.extension - springs.anchor)[:, mesh.bonds :]
    return gradient.mul_(mesh.unknown).neg_()
