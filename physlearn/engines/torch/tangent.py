"""The Newton system [[H, Bᵀ], [B, C]]: the nodes' sparse Hessian, bordered by the unknown ports.

The border is eliminated densely, at the cost of one solve for each of its rows.
"""

import math

import numpy as np
import torch
from torch import Tensor

from physlearn.engines.contract import LEAST_RELIEF
from physlearn.engines.torch.forces import Links
from physlearn.engines.torch.hessian import Hessian
from physlearn.engines.torch.mesh import Mesh
from physlearn.linalg.solvers.solver import Flags, Solver

# For iterative solvers. The border needs more digits, as C − B H⁻¹ Bᵀ cancels some.
_STEP_TOLERANCE, _BORDER_TOLERANCE = 1e-4, 1e-8


class Tangent:
    """A stable factorisation at some recent point of one run.

    Attributes:
        cost: Of a new one, in iterations.
        wear: The iterations that a new one might have saved so far; inf if this is of no use.
        relief: [batch], see `Hessian`. Above 0, the true system was unstable.
        frozen: [batch, d, links], the links' directions at that point.
    """

    frozen: Tensor

    def __init__(self, mesh: Mesh, solver: Solver) -> None:
        self.mesh, self.solver = mesh, solver
        self.cost = solver.cost + len(mesh.border) / 2
        self.wear, self.relief = math.inf, np.zeros(solver.batch)
        units = mesh.unknown.new_zeros(len(mesh.border), mesh.size)
        self._units = units.scatter_(1, mesh.border[:, None], 1.0)

    def renew(self, links: Links, unstable: Flags | None = None) -> Flags:
        """Factorise with about the least relief that is stable, and say where none is.

        Args:
            unstable: The members for which `solve` gave NaN, if it did at this same point.
        """
        growth = np.where(self.relief > 0, 2, 4)
        if unstable is None:
            self.relief = np.where(self.relief > LEAST_RELIEF, self.relief / 4, 0.0)
            unstable = ~self._factorize(links)
        while unstable.any() and not (unstable & (self.relief > 1)).any():
            raised = np.maximum(growth * self.relief, LEAST_RELIEF)
            self.relief = np.where(unstable, raised, self.relief)
            unstable = ~self._factorize(links)
        self.wear, self.frozen = 0.0, links.shape.direction
        return unstable & (self.relief > 1)

    def solve(self, residual: Tensor) -> Tensor:
        """The system's inverse times `residual`; NaN for a member that proves unstable."""
        mesh, residual = self.mesh, residual.unsqueeze(1)
        step = torch.zeros_like(residual)
        step[..., mesh.nodes] = self.solver.solve(residual[..., mesh.nodes], _STEP_TOLERANCE)
        if len(self._units):
            step.baddbmm_(residual.bmm(self._modes.mT).bmm(self._compliance), self._modes)
        return step.squeeze(1)

    def _factorize(self, links: Links) -> Flags:
        relief = links.tension.new_tensor(self.relief[:, None]) if self.relief.any() else None
        hessian = Hessian(self.mesh, links, relief)
        definite = self.solver.factorize(hessian.of_nodes())
        return self._eliminate_border(hessian) if len(self._units) and definite.all() else definite

    def _eliminate_border(self, hessian: Hessian) -> Flags:
        """Find how the nodes follow each port. It is stable if the box is then stiff."""
        mesh = self.mesh
        # One row at a time, since a product takes memory for every link.
        rows = [hessian.times(unit.expand(self.solver.batch, -1))[0] for unit in self._units]
        border = torch.stack(rows, dim=1).mul_(mesh.unknown)
        self._modes = self._units.repeat(self.solver.batch, 1, 1)
        self._modes[..., mesh.nodes] = -self.solver.solve(
            border[..., mesh.nodes], _BORDER_TOLERANCE
        )
        schur = border.bmm(self._modes.mT)
        # Box strains and forces on pairs have different units, which would mislead the pivoting.
        size = schur.diagonal(dim1=1, dim2=2).abs().rsqrt_()
        scaling = size.unsqueeze(1) * size.unsqueeze(2)
        schur *= scaling
        self._compliance = torch.linalg.inv_ex(schur).inverse.mul_(scaling)
        box = torch.linalg.cholesky_ex(schur[:, : mesh.free, : mesh.free])
        return ((box.info == 0) & self._compliance.sum((1, 2)).isfinite()).cpu().numpy()
