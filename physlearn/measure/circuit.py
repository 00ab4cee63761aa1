"""A flow network's pieces, its paths to ground, and its response to a small current."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from physlearn.checks.arrays import Integers, as_integers
from physlearn.errors import InputError, PhyslearnWarning
from physlearn.measure.balance import Balance, may_gain_stress, rest_protocol
from physlearn.measure.connections import listed, pieces
from physlearn.measure.constants import as_frequencies, to_host
from physlearn.measure.quadratic import Motions, Quadratic, first_order
from physlearn.nn.flow import FlowNetwork
from physlearn.nn.network import Network

_CURRENTS_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class FlowDiagnosis:
    """Where a small steady current can go. Capacitors pass none. Printing it gives a report.

    Attributes:
        components: Connected pieces, not counting paths through the ground.
        grounded_nodes: Those that are held, or that an element lets leak to ground.
        floating_nodes: Those with no path to any of these.
    """

    components: int
    grounded_nodes: Integers
    floating_nodes: Integers

    def __str__(self) -> str:
        lines = []
        if self.components > 1:
            lines.append(f"The network is disconnected, in {self.components} pieces.")
        if not len(self.grounded_nodes):
            lines.append(
                "No node is grounded, so a steady current sets only potential differences."
            )
        elif len(self.floating_nodes):
            lines.append(f"With no path to ground: {listed(self.floating_nodes)}.")
        return "\n".join(lines) or "The network is connected and grounded."


def effective_resistance(net: FlowNetwork, first: Any, second: Any = None) -> Tensor:
    """The potential difference for each unit of a small steady current between two nodes.

    >>> net = phys.FlowNetwork([[0, 1], [1, 2]], conductance=[1.0, 0.5])
    >>> phys.measure.effective_resistance(net, 0, 2)  # 3 ohms

    It is differentiable, and infinite where no path joins the nodes. All grounded nodes are joined.
    Elements count by their slope once the undriven network has come to rest.

    Args:
        first: The index of a node, or an array of them. The result has its shape.
        second: Likewise, broadcast against `first`. None is the ground.
    """
    return _impedances(net, first, second, None)[0]


def impedance(net: FlowNetwork, omega: Any, first: Any, second: Any = None) -> Tensor:
    """As `effective_resistance`, for a current ∝ exp(iωτ). Complex, with the axes of `omega` first.

    A capacitor has the admittance iω capacitance, and so has an element by its dissipation.
    """
    omegas = as_frequencies(omega)
    values = _impedances(net, first, second, 1j * omegas.ravel())
    return values.reshape((*omegas.shape, *values.shape[1:]))


@torch.no_grad()
def examine_flow(net: FlowNetwork) -> FlowDiagnosis:
    """See `diagnose`."""
    quadratic = _about_rest(net)
    piece, grounded = _paths(quadratic, alternating=False)
    floating = ~np.isin(piece, piece[grounded])
    return FlowDiagnosis(int(piece.max()) + 1, np.flatnonzero(grounded), np.flatnonzero(floating))


def flow_summary(net: FlowNetwork) -> dict[str, Any]:
    """See `summary`."""
    diagnosis, wiring = examine_flow(net), net.wiring
    at_fault = diagnosis.components > 1 or len(diagnosis.floating_nodes)
    return {
        "nodes": wiring.num_nodes,
        "edges": wiring.num_bonds,
        "dim": 1,
        "coordination": 2 * wiring.num_bonds / wiring.num_nodes,
        "components": diagnosis.components,
        "grounded_nodes": diagnosis.grounded_nodes.tolist(),
        "floating_nodes": diagnosis.floating_nodes.tolist(),
        "conductance_mean": None if net.conductance is None else net.conductance.mean().item(),
        "capacitance_total": None if net.capacitance is None else net.capacitance.sum().item(),
        "notes": str(diagnosis).splitlines() if at_fault else [],
    }


def _about_rest(net: FlowNetwork) -> Quadratic:
    """About the potentials that the network takes with no drive: zero, unless it has sources."""
    if not isinstance(net, FlowNetwork):
        raise InputError(f"net is a {type(net).__name__}. Pass a FlowNetwork(edges).")
    net.check()
    system = net.system()
    elements, potential = system.physics.elements, None
    if any(each.character.stressed or may_gain_stress(each) for each in elements):
        out = Network.forward(net, rest_protocol(net, static=system.is_static))
        potential = out.potential[-1, :, None].cpu()
    state = Balance(net.wiring, net.conductance is not None, elements, displacement=potential)
    return Quadratic(state, friction=True)


def _paths(quadratic: Quadratic, *, alternating: bool) -> tuple[Integers, NDArray[np.bool_]]:
    """Each node's piece, and a mask of the nodes from which current passes straight to ground."""
    wiring = quadratic.state.frame
    pairs = [wiring.bonds[: None if quadratic.state.has_bonds else 0]]
    grounded = np.isin(np.arange(wiring.num_nodes), wiring.held)
    for squares in quadratic.squares:
        if squares.is_friction and not alternating:
            continue
        axes = squares.axes[..., 0]
        admittance = np.einsum("er,eri,erj->eij", squares.values, axes, axes)
        least = 1e-12 * np.abs(squares.values).max(axis=1, keepdims=True)
        copy, i, j = np.nonzero(np.abs(admittance) > least[..., None])
        pairs.append(np.column_stack([squares.nodes[copy, i], squares.nodes[copy, j]]))
        grounded[squares.nodes[np.abs(admittance.sum(axis=2)) > least]] = True
    return pieces(np.concatenate(pairs), wiring.num_nodes), grounded


