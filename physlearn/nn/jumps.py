"""A jump against drag, which one implicit step takes along a straight line."""

from typing import TYPE_CHECKING

import numpy as np
import torch

from physlearn.engines.forces import link_shape, link_vectors, local_change
from physlearn.engines.rest import AtRest
from physlearn.errors import warn_user

if TYPE_CHECKING:
    from physlearn.nn.run import SystemRun


@torch.no_grad()
def warn_of_curved_jump(run: "SystemRun", rtol: float) -> None:
    """The true path curves if the drag, or a source's direction, changes on the way."""
    layout, physics = run.layout, run.system.physics
    ends = torch.stack([run.start.settled_motion, run.motion[:, 0]], dim=1)
    pairs = []  # of what resists the jump, at its two ends
    for equations in physics.elements:
        x = equations.undeformed + local_change(layout, equations, ends)
        if equations.dissipates and equations.character.lagging:
            pairs.append(equations.forces(x, x.diff(dim=1).expand_as(x))[1].detach())
        if layout.num_gauges > layout.num_pairs:
            impulse = run.history.gauge_tension[:, :1, :, None] * _resisted_sources(run)[:, None]
            pairs.append((impulse * equations.gauge_gradients(x)).sum(2))
    if layout.num_pairs:
        direction = link_shape(layout, link_vectors(layout, None, ends), ends).direction
        pairs.append(direction[..., layout.num_bonds :] * _resisted_sources(run))
    for pair in pairs:
        before, after = pair.flatten(2).unbind(1)
        if ((after - before).norm(dim=1) > 4 * rtol * after.norm(dim=1)).any():
            warn_user(
                "A drive jumps at τ = 0 against drag, and the drag or the drive's direction "
                "changes on the way. One step cannot follow that to `rtol`. Ramp up quickly "
                "instead, as with waveform=RampAndHold(1e-6)."
            )
            return


def warn_of_impulse_at_output(run: "SystemRun") -> None:
    """For one who reads the force of a drive."""
    if isinstance(run.stages, AtRest):
        return
    jumps = (run.load_jumps()[..., len(run.layout.basis) :] & run.resisted()).any(axis=2)
    read = run.stages.shown[:, 2::2] > 0
    read[:, 0] |= run.before is None  # The force at τ = 0 is taken from the first step.
    for member, step in np.argwhere(jumps & read)[:1]:
        time = run.stages.step_ends[member, step]
        warn_user(
            f"A drive jumps against drag at an output, near τ = {time:.3g}. Its force there is an "
            "impulse, whose size depends on the steps. Move the output or the jump, or ramp "
            "quickly instead."
        )


def _resisted_sources(run: "SystemRun") -> torch.Tensor:
    layout = run.layout
    chosen = run.resisted()[: layout.num_gauges] & layout.clamped[layout.gauge_ports]
    return run.response.new_tensor(chosen)
