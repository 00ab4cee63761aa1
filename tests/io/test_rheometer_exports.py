"""Exports laid out as instruments and analysis programs lay theirs out, with made-up values."""

import ast
import math
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import physlearn as phys
from physlearn.io import read_spectrum

pytestmark = pytest.mark.filterwarnings("error")

POINTS = np.array([[1, 10, 100], [10, 500, 700], [100, 2000, 900]])


def rows(form="{},{},{}", scale=1, order=1):
    points = (POINTS * [1, scale, scale]).tolist()[::order]
    return "".join(form.format(*point, n=n) + "\n" for n, point in enumerate(points, 1))


def read(text, encoding="utf-8", **options):
    Path("sweep.txt").write_text(text, encoding=encoding)
    return read_spectrum("sweep.txt", **options)


def assert_points(spectrum, scale=1, radians=1):
    assert list(spectrum) == ["omega", "storage", "loss"]
    found = np.column_stack([*spectrum.values()])
    np.testing.assert_allclose(found, POINTS * [radians, scale, scale], rtol=1e-15)


def rheocompass(name, data, columns="Angular Frequency\tStorage Modulus\tLoss Modulus", unit="Pa"):
    return (
        f"Result:\t{name}\n\n" * bool(name) + "Interval and data points:\t1\t3\n"
        f"Interval data:\tPoint No.\t{columns}\tStatus\n\t\t\t\t\t\n"
        f"\t\t[rad/s]\t[{unit}]\t[{unit}]\t\n{data}"
    )


def trios(name, data, columns="Angular frequency\tStorage modulus\tLoss modulus"):
    return f"[step]\n{name}\n{columns}\tTan(delta)\tDate and time\nrad/s\tPa\tPa\t\t\n{data}\n"


def lims(name, scale):
    return (
        f"[Step]\nStep name\t{name}\nNumber of points\t3\n"
        "Variables\tLoss modulus\tViscosity\tStatus bits 2\tAngular frequency\tStorage modulus\n"
        "Units\tPa\tPa.s\t\trad/s\tPa\n" + rows("Data point\t{2}\t\t0x110\t{0}\t{1}", scale)
    )


PAAR_ROW, TRIOS_ROW = "\t{n}\t{0}\t{1}\t{2}\tok", "{}\t{}\t{}\t0.5\t1/1/2000 1:43:31 PM"
SETTINGS = "Filename\tgel\n[Parameters]\n" + "Gap\t1000.0 µm\nSpan\t0.5\nScale 2\t7\n" * 60
SETTINGS += "Analysed variables\t Storage modulus (Log) vs. Angular frequency (Log)\nTerms\t 7\n"
REPTATE = "T=25;Mw=94.9;chem=PI;\n"
HEADER = "omega,G',G''\n"

ONE_SWEEP = {
    "RheoCompass": "Project:\tGel\n\n" + rheocompass("A", rows(PAAR_ROW, order=-1)),
    "no column under the line's title": "Interval data:\tomega\tG'\tG''\n\t[1/s]\t[Pa]\t[Pa]\n"
    + rows("{}\t{}\t{}"),
    "an empty interval last": rheocompass("A", rows(PAAR_ROW)) + rheocompass("", "\t\t\t\t\t\n"),
    "an empty interval first": rheocompass("A", "", unit="kPa") + rheocompass("", rows(PAAR_ROW)),
    "an interval of blank points": rheocompass("A", rows(PAAR_ROW))
    + rheocompass("", rows("\t{n}\t{0}\t\t\t")),
    "TRIOS": SETTINGS + trios("Frequency sweep - 1", rows(TRIOS_ROW)),
    "TRIOS for LIMS": SETTINGS + lims("Frequency sweep", 1),
    "RheoWin": "Nr;omega en rad/s;Time;G\" en Pa;G' en Pa;\n" + rows("1|{n};{0}; ;{2};{1};"),
    "more names": REPTATE + "w\tG'\tG\"\tTemp\nrad/s\tPa\tPa\tC\n" + rows("{:7} {:7} {:7}"),
    "fewer names": REPTATE + "#Dummy line\nw   G'   G''   g\n" + rows("{:e} {:e} {:e} 2.5 0"),
    "any units": "w\tG'\tG''\tT\tViscosity\tTorque\tGap\tSpeed\n"
    "rad/s\tPa\tPa\tdegF\tcP\toz-in\tmil\trev/min\n" + rows("{}\t{}\t{}\t1\t2\t3\t4\t5"),
    "a unit of 1": "w,G',G'',tan\nrad/s,Pa,Pa,1\n" + rows("{},{},{},0.5"),
    "a short row of units": "w,G',G'',Step\nrad/s,Pa,Pa\n" + rows("{},{},{},1"),
    "a comment among the rows": HEADER + rows().replace("\n", "\n# loss at low frequency\n", 1),
}


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
@pytest.mark.parametrize("name", ONE_SWEEP)
def test_layouts(name, encoding):
    assert_points(read(ONE_SWEEP[name], encoding))


