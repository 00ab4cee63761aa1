"""The frequency sweeps in one table: side by side in its columns, or in turn down its rows."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from physlearn.checks.arrays import Floats
from physlearn.io.messages import fault, option, quoted
from physlearn.io.numerals import is_absent, parse_number
from physlearn.io.rheology.quantities import RESPONSES, Column, factor_of, unit_of
from physlearn.io.tables.rows import Rows
from physlearn.io.tables.table import Table

_SUMMARY = re.compile(r"\W*(total|sum|mean|average|median|min|max|std)", re.I)
_TEMPERATURE = re.compile(r"T|(?i:temp(erature?)?\.?)")
# An instrument meets the frequency that it was set to within this, in ln ω.
SAME_FREQUENCY = 1e-3


@dataclass(frozen=True)
class Sweep:
    """Some points of a table, in the order of its rows.

    Attributes:
        columns: Those that are used, with the frequency first.
        rows: Those that have a value in each.
        values: [rows, columns], in the units of the table.
        blank_lines: The rows that lack a value, and are left out.
        blank_columns: The columns that have none at all.
    """

    table: Table
    title: str
    columns: list[Column]
    rows: Rows
    values: Floats
    blank_lines: list[int]
    blank_columns: list[str]

    @property
    def is_at_one_frequency(self) -> bool:
        """As is a sweep of amplitude, time or temperature."""
        return len(self.rows) > 1 and np.ptp(np.log(self.values[:, 0])) < SAME_FREQUENCY

    def converted(self, frequency_unit: str | None) -> dict[str, Floats]:
        names = ["omega", *(str(column.quantity) for column in self.columns[1:])]
        factors = [factor_of(self.rows.path, column, frequency_unit) for column in self.columns]
        return dict(zip(names, (self.values * factors).T, strict=True))

    def __str__(self) -> str:
        frequencies, unit = self.values[:, 0], unit_of(self.rows.path, self.columns[0])
        parts = [
            quoted(self.title) if self.title else "",
            f"lines {self.rows.lines[0]} to {self.rows.lines[-1]}",
            "columns " + " ".join(str(column.place + 1) for column in self.columns),
            f"{len(self.rows)} points from {frequencies[0]:g} to {frequencies[-1]:g} {unit}",
        ]
        for name, place in zip(self.table.names, self.table._columns, strict=True):
            temperature = parse_number(self.rows.cell(0, place), self.rows.decimal)
            if _TEMPERATURE.fullmatch(name) and temperature is not None:
                parts.append(f"{name} {temperature:.4g}")
                break
        return ", ".join(part.strip() for part in parts if part)


def sweeps_of(table: Table, columns: list[Column], title: str) -> Iterator[Sweep]:
    rows = table._rows
    for row in (row for row, text in enumerate(rows.text) if _SUMMARY.match(text)):
        raise rows.fault(row, "This row sums up the others. Remove it, or start it with #.")
    for group in _side_by_side(rows, columns):
        if whole := _points(table, group, title):
            yield from _in_turn(whole)


def _side_by_side(rows: Rows, columns: list[Column]) -> list[list[Column]]:
    """A quantity that comes again starts another sweep, which may share the last's frequencies."""
    groups: list[dict[str | None, Column]] = [{}]
    for column in columns:
        if column.quantity in groups[-1]:
            groups.append({})
        groups[-1][column.quantity] = column
    sweeps, frequency = [], None
    for group in groups:
        frequency = group.get("omega", group.get("frequency", frequency))
        responses = [group[name] for name in RESPONSES if name in group]
        if frequency and responses:
            sweeps.append([frequency, *responses])
    kinds = {tuple(column.quantity for column in sweep[1:]) for sweep in sweeps}
    # "omega, G', G'" has more likely lost a prime than it is two sweeps.
    is_misprint = len(sweeps) == 2 and len(columns) == 3
    if len(kinds) != 1 or is_misprint:
        raise fault(
            rows.path,
            None,
            f"The columns {[column.name for column in columns]} do not make whole sweeps. Name "
            f"each quantity once in {option('columns')}, with _ for a column to skip.",
        )
    return sweeps


def _points(table: Table, columns: list[Column], title: str) -> Sweep | None:
    """The rows that have all their values. None if there are none, as in an empty interval."""
    rows = table._rows
    lacks = np.array(
        [[is_absent(rows.cell(row, c.place)) for c in columns] for row in range(len(rows))]
    )
    has_any = [not column.all() for column in lacks.T]
    used = [column for column, keep in zip(columns, has_any, strict=True) if keep]
    lacks = lacks[:, has_any]
    whole = rows.only(np.flatnonzero(~lacks.any(axis=1)).tolist())
    if not has_any[0] or len(used) < 2 or not len(whole):
        return None
    values = whole.floats([column.place for column in used])
    for row in np.flatnonzero(values[:, 0] <= 0)[:1]:
        raise whole.fault(row, "Give a positive frequency, or start the line with #.")
    blank_lines = np.array(rows.lines)[lacks.any(axis=1)].tolist()
    blank_columns = [column.name for column in columns if column not in used]
    return Sweep(table, title, used, whole, values, blank_lines, blank_columns)


def _in_turn(sweep: Sweep) -> list[Sweep]:
    """Cut where the frequency turns back, if the parts go over the same frequencies.

    The parts of a master curve do not, though they overlap and may share a few.
    """
    logs = np.log(sweep.values[:, 0])
    parts = _monotonic_parts(logs)
    again = sum(_count_shared(logs[first], logs[second]) for first, second in pairwise(parts))
    could_be = sum(min(len(logs[first]), len(logs[second])) for first, second in pairwise(parts))
    if again < 2 or 2 * again <= could_be:
        return [sweep]
    # A blank point goes with the part that follows it, or else with the last.
    ends = [sweep.rows.lines[part.stop - 1] for part in parts[:-1]]
    homes = np.searchsorted(ends, sweep.blank_lines)
    return [
        replace(
            sweep,
            rows=sweep.rows[part],
            values=sweep.values[part],
            blank_lines=np.array(sweep.blank_lines, dtype=int)[homes == n].tolist(),
        )
        for n, part in enumerate(parts)
    ]


def _monotonic_parts(values: Floats) -> list[slice]:
    steps = np.sign(np.diff(values))
    starts, direction = [0], 0
    for row, step in enumerate(steps, 1):
        if step * direction < 0:
            # A sweep up and back down may measure its turning point twice, once for each way.
            turns_on_a_repeat = steps[row - 2] == 0 and (steps[row : row + 1] == step).all()
            starts.append(row - 1 if turns_on_a_repeat else row)
            direction = 0
        elif step:
            direction = step
    return [slice(*ends) for ends in pairwise([*starts, len(values)])]


def _count_shared(first: Floats, second: Floats) -> int:
    """How many of the second's values are also among the first's."""
    ordered = np.sort(first)
    below, above = (np.searchsorted(ordered, second + d) for d in (-SAME_FREQUENCY, SAME_FREQUENCY))
    return int((above > below).sum())
