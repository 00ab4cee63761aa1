"""The kernels' data: the `Mesh`, which never changes, and the `Work` space of one run.

A *point* is one flat vector: the displacements of the nodes in elimination order, then one
value for each port. That value is the strain of a box component, or the part of a pair's tension
that is not elastic: a source's Lagrange multiplier, or the load on a target. Residuals and
Newton steps have the same form.
"""

from typing import NamedTuple

import numpy as np

from physlearn.checks.arrays import Floats
from physlearn.engines.layout import Layout
from physlearn.linalg.ldl import Axes, Factor, Indices, Pattern, analyse


class Mesh(NamedTuple):
    """A `Layout` in elimination order. The *border* is the ports whose value is an unknown."""

    axes: Axes
    bonds: int
    rank: Indices  # [nodes], each node's place in the order
    tail: Indices  # [links]
    head: Indices  # [links]
    entry: Indices  # [links], the place in L
    vectors: Floats  # [links, d]
    lengths: Floats  # [links]
    pinned: Floats  # [nodes, d, d], 1 on the diagonal for a coordinate that cannot move
    basis: Floats  # [components, d, d]
    clamped: Indices  # [ports]
    border: Indices  # free box components, then sources
    reach: float  # the mean length
    factorization_cost: float  # in Newton iterations
    pattern: Pattern

    @classmethod
    def of(cls, layout: Layout) -> "Mesh":
        rank, pattern, entry = analyse(layout.ends, layout.num_nodes)
        sources = layout.clamped_links - layout.num_bonds + len(layout.basis)
        pinned = np.empty((layout.num_nodes, layout.dim, layout.dim))
        pinned[rank] = ~layout.mobile[..., None] * np.eye(layout.dim)
        border = np.concatenate([layout.free_components, sources])
        return cls(
            axes=tuple(range(layout.dim)),
            bonds=layout.num_bonds,
            rank=rank.astype(np.uint32),
            tail=rank[layout.ends[:, 0]].astype(np.uint32),
            head=rank[layout.ends[:, 1]].astype(np.uint32),
            entry=entry.astype(np.uint32),
            vectors=np.ascontiguousarray(layout.vectors),
            lengths=layout.lengths,
            pinned=pinned,
            basis=layout.basis,
            clamped=layout.clamped.astype(np.uint32),
            border=border.astype(np.uint32),
            reach=float(layout.lengths.mean()),
            factorization_cost=_factorization_cost(layout, pattern) + len(border) / 2,
            pattern=pattern,
        )


def _factorization_cost(layout: Layout, pattern: Pattern) -> float:
    """Counted in block updates, with weights measured at 512 nodes."""
    counts = np.diff(pattern.column_start).astype(float)
    iteration = 2.2 * counts.sum() + 10 * len(layout.ends)
    return 1.5 + float(layout.dim * (counts**2).sum() / 4 / iteration)


class Links(NamedTuple):
    """Within a stage each link is a spring: tension = stiffness (extension − anchor) + force."""

    stiffness: Floats
    anchor: Floats
    force: Floats
    extension: Floats  # at the point last measured
    length: Floats
    seed: Floats  # backward only: the gradient by the extension
    response: Floats  # backward only: the extension that the gradients cause as forces
    expected: Floats  # the extension as the linearised problem has it; see `newton`
    maxwell: Floats  # [bonds], the Maxwell element's share of the stiffness
    settled: Floats  # [bonds], see `scheme`; in the backward pass, the gradient by it
    known: Floats  # [bonds], likewise
    vectors: Floats  # [links, d], at the point last measured
    frozen: Floats  # [links, d], unit vectors at the point last linearised


class Border(NamedTuple):
    """The border's rows of the Newton system [[H, Bᵀ], [B, C]]."""

    rows: Floats  # [border, nodes × d], B
    solved: Floats  # [border, nodes × d], B H⁻¹
    schur: Floats  # [border, border], C − B H⁻¹ Bᵀ and then its LU factors
    values: Floats  # [border], scratch


class Work(NamedTuple):
    links: Links
    factor: Factor
    border: Border
    point: Floats
    residual: Floats
    step: Floats
    state: Floats  # `point` and `links.expected` end to end, in the same memory
    earlier: Floats  # [3, state], the last stages' states, cyclically

    @classmethod
    def on(cls, mesh: Mesh) -> "Work":
        nodes, dim, links = len(mesh.rank), len(mesh.axes), len(mesh.tail)
        size, border = nodes * dim + len(mesh.clamped), len(mesh.border)
        state = np.zeros(size + links)
        blocks = _aligned((len(mesh.pattern.row) + 4 * nodes, dim, dim))
        by_link = *np.zeros((7, links)), state[size:], *np.zeros((3, mesh.bonds))
        by_row = *np.empty((2, border, nodes * dim)), np.empty((border, border)), np.empty(border)
        return cls(
            Links(*by_link, *np.zeros((2, links, dim))),
            Factor(blocks[4 * nodes :], *blocks[: 4 * nodes].reshape(4, nodes, dim, dim)),
            Border(*by_row),
            point=state[:size],
            residual=np.zeros(size),
            step=np.zeros(size),
            state=state,
            earlier=np.empty((3, len(state))),
        )


def _aligned(shape: tuple[int, int, int]) -> Floats:
    """An empty array that starts on a cache line, so that no 2D block straddles two."""
    size = shape[0] * shape[1] * shape[2]
    buffer = np.empty(size + 8)
    skip = -buffer.ctypes.data % 64 // 8
    return buffer[skip : skip + size].reshape(shape)
