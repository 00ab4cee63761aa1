"""The state of force balance about which a linear response is taken."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.autograd import forward_ad

from physlearn.checks.arrays import Floats
from physlearn.elements.bonds import shape_of, tangent_of
from physlearn.elements.equations import Equations
from physlearn.geometry.graph import Graph
from physlearn.geometry.wiring import Frame
from physlearn.measure.constants import (
    dashpots,
    lasting_constants,
    listed_elements,
    longest_time,
    spring_constants,
    to_host,
)
from physlearn.measure.rounding import meant, straightened
from physlearn.measure.stand_in import elements_of, rest_lengths, stand_in
from physlearn.nn import Protocol
from physlearn.nn.mechanical import MechanicalNetwork
from physlearn.nn.model import DEFAULT_TOLERANCE
from physlearn.nn.network import Network

# Collective modes relax more slowly than any one bond, by up to the square of the size.
_RELAXATION_TIMES = 1e8
# A bond that has shrunk to this fraction of its length is a point, and has no direction.
_COLLAPSED = 1e-6


class BondState(NamedTuple):
    directions: Tensor  # [bonds, d]
    tension_per_length: Tensor  # [bonds]


class Balance(NamedTuple):
    """A state of a network. Its own tensors are on the host, and differentiable.

    Attributes:
        bonds: None if they lie as in `frame`, with no tension and no gradient.
        displacement: [nodes, d]. None stands for zero.
        shift: [nodes, d], zeros through which gradients reach the nodes' positions.
        doubt: A warning about kinks that arose as the nodes settled.
    """

    frame: Frame
    has_bonds: bool
    elements: tuple[Equations, ...]
    bonds: BondState | None = None
    displacement: Tensor | None = None
    shift: Tensor | None = None
    doubt: str | None = None


def undeformed(net: MechanicalNetwork) -> Balance:
    """The network as it starts, leaving out any tension in its bonds."""
    shift = net._shift()
    state = Balance(meant(net.graph), net.k is not None, elements_of(net))
    if shift is None:
        return state
    springs = spring_constants(net)
    return _with_bonds(state._replace(shift=shift.cpu()), springs, torch.zeros_like(springs))


def balance(net: MechanicalNetwork, *, relaxed: bool = False) -> Balance:
    """The state in which the nodes balance the prestress with the box held.

    It is differentiable, since a change in any spring moves the nodes of a prestressed network.

    Args:
        relaxed: Let the bonds' dashpots come to rest first. Otherwise they have no time to move.
    """
    state = undeformed(net)
    stressed = _bonds_are_stressed(net) or any(e.character.stressed for e in state.elements)
    if not stressed and not _gradient_adds_stress(net, state):
        return state

    relaxed = relaxed and bool(dashpots(net).isfinite().any())
    springs = lasting_constants(net) if relaxed else spring_constants(net)
    tension, graph = _initial_tension(net, springs), meant(net.graph)
    moves = imbalance(net, elements=state.elements) > DEFAULT_TOLERANCE
    moves = moves or (relaxed and stressed and not _relaxes_in_place(net, state.elements))
    if not moves and not _is_differentiated(net, state, relaxed):
        return _with_bonds(state, springs, tension)

    displacement, settled = _settle(net, relaxed)
    if not moves:
        # Only the derivative is wanted. Near unjamming, the least shift alters the moduli.
        displacement = displacement - displacement.detach()
        settled = settled + (tension - settled).detach()
    elif straightened(net.graph).soft:
        correction, doubt = _solver_kinks(graph, to_host(displacement))
        displacement = displacement - torch.from_numpy(correction)
        state = state._replace(doubt=doubt)
    return _with_bonds(state._replace(displacement=displacement), springs, settled)


@torch.no_grad()
def is_prestressed(net: MechanicalNetwork, strain: float = 1e-12) -> bool:
    """Whether any bond starts more than `strain` from its rest length, or any element pulls."""
    return _bonds_are_stressed(net, strain) or any(e.character.stressed for e in elements_of(net))


def imbalance(
    net: MechanicalNetwork, elements: tuple[Equations, ...], springs: Tensor | None = None
) -> float:
    """The largest net force on a free node at the start, over the largest single force.

    Args:
        springs: The constants of the bonds' springs that count. By default all do.
    """
    graph = meant(net.graph)
    forces, largest = np.zeros(graph.positions.shape), 0.0
    if net.k is not None:
        springs = spring_constants(net) if springs is None else springs
        tension = to_host(_initial_tension(net, springs))
        pulls = graph.vectors * (tension / graph.lengths)[:, None]
        np.add.at(forces, graph.bonds, np.stack([pulls, -pulls], axis=1))
        largest = np.abs(tension).max()
    for equations in elements:
        if equations.character.stressed:
            x = equations.undeformed.detach()
            pulls = -to_host(equations.forces(x, torch.zeros_like(x))[0])
            np.add.at(forces, equations.placement.nodes, pulls)
            largest = max(largest, np.abs(pulls).max())
    forces[graph.held] = 0
    return float(np.abs(forces).max() / (largest or 1.0))


def rest_protocol(net: Network, *, static: bool, creeps: bool = False) -> Protocol:
    """No drive, for as long as `net` takes to come to rest.

    Args:
        creeps: Whether bonds flow. Only then does the end depend on the way there.
    """
    if static:
        return Protocol(1.0, steps=1, rtol=None)
    # Only the state of rest at the end is wanted, which does not depend on the steps.
    return Protocol(_RELAXATION_TIMES * longest_time(net), steps=None if creeps else 2, rtol=None)


def may_gain_stress(equations: Equations) -> bool:
    """Whether a gradient is wanted by something that could make this element pull."""
    if not torch.is_grad_enabled():
        return False
    if equations.built_in is None:
        return equations.needs_gradient()
    factors = ("k", "drag", "capacitance")  # which only scale a force
    return any(x.requires_grad for name, x in equations.tensors.items() if name not in factors)


def is_dual(values: Tensor) -> bool:
    """Whether they carry a derivative in forward mode."""
    return forward_ad.unpack_dual(values).tangent is not None


def _is_varied(values: Tensor | None) -> bool:
    if values is None:
        return False
    return (values.requires_grad and torch.is_grad_enabled()) or is_dual(values)


def _gradient_adds_stress(net: MechanicalNetwork, state: Balance) -> bool:
    """Then even the balance of an unstressed network has a derivative."""
    stretches_bonds = state.shift is not None and state.has_bonds and not net._rest_follows
    return (
        stretches_bonds or _is_varied(net.rest_length) or any(map(may_gain_stress, state.elements))
    )


def _is_differentiated(net: MechanicalNetwork, state: Balance, relaxed: bool) -> bool:
    named = *net.named_parameters(), *net.named_buffers(), ("positions", state.shift)
    own = [values for name, values in named if relaxed or name not in ("gamma", "drag")]
    return any(map(_is_varied, own)) or any(map(may_gain_stress, state.elements))


def _bonds_are_stressed(net: MechanicalNetwork, strain: float = 1e-12) -> bool:
    if net.k is None:
        return False
    return not np.allclose(to_host(rest_lengths(net)), meant(net.graph).lengths, strain, atol=0)


def _initial_tension(net: MechanicalNetwork, springs: Tensor) -> Tensor:
    if net.k is None:
        return torch.zeros_like(springs)
    return springs * (torch.tensor(meant(net.graph).lengths) - rest_lengths(net))


def _with_bonds(state: Balance, springs: Tensor, tension: Tensor) -> Balance:
    if not state.has_bonds:
        return state
    frame = state.frame
    vectors, lengths = torch.tensor(frame.vectors).T, torch.tensor(frame.lengths)
    change, (first, second) = torch.zeros_like(vectors), torch.tensor(frame.bonds.T)
    for motion in state.displacement, state.shift:
        if motion is not None:
            change = change + (motion[second] - motion[first]).T
    shape = shape_of(vectors, lengths, change)
    _, across = tangent_of(springs, tension, shape, lengths)
    return state._replace(bonds=BondState(shape.direction.T, across))


def _relaxes_in_place(net: MechanicalNetwork, elements: tuple[Equations, ...]) -> bool:
    """Whether a balanced prestress decays with no node moving: all in tension, and at one rate.

    Simulating that would let rounding errors drift along the floppy modes of a lattice.
    """
    rates = to_host(net.k.cpu() / dashpots(net))
    return bool(
        np.ptp(rates[rates > 0]) <= 1e-12 * rates.max()
        and (to_host(rest_lengths(net)) <= meant(net.graph).lengths).all()
        and imbalance(net, elements, lasting_constants(net)) <= DEFAULT_TOLERANCE
    )


def _settle(net: MechanicalNetwork, relaxed: bool) -> tuple[Tensor, Tensor]:
    """The displacements and tensions at the end of a run with no drive."""
    private = stand_in(net, flowing=relaxed)
    lags = relaxed or any(element._defines("dissipation") for element in listed_elements(net))
    out = private(rest_protocol(private, static=not lags, creeps=relaxed))
    tension = spring_constants(net) if net.k is None else out.tension[-1].cpu()
    if relaxed:
        tension = tension * (lasting_constants(net) > 0)  # on a dashpot, it is the solver's error
    return out.displacement[-1].cpu(), tension


def _solver_kinks(graph: Graph, displacement: Floats) -> tuple[Floats, str | None]:
    """The part of `displacement` that only kinks straight bonds, and any doubt about the rest."""
    first, second = graph.bonds.T
    lengths = np.linalg.norm(graph.vectors + displacement[second] - displacement[first], axis=1)
    if (lengths < _COLLAPSED * graph.lengths).any():
        return np.zeros_like(displacement), None
    settled = graph.moved_to(graph.positions + displacement)
    kinks = settled.positions - meant(settled).positions
    return kinks - kinks.mean(axis=0), straightened(settled).doubt
