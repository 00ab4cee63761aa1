"""Orders of elimination that keep a factorisation sparse, and the entries that it then has."""

from importlib.util import find_spec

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
        return np.array(pymetis.nested_dissection(graph)[0], dtype=np.int64)
    # QDLDL finds the minimum degree order of any definite matrix.
    definite = scipy.sparse.diags_array(adjacency.sum(axis=0) + 1) - adjacency
    return qdldl.Solver(scipy.sparse.csc_matrix(definite)).factors()[2].astype(np.int64)


def filled(ends: Integers, nodes: int) -> scipy.sparse.csc_array:
    """The pattern of L below its diagonal, when the nodes are eliminated as they are numbered."""
    column, row = np.sort(ends).T
    links = scipy.sparse.csr_array((np.ones(len(ends)), (row, column)), shape=(nodes, nodes))
    starts, columns = _rows_of_factor(links.indptr.astype(np.int64), links.indices.astype(np.int64))
    marks = np.ones(len(columns), dtype=bool)
    return scipy.sparse.csr_array((marks, columns, starts), shape=(nodes, nodes)).tocsc()


@cached_njit()
def _rows_of_factor(starts: Integers, columns: Integers) -> tuple[Integers, Integers]:
    """Row i of L holds the paths up the elimination tree from the entries of the matrix's row i."""
    nodes = len(starts) - 1
    parent, seen_by = np.full(nodes, -1), np.full(nodes, -1)
    row_starts, found = np.full(nodes + 1, 0), []
    for i in range(nodes):
        seen_by[i] = i
        for j in columns[starts[i] : starts[i + 1]]:
            while seen_by[j] != i:
                seen_by[j] = i
                found.append(j)
                if parent[j] < 0:
                    parent[j] = i
                j = parent[j]
        row_starts[i + 1] = len(found)
    return row_starts, np.array(found)
