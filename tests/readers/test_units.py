import numpy as np
import pytest

PER_DB = (10 ** (1e-6 / 20) - 1) / 1e-6


@pytest.mark.parametrize(
    ("reading", "error", "u", "sigma"),
    [
        ("K", "mK", 40, 2e-3),
        ("°C", "mK", 40, 2e-3),
        ("°F", "K", 40, 3.6),
        ("mK", "µK", 40, 2e-3),
        ("mgal", "uGal", 4e-4, 2e-8),
        ("MGAL", "", 4e-4, 2e-5),
        ("milligal", "m/s^2", 4e-4, 2),
        ("nt", "nT", 4e-8, 2e-9),
        ("kpa", "mbar", 4e4, 200),
        ("mVolts", "microvolt", 0.04, 2e-6),
        ("mg/L", "µg/l", 40, 2e-3),
        ("m", "cm", 40, 0.02),
        ("mV", "%", 0.04, 8e-4),
        ("%", "%", 40, 2),
        ("kt", "kt", 40, 2),
        ("cm s-2", "mGal", 0.4, 2e-5),
        ("m s**-2", "mm/s/s", 40, 2e-3),
        ("m s⁻¹", "cm/s", 40, 0.02),
        ("dbar", "N m-2", 4e5, 2),
        ("millibars", "hectopascal", 4e3, 200),
        ("degree_Celsius", "degrees_F", 40, 2 / 1.8),
        ("kelvins", "mK", 40, 2e-3),
    ],
)
def test_an_uncertainty_ends_in_the_unit_of_its_reading(read, reading, error, u, sigma):
    table = read(f"x,u ({reading}),sigma{f' ({error})' * bool(error)}\n1,40,2\n")
    np.testing.assert_allclose(table[["u", "sigma"]].iloc[0], [u, sigma])


@pytest.mark.parametrize(
    ("header", "size"),
    [
        ("magnitude (dB)", 100),
        ("magnitude (dB SPL)", 2e-3),
        ("magnitude [dB(SPL)]", 2e-3),
        ("magnitude_dB SPL", 2e-3),
        ("SPL (dB)", 2e-3),
        ("magnitude (dB re 20 µPa)", 2e-3),
        ("magnitude (dB re. 1uPa)", 1e-4),
        ("magnitude (dB re 2e-5 Pa)", 2e-3),
        ("magnitude (dBV)", 100),
        ("magnitude (dBµV)", 1e-4),
    ],
)
def test_levels(read, header, size):
    table = read(f"x,{header},phase (deg),sigma (dB)\n1,40,90,0.5\n")
    np.testing.assert_allclose(table["u"], 1j * size)
    np.testing.assert_allclose(table["sigma"], size * 0.5 * PER_DB, rtol=1e-6)


@pytest.mark.parametrize(
    ("size", "spellings"),
    [
        (1, "m/s, m s-1, m s**-1, m.s-1, m s^-1, m·s⁻¹, ms-1, meter second-1, meters per second"),
        (0.01, "cm s**-1, cm s-1, centimeter/s, cm / sec, cm*s^{-1}, centimeters_per_second, CM/S"),
        (1 / 3.6, "km h-1, km/hr, kph"),
        (1852 / 3600, "knots, kt"),
        (0.1, "mV cm-1, millivolts per centimeter"),
    ],
)
def test_spellings_of_a_quotient(read, size, spellings):
    for unit in spellings.split(", "):
        table = read(f"x,y,u [{unit}],v [{unit}]\n0,0,3,4\n1,1,3,4\n", vector=True)
        np.testing.assert_allclose(table["u"][:2], [3 * size, 4 * size], err_msg=unit)


def test_spellings_of_coordinates(read):
    table = read("x (US_survey_foot),y (microns),f (rad s-1),u\n3937,2,6.283185307,1\n")
    np.testing.assert_allclose(table.iloc[0], [1200, 2e-6, 1, 1])


def test_columns_of_one_field_share_a_unit(read):
    table = read("t,a (°C),b (K),c (°F)\n0,20,293.15,68\n", positions=[0, 1, 2])
    np.testing.assert_allclose(table["u"], 20)
    np.testing.assert_allclose(read("x,re (mPa),im\n0,3,4\n")["u"], 3e-3 + 4e-3j)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("x (mm),y,u\n1,2,3", "'y' has no unit and is read as metres"),
        ("x,u (dB)\n1,2", "a level solves no linear equation"),
        ("x,u,sigma (mK)\n1,2,3", "taken to be in K"),
        ("x,mag (dBA),phase (deg)\n1,2,3", "reference of 'dBA' is not known"),
        ("x,mag,phase (deg)\n1,-20,3", "If it is in dB"),
    ],
)
def test_a_doubtful_unit_is_said(read, caplog, text, said):
    read(text)
    assert said in caplog.text


@pytest.mark.parametrize(
    "code", ["-7999", "-99.9", "9999", "-999.25", "-32768", "65535", "9.96921e36", "-1e32", "*"]
)
def test_a_code_far_from_the_readings_is_missing(read, caplog, code):
    assert list(read(f"x,u\n1,20.5\n2,{code}\n3,21\n")["u"]) == [20.5, 21]
    assert repr(code) in caplog.text


def test_a_reading_among_its_like_is_no_code(read):
    for values in (
        [998.5, 999, 1001],
        [-7000, -7999, 6500],
        [-80.5, -99.9, -120],
        [1e31, 2e31, 3e31],
    ):
        assert list(read("x,u\n" + "".join(f"1,{v}\n" for v in values))["u"]) == values
    assert list(read("x,u\n0,1\n1,1\n9999,1\n", missing=[0])["x"]) == [0, 1, 9999]
