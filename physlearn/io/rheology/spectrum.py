"""`read_spectrum`: choose among the sweeps of an export, and say what was left out."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from physlearn.checks.arrays import Floats
from physlearn.checks.scalars import as_count
from physlearn.errors import InputError
from physlearn.io.messages import FileError, fault, option, quoted, warn, warn_of_ignored
from physlearn.io.numerals import is_number
from physlearn.io.rheology.columns import as_labels
from physlearn.io.rheology.export import Export, read_export
from physlearn.io.rheology.quantities import (
    RESPONSES,
    factor_of,
    is_tensile,
    is_unknown,
    quantity_of,
    unit_of,
)
from physlearn.io.rheology.sweeps import Sweep
from physlearn.io.tables.sheets import read_sheets
from physlearn.io.tables.table import check_decimal, warn_of_unread

_MOST_LISTED = 40
# Where the parts of a master curve overlap, they agree better than this.
_AGREEMENT = 0.2
_FLAG = re.compile(r"\(--(sweep|columns|frequency-unit|decimal|skip-rows)\b")


class Spectrum(dict[str, Floats]):
    """Arrays by name. `is_tensile` says that the moduli are E′ and E″, and not G′ and G″."""

    is_tensile: bool = False


def read_spectrum(
    path: str | Path,
    *,
    frequency_unit: str | None = None,
    decimal: str | None = None,
    skip_rows: int | None = None,
    sweep: int | str | Sequence[int] | None = None,
    columns: str | Sequence[str] | None = None,
) -> Spectrum:
    """Read one frequency sweep from a rheometer's export, in text or in an .xlsx.

    Columns are found by their usual names. A point that lacks a value is left out with a warning.
    See `read_table` for the forms of table, and for `decimal` and `skip_rows`.

    Args:
        frequency_unit: "rad/s" or "Hz", for a table that does not say.
        sweep: Which of several, counted from 1. Without it, the error lists them. A list of
            numbers, or "all", joins sweeps into one curve.
        columns: Names for the columns from the left, in place of a header, such as
            "omega,storage,loss" or "_,f [Hz],G' [kPa]". "_" skips one.

    Returns:
        A dict of `omega` in rad/s, never falling, and whichever the table has of `storage` and
        `loss` in Pa, and `poisson_ratio`. Its attribute `is_tensile` is true if the table names
        the moduli E′ and E″.
    """
    path = Path(path).expanduser()
    try:
        if frequency_unit not in (None, "rad/s", "Hz"):
            raise InputError(f"frequency_unit is {frequency_unit!r}. Choose 'rad/s' or 'Hz'.")
        check_decimal(decimal)
        skip, labels = as_count(skip_rows or 0, "skip_rows", least=0), as_labels(columns)
        sheets = [replace(sheet, skip=skip) for sheet in read_sheets(path)]
        export = read_export(sheets, labels, decimal)
        chosen = _choose(path, export, sweep)
        for one in chosen:
            _require_units_read(one)
        spectrum = _joined(path, chosen, frequency_unit)
    except InputError as error:
        # On the command line, it is the task that takes these options.
        message = _FLAG.sub(lambda flag: f"(--task.{flag[1].replace('-', '_')}", str(error))
        raise (FileError if isinstance(error, FileError) else InputError)(message) from None

    if sweep is None or isinstance(sweep, str):
        _warn_of_passed_over(path, export)
    for one in chosen:
        _warn_of_missing_unit(one)
        _warn_of_omissions(one, is_by_header=labels is None)
    _warn_of_disagreement(path, spectrum)
    return spectrum


def _choose(path: Path, export: Export, sweep: Any) -> list[Sweep]:
    sweeps = export.sweeps
    if not sweeps:
        remedy = "Give the export of a frequency sweep, with its points."
        raise (export.objections or [fault(path, None, f"It has no rows of numbers. {remedy}")])[-1]
    if str(sweep) == "all" or (sweep is None and len(sweeps) == 1):
        return sweeps
    numbers = list(sweep) if isinstance(sweep, Sequence) else [sweep]
    valid = {n for n in numbers if isinstance(n, Integral) and 1 <= int(n) <= len(sweeps)}
    if numbers and len(valid) == len(numbers) and sweep is not True:
        return [sweeps[number - 1] for number in numbers]
    problem = "" if sweep is None else f"There is no sweep {sweep!r:.40}. "
    listed = [f"  {n}: {found}" for n, found in enumerate(sweeps[:_MOST_LISTED], 1)]
    listed += ["  ..."] if sweeps[_MOST_LISTED:] else []
    message = (
        f"{problem}It holds {len(sweeps)} frequency sweep{'s' if sweeps[1:] else ''}. Choose by "
        f"number, as in {option('sweep', 1)}, or join them with {option('sweep', 'all')}."
    )
    raise fault(path, None, "\n".join([message, *listed]))


def _require_units_read(sweep: Sweep) -> None:
    """Refuse a row under the header that is not understood, if it may hold a missing unit."""
    unread = sweep.table._unread
    if len(unread) and not all(unit_of(unread.path, column) for column in sweep.columns):
        remedy = "If it is units, bracket each: [Pa]. Otherwise move it above the header."
        raise unread.fault(0, f"{quoted(unread.text[0])} is not understood. {remedy}")


def _joined(path: Path, sweeps: list[Sweep], frequency_unit: str | None) -> Spectrum:
    parts = [sweep.converted(frequency_unit) for sweep in sweeps]
    tensile = {any(column.is_tensile for column in sweep.columns) for sweep in sweeps}
    if len({tuple(part) for part in parts}) > 1 or len(tensile) > 1:
        remedy = f"Choose one, as in {option('sweep', 1)}."
        raise fault(path, None, f"These sweeps are of different quantities. {remedy}")
    whole = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    order = np.argsort(whole["omega"], kind="stable")
    spectrum = Spectrum({name: values[order] for name, values in whole.items()})
    spectrum.is_tensile = tensile.pop()
    return spectrum


def _warn_of_passed_over(path: Path, export: Export) -> None:
    if not export.passed_over:
        return
    others, count = "; ".join(export.passed_over[:_MOST_LISTED]), len(export.sweeps)
    read = "One frequency sweep is" if count == 1 else f"{count} frequency sweeps are"
    numbers = "1" if count == 1 else f"[{','.join(map(str, range(1, count + 1)))}]"
    warn(path, f"{read} read, and not {others}. Give sweep={numbers} if that is meant.")


def _warn_of_missing_unit(sweep: Sweep) -> None:
    """A spreadsheet's cell that spans both moduli gives its unit to only the first."""
    path = sweep.rows.path
    moduli = [column for column in sweep.columns if column.quantity in ("storage", "loss")]
    for one, other in permutations(moduli, 2):
        if not unit_of(path, one) and factor_of(path, other, None) != 1:
            warn(
                path,
                f"{quoted(one.name)} has no unit and is taken to be in Pa, though "
                f"{quoted(other.name)} is in {unit_of(path, other)}. Give each its unit.",
            )


