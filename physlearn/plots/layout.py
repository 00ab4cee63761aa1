"""Places on the page for nodes that have no positions."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from physlearn.checks.arrays import Floats, Integers

_PIVOTS = 50
_REFINED_UP_TO = 300  # nodes, since refining takes all pairs of them


def lay_out(pairs: Integers, num_nodes: int) -> Floats:
    """Points [nodes, 2] whose distances are close to the number of edges between them."""
    ends = tuple(pairs.T.astype(np.int32))
    edges = coo_array((np.ones(len(pairs)), ends), shape=(num_nodes, num_nodes)).tocsr()
    rng = np.random.default_rng(0)
    small = num_nodes <= _REFINED_UP_TO
    pivots = np.arange(num_nodes) if small else rng.choice(num_nodes, _PIVOTS, replace=False)
    hops = shortest_path(edges, directed=False, unweighted=True, indices=pivots).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1  # between separate clusters

    # Classical scaling: centred squared distances are the points' inner products.
    products = hops**2 - (hops**2).mean(axis=0)
    products -= products.mean(axis=1, keepdims=True)
    directions, weights, _ = np.linalg.svd(products, full_matrices=False)
    points = np.zeros((num_nodes, 2))
    points[:, : len(weights)] = directions[:, :2] * np.sqrt(weights[:2] / 2)
    if not small:
        return points
    # Nodes with the same neighbours have landed on each other, and need a push to part.
    return _refined(points + rng.normal(0, 1e-3, points.shape), hops)


def _refined(points: Floats, hops: Floats) -> Floats:
    """Lower Σ (distance − hops)² by majorisation, in which each step is one matrix product."""
    for _ in range(100):
        pull = hops / (cdist(points, points) + 1e-12)
        points = (pull.sum(axis=1, keepdims=True) * points - pull @ points) / len(points)
    return points
