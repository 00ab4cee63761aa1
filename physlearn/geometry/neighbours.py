"""Which spheres touch, in open space or any periodic cell."""

from itertools import combinations_with_replacement

import numpy as np
from scipy.spatial import KDTree

from physlearn.checks.arrays import Floats, Integers
from physlearn.checks.limits import limit
from physlearn.errors import InputError

_PAIRS_PER_NODE = 20  # far above the 6 of the densest packing of equal spheres


def overlapping_pairs(
    positions: Floats, radii: Floats, cell: Floats | None
) -> tuple[Integers, Integers]:
    """The pairs i < j nearer than rᵢ + rⱼ, sorted, and the periodic image of each.

    In a small cell a pair may appear once for each of several images.
    """
    points, owners, shifts = with_ghosts(positions, 2 * radii.max(), cell)

    # Each octave of radius has its own tree, so a few large spheres do not widen every search.
    octaves = np.floor(np.log2(radii.max() / radii))[owners]
    groups = [np.flatnonzero(octaves == octave) for octave in np.unique(octaves)]
    trees = [KDTree(points[group], balanced_tree=False) for group in groups]
    largest = [radii[owners[group]].max() for group in groups]
    found = []
    for tree, radius in zip(trees, largest, strict=True):
        _require_few_pairs(tree, 2 * radius)
    for a, b in combinations_with_replacement(range(len(groups)), 2):
        reach = largest[a] + largest[b]
        if a == b:
            found.append(groups[a][trees[a].query_pairs(reach, output_type="ndarray")])
        else:
            near = trees[a].sparse_distance_matrix(trees[b], reach, output_type="ndarray")
            found.append(np.column_stack([groups[a][near["i"]], groups[b][near["j"]]]))
    pairs: Integers = np.concatenate(found)

    # A pair across the boundary is seen from both sides. Keep the view from its lower node.
    swap = owners[pairs[:, 0]] > owners[pairs[:, 1]]
    pairs[swap] = pairs[swap, ::-1]
    one, other = pairs.T
    i, j = owners[one], owners[other]
    distances = np.linalg.norm(points[other] - points[one], axis=1)
    kept = np.flatnonzero((one < len(positions)) & (i != j) & (distances < radii[i] + radii[j]))
    kept = kept[np.argsort((i * len(positions) + j)[kept], kind="stable")]
    return np.column_stack([i[kept], j[kept]]), shifts[other[kept]] - shifts[one[kept]]


def _require_few_pairs(tree: KDTree, reach: float) -> None:
    """Refuse a reach at which nearly all points are neighbours, before the pairs fill memory."""
    sample = tree.data[:: max(1, tree.n // 32)]
    neighbours = tree.query_ball_point(sample, reach, return_length=True).mean()
    if tree.n * neighbours / 2 > _PAIRS_PER_NODE * max(limit("nodes"), tree.n):
        raise InputError(
            f"Distances up to {reach:g} count as near, which gives each node about "
            f"{neighbours:,.0f} neighbours. Check the radii or max_distance, and give all lengths "
            "in the same unit."
        )


def with_ghosts(
    positions: Floats, reach: float, cell: Floats | None
) -> tuple[Floats, Integers, Integers]:
    """The points wrapped into the cell, then their copies within `reach` of it.

    Each is `positions[owner] + shift @ cell`; the owners and shifts are returned too.
    """
    owners = np.arange(len(positions))
    if cell is None:
        return positions, owners, np.zeros(positions.shape, dtype=np.int64)
    inverse = np.linalg.inv(cell)
    fractions = positions @ inverse
    shifts = -np.floor(fractions).astype(np.int64)
    margins = reach * np.linalg.norm(inverse, axis=0)
    if margins.max() > 8:
        raise InputError(
            f"Distances up to {reach:g} count as near, but the box is only "
            f"{reach / margins.max():g} across. Give all lengths in the same unit."
        )
    for axis, margin in enumerate(margins):
        layers = np.arange(1, int(margin) + 2)
        steps = np.concatenate([[0], layers, -layers])
        copies = fractions[owners, axis] + shifts[:, axis] + steps[:, None]
        step, source = np.nonzero((np.abs(copies - 0.5) <= 0.5 + margin) | (steps[:, None] == 0))
        owners, shifts = owners[source], shifts[source]
        shifts[:, axis] += steps[step]
    return positions[owners] + shifts @ cell, owners, shifts
