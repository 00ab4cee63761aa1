"""The look of every figure. It is set on each axes, so matplotlib's global state is untouched."""

from io import BytesIO
from string import ascii_lowercase
from typing import Any

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from physlearn.checks.scalars import as_count

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
COLORS = (BLUE, VERMILION, GREEN, PURPLE, "#E69F00", "#56B4E9", "#000000")
GREY = "#6B6B6B"
# Lightness rises steadily but stops short of white, and no hue is that of a source or target.
SEQUENTIAL = LinearSegmentedColormap.from_list(
    "physlearn", ["#1B0333", "#54278F", "#3F72BF", "#6BAED6", "#B9CAD8"]
).with_extremes(over="#DDB771")
DIVERGING = colormaps["coolwarm"]

PANEL = (3.4, 2.7)  # inches: one column of a journal
LABEL_SIZE, TICK_SIZE = 9, 8


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        # Notebooks show a plain Figure only once pyplot has been used.
        self.savefig(buffer := BytesIO(), format="png", dpi=130)
        return buffer.getvalue()


def panels(rows: int = 1, columns: int = 1) -> tuple[Figure, list[Axes]]:
    """A figure and its axes in reading order, lettered (a), (b), … if there are several."""
    rows, columns = as_count(rows, "rows"), as_count(columns, "columns")
    figure = _Figure((PANEL[0] * columns, PANEL[1] * rows), dpi=200, layout="constrained")
    FigureCanvasAgg(figure)
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for letter, ax in zip(ascii_lowercase, axes if len(axes) > 1 else [], strict=False):
        ax.set_title(f"({letter})", loc="left", fontsize=LABEL_SIZE, fontweight="bold")
    return figure, axes


def styled(ax: Axes | None) -> Axes:
    """`ax`, or the axes of a new figure, in the shared style."""
    if ax is None:
        ax = panels()[1][0]
    if not ax.has_data():
        ax.set_prop_cycle(color=COLORS)
    ax.tick_params(which="both", direction="in", top=True, right=True, labelsize=TICK_SIZE)
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set_fontsize(LABEL_SIZE)
        axis.get_offset_text().set_fontsize(TICK_SIZE)
    return ax


def finish(ax: Any) -> Figure:
    """The figure of `ax`, after a legend of whatever has a label is added."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize=TICK_SIZE, frameon=False, handlelength=1.8, labelspacing=0.3)
    return ax.figure.figure  # the axes may belong to a subfigure
