"""The keywords of `load`, checked once and handed to each reader."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from physlearn.errors import InputError
from physlearn.io.contents import KINDS
from physlearn.io.messages import fault, option
from physlearn.io.text import MAX_BYTES

WRITTEN_FORMATS = ("npz", "lammps", "table", "json", "mat", "graphml", "gml")
FORMATS = (*WRITTEN_FORMATS, "npy", "gsd")

_CHOICES = {
    "format": FORMATS,
    "network": tuple(KINDS),
    "dim": (2, 3),
    "first_node": (0, 1),
    "repeats": ("merge", "keep"),
}
_ARRAYS = ("npz", "npy", "mat", "json")
_ONLY_FOR = {
    "bonds": ("table", "npy"),
    "columns": ("table", *_ARRAYS),
    "bond_columns": ("table", *_ARRAYS),
    "skip_rows": ("table",),
    "decimal": ("table",),
    "first_node": ("table", *_ARRAYS),
    "rename": (*_ARRAYS, "node-link json", "graphml", "gml", "gsd"),
    "atom_style": ("lammps",),
    "index": (*_ARRAYS, "graphml", "gsd"),
}


@dataclass(frozen=True)
class Options:
    """See `load` for the meaning of each."""

    bonds: str | Path | None = None
    box: Any = None
    prestress: bool = True
    diameter: float | None = None
    network: str | None = None
    format: str | None = None
    dim: int | None = None
    columns: str | Sequence[str] | None = None
    bond_columns: str | Sequence[str] | None = None
    rename: str | Mapping[str, str] | None = None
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
        if not isinstance(self.index, Integral | None):
            raise InputError(f"{option('index')} is {self.index!r:.40}. Give a whole number.")
        if not isinstance(self.bonds, str | Path | None):
            raise InputError("`bonds` is the path of a table. For arrays, use Graph(...).")
        if isinstance(self.box, str) and not self.open:
            raise InputError(f"box is {self.box!r}. Give sides, cell vectors, or 'open'.")

    @property
    def open(self) -> bool:
        return isinstance(self.box, str) and self.box == "open"

    @cached_property
    def renames(self) -> dict[str, str]:
        """`rename` as a mapping from each name in the file to what it means."""
        if self.rename is None or isinstance(self.rename, Mapping):
            return {str(old): str(new) for old, new in (self.rename or {}).items()}
        pairs = [pair.rpartition("=") for pair in str(self.rename).split(",")]
        renames = {old.strip(): new.strip() for old, _, new in pairs}
        if len(renames) < len(pairs) or not all((*renames, *renames.values())):
            raise InputError(
                f"{option('rename')} is {self.rename!r:.60}. Give each name once, with what it "
                f"means, as in {option('rename', 'P=positions,B=bonds')}."
            )
        return renames

    def check_use(self, path: Path, format: str) -> None:
        """Refuse an option that the format would ignore."""
        for name, formats in _ONLY_FOR.items():
            if getattr(self, name) is not None and format not in formats:
                raise fault(
                    path,
                    None,
                    f"{option(name)} has no meaning for the format {format!r}. Leave it out.",
                )


def _is_positive(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < inf
