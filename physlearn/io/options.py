"""The keywords of `load`, checked once and handed to each reader."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from numbers import Real
from pathlib import Path
from typing import Any

from physlearn.errors import InputError
from physlearn.io.messages import fault, option
from physlearn.io.text import MAX_BYTES

FORMATS = ("npz", "lammps", "table", "json")

_CHOICES = {
    "format": FORMATS,
    "dim": (2, 3),
    "first_node": (0, 1),
    "repeats": ("merge", "keep"),
}
_ONLY_FOR = {
    "bonds": ("table",),
    "columns": ("table",),
    "bond_columns": ("table",),
    "skip_rows": ("table",),
    "decimal": ("table",),
    "first_node": ("table", "npz"),
    "atom_style": ("lammps",),
    "index": ("npz",),
}


@dataclass(frozen=True)
class Options:
    """See `load` for the meaning of each."""

    bonds: str | Path | None = None
    box: Any = None
    prestress: bool = True
    diameter: float | None = None
    format: str | None = None
    dim: int | None = None
    columns: str | Sequence[str] | None = None
    bond_columns: str | Sequence[str] | None = None
    first_node: int | None = None
    skip_rows: int | Sequence[int] | None = None
    decimal: str | None = None
    repeats: str | None = None
    atom_style: str | None = None
    drop_angles: bool = False
    index: int | None = None
    elements: Any = None
    max_bytes: int = MAX_BYTES

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise InputError(f"{option(name, value)} is not known. Use one of {choices}.")
        if self.diameter is not None and not _is_positive(self.diameter):
            raise InputError(
                f"{option('diameter')} is {self.diameter!r:.40}. Give one number above 0."
            )
        if not isinstance(self.bonds, str | Path | None):
            raise InputError("`bonds` is the path of a table. For arrays, use Graph(...).")
        if isinstance(self.box, str) and not self.open:
            raise InputError(f"box is {self.box!r}. Give sides, cell vectors, or 'open'.")

    @property
    def open(self) -> bool:
        return isinstance(self.box, str) and self.box == "open"

    def check_use(self, path: Path, format: str) -> None:
        """Refuse an option that the format would ignore."""
        for name, formats in _ONLY_FOR.items():
            if getattr(self, name) is not None and format not in formats:
                raise fault(
                    path,
                    None,
                    f"{option(name)} has no meaning for the format {format!r}. "
                    f"Leave it out, or name another {option('format')}.",
                )


def _is_positive(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < inf
