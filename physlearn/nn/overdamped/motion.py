"""What an `Overdamped` model did."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

from torch import Tensor

from physlearn.nn.fields import Fields
from physlearn.nn.run import SystemRun
from physlearn.nn.trajectory import Trajectory


class _Items(NamedTuple):
    time: Tensor
    state: Tensor
    output: Tensor
    source_force: Tensor


class Motion(_Items, Trajectory):
    """A `Trajectory` that is also the named tuple (time, state, output, source_force).

    Attributes:
        state: [times, *initial_state.shape].
        output: [times, targets], the change in each target.
        source_force: [times, sources], the force that imposes each source.
    """

    _NOTES: ClassVar[tuple[str, ...]] = ("error", "snaps")
    _dropped = ()

    def __init__(self, *items: Tensor, **named: Tensor) -> None:
        """The tuple has taken them."""

    @classmethod
    def of(cls, runs: Sequence[SystemRun], fields: Fields, dropped: Sequence[str] = ()) -> Self:
        whole = Trajectory.of(runs, fields)
        motion = cls(*(getattr(whole, name) for name in cls._fields))
        vars(motion).update(vars(whole))
        return motion

    @cached_property
    def _values(self) -> dict[str, Any]:  # type: ignore[override]
        return self._asdict()

    def __copy__(self) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        _, (values,) = Trajectory.__reduce__(self)
        return Motion, tuple(values[name] for name in self._fields), {"_values": values}

    __repr__ = Trajectory.__repr__