TWO_SWEEPS = {
    "results": rheocompass("cold", rows(PAAR_ROW)) + rheocompass("warm", rows(PAAR_ROW, 2)),
    "intervals": rheocompass("A", rows(PAAR_ROW)) + rheocompass("", rows(PAAR_ROW, 2)),
    "steps": SETTINGS + lims("cold", 1) + lims("warm", 2),
    "down the rows": HEADER + rows() + rows(scale=2),
    "up and down": HEADER + rows() + rows(scale=2, order=-1),
    "subtitles": HEADER + rows() + "T = 30\n" + rows(scale=2),
    "commented headers": "# w G' G''\n"
    + rows("{} {} {}")
    + "# w G'' G'\n"
    + rows("{0} {2} {1}", 2),
    "side by side": ",20,,25,\nw,Gp,Gpp,Gp,Gpp\n"
    + "".join(f"{w},{a},{b},{2 * a},{2 * b}\n" for w, a, b in POINTS),
    "side by side, each with its frequencies": "w,Gp,Gpp,,w,Gp,Gpp\n"
    + "".join(f"{w},{a},{b},,{w},{2 * a},{2 * b}\n" for w, a, b in POINTS),
}


@pytest.mark.parametrize("name", TWO_SWEEPS)
def test_several_sweeps_are_listed_and_chosen(name):
    text = TWO_SWEEPS[name]
    listing = r"(?s)2 frequency sweeps.*sweep=1 \(--task.sweep 1\).*\n  1: .*\n  2: .*3 points"
    with pytest.raises(phys.InputError, match=listing):
        read(text)
    assert_points(read(text, sweep=1))
    assert_points(read(text, sweep=2), scale=2)


def test_the_list_tells_sweeps_apart():
    with pytest.raises(phys.InputError, match="2: 'Result: warm', lines 16 to 18, columns 3 4 5"):
        read(TWO_SWEEPS["results"])
    with pytest.raises(phys.InputError, match=r"2: .* from 1 to 100 Hz, T 30$"):
        read("f,G',G'',T\nHz,Pa,Pa,C\n" + rows("{},{},{},25") + rows("{},{},{},30"))


@pytest.mark.parametrize("sweep", [0, 3, -1, 1.5, True, "warm", [], [1, 1], [[1]]])
def test_a_sweep_that_is_not_there_is_refused(sweep):
    with pytest.raises(phys.InputError, match="There is no sweep"):
        read(TWO_SWEEPS["steps"], sweep=sweep)


def test_sweeps_at_nearly_the_same_frequencies_are_not_mixed():
    text = HEADER + rows() + "1.0001,20,200\n9.9998,1000,1400\n99.99,4000,1800\n"
    assert_points(read(text, sweep=1))


@pytest.mark.parametrize("sweep", ["all", [2, 1]])
def test_intervals_are_joined_each_in_its_own_units(sweep):
    text = rheocompass("A", "\t1\t100\t2\t0.9\t\n\t2\t10\t0.5\t0.7\t\n", unit="kPa")
    assert_points(read(text + rheocompass("", "\t3\t1\t10\t100\t\n"), sweep=sweep))


def test_other_tests_in_the_file_are_mentioned_and_not_read():
    text = SETTINGS + trios("Amplitude sweep", rows("6.28\t{1}\t{2}\t0.5\tnow"))
    text += trios("Frequency sweep", rows(TRIOS_ROW))
    text += trios("Flow ramp", rows(TRIOS_ROW, 7), "Shear rate\tStress\tNormal stress")
    with pytest.warns(phys.PhyslearnWarning, match="one frequency on lines 189.*numbers.*sweep=1"):
        assert_points(read(text))
    assert_points(read(text, sweep=1))


def test_another_test_does_not_take_the_header_of_an_empty_interval():
    text = rheocompass("A", "") + rheocompass("B", rows(PAAR_ROW), "Rate\tStress\tPressure")
    with pytest.raises(phys.InputError, match="not those of a frequency sweep"):
        read(text)


def test_a_last_row_that_is_all_damage_is_mentioned():
    with pytest.warns(phys.PhyslearnWarning, match="text from line 5"):
        assert_points(read(HEADER + rows() + "lOOO,3OOO,950\n"))


def test_a_stray_byte_does_not_garble_the_primes():
    Path("a.csv").write_bytes(b"# 25 \xb0C\n" + f"ω,G′,G″\n{rows()}".encode())
    assert_points(read_spectrum("a.csv"))


