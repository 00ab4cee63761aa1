"""The rigidity matrix R, and the Hessians Rᵀ diag(weights) R that are made from it."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import scipy.linalg
import scipy.sparse

from physlearn.checks.arrays import Floats, Integers
from physlearn.errors import ConvergenceError
from physlearn.geometry.graph import Graph
from physlearn.geometry.motions import body_motions
from physlearn.geometry.strain import strain_basis
from physlearn.linalg.ldl import Analysis, Pattern
from physlearn.linalg.scalar_ldl import Factor, factorize

# Added to the diagonal, relative to each node's stiffness, so that floppy networks factorise.
SHIFT = 1e-13
# With unit springs, a mode softer than this, relative to its nodes' own stiffness, is floppy.
_FLOPPY = 1e-12

_ANALYSES: WeakKeyDictionary[Graph, dict[int, tuple[Integers, Pattern, Integers]]]
_ANALYSES = WeakKeyDictionary()


class Rigidity:
    """How each bond changes, to first order, when the nodes move and the box is strained.

    A bond has one row, its extension. Under prestress it has d more, the change in its vector.

    Args:
        directions: [bonds, d], of the bonds under prestress.
        box_units: Makes the box strains unknowns, after the displacements, in these units.

    Attributes:
        matrix: [rows, unknowns], with the unknowns in the order in which they are eliminated.
        rank: [unknowns], the place of each in that order.
        affine: [rows, components], the rows' response to each box strain with the nodes at rest.
    """

    def __init__(
        self, graph: Graph, directions: Floats | None = None, box_units: Floats | None = None
    ) -> None:
        self.graph, (bonds, dim) = graph, graph.vectors.shape
        if directions is None:
            axes = (graph.vectors / graph.lengths[:, None])[:, None]
        else:
            axes = np.hstack([directions[:, None], np.broadcast_to(np.eye(dim), (bonds, dim, dim))])
        affine = axes @ (strain_basis(dim) @ graph.vectors.T).T
        self.affine = affine.reshape(-1, affine.shape[-1])

        signs = np.where(np.isin(graph.bonds, graph.held), 0.0, [-1.0, 1.0])
        entries = (signs[:, None, :, None] * axes[:, :, None]).reshape(len(self.affine), 2 * dim)
        columns = (graph.bonds[..., None] * dim + np.arange(dim)).reshape(bonds, 2 * dim)
        size = graph.positions.size
        if box_units is not None:
            strains = size + np.arange(affine.shape[-1])
            entries = np.hstack([entries, box_units * self.affine])
            columns = np.hstack([columns, np.tile(strains, (bonds, 1))])
            size += len(strains)

        one, other = np.triu_indices(columns.shape[1], 1)
        analyses = _ANALYSES.setdefault(graph, {})
        if size not in analyses:
            pairs = np.column_stack([columns[:, one].ravel(), columns[:, other].ravel()])
            analysis = Analysis.of(pairs, size)
            analyses[size] = *analysis, analysis.entries(pairs)
        self.rank, self._pattern, slots = analyses[size]
        self.matrix = _rows(entries, self.rank[columns], size)
        self.transpose = self.matrix.T
        # These take the weights to the Hessian's diagonal, and to its entries in L's pattern.
        self._diagonal = _rows(entries**2, self.rank[columns], size).T
        products = entries[:, one] * entries[:, other]
        self._lower = _rows(products, slots.reshape(bonds, -1), len(self._pattern.row)).T

    def factorize(self, weights: Any, shift: float = SHIFT) -> Factor:
        """Of the Hessian with these `weights` [rows], real or complex."""
        lower, diagonal = (_times(m, weights[:, None])[:, 0] for m in (self._lower, self._diagonal))
        scale = np.abs(diagonal[self.rank])
        nodes = scale[: self.graph.positions.size].reshape(self.graph.positions.shape)
        nodes[:] = nodes.sum(axis=1, keepdims=True)
        scale[scale == 0] = scale.max() or 1.0
        diagonal[self.rank] += shift * scale
        return factorize(self._pattern, lower, diagonal)

    def relax(self, weights: Any, factor: Factor) -> tuple[Any, Any]:
        """The rows [rows, components] under each unit box strain, with the nodes in balance.

        Also returns the displacements that balance them, [unknowns, components].

        Conjugate gradients undo the factor's shift on every mode that is not floppy. One step is
        enough unless some mode is nearly so.
        """
        rows = self.affine.astype(weights.dtype)
        magnitudes = np.abs(weights)
        floor = 1e-24 * (magnitudes @ self.affine**2).max()
        # Even float64 leaves kinks. The forces across them must not set floppy modes moving.
        kinks = 4e-16 * np.ptp(self.graph.positions, axis=0).max() / self.graph.lengths
        negligible = magnitudes * np.repeat(1e-15 + kinks**2 / SHIFT, len(rows) // len(kinks))
        displacements, search = np.zeros((2, self.matrix.shape[1], rows.shape[1]), rows.dtype)
        previous = np.ones(rows.shape[1])
        for _ in range(300):
            forces = _times(self.transpose, weights[:, None] * rows)
            step = factor.solve(forces)
            gain = np.einsum("ic,ic->c", forces, step)
            active = ~(np.abs(gain) <= negligible @ np.abs(rows) ** 2 + floor)
            if not active.any():
                return rows, displacements
            search = step + search * (active * gain / previous)
            direction = _times(self.matrix, search)
            curvature = np.where(active, weights @ direction**2, 1)
            rows -= direction * (active * gain / curvature)
            displacements -= search * (active * gain / curvature)
            previous = np.where(active, gain, 1)
        raise ConvergenceError(
            "The linear response is lost in rounding: some motion is over 1e13 times softer than "
            "the bonds around it. Narrow the spread of k and γ, or use less extreme frequencies."
        )


def count_floppy_modes(graph: Graph, softness: float = _FLOPPY) -> int:
    """How many motions stretch no bond, with the box held, besides those as one body."""
    # By Sylvester's law, each eigenvalue below the shift gives one negative pivot.
    pivots = Rigidity(graph).factorize(np.ones(graph.num_bonds), -softness).pivots
    return int((pivots < 0).sum()) - graph.dim * len(graph.held) - rigid_motions(graph).shape[1]


def rigid_motions(graph: Graph) -> Floats:
    """The motions as one body that the box and held nodes allow, orthonormal [nodes × d, m]."""
    motions = scipy.linalg.orth(
        body_motions(graph.positions, rotate=graph.box is None).reshape(graph.positions.size, -1),
        rcond=1e-10,
    )
    if not len(graph.held):
        return motions
    at_held = motions.reshape(*graph.positions.shape, -1)[graph.held].reshape(-1, motions.shape[1])
    return motions @ scipy.linalg.null_space(np.linalg.qr(at_held, mode="r"), rcond=1e-10)


def _rows(entries: Floats, columns: Integers, size: int) -> scipy.sparse.csr_array:
    """The sparse matrix with `entries` [rows, n], in which a bond's rows share their `columns`."""
    rows, width = entries.shape
    indices = np.repeat(columns, rows // len(columns), axis=0).ravel()
    return scipy.sparse.csr_array(
        (entries.ravel(), indices, width * np.arange(rows + 1)), shape=(rows, size)
    )


def _times(matrix: Any, columns: Any) -> Any:
    """`matrix @ columns`, without the complex copy of the matrix that SciPy would make."""
    return (matrix @ np.ascontiguousarray(columns).view(np.float64)).view(columns.dtype)
