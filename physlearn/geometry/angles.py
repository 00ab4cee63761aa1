"""The angles between bonds that share a node."""

import numpy as np

from physlearn.checks.arrays import Floats, Integers

# Two bonds are in line if they are within this many radians of it. That covers coordinates saved as
# float32 or with six decimals, in a network of up to a few hundred bond lengths.
STRAIGHT = 1e-4


def angles_at(points: Floats) -> Floats:
    """The angle at the middle of each three `points` [count, 3, d].

    In 2D it runs anticlockwise from the first arm to the second, from 0 to 2π. In 3D it has
    no sign, and is at most π.
    """
    a, b = points[:, 0] - points[:, 1], points[:, 2] - points[:, 1]
    cosine = np.einsum("hd,hd->h", a, b)
    if points.shape[-1] == 2:
        return np.arctan2(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0], cosine) % (2 * np.pi)
    return np.arctan2(np.linalg.norm(np.cross(a, b), axis=1), cosine)


def find_hinges(bonds: Integers, vectors: Floats, straight: bool) -> Integers:
    """See `Graph.hinges`."""
    hub, tip = np.concatenate([bonds, bonds[:, ::-1]]).T
    arms = np.concatenate([vectors, -vectors])
    # Bonds in parallel are one arm.
    _, distinct = np.unique(np.column_stack([hub, tip, arms]), axis=0, return_index=True)
    bearing = np.arctan2(arms[distinct, 1], arms[distinct, 0])
    order = distinct[np.lexsort((bearing, hub[distinct]))]
    hub, tip, arms = hub[order], tip[order], arms[order]

    degree, start = np.bincount(hub)[hub], np.searchsorted(hub, hub)
    place = np.arange(len(hub)) - start
    if arms.shape[1] == 2 and not straight:
        # Round a node with two bonds, the second angle would only repeat the first.
        first = np.flatnonzero((degree > 2) | ((degree == 2) & (place == 0)))
        second = (start + (place + 1) % degree)[first]
    else:
        later = degree - place - 1
        first = np.repeat(np.arange(len(hub)), later)
        second = first + 1 + np.arange(len(first)) - np.repeat(later.cumsum() - later, later)
    angles = angles_at(np.stack([arms[first], 0 * arms[first], arms[second]], axis=1))
    if straight:
        kept = np.abs(angles - np.pi) < STRAIGHT
    else:
        kept = (angles > STRAIGHT) | (arms.shape[1] == 2)  # Folded in 3D, a hinge has no plane.
    return np.column_stack([tip[first], hub[first], tip[second]])[kept]
