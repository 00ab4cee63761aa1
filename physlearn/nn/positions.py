"""How gradients reach the positions of a graph's nodes.

A graph holds plain numbers. So the positions enter a run a second time, as a *shift*: a tensor of
zeros [nodes, d] that has their gradient.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Floats
from physlearn.checks.first_order import require_reverse_mode
from physlearn.errors import InputError
from physlearn.geometry.graph import Graph


def tracked_shift(graph: Graph, device: torch.device) -> Tensor | None:
    """None if no gradient by the positions is wanted."""
    if (positions := graph.tracked) is None:
        return None
    require_reverse_mode(positions)
    if not np.array_equal(positions.numpy(force=True), graph.positions):
        raise InputError(
            "The tensor of positions has changed since the Graph was made from it, and a Graph "
            "cannot follow. Run net.moved_to(positions) after each update."
        )
    if not (torch.is_grad_enabled() and positions.requires_grad):
        return None
    return (positions - positions.detach()).to(device, torch.float64)


def length_change(vectors: Floats, pairs: Any, shift: Tensor) -> Tensor:
    """Zeros with the derivatives of the lengths of `vectors`, which join the nodes in `pairs`."""
    first, second = torch.tensor(np.array(pairs).T, device=shift.device)
    lengths = (shift.new_tensor(vectors) + shift[second] - shift[first]).norm(dim=1)
    return lengths - lengths.detach()
