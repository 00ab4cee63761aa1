"""What an `Overdamped` model did."""

from collections.abc import Iterator
from typing import Any

from torch import Tensor

from physlearn.nn.trajectory import Trajectory


class Motion(Trajectory):
    """A `Trajectory` that also acts as the named tuple (time, state, output, source_force).

    Attributes:
        state: [times, *initial_state.shape].
        output: [times, targets], the change in each target.
        source_force: [times, sources], the force that imposes each source.
    """

    __match_args__ = ("time", "state", "output", "source_force")
    _fields = __match_args__
    state: Tensor

    def __iter__(self) -> Iterator[Tensor]:
        return (getattr(self, name) for name in self._fields)

    def __len__(self) -> int:
        return len(self._fields)

    def __getitem__(self, index: Any) -> Any:
        return tuple(self)[index]

    def _asdict(self) -> dict[str, Tensor]:
        return dict(zip(self._fields, self, strict=True))

    def _replace(self, **changes: Tensor) -> "Motion":
        return Motion({**self._values, **changes})
