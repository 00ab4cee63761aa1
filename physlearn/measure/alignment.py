"""The nearest positions at which bonds that are nearly equal, in line or coplanar are exactly so.

The nodes are moved, and not just the bonds' directions, so that a rigid part can still turn freely.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import qdldl
import scipy.sparse

from physlearn.checks.arrays import Floats, Integers
from physlearn.geometry.graph import Graph

# The most bonds at a node whose pairs, and whose triples, are all tried.
_MOST_BONDS = {2: 32, 3: 8}
_DAMPING = 1e-12  # most relations of a lattice repeat others, and none fixes a translation
_ITERATIONS = 12


class Relations(NamedTuple):
    """Groups of bonds, by their indices."""

    equal: Integers  # [n, 2], with the same vector or the opposite one
    in_line: Integers  # [n, 2], at one node
    coplanar: Integers  # [n, 3], at one node


def align(graph: Graph, error: float) -> Graph:
    """`graph` with every relation made exact that holds to within `error` in each bond's vector.

    It is `graph` itself if they are exact already, or if no small shift satisfies them all.
    Otherwise its nodes are centred on the origin, where float64 can hold the relations best.
    """
    relations = _find_relations(graph, error)
    centred = graph.positions - graph.positions.mean(axis=0)
    exact = 2 * np.finfo(float).eps * np.ptp(centred, axis=0).max()
    identity = scipy.sparse.eye_array(centred.size)
    ends = (graph.bonds.ravel(), np.repeat(np.arange(graph.num_bonds), 2))
    incidence = scipy.sparse.coo_array(
        (np.tile([-1.0, 1.0], graph.num_bonds), ends), shape=(graph.num_nodes, graph.num_bonds)
    )
    to_vectors = scipy.sparse.kron(incidence.T, np.eye(graph.dim), format="csr")

    # Gauss and Newton's method, with the shortest step that meets the relations to first order.
    shift, vectors = np.zeros(centred.shape), graph.vectors
    factor, last_worst = None, np.inf
    for _ in range(_ITERATIONS):
        misfits, slopes = _misfits(relations, vectors)
        worst = np.abs(misfits).max(initial=0)
        if worst <= exact:
            break
        jacobian = slopes @ to_vectors
        if factor is None or worst > last_worst / 100:
            factor = qdldl.Solver((jacobian.T @ jacobian + _DAMPING * identity).tocsc())
        shift -= factor.solve(jacobian.T @ misfits).reshape(shift.shape)
        vectors = graph.vectors + (to_vectors @ shift.ravel()).reshape(vectors.shape)
        last_worst = worst
    # A bond that is no longer than the error is in line with anything, and must not be crushed.
    allowed = np.minimum(10 * error, graph.lengths[:, None] / 4)
    if not shift.any() or not (np.abs(vectors - graph.vectors) <= allowed).all():
        return graph
    if worst > 100 * exact:
        return graph
    return graph.moved_to(centred + shift)


def _find_relations(graph: Graph, error: float) -> Relations:
    first = _first_equal(graph.vectors, error)
    repeats = np.flatnonzero(first != np.arange(graph.num_bonds))
    directions, play = graph.vectors / graph.lengths[:, None], error / graph.lengths

    def are_in_line(pairs: Integers) -> np.ndarray:
        one, other = directions[pairs.T]
        across = one - other * np.sum(one * other, axis=1, keepdims=True)
        return np.linalg.norm(across, axis=1) <= play[pairs].sum(axis=1)

    # Equal bonds share their relations, so the first of each kind stands for all.
    pairs = _at_one_node(graph, first, 2)
    triples = np.empty((0, 3), dtype=np.int64)
    if graph.dim == 3:
        triples = _at_one_node(graph, first, 3)
        triples = triples[np.abs(np.linalg.det(directions[triples])) <= play[triples].sum(axis=1)]
        for two in combinations(range(3), 2):
            triples = triples[~are_in_line(triples[:, two])]
    return Relations(np.column_stack([repeats, first[repeats]]), pairs[are_in_line(pairs)], triples)


def _first_equal(vectors: Floats, error: float) -> Integers:
    """For each bond, the first one that has its vector or the opposite."""
    points = np.vstack([vectors, -vectors])
    groups = np.zeros(len(points), dtype=np.int64)
    for values in [*points.T] * 2:
        order = np.lexsort([values, groups])
        gaps = (np.diff(groups[order]) > 0) | (np.diff(values[order]) > 2 * error)
        groups[order] = np.append(0, np.cumsum(gaps))
    order, own = np.argsort(groups), np.arange(len(vectors))
    starts = np.flatnonzero(np.diff(groups[order], prepend=-1))
    spread = np.maximum.reduceat(points[order], starts) - np.minimum.reduceat(points[order], starts)
    first = np.minimum.reduceat(order % len(vectors), starts)
    # Many different vectors can form a chain without gaps.
    tight = spread.max(axis=1) <= 2 * error
    return np.where(tight[groups[own]], first[groups[own]], own)


def _at_one_node(graph: Graph, first: Integers, size: int) -> Integers:
    """The sets of `size` different kinds of bond that meet somewhere, [sets, size]."""
    nodes = graph.bonds.ravel()
    kinds, degrees = first[np.argsort(nodes) // 2], np.bincount(nodes)
    starts = np.cumsum(degrees) - degrees
    found = [np.empty((0, size), dtype=np.int64)]
    for degree in np.unique(degrees[(degrees >= size) & (degrees <= _MOST_BONDS[size])]):
        choices = np.array(list(combinations(range(degree), size)))
        found.append(kinds[starts[degrees == degree, None, None] + choices].reshape(-1, size))
    sets = np.unique(np.sort(np.concatenate(found), axis=1), axis=0)
    return sets[np.diff(sets, axis=1).all(axis=1)]


def _misfits(relations: Relations, vectors: Floats) -> tuple[Floats, scipy.sparse.csr_array]:
    """The distance by which each equation fails, and its slope by the bonds' flattened vectors."""
    dim = vectors.shape[1]
    axes = np.eye(dim)
    equations = []  # (bonds [n, m], values [n], slopes [n, m, d])

    one, other = vectors[relations.equal.T]
    signs = np.sign(np.sum(one * other, axis=1))
    for axis in axes:
        slopes = np.column_stack([np.ones_like(signs), -signs])[..., None] * axis
        equations.append((relations.equal, (one - signs[:, None] * other) @ axis, slopes))

    one, other = vectors[relations.in_line.T]
    lengths = np.linalg.norm(np.hstack([one, other]), axis=1)
    for x, y in combinations(axes, 2):
        turn = np.outer(x, y) - np.outer(y, x)
        slopes = np.stack([other @ turn.T, one @ turn], axis=1) / lengths[:, None, None]
        equations.append((relations.in_line, np.sum(one * slopes[:, 0], axis=1), slopes))

    if dim == 3:
        triples = vectors[relations.coplanar]
        slopes = np.cross(np.roll(triples, -1, axis=1), np.roll(triples, -2, axis=1))
        slopes /= np.linalg.norm(slopes, axis=(1, 2), keepdims=True)
        equations.append((relations.coplanar, np.sum(triples[:, 0] * slopes[:, 0], axis=1), slopes))

    blocks = []
    for bonds, _, slopes in equations:
        columns = (bonds[..., None] * dim + np.arange(dim)).ravel()
        rows = np.repeat(np.arange(len(bonds)), bonds.shape[1] * dim)
        shape = (len(bonds), vectors.size)
        blocks.append(scipy.sparse.csr_array((slopes.ravel(), (rows, columns)), shape=shape))
    return np.concatenate([values for _, values, _ in equations]), scipy.sparse.vstack(blocks)
