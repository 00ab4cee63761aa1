"""A network of conductances: a circuit of resistors, or of pipes."""

from collections.abc import Iterable
from typing import Any, ClassVar

from torch import Tensor

from physlearn.elements.bonds import Material
from physlearn.elements.element import Element
from physlearn.geometry.graph import Graph
from physlearn.geometry.wiring import Wiring
from physlearn.nn import fields
from physlearn.nn.network import Network


class FlowNetwork(Network):
    """A conductance on each edge, and perhaps a capacitor from each node to ground.

    >>> net = phys.FlowNetwork([[0, 1], [1, 2]], conductance=[1.0, 3.0])
    >>> ends = {phys.Node(0): 0.0, phys.Node(2): 4.0}
    >>> net(phys.Protocol(imposed=ends, targets=[phys.Node(1)])).output[-1]  # 3 volts

    Kirchhoff's current law is overdamped in the potentials V, which all start at 0. Half the power
    in the conductances plays the part of the energy, and the capacitors that of the drag:

        U = ½ Σ conductance (ΔV)²,        D = ½ Σ capacitance (dV/dτ)²

    Without capacitors it is static, as a `SpringNetwork` is.

    Args:
        edges: [edges, 2], node indices from 0. Or a `Graph`, whose `held` nodes are grounded and
            whose positions serve only for pictures.
        conductance: One number, or one for each edge. None leaves them out, for a network that is
            all `elements`.
        capacitance: One number, or one for each node, which may be zero.
        elements: Your own, whose x holds potentials. The energy of an edge is ∫ current dV.

    The other arguments are those of `MaxwellNetwork`.

    Attributes:
        wiring: The edges as `bonds`, with `held` and `num_nodes`.
        graph: The `Graph`, if one was given, and else None.
    """

    _bond_constants: ClassVar[tuple[str, ...]] = ("conductance",)
    _node_constant: ClassVar[str | None] = "capacitance"
    conductance: Any

    def __init__(
        self,
        edges: Any,
        conductance: Any = 1.0,
        capacitance: Any = None,
        elements: Iterable[Element] = (),
        *,
        engine: str = "auto",
        solver: str = "auto",
    ) -> None:
        super().__init__(engine, solver)
        self.graph = edges if isinstance(edges, Graph) else None
        if isinstance(edges, Graph):
            self.wiring = Wiring.of(edges)
        else:
            self.wiring = edges if isinstance(edges, Wiring) else Wiring(edges)
        self.conductance = self._parameter(conductance, "conductance")
        self.capacitance = self._parameter(capacitance, "capacitance")
        self._add_elements(elements)

    @property
    def edges(self) -> Any:
        """[edges, 2], read-only."""
        return self.wiring.bonds

    def _frame(self) -> Wiring:
        return self.wiring

    def _material(self, shift: Tensor | None) -> Material:
        return Material.of(self.conductance)

    def _fields(self) -> fields.Fields:
        own = fields.OF_ANY_MODEL | fields.OF_SOURCES | fields.OF_POTENTIALS
        return own | fields.OF_CONDUCTANCES if self._has_bonds() else own
