"""A 2D network as a part to cut from a sheet."""

from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import torch

from physlearn.checks.arrays import Floats, as_finite, as_integers
from physlearn.checks.scalars import as_positive, one_of
from physlearn.errors import InputError, warn_user
from physlearn.geometry import Graph
from physlearn.geometry.nodes import require_nodes
from physlearn.io.atomic import atomic_path
from physlearn.io.making.drawings import WRITERS
from physlearn.io.making.joints import hinges_as_drawn, judge_joints
from physlearn.io.making.pieces import Mask
from physlearn.io.making.sizing import TOO_THIN, sized_struts
from physlearn.io.making.skeleton import Skeleton, in_one_piece, skeleton_of
from physlearn.io.making.tiling import as_it_lies, cropped
from physlearn.io.making.wording import counted, listed, one_line
from physlearn.io.messages import fault, option
from physlearn.nn import Hinges, MaxwellNetwork, SpringNetwork
from physlearn.optim.cuts import with_cuts


@dataclass(frozen=True, repr=False, eq=False)
class Part:
    """A network as one piece of sheet, in millimetres. `to_part` makes it, and it prints a summary.

    Attributes:
        outline: A shapely Polygon, with its holes.
        widths: [bonds], of each bond's body. Zero if it has no strut.
        necks: [bonds, 2], the width of its neck at each of its nodes.
        marks: [marks, 2], where the held and the marked nodes lie.
        unit_stiffness: In a sheet of Young's modulus E and thickness t, a bond with k = 1 has the
            stiffness `unit_stiffness` · E t.
        least_feature: As given.
    """

    outline: Any
    widths: Floats
    necks: Floats
    marks: Floats
    unit_stiffness: float
    least_feature: float
    _drawn: Skeleton  # with the k that its struts have
    _neck_springs: Floats
    _notes: tuple[str, ...]

    def save(self, path: str | Path, *, kerf: float = 0.0, title: str = "") -> None:
        """Write the closed outlines atomically, as .svg or .dxf.

        Args:
            kerf: The width that the beam burns away, in mm. The paths move out by half of it.
                Leave it at 0 if the cutter's own software allows for it.
            title: Goes in the file's properties, and is not drawn.
        """
        from physlearn.io.making.outline import cut_paths

        if (write := WRITERS.get(Path(path).suffix.lower())) is None:
            raise fault(path, None, f"End the name of a drawing in {' or '.join(WRITERS)}.")
        kerf, title = as_positive(kerf, "kerf", or_zero=True), one_line(title)
        if kerf >= self.least_feature:
            raise InputError(
                f"A kerf of {kerf:g} mm cannot cut gaps of {self.least_feature:g} mm. Make the "
                f"part with a {option('least_feature')} above the kerf."
            )
        with atomic_path(path) as temporary:
            write(temporary, cut_paths(self.outline, kerf), self.marks, title)

    def as_network(self) -> SpringNetwork:
        """A new network with the springs and hinges that were drawn, by beam theory.

        It is on the original graph, uncropped and in its units. A bond with no strut is cut.
        """
        drawn = self._drawn
        k = torch.ones(drawn.graph.num_bonds, dtype=torch.float64) * drawn.k.max()
        k[drawn.bonds] = torch.from_numpy(drawn.k)
        nodes, hinge_k = hinges_as_drawn(drawn, self._neck_springs)
        elements = [Hinges(nodes, hinge_k)] if len(nodes) else []
        cut = torch.from_numpy(self.widths == 0)
        return SpringNetwork(drawn.graph, with_cuts(k, cut), elements=elements)

    def __repr__(self) -> str:
        left, bottom, right, top = self.outline.bounds
        holes = counted(len(self.outline.interiors), "hole")
        widths, necks = self.widths[self.widths > 0], self.necks[self.widths > 0]
        lines = (
            f"A part of {right - left:.1f} by {top - bottom:.1f} mm, with {holes}.",
            f"Struts are {widths.min():.2f} to {widths.max():.2f} mm wide, and their necks "
            f"{necks.min():.2f} to {necks.max():.2f} mm.",
            f"A bond with k = 1 has the stiffness {self.unit_stiffness:.3g} E t.",
        )
        return "\n".join((*lines, *self._notes))


