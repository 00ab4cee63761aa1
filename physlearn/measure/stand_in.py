"""A private copy of a network on the geometry that it stands for; see `rounding`."""

import torch
from torch import Tensor

from physlearn.elements.arms import is_built_in
from physlearn.elements.equations import Equations
from physlearn.elements.snapshot import snapshot
from physlearn.geometry.graph import Graph
from physlearn.measure.constants import device_of, listed_elements
from physlearn.measure.rounding import meant, straightened
from physlearn.nn import MaxwellNetwork, SpringNetwork
from physlearn.nn.mechanical import MechanicalNetwork


def stand_in(net: MechanicalNetwork, *, flowing: bool = True) -> MechanicalNetwork:
    """Gradients pass through it to the parameters of `net`, and to the positions of its nodes.

    Args:
        flowing: Keep the bonds' dashpots and the drag. Without them the bonds are plain springs.
    """
    graph, constants = _graph_of(net), {"k": net.k, "drag": net.drag if flowing else None}
    elements = [snapshot(element) for element in listed_elements(net)]
    private: MechanicalNetwork
    if isinstance(net, MaxwellNetwork):
        private = MaxwellNetwork(graph, elements=elements, engine=net.engine, solver=net.solver)
        constants["gamma"] = net.gamma if flowing else torch.full_like(net.gamma, torch.inf)
        constants["k_parallel"] = net.k_parallel
    else:
        k = None if net.k is None else 1.0
        private = SpringNetwork(graph, k, elements=elements, engine=net.engine, solver=net.solver)
    # Only its own tensors move. Module.to would cut those of the elements from their originals.
    private._lengths = private._lengths.to(device_of(net))
    for name, values in constants.items():
        delattr(private, name)
        private.register_buffer(name, values)
    if net.k is not None:
        private.rest_length = rest_lengths(net).to(device_of(net))
    private._rest_follows = net._rest_follows
    return private


def elements_of(net: MechanicalNetwork) -> tuple[Equations, ...]:
    """The equations of all but the bonds: those of `net.elements` in order, and then any drag."""
    if not net.elements and net.drag is None:
        return ()
    return stand_in(net).system().physics.elements


def rest_lengths(net: MechanicalNetwork) -> Tensor:
    """On the host. In a straightened graph, a bond that was at rest within rounding is at rest."""
    rest_length, rounding = net.rest_length.cpu(), straightened(net.graph)
    if rounding.repaired is None:
        return rest_length
    given = rest_length.detach()
    at_rest = (torch.tensor(net.graph.lengths) - given).abs() <= rounding.error
    exact = torch.where(at_rest, torch.tensor(rounding.repaired.lengths), given)
    return exact + (rest_length - given)


def _graph_of(net: MechanicalNetwork) -> Graph:
    graph, shift = meant(net.graph), net._shift()
    if graph is net.graph or (shift is None and all(map(is_built_in, listed_elements(net)))):
        return graph
    # Straightening centres the nodes, and a user's element may feel where they are.
    positions = torch.tensor(graph.positions + (net.graph.positions - graph.positions).mean(axis=0))
    return graph.moved_to(positions if shift is None else positions + shift.cpu())
