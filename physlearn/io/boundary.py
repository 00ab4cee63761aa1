"""Notices an open sample in a format that always has a box, and never says if it is periodic."""

from pathlib import Path

import numpy as np

from physlearn.checks.arrays import Floats
from physlearn.geometry import Graph
from physlearn.io.messages import option, warn


def check_boundary(path: Path | str, graph: Graph, rest_length: Floats | None) -> None:
    """Warn if the network was read as periodic, and its bonds suggest that it is not."""
    if_open = f"If it is an open sample, give {option('box', 'open')}."
    crossed = np.count_nonzero(graph.images, axis=0) > 0
    if not crossed.any():
        warn(path, f"No bond crosses the box, so as a periodic network it has no moduli. {if_open}")
    elif rest_length is not None and _fit_better_unwrapped(graph, rest_length):
        warn(
            path,
            "The bonds that are taken to cross the box would be nearer their rest lengths if "
            f"they did not. {if_open}",
        )
    elif not crossed.all():
        axes = " or ".join(axis for axis, flag in zip("xyz", crossed, strict=False) if not flag)
        warn(
            path,
            f"No bond crosses the box along {axes}, so the network has free surfaces there, and "
            f"its moduli count the empty space. If that is meant, give its {option('box')}.",
        )


def _fit_better_unwrapped(graph: Graph, rest_length: Floats) -> bool:
    """In a box that fits an open sample tightly, a long bond is nearer to an image."""
    crossing = graph.images.any(axis=1)
    first, second = graph.positions[graph.bonds[crossing].T]
    rest = np.broadcast_to(rest_length, graph.num_bonds)[crossing]
    direct = np.linalg.norm(second - first, axis=1)
    return bool((np.abs(direct - rest) < np.abs(graph.lengths[crossing] - rest)).all())
