"""A flow network as a SPICE netlist."""

from pathlib import Path
from typing import Any

import numpy as np

from physlearn.checks.arrays import Floats, Integers, as_floats
from physlearn.checks.scalars import as_positive
from physlearn.errors import InputError
from physlearn.io.atomic import atomic_path
from physlearn.io.making.pieces import Mask, pieces
from physlearn.io.making.series import require_circuit, round_to_series
from physlearn.io.making.sources import fine_phases, in_time, number, sources_at
from physlearn.io.making.wording import listed, one_line
from physlearn.nn import FlowNetwork, RCNetwork
from physlearn.nn.schedule import Schedule
from physlearn.optim.cuts import is_cut

_LEAST_STEPS, _STEPS_IN_A_PERIOD = 20_000, 5_000  # of a transient
_RELTOL, _CHARGE = 1e-6, 0.1  # With much less, ngspice gives up at a jump.


def save_netlist(
    net: FlowNetwork | RCNetwork,
    path: str | Path,
    protocol: Schedule | None = None,
    *,
    ohms: float = 1.0,
    farads: float = 1.0,
    series: str | None = None,
    capacitor_series: str | None = None,
    title: str = "",
) -> Any:
    """Write a circuit for SPICE, atomically. Returns a copy of it with the values as written.

    Edge e is the resistor Re, node i is ni, and its capacitor is Ci. Held nodes are the ground, and
    cut edges are left out. Target t of the protocol is the voltage of the node outt.

    Args:
        protocol: One experiment, which gives the sources, the targets and the analysis: `.op` for a
            circuit without capacitors under a plain ramp or step, and otherwise `.tran`. Without
            it the file has only the components.
        ohms: The resistance of an edge whose conductance is 1. Potentials are in volts, so a
            current of 1 is 1/ohms amperes.
        farads: The capacitor of a node whose capacitance is 1. A time of 1 is ohms · farads,
            in seconds.
        series, capacitor_series: Standard values to round to, as in `round_to_series`.
        title: Goes in a comment on the first line.
    """
    require_circuit(net)
    ohms, farads = as_positive(ohms, "ohms"), as_positive(farads, "farads")
    if isinstance(net, RCNetwork) and net.initial_state.any():
        raise InputError("A netlist starts discharged. Set this circuit's initial_state to zero.")
    net = round_to_series(net, series, capacitor_series=capacitor_series, ohms=ohms, farads=farads)
    circuit = _Circuit(net)
    # SPICE acts on some first lines, and on some comments. So ours opens and closes the line.
    lines = [f'* physlearn circuit "{one_line(title)}"' if title != "" else "* physlearn circuit"]
    lines += circuit.components(ohms, farads)
    if protocol is not None:
        outputs = _output_phases(net, protocol)
        circuit.require_no_loop_of_batteries(protocol)
        lines += circuit.references(protocol)
        lines += _experiment(circuit, protocol, outputs, ohms, ohms * farads)
    with atomic_path(path) as temporary:
        temporary.write_text("\n".join([*lines, ".end", ""]), encoding="utf-8", newline="\n")
    return net


