"""Bonds and pairs. Each acts as a spring: tension = stiffness (extension − anchor) + force."""

import torch
from torch import Tensor

from physlearn.elements.bonds import Material, Shape, shape_of, tangent_of
from physlearn.engines.torch.mesh import Mesh
from physlearn.engines.torch.term import Curvature, Moment, Term


class Links(Term):
    """Tensors are [batch, links], or [batch, d, links] for vectors.

    Args:
        others: The typical stiffness of the other elements, and their friction.

    Attributes:
        expected: The extension as the linearised problem has it; see `engines.newton`.
        frozen: The directions at the point last linearised.
        maxwell: [batch, bonds], the Maxwell element's share of the stiffness.
    """

    shape: Shape
    frozen: Tensor

    def __init__(
        self, mesh: Mesh, material: Material, expected: Tensor, others: tuple[float, float]
    ) -> None:
        self.mesh, self.material, self.expected, self.others = mesh, material, expected, others
        self.bonds, self.pairs = slice(mesh.bonds), slice(mesh.bonds, None)
        self.has_pairs = mesh.layout.num_pairs > 0

    def begin(self, moment: Moment, point: Tensor) -> None:
        mesh, material = self.mesh, self.material
        compliance = torch.addcmul(material.compliance, moment.implicit, material.mobility)
        self.maxwell = compliance.reciprocal_()
        self.stiffness = self.maxwell + material.parallel
        self.anchor = torch.addcdiv(material.slack, moment.known * self.maxwell, self.stiffness)
        if not self.has_pairs:
            return
        stiffness, friction = self.others
        typical = self.stiffness.sum(1, keepdim=True) / max(mesh.bonds, 1) + stiffness
        source, lengths = mesh.unknown[mesh.gauges], mesh.lengths[self.pairs]
        self.springs = self.resistance = typical * source
        if friction:
            self.resistance = self.springs + source * (friction / moment.implicit)
        self.stiffness = torch.cat([self.stiffness, self.springs], dim=1)
        self.anchor = torch.cat([self.anchor, moment.gauge_load * lengths * source], dim=1)
        point[:, mesh.gauges] = (-moment.gauge_load / lengths).lerp_(point[:, mesh.gauges], source)

    def measure(self, point: Tensor, searching: bool = False) -> None:
        mesh, self.point = self.mesh, point
        self.shape = shape_of(
            mesh.vectors, mesh.lengths, mesh.links.gather(point), mesh.layout.linear
        )

    def recall(self, tension: Tensor) -> None:
        """For the adjoint: the bonds had these tensions, and the pairs those in the point."""
        self._recalled = torch.cat([tension, self.point[:, self.mesh.gauges]], dim=1)

    def tension(self) -> Tensor:
        """The expected one."""
        tension = (self.expected - self.anchor).mul_(self.stiffness)
        if self.has_pairs:
            tension[:, self.pairs].add_(self.point[:, self.mesh.gauges])
        return tension

    def energy(self) -> Tensor:
        stretch = self.shape.extension - self.anchor
        energy = self._squared(stretch) / 2
        if self.has_pairs:
            energy += (self.point[:, self.mesh.gauges] * stretch[:, self.pairs]).sum(1)
        return energy

    def sizes(self) -> tuple[Tensor, Tensor]:
        # Rounding in a typical displacement, or in the affine one, reaches every link.
        typical = self.point.square() @ self.mesh.typical
        noise = self._squared(self.anchor).addcmul_(typical, self.stiffness.sum(1))
        return self._squared(self.expected - self.anchor), noise

    def mismatch(self) -> Tensor:
        """The extensions less the expected ones, squared."""
        return self._squared(self.shape.extension - self.expected)

    def is_unloaded(self) -> bool:
        return not (self.point.any() or self.anchor.any() or self.expected.any())

    def add_gradient(self, gradient: Tensor) -> None:
        """The expected tension acts along a link, and the rest along its frozen direction."""
        rest = (self.shape.extension - self.expected).mul_(self.stiffness)
        forces = self.shape.direction * self.tension().unsqueeze(1)
        self.mesh.links.spread(forces.addcmul_(self.frozen, rest.unsqueeze(1)), gradient)
        if self.has_pairs:
            gradient[:, self.mesh.gauges] = (self.shape.extension - self.anchor)[:, self.pairs]

    def extension_in(self, step: Tensor, directions: Tensor) -> Tensor:
        """To first order."""
        return self.mesh.links.gather(step).mul_(directions).sum(1)

    def curvature(self, relief: Tensor | None, adjoint: bool) -> Curvature:
        tension = self._recalled if adjoint else self.tension()
        if relief is not None:
            tension = tension - relief * tension.clamp(max=0.0)
        return _LinkCurvature(self, tension)

    def _squared(self, extension: Tensor) -> Tensor:
        return (self.stiffness * extension).mul_(extension).sum(1)


class _LinkCurvature(Curvature):
    """A pair's force also couples to its extension."""

    def __init__(self, links: Links, tension: Tensor) -> None:
        self.mesh, self.direction, self.has_pairs = (
            links.mesh,
            links.shape.direction,
            links.has_pairs,
        )
        self.along, self.across = tangent_of(
            links.stiffness, tension, links.shape, self.mesh.lengths, self.mesh.layout.linear
        )
        if self.mesh.bonds:
            self.least, self.greatest = links.stiffness[:, links.bonds].aminmax(dim=1, keepdim=True)
        else:
            self.greatest = tension.new_zeros(len(tension), 1)
            self.least = self.greatest + torch.inf

    def add_product(self, step: Tensor, product: Tensor) -> None:
        mesh, change = self.mesh, self.mesh.links.gather(step)
        extension = (change * self.direction).sum(1)
        tension = self.along * extension
        if self.has_pairs:
            tension[:, mesh.bonds :].add_(step[:, mesh.gauges])
            product[:, mesh.gauges].add_(extension[:, mesh.bonds :])
        forces = change.mul_(self.across.unsqueeze(1))
        mesh.links.spread(forces.addcmul_(self.direction, tension.unsqueeze(1)), product)

    def add_entries(self, values: Tensor) -> None:
        direction = self.direction
        blocks = (direction * self.along.unsqueeze(1)).unsqueeze(1) * direction.unsqueeze(2)
        blocks.diagonal(dim1=1, dim2=2).add_(self.across.unsqueeze(2))
        self.mesh.links.assemble(blocks, values)

    def add_stiffness(self, stiffness: Tensor) -> None:
        stiffness.add_(self.greatest)