def _warn_of_omissions(sweep: Sweep, *, is_by_header: bool) -> None:
    table, path = sweep.table, sweep.rows.path
    warn_of_unread(table)
    if lines := sweep.blank_lines:
        listed = ", ".join(map(str, lines[:_MOST_LISTED]))
        points = f"{len(lines)} blank points are" if lines[1:] else "A blank point is"
        warn(path, f"{points} left out, on line {listed}. Fill in each, or start it with #.")
    empty = sweep.blank_columns
    if is_by_header:
        empty = empty + [name for name in table._header.unplaced if quantity_of(name) in RESPONSES]
        unused = [name for name in table.names if is_unknown(name)]
        if not any(column.is_tensile for column in sweep.columns):
            unused += [name for name in table.names if is_tensile(name)]
        advice = "A sweep has omega or frequency, G', G'' and poisson_ratio. Choose with columns=."
        warn_of_ignored(path, unused, advice)
        _warn_of_split_numbers(sweep)
    warn_of_ignored(path, empty, "There are no values under it. Check the export.")


def _warn_of_split_numbers(sweep: Sweep) -> None:
    """Where commas or spaces separate, "1,5" or "1 250" falls apart into whole numbers."""
    rows = sweep.rows
    has_whole = any(rows.cell(0, column.place).isdigit() for column in sweep.columns)
    unnamed = sum(map(is_number, rows.cells(0)[max(sweep.table._columns) + 1 :]))
    if unnamed and has_whole and rows.separator in (",", None):
        warn(
            rows.path,
            f"Line {rows.lines[0]} has {unnamed} more number{'s' if unnamed > 1 else ''} than the "
            "header has names. If a comma or a space within a number has split it, the values are "
            "wrong: export them with tabs between. If not, name those to use in columns=.",
        )


def _warn_of_disagreement(path: Path, spectrum: Spectrum) -> None:
    is_repeat = np.diff(spectrum["omega"]) == 0
    for name in (name for name in ("storage", "loss") if name in spectrum):
        first, second = spectrum[name][:-1], spectrum[name][1:]
        differs = np.abs(second - first) > _AGREEMENT * np.maximum(first, second)
        for at in np.flatnonzero(is_repeat & differs)[:1]:
            warn(
                path,
                f"At ω = {spectrum['omega'][at]:g} rad/s, {name} is both {first[at]:g} and "
                f"{second[at]:g} Pa, and no one curve passes through both. If these are different "
                "temperatures or samples, keep the rows of one.",
            )
            return