class _Circuit:
    """The components of a network. The ground is one more node, the last."""

    def __init__(self, net: Any) -> None:
        frame = net.graph if isinstance(net, RCNetwork) else net.wiring
        self.ground: int = frame.num_nodes
        self.edges: Integers = frame.bonds
        self.held: Integers = frame.held
        self.intact: Mask = ~is_cut(net.conductance).cpu().numpy()
        self.conductance = as_floats(net.conductance, "conductance")
        self.capacitance = np.zeros(self.ground)
        if net.capacitance is not None:
            self.capacitance = as_floats(net.capacitance, "capacitance")
            self.capacitance[self.held] = 0.0
        self.names = [f"n{node}" for node in range(self.ground)] + ["0"]
        for node in self.held:
            self.names[node] = "0"

    def components(self, ohms: float, farads: float) -> list[str]:
        lines = []
        for edge in np.flatnonzero(self.intact):
            first, second = (self.names[node] for node in self.edges[edge])
            lines.append(f"R{edge} {first} {second} {number(ohms / self.conductance[edge])}")
        if not self.intact.all():
            lines.append(f"* Cut, and so left out: {listed(np.flatnonzero(~self.intact), 'edge')}")
        for node in np.flatnonzero(self.capacitance):
            lines.append(f"C{node} n{node} 0 {number(farads * self.capacitance[node])}")
        return lines

    def poles(self, site: Any) -> tuple[int, int]:
        """The nodes (plus, minus), whose difference of potential the site reads."""
        return (site[1], site[0]) if isinstance(site, tuple) else (site.index, self.ground)

    def terminals(self, site: Any) -> list[str]:
        return [self.names[node] for node in self.poles(site)]

    def require_no_loop_of_batteries(self, protocol: Schedule) -> None:
        links = {frozenset((node, self.ground)) for node in self.held.tolist()}
        links |= {frozenset(self.poles(site)) for site in protocol.imposed_sites}
        edges = np.array([sorted(link) for link in links], dtype=np.int64).reshape(-1, 2)
        # A forest has as many edges as nodes, less one for each tree.
        if len(edges) > self.ground - pieces(edges, self.ground + 1).max():
            raise InputError(
                "The sources, imposed nodes and held nodes close a loop, round which the current "
                "is not defined. Leave out one source of the loop."
            )

    def references(self, protocol: Schedule) -> list[str]:
        """SPICE needs a path to ground from every node, so each piece that floats is given one."""
        grounded = [(node, self.ground) for node in (*self.held, *np.flatnonzero(self.capacitance))]
        batteries = [self.poles(site) for site in protocol.imposed_sites]
        links = np.array([*self.edges[self.intact].tolist(), *grounded, *batteries], dtype=np.int64)
        piece = pieces(links, self.ground + 1)
        for site in protocol.sites:
            plus, minus = self.poles(site)
            if piece[plus] != piece[minus]:
                ends = f"node {plus} and " + ("ground" if minus == self.ground else f"node {minus}")
                raise InputError(
                    f"Nothing joins {ends} but cut edges, if that, so the voltage between them is "
                    "not defined. Hold or impose a node in each part of the circuit."
                )
        _, firsts = np.unique(piece[np.unique(links)], return_index=True)
        floating = [node for node in np.unique(links)[firsts] if piece[node] != piece[self.ground]]
        note = ["* These tie a floating piece to ground, and carry no current."] if floating else []
        return note + [f"Vfloat{node} n{node} 0 DC 0" for node in floating]


def _output_phases(net: Any, protocol: Any) -> Floats:
    """Of the network's own run, which also checks the protocol against it."""
    if not isinstance(protocol, Schedule) or protocol.batch_size not in (None, 1):
        raise InputError(
            "A netlist holds one experiment. Give one Protocol that is no batch, such as "
            "`protocol.with_inputs(inputs[0])`, and write a file for each."
        )
    times = net.outlines(protocol)[0].stages.grid[0]
    return times / times[-1]


def _experiment(
    circuit: _Circuit, protocol: Schedule, outputs: Floats, ohms: float, second: float
) -> list[str]:
    steady = len(outputs) == 2 and not circuit.capacitance.any()
    phases = outputs if steady else fine_phases(protocol, outputs)
    seconds = second * np.asarray(protocol.duration).item()
    lines = []
    for site, imposed, values in sources_at(protocol, phases):
        plus, minus = circuit.terminals(site)
        name = "_".join(map(str, site)) if isinstance(site, tuple) else circuit.poles(site)[0]
        # A SPICE current source draws from its first node, and feeds its second.
        source = f"V{name} {plus} {minus}" if imposed else f"I{name} {minus} {plus}"
        values = values if imposed else values / ohms
        drive = f"DC {number(values[-1])}" if steady else in_time(protocol, phases, values, seconds)
        if plus != minus:
            lines.append(f"{source} {drive}")
        elif imposed and values.any():
            raise InputError(f"A voltage is imposed on the grounded node {name}. Release it.")

    for index, site in enumerate(protocol.watched):
        lines.append(f"Eout{index} out{index} 0 {' '.join(circuit.terminals(site))} 1")
    if steady:
        return [*lines, ".op"]
    step = seconds / max(
        _LEAST_STEPS, _STEPS_IN_A_PERIOD * getattr(protocol.waveform, "periods", 0)
    )
    return [
        *lines,
        # SPICE's defaults allow errors of 1e-3, and its trapezoids would ring after a jump. The
        # charge that it may neglect is given in the network's units, to suit any `farads`.
        f".options method=gear reltol={_RELTOL} chgtol={number(_CHARGE * second / ohms)}",
        f".tran {number(step)} {number(seconds)} 0 {number(step)} uic",
        *(f".print tran v(out{index})" for index in range(len(protocol.watched))),
    ]
