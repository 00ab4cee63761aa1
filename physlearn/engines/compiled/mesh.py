"""The kernels' data: the `Mesh`, which never changes, and the `Work` space of one run.

A *point* is one flat vector: the displacements of the nodes in elimination order, the box strains,
and for each pair the part of its tension that is not elastic: a source's Lagrange multiplier, or
the load on a target. Residuals and Newton steps have the same form.
"""

from typing import NamedTuple

import numpy as np

from physlearn.checks.arrays import Floats
from physlearn.engines.layout import Layout
from physlearn.linalg.ldl import Analysis, Axes, Factor, Indices, Pattern


class Mesh(NamedTuple):
    """A `Layout` in elimination order. The *border* is the ports whose value is an unknown."""

    axes: Axes
    bonds: int
    linear: bool  # see `Layout`
    rank: Indices  # [nodes], each node's place in the order
    tail: Indices  # [links]
    head: Indices  # [links]
    entry: Indices  # [links], the place in L
    vectors: Floats  # [links, d]
    lengths: Floats  # [links]
    pinned: Floats  # [nodes, d, d], 1 on the diagonal for a coordinate that cannot move
    basis: Floats  # [components, d, d]
    clamped: Indices  # [components + pairs]
    border: Indices  # free box components, then sources
    reach: float  # the mean length
    factorization_cost: float  # in Newton iterations
    pattern: Pattern

    @classmethod
    def of(cls, layout: Layout, analysis: Analysis) -> "Mesh":
        rank = analysis.rank
        pinned = np.empty((layout.num_nodes, layout.dim, layout.dim))
        pinned[rank] = ~layout.mobile[..., None] * np.eye(layout.dim)
        border = np.concatenate([layout.free_components, len(layout.basis) + layout.sources])
        return cls(
            axes=tuple(range(layout.dim)),
            bonds=layout.num_bonds,
            linear=layout.linear,
            rank=rank.astype(np.uint32),
            tail=rank[layout.ends[:, 0]].astype(np.uint32),
            head=rank[layout.ends[:, 1]].astype(np.uint32),
            entry=analysis.entries(layout.ends).astype(np.uint32),
            vectors=np.ascontiguousarray(layout.vectors),
            lengths=layout.lengths,
            pinned=pinned,
            basis=layout.basis,
            clamped=layout.clamped[: layout.node_ports.start].astype(np.uint32),
            border=border.astype(np.uint32),
            reach=layout.reach,
            factorization_cost=_factorization_cost(layout, analysis.pattern) + len(border) / 2,
            pattern=analysis.pattern,
        )


def _factorization_cost(layout: Layout, pattern: Pattern) -> float:
    """Counted in block updates, with weights measured at 512 nodes, and for fronts at 100,000."""
    counts = np.diff(pattern.column_start).astype(float)
    forces = len(layout.ends) + sum(len(placement.pairs) for placement in layout.placements) / 2
    iteration = 2.2 * counts.sum() + 10 * forces
    updates = (counts**2).sum() / 4
    if len(pattern.fronts):
        updates = updates / 4 + 8 * counts.sum()
    return 1.5 + float(layout.dim * updates / iteration)


class Links(NamedTuple):
    """Within a stage each link is a spring: tension = stiffness (extension − anchor) + force."""

    stiffness: Floats
    anchor: Floats
    force: Floats
    extension: Floats  # at the point last measured
    length: Floats
    seed: Floats  # backward only: the gradient by the extension
    response: Floats  # backward only: the extension that the gradients cause as forces
    expected: Floats  # the extension as the linearised problem has it; see `engines.newton`
    maxwell: Floats  # [bonds], the Maxwell element's share of the stiffness
    settled: Floats  # [bonds], see `scheme`; in the backward pass, the gradient by it
    known: Floats  # [bonds], likewise
    vectors: Floats  # [links, d], at the point last measured
    frozen: Floats  # [links, d], unit vectors at the point last linearised

    @classmethod
    def on(cls, mesh: Mesh, expected: Floats) -> "Links":
        links = len(mesh.tail)
        stiffness, anchor, force, extension, length, seed, response = np.zeros((7, links))
        maxwell, settled, known = np.zeros((3, mesh.bonds))
        vectors, frozen = np.zeros((2, links, len(mesh.axes)))
        return cls(
            stiffness=stiffness,
            anchor=anchor,
            force=force,
            extension=extension,
            length=length,
            seed=seed,
            response=response,
            expected=expected,
            maxwell=maxwell,
            settled=settled,
            known=known,
            vectors=vectors,
            frozen=frozen,
        )


class Border(NamedTuple):
    """The border's rows of the Newton system [[H, Bᵀ], [B, C]]."""

    rows: Floats  # [border, nodes × d], B
    solved: Floats  # [border, nodes × d], B H⁻¹
    schur: Floats  # [border, border], C − B H⁻¹ Bᵀ and then its LU factors
    values: Floats  # [border], scratch


# Places in `Work.notes`: what the factorised matrix has on its diagonal beside the Hessian, the
# mean stiffness of the friction, and the factorisations in this stage with their greatest relief.
RIDGE, PINNING, FRICTION, TALLY, MOST_RELIEF = range(5)


class Work(NamedTuple):
    links: Links
    factor: Factor
    border: Border
    factored: Floats  # if the links are linear, the stiffnesses that those two were made from
    notes: Floats
    point: Floats
    residual: Floats
    step: Floats
    drift: Floats  # [nodes × d], how far this stage's first guess is from the last solution
    state: Floats  # `point` and `links.expected` end to end, in the same memory
    earlier: Floats  # [3, state], the last stages' states, cyclically
    scratch: Floats  # [2, bonds + nodes × d]

    @classmethod
    def on(cls, mesh: Mesh, last: "Work | None" = None) -> "Work":
        """It takes over the factorisation of the `last` one, if there is one."""
        coordinates, border = len(mesh.rank) * len(mesh.axes), len(mesh.border)
        size = coordinates + len(mesh.clamped)
        state = np.zeros(size + len(mesh.tail))
        if last is None:
            factor = Factor.on(mesh.pattern, len(mesh.axes))
            rows, solved = np.empty((2, border, coordinates))
            bordering = Border(rows, solved, np.empty((border, border)), np.empty(border))
            factored = np.full(len(mesh.tail) + coordinates, np.nan)
        else:
            factor, bordering, factored = last.factor, last.border, last.factored
        return cls(
            links=Links.on(mesh, expected=state[size:]),
            factor=factor,
            border=bordering,
            factored=factored,
            notes=np.zeros(5),
            point=state[:size],
            residual=np.zeros(size),
            step=np.zeros(size),
            drift=np.zeros(coordinates),
            state=state,
            earlier=np.empty((3, len(state))),
            scratch=np.zeros((2, mesh.bonds + coordinates)),
        )
