"""The state of force balance about which a linear response is taken."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.autograd import forward_ad
from torch.func import functional_call

from physlearn.checks.arrays import Floats
from physlearn.errors import InputError
from physlearn.geometry.graph import Graph
from physlearn.measure.alignment import moved
from physlearn.measure.rounding import meant, straightened
from physlearn.nn import MaxwellNetwork, Protocol
from physlearn.nn.model import DEFAULT_TOLERANCE

# Collective modes relax more slowly than any one bond, by up to the square of the size.
_RELAXATION_TIMES = 1e8
# A bond that has shrunk to this fraction of its length is a point, and has no direction.
_COLLAPSED = 1e-8


def check_network(net: MaxwellNetwork) -> None:
    """Refuse anything but a network whose constants are in range."""
    if not isinstance(net, MaxwellNetwork):
        raise InputError(f"net is a {type(net).__name__}. Pass a MaxwellNetwork(graph).")
    net.check()


def is_prestressed(net: MaxwellNetwork, strain: float = 1e-12) -> bool:
    """Whether any bond starts more than `strain` away from its rest length."""
    return not np.allclose(to_host(_rest_length(net)), meant(net.graph).lengths, strain, atol=0)


class Balance(NamedTuple):
    """Each bond's direction [bonds, d] and tension over length [bonds], on the host.

    `doubt` is a warning about kinks that arose as the nodes settled.
    """

    directions: Tensor
    tension_per_length: Tensor
    doubt: str | None = None


def balance(net: MaxwellNetwork, *, relaxed: bool = False) -> Balance | None:
    """The state in which the nodes balance the prestress with the box held. None if there is none.

    It is differentiable, since a change in any spring moves the nodes of a prestressed network.

    Args:
        relaxed: Let the dashpots come to rest first. Otherwise they have no time to move.
    """
    varied = {
        name
        for name, values in (*net.named_parameters(), *net.named_buffers())
        if (values.requires_grad and torch.is_grad_enabled()) or is_dual(values)
    }
    if not is_prestressed(net) and "rest_length" not in varied:
        return None
    graph, rest_length, doubt = meant(net.graph), _rest_length(net), None
    vectors, undeformed = torch.tensor(graph.vectors), torch.tensor(graph.lengths)
    relaxed = relaxed and bool(net.gamma.isfinite().any())
    springs = lasting_constants(net) if relaxed else spring_constants(net)
    tension = springs * (undeformed - rest_length)
    moves = imbalance(net) > DEFAULT_TOLERANCE or (relaxed and not _relaxes_in_place(net))
    if moves or (varied if relaxed else varied - {"gamma"}):
        displacement, settled = _settle(net, relaxed)
        if not moves:
            # Only the derivative is wanted. Near unjamming, the least shift alters the moduli.
            displacement = displacement - displacement.detach()
            settled = settled + (tension - settled).detach()
        elif straightened(net.graph).soft:
            correction, doubt = _solver_kinks(graph, to_host(displacement))
            displacement = displacement - torch.from_numpy(correction)
        first, second = torch.tensor(graph.bonds.T)
        vectors, tension = vectors + displacement[second] - displacement[first], settled
    lengths = (vectors.square().sum(1) + (_COLLAPSED * undeformed) ** 2).sqrt()
    # At zero rest length t/ℓ is the spring's constant, however near to 0/0 the bond has come.
    across = torch.where(rest_length > 0, tension / lengths, springs * (1 - rest_length / lengths))
    return Balance(vectors / lengths[:, None], across, doubt)


def spring_constants(net: MaxwellNetwork) -> Tensor:
    """Each bond's stiffness before its dashpot has moved, on the host."""
    return (net.k if net.k_parallel is None else net.k + net.k_parallel).cpu()


def lasting_constants(net: MaxwellNetwork) -> Tensor:
    """Each bond's stiffness once its dashpot has come to rest, on the host."""
    plain = net.k * net.gamma.isinf()
    return (plain if net.k_parallel is None else plain + net.k_parallel).cpu()


