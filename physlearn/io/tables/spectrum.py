"""Frequency sweeps, as rheometers export them."""

import math
import re
import unicodedata
from pathlib import Path

import numpy as np

from physlearn.checks.arrays import Floats
from physlearn.errors import InputError
from physlearn.io.messages import fault, quoted, warn_of_ignored
from physlearn.io.tables.table import Table, parse_table, warn_of_unread
from physlearn.io.tables.units import are_alike, is_blank, plain_unit
from physlearn.io.text import read_lines

# Each pattern matches a whole name, in lower case and without spaces or punctuation but primes.
_NAMES = {
    "omega": r"(ang(ular)?freq(uency)?|kreisfrequenz)?(omega|ω|w)?",
    "frequency": r"(freq(uency|uenz)?)?f?",
    "storage": r"((shear)?(storage|elastic)(modulus)?|speichermodul|shearmoduluselasticcomponent)?"
    r"(g'|gp|gprime|g1)?",
    "loss": r"((shear)?(loss|viscous)(modulus)?|verlustmodul|shearmodulusviscouscomponent)?"
    r"(g''|gpp|gdoubleprime|g2)?",
    "poisson_ratio": r"(poisson'?s?(ratio)?)?(nu|ν)?",
}
_PRIMES = str.maketrans(dict.fromkeys("′’‘´`ʹ", "'") | dict.fromkeys('″"”“ʺ', "''"))
# A unit that is written into the name, as in "G' in Pa", "f/Hz" or "omega_rad_s".
_TRAILING_UNIT = re.compile(
    r"(.+?)(?:\s+in\s+|\s*[/,_ ]\s*)(\w?pa|\w?hz|rad[/_ ]s(?:ec)?|1/s|dyne?/cm\^?2)", re.I
)
# What else a rheometer records. No such column is a misspelling of one that is wanted.
_OTHER_QUANTITIES = re.compile(
    r"point|interval|\bno\b|\bnr\b|index|unnamed|time|zeit|temp|strain|stress|torque|moment|force|gap|status"
    r"|visc(osity|osit)|\beta|η|tan|delta|δ|phase|angle|factor|faktor|complex|\*|compliance"
    r"|displacement|note|remark|comment|deformation|^t?$",
    re.I,
)
_SUMMARY = re.compile(r"\W*(total|sum|mean|average|median|min|max|std)", re.I)
_PASCALS = {"pa": 1.0, "n/m2": 1.0, "kpa": 1e3, "gpa": 1e9, "dyn/cm2": 0.1, "dyne/cm2": 0.1}
_PASCALS |= {"mPa": 1e-3, "MPa": 1e6, "n/mm2": 1e6} | dict.fromkeys(["", "-", "1", "a.u."], 1.0)
_RADIANS_PER_SECOND = dict.fromkeys(["rad/s", "rad/sec", "rads", "rads-1", "rad.s-1"], 1.0)
_RADIANS_PER_SECOND |= {"hz": 2 * math.pi, "khz": 2e3 * math.pi}


def read_spectrum(
    path: str | Path,
    *,
    frequency_unit: str | None = None,
    decimal: str | None = None,
    skip_rows: int | None = None,
) -> dict[str, Floats]:
    """One frequency sweep: `omega` in rad/s, rising, and whichever the table has of `storage` (G′)
    and `loss` (G″) in Pa, and `poisson_ratio`.

    Columns are found by their usual names, and an unknown one draws a warning. See `read_table`
    for the forms of table, and for the last two arguments.

    Args:
        frequency_unit: "rad/s" or "Hz", for a table that does not say.
    """
    if frequency_unit not in (None, "rad/s", "Hz"):
        raise InputError(f"frequency_unit is {frequency_unit!r}. Choose 'rad/s' or 'Hz'.")
    path = Path(path).expanduser()
    lines = read_lines(path)
    table = parse_table(path, lines, decimal, skip_rows or 0, _meaning)
    columns = _columns(path, table)
    in_cycles = columns.pop("frequency", None)
    is_angular = "omega" in columns
    if (swept := columns.pop("omega", in_cycles)) is None or not columns:
        raise fault(
            path,
            None,
            f"The columns {list(table.names)} are not those of a frequency sweep. Put a header "
            "above the data that names omega or frequency, and G' and G'' or poisson_ratio.",
        )
    _require_units_read(table, [swept, *columns.values()])
    for number in (n for n in table.lines if _SUMMARY.match(lines[n - 1])):
        raise fault(path, number, "This row sums up the others. Remove it, or start it with #.")
    omega = table[swept] * _frequency_factor(path, _unit(table, swept), is_angular, frequency_unit)
    spectrum = {"omega": omega} | {
        name: table[column] * (_ratio if name == "poisson_ratio" else _pascals)(path, table, column)
        for name, column in columns.items()
    }
    for row in np.flatnonzero(~np.isfinite(list(spectrum.values())).all(axis=0) | (omega <= 0))[:1]:
        raise fault(path, table.lines[row], "Give a positive frequency and finite values.")
    order = np.argsort(omega, kind="stable")
    for row in np.sort(order[1:][np.diff(omega[order]) == 0])[:1]:
        raise fault(
            path,
            table.lines[row],
            "This frequency comes twice, so the table is not one frequency sweep. Keep the rows of "
            "one sweep, at one temperature and amplitude.",
        )
    unknown = [n for n in table.names if not _meaning(n) and not _OTHER_QUANTITIES.search(n)]
    warn_of_ignored(path, unknown, "A sweep has omega or frequency, G', G'' and poisson_ratio.")
    return {name: values[order] for name, values in spectrum.items()}


