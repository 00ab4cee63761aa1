"""The rigidity matrix R, and the Hessians Rᵀ diag(weights) R that are made from it."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import scipy.linalg
import scipy.sparse

from physlearn.checks.arrays import Floats, Integers
from physlearn.errors import ConvergenceError, InputError
from physlearn.geometry.motions import body_motions
from physlearn.geometry.strain import strain_basis
from physlearn.geometry.wiring import Frame
from physlearn.linalg.ldl import Analysis, Pattern
from physlearn.linalg.scalar_ldl import Factor, factorize
from physlearn.measure.tangents import Squares

# Added to the diagonal, relative to each node's stiffness, so that floppy networks factorise.
SHIFT = 1e-13
# With unit springs, a mode softer than this, relative to its nodes' own stiffness, is floppy.
FLOPPY = 1e-12
# No mode that is stiffer than this hangs on a doubtful kink.
NEARLY_FLOPPY = 1e-4

_ANALYSES: WeakKeyDictionary[Frame, dict[Hashable, tuple[Integers, Pattern, list[Integers]]]]
_ANALYSES = WeakKeyDictionary()
_KEPT = 8  # analyses on one graph


class _Block(NamedTuple):
    """The rows of the bonds, or of one element."""

    entries: Floats  # [count · rows, width]
    columns: Integers  # [count, width]. The rows of a copy share them.
    affine: Floats  # [count · rows, components]


class Rigidity:
    """How the bonds and elements change, to first order, when the nodes move and the box strains.

    A bond has one row, its extension. Under prestress it has d more, the change in its vector.
    The rows of the `squares` follow those of the bonds.

    Args:
        directions: [bonds, d], of the bonds under prestress.
        box_units: Makes the box strains unknowns, after the displacements, in these units.

    Attributes:
        matrix: [rows, unknowns], with the unknowns in the order in which they are eliminated.
        rank: [unknowns], the place of each in that order.
        affine: [rows, components], the rows' response to each box strain with the nodes at rest.
        bond_rows: How many of the rows are the bonds'.
    """

    def __init__(
        self,
        graph: Frame,
        directions: Floats | None = None,
        box_units: Floats | None = None,
        squares: Sequence[Squares] = (),
        *,
        has_bonds: bool = True,
    ) -> None:
        self.graph, self.squares = graph, squares
        blocks = [_bond_block(graph, directions)] if has_bonds else []
        self.bond_rows = len(blocks[0].entries) if has_bonds else 0
        blocks += [_element_block(graph, each) for each in squares]
        if not blocks:
            raise InputError(
                "This network has neither springs nor an element with an energy, so it has no "
                "stiffness. Give it `k`, or measure its `complex_modulus` or `viscous_tensor`."
            )
        self.affine = np.concatenate([block.affine for block in blocks])
        size = graph.positions.size
        if box_units is not None:
            blocks = [_with_box(block, box_units, size) for block in blocks]
            size += len(box_units)

        key = size, has_bonds, *((each.nodes.shape, each.nodes.tobytes()) for each in squares)
        analyses = _ANALYSES.setdefault(graph, {})
        if (analysis := analyses.get(key)) is None:
            if len(analyses) >= _KEPT:
                analyses.clear()
            analysis = analyses[key] = _analyse(blocks, size)
        self.rank, self._pattern, slots = analysis

        matrix, diagonal, lower = [], [], []
        for (entries, columns, _), places in zip(blocks, slots, strict=True):
            one, other = np.triu_indices(columns.shape[1], 1)
            matrix.append(_rows(entries, self.rank[columns], size))
            diagonal.append(_rows(entries**2, self.rank[columns], size))
            lower.append(_rows(entries[:, one] * entries[:, other], places, len(self._pattern.row)))
        self.matrix = _stacked(matrix)
        self.transpose = self.matrix.T
        # These take the weights to the Hessian's diagonal, and to its entries in L's pattern.
        self._diagonal, self._lower = _stacked(diagonal).T, _stacked(lower).T

    def factorize(self, weights: Any, shift: float = SHIFT) -> Factor:
        """Of the Hessian with these `weights` [rows], real or complex."""
        lower, diagonal = (_times(m, weights[:, None])[:, 0] for m in (self._lower, self._diagonal))
        scale = np.abs(diagonal[self.rank])
        nodes = scale[: self.graph.positions.size].reshape(self.graph.positions.shape)
        nodes[:] = nodes.sum(axis=1, keepdims=True)
        scale[scale == 0] = scale.max() or 1.0
        diagonal[self.rank] += shift * scale
        return factorize(self._pattern, lower, diagonal)

    def relax(self, weights: Any, factor: Factor, loads: Any = None) -> tuple[Any, Any]:
        """The rows [rows, components] under each unit box strain, with the nodes in balance.

        Also returns the displacements that balance them, [unknowns, components]. Given `loads`
        [unknowns, columns] on the nodes, it is the response to those with the box held.

        Conjugate gradients undo the factor's shift on every mode that is not floppy. One step is
        enough unless some mode is nearly so.
        """
        affine = self.affine if loads is None else np.zeros((len(weights), loads.shape[1]))
        rows = affine.astype(weights.dtype)
        magnitudes = np.abs(weights)
        floor = 1e-24 * (magnitudes @ affine**2).max()
        # Even float64 leaves kinks. The forces across them must not set floppy modes moving.
        kinks = 4e-16 * np.ptp(self.graph.positions, axis=0).max() / self.graph.lengths
        of_bonds = np.repeat(kinks, self.bond_rows // len(kinks))
        kinks = np.append(of_bonds, np.full(len(rows) - self.bond_rows, kinks.mean()))
        negligible = magnitudes * (1e-15 + kinks**2 / SHIFT)
        displacements, search = np.zeros((2, self.matrix.shape[1], rows.shape[1]), rows.dtype)
        previous = np.ones(rows.shape[1])
        for _ in range(300):
            forces = _times(self.transpose, weights[:, None] * rows)
            if loads is not None:
                forces -= loads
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

    def count_softer(self, weights: Floats, softness: float = FLOPPY) -> int:
        """How many motions are all but free, with the box held, besides those as one body."""
        # By Sylvester's law, each eigenvalue below the shift gives one negative pivot.
        below = int((self.factorize(weights, -softness).pivots < 0).sum())
        return below - self.graph.dim * len(self.graph.held) - self.rigid_motions().shape[1]

    def rigid_motions(self, positions: Floats | None = None) -> Floats:
        """The motions as one body that nothing resists, orthonormal [nodes × d, m].

        Args:
            positions: Of the nodes, if they are not where the graph has them.
        """
        motions = rigid_motions(self.graph, positions)
        for squares in self.squares:
            if squares.grounded and motions.shape[1]:
                by_node = motions.reshape(*self.graph.positions.shape, -1)
                rows = np.einsum("ermd,emdc->erc", squares.axes, by_node[squares.nodes])
                triangle = np.linalg.qr(rows.reshape(-1, motions.shape[1]), mode="r")
                _, sizes, mixing = np.linalg.svd(triangle)
                resisted = np.count_nonzero(sizes > 1e-8 * np.abs(motions).max())
                motions = motions @ mixing[resisted:].T
        return motions


def count_floppy_modes(graph: Frame, softness: float = FLOPPY) -> int:
    """How many motions stretch no bond, with the box held, besides those as one body."""
    return Rigidity(graph).count_softer(np.ones(graph.num_bonds), softness)


def rigid_motions(graph: Frame, positions: Floats | None = None) -> Floats:
    """The motions as one body that the box and held nodes allow, orthonormal [nodes × d, m]."""
    positions = graph.positions if positions is None else positions
    motions = scipy.linalg.orth(
        body_motions(positions, rotate=graph.box is None).reshape(positions.size, -1), rcond=1e-10
    )
    if not len(graph.held):
        return motions
    at_held = motions.reshape(*graph.positions.shape, -1)[graph.held].reshape(-1, motions.shape[1])
    return motions @ scipy.linalg.null_space(np.linalg.qr(at_held, mode="r"), rcond=1e-10)


def _bond_block(graph: Frame, directions: Floats | None) -> _Block:
    bonds, dim = graph.vectors.shape
    if directions is None:
        axes = (graph.vectors / graph.lengths[:, None])[:, None]
    else:
        axes = np.hstack([directions[:, None], np.broadcast_to(np.eye(dim), (bonds, dim, dim))])
    affine = axes @ (strain_basis(dim) @ graph.vectors.T).T
    signs = np.where(np.isin(graph.bonds, graph.held), 0.0, [-1.0, 1.0])
    return _block(signs[:, None, :, None] * axes[:, :, None], graph.bonds, affine)


def _element_block(graph: Frame, squares: Squares) -> _Block:
    nodes, arms = squares.nodes, squares.arms.numpy(force=True)
    moments = squares.axes.swapaxes(-1, -2) @ arms[:, None]
    affine = np.einsum("erij,cij->erc", moments, strain_basis(graph.dim))
    # A node that a copy names more than once gets all its entries in the first place.
    same = nodes[:, :, None] == nodes[:, None, :]
    counts = (same.argmax(axis=2) == np.arange(nodes.shape[1])) & ~np.isin(nodes, graph.held)
    return _block((same & counts[..., None])[:, None] @ squares.axes, nodes, affine)


def _block(entries: Floats, nodes: Integers, affine: Floats) -> _Block:
    """From `entries` [count, rows, m, d], `nodes` [count, m] and `affine` [count, rows, ...]."""
    count, rows, _, dim = entries.shape
    columns = (nodes[..., None] * dim + np.arange(dim)).reshape(count, -1)
    affine = affine.reshape(count * rows, affine.shape[-1])
    return _Block(entries.reshape(count * rows, -1), columns, affine)


def _with_box(block: _Block, units: Floats, first: int) -> _Block:
    strains = np.tile(first + np.arange(len(units)), (len(block.columns), 1))
    entries = np.hstack([block.entries, units * block.affine])
    return block._replace(entries=entries, columns=np.hstack([block.columns, strains]))


def _analyse(blocks: list[_Block], size: int) -> tuple[Integers, Pattern, list[Integers]]:
    """The order, L's pattern, and the place in it of each two columns of each copy."""
    pairs = [
        np.stack([columns[:, each] for each in np.triu_indices(columns.shape[1], 1)], axis=-1)
        for _, columns, _ in blocks
    ]
    # A column that is named twice has a product of zero with itself, which may go anywhere.
    pairs = [np.where(each[..., :1] == each[..., 1:], [0, 1], each) for each in pairs]
    analysis = Analysis.of(np.concatenate([each.reshape(-1, 2) for each in pairs]), size, 1)
    slots = [analysis.entries(each.reshape(-1, 2)).reshape(each.shape[:2]) for each in pairs]
    return *analysis, slots


def _stacked(matrices: list[scipy.sparse.csr_array]) -> scipy.sparse.csr_array:
    return matrices[0] if len(matrices) == 1 else scipy.sparse.vstack(matrices, format="csr")


def _rows(entries: Floats, columns: Integers, size: int) -> scipy.sparse.csr_array:
    """The sparse matrix with `entries` [rows, n], in which a copy's rows share their `columns`."""
    rows, width = entries.shape
    indices = np.repeat(columns, rows // len(columns), axis=0).ravel()
    return scipy.sparse.csr_array(
        (entries.ravel(), indices, width * np.arange(rows + 1)), shape=(rows, size)
    )


def _times(matrix: Any, columns: Any) -> Any:
    """`matrix @ columns`, without the complex copy of the matrix that SciPy would make."""
    return (matrix @ np.ascontiguousarray(columns).view(np.float64)).view(columns.dtype)
