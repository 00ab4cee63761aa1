"""A network without its dangling nodes."""

import copy
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from physlearn.elements.element import Element
from physlearn.elements.hinges import Hinges
from physlearn.errors import InputError
from physlearn.geometry.subgraph import subgraph
from physlearn.measure.connections import attached, connections
from physlearn.measure.constants import check_network, device_of
from physlearn.nn import MaxwellNetwork, SpringNetwork
from physlearn.nn.mechanical import MechanicalNetwork


def trim(net: MechanicalNetwork) -> Any:
    """A new network without the dangling nodes. The other nodes and bonds keep their order.

    A node dangles if no element acts on it and it has fewer than d bonds once other dangling nodes
    are gone. So does a loose piece: one that is not the largest, is not held or tied to the ground,
    and does not span the box. The new network has Parameters of its own.
    """
    check_network(net)
    with torch.no_grad():
        equations = net.system().physics.elements[: len(net.elements)]
    kept = attached(net.graph, connections(net.graph, equations, has_bonds=net.k is not None))
    if not kept[net.graph.bonds].all(axis=1).any():
        raise InputError(
            "Every bond of this network dangles, so trimming would leave nothing. "
            "Check that its bonds and box are complete."
        )
    graph, bonds = subgraph(net.graph, kept)
    with torch.enable_grad():
        if (shift := net._shift()) is not None:
            shift = shift.cpu()[torch.from_numpy(kept)]
            graph = graph.moved_to(torch.tensor(graph.positions) + shift)

    constants: dict[str, Any] = {"k": None}
    for name, values in net._named(net._bond_constants):
        constants[name] = values.detach()[bonds]
    for name, values in net._named(["drag"]):
        constants[name] = values.detach()[torch.from_numpy(kept)]
    # One copy of them all, so that a Parameter that two of them share stays one.
    parts = (_on_kept_nodes(element, kept) for element in copy.deepcopy(net.elements))
    elements = [part for part in parts if part is not None]
    kind: Any = MaxwellNetwork if isinstance(net, MaxwellNetwork) else SpringNetwork
    trimmed = kind(graph, **constants, elements=elements, engine=net.engine, solver=net.solver)
    trimmed._rest_follows = net._rest_follows
    return trimmed.to(device_of(net))


def _on_kept_nodes(element: Any, kept: NDArray[np.bool_]) -> Element | None:
    """`element`, which is a private copy, on the new numbers of the nodes."""
    nodes = element.nodes.cpu().numpy()
    stays = kept[nodes].all(axis=1)
    nodes = (np.cumsum(kept) - 1)[nodes[stays]]
    if stays.all():
        element._nodes = element._nodes.new_tensor(nodes)
        element._topology = nodes.shape, nodes.tobytes()
        return element
    if not stays.any():
        return None
    if type(element) is not Hinges:
        raise InputError(
            f"Copy {int(stays.argmin())} of {type(element).__name__} lies in a loose piece, and "
            "only you know which of its attributes belong to that copy. Build it without the "
            "copies on `diagnose(net).dangling_nodes`, and trim then."
        )
    copies, rest_angle = torch.from_numpy(stays), element.rest_angle
    rest_angle = None if rest_angle is None else rest_angle.detach()[copies]
    return Hinges(nodes, element.k.detach()[copies], rest_angle)
