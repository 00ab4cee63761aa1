"""Pairs of nodes to use as sources and targets."""

import numpy as np

from physlearn.checks.arrays import Integers
from physlearn.checks.scalars import as_count, as_positive
from physlearn.errors import InputError
from physlearn.geometry.cell import nearest_images
from physlearn.geometry.graph import Graph
from physlearn.geometry.neighbours import overlapping_pairs


def random_sites(graph: Graph, count: int, *, seed: int = 0, max_distance: float = 1.6) -> Integers:
    """Random pairs of nearby nodes that no bond joins, [count, 2].

    No node is used twice, and none is held. With the same seed, a larger `count` extends the list.

    Args:
        max_distance: The nodes of a pair are nearer than this many mean bond lengths.
    """
    count = as_count(count, "count", least=0)
    rng = np.random.default_rng(as_count(seed, "seed", least=0))
    max_distance = as_positive(max_distance, "max_distance")
    sites: list[Integers] = []
    used = np.zeros(graph.num_nodes, dtype=bool)
    used[graph.held] = True
    for pair in rng.permutation(_unbonded_pairs(graph, max_distance * graph.lengths.mean())):
        if len(sites) == count:
            break
        if not used[pair].any():
            used[pair] = True
            sites.append(pair)
    if len(sites) < count:
        raise InputError(
            f"Found only {len(sites)} separate pairs of unbonded nodes within {max_distance:g} "
            f"bond lengths, not {count}. Ask for fewer, or raise `max_distance`."
        )
    return np.array(sites, dtype=np.int64).reshape(count, 2)


def _unbonded_pairs(graph: Graph, reach: float) -> Integers:
    pairs, _ = overlapping_pairs(graph.positions, np.full(graph.num_nodes, reach / 2), graph.box)
    code = np.array([graph.num_nodes, 1])
    codes = np.setdiff1d(pairs @ code, np.sort(graph.bonds, axis=1) @ code)
    pairs = np.column_stack(np.divmod(codes, graph.num_nodes))
    if graph.box is None:
        return pairs
    separations = graph.positions[pairs[:, 1]] - graph.positions[pairs[:, 0]]
    _, ambiguous = nearest_images(separations, graph.box)
    return np.delete(pairs, ambiguous, axis=0)
