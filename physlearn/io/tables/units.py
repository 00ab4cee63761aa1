"""The units in a table's header: how to tell one, and whether lengths share theirs."""

import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path

from physlearn.io.messages import quoted, warn

BRACKETED = r"[\[(]([^\[\]()]*)[\])]"
_NAME_AND_UNIT = re.compile(rf"(.*?)\s*(?:{BRACKETED})?", re.S)
_SYMBOL = (
    r"(?:[GMkcmµμunp]?(?:m|s|N|Pa|Hz|g|J|rad|bar)|min|sec|h|px|K|[°º]C?|C|deg|%|-|1|a\.u\."
    r"|dyn(?:es?)?|psi|ksi|atm|rpm|Å)(?:\^?-?\d|[²³])?"
)
_UNIT = re.compile(rf"{_SYMBOL}(?:[ /·*.-]{_SYMBOL})*")
_NO_UNIT = re.compile(r"[-–—=_*:\s]*")


def name_and_unit(label: str) -> tuple[str, str]:
    """The two parts of a label such as "x [mm]". Either may be empty."""
    name, unit = _NAME_AND_UNIT.fullmatch(label).groups("")  # type: ignore[union-attr]
    return name, unit


def is_unit(text: str) -> bool:
    """Whether a text is made of the symbols of units that are known."""
    return bool(_UNIT.fullmatch(text)) and not is_blank(text)


def may_be_unit(cell: str) -> bool:
    """Whether a cell could stand in a row of units."""
    return is_blank(cell) or is_unit(cell) or bool(re.fullmatch(BRACKETED, cell))


def is_blank(text: str) -> bool:
    """Whether a cell is empty, a dash, or part of a rule under the header."""
    return bool(_NO_UNIT.fullmatch(text))


def plain_unit(unit: str) -> str:
    """One spelling for "dyn/cm²" and "dyn / cm^2", or for "µm" and "um"."""
    return re.sub(r"[\s_^·*]", "", unicodedata.normalize("NFKC", unit)).replace("μ", "u")


def is_unit_in_any_case(text: str) -> bool:
    """As `is_unit`, and also "kpa" or "HZ". A lone letter is more likely a symbol, such as G."""
    return is_unit(text) or (len(text) > 1 and bool(re.fullmatch(_UNIT.pattern, text, re.I)))


def are_alike(first: str, second: str) -> bool:
    """Whether two spellings are one unit. Case matters only in a prefix, as in mPa and MPa."""
    a, b = (plain_unit(unit).replace("/", "") for unit in (first, second))
    is_milli_and_mega = {a[:1], b[:1]} == {"m", "M"} and a[1:].casefold() in ("pa", "hz", "n")
    return a.casefold() == b.casefold() and not is_milli_and_mega


def check_same_unit(path: Path, units: Mapping[str, str]) -> None:
    """Warn if the named columns are in different units, since none is converted."""
    stated = {name: unit for name, unit in units.items() if not is_blank(unit)}
    if len({plain_unit(unit) for unit in stated.values()}) > 1:
        listed = ", ".join(f"{name} is in {quoted(unit)}" for name, unit in stated.items())
        warn(path, f"Units are not converted, but {listed}. Give them all in one unit.")
