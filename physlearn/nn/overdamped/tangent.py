"""The equations of consecutive stages, linearised together.

The unknowns of stage s are its velocities v and the forces f at its ports, and its state is
x = known + implicit · v. The residual is the imbalance followed, for each port, by observable −
load if it is clamped and by f − load if not. A stage depends on earlier ones only through `known`,
so one sweep through time solves the linear system, and one sweep backwards solves its transpose.
"""

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Floats
from physlearn.engines.scheme import Stages
from physlearn.nn.overdamped.equations import Derivatives


class Tangent:
    """The Jacobian of a stretch of `stages`. Derivatives at one stage may stand for them all.

    A singular stage gives NaN. The sweeps are many small products, which NumPy starts faster.
    """

    def __init__(self, derivatives: Derivatives, stages: Stages, clamped: Tensor) -> None:
        stiffness, drag, drag_gradient, port_gradient = derivatives
        self.size = size = stiffness.shape[-1]
        implicit = stiffness.new_tensor(stages.implicit)[..., None, None]
        by_state = torch.cat([stiffness + drag_gradient, clamped[:, None] * port_gradient], dim=-2)

        # The columns are for implicit · v and the rows are equilibrated, since the step of stage 0
        # is all but zero.
        matrix = by_state.new_zeros(*stages.time.shape, size + len(clamped), size + len(clamped))
        matrix[..., :size] = by_state
        matrix[..., :size, :size] += drag / implicit
        scale = matrix.abs().amax(-1, keepdim=True)
        scale = torch.where(scale > 0, scale, 1.0)
        matrix[..., :size, size:] = -port_gradient.mT
        matrix[..., size:, size:] = torch.diag(~clamped)
        inverse, singular = torch.linalg.inv_ex(matrix / scale)
        inverse = inverse / scale.mT
        inverse[..., :size, :] /= implicit
        inverse[singular > 0] = torch.nan

        self._inverse = _by_stage(inverse)
        self._by_state = _by_stage(by_state.expand(*stages.time.shape, -1, -1))
        self._weight, self._lead = (x.T[..., None, None] for x in (stages.weight, stages.lead))

    @np.errstate(all="ignore")
    def solve(self, residual: Tensor) -> Tensor:
        """The change in the unknowns that accounts for `residual`, [batch, stages, n + ports]."""
        change = _by_stage(residual[..., None]).copy()
        settled = known = np.zeros_like(change[0, :, : self.size])
        for s, stage in enumerate(change):
            stage[:] = self._inverse[s] @ (stage - self._by_state[s] @ known)
            rate = stage[:, : self.size]
            settled = settled + self._weight[s] * rate
            known = settled + self._lead[s] * rate
        return residual.new_tensor(change[..., 0]).transpose(0, 1)

    def solve_transposed(self, gradient: Tensor, later: Floats) -> Tensor:
        """The adjoint of `solve`.

        Args:
            later: [2, batch, n, 1], the pull of all later stages on `known`, and that of the next
                one alone. It is updated in place, ready for the stretch before this one.
        """
        adjoint = _by_stage(gradient[..., None]).copy()
        for s in reversed(range(len(adjoint))):
            adjoint[s, :, : self.size] -= self._weight[s] * later[0] + self._lead[s] * later[1]
            adjoint[s] = self._inverse[s].mT @ adjoint[s]
            later[1] = self._by_state[s].mT @ adjoint[s]
            later[0] += later[1]
        return gradient.new_tensor(adjoint[..., 0]).transpose(0, 1)


def _by_stage(values: Tensor) -> Floats:
    return values.detach().transpose(0, 1).cpu().numpy()
