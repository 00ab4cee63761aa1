"""One figure that shows a network and how it responds."""

from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure

from physlearn.checks.arrays import Floats, as_floats
from physlearn.errors import ConvergenceError
from physlearn.measure import complex_modulus, diagnose, isotropic_moduli, poisson_ratio
from physlearn.nn import MaxwellNetwork
from physlearn.nn.mechanical import MechanicalNetwork
from physlearn.nn.network import Network
from physlearn.plots.coloring import constants_of
from physlearn.plots.curves import moduli, poisson_vs_rate
from physlearn.plots.drawing import network
from physlearn.plots.painting import UNCLIPPED
from physlearn.plots.segments import cell_origin, wrap
from physlearn.plots.sketch import sketch_of
from physlearn.plots.style import GREY, TICK_SIZE, VERMILION, panels

_STRAIN = -0.02


def overview(net: Network) -> Figure:
    """The network with its floppy nodes ringed, ν at 2% compression against rate, and G′ and G″.

    An open network, or a flow network, gets the first panel alone.
    """
    periodic = isinstance(net, MechanicalNetwork) and net.graph.box is not None
    figure, axes = panels(1, 3 if periodic else 1)
    network(net, _most_telling(net), ax=axes[0])
    if not isinstance(net, MechanicalNetwork):
        return figure
    graph = net.graph
    floppy = wrap(graph.positions[diagnose(net).floppy_nodes], graph.box, cell_origin(graph))
    picture = next(ax for ax in figure.axes if not ax.axison or ax.name == "3d")
    picture.plot(*floppy.T, "o", color=VERMILION, fillstyle="none", markersize=4, **UNCLIPPED)
    if not periodic:
        return figure

    rates = _relaxation_rates(net)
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


def _most_telling(net: Network) -> str | None:
    """The name of the first constant that varies, with γ before the rest."""
    constants = constants_of(net, sketch_of(net))
    for name in ("gamma", *dict(net.named_parameters())):
        values = constants[name].values if name in constants else np.ones(1)
        if not np.allclose(values, values[0], rtol=1e-3, atol=0):
            return name
    return None


def _relaxation_rates(net: MechanicalNetwork) -> Floats:
    """Those of the dashpots and of the drag, each against the springs. Without either, 1."""
    k = np.ones(1) if net.k is None else as_floats(net.k, "k")
    rates = [k / as_floats(net.gamma, "gamma")] if isinstance(net, MaxwellNetwork) else []
    if net.drag is not None:
        drag = as_floats(net.drag, "drag")
        rates.append(k.mean() / drag[drag > 0])
    every = np.concatenate([[], *rates])
    return every[every > 0] if every.any() else np.ones(1)


def _explain(ax: Any, text: str) -> None:
    ax.set_axis_off()
    ax.text(0.5, 0.5, text, ha="center", va="center", color=GREY, fontsize=TICK_SIZE)