def _name_and_unit(label: str) -> tuple[str, str]:
    label = unicodedata.normalize("NFKC", label.translate(_PRIMES)).strip()
    found = _TRAILING_UNIT.fullmatch(label)
    return (found[1], found[2]) if found else (label, "")


def _meaning(label: str) -> str | None:
    name = re.sub(r"[^\w'*|]|_", "", _name_and_unit(label)[0].casefold())
    known = (meaning for meaning, pattern in _NAMES.items() if re.fullmatch(pattern, name))
    return next(known, None) if name else None


def _columns(path: Path, table: Table) -> dict[str, int]:
    columns: dict[str, int] = {}
    for column, name in enumerate(table.names):
        if (meaning := _meaning(name)) in columns:
            raise fault(
                path,
                None,
                f"Both {quoted(table.names[columns[meaning]])} and {quoted(name)} give the "
                f"{meaning} column. Keep one sweep, with each quantity once.",
            )
        if meaning:
            columns[meaning] = column
    return {meaning: columns[meaning] for meaning in _NAMES if meaning in columns}


def _require_units_read(table: Table, used: list[int]) -> None:
    """Refuse a row under the header that is not understood, if it may hold a missing unit."""
    if len(table._unread) and not all(_unit(table, column) for column in used):
        text = quoted(table._unread.text[0])
        raise table._unread.fault(
            0, f"{text} is not understood. If it is units, bracket each: [Pa]."
        )
    warn_of_unread(table)


def _unit(table: Table, column: int) -> str:
    name = table.names[column]
    given = (table.units[column], _name_and_unit(name)[1])
    # Brackets may hold the symbol and not a unit, as in "Storage modulus (G')".
    units = [plain_unit(unit) for unit in given if not is_blank(unit) and not _meaning(unit)]
    if len(units) == 2 and not are_alike(*units):
        message = f"{quoted(name)} is also said to be in {quoted(given[0])}. Keep one unit."
        raise fault(table._rows.path, None, message)
    return units[0] if units else ""


def _frequency_factor(path: Path, unit: str, is_angular: bool, given: str | None) -> float:
    stated = _RADIANS_PER_SECOND.get(plain := unit.casefold().replace("−", "-"))
    if (stated is None and plain not in ("", "-", "1/s", "s-1")) or unit[:3] in ("mHz", "MHz"):
        raise fault(path, None, f"The frequency is in {quoted(unit)}. Convert it to rad/s or Hz.")
    if given is None:
        if stated is None and not is_angular:
            raise fault(
                path,
                None,
                "The frequency could be in rad/s or in Hz. Put its unit in the header, or give "
                "frequency_unit='rad/s' or frequency_unit='Hz'.",
            )
        return stated or 1.0
    if stated not in (None, factor := _RADIANS_PER_SECOND[given.casefold()]):
        raise fault(path, None, f"The frequency is in {quoted(unit)}. Leave out frequency_unit.")
    return factor


def _pascals(path: Path, table: Table, column: int) -> float:
    unit = _unit(table, column)
    if (factor := _PASCALS.get(unit, _PASCALS.get(unit.casefold()))) is None:
        raise fault(
            path,
            None,
            f"{quoted(table.names[column])} is in {quoted(unit)}. Use mPa, Pa, kPa, MPa or GPa.",
        )
    return factor


def _ratio(path: Path, table: Table, column: int) -> float:
    unit = _unit(table, column)
    if (factor := {"": 1.0, "1": 1.0, "a.u.": 1.0, "%": 0.01}.get(unit)) is None:
        message = f"{quoted(table.names[column])} is in {quoted(unit)}, but a ratio has no unit."
        raise fault(path, None, f"{message} Remove it.")
    return factor
