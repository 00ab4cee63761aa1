"""The ways in which a body moves without deforming."""

from itertools import combinations

import numpy as np

from physlearn.checks.arrays import Floats


def body_motions(positions: Floats, *, rotate: bool) -> Floats:
    """The translations and, if `rotate`, the rotations, [nodes, d, motions]."""
    axes = np.eye(positions.shape[1])
    motions = [np.broadcast_to(axis, positions.shape) for axis in axes]
    if rotate:
        arms = positions - positions.mean(axis=0)
        arms /= np.abs(arms).max()
        motions += [arms @ (np.outer(a, b) - np.outer(b, a)) for a, b in combinations(axes, 2)]
    return np.stack(motions, axis=-1)
