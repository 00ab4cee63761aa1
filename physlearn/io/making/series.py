"""The preferred values of resistors and capacitors (IEC 60063), and circuits rounded to them."""

from typing import Any

import numpy as np

from physlearn.checks.arrays import Floats, as_floats
from physlearn.checks.scalars import as_positive, one_of
from physlearn.errors import InputError
from physlearn.io.contents import class_name, frame_of
from physlearn.nn import FlowNetwork, RCNetwork
from physlearn.optim.cuts import is_cut, with_cuts

# These are older than the rule 10^(i/n), and eight of them depart from it.
_E24 = [10, 11, 12, 13, 15, 16, 18, 20, 22, 24, 27, 30]
_E24 += [33, 36, 39, 43, 47, 51, 56, 62, 68, 75, 82, 91]
# These follow it to three figures, but for 920, where it gives 919.
_E192 = [round(100 * 10 ** (i / 192)) for i in range(192)]
_E192[_E192.index(919)] = 920

SERIES = {f"E{24 // step}": np.array(_E24[::step]) / 10 for step in (4, 2, 1)}
SERIES |= {f"E{192 // step}": np.array(_E192[::step]) / 100 for step in (4, 2, 1)}


def round_to_series(
    net: Any,
    series: str | None = "E24",
    *,
    capacitor_series: str | None = None,
    ohms: float = 1.0,
    farads: float = 1.0,
) -> Any:
    """A copy of a circuit whose resistors have standard values, each the nearest by ratio.

    >>> circuit = phys.FlowNetwork([[0, 1], [1, 2]], conductance=[0.2, 0.31])
    >>> 1 / phys.io.round_to_series(circuit, "E12").conductance  # 4.7 and 3.3 ohms

    The copy keeps the network's units, so run it as before to see what the rounding costs.

    Args:
        net: A `FlowNetwork` or an `RCNetwork`. Cut edges stay cut.
        series: "E6", "E12", "E24", "E48", "E96" or "E192". None leaves the resistors alone.
        capacitor_series: Likewise, for the capacitors.
        ohms: The resistance of an edge whose conductance is 1.
        farads: The capacitor of a node whose capacitance is 1.
    """
    require_circuit(net)
    ohms, farads = as_positive(ohms, "ohms"), as_positive(farads, "farads")
    conductance = net.conductance.detach()
    if series is not None:
        resistance = _nearest(ohms / as_floats(conductance, "conductance"), series, "series")
        conductance = with_cuts(conductance.new_tensor(ohms / resistance), is_cut(conductance))
    capacitance = None if net.capacitance is None else as_floats(net.capacitance, "capacitance")
    if capacitor_series is not None:
        if capacitance is None:
            raise InputError("This circuit has no capacitors. Leave out `capacitor_series`.")
        values = farads * capacitance[capacitance > 0]
        capacitance[capacitance > 0] = (
            _nearest(values, capacitor_series, "capacitor_series") / farads
        )
    rounded: FlowNetwork | RCNetwork
    if isinstance(net, RCNetwork):
        rounded = RCNetwork(net.graph, conductance, capacitance)
        rounded.initial_state = net.initial_state.detach().clone()
    else:
        choices = {"engine": net.engine, "solver": net.solver}
        rounded = FlowNetwork(frame_of(net), conductance, capacitance, (), **choices)
    return rounded.to(conductance.device)


def require_circuit(net: Any) -> None:
    """Refuse all but a network of resistors and capacitors."""
    if not (isinstance(net, FlowNetwork) or (isinstance(net, RCNetwork) and net._is_sparse())):
        raise InputError(
            f"A {type(net).__name__} is no circuit of resistors and capacitors. Give a FlowNetwork "
            "or an RCNetwork. A network of springs is drawn by `to_part`, or as .svg or .dxf."
        )
    if names := dict.fromkeys(map(class_name, getattr(net, "elements", ()))):
        raise InputError(
            f"No standard component stands for this circuit's {' or '.join(names)}. Export a "
            "FlowNetwork without `elements`, and add their models to the netlist yourself."
        )
    net.check()
    net.system()  # which checks the ranges of an RCNetwork


def _nearest(values: Floats, series: str, name: str) -> Floats:
    preferred = np.append(SERIES[one_of(series, name, tuple(SERIES))], 10.0)
    decade = 10.0 ** np.floor(np.log10(values))
    borders = np.sqrt(preferred[:-1] * preferred[1:])
    return decade * preferred[np.searchsorted(borders, values / decade)]
