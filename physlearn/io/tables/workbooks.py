"""The sheets of an .xlsx workbook as lines of text, so that they are read as any table is."""

import re
import warnings
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from physlearn.checks.limits import how_to_raise, limit
from physlearn.errors import InputError
from physlearn.io.messages import fault, quoted
from physlearn.io.text import too_large

_FORMULA = re.compile(rb"<(\w+:)?f[\s>/]")
_LONGEST_TEXT = 300  # Enough for any name, number or comment that a reader uses.


def is_workbook(path: Path) -> bool:
    """Whether a file is a zip archive that holds a workbook, or that is named as one."""
    if not path.is_file():  # A pipe can be read only once.
        return False
    with path.open("rb") as file:
        if file.read(4) != b"PK\x03\x04":
            return False
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return path.suffix.lower() in (".xlsx", ".xlsm")


def read_workbook(path: Path, max_bytes: int | None) -> dict[str, list[str]]:
    """The lines of each sheet that is not empty, by its title. No formula or macro is run."""
    try:
        from openpyxl import load_workbook
    except ImportError:
        remedy = "Run `pip install openpyxl defusedxml`, or save each sheet as CSV."
        raise fault(path, None, f"A workbook needs the extra xlsx. {remedy}") from None

    def opened(data_only: bool) -> Any:
        # Given a name and not a file, openpyxl would judge by the suffix.
        file = files.enter_context(path.open("rb"))
        return load_workbook(file, read_only=True, data_only=data_only, keep_links=False)

    try:
        with ExitStack() as files, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            archive = files.enter_context(zipfile.ZipFile(path))
            _require_within_limits(path, archive, max_bytes)
            has_formulas = _has_formulas(archive)
            values = opened(data_only=True)
            sheets = _sheets(path, values)
            if has_formulas:
                _require_results(path, opened(data_only=False), values)
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its parsers do.
        message = f"The workbook is truncated or damaged ({quoted(error)}). Copy or save it again."
        raise fault(path, None, message) from None
    if not sheets:
        raise fault(path, None, "Every sheet is empty. Check that it is the right workbook.")
    return sheets


def _require_within_limits(path: Path, archive: zipfile.ZipFile, max_bytes: int | None) -> None:
    size = sum(member.file_size for member in archive.infolist())
    if max_bytes is not None and size > max_bytes:
        raise too_large(path, max_bytes)
    if size > (most := limit("workbook_bytes")):
        message = f"It unpacks to {size:,} bytes, and the limit is {most:,}. If you trust it, "
        raise fault(path, None, f"{message}{how_to_raise('workbook_bytes')}.")


def _has_formulas(archive: zipfile.ZipFile) -> bool:
    """Unpack every part in small steps. One that understates its size fails its checksum here."""
    found = False
    for member in archive.infolist():
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise zipfile.BadZipFile("unknown compression")  # which could not be unpacked in steps
        with archive.open(member) as file:
            chunk = b""
            while more := file.read(2**22):
                chunk = chunk[-20:] + more
                found = found or bool(_FORMULA.search(chunk))
    return found


def _rows(sheet: Any, values_only: bool) -> Any:
    sheet.reset_dimensions()  # Programs state them wrongly, and rows past them would be lost.
    return sheet.iter_rows(values_only=values_only)


def _sheets(path: Path, book: Any) -> dict[str, list[str]]:
    sheets, room = {}, limit("cells")
    for sheet in book.worksheets:
        rows, width = [], 1
        for values in _rows(sheet, values_only=True):
            rows.append([_as_text(value) for value in values])
            width = max(width, len(values))
            if len(rows) * width > room:
                raise fault(
                    path,
                    None,
                    f"With the sheet {quoted(sheet.title)} it spans more than {limit('cells'):,} "
                    f"cells. Delete any stray cell far from the table, or {how_to_raise('cells')}.",
                )
        room -= len(rows) * width
        if any(map(any, rows)):
            sheets[sheet.title] = [
                "\t".join(row) + "\t" * (width - len(row or [""])) for row in rows
            ]
    return sheets


def _as_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        # Beside a number typed as the text 0,5, a plain 1.234 would be read as 1234.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value))
    # A text is stored once however many cells show it, so a long one could fill the memory.
    text = " ".join(str(value)[:_LONGEST_TEXT].split())
    return '"' + text.replace('"', '""') + '"' if text.startswith('"') else text


def _require_results(path: Path, formulas: Any, values: Any) -> None:
    """A script writes formulas without their results, and they would pass for empty cells."""
    for written, computed in zip(formulas.worksheets, values.worksheets, strict=True):
        for rows in zip(_rows(written, False), _rows(computed, False), strict=True):
            for cell, result in zip(*rows, strict=True):
                if cell.data_type == "f" and result.value is None and result.data_type != "str":
                    raise fault(
                        path,
                        None,
                        f"The formula in {cell.coordinate} of {quoted(written.title)} has no "
                        "stored result. Open the workbook in a spreadsheet program and save it.",
                    )
