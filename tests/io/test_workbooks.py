import datetime
import re
import sys
import zipfile
from pathlib import Path

import pytest

import physlearn as phys
from physlearn.io import read_spectrum, read_table

openpyxl = pytest.importorskip("openpyxl")
pytestmark = pytest.mark.filterwarnings("error")

NODES = [["id", "x", "y", "held"], [1, 0, 0, True], [2, 1.125, 0, False], [3, 0, 1 / 3, False]]
BONDS = [["i", "j", "k"], [1, 2, 1.234], [2, 3, 2500], [3, 1, 1e-7]]
SHEET = "xl/worksheets/sheet1.xml"


def write(path="a.xlsx", **sheets):
    book = openpyxl.Workbook()  # Its first sheet is removed, or left empty, as users do.
    if "Sheet" not in sheets:
        book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book[title] if title == "Sheet" else book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def edit(change, member=SHEET):
    with zipfile.ZipFile("a.xlsx") as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    changed = change(parts[member])
    assert changed != parts[member]
    with zipfile.ZipFile("a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in (parts | {member: changed}).items():
            archive.writestr(name, data)


def assert_triangle(net):
    assert net.graph.positions.tolist() == [[0, 0], [1.125, 0], [0, 1 / 3]]
    assert net.graph.bonds.tolist() == [[0, 1], [1, 2], [2, 0]]
    assert (net.k.tolist(), net.graph.held.tolist()) == ([1.234, 2500, 1e-7], [0])


@pytest.mark.parametrize(
    "sheets",
    [
        {"nodes": NODES, "bonds": BONDS},
        {"Sheet": [], "Edges": BONDS, "Vertices": NODES},
        {"Tabelle1": BONDS, "Tabelle2": NODES},
        {"nodes": [["My network"], [], *([None, *row] for row in NODES)], "bonds": BONDS},
        {"nodes": NODES, "bonds": [*BONDS[:2], [2, "3", "2500"], BONDS[3]]},
        {
            "nodes": NODES,
            "bonds": [
                [*row, note]
                for row, note in zip(
                    BONDS, ["note", '"a;1\nb', "no #2", datetime.date(2020, 1, 2)], strict=True
                )
            ],
        },
    ],
)
def test_a_network_in_two_sheets(sheets):
    assert_triangle(phys.load(write("book", **sheets)))


def test_the_bonds_may_be_in_another_file():
    assert_triangle(phys.load(write(Sheet=NODES), bonds=write("b.xlsx", Sheet=BONDS)))


def test_sheets_in_doubt_are_settled_by_their_titles():
    with pytest.raises(phys.InputError, match=r"\['old', 'new'\] .* the title 'bonds'"):
        phys.load(write(nodes=NODES, old=BONDS[:3], new=BONDS))
    with pytest.warns(phys.PhyslearnWarning, match="'old' is ignored"):
        assert_triangle(phys.load(write(nodes=NODES, old=BONDS[:3], bonds=BONDS)))


def test_a_fault_names_the_sheet_and_the_row():
    with pytest.raises(phys.InputError, match=r"a\.xlsx\[bonds\], line 6: There is no node 9"):
        phys.load(write(nodes=NODES, bonds=[*BONDS, [], [1, 9, 1]]))


def test_a_number_is_not_rescaled_by_a_decimal_comma_in_text():
    with pytest.raises(phys.InputError, match="one mark throughout"):
        read_table(write(Sheet=[["k"], ["0,5"], [1.234]]))["k"]


def test_each_sheet_may_hold_a_sweep():
    def sweep(scale):
        head = [["Frequency sweep"], ["Angular frequency", "Storage modulus"], ["rad/s", "kPa"]]
        return [*head, [1, 2 * scale], [10, 3 * scale]]

    write(Details=[["Gap", 1000], ["Operator", "A"]], cold=sweep(1), warm=sweep(2))
    with pytest.raises(phys.InputError, match="2: 'warm', lines 4 to 5"):
        read_spectrum("a.xlsx")
    assert read_spectrum("a.xlsx", sweep=2)["storage"].tolist() == [4000, 6000]
    with pytest.raises(phys.InputError, match="sheet='cold' or sheet='warm'"):
        read_table("a.xlsx")
    assert read_table("a.xlsx", sheet="cold")[1].tolist() == [2, 3]


def test_a_formula_needs_its_stored_result():
    write(Sheet=[["a", "b"], [1, 2], ["=A2+2", "=B2+2"]])
    with pytest.raises(phys.InputError, match="formula in A3 of 'Sheet' has no stored result"):
        read_table("a.xlsx")
    edit(lambda xml: re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>3</v>", xml))
    assert read_table("a.xlsx")["a"].tolist() == [1, 3]


def test_a_wrong_stated_extent_loses_no_rows():
    write(nodes=NODES, bonds=BONDS)
    edit(lambda xml: xml.replace(b'ref="A1:D4"', b'ref="A1:B2"'))
    assert_triangle(phys.load("a.xlsx"))


def test_a_workbook_that_unpacks_too_far_is_refused(monkeypatch):
    write(nodes=NODES, bonds=BONDS)
    edit(lambda xml: xml + b" " * 10**6)
    with pytest.raises(phys.InputError, match="max_bytes="):
        phys.load("a.xlsx", max_bytes=10**6)
    monkeypatch.setenv("PHYSLEARN_MAX_WORKBOOK_BYTES", "1e6")
    with pytest.raises(phys.InputError, match="PHYSLEARN_MAX_WORKBOOK_BYTES"):
        phys.load("a.xlsx")

    # The directory may understate a size. That comes 22 bytes before the name.
    data = Path("a.xlsx").read_bytes()
    at = data.rindex(SHEET.encode()) - 22
    Path("b.xlsx").write_bytes(data[:at] + (2000).to_bytes(4, "little") + data[at + 4 :])
    with pytest.raises(phys.InputError, match=r"damaged.*CRC"):
        phys.load("b.xlsx")

    monkeypatch.setenv("PHYSLEARN_MAX_WORKBOOK_BYTES", "2e6")
    assert_triangle(phys.load("a.xlsx"))


def test_a_stray_cell_far_away_is_refused(monkeypatch):
    write(nodes=NODES, bonds=BONDS)
    stray = b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row></sheetData>'
    edit(lambda xml: xml.replace(b"</sheetData>", stray))
    with pytest.raises(phys.InputError, match=r"stray cell.*PHYSLEARN_MAX_CELLS"):
        phys.load("a.xlsx")

    monkeypatch.setenv("PHYSLEARN_MAX_CELLS", "27")
    with pytest.raises(phys.InputError, match="more than 27 cells"):
        phys.load(write(nodes=NODES, bonds=BONDS))
    monkeypatch.setenv("PHYSLEARN_MAX_CELLS", "28")
    assert_triangle(phys.load("a.xlsx"))


def test_a_damaged_workbook_and_a_missing_library_are_named(monkeypatch):
    write(nodes=NODES, bonds=BONDS)
    Path("cut.xlsx").write_bytes(Path("a.xlsx").read_bytes()[:900])
    edit(lambda xml: xml[:-40])
    for path in "a.xlsx", "cut.xlsx":
        with pytest.raises(phys.InputError, match="workbook is truncated or damaged"):
            phys.load(path)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(phys.InputError, match="pip install openpyxl"):
        phys.load("a.xlsx")
