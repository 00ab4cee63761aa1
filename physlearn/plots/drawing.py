"""Pictures of networks."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from physlearn.checks.arrays import Floats, Integers, as_finite, as_floats, as_pairs
from physlearn.errors import InputError
from physlearn.geometry.graph import Graph
from physlearn.plots import style
from physlearn.plots.segments import cell_edges, cell_origin, segments, wrap

_SYMBOLS = {"gamma": r"$\gamma$", "k": "$k$", "k_parallel": r"$k_\parallel$"}
# Beyond this many segments, those of one shade are joined into paths of this length.
_MOST_SEGMENTS = 4000
UNCLIPPED: dict[str, Any] = {"clip_on": False, "in_layout": False}


class Scene(NamedTuple):
    """What stays the same in every picture of one network."""

    ax: Any
    graph: Graph
    shades: ScalarMappable | None
    sources: Integers
    targets: Integers


def network(
    net: Any,
    color: Any = "gamma",
    *,
    sources: Any = None,
    targets: Any = None,
    limits: tuple[float, float] | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """A network or a bare `Graph`, in 2D or 3D. Periodic bonds leave one face and enter the other.

    Args:
        color: "gamma", "k", "k_parallel", one value for each bond, or None. Positive values
            get a logarithmic scale, on which γ = ∞ is tan, and signed ones a diverging scale.
        sources, targets: Pairs of nodes, marked by green circles and red squares.
        limits: The ends of the colour scale, to share it between pictures.
        label: The title of the colour bar.
        ax: For a 3D network, plain axes are replaced by 3D ones in the same place.
    """
    values = bond_values(net, color)
    if label is None and isinstance(color, str):
        label = _SYMBOLS.get(color)
    scene = set_scene(net, values, sources, targets, limits, label, ax)
    draw(scene, scene.graph.positions, scene.graph.box, values)
    frame(scene, [scene.graph.positions], [scene.graph.box])
    return scene.ax.figure.figure


def bond_values(net: Any, color: Any) -> Floats | None:
    """The value that `color` gives each bond."""
    if isinstance(color, str):
        if isinstance(net, Graph) and color == "gamma":
            return None
        if color not in _SYMBOLS or getattr(net, color, None) is None:
            raise InputError(
                f"This network has no {color!r} to colour by. "
                "Give 'gamma', 'k', one value for each bond, or None."
            )
        color = getattr(net, color)
    if color is None:
        return None
    values, bonds = as_floats(color, "color"), getattr(net, "graph", net).num_bonds
    if values.shape != (bonds,) or np.isnan(values).any():
        raise InputError(
            f"color has shape {list(values.shape)} and {np.isnan(values).sum()} NaNs. "
            f"Give a number for each of the {bonds} bonds."
        )
    return values


def set_scene(
    net: Any,
    values: Floats | None,
    sources: Any,
    targets: Any,
    limits: tuple[float, float] | None,
    label: str | None,
    ax: Any,
) -> Scene:
    """Bare axes of the graph's dimension, with a colour bar that covers `values`."""
    graph = getattr(net, "graph", net)
    sources = as_pairs([] if sources is None else sources, "sources")
    targets = as_pairs([] if targets is None else targets, "targets")
    graph.span(sources, "sources")
    graph.span(targets, "targets")
    shades = None if values is None else _shades(values, limits)
    if ax is None:
        ax = style.panels()[1][0]
    if graph.dim == 3 and ax.name != "3d":
        flat, ax = ax, ax.figure.add_subplot(ax.get_subplotspec(), projection="3d")
        title = flat.get_title("left")
        ax.set_title(title, loc="left", fontsize=style.LABEL_SIZE, fontweight="bold")
        flat.remove()
    ax.set_axis_off()
    if graph.dim == 3:
        ax.computed_zorder = False  # or the bonds would hide the markers
    if values is not None and shades is not None:
        extend = "max" if np.isposinf(values).any() else "neither"
        bar = ax.figure.colorbar(shades, ax=ax, shrink=0.85, aspect=25, pad=0.03, extend=extend)
        bar.set_label(label or "", fontsize=style.LABEL_SIZE, labelpad=1)
        bar.ax.tick_params(which="both", labelsize=style.TICK_SIZE)
        if isinstance(shades.norm, LogNorm):
            bar.ax.yaxis.set_minor_formatter(NullFormatter())
        else:
            bar.ax.ticklabel_format(axis="y", scilimits=(-2, 3), useMathText=True)
        bar.ax.yaxis.get_offset_text().set_fontsize(style.TICK_SIZE)
    return Scene(ax, graph, shades, sources, targets)


