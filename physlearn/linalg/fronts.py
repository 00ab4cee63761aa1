"""The plan of a multifrontal factorisation: which columns of L are eliminated together.

A *front* is a range of columns that all descend from the last of them, in an elimination tree that
is in postorder. Its dense matrix has a row for each of them, and for each row of that last column.
Columns with fewer rows are padded with zeros, as long as that is quicker than one more front.
"""

from typing import Any

import numpy as np

from physlearn.caching import cached_njit
from physlearn.checks.arrays import Integers
from physlearn.linalg.ordering import Tree

# What a front costs beside its arithmetic, in flops: by itself, and for each entry handed on.
_FRONT_COST, _ENTRY_COST = 4000.0, 20.0

# The sum of the squares of the columns' lengths, by the size of a block, from which fronts are
# quicker by enough to repay the seconds that they take to compile.
_LEAST_UPDATES = {1: 5e6, 2: 2e7, 3: 4e6}

PANEL = 128  # columns that are eliminated before the rest of a front is updated


def is_worth_fronts(tree: Tree, dim: int) -> bool:
    """Whether to factorise by fronts, and not a column at a time."""
    return np.square(tree.counts, dtype=float).sum() > _LEAST_UPDATES[dim]


def plan_fronts(tree: Tree, dim: int) -> tuple[Any, int]:
    """The fronts, and how many d × d blocks the factorisation needs for its work.

    Each front is a row: the end of its columns, which start where the last front's ended, and
    the number of its children.
    """
    (ends,) = np.nonzero(_ends_of_fronts(tree.parent, tree.counts, dim, _FRONT_COST, _ENTRY_COST))
    firsts, above = np.append(0, ends[:-1] + 1), tree.parent[ends]
    parents, handed = np.searchsorted(ends, above[above >= 0]), dim * tree.counts[ends]
    children = np.bincount(parents, minlength=len(ends))

    # A front takes its children's triangles off the stack, and then puts its own there.
    triangles = handed * (handed + 1) // 2
    taken = np.bincount(parents, triangles[above >= 0], len(ends)).astype(np.int64)
    sizes = handed + dim * (ends + 1 - firsts)
    after = (triangles - taken).cumsum()
    stack = np.maximum(after, after - triangles + taken)
    numbers = (stack + (sizes + 8) * (sizes + PANEL) + 8).max() + index_room(len(tree.parent), dim)
    fronts = np.column_stack([ends + 1, children]).astype(np.uint32)
    return fronts, int(numbers) // dim**2 + 1


def index_room(nodes: int, dim: int) -> int:
    """How many numbers at the start of the work space hold indices. They fill whole cache lines."""
    return (nodes * dim // 4 + 1) * 8


@cached_njit()
def _ends_of_fronts(
    parent: Integers, counts: Integers, dim: int, front_cost: float, entry_cost: float
) -> Integers:
    """1 for each column that is the last of its front. Fronts grow from there to the leaves."""
    ends = np.zeros(len(parent), dtype=np.int64)
    last, j = -1, len(parent) - 1
    while j >= 0:
        # The columns from `first` to j have the same rows, so they go together.
        first = j
        while first > 0 and parent[first - 1] == first and counts[first - 1] == counts[first] + 1:
            first -= 1
        width, own = dim * (j + 1.0 - first), dim * counts[j]
        padded = dim * (last - j + counts[last])
        wasted = width * (padded - own) * (padded + own + width)
        if not 0 <= parent[j] <= last or wasted > front_cost + entry_cost * own * own:
            last, ends[j] = j, 1
        j = first - 1
    return ends
