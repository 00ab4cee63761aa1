"""The second derivative of a stage's energy, as a product or as a sparse matrix."""

from functools import reduce

import torch
from torch import Tensor

from physlearn.engines.newton import RIDGE_OF_GREATEST, RIDGE_OF_LEAST
from physlearn.engines.torch.balance import Balance


class Hessian:
    """At the point last measured. The arguments are those of `Term.curvature`.

    Attributes:
        stiffness: [batch, point], about the size of the entries in each row of the motion.
        ridge: [batch, point], what the matrix has on its diagonal beside the Hessian.
    """

    def __init__(
        self, balance: Balance, relief: Tensor | None = None, adjoint: bool = False
    ) -> None:
        self.mesh = mesh = balance.mesh
        self.parts = [term.curvature(relief, adjoint) for term in balance.terms]
        least = reduce(torch.minimum, (part.least for part in self.parts))
        greatest = reduce(torch.add, (part.greatest for part in self.parts))
        least = least.nan_to_num(posinf=1.0)  # Nothing may have any stiffness yet.
        self.stiffness = least.repeat(1, mesh.size)
        for part in self.parts:
            part.add_stiffness(self.stiffness)
        self.stiffness[:, mesh.box] = least + greatest

        self.ridge = torch.add(RIDGE_OF_LEAST * least, self.stiffness, alpha=RIDGE_OF_GREATEST)
        self.ridge[:, mesh.box].mul_(mesh.box_weight)
        if mesh.layout.num_gauges:  # for sources that repeat each other
            resistance = balance.resistance
            self.ridge[:, mesh.gauges] = (-RIDGE_OF_LEAST / resistance).where(resistance > 0, 0.0)

    def times(self, step: Tensor, *, ridge: bool = True, skew: bool = True) -> Tensor:
        """The product with `step`, [batch, point]. What is factorised has a ridge and no skew."""
        product = self.ridge * self.mesh.unknown * step if ridge else torch.zeros_like(step)
        for part in self.parts:
            part.add_product(step, product)
            if skew:
                part.add_skew(step, product)
        return product

    def add_drag(self, motion: Tensor, product: Tensor) -> None:
        """See `Curvature`."""
        for part in self.parts:
            part.add_drag(motion, product)

    def of_nodes(self) -> Tensor:
        """The nodes' part, as values on the mesh's pattern."""
        nodes = self.mesh.nodes
        diagonal = self.stiffness[:, nodes].where(
            self.mesh.unknown[nodes] == 0, self.ridge[:, nodes]
        )
        values = self.mesh.new_values(diagonal)
        for part in self.parts:
            part.add_entries(values)
        return values