def to_part(
    net: MaxwellNetwork | SpringNetwork,
    scale: float,
    *,
    size: Any = None,
    grips: float = 0.0,
    width: float | None = None,
    least_feature: float = 0.3,
    too_thin: str = "refuse",
    marks: Any = (),
    elastic_only: bool = False,
) -> Part:
    """The `Part` that a laser cutter can make of a 2D network. It needs the extra `making`.

    >>> graph = phys.honeycomb_graph(4)
    >>> net = phys.SpringNetwork(graph, elements=[phys.nn.Hinges(graph.hinges(), k=3e-4)])
    >>> part = phys.io.to_part(net, scale=10.0, size=(150, 100))  # then part.save("sheet.dxf")

    Each bond becomes a strut with a neck at each end. Its widths give it its k, and the necks are
    as near to the hinges as that allows. Cut bonds, stubs and loose pieces are left out.

    Args:
        scale: Millimetres for each unit of the network's length. All that follow are in mm.
        size: (x, y). A periodic network is tiled, and cropped to this. By default one box.
        grips: The width of a solid bar at the left and at the right of a periodic network, within
            `size`, by which to pull it.
        width: Of the widest strut. By default it suits the hinges and the least feature, and is
            at most a quarter of the median strut's length.
        least_feature: The thinnest strut, and the narrowest gap, that the machine can cut.
        too_thin: For struts under that: "refuse" the network, "widen" them or "drop" them.
        marks: Nodes to mark in the drawing, as held ones are. A stub that ends in one is kept.
        elastic_only: Leave out what a sheet cannot have, which is otherwise refused: dashpots
            (they are locked), drag, prestress and your own elements.
    """
    if not (find_spec("shapely") and find_spec("ezdxf")):
        raise ImportError("Parts need the extra `making`: pip install shapely ezdxf")
    from physlearn.io.making.outline import outline_of

    scale, least = as_positive(scale, "scale"), as_positive(least_feature, "least_feature")
    grips, too_thin = (
        as_positive(grips, "grips", or_zero=True),
        one_of(too_thin, "too_thin", TOO_THIN),
    )
    width = None if width is None else as_positive(width, "width")
    skeleton, notes = skeleton_of(net, elastic_only)
    graph = skeleton.graph
    window, marked = _window(graph, scale, size, grips, least), _marked(graph, marks)

    skeleton = in_one_piece(skeleton, marked)
    skeleton, struts, unit = sized_struts(skeleton, scale, width, least, too_thin, marked)
    if window is None:
        tiling = as_it_lies(skeleton, scale)
    else:
        tiling, trimmed = cropped(skeleton, scale, window, struts.widths.max() / 2, grips, marked)
        notes += trimmed
    bars = (window, grips) if grips else None
    outline, filled = outline_of(tiling, struts, skeleton.bonds, least, bars)
    springs = struts.bending() / (unit * scale**2)
    notes = [*judge_joints(skeleton, springs), *notes, *filled]

    shown = marked[tiling.nodes]
    if window is not None:  # A strut that runs into a grip may end beyond the part.
        shown &= (tiling.points[:, 0] >= 0) & (tiling.points[:, 0] <= window[0])
    if len(missing := np.setdiff1d(np.flatnonzero(marked), tiling.nodes[shown])):
        warn_user(
            f"The part lacks {listed(missing, 'held or marked node')}. Check that bonds join them "
            f"to the rest, and that they lie within any {option('size')}."
        )
    widths, necks = np.zeros(graph.num_bonds), np.zeros((graph.num_bonds, 2))
    widths[skeleton.bonds], necks[skeleton.bonds] = struts.widths, struts.necks
    drawn = skeleton._replace(k=struts.axial() / unit)
    points = tiling.points[shown]
    return Part(outline, widths, necks, points, float(unit), least, drawn, springs, tuple(notes))


def _window(graph: Graph, scale: float, size: Any, grips: float, least: float) -> Floats | None:
    """The size to crop to, or None for an open network."""
    if graph.box is None:
        if size is not None or grips:
            raise InputError(
                "An open network is drawn whole, and is not tiled or gripped. Leave out "
                f"{option('size')} and {option('grips')}; {option('scale')} sets its size."
            )
        return None
    window = scale * np.abs(graph.box).max(axis=0) if size is None else as_finite(size, "size")
    if window.shape != (2,) or (window <= 0).any():
        raise InputError(f"size is {size!r:.40}. Give two lengths in mm, as in (200, 120).")
    if grips and not least <= grips < window[0] / 2:
        raise InputError(
            f"grips is {grips:g} mm. Give at least the least feature, {least:g} mm, and less than "
            f"half of the part's length, {window[0]:g} mm."
        )
    return window


def _marked(graph: Graph, marks: Any) -> Mask:
    nodes = as_integers(marks, "marks").ravel()
    if len(np.unique(nodes)) < len(nodes):  # as in a mask
        raise InputError("marks repeats a node. List each once, as np.flatnonzero(mask) does.")
    require_nodes(nodes, graph.num_nodes, "marks")
    return np.isin(np.arange(graph.num_nodes), np.concatenate([nodes, graph.held]))
