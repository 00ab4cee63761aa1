"""The names and units that the columns of a frequency sweep go by."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from physlearn.io.messages import fault, option, quoted
from physlearn.io.tables.units import are_alike, is_blank, plain_unit

FREQUENCIES = ("omega", "frequency")
RESPONSES = ("storage", "loss", "poisson_ratio")

# Each pattern matches a whole name, in lower case and without spaces or punctuation but primes.
_NAMES = {
    "omega": r"(ang(ular)?freq(uency)?|kreisfrequenz)?(omega|ω|w)?",
    "frequency": r"(freq(uency|uenz)?)?f?",
    "storage": r"((shear|tensile)?(storage|elastic)(modulus)?|speichermodul"
    r"|shearmoduluselasticcomponent)?([ge]('|p|prime|1|stor(age)?))?",
    "loss": r"((shear|tensile)?(loss|viscous)(modulus)?|verlustmodul"
    r"|shearmodulusviscouscomponent)?([ge](''|pp|doubleprime|2|loss))?",
    "poisson_ratio": r"(poisson'?s?(ratio)?)?(nu|ν)?",
}
_TENSILE = re.compile(
    r"^tensile|(^|modulus|modul|storage|loss)e('+|p+|(double)?prime|[12]|stor(age)?|loss)$"
)
_PRIMES = str.maketrans(dict.fromkeys("′’‘´`ʹ", "'") | dict.fromkeys('″"”“ʺ', "''"))
# A unit that is written into the name, as in "G' in Pa", "f/Hz" or "omega_rad_s".
_TRAILING_UNIT = re.compile(
    r"(.+?)(?:\s+[ie]n\s+|\s*[/,_ ]\s*)(\w?pa|\w?hz|rad[/_ ]s(?:ec)?|1/s|dyn(?:es?)?/cm\^?2)", re.I
)
_LOGARITHM = re.compile(r"(?:log(?:_?10)?|lg|ln)[\s_]*\(?(.+?)\)?", re.I)
# What else a rheometer records. No such column is a misspelling of one that is wanted.
_OTHER_QUANTITIES = re.compile(
    r"point|pts|interval|\bno\b|\bnr\b|index|unnamed|time|zeit|temp|strain|stress|torque|moment"
    r"|force|gap|status|visc(osity|osit)|\beta|η|tan|delta|δ|phase|angle|factor|faktor|complex|\*"
    r"|compliance|displacement|note|remark|comment|deformation|velocity|speed|rate|stiffness|ducer"
    r"|wave|variables|step|set$|^[tgd]?$|^h['\"]+$|^[ab]_?t$",
    re.I,
)
_PASCALS = {"pa": 1.0, "n/m2": 1.0, "kpa": 1e3, "gpa": 1e9}
_PASCALS |= dict.fromkeys(["dyn/cm2", "dyne/cm2", "dynes/cm2"], 0.1)
_PASCALS |= {"mPa": 1e-3, "MPa": 1e6, "n/mm2": 1e6} | dict.fromkeys(["", "-", "1", "a.u."], 1.0)
_RADIANS_PER_SECOND = dict.fromkeys(["rad/s", "rad/sec", "rads", "rads-1", "rad.s-1"], 1.0)
_RADIANS_PER_SECOND |= {"hz": 2 * math.pi, "khz": 2e3 * math.pi}


class Column(NamedTuple):
    """A column that is used: its place in the rows, its name, and each thing said of its unit."""

    place: int
    name: str
    units: tuple[str, ...]

    @property
    def quantity(self) -> str | None:
        return quantity_of(self.name)

    @property
    def is_tensile(self) -> bool:
        """Whether it is E′ or E″. Brackets may hold the symbol, as in "Storage modulus (E')"."""
        return any(map(is_tensile, (self.name, *self.units)))


@lru_cache(maxsize=1024)
def quantity_of(label: str) -> str | None:
    """What a column's name stands for, or None if it is nothing that a sweep is made of."""
    name = _plain_name(label)
    known = (quantity for quantity, pattern in _NAMES.items() if re.fullmatch(pattern, name))
    return next(known, None) if name else None


def is_tensile(label: str) -> bool:
    return bool(quantity_of(label) and _TENSILE.search(_plain_name(label)))


def names_a_sweep(names: Iterable[str]) -> bool:
    found = set(map(quantity_of, names))
    return bool(found & {*FREQUENCIES} and found & {*RESPONSES})


def is_logarithm(label: str) -> bool:
    """Whether a label is such as "log G'", "ln(omega)" or "log10_f"."""
    found = _LOGARITHM.fullmatch(label.strip())
    return bool(found and quantity_of(found[1]))


def is_unknown(name: str) -> bool:
    return not quantity_of(name) and not _OTHER_QUANTITIES.search(name)


def trailing_unit(label: str) -> str:
    return _split(label)[1]


def _split(label: str) -> tuple[str, str]:
    label = unicodedata.normalize("NFKC", label.translate(_PRIMES)).strip()
    found = _TRAILING_UNIT.fullmatch(label)
    return (found[1], found[2]) if found else (label, "")


def _plain_name(label: str) -> str:
    return re.sub(r"[^\w'*|]|_", "", _split(label)[0].casefold())


def unit_of(path: Path, column: Column) -> str:
    """The column's one unit, or "" if none is stated."""
    stated = [unit for unit in column.units if not is_blank(unit) and not quantity_of(unit)]
    for other in stated[1:]:
        if not are_alike(stated[0], other):
            message = f"{quoted(column.name)} is in {quoted(other)}, and is also said to be in"
            raise fault(path, None, f"{message} {quoted(stated[0])}. Keep one unit.")
    return plain_unit(stated[0]) if stated else ""


def factor_of(path: Path, column: Column, frequency_unit: str | None) -> float:
    """What takes a column to rad/s, to Pa, or to a plain ratio."""
    unit = unit_of(path, column)
    if column.quantity in FREQUENCIES:
        return _frequency_factor(path, unit, column.quantity == "omega", frequency_unit)
    if column.quantity == "poisson_ratio":
        factor = {"": 1.0, "1": 1.0, "a.u.": 1.0, "%": 0.01}.get(unit)
        remedy = "A ratio has no unit. Remove it."
    else:
        factor = _PASCALS.get(unit, _PASCALS.get(unit.casefold()))
        remedy = "Use mPa, Pa, kPa, MPa or GPa."
    if factor is None:
        raise fault(path, None, f"{quoted(column.name)} is in {quoted(unit)}. {remedy}")
    return factor


def _frequency_factor(path: Path, unit: str, is_angular: bool, given: str | None) -> float:
    stated = _RADIANS_PER_SECOND.get(plain := unit.casefold().replace("−", "-"))
    if (stated is None and plain not in ("", "-", "1/s", "s-1")) or unit[:3] in ("mHz", "MHz"):
        raise fault(path, None, f"The frequency is in {quoted(unit)}. Convert it to rad/s or Hz.")
    if given is None:
        if stated is None and not is_angular:
            choices = " or ".join(option("frequency_unit", unit) for unit in ("rad/s", "Hz"))
            message = "The frequency could be in rad/s or in Hz. Put its unit in the header"
            raise fault(path, None, f"{message}, or give {choices}.")
        return stated or 1.0
    if stated not in (None, factor := _RADIANS_PER_SECOND[given.casefold()]):
        raise fault(path, None, f"The frequency is in {quoted(unit)}. Leave out frequency_unit.")
    return factor
