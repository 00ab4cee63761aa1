import bz2
import csv
import gzip
import lzma
from pathlib import Path

import numpy as np
import pytest
import torch

import physlearn as phys
from physlearn.io import read_table, write_csv
from physlearn.io.numerals import parse_number


def table_of(text, encoding="utf-8", **options):
    Path("t.txt").write_bytes(text.encode(encoding))
    return read_table("t.txt", **options)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_a_rheometer_export(encoding):
    table = table_of(
        "Project:\tgel 3\r\nTemperature:\t25\t°C\r\n\r\n"
        "Point No.\tAngular Frequency\tStorage Modulus\tGap\tStatus\r\n"
        "\t[rad/s]\t[Pa]\t[µm]\t\r\n"
        "1\t0,1\t1.234,5\t50\tok\r\n2\t1\t2,5E+03\t50\t\r\n",
        encoding,
    )
    assert table.names == ("Point No.", "Angular Frequency", "Storage Modulus", "Gap", "Status")
    assert table.units == ("", "rad/s", "Pa", "µm", "")
    assert table["storage modulus"].tolist() == [1234.5, 2500]
    assert table[1].tolist() == [0.1, 1]
    assert list(table.lines) == [6, 7]
    assert "gel 3" in table.notes[0]
    with pytest.raises(phys.InputError, match="line 6: 'ok' in column 5 is not a number"):
        table["Status"]
    with pytest.raises(phys.InputError, match="0 columns are named 'Loss'"):
        table["Loss"]


@pytest.mark.parametrize(
    "head",
    ["t [s],G (Pa)", "t,G\ns,Pa", "My run\nt,G\n(s),(Pa)", "# t [s]  G [Pa]", "Run,3\nt[s],G[Pa]"],
)
def test_names_and_units(head):
    table = table_of(f"{head}\n1,2\n3,4\n")
    assert (table.names, table.units, table["G"].tolist()) == (("t", "G"), ("s", "Pa"), [2, 4])


@pytest.mark.parametrize(
    ("cell", "decimal", "value"),
    [
        ("−1.5", ".", -1.5),
        ("1.5D-3", ".", 1.5e-3),
        ("1,234.5", ".", 1234.5),
        ("1\u202f234,5", ",", 1234.5),
        ("1'234.5", ".", 1234.5),
        (" +.5 ", ".", 0.5),
        ("∞", ".", np.inf),
        ("1,5", ".", None),
        ("0.123", ",", None),
        ("1_000", ".", None),
        ("0x10", ".", None),
        ("01.02.2024", ",", None),
        ("5%", ".", None),
    ],
)
def test_numerals(cell, decimal, value):
    assert parse_number(cell, decimal) == value


@pytest.mark.parametrize(("mark", "other"), [(",", "."), (".", ",")])
def test_a_mark_that_may_group_thousands_is_never_guessed(mark, other):
    text = f"a;b\n1;1{mark}250\n2;3{mark}500\n"
    with pytest.raises(phys.InputError, match=r"line 2: .* ambiguous.*--decimal"):
        table_of(text)
    assert table_of(text, decimal=mark)["b"].tolist() == [1.25, 3.5]
    assert table_of(text, decimal=other)["b"].tolist() == [1250, 3500]


@pytest.mark.parametrize("compression", [gzip, bz2, lzma])
def test_compression_and_its_limit(compression, monkeypatch):
    phys.save(phys.triangular_graph(8), "a.lmp")
    packed = compression.compress(Path("a.lmp").read_bytes())
    Path("a.z").write_bytes(packed)
    assert phys.load("a.z").graph.num_bonds == 192
    # A second member hides the true size from the trailer.
    for data, message in [
        (packed, "limit of 1,000 bytes.*max_bytes="),
        (packed + compression.compress(b"\n"), "limit of 1,000 bytes"),
        (packed[:40], "truncated"),
    ]:
        Path("a.z").write_bytes(data)
        with pytest.raises(phys.InputError, match=message):
            phys.load("a.z", max_bytes=1000)

    Path("t.z").write_bytes(compression.compress(b"1,2\n" * 500))
    monkeypatch.setenv("PHYSLEARN_MAX_BYTES", "1999")
    with pytest.raises(phys.InputError, match=r"1,999 bytes.*PHYSLEARN_MAX_BYTES"):
        read_table("t.z")
    monkeypatch.setenv("PHYSLEARN_MAX_BYTES", "2000")
    assert len(read_table("t.z")) == 500


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty"),
        (b"x,y\n", "no rows of numbers"),
        (b"1,2\n3,4\n\0\0\0\0", "line 3: This is binary"),
        ("1,2\n".encode("utf-16")[:-1], "truncated"),
        (b"\x93NUMPY\x01\x00", "savez"),
        (b"PK\x03\x04", "CSV"),
    ],
)
def test_what_is_not_a_table(data, message):
    Path("t.csv").write_bytes(data)
    with pytest.raises(phys.InputError, match=message):
        read_table("t.csv")


def test_written_numbers_keep_every_digit():
    values = np.random.default_rng(0).normal(size=5) * 1e-7
    tensor = torch.tensor(values, requires_grad=True)
    write_csv("a.csv", {"array": values, "tensor": tensor, "list": list(values), "n": range(5)})
    table = read_table("a.csv")
    assert all(table[name].tolist() == values.tolist() for name in ("array", "tensor", "list"))


def test_written_text_stays_text():
    cells = ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", "a\r=1", 'a,"b"', -1.5, None]
    write_csv("a.csv", {"=name": cells})
    with open("a.csv", newline="") as file:
        written = [row[0] for row in csv.reader(file)]
    assert written == [
        *("'=name", "'=1+1", "'+A1", "'-A1", "'@SUM(A1)", "'\t=1"),
        *("a\n=1", 'a,"b"', "-1.5", ""),
    ]


@pytest.mark.parametrize("columns", [{"a": [1], "b": [1, 2]}, {"a": np.eye(2)}, {"a": "text"}])
def test_columns_must_line_up(columns):
    with pytest.raises(phys.InputError):
        write_csv("a.csv", columns)
    assert not list(Path().iterdir())
