"""Which column of an export is which: by its header, or by the names that the user gives."""

import re
from collections.abc import Sequence

from physlearn.errors import InputError
from physlearn.io.messages import option, quoted
from physlearn.io.names import SKIP
from physlearn.io.rheology.quantities import (
    Column,
    is_logarithm,
    is_tensile,
    names_a_sweep,
    quantity_of,
    trailing_unit,
)
from physlearn.io.tables.table import Table
from physlearn.io.tables.units import is_unit, name_and_unit

_EXAMPLE = option("columns", "omega,storage,loss")


def columns_of(table: Table, labels: list[str] | None) -> list[Column]:
    """The columns that hold a frequency or a response."""
    header = table._header
    columns = []
    for n, name in enumerate(header.names):
        units = [header.units[n], trailing_unit(name)]
        if quantity_of(header.brackets[n]):  # a symbol, which may say that it is tensile
            units.append(header.brackets[n])
        if labels and is_unit(name):  # A row of units with no names over it passes for the header.
            units.append(name)
        columns.append(Column(header.columns[n], name, tuple(units)))
    if labels is not None:
        return _relabelled(table, columns, labels)
    if not names_a_sweep(header.names):
        _refuse_logarithms(table, header.columns)
        found = f"The columns {list(header.names)}" if header.line else "Columns with no header"
        raise table._rows.fault(
            0,
            f"{found} are not those of a frequency sweep. Put a header above them that names omega "
            f"or frequency, and G' and G'' or poisson_ratio. Or name them, as in {_EXAMPLE}.",
        )
    if not _is_in_place(table):
        raise table._rows.fault(
            0,
            "The header has more or fewer names than there are columns, so it is not clear which "
            f"is which. Name them from the left, as in {_EXAMPLE}; _ skips a column.",
        )
    used = [column for column in columns if column.quantity]
    if any(column.quantity in ("storage", "loss") and not column.is_tensile for column in used):
        return [column for column in used if not column.is_tensile]
    return used


def _refuse_logarithms(table: Table, places: Sequence[int]) -> None:
    header = table._header
    for place, name, bracket in zip(header.columns, header.names, header.brackets, strict=True):
        if place in places and (is_logarithm(name) or is_logarithm(f"{name}({bracket})")):
            message = f"Column {place + 1} holds logarithms. Export the values themselves."
            raise table._rows.fault(0, message)


def _is_in_place(table: Table) -> bool:
    """Names that do not line up can be trusted only if those that are used lead the others."""
    if table._header.is_lined_up:
        return True
    known = [bool(quantity_of(name)) for name in table.names]
    # R writes no name over its column of row numbers.
    counts = [str(row + 1) for row in range(len(table))]
    is_numbered = [table._rows.cell(row, 0) for row in range(len(table))] == counts
    return all(known[: sum(known)]) and not is_numbered


def _relabelled(table: Table, columns: list[Column], labels: list[str]) -> list[Column]:
    """The columns under the user's names. Units that the file states still hold."""
    rows = table._rows
    if not _is_in_place(table):
        for unit in [unit for column in columns for unit in column.units if unit][:1]:
            if not all(_unit_in(label) for label in labels if label != SKIP):
                raise rows.fault(
                    0,
                    f"The header has units, such as {quoted(unit)}, but does not line up with the "
                    f"columns. Give each its unit in {option('columns')}, as in 'loss [kPa]'.",
                )
        columns = []
    stated = {column.place: column for column in columns}
    places = sorted({*table._columns, *(n for n, cell in enumerate(rows.cells(0)) if cell)})
    if len(labels) > len(places):
        raise rows.fault(
            0,
            f"There are {len(places)} columns, and {option('columns')} has {len(labels)} names. "
            "Name them from the left; those that are left over are skipped.",
        )
    used = {place: label for place, label in zip(places, labels, strict=False) if label != SKIP}
    _refuse_logarithms(table, [place for place in used if place in stated])
    return [_renamed(stated.get(place, Column(place, "", ())), used[place]) for place in used]


def _renamed(column: Column, label: str) -> Column:
    """E′ stays tensile under a name such as "storage", but not under G′."""
    name = name_and_unit(label)[0]
    stays_tensile = is_tensile(column.name) and not name.lower().startswith("g")
    symbol = [column.name] if stays_tensile else []
    return Column(column.place, name, (*column.units, *symbol, _unit_in(label)))


def _unit_in(label: str) -> str:
    return name_and_unit(label)[1] or trailing_unit(label)


def as_labels(columns: str | Sequence[str] | None) -> list[str] | None:
    """The user's names for the columns, checked."""
    if columns is None:
        return None
    if isinstance(columns, str):
        columns = (
            columns.split(",") if "," in columns else re.split(r"\s+(?![\[(])", columns.strip())
        )
    labels = [str(label).strip() for label in columns] if isinstance(columns, Sequence) else []
    names = [name_and_unit(label)[0] for label in labels if label != SKIP]
    if not (all(map(quantity_of, names)) and names_a_sweep(names)):
        raise InputError(
            f"{option('columns')} is {quoted(columns)}. Name omega or frequency, and some of "
            f"storage, loss and poisson_ratio, as in {_EXAMPLE}; _ skips a column."
        )
    return labels
