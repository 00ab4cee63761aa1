"""What all networks share: a graph, bonds, other elements, and the choice of an engine."""

import copy
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, ClassVar, Self

import torch
from torch import Tensor
from torch.nn import Parameter

from physlearn.checks.constants import one_for_each
from physlearn.checks.ranges import NOT_NEGATIVE, require_in_range
from physlearn.elements import bonds
from physlearn.elements.bonds import Material
from physlearn.elements.drag import Drag
from physlearn.elements.element import Element
from physlearn.elements.equations import Equations
from physlearn.elements.placement import place
from physlearn.engines.choice import check_choice
from physlearn.engines.contract import Physics
from physlearn.errors import InputError
from physlearn.geometry.wiring import Frame
from physlearn.nn.fields import Fields
from physlearn.nn.model import Protocols
from physlearn.nn.notices import report
from physlearn.nn.plan import plans_of
from physlearn.nn.runs import controlled_runs, with_states
from physlearn.nn.state import State
from physlearn.nn.streaming import stream
from physlearn.nn.system import System
from physlearn.nn.system_model import SystemModel
from physlearn.nn.trajectory import Trajectory, chosen_fields


class Network(SystemModel):
    """The base of `MaxwellNetwork`, `SpringNetwork` and `FlowNetwork`.

    Attributes:
        elements: Those beside the bonds. A parameter of the first is named as "elements.0.k".
    """

    _bond_constants: ClassVar[tuple[str, ...]]  # The first is None if there are no bonds.
    _node_constant: ClassVar[str | None] = None  # the name of a drag on the nodes
    elements: torch.nn.ModuleList

    def __init__(self, engine: str, solver: str) -> None:
        super().__init__()
        check_choice(engine, solver)
        self.engine, self.solver = engine, solver

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "elements" not in self._modules:  # It was pickled by a release that had only bonds.
            self.elements = torch.nn.ModuleList()

    def forward(
        self, protocol: Protocols, *, keep: Iterable[str] | None = None, state: State | None = None
    ) -> Trajectory:
        """Run a protocol, or a list of them as a batch.

        Args:
            keep: The only fields to store. Without gradients, memory then follows those alone.
            state: The `state` of an earlier run, to go on from where that ended. The time starts
                again from 0, and strains are still measured from the undeformed network.
        """
        fields = self._fields()
        kept = fields if keep is None else chosen_fields(keep, fields)
        dropped = [] if keep is None else [name for name in fields if name not in kept]
        self.check()
        system = self.system()
        plans = plans_of(protocol, system)
        if len({len(plan.outputs) for plan in plans}) > 1:
            raise InputError("The protocols have different time grids. Give all the same `steps`.")
        if keep is None or system.needs_gradient(plans, state):
            return Trajectory.of(controlled_runs(system, plans, state), kept, dropped)
        parts = [stream(system, *each, kept) for each in with_states(system, plans, state)]
        report(accuracy for _, accuracy in parts)
        return Trajectory.of_streams(parts, plans[0].batched, dropped)

    def is_dissipative(self, name: str) -> bool:
        if name in self._bond_constants and not self.elements:
            return name == "gamma"
        return super().is_dissipative(name)

    def check(self) -> None:
        frame = self._frame()
        for name, values in self._named(self._bond_constants):
            require_in_range(values, name, bonds.RANGES[name], frame.num_bonds, "bond")
        for name, values in self._named([self._node_constant]):
            require_in_range(values, name, NOT_NEGATIVE, frame.num_nodes, "node")
        for index, element in enumerate(self.elements):
            _require_element(element)._check(frame, f"elements.{index}")

    def system(self) -> System:
        frame, shift = self._frame(), self._shift()
        named: list[tuple[str, Any]] = [
            (f"elements.{index}.", element) for index, element in enumerate(self.elements)
        ]
        named += [("", Drag(name, values)) for name, values in self._named([self._node_constant])]
        elements = tuple(Equations(each, place(each, frame), name, shift) for name, each in named)
        names = tuple(name for name, _ in self._named(self._bond_constants))
        if self._has_bonds():
            material = self._material(shift)
        else:
            material, names = Material.of(elements[0].undeformed.detach().new_zeros(0)), ()
        aliases = self._aliases() if self.elements else {}
        physics = Physics(material, elements)
        return System(frame, physics, names, self.engine, self.solver, shift, aliases)

    def __repr__(self) -> str:
        return super().__repr__().replace("\n  (elements): ModuleList()", "")

    def extra_repr(self) -> str:
        lines = [repr(self._frame())]
        for name, values in self.named_parameters(recurse=False):
            low, high = (f"{end.item():.3g}" for end in values.detach().aminmax())
            lines.append(f"{name}: {low}" if low == high else f"{name}: {low} to {high}")
        return "\n".join(lines)

    @abstractmethod
    def _frame(self) -> Frame: ...

    @abstractmethod
    def _material(self, shift: Tensor | None) -> Material: ...

    @abstractmethod
    def _fields(self) -> Fields: ...

    def _shift(self) -> Tensor | None:
        """See `System`."""
        return None

    def _has_bonds(self) -> bool:
        return getattr(self, self._bond_constants[0]) is not None

    def _parameter(self, values: Any, name: str) -> Parameter | None:
        frame = self._frame()
        each = (
            (frame.num_nodes, "nodes")
            if name == self._node_constant
            else (frame.num_bonds, "bonds")
        )
        return None if values is None else Parameter(one_for_each(values, name, *each))

    def _add_elements(self, elements: Any) -> None:
        """The constructor's last step."""
        given = [elements] if isinstance(elements, Element) else elements
        if not isinstance(given, Iterable):
            raise InputError(f"elements is {elements!r:.40}. List them, as in [Hinges(...)].")
        listed = [_require_element(element) for element in given]
        self.elements = torch.nn.ModuleList(listed)
        if not (listed or self._has_bonds()):
            raise InputError(
                f"{self._bond_constants[0]} is None and there are no `elements`, so nothing joins "
                "the nodes. Give one or the other."
            )
        self.check()
        for element in listed:
            element.undeformed = place(element, self._frame()).on(element._nodes.device)

    def _with_shared_tensors(self) -> Self:
        """A network that holds these same Parameters, in tables of its own."""
        other = object.__new__(type(self))
        for name, value in vars(self).items():
            vars(other)[name] = copy.copy(value) if isinstance(value, dict | set) else value
        return other

    def _named(self, names: Iterable[str | None]) -> Iterator[tuple[str, Tensor]]:
        for name in names:
            if name is not None and (values := getattr(self, name, None)) is not None:
                yield name, values

    def _aliases(self) -> dict[str, list[str]]:
        names = defaultdict(list)
        every = (
            self.named_parameters(remove_duplicate=False),
            self.named_buffers(remove_duplicate=False),
        )
        for name, tensor in chain(*every):
            names[id(tensor)].append(name)
        return {name: same for same in names.values() if len(same) > 1 for name in same}


def _require_element(element: Any) -> Element:
    if not isinstance(element, Element):
        raise InputError(
            f"elements holds {element!r:.40}. Give Hinges, or your own physlearn.nn.Element."
        )
    return element
