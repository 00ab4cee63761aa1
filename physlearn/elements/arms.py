"""What a built-in element adds to an `Element`, so that the compiled engine can run it.

To that engine, a copy is a few *arms*: the vectors from one of its nodes, the hub, to each other.
The engine measures the arms and assembles the results. The element's two kernels do the physics:

    pull(constants, arms, axes)            from `arms.current`, fill in `arms.force` and `arms.sums`
    curve(constants, arms, axes, relief)   fill in `arms.tangent`

`constants` is a named tuple, whose static method `kernels()` returns them. At a `relief` of 0 the
tangent must be exact, and at 1 or more semidefinite. Friction on single nodes needs no kernel.
"""

from typing import Any, ClassVar, NamedTuple, TypeGuard

from physlearn.checks.arrays import Floats
from physlearn.elements.character import Character
from physlearn.elements.element import Element
from physlearn.elements.placement import Placement


class Arms(NamedTuple):
    """Arm a of copy c is item c · arms + a."""

    current: Floats  # [count · arms, d], deformed
    force: Floats  # [count · arms, d], the energy's gradient by each
    tangent: Floats  # [count · arms · arms, d, d], its second derivative by each two of one copy
    sums: Floats  # [3], to add to: the energy, and its scale and noise as in `newton.Trial`


class BuiltIn(Element):
    """An element whose functions read nothing but its own tensors.

    Attributes:
        hub: The place of the hub among a copy's nodes. None if it has no kernels.
    """

    hub: ClassVar[int | None] = None

    def _character(self, placement: Placement) -> Character:
        """In closed form."""
        raise NotImplementedError

    def _constants(self, placement: Placement) -> Any:
        """The named tuple of NumPy arrays that its kernels take."""
        raise NotImplementedError


def is_built_in(element: Element) -> TypeGuard[BuiltIn]:
    """False for a user's subclass of a built-in kind that changes its physics."""
    kinds = [kind for kind in type(element).__mro__ if BuiltIn in kind.__bases__]
    return bool(kinds) and all(
        name not in vars(element) and getattr(type(element), name) is getattr(kinds[0], name)
        for name in ("energy", "dissipation")
    )
