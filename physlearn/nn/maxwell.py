"""A network of Maxwell bonds."""

from collections.abc import Iterable
from typing import Any, ClassVar

from torch.nn import Parameter

from physlearn.checks.constants import one_for_each
from physlearn.elements.element import Element
from physlearn.geometry.graph import Graph
from physlearn.nn.mechanical import MechanicalNetwork
from physlearn.nn.model import Loading


class MaxwellNetwork(MechanicalNetwork):
    """Bonds that are each a spring and a dashpot in series.

        t = k (ℓ − ℓ₀),    γ dℓ₀/dτ = t

    >>> net = phys.MaxwellNetwork(phys.jammed_graph(64), k=1.0, gamma=1.0)
    >>> out = net(phys.Protocol(2.0, box_strain={"xx": -0.02}, free=["yy"]))
    >>> out.box_strain[-1, 1, 1].backward()  # fills net.k.grad and net.gamma.grad

    Geometry is fully nonlinear, and nodes without drag are always in force balance. Each call
    starts from the same initial state.

    Args:
        graph: The nodes, bonds and box.
        k: Spring constants. This and the next three are one number or one for each bond.
        gamma: Dashpot constants. `math.inf` makes a plain spring.
        rest_length: ℓ₀ at τ = 0. By default the bond's length, so that there is no prestress.
            It is a buffer; call `net.rest_length.requires_grad_()` to differentiate by it.
        k_parallel: A spring beside each Maxwell element, which makes the standard linear solid.
            It adds k_parallel (ℓ − rest_length) to the tension.
        elements: More physics on the same nodes, such as `Hinges` or your own `Element`.
        drag: One number, or one for each node: the force on it for each unit of its velocity
            through a fluid that flows with the box.
        engine: "compiled", "torch", or "auto" to choose by device, size and elements.
        solver: The torch engine's sparse solver.
    """

    _bond_constants: ClassVar[tuple[str, ...]] = ("k", "gamma", "k_parallel", "rest_length")

    def __init__(
        self,
        graph: Graph,
        k: Any = 1.0,
        gamma: Any = 1.0,
        rest_length: Any = None,
        *,
        k_parallel: Any = None,
        elements: Iterable[Element] = (),
        drag: Any = None,
        engine: str = "auto",
        solver: str = "auto",
    ) -> None:
        super().__init__(graph, engine, solver)
        self.k = Parameter(one_for_each(k, "k", graph.num_bonds, "bonds"))
        self.gamma = Parameter(one_for_each(gamma, "gamma", graph.num_bonds, "bonds"))
        self.k_parallel = self._parameter(k_parallel, "k_parallel")
        self.drag = self._parameter(drag, "drag")
        self._add_rest_length(rest_length)
        self._add_elements(elements)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if not hasattr(self, "drag"):  # It was pickled by a release that had none.
            self.drag = None

    def rough_tolerance(self, loading: Loading) -> float:
        # The tolerance is relative to all tensions, so those that never relax would hide the rest.
        if self.k_parallel is not None or self.drag is not None or self.elements:
            return super().rough_tolerance(loading)
        slowest = (self.gamma.detach() / self.k.detach()).max().item()
        all_flow = slowest <= loading.stages.time[:, -1].min()
        return 1e-2 if all_flow else super().rough_tolerance(loading)
