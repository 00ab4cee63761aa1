"""Where the copies of an element lie on a graph."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Floats, Integers
from physlearn.elements.element import Element
from physlearn.geometry.wiring import Frame

_KEPT = 32  # placements on one graph
_PLACEMENTS: WeakKeyDictionary[Frame, dict[Hashable, "Placement"]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Placement:
    """Under the box strain ε and the displacements u, x = (I + ε) undeformed + u[nodes].

    Attributes:
        nodes: [count, m].
        undeformed: [count, m, d].
    """

    nodes: Integers
    undeformed: Floats
    _tensors: dict[torch.device, Tensor] = field(default_factory=dict, repr=False)

    @cached_property
    def size(self) -> float:
        """The typical width of a copy, or 1 if they have none."""
        return float(np.median(np.ptp(self.undeformed, axis=1).max(axis=1))) or 1.0

    @cached_property
    def pairs(self) -> Integers:
        """[pairs, 2], all different nodes that share a copy."""
        first, second = np.triu_indices(self.nodes.shape[1], 1)
        pairs = np.stack([self.nodes[:, first], self.nodes[:, second]], axis=-1).reshape(-1, 2)
        return pairs[pairs[:, 0] != pairs[:, 1]]

    def on(self, device: torch.device) -> Tensor:
        """`undeformed` as a new tensor."""
        with torch.inference_mode(False):
            if device not in self._tensors:
                self._tensors[device] = torch.tensor(self.undeformed, device=device)
            return self._tensors[device].clone()


def place(element: Element, frame: Frame) -> Placement:
    """The same object for the same nodes, so that engines know their analysis still holds."""
    known, key = _PLACEMENTS.setdefault(frame, {}), element._placement_key()
    placement = known.get(key)
    if placement is None:
        if len(known) >= _KEPT:
            known.clear()
        nodes = element.nodes.cpu().numpy()
        placement = known[key] = Placement(nodes, element._place(frame, nodes))
    return placement
