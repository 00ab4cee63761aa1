"""The contact network of a packing."""

from typing import Any

import numpy as np

from physlearn.checks.arrays import Integers, as_finite, as_positions
from physlearn.errors import InputError
from physlearn.geometry.cell import as_cell
from physlearn.geometry.graph import Graph
from physlearn.geometry.neighbours import overlapping_pairs
from physlearn.geometry.subgraph import core_nodes, subgraph
from physlearn.geometry.transposed_box import check_against_overlaps


def contact_graph(positions: Any, radii: Any, box: Any = None) -> tuple[Graph, Integers]:
    """The graph of overlapping particles, without rattlers.

    A rattler has fewer than d + 1 contacts once other rattlers are gone.

    Args:
        positions: [particles, d].
        radii: One for each particle, or one for all.
        box: The periodic cell, as for `Graph`. None is open.

    Returns:
        The graph, and the index of the particle at each of its nodes. The contacts' rest lengths
        are `radii[particles][graph.bonds].sum(axis=1)`.
    """
    positions = as_positions(positions)
    count, dim = positions.shape
    radii = as_finite(radii, "radii")
    if radii.shape not in ((), (count,)):
        raise InputError(
            f"radii has shape {list(radii.shape)}. Give one, or one for each of {count} particles."
        )
    radii = np.broadcast_to(radii, count)
    for particle in np.flatnonzero(radii <= 0)[:1]:
        raise InputError(f"radii[{particle}] is {radii[particle]}. Make every radius positive.")
    cell = None if box is None else as_cell(box, dim)

    bonds, images = overlapping_pairs(positions, radii, cell)
    if cell is not None:
        check_against_overlaps(positions, radii, cell)
    kept = core_nodes(bonds, np.full(count, dim + 1))
    if not kept.any():
        raise InputError(
            f"All {count} particles are rattlers ({len(bonds)} contacts), so the packing is not "
            "jammed. Check the radii and the box, or compress the packing further."
        )
    graph, _ = subgraph(Graph(positions, bonds, cell, images=images), kept)
    return graph, np.flatnonzero(kept)
