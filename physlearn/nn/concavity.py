"""Whether a circuit may have leapt over a snap.

Potentials have no length to limit Newton's steps by, so one step can pass a whole unstable range
without meeting it. But a circuit whose currents only rise with its voltages has none to pass.
"""

import numpy as np
import torch
from torch import Tensor

from physlearn.engines.forces import local_change
from physlearn.nn.run import SystemRun

_POINTS_ON_THE_WAY = 12
_ROUNDING = 1e-9  # of a copy's stiffness


@torch.no_grad()
def passes_concave_part(run: SystemRun, motion: Tensor) -> np.ndarray:
    """[batch, n − 1]: whether any element is concave on a line between two of the n `motion`s."""
    found = np.zeros((len(motion), motion.shape[1] - 1), dtype=bool)
    for equations in run.system.physics.elements:
        shares = (torch.arange(_POINTS_ON_THE_WAY).to(motion) + 0.5) / _POINTS_ON_THE_WAY
        way = motion[:, :-1].lerp(motion[:, 1:], shares.view(-1, 1, 1, 1))
        x = equations.undeformed + local_change(run.layout, equations, way)
        blocks = equations.tangents(x, torch.zeros_like(x)).stiffness.detach()
        margin = _ROUNDING * blocks.abs().amax(dim=(-1, -2)) + 1e-300
        blocks = blocks + margin[..., None, None] * torch.eye(blocks.shape[-1]).to(blocks)
        found |= (torch.linalg.cholesky_ex(blocks).info > 0).any(-1).any(0).cpu().numpy()
    return found
