"""One figure that shows a network and how it responds."""

from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure

from physlearn.checks.arrays import as_floats
from physlearn.errors import ConvergenceError
from physlearn.measure import complex_modulus, diagnose, isotropic_moduli, poisson_ratio
from physlearn.nn import MaxwellNetwork
from physlearn.plots.curves import moduli, poisson_vs_rate
from physlearn.plots.drawing import UNCLIPPED, network
from physlearn.plots.segments import cell_origin, wrap
from physlearn.plots.style import GREY, TICK_SIZE, VERMILION, panels

_STRAIN = -0.02


def overview(net: MaxwellNetwork) -> Figure:
    """The network with its floppy nodes ringed, ν at 2% compression against rate, and G′ and G″.

    An open network gets the first panel alone.
    """
    graph, gamma, k = net.graph, as_floats(net.gamma, "gamma"), as_floats(net.k, "k")
    figure, axes = panels(1, 1 if graph.box is None else 3)
    varied = [name for name, x in (("gamma", gamma), ("k", k)) if x.max() > 1.001 * x.min()]
    network(net, varied[0] if varied else None, ax=axes[0])
    floppy = wrap(graph.positions[diagnose(net).floppy_nodes], graph.box, cell_origin(graph))
    picture = next(ax for ax in figure.axes if not ax.axison or ax.name == "3d")
    picture.plot(*floppy.T, "o", color=VERMILION, fillstyle="none", markersize=4, **UNCLIPPED)
    if graph.box is None:
        return figure

    # Two decades either side of the bonds' own relaxation rates.
    rates = (k / gamma)[np.isfinite(gamma)] if np.isfinite(gamma).any() else np.ones(1)
    low, high = rates.min() / 100, rates.max() * 100
    try:
        rates = abs(_STRAIN) * np.geomspace(low, high, 13)
        poisson_vs_rate(rates, poisson_ratio(net, _STRAIN, rates), ax=axes[1])
    except ConvergenceError:
        _explain(axes[1], "No Poisson's ratio: the network\nfinds no balance under compression.")
    try:
        omega = np.geomspace(low, high, 41)
        with torch.no_grad():
            moduli(omega, isotropic_moduli(complex_modulus(net, omega)).shear, ax=axes[2])
    except ConvergenceError:
        _explain(axes[2], "No complex modulus: the\nlinear response did not converge.")
    return figure


def _explain(ax: Any, text: str) -> None:
    ax.set_axis_off()
    ax.text(0.5, 0.5, text, ha="center", va="center", color=GREY, fontsize=TICK_SIZE)
