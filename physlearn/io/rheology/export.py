"""All the frequency sweeps of a file, and what else it holds."""

from dataclasses import dataclass, field, replace

from physlearn.errors import InputError
from physlearn.io.messages import quoted
from physlearn.io.rheology.columns import columns_of
from physlearn.io.rheology.quantities import quantity_of
from physlearn.io.rheology.sections import sections_of
from physlearn.io.rheology.sweeps import Sweep, sweeps_of
from physlearn.io.tables.headers import are_all_units
from physlearn.io.tables.sheets import Sheet
from physlearn.io.tables.table import Table, parse_table


@dataclass
class Export:
    """What is found in a file.

    Attributes:
        passed_over: Where there are other tables, in words.
        objections: Why each is no sweep, as the error to raise if nothing else is.
    """

    sweeps: list[Sweep] = field(default_factory=list)
    passed_over: list[str] = field(default_factory=list)
    objections: list[InputError] = field(default_factory=list)


def read_export(sheets: list[Sheet], labels: list[str] | None, decimal: str | None) -> Export:
    """Find the sweeps by their headers, or by the user's `labels` for the columns."""
    export = Export()
    for sheet in sheets:
        _read_sheet(export, sheet, labels, decimal)
    return export


def _read_sheet(
    export: Export, sheet: Sheet, labels: list[str] | None, decimal: str | None
) -> None:
    last: Table | None = None  # the latest table, if it held sweeps
    home = f" of {quoted(sheet.title)}" if sheet.title else ""
    for section in sections_of(sheet):
        if not section.data_lines:
            if last and not section.header:  # which would be an empty interval
                export.passed_over.append(f"the text from line {section.words[0].number}{home}")
            continue
        where = f"lines {section.data_lines[0]} to {section.data_lines[-1]}{home}"
        try:
            table = _table_of(section.cut_from(sheet), decimal, last)
            columns = columns_of(table, labels)
        except InputError as error:
            # Titles may hold numbers too, so only what claims to be a sweep has to be a table.
            may_be_title = len(section.data_lines) <= 2
            if (section.header or labels) and not may_be_title:
                raise
            export.objections.append(error)
            if last or not may_be_title or (section.header and not section.header.is_comment):
                export.passed_over.append(f"the numbers on {where}")
            last = None
            continue
        last = table
        for sweep in sweeps_of(table, columns, sheet.title or section.title):
            if sweep.is_at_one_frequency:
                export.passed_over.append(f"the points at one frequency on {where}")
                message = (
                    "Every point from here has the same frequency, as in a sweep of amplitude, "
                    "time or temperature. Give the export of a frequency sweep."
                )
                export.objections.append(sweep.rows.fault(0, message))
            else:
                export.sweeps.append(sweep)


def _table_of(sheet: Sheet, decimal: str | None, last: Table | None) -> Table:
    table = parse_table(sheet, decimal, quantity_of, exact=False)
    if not (last and _is_like(table, last)):
        return table
    header = table._header
    if header.line is None:  # Rows under a mere subtitle
        return replace(table, _header=last._header)
    if header.columns == last._columns and are_all_units(header.line.text, table._rows):
        # A row of units with no names over it passes for the header.
        units = tuple(name or unit for name, unit in zip(header.names, header.units, strict=True))
        return replace(table, _header=replace(last._header, units=units))
    return table


def _is_like(table: Table, other: Table) -> bool:
    return len(table._rows.cells(0)) == len(other._rows.cells(0)) and len(table) > 1
