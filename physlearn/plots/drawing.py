"""Pictures of networks."""

from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from physlearn.checks.arrays import Integers
from physlearn.checks.scalars import as_number
from physlearn.errors import InputError
from physlearn.geometry.nodes import require_nodes
from physlearn.nn.sites import Node, as_sites
from physlearn.plots import style
from physlearn.plots.coloring import Coloring, coloring_of, shades_of
from physlearn.plots.painting import UNCLIPPED, Canvas, Paint, add_lines, legend_key, paint_part
from physlearn.plots.segments import cell_edges, cell_origin, segments, wrap
from physlearn.plots.sketch import NODE_CONSTANTS, Sketch, sketch_of
from physlearn.plots.states import States, states_along, undeformed

_ELEMENT_COLORS = ("#E69F00", style.PURPLE, "#B5A800", "#8C564B")  # none is on a colour scale


class Scene(NamedTuple):
    """What stays the same in every picture of one network."""

    ax: Any
    sketch: Sketch
    states: States
    coloring: Coloring | None
    shades: ScalarMappable | None
    plain: dict[str, str]  # each part that is drawn, and its colour if it is not the coloured one
    sources: Integers  # pairs; a site on one node is that node twice
    targets: Integers


def network(
    net: Any,
    color: Any = "gamma",
    *,
    sources: Any = None,
    targets: Any = None,
    trajectory: Any = None,
    magnify: float = 1.0,
    limits: tuple[float, float] | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """A network or a bare `Graph`, in 2D or 3D. Periodic bonds leave one face and enter the other.

    >>> circuit = phys.FlowNetwork([[0, 1], [1, 2]])
    >>> out = circuit(phys.Protocol(imposed={phys.Node(0): 0.0, phys.Node(2): 1.0}))
    >>> phys.plots.network(circuit, "potential", trajectory=out)

    A hinge is an arc, or a bar if it is straight. Your own element is a diamond, a band or a
    polygon, by its number of nodes. Nodes with drag or capacitance are ringed, and held ones are
    triangles. A flow network without a `Graph` is laid out by its edges.

    Args:
        color: The name of a constant, such as "k", "drag" or "elements.0.k". Where there is no
            "gamma", the first Parameter stands in for it. With a `trajectory`, also "tension",
            "creep_rate", "current" (its size) or "potential". Or one value for each bond, or for
            another part, as in {"nodes": values} or {"elements.0": values}. Or None. Positive
            constants get a logarithmic scale, on which γ = ∞ is tan, and signed ones a diverging
            scale.
        sources, targets: Pairs of nodes or `Node`s, marked by green circles and red squares.
        trajectory: A run of `net`, whose last state is drawn.
        magnify: The factor by which its displacements are exaggerated.
        limits: The ends of the colour scale, to share it between pictures.
        label: The title of the colour bar.
        ax: For a 3D network, plain axes are replaced by 3D ones in the same place.
    """
    sketch, magnify = sketch_of(net), as_number(magnify, "magnify")
    if trajectory is not None:
        states = states_along(net, sketch, trajectory, 1, magnify)
    elif magnify == 1:
        states = undeformed(sketch)
    else:
        raise InputError("magnify has no displacements to act on. Give a `trajectory`.")
    coloring = coloring_of(net, sketch, color, states.fields)
    scene = set_scene(sketch, states, coloring, sources, targets, limits, label, ax)
    draw(scene, 0)
    return scene.ax.figure.figure


def set_scene(
    sketch: Sketch,
    states: States,
    coloring: Coloring | None,
    sources: Any,
    targets: Any,
    limits: tuple[float, float] | None,
    label: str | None,
    ax: Any,
) -> Scene:
    """Bare axes that hold all the `states`, with a colour bar and a legend of the parts."""
    sources, targets = _pairs(sources, "sources", sketch), _pairs(targets, "targets", sketch)
    shades = None if coloring is None else shades_of(coloring, limits)
    ax = _bare_axes(ax, sketch.dim)
    if coloring is not None and shades is not None:
        _color_bar(ax, shades, coloring, coloring.label if label is None else label)
    else:
        coloring = None

    plain, next_color = {}, cycle(_ELEMENT_COLORS)
    for name, part in sketch.parts.items():
        if name.startswith("elements"):
            plain[name] = next(next_color)
        elif len(part.nodes) and (name != "nodes" or (coloring and coloring.part == name)):
            plain[name] = "black" if name in NODE_CONSTANTS else style.GREY
    if plain.keys() - {"bonds", "nodes"}:
        colors = plain | ({coloring.part: shades.cmap(0.7)} if coloring and shades else {})
        ax.legend(
            handles=[legend_key(sketch.parts[x], colors[x]) for x in plain if x != "nodes"],
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=3,
            borderaxespad=0,
            columnspacing=1,
            handlelength=1.2,
            frameon=False,
            fontsize=style.TICK_SIZE,
        )
    _frame(ax, sketch, states)
    return Scene(ax, sketch, states, coloring, shades, plain, sources, targets)


def draw(scene: Scene, index: int) -> None:
    """Add the network in one of its states to the scene."""
    ax, sketch = scene.ax, scene.sketch
    positions, cell = scene.states.positions[index], scene.states.cells[index]
    origin = cell_origin(sketch)
    lines = len(sketch.parts["bonds"].nodes) if "bonds" in sketch.parts else 2 * len(positions)
    width = float(np.clip(30 / np.sqrt(max(lines, 1)), 0.1, 1.6))
    canvas = Canvas(ax, sketch, positions, cell, origin, width)
    # Bands may lie on the bonds and on each other, so each is wider than the lines above it.
    stacked = [x for x in scene.plain if sketch.parts[x].shape in ("bonds", "bands")]
    stacked.sort(key=lambda name: name == "bonds")
    breadths = {name: 1 + 1.6 * depth for depth, name in enumerate(reversed(stacked))}
    for name in scene.plain:
        paint_part(canvas, sketch.parts[name], _paint(scene, name, index), breadths.get(name, 1.0))

    if cell is not None:
        add_lines(ax, cell_edges(cell, origin), colors="black", linewidths=0.5)
    on_top = UNCLIPPED | {"zorder": 2.2}
    if len(sketch.held):
        held = wrap(positions[sketch.held], cell, origin)
        ax.plot(*held.T, "^", color="black", markersize=1 + 2 * width, **on_top)
    for pairs, color, marker in (
        (scene.sources, style.GREEN, "o"),
        (scene.targets, style.VERMILION, "s"),
    ):
        if len(pairs):
            images = sketch.nearest(pairs, "sites")[:, 1]
            add_lines(ax, segments(positions, pairs, images, cell, origin)[0], colors=color, lw=2)
            nodes = wrap(positions[pairs.ravel()], cell, origin)
            ax.plot(*nodes.T, marker, color=color, ms=4, mec="black", mew=0.6, **on_top)


def _paint(scene: Scene, name: str, index: int) -> Paint:
    coloring, shades = scene.coloring, scene.shades
    if coloring is None or shades is None or coloring.part != name:
        return Paint(scene.plain[name], np.zeros(len(scene.sketch.parts[name].nodes)), None)
    values = coloring.values[index] if coloring.is_field else coloring.values
    scaled = np.asarray(shades.norm(np.clip(values, *shades.get_clim())))
    levels = np.where(values == np.inf, 2, np.round(scaled * 255) / 255)
    return Paint(scene.plain[name], levels, shades)


def _pairs(sites: Any, name: str, sketch: Sketch) -> Integers:
    rows: list[Any] = []
    for site in as_sites(sites, name):
        if isinstance(site, str):
            raise InputError(f"{name} names {site!r}, which is on no node. Give pairs or Nodes.")
        rows.append((site.index, site.index) if isinstance(site, Node) else site)
    pairs = np.array(rows, dtype=np.int64).reshape(-1, 2)
    require_nodes(pairs, len(sketch.positions), name)
    return pairs


def _bare_axes(ax: Any, dim: int) -> Any:
    if ax is None:
        ax = style.panels()[1][0]
    if dim == 3 and ax.name != "3d":
        flat, ax = ax, ax.figure.add_subplot(ax.get_subplotspec(), projection="3d")
        title = flat.get_title("left")
        ax.set_title(title, loc="left", fontsize=style.LABEL_SIZE, fontweight="bold")
        flat.remove()
    ax.set_axis_off()
    if dim == 3:
        ax.computed_zorder = False  # or the bonds would hide the markers
    return ax


def _color_bar(ax: Any, shades: ScalarMappable, coloring: Coloring, label: str | None) -> None:
    extend = "max" if np.isposinf(coloring.values).any() else "neither"
    bar = ax.figure.colorbar(shades, ax=ax, shrink=0.85, aspect=25, pad=0.03, extend=extend)
    bar.set_label(label or "", fontsize=style.LABEL_SIZE, labelpad=1)
    bar.ax.tick_params(which="both", labelsize=style.TICK_SIZE)
    if isinstance(shades.norm, LogNorm):
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
    else:
        bar.ax.ticklabel_format(axis="y", scilimits=(-2, 3), useMathText=True)
    bar.ax.yaxis.get_offset_text().set_fontsize(style.TICK_SIZE)


def _frame(ax: Any, sketch: Sketch, states: States) -> None:
    """Set equal scales and limits that hold every one of the states."""
    outlines = [cell_edges(cell, cell_origin(sketch)) for cell in states.cells if cell is not None]
    points = np.reshape(outlines or states.positions, (-1, sketch.dim))
    margin = 0.02 * (np.ptp(points, axis=0).max() or 1.0)
    low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
    ax.set(**{f"{axis}lim": ends for axis, *ends in zip("xyz", low, high, strict=False)})
    if sketch.dim == 3:
        ax.set_box_aspect(high - low, zoom=1.1)
    else:
        ax.set_aspect("equal")
