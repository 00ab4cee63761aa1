"""The base class of all elements but bonds."""

from collections.abc import Hashable, Mapping
from typing import Any, ClassVar

import torch
from torch import Tensor

from physlearn.checks.arrays import Floats, Integers, as_integers
from physlearn.checks.ranges import Range, require_float64, require_in_range
from physlearn.errors import InputError
from physlearn.geometry.wiring import Frame


class Element(torch.nn.Module):
    """Many copies of a small energy, each on a few nodes. A subclass defines `energy`.

    >>> class Tethers(phys.nn.Element):
    ...     def __init__(self, pairs):
    ...         super().__init__(pairs)
    ...         self.k = torch.nn.Parameter(torch.ones(len(pairs), dtype=torch.float64))
    ...
    ...     def energy(self, x):
    ...         return self.k * (x[:, 1] - x[:, 0]).square().sum(-1) / 2
    >>> net = phys.SpringNetwork(phys.triangular_graph(6), elements=[Tethers([[0, 2], [1, 3]])])

    It may define `dissipation` too, or alone. Both are plain float64 torch, smooth, and must work
    under `torch.vmap`. Row i of the result may depend only on row i of the arguments. Forces,
    tangents, gradients and the rules' local signals all follow by differentiation.

    Args:
        nodes: [count, m], the nodes of each copy. A row with fewer may repeat its last node.

    Attributes:
        undeformed: [count, m, d], the value of `x` in the undeformed network, once it is in one.
        ranges: The range of each attribute that holds one value for each copy. Runs check them.
    """

    ranges: ClassVar[Mapping[str, Range]] = {}
    undeformed: Tensor
    _nodes: Tensor

    def __init__(self, nodes: Any) -> None:
        super().__init__()
        indices = as_integers(nodes, "nodes")
        if indices.ndim != 2 or not indices.size:
            raise InputError(
                f"The nodes of {type(self).__name__} have shape {list(indices.shape)}. Give one "
                "row of node indices for each copy, [count, m], and at least one row."
            )
        self.register_buffer("_nodes", torch.from_numpy(indices), persistent=False)
        self.register_buffer("undeformed", None, persistent=False)
        # By this, networks recognise elements on the same nodes and share their analysis.
        self._topology = indices.shape, indices.tobytes()

    @property
    def nodes(self) -> Tensor:
        """[count, m]. It cannot be changed."""
        return self._nodes.clone()

    @property
    def count(self) -> int:
        return len(self._nodes)

    def energy(self, x: Tensor) -> Tensor:
        """The energy of each copy, [count].

        Args:
            x: [count, m, d]. The nodes' deformed positions, unwrapped about the first node of each
                copy. In a flow network, their potentials, with d = 1.
        """
        return x.new_zeros(len(x))

    def dissipation(self, x: Tensor, v: Tensor) -> Tensor:
        """Half the power that each copy loses at the velocities `v` = dx/dτ, [count]."""
        return x.new_zeros(len(x))

    def extra_repr(self) -> str:
        return "{} on {} nodes each".format(*self._nodes.shape)

    # The rest is for networks, and for the built-in kinds.

    def _defines(self, method: str) -> bool:
        return method in vars(self) or getattr(type(self), method) is not getattr(Element, method)

    def _placement_key(self) -> Hashable:
        return self._topology, type(self)._place

    def _place(self, frame: Frame, nodes: Integers) -> Floats:
        """The value of `undeformed` on `frame`."""
        return frame.unwrap(nodes, f"{type(self).__name__}.nodes")

    def _tracked(self, undeformed: Tensor, shift: Tensor | None) -> Tensor:
        """`undeformed` with its gradient. `shift` [nodes, d] is that of the nodes' positions."""
        return undeformed if shift is None else undeformed + shift[self._nodes]

    def _check(self, frame: Frame, prefix: str) -> None:
        """Refuse constants that are out of range. `prefix` is this module's name in a network."""
        if not (self._defines("energy") or self._defines("dissipation")):
            raise InputError(
                f"{type(self).__name__} does nothing. Give it a method `energy(self, x)`, or "
                "`dissipation(self, x, v)`."
            )
        require_float64(self, prefix)
        for name, allowed in self.ranges.items():
            if (values := getattr(self, name)) is not None:
                require_in_range(values, f"{prefix}.{name}", allowed, self.count, "element")
