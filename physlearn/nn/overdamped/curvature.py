"""Whether a stage is well posed, and whether its state is a minimum of the Rayleighian."""

from typing import NamedTuple

import torch
from torch import Tensor

from physlearn.errors import InputError

# With a unit diagonal, a pivot or an eigenvalue below this is rounding error.
_SINGULAR = 1e-13


class Curvature(NamedTuple):
    """The Hessian η/h + K of a stage, in coordinates that give it a unit diagonal.

    Attributes:
        normals: [..., n, clamped], an orthonormal basis of the motions that the clamps forbid.
        triangle: With it, the clamped observables' gradients are the columns of normals @ triangle.
    """

    hessian: Tensor
    normals: Tensor
    triangle: Tensor

    @classmethod
    def of(cls, hessian: Tensor, gradients: Tensor) -> "Curvature":
        """`gradients` are those of the clamped observables, [..., clamped, n]."""
        hessian, scale = _unit_diagonal(hessian)
        return cls(hessian, *torch.linalg.qr(scale[..., None] * gradients.mT))

    def is_minimum(self) -> Tensor:
        return _is_definite(self._allowed()) & self._clamps_differ()

    def diagnosis(self) -> str:
        """Why one stage has no stable state."""
        if not self.hessian.isfinite().all():
            return (
                "The forces or their derivatives are not finite. Look for a root or a norm at zero."
            )
        if not self._clamps_differ():
            return (
                "A clamped observable cannot move apart from the others. Drop it from the protocol."
            )
        values, vectors = torch.linalg.eigh(self._allowed())
        motion = f"A motion led by coordinate {vectors[:, 0].abs().argmax()}"
        if values[0] < -_SINGULAR:
            return (
                f"{motion} is unstable. Take more `steps`, bound the energy from below, or break "
                "the symmetry of the initial state."
            )
        if values[0] < _SINGULAR * len(values):
            return f"{motion} meets neither stiffness nor drag. Pin it, or give it one of them."
        return "Take more `steps` or a gentler load, and check that the energy has a minimum."

    def _allowed(self) -> Tensor:
        """The Hessian on the motions that the clamps allow, and the identity on the others."""
        normals = self.normals
        half = self.hessian - normals @ (normals.mT @ self.hessian)
        return half - (half @ normals - normals) @ normals.mT

    def _clamps_differ(self) -> Tensor:
        pivots, lengths = self.triangle.diagonal(dim1=-2, dim2=-1).abs(), self.triangle.norm(dim=-2)
        few_enough = pivots.shape[-1] == lengths.shape[-1]
        return (pivots > _SINGULAR * lengths[..., : pivots.shape[-1]]).all(-1) & few_enough


def require_definite_drag(drag: Tensor, flowing: Tensor, time: Tensor) -> None:
    """Refuse a dissipation matrix, [batch, stages, n, n], that leaves some motion undetermined."""
    misplaced = (drag * ~flowing[:, None]).nonzero()
    if len(misplaced):
        raise InputError(
            f"Coordinate {misplaced[0, 2]} is declared `balanced`, but the dissipation depends on "
            "its velocity. Take it out of one or the other."
        )
    drag, _ = _unit_diagonal(drag + torch.diag(~flowing))
    indefinite = (~_is_definite(drag)).nonzero()
    if len(indefinite):
        member, stage = indefinite[0].tolist()
        values, vectors = torch.linalg.eigh(drag[member, stage].nan_to_num(0.0, 0.0, 0.0))
        fault = "releases energy" if values[0] < -_SINGULAR else "dissipates nothing"
        raise InputError(
            f"The dissipation is not positive definite at τ = {time[member, stage]:.3g}: a motion "
            f"led by coordinate {vectors[:, 0].abs().argmax()} {fault}. Give every motion a "
            "positive drag, or declare coordinates that have none as `balanced`."
        )


def _unit_diagonal(matrix: Tensor) -> tuple[Tensor, Tensor]:
    diagonal = matrix.diagonal(dim1=-2, dim2=-1).abs()
    scale = torch.where(diagonal > 0, diagonal, 1.0).rsqrt()
    return scale[..., None] * matrix * scale[..., None, :], scale


def _is_definite(matrix: Tensor) -> Tensor:
    factor, failed = torch.linalg.cholesky_ex(matrix)
    return (failed == 0) & (factor.diagonal(dim1=-2, dim2=-1).square() > _SINGULAR).all(-1)
