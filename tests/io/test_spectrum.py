import math

import numpy as np
import pytest

import physlearn as phys
from physlearn.io import read_spectrum

ROWS = [(100.0, 5200.5, 810.25), (1.5, 3100.0, 950.0), (0.01, 12.75, 140.0)]


def read(tmp_path, header, row="{},{},{}", encoding="utf-8", **options):
    path = tmp_path / "sweep.csv"
    path.write_text("\n".join([header, *(row.format(*x) for x in ROWS)]) + "\n", encoding=encoding)
    return read_spectrum(path, **options)


def assert_spectrum(spectrum, radians=1.0, pascals=1.0):
    assert list(spectrum) == ["omega", "storage", "loss"]
    expected = np.array(ROWS)[::-1] * [radians, pascals, pascals]
    np.testing.assert_allclose(np.column_stack([*spectrum.values()]), expected, rtol=1e-15)


@pytest.mark.parametrize(
    ("header", "radians", "pascals"),
    [
        ("omega,storage,loss", 1, 1),
        ("ω (rad/s),G′ (Pa),G″ (Pa)", 1, 1),
        ("w [1/s],G’ [kPa],G’’ [kPa]", 1, 1e3),
        ("Frequency (Hz),G' (MPa),G\" (MPa)", 2 * math.pi, 1e6),
        ("f in Hz,G' in mPa,G'' in mPa", 2 * math.pi, 1e-3),
        ("freq_rad_s,Gp_Pa,Gpp_Pa", 1, 1),
        ("Ang. frequency,Storage modulus (G'),Loss modulus (G'')", 1, 1),
        ("Freq,G',G''\nrad/s,kPa,kPa", 1, 1e3),
        ("omega,G' (dyn/cm²),G'' (dyn/cm²)", 1, 0.1),
        ("Frequency,Storage Modulus G',Loss Modulus G''\n[Hz],[GPa],[GPa]", 2 * math.pi, 1e9),
        (
            "Frequency(Hz),Shear modulus (elastic component)(Pa),"
            "Shear modulus (viscous component)(Pa)",
            2 * math.pi,
            1,
        ),
    ],
)
def test_names_and_units(tmp_path, header, radians, pascals):
    assert_spectrum(read(tmp_path, header), radians, pascals)


def test_an_export_with_a_preamble_and_other_columns(tmp_path):
    header = (
        "Project:\tGel\n\nTest:\tSample 2\nResult:\tFrequency sweep 1\n"
        "Interval and data points:\t1\t3\n"
        "Interval data:\tPoint No.\tLoss Modulus\tLoss Factor\tAngular Frequency\t"
        "Storage Modulus\tTemperature\tStatus\n\t\t\t\t\t\t\t\n"
        "\t\t[Pa]\t[1]\t[rad/s]\t[Pa]\t[°C]\t"
    )
    spectrum = read(tmp_path, header, "\t1\t{2}\t0.3\t{0}\t{1}\t25\tTruStrain", "utf-16")
    assert_spectrum(spectrum)


def test_angular_frequency_is_preferred_and_a_complex_modulus_is_ignored(tmp_path):
    header = "[step]\nSweep - 1\nNumber of points\t3\n"
    header += "Frequency\tomega\tG*\tG'\tG''\nHz\trad/s\tPa\tPa\tPa"
    assert_spectrum(read(tmp_path, header, "7\t{}\t9\t{}\t{}"))


def test_a_frequency_without_a_unit_needs_one(tmp_path):
    for header in "Frequency,G',G''", "Frequency [1/s],G',G''":
        with pytest.raises(phys.InputError, match="rad/s or in Hz"):
            read(tmp_path, header)
        assert_spectrum(read(tmp_path, header, frequency_unit="Hz"), 2 * math.pi)
    with pytest.raises(phys.InputError, match="Leave out frequency_unit"):
        read(tmp_path, "f [Hz],G',G''", frequency_unit="rad/s")


def test_poissons_ratio(tmp_path):
    spectrum = read(tmp_path, "omega,Poisson's ratio", "{},-0.5")
    assert spectrum["poisson_ratio"].tolist() == [-0.5] * 3


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("", "{},{},{}", "header"),
        ("strain,G',G''", "{},{},{}", "not those of a frequency sweep"),
        ("omega,G',G''", "6.28,{1},{2}", "line 2: Every point .* same frequency"),
        ("omega,G',G''", "-{},{},{}", "line 2: Give a positive frequency"),
        ("omega,G',G''", "{},inf,{}", "finite"),
        ("omega,G',G'", "{},{},{}", "each quantity once"),
        ("omega,G' [psi],G'' [psi]", "{},{},{}", "'psi'"),
        ("omega,G',G''\nper second,torr,torr", "{},{},{}", "line 2: .* If it is units"),
        ("omega (rad/s),G',G''\n,torr,torr", "{},{},{}", "line 2: .* If it is units"),
        ("omega,G',G''\n# rad/s,torr,torr", "{},{},{}", "line 2: .* If it is units"),
        ("omega (rad/s),G',G''\n,psi,psi", "{},{},{}", "'psi'"),
        ("omega,G' [kPa],G'' [kPa]\nrad/s,Pa,Pa", "{},{},{}", "line 2: .* 'Pa' here.* 'kPa'"),
        ("omega,G' in kPa,G'' in kPa\nrad/s,Pa,Pa", "{},{},{}", "also said to be in 'Pa'"),
        ("point,omega,G',G''", "Total,{},{},{}", "sums up"),
        ("omega [rpm],G',G''", "{},{},{}", "'rpm'"),
    ],
)
def test_other_tables_are_refused(tmp_path, header, row, message):
    with pytest.raises(phys.InputError, match=message):
        read(tmp_path, header, row)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("header", "pascals"),
    [
        ("omega,Storage modulus (G'),Loss modulus (G'')\nrad/s,dyn/cm²,dyn/cm²", 0.1),
        ("omega,G',G''\n# rad/s,kPa,kPa", 1e3),
        ("# omega,G',G''\nrad/s,kPa,kPa", 1e3),
        ("omega [rad/s],G' [kPa],G'' [kPa]\n-,-,-", 1e3),
        ("omega,G',G''\nrad/s,kPa,kPa\n---,---,---", 1e3),
        ("omega [rad/s],G',G''\n,kPa,kPa", 1e3),
    ],
)
def test_a_row_of_units_is_never_passed_over(tmp_path, header, pascals):
    assert_spectrum(read(tmp_path, header), pascals=pascals)


def test_a_misspelt_column_is_mentioned(tmp_path):
    with pytest.warns(phys.PhyslearnWarning, match="'Los modulus' is ignored"):
        assert list(read(tmp_path, "omega,G',Los modulus")) == ["omega", "storage"]


def test_a_ratio_in_percent_is_converted(tmp_path):
    spectrum = read(tmp_path, "omega,nu [%]", "{},25")
    assert spectrum["poisson_ratio"].tolist() == [0.25] * 3


@pytest.mark.parametrize(
    "header",
    ["omega,G' in mPa,G'' in mPa\nrad/s,MPa,MPa", "omega,G' [kpa],G'' [kpa]\nrad/s,Pa,Pa"],
)
def test_two_units_for_a_column_are_told_apart_whatever_their_case(tmp_path, header):
    with pytest.raises(phys.InputError, match="Keep"):
        read(tmp_path, header)


def test_two_spellings_of_one_unit_agree(tmp_path):
    assert_spectrum(read(tmp_path, "omega_rad_s,G' [KPA],G'' [kpa]\nrad/s,kPa,kPa"), pascals=1e3)