def _impedances(net: FlowNetwork, first: Any, second: Any, rates: Tensor | None) -> Tensor:
    """[rates, *pairs]. Without `rates` it is real, for one steady current."""
    quadratic = _about_rest(net)
    ends = _as_ends(first, second, net.wiring.num_nodes)
    rates = torch.zeros(1, dtype=torch.float64) if rates is None else rates
    conductance = rates.new_zeros(0) if net.conductance is None else net.conductance.cpu()
    conductance = conductance.to(rates.dtype)[None]
    steady = to_host(quadratic.weights(conductance)[0]).real
    if (steady < 0).any() and (quadratic.rigidity.factorize(steady).pivots < 0).any():
        warnings.warn(
            "An element with a negative slope makes this network unstable at rest, so a real "
            "current would not follow this response. Check the elements' parameters.",
            PhyslearnWarning,
            stacklevel=3,
        )
    pairs = ends.reshape(-1, 2)
    values = torch.stack([_at_rate(quadratic, conductance, rate[None], pairs) for rate in rates])
    values = first_order(values).reshape(len(rates), *ends.shape[:-1])
    return values.to(net.system().device)


def _at_rate(quadratic: Quadratic, conductance: Tensor, rate: Tensor, ends: Integers) -> Tensor:
    """Z = 2 I·V − V·Y V, which is stationary in the potentials V that the unit current I sets."""
    rigidity, wiring = quadratic.rigidity, quadratic.state.frame
    piece, grounded = _paths(quadratic, alternating=bool(rate != 0))
    # The ground is one more node, with the index −1, in the piece −1.
    piece = np.append(np.where(np.isin(piece, piece[grounded]), -1, piece), -1)
    joined = piece[ends[:, 0]] == piece[ends[:, 1]]
    weights = quadratic.weights(conductance, rate)
    on_host = to_host(weights[0])
    factor, values = rigidity.factorize(on_host), []
    for start in range(0, len(ends), _CURRENTS_AT_ONCE):
        chosen = slice(start, start + _CURRENTS_AT_ONCE)
        count = len(ends[chosen])
        currents = np.zeros((wiring.num_nodes + 1, count))
        np.add.at(currents, (ends[chosen].T, np.arange(count)), np.outer([1, -1], joined[chosen]))
        currents[wiring.held] = 0
        loads = currents[np.argsort(rigidity.rank)]
        rows, potentials = rigidity.relax(on_host, factor, loads)
        motions = Motions(rows[None], [potentials], np.zeros((count, 1, 1)))
        power = quadratic.form(weights, motions, rate)[0].diag()
        values.append(2 * torch.from_numpy(np.sum(loads * potentials, axis=0)) - power)
    return torch.cat(values).masked_fill(torch.from_numpy(~joined), torch.inf)


def _as_ends(first: Any, second: Any, nodes: int) -> Integers:
    """[..., 2], with −1 for the ground."""
    ends = []
    for name, given in ("first", first), ("second", second):
        if given is None and name == "second":
            ends.append(np.array(-1))
            continue
        indices = as_integers(given, name)
        if not indices.size or indices.min() < 0 or indices.max() >= nodes:
            raise InputError(f"{name} is {given!r:.40}. Name nodes from 0 to {nodes - 1}.")
        ends.append(indices)
    try:
        return np.stack(np.broadcast_arrays(*ends), axis=-1)
    except ValueError:
        raise InputError(
            f"first has shape {list(ends[0].shape)} and second {list(ends[1].shape)}. "
            "Give one node of `second` for each of `first`, or one for all."
        ) from None
