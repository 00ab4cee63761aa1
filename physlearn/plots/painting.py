"""Putting one part of a network on the axes."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.path import Path
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from physlearn.checks.arrays import Floats
from physlearn.plots.outlines import hinge_marks, looks_straight, tiled
from physlearn.plots.segments import segments, wrap
from physlearn.plots.sketch import Part, Sketch

# Beyond this many segments, those of one shade are joined into paths of this length.
_MOST_SEGMENTS = 4000
UNCLIPPED: dict[str, Any] = {"clip_on": False, "in_layout": False}
_MARKERS = {"dots": ("o", 3.2), "rings": ("o", 3.5), "diamonds": ("D", 4.5)}  # size in line widths


class Canvas(NamedTuple):
    """Axes, and the state of the network that is being drawn on them."""

    ax: Any
    sketch: Sketch
    positions: Floats
    cell: Floats | None
    origin: Floats
    width: float  # of a bond, in points


class Paint(NamedTuple):
    """One `color`, or with `shades` a level on their scale for each copy. Level 2 is infinity."""

    color: str
    levels: Floats
    shades: ScalarMappable | None

    def colors(self, levels: Floats) -> Floats:
        if self.shades is None:
            return np.tile(to_rgba(self.color), (len(levels), 1))
        return self.shades.cmap(levels)


def paint_part(canvas: Canvas, part: Part, paint: Paint, breadth: float = 1.0) -> None:
    """Draw every copy of `part`, with lines `breadth` times as wide as a bond's."""
    corners = _corners(part, canvas.positions, canvas.cell)
    if part.shape in _MARKERS:
        _markers(canvas, corners[:, 0], part.shape, paint)
    elif part.shape == "polygons" and canvas.sketch.dim == 2:
        _polygons(canvas, corners, paint)
    elif part.shape == "polygons":
        _polylines(canvas, np.concatenate([corners, corners[:, :1]], axis=1), paint, breadth, 1.5)
    elif part.shape == "arcs":
        straight = looks_straight(_corners(part, canvas.sketch.positions, canvas.sketch.box))
        marks = hinge_marks(corners, straight)
        _polylines(canvas, marks, paint, np.where(straight, 2.6, 1.0), 1.5)
    else:
        _polylines(canvas, corners, paint, breadth, 2 if part.shape == "bonds" else 1.5)


def legend_key(part: Part, color: Any) -> Artist:
    """A sample of how `part` is drawn."""
    if part.shape == "polygons":
        return Patch(color=color, alpha=0.6, label=part.title)
    if part.shape in _MARKERS:
        fill: Any = "none" if part.shape == "rings" else "full"
        marker = _MARKERS[part.shape][0]
        return Line2D([], [], ls="", marker=marker, ms=4, fillstyle=fill, c=color, label=part.title)
    return Line2D([], [], color=color, lw=1 if part.shape == "bonds" else 2.5, label=part.title)


def add_lines(ax: Any, paths: Any, **look: Any) -> None:
    kind = Line3DCollection if ax.name == "3d" else LineCollection
    ax.add_collection(kind(paths, capstyle="round", **UNCLIPPED, **look), autolim=False)


def _corners(part: Part, positions: Floats, cell: Floats | None) -> Floats:
    return positions[part.nodes] + (0 if cell is None else part.images @ cell)


def _markers(canvas: Canvas, points: Floats, shape: str, paint: Paint) -> None:
    marker, size = _MARKERS[shape]
    look: dict[str, Any] = {"facecolors": paint.colors(paint.levels), "linewidths": 0}
    if shape == "rings":
        look = {"facecolors": "none", "edgecolors": paint.color, "linewidths": canvas.width / 3}
    if canvas.ax.name == "3d":
        look["depthshade"] = False
    points = wrap(points, canvas.cell, canvas.origin)
    area = (size * canvas.width) ** 2
    canvas.ax.scatter(*points.T, s=area, marker=marker, zorder=2.1, **look, **UNCLIPPED)


def _polygons(canvas: Canvas, corners: Floats, paint: Paint) -> None:
    copies, owners = tiled(corners, canvas.cell, canvas.origin)
    colors = paint.colors(paint.levels[owners])
    faces = colors * [1, 1, 1, 0.4 if paint.shades is None else 1]  # to show what they overlap
    edges = colors * [0.6, 0.6, 0.6, 1]
    drawn = PolyCollection(
        list(copies), facecolors=faces, edgecolors=edges, linewidths=canvas.width / 2, zorder=1
    )
    canvas.ax.add_collection(drawn, autolim=False)
    if canvas.cell is not None:
        square = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
        drawn.set_clip_path(Path((square + canvas.origin) @ canvas.cell), canvas.ax.transData)


def _polylines(canvas: Canvas, lines: Floats, paint: Paint, breadth: Any, zorder: float) -> None:
    """`lines` is [count, points, d], and `breadth` one number or [count]."""
    count, points, dim = lines.shape
    starts = np.arange(count * points).reshape(count, points)[:, :-1].ravel()
    pairs, images = np.column_stack([starts, starts + 1]), np.zeros((len(starts), dim), dtype=int)
    pieces, owners = segments(lines.reshape(-1, dim), pairs, images, canvas.cell, canvas.origin)
    owners //= points - 1
    breadths = np.broadcast_to(breadth, count)[owners]
    for each in np.unique(breadths):
        chosen, levels = pieces[breadths == each], paint.levels[owners[breadths == each]]
        # Those furthest from the usual value are drawn last, on top.
        order = np.lexsort([levels, np.abs(levels - np.median(levels))])
        paths, levels = _joined(chosen[order], levels[order])
        add_lines(
            canvas.ax,
            paths,
            colors=paint.colors(levels),
            linewidths=each * canvas.width,
            rasterized=len(chosen) > _MOST_SEGMENTS,
            zorder=zorder,
        )


def _joined(pieces: Floats, levels: Floats) -> tuple[Any, Floats]:
    """Runs of one level as single paths broken by NaN, since matplotlib pays for each path."""
    if len(pieces) <= _MOST_SEGMENTS:
        return pieces, levels
    changes = np.flatnonzero(np.diff(levels)) + 1
    starts = np.union1d(changes, np.arange(0, len(pieces), _MOST_SEGMENTS))
    broken = np.concatenate([pieces, np.full_like(pieces[:, :1], np.nan)], axis=1)
    return np.split(broken.reshape(-1, pieces.shape[2]), 3 * starts[1:]), levels[starts]
