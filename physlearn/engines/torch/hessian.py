"""The second derivative of a stage's energy, as a product or as a sparse matrix."""

import torch
from torch import Tensor

from physlearn.engines.compiled.forces import COLLAPSED
from physlearn.engines.contract import RIDGE_OF_GREATEST, RIDGE_OF_LEAST
from physlearn.engines.torch.forces import Links
from physlearn.engines.torch.mesh import Mesh


class Hessian:
    """Each link gives k n nᵀ + (t/ℓ)(I − n nᵀ), and a pair's force couples to its extension.

    Args:
        relief: [batch, 1], the fraction of a compression's part that is left out.
    """

    def __init__(self, mesh: Mesh, links: Links, relief: Tensor | None = None) -> None:
        self.mesh, self.direction = mesh, links.shape.direction
        tension = links.tension
        if relief is not None:
            tension = tension - relief * tension.clamp(max=0.0)
        collapsed = links.shape.length < COLLAPSED * mesh.lengths
        self.transverse = torch.where(collapsed, links.stiffness, tension / links.shape.length)
        self.along = links.stiffness - self.transverse

        least, self.greatest = links.stiffness[:, : mesh.bonds].aminmax(dim=1, keepdim=True)
        ridge = torch.add(RIDGE_OF_LEAST * least, self.greatest, alpha=RIDGE_OF_GREATEST)
        self.ridge = ridge * mesh.unknown
        self.ridge[:, mesh.box].mul_(mesh.bonds * mesh.reach**2)
        if mesh.has_pairs:  # for sources that repeat each other
            mean = links.stiffness[:, : mesh.bonds].mean(1, keepdim=True)
            self.ridge[:, mesh.pairs] = mesh.unknown[mesh.pairs] * (-RIDGE_OF_LEAST / mean)

    def times(self, step: Tensor) -> tuple[Tensor, Tensor]:
        """The product with `step`, [batch, point], and the extension of each link in that step."""
        mesh, change = self.mesh, self.mesh.change(step)
        extension = (change * self.direction).sum(1)
        tension = self.along * extension
        if mesh.has_pairs:
            tension[:, mesh.bonds :].add_(step[:, mesh.pairs])
        forces = change.mul_(self.transverse.unsqueeze(1))
        product = mesh.spread(forces.addcmul_(self.direction, tension.unsqueeze(1)))
        if mesh.has_pairs:
            product[:, mesh.pairs] = extension[:, mesh.bonds :]
        return product.addcmul_(self.ridge, step), extension

    def of_nodes(self) -> Tensor:
        """The nodes' part, as values on the mesh's pattern."""
        mesh, direction = self.mesh, self.direction
        blocks = (direction * self.along.unsqueeze(1)).unsqueeze(1) * direction.unsqueeze(2)
        blocks.diagonal(dim1=1, dim2=2).add_(self.transverse.unsqueeze(2))
        diagonal = self.ridge[:, mesh.nodes]
        return mesh.assemble(blocks, torch.where(diagonal > 0, diagonal, self.greatest))
