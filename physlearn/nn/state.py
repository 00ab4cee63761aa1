"""Where a run ended, so that another can go on from there."""

import zlib
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.first_order import require_reverse_mode
from physlearn.engines.contract import Start
from physlearn.engines.layout import Layout
from physlearn.errors import InputError
from physlearn.geometry.wiring import Frame


class State(NamedTuple):
    """All that a network remembers: `out.state`. A batch adds a leading axis to each field.

    >>> net = phys.MaxwellNetwork(phys.triangular_graph(4), k_parallel=0.5)
    >>> loaded = net(phys.Protocol(1.0, box_strain={"xy": 0.01}))
    >>> released = net(phys.Protocol(20.0, free=["xy"]), state=loaded.state)

    The fields are differentiable, so gradients pass through both runs.
    """

    displacement: Tensor  # [nodes, d], beyond the affine one; or the potentials, [nodes, 1]
    box_strain: Tensor  # [d, d]
    flow: Tensor  # [bonds], how far each rest length has crept
    network: Tensor  # [], a checksum of the bonds, by which another network refuses it

    def members(self, chosen: slice) -> "State":
        """A part of a batch. A state that is no batch serves every member."""
        return State(*(field[chosen] for field in self)) if self.flow.ndim > 1 else self


def state_in(frame: Frame, displacement: Tensor, box_strain: Tensor, flow: Tensor) -> State:
    return State(displacement, box_strain, flow, flow.new_full(flow.shape[:-1], _checksum(frame)))


def _checksum(frame: Frame) -> int:
    return zlib.crc32(frame.bonds.astype("<i8").tobytes())


def checked_state(state: Any, frame: Frame, bonds: int, batch: int) -> State:
    """Refuse anything but a state of this network, for one member or `batch`."""
    if not isinstance(state, State) or not all(isinstance(field, Tensor) for field in state):
        raise InputError(f"state is {state!r:.40}. Pass the `state` of an earlier run.")
    require_reverse_mode(*state)
    leading = state.flow.shape[:-1]
    shapes = frame.positions.shape, (frame.dim, frame.dim), (bonds,), ()
    for name, field, shape in zip(State._fields, state, shapes, strict=True):
        if field.shape != (*leading, *shape) or len(leading) > 1:
            raise InputError(
                f"state.{name} has shape {list(field.shape)}, and should have {list(shape)}. "
                "Pass the state of a run of the same network."
            )
        if field.dtype != torch.float64 or not field.isfinite().all():
            raise InputError(f"state.{name} is not all finite float64. Pass it as the run gave it.")
    if (state.network != _checksum(frame)).any():
        raise InputError(
            "state is of a network with other bonds, or with the same in another order. "
            "Pass the state of a run on the same graph."
        )
    if leading and leading[0] != batch:
        raise InputError(
            f"state is a batch of {leading[0]}, and the protocol one of {batch}. Make them alike, "
            "or pass one member's, as out[0].state."
        )
    return state


def start_from(
    state: State | Start | None, layout: Layout, held: np.ndarray, like: Tensor
) -> Start:
    """For a batch of the length, and on the device, of `like`. None is the state of rest."""
    if isinstance(state, Start):
        return state
    if state is None:
        motion, flow = (
            like.new_zeros(len(like), n) for n in (layout.motion_size, layout.num_bonds)
        )
        return Start(motion, flow, flow, motion, motion)
    displacement, strain, flow, _ = (field.to(like.device) for field in state)
    basis = like.new_tensor(layout.basis).flatten(1)
    components = strain.flatten(-2) @ basis.T / basis.square().sum(1)
    motion = torch.cat([displacement.flatten(-2), components], dim=-1).expand(len(like), -1)
    # Held nodes go back to their places, if an earlier protocol had moved them.
    free = np.ones(layout.motion_size)
    free[: layout.mobile.size].reshape(layout.mobile.shape)[held] = 0.0
    flow = flow.expand(len(like), -1).clone()
    return Start(
        motion.detach() * like.new_tensor(free), flow, flow, motion.clone(), motion.clone()
    )