def test_a_master_curve_repeats_and_overlaps():
    spectrum = read(HEADER + "1,10,100\n10,500,700\n10,505,698\n100,2000,900\n")
    assert spectrum["storage"].tolist() == [10, 500, 505, 2000]
    spectrum = read(HEADER + rows() + "30,900,800\n100,2010,905\n300,2500,950\n")
    assert spectrum["omega"].tolist() == [1, 10, 30, 100, 100, 300]
    with pytest.warns(phys.PhyslearnWarning, match="ω = 10 rad/s, storage is both 500 and 50 "):
        read(HEADER + "1,10,100\n10,500,700\n10,50,70\n")


@pytest.mark.parametrize("blank", ["5,,", "5", "5,7,", "5,NaN,NaN", "5,---,******", "5,#N/A,3"])
@pytest.mark.parametrize("line", [2, 3])
def test_a_blank_point_is_left_out_with_a_warning(blank, line):
    lines = (HEADER + rows()).splitlines()
    lines.insert(line - 1, blank)
    with pytest.warns(phys.PhyslearnWarning, match=f"blank point is left out, on line {line}\\."):
        assert_points(read("\n".join(lines)))
    lines[line - 1] = "#" + blank
    assert_points(read("\n".join(lines)))


@pytest.mark.parametrize("row", ["{},{},", "{},{}"])
def test_a_name_without_values_is_mentioned(row):
    with pytest.warns(phys.PhyslearnWarning, match="G''.* is ignored. There are no values"):
        assert list(read(HEADER + rows(row))) == ["omega", "storage"]


@pytest.mark.parametrize(
    ("header", "is_tensile"),
    [
        ("f, E_stor, E_loss\nHz, MPa, MPa", True),
        ("f (Hz),E′ (MPa),E″ (MPa)", True),
        ("f,Storage modulus (E'),Loss modulus (E'')\nHz,MPa,MPa", True),
        ("f,Tensile storage modulus,Tensile loss modulus\nHz,MPa,MPa", True),
        ("f,G_stor,G_loss\nHz,MPa,MPa", False),
        ("f,Storage,Loss\nHz,MPa,MPa", False),
    ],
)
def test_tensile_moduli_are_told_from_shear_moduli(header, is_tensile):
    spectrum = read(f"{header}\n{rows()}")
    assert_points(spectrum, 1e6, 2 * math.pi)
    assert spectrum.is_tensile is is_tensile


def test_shear_moduli_come_before_tensile_ones():
    text = "omega,E',E'',G',G''\n" + rows("{0},{1}0,{2}0,{1},{2}")
    with pytest.warns(phys.PhyslearnWarning, match="E''.* are ignored"):
        assert_points(read(text))
    assert_points(read(text, columns="omega,E',E''"), 10)


@pytest.mark.parametrize(
    ("text", "columns", "scale", "radians"),
    [
        (REPTATE + rows("{} {} {} 25 0"), "omega storage loss", 1, 1),
        (rows("{n};{2};{1};{0}"), ["_", "G''", "G'", "w"], 1, 1),
        (rows(), "f [Hz], G' [kPa], G'' in kPa", 1e3, 2 * math.pi),
        ("a,b,c\nHz,kPa,kPa\n" + rows(), "frequency,storage,loss", 1e3, 2 * math.pi),
        ("Hz,kPa,kPa\n" + rows(), "frequency,storage,loss", 1e3, 2 * math.pi),
        ("w,re in kPa,im in kPa\n" + rows(), "omega,storage,loss", 1e3, 1),
        ('"w" "Gp" "Gpp"\n' + rows('"{n}" {0} {1} {2}'), "_,omega,storage,loss", 1, 1),
        ("Angular frequency G' G''\n" + rows("{} {} {}"), "omega,storage,loss", 1, 1),
    ],
)
def test_columns_settle_what_the_header_does_not(text, columns, scale, radians):
    with pytest.raises(phys.InputError, match=r"columns=.*--task.columns"):
        read(text)
    assert_points(read(text, columns=columns), scale, radians)


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        (rows(), "omega,storage,los", "Name omega or frequency"),
        (rows(), "storage,loss", "Name omega or frequency"),
        (rows(), 3, "Name omega or frequency"),
        (rows(), "omega,storage,loss,nu", "3 columns, and .* 4 names"),
        ("w,a [Pa],b [Pa]\n" + rows(), "omega,storage [kPa],loss", "Keep one unit"),
        ("T  w  G' [kPa]  G''  x\n" + rows("0 {} {} {}"), "_,omega,storage,loss", "not line up"),
    ],
)
def test_bad_columns_are_refused(text, columns, message):
    with pytest.raises(phys.InputError, match=message):
        read(text, columns=columns)


