"""Orders of elimination that keep a factorisation sparse, and the entries that it then has.

In the *elimination tree*, a node's parent is the first row below the diagonal in its column of L.
Row i of L holds the paths up that tree from the entries of the matrix's row i.
"""

from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import qdldl
import scipy.sparse

from physlearn.caching import cached_njit
from physlearn.checks.arrays import Integers

# Nested dissection takes longer to find than minimum degree, and repays that above this size.
_DISSECT_ABOVE = 3000


def elimination_order(ends: Integers, nodes: int) -> Integers:
    """The nodes of the graph with the links `ends`, in a good order."""
    links = scipy.sparse.csr_array((np.ones(len(ends)), ends.T), shape=(nodes, nodes))
    adjacency = links + links.T
    if nodes > _DISSECT_ABOVE and find_spec("pymetis"):  # It lacks wheels for some machines.
        import pymetis

        graph = pymetis.CSRAdjacency(adjacency.indptr, adjacency.indices)
        # More passes over each separator take a third longer, and spare 2% of the work.
        order, _ = pymetis.nested_dissection(graph, options=pymetis.Options(niter=1))
        return np.array(order, dtype=np.int64)
    # QDLDL finds the minimum degree order of any definite matrix.
    definite = scipy.sparse.diags_array(adjacency.sum(axis=0) + 1) - adjacency
    return qdldl.Solver(scipy.sparse.csc_matrix(definite)).factors()[2].astype(np.int64)


class Tree(NamedTuple):
    """The elimination tree, when the nodes are eliminated as they are numbered."""

    parent: Integers  # [nodes], −1 at a root
    counts: Integers  # [nodes], of the entries below the diagonal in each column of L

    @classmethod
    def of(cls, ends: Integers, nodes: int) -> "Tree":
        counts = np.zeros(nodes, dtype=np.int64)
        return cls(_climb(ends, counts, np.empty(0, dtype=np.uint32)), counts)

    def rows(self, ends: Integers) -> tuple[Any, Any]:
        """Where each column of L starts, [nodes + 1], and its rows in order. Both are uint32."""
        start = np.append(0, self.counts.cumsum())
        rows = np.empty(start[-1], dtype=np.uint32)
        _climb(ends, start[:-1].copy(), rows)
        return start.astype(np.uint32), rows

    def in_postorder(self) -> tuple[Integers, "Tree"]:
        """New numbers for the nodes, and the tree in them. L has the same entries, reordered.

        Each subtree is then a range that ends at its root, after the child with the most entries.
        """
        rank = _postorder(self.parent, np.argsort(self.counts, kind="stable"))
        order = np.argsort(rank)
        return rank, Tree(np.append(rank, -1)[self.parent[order]], self.counts[order])


def _climb(ends: Integers, cursor: Integers, rows: Any) -> Integers:
    """The parents. Each entry of L advances its column's `cursor`, and goes in any `rows` there."""
    nodes, column, row = len(cursor), np.minimum(*ends.T), np.maximum(*ends.T)
    links = scipy.sparse.csr_array((np.ones(len(ends)), (row, column)), shape=(nodes, nodes))
    parent, seen_by = np.full((2, nodes), -1)
    starts, columns = links.indptr.astype(np.int64), links.indices.astype(np.int64)
    _follow_paths(starts, columns, parent, seen_by, cursor, rows)
    return parent


@cached_njit()
def _follow_paths(
    starts: Integers,
    columns: Integers,
    parent: Integers,
    seen_by: Integers,
    cursor: Integers,
    rows: Any,
) -> None:
    for i in range(len(parent)):
        seen_by[i] = i
        for n in range(starts[i], starts[i + 1]):
            j = columns[n]
            while seen_by[j] != i:
                seen_by[j] = i
                if len(rows):
                    rows[cursor[j]] = i
                cursor[j] += 1
                if parent[j] < 0:
                    parent[j] = i
                j = parent[j]


@cached_njit()
def _postorder(parent: Integers, siblings_order: Integers) -> Integers:
    # One more node, at the index −1, is the parent of the roots.
    size, first, taken = np.zeros((3, len(parent) + 1), dtype=np.int64)
    for j in range(len(parent)):
        size[j] += 1
        size[parent[j]] += size[j]
    for j in siblings_order:
        first[j] = taken[parent[j]]  # counted from the start of the parent's range
        taken[parent[j]] += size[j]
    for j in range(len(parent) - 1, -1, -1):
        first[j] += first[parent[j]]
        size[j] += first[j] - 1
    return size[:-1]
