"""The shape of a part, and whether its struts keep clear of each other. This needs shapely."""

from typing import Any

import numpy as np
import shapely

from physlearn.checks.arrays import Floats, Integers
from physlearn.errors import InputError, warn_user
from physlearn.io.making.struts import NECK, SHOULDER, Struts
from physlearn.io.making.tiling import Tiling
from physlearn.io.making.wording import counted, listed
from physlearn.io.messages import option

_STATIONS = np.array([0, NECK, NECK + SHOULDER, 1 - NECK - SHOULDER, 1 - NECK, 1])
_FINEST = 1e-3  # of the least feature. Finer detail is smoothed away.


def outline_of(
    tiling: Tiling, struts: Struts, bonds: Integers, least: float, bars: Any
) -> tuple[Any, list[str]]:
    """One polygon, and a note on any holes that were too narrow to cut.

    Args:
        bonds: The number of each strut, for messages.
        bars: None, or the grips as (the part's size, the width of each).
    """
    sides = _sides(tiling, struts)
    shapes, bodies = _polygons(sides), _polygons(sides[:, :, 1:-1])
    joints = _joints(tiling, sides)
    lines = shapely.linestrings(tiling.points[tiling.ends])
    if bars:
        (length, height), grips = bars
        between = shapely.box(grips, 0, length - grips, height)
        shapes, bodies, joints = (
            shapely.intersection(x, between) for x in (shapes, bodies, joints)
        )
    _check_clearance(tiling.ends, lines, shapes, bodies, bonds[tiling.struts], least)
    sheet = shapely.union_all([*shapes, *joints])
    if bars:
        sheet = _with_grips(sheet, length, height, grips, least)
    sheet = sheet.simplify(_FINEST * least)

    holes = shapely.polygons(shapely.get_rings(sheet)[1:])
    narrow = shapely.is_empty(shapely.buffer(holes, -least / 2))
    outline = shapely.Polygon(sheet.exterior, [hole.exterior for hole in holes[~narrow]])
    filled = f"Left solid: {counted(int(narrow.sum()), 'hole')} under {least:g} mm across."
    return outline, [filled] if narrow.any() else []


def cut_paths(outline: Any, kerf: float) -> list[Floats]:
    """The corners of each closed path of the beam. The rim is last, since it frees the part."""
    if kerf:
        outline = outline.buffer(kerf / 2, join_style="mitre")
    rim, *holes = (shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(outline))
    return [*holes, rim]


def _sides(tiling: Tiling, struts: Struts) -> Floats:
    """The corners of each copy of a strut, [copies, left or right, stations, 2]."""
    start, end = tiling.points[tiling.ends.T]
    centres = start[:, None] + _STATIONS[:, None] * (end - start)[:, None]
    normals = (end - start)[:, ::-1] * [-1, 1] / struts.lengths[tiling.struts, None]
    first, second = struts.necks.T
    widths = np.column_stack([first, first, struts.widths, struts.widths, second, second])
    offsets = widths[tiling.struts, :, None] / 2 * normals[:, None]
    return np.stack([centres + offsets, centres - offsets], axis=1)


def _polygons(sides: Floats) -> Any:
    return shapely.polygons(np.concatenate([sides[:, 0], sides[:, 1, ::-1]], axis=1))


def _joints(tiling: Tiling, sides: Floats) -> Any:
    """At each point, the hull of the necks' ends. It fills the notch at the outside of a bend."""
    left, right = sides[:, 0, [0, -1]], sides[:, 1, [0, -1]]
    # A point a little way into each neck makes the hull overlap it, even on a straight line.
    inwards = (left - right)[..., ::-1] * [[0.5, -0.5], [-0.5, 0.5]]
    corners = np.stack([left, right, (left + right) / 2 + inwards], axis=2).reshape(-1, 2)
    point = np.repeat(tiling.ends.ravel(), 3)
    order = np.argsort(point, kind="stable")
    return shapely.convex_hull(shapely.multipoints(corners[order], indices=point[order]))


def _with_grips(sheet: Any, length: float, height: float, grips: float, least: float) -> Any:
    """With a bar at each end, and no slit between a bar and a strut that passes close to it."""

    def bars(width: float) -> Any:
        return shapely.box(0, 0, width, height) | shapely.box(length - width, 0, length, height)

    sheet = sheet | bars(grips)
    swollen = (sheet & bars(grips + 3 * least)).buffer(least / 2, quad_segs=2)
    closed = swollen.buffer(-least * (0.5 + _FINEST), quad_segs=2)
    return sheet | (closed & bars(grips + least))


def _check_clearance(
    ends: Integers, lines: Any, shapes: Any, bodies: Any, bonds: Integers, least: float
) -> None:
    first, second = shapely.STRtree(shapes).query(shapes, "dwithin", distance=least)
    first, second = first[first != second], second[first != second]
    share_a_node = (ends[first, :, None] == ends[second, None]).any(axis=(1, 2))

    def pairs(chosen: Any) -> str:
        numbers = np.sort(np.column_stack([bonds[first], bonds[second]])[chosen])
        return listed((f"{a} and {b}" for a, b in np.unique(numbers, axis=0)), "pair")

    if (crossing := ~share_a_node & shapely.intersects(lines[first], lines[second])).any():
        raise InputError(
            f"Bonds cross, in {pairs(crossing)}, and a sheet would weld them there. Put a node "
            "at each crossing, or remove one bond of each pair."
        )
    # The necks of a joint run into each other. What lies beyond them must not.
    gaps = shapely.distance(np.where(share_a_node, bodies[first], shapes[first]), shapes[second])
    if (merged := gaps == 0).any():
        warn_user(
            f"Struts merge beyond their joints, in {pairs(merged)} of bonds, so the part is "
            f"stiffer there than the network. Give a smaller {option('width')}, or open the "
            "sharpest angles between bonds."
        )
    if (close := (gaps > 0) & (gaps < least)).any():
        warn_user(
            f"Struts come within {gaps[close].min():.2g} mm of each other, in {pairs(close)} of "
            f"bonds, and the least feature is {least:g} mm. Give a larger {option('scale')} or a "
            f"smaller {option('width')}."
        )
