"""A `Layout` on a device.

A *point* is one flat vector for each member of a batch: the displacements of the nodes, then one
value for each port. That value is the strain of a box component, or the part of a pair's tension
that is not elastic: a source's Lagrange multiplier, or the load on a target. Residuals and
Newton steps have the same form. Vectors on links are [batch, d, links].
"""

from itertools import product

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Floats, Integers
from physlearn.engines.layout import Layout
from physlearn.linalg.solvers.solver import Pattern


class Mesh:
    """The linear maps between points, links and the entries of the nodes' Hessian.

    Attributes:
        nodes, box, pairs: The parts of a point. `motion` is the first two.
        unknown: [point], 1 where a value is solved for, and 0 where it is given.
        typical: [point], the weights of its squares in a link's mean square displacement.
        border: The places of the unknown ports: `free` box components, and then sources.
    """

    def __init__(self, layout: Layout, positions: Floats, device: torch.device) -> None:
        def tensor(array: np.ndarray) -> Tensor:
            return torch.tensor(np.ascontiguousarray(array), device=device)

        self.layout, self.bonds, self.dim = layout, layout.num_bonds, layout.dim
        coordinates, self.components = layout.mobile.size, len(layout.basis)
        self.size = coordinates + len(layout.clamped)
        self.nodes, self.motion = slice(coordinates), slice(coordinates + self.components)
        self.box = slice(coordinates, self.motion.stop)
        self.pairs = slice(self.motion.stop, None)
        self.has_pairs = len(layout.ends) > self.bonds
        self.reach = float(layout.lengths.mean())

        self.vectors, self.lengths = tensor(layout.vectors.T), tensor(layout.lengths)
        self.clamped = tensor(layout.clamped)
        ports = layout.clamped ^ (np.arange(len(layout.clamped)) < self.components)
        self.unknown = tensor(np.append(layout.mobile, ports).astype(float))
        self.border = tensor(coordinates + np.flatnonzero(ports))
        self.free = len(layout.free_components)
        typical = np.zeros(self.size)
        typical[self.nodes] = 1 / layout.num_nodes
        typical[self.box] = layout.basis.sum(axis=(1, 2)) * self.reach**2
        self.typical = tensor(typical)
        self._per_length = tensor(np.repeat([1 / self.reach, 1], [coordinates, self.components]))

        ends = layout.ends.T[:, None] * self.dim + np.arange(self.dim)[:, None]
        self._tail, self._head = tensor(ends.reshape(2, -1))
        self._affine = tensor((layout.basis @ layout.vectors.T).reshape(self.components, -1))
        self.pattern, *terms = _hessian_terms(layout, positions, ends)
        self._entry, self._source, self._sign = map(tensor, terms)
        self._diagonal = tensor(self.pattern.diagonal)

    def change(self, point: Tensor) -> Tensor:
        """The change w in each link's vector."""
        change = _gather(point, self._head).sub_(_gather(point, self._tail))
        return change.addmm_(point[:, self.box], self._affine).view(len(point), self.dim, -1)

    def spread(self, forces: Tensor) -> Tensor:
        """The transpose of `change`: a gradient by the point, from one by the links' vectors."""
        forces = forces.flatten(1)
        gradient = forces.new_zeros(len(forces), self.size)
        gradient.scatter_add_(1, self._tail.expand_as(forces), forces).neg_()
        gradient.scatter_add_(1, self._head.expand_as(forces), forces)
        gradient[:, self.box] = forces @ self._affine.T
        return gradient

    def assemble(self, blocks: Tensor, diagonal: Tensor) -> Tensor:
        """The values on `pattern`, from each link's Hessian [batch, d, d, links] and a diagonal."""
        terms = _gather(blocks.flatten(1), self._source).mul_(self._sign)
        values = terms.new_zeros(len(terms), len(self.pattern.column))
        values.scatter_(1, self._diagonal.expand_as(diagonal), diagonal)
        return values.scatter_add_(1, self._entry.expand_as(terms), terms)

    def step_size(self, step: Tensor) -> Tensor:
        """The largest displacement in mean lengths, or the largest box strain, [batch]."""
        return (step[:, self.motion] * self._per_length).abs_().amax(1)

    def point(self, displacement: Tensor, strain: Tensor) -> Tensor:
        """The point with these displacements and box strains, and no force on any pair."""
        point = torch.cat([displacement.flatten(1), strain], dim=1)
        point[:, self.pairs] = 0.0
        return point


def _gather(values: Tensor, index: Tensor) -> Tensor:
    return values.gather(1, index.expand(values.shape[0], -1))


def _hessian_terms(
    layout: Layout, positions: Floats, ends: Integers
) -> tuple[Pattern, Integers, Integers, Floats]:
    """The pattern, and for each term of the Hessian its entry, its place in a block and its sign.

    A coordinate that cannot move has its diagonal entry alone.
    """
    mobile, dim, links = layout.mobile.ravel(), layout.dim, len(layout.ends)
    size, terms = len(mobile), []
    for first, second, a, b in product(range(2), range(2), range(dim), range(dim)):
        row, column = ends[first, a], ends[second, b]
        kept = np.flatnonzero((row >= column) & mobile[row] & mobile[column])
        sign = np.full(len(kept), 1.0 if first == second else -1.0)
        terms.append((row[kept] * size + column[kept], (a * dim + b) * links + kept, sign))
    keys, source, sign = map(np.concatenate, zip(*terms, strict=True))
    unique, entry = np.unique(np.append(keys, np.arange(size) * (size + 1)), return_inverse=True)
    pattern = Pattern(np.searchsorted(unique, np.arange(size + 1) * size), unique % size, positions)
    return pattern, entry[: len(keys)], source, sign
