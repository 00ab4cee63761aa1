"""What there is to write of a network, whatever the format."""

from collections.abc import Container
from pathlib import Path

from torch.nn.utils.parametrize import type_before_parametrizations

from physlearn.checks.arrays import Floats, as_floats
from physlearn.elements.arms import is_built_in
from physlearn.errors import InputError
from physlearn.geometry import Graph
from physlearn.geometry.cell import nearest_images
from physlearn.geometry.wiring import Frame
from physlearn.io.messages import fault, option, warn, warn_of_ignored
from physlearn.io.names import meaning
from physlearn.nn import Element, FlowNetwork, Hinges, MaxwellNetwork, SpringNetwork

AnyNetwork = MaxwellNetwork | SpringNetwork | FlowNetwork
Kind = type[MaxwellNetwork] | type[SpringNetwork] | type[FlowNetwork]

KINDS: dict[str, Kind] = {
    kind.__name__: kind for kind in (MaxwellNetwork, SpringNetwork, FlowNetwork)
}
MAXWELL_VALUES = ("k", "gamma", "rest_length", "k_parallel")
BOND_VALUES = (*MAXWELL_VALUES, "conductance")
READ_BOND_VALUES = (*BOND_VALUES, "resistance")  # which `load` turns into a conductance
NODE_VALUES = ("drag", "capacitance")


def kind_of(net: object) -> Kind:
    for kind in KINDS.values():
        if isinstance(net, kind):
            return kind
    raise InputError(
        f"Cannot save a {type(net).__name__}. Give a MaxwellNetwork, SpringNetwork or FlowNetwork "
        "first, as in save(network, path). For any other model, keep its state_dict()."
    )


def kind_named(path: Path | str, stated: object, asked: str | None) -> Kind | None:
    """The kind that a file states, or else the one that the user asks for, if either does."""
    if isinstance(stated, str) and (name := meaning(stated, {n.lower(): n for n in KINDS})):
        if asked not in (None, name):
            raise fault(path, None, f"It holds a {name}. Leave out {option('network')}.")
        return KINDS[name]
    if stated is not None:
        warn_of_ignored(path, ["network"], f"It may be one of {', '.join(KINDS)}.")
    return KINDS[asked] if asked else None


def stated_kind(net: AnyNetwork) -> str | None:
    """What a file must call the network. A file that names no kind holds Maxwell bonds alone."""
    kind = kind_of(net)
    return None if kind is MaxwellNetwork and not node_values(net) else kind.__name__


def constants_of(kind: Kind) -> list[str]:
    """The keywords of `kind` that take a value for each bond or for each node."""
    own = (*kind._bond_constants, kind._node_constant)
    return [name for name in (*BOND_VALUES, *NODE_VALUES) if name in own]


def frame_of(net: AnyNetwork) -> Frame:
    """Its graph, or the wiring of a flow network that has none."""
    return net._frame() if net.graph is None else net.graph


def graph_of(net: AnyNetwork, path: Path | str) -> Graph:
    """Its graph, for a format that needs the nodes' positions."""
    if net.graph is None:
        raise fault(
            path,
            None,
            "This format needs positions, and the FlowNetwork has only edges. Build it on a Graph, "
            "or save the network as .npz or .json.",
        )
    return net.graph


def bond_values(net: AnyNetwork) -> dict[str, Floats]:
    """Copies of the values that a network has for each bond."""
    return _values(net, BOND_VALUES)


def node_values(net: AnyNetwork) -> dict[str, Floats]:
    """Copies of the values that a network has for each node."""
    return _values(net, NODE_VALUES)


def _values(net: AnyNetwork, names: tuple[str, ...]) -> dict[str, Floats]:
    values = {name: getattr(net, name) for name in constants_of(kind_of(net)) if name in names}
    return {name: as_floats(value, name) for name, value in values.items() if value is not None}


def class_name(element: Element) -> str:
    return type_before_parametrizations(element).__name__


def hinges_of(net: AnyNetwork) -> list[Hinges]:
    """Those of its elements that have just the energy of `Hinges`."""
    built_in = [each for each in net.elements if is_built_in(each)]  # type: ignore[arg-type]
    return [each for each in built_in if isinstance(each, Hinges)]


def require_bonds(net: AnyNetwork, path: Path | str) -> None:
    """For a format in which every network has bonds."""
    if not bond_values(net):
        raise fault(
            path,
            None,
            "This network is all elements, and this format needs bonds. Save it as .npz.",
        )


def warn_of_lost_elements(net: AnyNetwork, path: Path | str, kept: Container[object] = ()) -> None:
    lost = [element for element in net.elements if element not in kept]
    if names := dict.fromkeys(map(class_name, lost)):  # type: ignore[arg-type]
        warn(
            path,
            f"This format cannot hold the network's {' or '.join(names)}, and leaves that out. "
            "To keep all, save the network as .npz.",
        )


def needs_images(graph: Graph) -> bool:
    """Whether some bond is not simply to the nearest image, so that a file must say which."""
    if graph.box is None:
        return False
    images, ties = nearest_images(graph.vectors, graph.box)
    return bool(images.any() or len(ties))