def draw(scene: Scene, positions: Floats, cell: Floats | None, values: Floats | None) -> None:
    """Add the network in one state to the scene."""
    ax, graph, shades, sources, targets = scene
    origin = cell_origin(graph)
    width = float(np.clip(30 / np.sqrt(graph.num_bonds), 0.1, 1.6))
    pieces, bonds = segments(positions, graph.bonds, graph.images, cell, origin)
    levels = np.zeros(len(bonds))
    if values is not None and shades is not None:
        scaled = np.asarray(shades.norm(np.clip(values[bonds], *shades.get_clim())))
        levels = np.where(values[bonds] == np.inf, 2, np.round(scaled * 255) / 255)
    # The bonds furthest from the usual value are drawn last, on top.
    order = np.lexsort([levels, np.abs(levels - np.median(levels))])
    paths, levels = _joined(pieces[order], levels[order])
    colors = style.GREY if shades is None else shades.cmap(levels)
    _lines(ax, paths, colors=colors, linewidths=width, rasterized=len(pieces) > _MOST_SEGMENTS)

    if cell is not None:
        _lines(ax, cell_edges(cell, origin), colors="black", linewidths=0.5)
    if len(graph.held):
        held = wrap(positions[graph.held], cell, origin)
        ax.plot(*held.T, "^", color="black", markersize=1 + 2 * width, **UNCLIPPED)
    for pairs, color, marker in ((sources, style.GREEN, "o"), (targets, style.VERMILION, "s")):
        if len(pairs):
            links, _ = segments(positions, pairs, graph.span(pairs)[0], cell, origin)
            _lines(ax, links, colors=color, linewidths=2)
            nodes = wrap(positions[pairs.ravel()], cell, origin)
            ax.plot(*nodes.T, marker, color=color, ms=4, mec="black", mew=0.6, **UNCLIPPED)


def frame(scene: Scene, positions: Any, cells: Any) -> None:
    """Set equal scales and limits that hold every one of the given states."""
    ax, graph = scene.ax, scene.graph
    if graph.box is not None:
        origin = cell_origin(graph)
        positions = [cell_edges(cell, origin) for cell in cells]
    points = np.reshape(positions, (-1, graph.dim))
    margin = 0.02 * np.ptp(points, axis=0).max()
    low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
    ax.set(**{f"{axis}lim": ends for axis, *ends in zip("xyz", low, high, strict=False)})
    if graph.dim == 3:
        ax.set_box_aspect(high - low, zoom=1.1)
    else:
        ax.set_aspect("equal")


def _shades(values: Floats, limits: tuple[float, float] | None) -> ScalarMappable | None:
    finite = values[np.isfinite(values)]
    if limits is not None:
        ends = as_finite(limits, "limits")
        if ends.shape != (2,) or ends[0] >= ends[1]:
            raise InputError(f"limits is {limits}. Give a lower and a higher value.")
        low, high = ends
    elif not finite.any():
        return None
    elif (low := finite.min()) < 0:
        high = np.abs(finite).max()
        low = -high
    else:
        high = finite.max()
        # Without this, rounding errors in a uniform network would fill the whole scale.
        low = min(low, high / 10)
    if low > 0:
        return ScalarMappable(LogNorm(low, high), style.SEQUENTIAL)
    return ScalarMappable(Normalize(low, high), style.DIVERGING if low < 0 else style.SEQUENTIAL)


def _joined(pieces: Floats, levels: Floats) -> tuple[Any, Floats]:
    """Runs of one level as single paths broken by NaN, since matplotlib pays for each path."""
    if len(pieces) <= _MOST_SEGMENTS:
        return pieces, levels
    changes = np.flatnonzero(np.diff(levels)) + 1
    starts = np.union1d(changes, np.arange(0, len(pieces), _MOST_SEGMENTS))
    broken = np.concatenate([pieces, np.full_like(pieces[:, :1], np.nan)], axis=1)
    return np.split(broken.reshape(-1, pieces.shape[2]), 3 * starts[1:]), levels[starts]


def _lines(ax: Any, paths: Any, **look: Any) -> None:
    kind = Line3DCollection if ax.name == "3d" else LineCollection
    lines = kind(paths, capstyle="round", **UNCLIPPED, **look)
    ax.add_collection(lines, autolim=False)
