"""Where the struts lie on the sheet. A periodic network is tiled, and cropped to whole struts."""

from typing import NamedTuple

import numpy as np

from physlearn.checks.arrays import Floats, Integers
from physlearn.checks.limits import require_within_limit
from physlearn.errors import InputError, warn_user
from physlearn.io.making.pieces import Mask, attached, largest_piece
from physlearn.io.making.skeleton import Skeleton
from physlearn.io.making.wording import counted
from physlearn.io.messages import option

_MOST_LOST = 0.25  # of the struts in the window, without a warning


class Tiling(NamedTuple):
    """Copies of a skeleton's nodes and struts."""

    points: Floats  # [points, 2], in mm
    nodes: Integers  # [points], the node of which each is a copy
    ends: Integers  # [copies, 2], as points
    struts: Integers  # [copies], the strut of which each is a copy

    def only(self, kept: Mask) -> "Tiling":
        """These copies of struts, and the points that they join."""
        used, ends = np.unique(self.ends[kept], return_inverse=True)
        return Tiling(self.points[used], self.nodes[used], ends.reshape(-1, 2), self.struts[kept])


def as_it_lies(skeleton: Skeleton, scale: float) -> Tiling:
    """Of an open network."""
    graph, count = skeleton.graph, len(skeleton.bonds)
    whole = Tiling(
        scale * graph.positions, np.arange(graph.num_nodes), skeleton.ends, np.arange(count)
    )
    return whole.only(np.ones(count, dtype=bool))


def cropped(
    skeleton: Skeleton, scale: float, size: Floats, margin: float, grips: float, marked: Mask
) -> tuple[Tiling, list[str]]:
    """One piece that fills the window from the origin to `size`, and a note on what was trimmed.

    Args:
        margin: How far inside the window the nodes must lie.
        grips: The width of a bar at the left and at the right, which struts may run into.
    """
    tiling = _covering(skeleton, scale, size)
    x, y = tiling.points.T
    inset = grips or margin
    left, right, level = x < inset, x > size[0] - inset, (y >= margin) & (y <= size[1] - margin)
    inside = (level & ~left & ~right)[tiling.ends]
    within = inside.any(axis=1) & level[tiling.ends].all(axis=1) if grips else inside.all(axis=1)

    # Each bar is one more node, which stands for all the points that it covers.
    bars = len(x) + np.arange(2)
    ends = np.select([left, right], list(bars), np.arange(len(x)))[tiling.ends[within]]
    kept = attached(ends, np.append(marked[tiling.nodes], [True, True]))
    if kept.any():
        kept = largest_piece(ends, kept)
    if not kept.any() or (grips and not np.isin(bars, ends[kept]).all()):
        raise InputError(
            f"No piece of this network holds together across {size[0]:g} by {size[1]:g} mm. Give "
            f"a larger {option('size')} or a smaller {option('scale')}, and check that its "
            "bonds cross the box both ways."
        )
    lost = f"{counted(int((~kept).sum()), 'strut')} that the crop left dangling or loose"
    if (~kept).mean() > _MOST_LOST:
        warn_user(
            f"The part leaves out {lost}, of {len(kept)}. Give a larger {option('size')}, and "
            "check that the bonds cross the box both ways."
        )
    return tiling.only(within).only(kept), [] if kept.all() else [f"Trimmed: {lost}."]


def _covering(skeleton: Skeleton, scale: float, size: Floats) -> Tiling:
    """Enough cells to hold every strut that has an end in the window."""
    graph = skeleton.graph
    assert graph.box is not None
    to_cells = np.linalg.inv(graph.box)
    # Nodes may lie outside the box. Once they are wrapped, each bond reaches only a few cells.
    home = np.floor(graph.positions @ to_cells).astype(np.int64)
    first, second = skeleton.ends.T
    images = graph.images[skeleton.bonds] + home[second] - home[first]
    corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) * size / scale @ to_cells
    reach = np.abs(images).max(axis=0)
    lowest = np.floor(corners.min(axis=0)) - reach
    counts = np.floor(corners.max(axis=0)) + reach + 1 - lowest
    require_within_limit("nodes", counts.prod() * graph.num_nodes, "size / scale")
    shape = tuple(counts.astype(int))

    cells = np.indices(shape).reshape(2, -1).T
    points = graph.positions + (cells[:, None] + lowest - home) @ graph.box
    reached = cells[:, None] + images
    cell, strut = np.nonzero(((reached >= 0) & (reached < counts)).all(axis=-1))
    other = np.ravel_multi_index(tuple(reached[cell, strut].T), shape)
    ends = np.column_stack([cell, other]) * graph.num_nodes + skeleton.ends[strut]
    nodes = np.tile(np.arange(graph.num_nodes), len(cells))
    return Tiling(scale * points.reshape(-1, 2), nodes, ends, strut)
