"""A network of springs."""

from collections.abc import Iterable
from typing import Any, ClassVar

from physlearn.elements.element import Element
from physlearn.geometry.graph import Graph
from physlearn.nn.mechanical import MechanicalNetwork


class SpringNetwork(MechanicalNetwork):
    """A spring on each bond, t = k (ℓ − ℓ₀), with fully nonlinear geometry.

    >>> net = phys.SpringNetwork(phys.triangular_graph(6))
    >>> net(phys.Protocol(box_strain={"xy": 0.01})).stress[-1]

    It is static, unless it has drag or an element that dissipates. A ramp is then one step, from no
    load to the whole. Give the protocol `steps` to follow the way there.

    Args:
        graph: The nodes, bonds and box.
        k: One number, or one for each bond. None leaves out the springs, for a network that
            is all `elements`.
        rest_length: Likewise. By default the bond's length. It is a buffer.

    The other arguments are those of `MaxwellNetwork`.
    """

    _bond_constants: ClassVar[tuple[str, ...]] = ("k", "rest_length")

    def __init__(
        self,
        graph: Graph,
        k: Any = 1.0,
        rest_length: Any = None,
        elements: Iterable[Element] = (),
        *,
        drag: Any = None,
        engine: str = "auto",
        solver: str = "auto",
    ) -> None:
        super().__init__(graph, engine, solver)
        self.k = self._parameter(k, "k")
        self.drag = self._parameter(drag, "drag")
        self._add_rest_length(rest_length)
        self._add_elements(elements)