def longest_time(net: MaxwellNetwork) -> float:
    """The relaxation time of the thickest dashpot against the weakest spring."""
    springs = net.k if net.k_parallel is None else torch.cat([net.k, net.k_parallel])
    return (net.gamma[net.gamma.isfinite()].max() / springs[springs > 0].min()).item()


def imbalance(net: MaxwellNetwork, springs: Tensor | None = None) -> float:
    """The largest net force on a free node at the start, over the largest tension.

    Args:
        springs: The constants of the springs that count. By default all do.
    """
    graph = meant(net.graph)
    springs = spring_constants(net) if springs is None else springs
    tension = to_host(springs) * (graph.lengths - to_host(_rest_length(net)))
    pulls = graph.vectors * (tension / graph.lengths)[:, None]
    forces = np.zeros(graph.positions.shape)
    np.add.at(forces, graph.bonds, np.stack([pulls, -pulls], axis=1))
    forces[graph.held] = 0
    return float(np.abs(forces).max() / (np.abs(tension).max() or 1.0))


def is_dual(values: Tensor) -> bool:
    """Whether they carry a derivative in forward mode."""
    return forward_ad.unpack_dual(values).tangent is not None


def to_host(values: Tensor) -> np.ndarray:
    return values.numpy(force=True)


def _rest_length(net: MaxwellNetwork) -> Tensor:
    """On the host. In a straightened graph, a bond that was at rest within rounding is at rest."""
    rest_length, rounding = net.rest_length.cpu(), straightened(net.graph)
    if rounding.repaired is None:
        return rest_length
    given = rest_length.detach()
    at_rest = (torch.tensor(net.graph.lengths) - given).abs() <= rounding.error
    exact = torch.where(at_rest, torch.tensor(rounding.repaired.lengths), given)
    return exact + (rest_length - given)


def _relaxes_in_place(net: MaxwellNetwork) -> bool:
    """Whether a balanced prestress decays with no node moving: all in tension, and at one rate.

    Simulating that would let rounding errors drift along the floppy modes of a lattice.
    """
    rates = to_host(net.k / net.gamma)
    return bool(
        np.ptp(rates[rates > 0]) <= 1e-12 * rates.max()
        and (to_host(_rest_length(net)) <= meant(net.graph).lengths).all()
        and imbalance(net, lasting_constants(net)) <= DEFAULT_TOLERANCE
    )


def _settle(net: MaxwellNetwork, relaxed: bool) -> tuple[Tensor, Tensor]:
    """The displacements and tensions at the end of a run with no drive."""
    graph, device = meant(net.graph), net.k.device
    constants = {"k": net.k, "gamma": net.gamma, "rest_length": _rest_length(net).to(device)}
    if net.k_parallel is not None:
        constants["k_parallel"] = net.k_parallel
    if relaxed:
        protocol = Protocol(_RELAXATION_TIMES * longest_time(net))
    else:
        protocol = Protocol(1.0, steps=1)
        constants["gamma"] = torch.full_like(net.gamma, torch.inf)
    # `functional_call` swaps a module's tensors while it runs, so it gets one that nobody shares.
    private = MaxwellNetwork(
        graph,
        k_parallel=None if net.k_parallel is None else 0.0,
        engine=net.engine,
        solver=net.solver,
    )
    out = functional_call(private.to(device), constants, protocol)
    tension = out.tension[-1].cpu()
    if relaxed:
        tension = tension * (lasting_constants(net) > 0)  # on a dashpot, it is the solver's error
    return out.positions[-1].cpu() - torch.tensor(graph.positions), tension


def _solver_kinks(graph: Graph, displacement: Floats) -> tuple[Floats, str | None]:
    """The part of `displacement` that only kinks straight bonds, and any doubt about the rest."""
    first, second = graph.bonds.T
    lengths = np.linalg.norm(graph.vectors + displacement[second] - displacement[first], axis=1)
    if (lengths < 100 * _COLLAPSED * graph.lengths).any():
        return np.zeros_like(displacement), None
    settled = moved(graph, graph.positions + displacement)
    return settled.positions - meant(settled).positions, straightened(settled).doubt
