"""A `Layout` on a device.

A *point* is one flat vector for each member of a batch: the displacements of the nodes, the box
strains, and for each gauge the part of its tension that is not elastic: a source's Lagrange
multiplier, or the load on a target. Residuals and Newton steps have the same form.
"""

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Floats, Integers
from physlearn.engines.layout import Layout
from physlearn.engines.torch.stencil import Stencil
from physlearn.linalg.solvers.solver import Pattern


class Mesh:
    """The linear maps between points, elements and the entries of the nodes' Hessian.

    Attributes:
        nodes, box, gauges: The parts of a point. `motion` is the first two.
        unknown: [point], 1 where a value is solved for, and 0 where it is given.
        typical: [point], the weights of its squares in a link's mean square displacement.
        border: The places of the unknown ports: `free` box components, and then sources.
        pushed, imposed: Ports whose load is a force on the motion, or its value. They come with
            their places in a point.
        links: Their stencil, [d, links]. Those of the `elements` are [count, m d].
    """

    def __init__(self, layout: Layout, positions: Floats, device: torch.device) -> None:
        def tensor(array: np.ndarray) -> Tensor:
            return torch.tensor(np.ascontiguousarray(array), device=device)

        self.layout, self.bonds, self.dim = layout, layout.num_bonds, layout.dim
        coordinates, self.components = layout.mobile.size, len(layout.basis)
        self.size = layout.motion_size + layout.num_gauges
        self.nodes, self.motion = slice(coordinates), slice(layout.motion_size)
        self.box = slice(coordinates, layout.motion_size)
        self.gauges = slice(layout.motion_size, None)
        self.reach = layout.reach
        self.box_weight = len(layout.neighbours) * self.reach**2  # a box's stiffness over a link's

        self.vectors, self.lengths = tensor(layout.vectors.T), tensor(layout.lengths)
        clamped_box = layout.clamped[: self.components]
        border = np.append(~clamped_box, layout.clamped[layout.gauge_ports])
        self.unknown = tensor(np.append(layout.mobile, border).astype(float))
        self.border = tensor(coordinates + np.flatnonzero(border))
        self.free = len(layout.free_components)
        typical = np.zeros(self.size)
        typical[self.nodes] = 1 / layout.num_nodes
        typical[self.box] = np.abs(layout.basis).sum(axis=(1, 2)) * self.reach**2
        self.typical = tensor(typical)

        ports = np.arange(len(layout.clamped))
        ports = np.append(ports[: self.components], ports[layout.node_ports])
        places = np.append(coordinates + np.arange(self.components), layout.coordinates)
        clamped, on_box = layout.clamped[ports], places >= coordinates
        self.pushed, self.imposed, self.imposed_box = (
            (tensor(ports[chosen]), tensor(places[chosen]))
            for chosen in (~clamped, clamped & ~on_box, clamped & on_box)
        )

        self.links = self._between(layout.ends, layout.vectors, device)
        self._neighbours = self._between(layout.neighbours, None, device)
        self.elements = [
            self._on(each.nodes, each.undeformed, device) for each in layout.placements
        ]
        self.pattern = self._analyse([self.links, *self.elements], positions)
        self._diagonal = tensor(self.pattern.diagonal)

    def new_values(self, diagonal: Tensor) -> Tensor:
        """The values on `pattern` of a diagonal matrix."""
        values = diagonal.new_zeros(len(diagonal), len(self.pattern.column))
        return values.scatter_(1, self._diagonal.expand_as(diagonal), diagonal)

    def step_size(self, step: Tensor, relative: bool = False) -> Tensor:
        """The largest displacement in mean lengths, or the largest box strain, [batch].

        If `relative`, a displacement counts only as far as it changes the vector between two
        neighbours. Potentials have no limit, nor has a frozen geometry.
        """
        if self.dim == 1 or self.layout.linear:
            return step.new_zeros(len(step))
        sizes = step[:, self.motion].abs()
        moved = sizes[:, self.nodes].amax(1)
        if relative:
            moved = moved.minimum(self._neighbours.gather(step).abs_().amax(dim=(1, 2)))
        return moved.div_(self.reach).maximum(sizes[:, self.box].amax(1))

    def _between(self, ends: Integers, vectors: Floats | None, device: torch.device) -> Stencil:
        tails, heads = ends.T[:, None] * self.dim + np.arange(self.dim)[:, None]
        affine = np.zeros(0) if vectors is None else self.layout.basis @ vectors.T
        return Stencil(heads, tails, affine, 0, self.box, device)

    def _on(self, nodes: Integers, undeformed: Floats, device: torch.device) -> Stencil:
        heads = (nodes[..., None] * self.dim + np.arange(self.dim)).reshape(len(nodes), -1)
        affine = undeformed @ self.layout.basis[:, None].mT
        return Stencil(heads, None, affine, 1, self.box, device)

    def _analyse(self, stencils: list[Stencil], positions: Floats) -> Pattern:
        mobile = self.layout.mobile.ravel()
        size, keys = len(mobile), [stencil.matrix_keys(mobile) for stencil in stencils]
        diagonal = np.arange(size) * (size + 1)
        unique, entry = np.unique(np.concatenate([*keys, diagonal]), return_inverse=True)
        parts = np.split(entry, np.cumsum([len(part) for part in keys]))
        for stencil, entries in zip(stencils, parts[:-1], strict=True):
            stencil.set_entries(entries)
        row_start = np.searchsorted(unique, np.arange(size + 1) * size)
        return Pattern(row_start, unique % size, positions)
