"""What there is to draw of a network: its nodes, and its parts of each kind."""

from typing import Any, Literal, NamedTuple

import numpy as np

from physlearn.checks.arrays import Floats, Integers, as_floats
from physlearn.errors import InputError
from physlearn.geometry.cell import nearest_images
from physlearn.geometry.graph import Graph
from physlearn.geometry.nodes import require_nodes
from physlearn.nn import Element, FlowNetwork, Hinges
from physlearn.nn.network import Network
from physlearn.plots.layout import lay_out

NODE_CONSTANTS = ("drag", "capacitance")


class Part(NamedTuple):
    """Many copies of one thing. Their corners are at `positions[nodes] + images @ box`."""

    title: str
    shape: Literal["bonds", "dots", "rings", "diamonds", "bands", "arcs", "polygons"]
    nodes: Integers  # [count, m]
    images: Integers  # [count, m, d]


class Sketch(NamedTuple):
    """`parts` may hold "bonds", "nodes", "elements.0" and so on, and "drag" or "capacitance"."""

    positions: Floats
    box: Floats | None
    held: Integers
    parts: dict[str, Part]

    @property
    def dim(self) -> int:
        return self.positions.shape[1]

    def nearest(self, nodes: Integers, name: str) -> Integers:
        """The images [count, m, d] that bring each row of `nodes` nearest to its first."""
        require_nodes(nodes, len(self.positions), name)
        offsets = self.positions[nodes] - self.positions[nodes[:, :1]]
        if self.box is None:
            return np.zeros(offsets.shape, dtype=np.int64)
        return nearest_images(offsets.reshape(-1, self.dim), self.box)[0].reshape(offsets.shape)


def sketch_of(net: Any) -> Sketch:
    """Of a network or a bare `Graph`."""
    graph = net if isinstance(net, Graph) else getattr(net, "graph", None)
    elements: list[Any] = list(net.elements) if isinstance(net, Network) else []
    if isinstance(graph, Graph):
        sketch = Sketch(graph.positions, graph.box, graph.held, {})
        bonds, images = graph.bonds, graph.images
    elif isinstance(net, FlowNetwork):
        bonds, images = net.edges, np.zeros_like(net.edges)
        pairs = np.concatenate([bonds, *map(_sides, elements)])
        sketch = Sketch(lay_out(pairs, net.wiring.num_nodes), None, net.wiring.held, {})
    else:
        raise InputError(f"A {type(net).__name__} has no nodes to draw. Give a network or a Graph.")

    constants = (getattr(net, name, None) for name in ("k", "conductance"))
    if not isinstance(net, Network) or any(values is not None for values in constants):
        sketch.parts["bonds"] = Part("bonds", "bonds", bonds, np.stack([0 * images, images], 1))
    for index, element in enumerate(elements):
        sketch.parts[f"elements.{index}"] = _element_part(net, element, sketch)
    nodes = np.arange(len(sketch.positions))[:, None]
    unmoved = np.zeros((len(nodes), 1, sketch.dim), dtype=np.int64)
    sketch.parts["nodes"] = Part("nodes", "dots", nodes, unmoved)
    for name in NODE_CONSTANTS:
        if (values := getattr(net, name, None)) is not None:
            having = np.broadcast_to(as_floats(values, name) > 0, len(nodes))
            sketch.parts[name] = Part(name, "rings", nodes[having], unmoved[having])
    return sketch


def _element_part(net: Any, element: Element, sketch: Sketch) -> Part:
    title, nodes = type(element).__name__, element.nodes.cpu().numpy()
    if sketch.box is None or isinstance(net, FlowNetwork):
        images = sketch.nearest(nodes, title)
    else:
        offsets = net.graph.unwrap(nodes, title) - sketch.positions[nodes]
        images = np.rint(offsets @ np.linalg.inv(sketch.box)).astype(np.int64)
    if isinstance(element, Hinges):
        return Part(title, "arcs", nodes, images)
    if nodes.shape[1] > 2:
        return Part(title, "polygons", nodes, images)
    return Part(title, "bands" if nodes.shape[1] == 2 else "diamonds", nodes, images)


def _sides(element: Element) -> Integers:
    nodes = element.nodes.cpu().numpy()
    return np.column_stack([nodes.ravel(), np.roll(nodes, 1, axis=1).ravel()])