@pytest.mark.parametrize(
    "text",
    [
        REPTATE + rows("{}\t{}\t{}"),
        "Frequency,G',G''\n" + rows(),
        "omega;G';G''\n" + rows("{},000;{},000;{},000"),
        "Frequency,G',G''\n" + rows() + rows(scale=2),
    ],
)
def test_the_first_option_that_each_error_names_leads_to_the_points(text):
    options = {}
    for _ in range(3):
        try:
            return assert_points(read(text, **options))
        except phys.InputError as error:
            name, value = re.search(r"(\w+)=(\S+) \(--task\.\1 ", str(error)).groups()
            options[name] = ast.literal_eval(value)
    pytest.fail(f"{options} did not help")


@pytest.mark.parametrize("options", [{}, {"sweep": "all"}, {"columns": "omega,storage,loss"}])
def test_random_damage_is_never_a_crash(options):
    warnings.simplefilter("ignore", phys.PhyslearnWarning)  # pytest restores the filters
    rng = np.random.default_rng(0)
    texts = [text.removeprefix(SETTINGS) for text in (ONE_SWEEP | TWO_SWEEPS).values()]
    refused = 0
    for text in texts * 20:
        for _ in range(rng.integers(1, 4)):
            at = rng.integers(len(text) + 1)
            junk = rng.choice([*'\n\t ,;"#-e.x[]():0', "nan", "1e400", "\n\n", ""])
            text = text[:at] + junk + text[at + rng.choice([0, 1, 9, 10**6]) :]
        try:
            spectrum = read(text, **options)
        except phys.InputError:
            refused += 1
        else:
            assert np.isfinite([*spectrum.values()]).all()
            assert (np.diff(spectrum["omega"]) >= 0).all()
    assert 100 < refused < 20 * len(texts)


def test_the_master_curve_of_pyvisco(outside):
    path = outside / "rheology/master_curve.csv"
    spectrum = read_spectrum(path)
    expected = np.loadtxt(path, delimiter=",", skiprows=2) * [2 * math.pi, 1e6, 1e6]
    np.testing.assert_allclose(np.column_stack([*spectrum.values()]), expected, rtol=1e-15)
    assert spectrum.is_tensile


def test_a_new_row_of_units_keeps_the_names_above_it():
    text = "f,G',G''\nHz,Pa,Pa\n" + rows() + "rad/s,kPa,kPa\n" + rows()
    assert_points(read(text, sweep=1), radians=2 * math.pi)
    assert_points(read(text, sweep=2), scale=1000)
    assert len(read(text, sweep="all")["omega"]) == 6


def test_joining_all_sweeps_names_what_is_no_sweep():
    text = 2 * (HEADER + rows()) + "time,stress\n1,2\n2,3\n3,4\n"
    with pytest.warns(phys.PhyslearnWarning, match=r"lines 10 to 12. Give sweep=\[1,2\]"):
        joined = read(text, sweep="all")
    assert read(text, sweep=[1, 2])["loss"].tolist() == joined["loss"].tolist()


@pytest.mark.parametrize("units", ["Hz,kPa,kPa", "[Hz],[kPa],[kPa]"])
def test_units_may_stand_above_the_names(units):
    assert_points(read(f"{units}\nf,G',G''\n" + rows()), scale=1000, radians=2 * math.pi)


def test_dynes_may_be_plural():
    assert_points(read("w,G',G''\nrad/sec,dynes/cm^2,dynes/cm²\n" + rows()), scale=0.1)


@pytest.mark.parametrize(
    ("columns", "is_tensile"), [("omega,storage,loss", True), ("omega,G',G''", False)]
)
def test_naming_the_columns_keeps_them_tensile_unless_it_says_otherwise(columns, is_tensile):
    assert read("w,E',E''\n" + rows(), columns=columns).is_tensile == is_tensile


def test_a_unit_on_only_one_modulus_draws_a_warning():
    with pytest.warns(phys.PhyslearnWarning, match="no unit and is taken to be in Pa"):
        read("w,G',G''\nrad/s,kPa,\n" + rows())
    assert_points(read("w,G' [Pa],G''\n" + rows()))


@pytest.mark.parametrize(
    "text",
    [
        "w,G',G''\n1,5,12,5,3,5\n7,5,14,5,9,7\n",
        "w,G',G''\n0.1,1,250.5,350\n10,14,500.5,975\n",
        "w G' G''\n0.1 1 250 350\n10 14 500 975\n",
    ],
)
def test_numbers_that_the_separator_may_have_split_draw_a_warning(text):
    with pytest.warns(phys.PhyslearnWarning, match="than the header has names"):
        read(text)


@pytest.mark.parametrize("header", ["log w,log G',log G''", "w,log(G'),ln(G'')", "w,lg_Gp,lg_Gpp"])
@pytest.mark.parametrize("columns", [None, "omega,storage,loss"])
def test_logarithms_are_never_taken_for_values(header, columns):
    with pytest.raises(phys.InputError, match="holds logarithms"):
        read(f"{header}\n" + rows(), columns=columns)
