"""Circuits whose edges join nodes at random, with no regard to distance."""

import numpy as np

from physlearn.checks.limits import require_within_limit
from physlearn.checks.scalars import as_count
from physlearn.errors import InputError
from physlearn.geometry.wiring import Wiring


def random_wiring(nodes: int, edges: int, *, seed: int = 0) -> Wiring:
    """The `edges` of a connected FlowNetwork, between random pairs of nodes. Node 0 is grounded.

    >>> circuit = phys.FlowNetwork(phys.geometry.random_wiring(20, 60))

    Wires may cross, so each input can reach each output by its own path, as it cannot in a plane.
    The price is a dense factor, which suits hundreds of nodes. For more, see `random_graph`.

    Args:
        edges: From nodes − 1, which is a tree, to one for every pair.
        seed: The same seed gives the same wiring.
    """
    nodes, edges = as_count(nodes, "nodes", least=2), as_count(edges, "edges")
    require_within_limit("nodes", nodes, "nodes")
    require_within_limit("samples", edges, "edges")
    pairs = nodes * (nodes - 1) // 2
    if not nodes - 1 <= edges <= pairs:
        raise InputError(f"edges is {edges}. For {nodes} nodes, give from {nodes - 1} to {pairs}.")
    rng = np.random.default_rng(as_count(seed, "seed", least=0))

    # The pair i < j has the number j (j − 1) / 2 + i.
    firsts = np.arange(nodes).cumsum() - np.arange(nodes)
    order = rng.permutation(nodes)
    earlier = order[rng.integers(np.arange(1, nodes))]
    tree = firsts[np.maximum(earlier, order[1:])] + np.minimum(earlier, order[1:])
    drawn = rng.choice(pairs, edges, replace=False)
    chosen = np.sort([*tree, *drawn[~np.isin(drawn, tree)][: edges - len(tree)]])
    j = np.searchsorted(firsts, chosen, side="right") - 1
    return Wiring(np.column_stack([chosen - firsts[j], j]), nodes, held=[0])
