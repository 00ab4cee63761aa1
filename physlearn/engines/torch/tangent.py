"""The Newton system [[H, Bᵀ], [B, C]]: the nodes' sparse Hessian, bordered by the unknown ports.

The border is eliminated densely, at the cost of one solve for each of its rows.
"""

import math

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Floats
from physlearn.engines.newton import STABILITY_MARGIN, first_relief, next_relief
from physlearn.engines.torch.balance import Balance
from physlearn.engines.torch.hessian import Hessian
from physlearn.linalg.solvers.solver import Flags, Solver

# For iterative solvers. The border needs more digits, as C − B H⁻¹ Bᵀ cancels some.
_STEP_TOLERANCE, _BORDER_TOLERANCE = 1e-4, 1e-8
_COST_OF_TANGENTS = 2.0  # in iterations, of differentiating elements twice


class Tangent:
    """A stable factorisation at some recent point of one run.

    Attributes:
        cost: Of a new one, in iterations.
        wear: The iterations that a new one might have saved so far; inf if this is of no use.
        relief: [batch], see `engines.newton`. Above 0, the true system was unstable.
        hessian: What was factorised.
    """

    hessian: Hessian

    def __init__(self, balance: Balance, solver: Solver) -> None:
        self.balance, self.mesh, self.solver = balance, balance.mesh, solver
        mesh = self.mesh
        self.cost = solver.cost + len(mesh.border) / 2 + _COST_OF_TANGENTS * bool(balance.elements)
        self.wear, self.relief = math.inf, np.zeros(solver.batch)
        self._tally, self._most_relief = 0, np.zeros(solver.batch)
        units = mesh.unknown.new_zeros(len(mesh.border), mesh.size)
        self._units = units.scatter_(1, mesh.border[:, None], 1.0)

    def renew(self, unstable: Flags | None = None, adjoint: bool = False) -> Flags:
        """Factorise with about the least relief that is stable, and say where none is.

        Args:
            unstable: The members for which `solve` gave NaN, if it did at this same point.
        """
        last = self.relief
        if unstable is None:
            self.relief = np.array([first_relief(relief) for relief in last])
            unstable = ~self._factorize(adjoint)
        while unstable.any():
            raised = np.array([next_relief(*each) for each in zip(self.relief, last, strict=True)])
            if (hopeless := unstable & np.isinf(raised)).any():
                return hopeless
            self.relief = np.where(unstable, raised, self.relief)
            unstable = ~self._factorize(adjoint)
        self.wear, self._tally = 0.0, self._tally + 1
        self._most_relief = np.maximum(self._most_relief, self.relief)
        if links := self.balance.links:
            links.frozen = links.shape.direction
        return unstable

    def take_tally(self) -> tuple[int, Floats]:
        """The factorisations since the last call, and each member's greatest relief in them."""
        tally = self._tally, self._most_relief
        self._tally, self._most_relief = 0, np.zeros_like(self.relief)
        return tally

    def is_stable(self) -> Flags:
        """At the present point. If all members are, the factorisation is then the one there."""
        balance = self.balance
        balance.measure()
        self.wear, self.hessian = 0.0, Hessian(balance)
        if balance.links:
            balance.links.frozen = balance.links.shape.direction
        if (stable := self._factorize_hessian()).all():
            return stable
        self.wear = math.inf
        self.hessian.ridge[:, self.mesh.motion].mul_(STABILITY_MARGIN)
        return self._factorize_hessian()

    def solve(self, residual: Tensor) -> Tensor:
        """The system's inverse times `residual`; NaN for a member that proves unstable."""
        mesh, residual = self.mesh, residual.unsqueeze(1)
        step = torch.zeros_like(residual)
        step[..., mesh.nodes] = self.solver.solve(residual[..., mesh.nodes], _STEP_TOLERANCE)
        if len(self._units):
            step.baddbmm_(residual.bmm(self._modes.mT).bmm(self._compliance), self._modes)
        return step.squeeze(1)

    def _factorize(self, adjoint: bool) -> Flags:
        relief = self.mesh.unknown.new_tensor(self.relief[:, None]) if self.relief.any() else None
        self.hessian = Hessian(self.balance, relief, adjoint)
        return self._factorize_hessian()

    def _factorize_hessian(self) -> Flags:
        definite = self.solver.factorize(self.hessian.of_nodes())
        return self._eliminate_border() if len(self._units) and definite.all() else definite

    def _eliminate_border(self) -> Flags:
        """Find how the nodes follow each port. It is stable if the box is then stiff."""
        mesh = self.mesh
        # One row at a time, since a product takes memory for every link.
        units = self._units.unsqueeze(1).expand(-1, self.solver.batch, -1)
        rows = [self.hessian.times(unit, skew=False) for unit in units]
        border = torch.stack(rows, dim=1).mul_(mesh.unknown)
        self._modes = self._units.repeat(self.solver.batch, 1, 1)
        self._modes[..., mesh.nodes] = -self.solver.solve(
            border[..., mesh.nodes], _BORDER_TOLERANCE
        )
        schur = border.bmm(self._modes.mT)
        # Box strains and forces on gauges have different units, which would mislead the pivoting.
        size = schur.diagonal(dim1=1, dim2=2).abs().rsqrt_()
        scaling = size.unsqueeze(1) * size.unsqueeze(2)
        schur *= scaling
        self._compliance = torch.linalg.inv_ex(schur).inverse.mul_(scaling)
        box = torch.linalg.cholesky_ex(schur[:, : mesh.free, : mesh.free])
        return ((box.info == 0) & self._compliance.sum((1, 2)).isfinite()).cpu().numpy()
