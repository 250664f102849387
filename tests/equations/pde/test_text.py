"""From text to terms, which needs no fit."""

import math

import numpy as np
import numpyro.distributions as dist
import pytest

import pdegp_jax as pg
from pdegp_jax.equations.pde.dedicated_models import dedicated_model
from pdegp_jax.equations.pde.dimensions import units_of
from pdegp_jax.equations.pde.statement import make_statement
from pdegp_jax.equations.pde.terms import terms_of, values_of

VALUES = {"a": 2.0, "b": 3.0, "lambda": 5.0, "μ": 7.0}
DATA = pg.observe(np.random.default_rng(0).uniform(0, 1, (20, 2)), np.arange(20.0))


def coefficients(text, forced=False):
    return {key: float(v) for key, v in values_of(terms_of(text, forced), VALUES).items() if v}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("u_tt = a**2 * (u_xx + u_yy)", {"tt": 1, "xx": -4, "yy": -4}),
        ("u_tt = -a^2*u_xxxx", {"tt": 1, "xxxx": 4}),
        ("u_t / a / b = u_xx - -u", {"t": 1 / 6, "xx": -1, "": -1}),
        ("u_yx + 2 * u_xy = u_txx * a**b**2", {"xy": 3, "xxt": -512}),
        ("a**-1 * u_x = -a**2 * u + 1e-3", {"x": 0.5, "": 4, "1": -1e-3}),
        (
            "u_t = -(a * (u - b) - (u_xx - u_x) / b)",
            {"t": 1, "": 2, "1": -6, "xx": -1 / 3, "x": 1 / 3},
        ),
        ("lambda·u_z − µ×u = 0", {"z": 5, "": -7}),
        ("sqrt(a / b) * u_x =\n cos(pi * a) * exp(log(b)) * u", {"x": math.sqrt(2 / 3), "": -3}),
    ],
)
def test_terms(text, expected):
    assert coefficients(text) == pytest.approx(expected)


def test_f_is_the_source_only_if_there_is_forcing():
    assert coefficients("u_xx = f / a", forced=True) == {"xx": 1, "f": -0.5}
    assert make_statement("u_xx = f * u", {"f": 2.0}, False, 1, None).keys == ("xx", "")


@pytest.mark.parametrize(
    ("text", "marked", "cause"),
    [
        ("u_t + u * u_x = 0", "u * u_x", "not linear"),
        ("u_t = a * u_xx + u**2", "u**2", "not linear"),
        ("u_t = u_xx + sin(u)", "sin(u)", "not linear"),
        ("u_t = a / (1 + u_x)", "(1 + u_x)", "not linear"),
        ("u_t = (1 + x) * u_xx", "x", "cannot vary with x"),
        ("u_t = a(x) * u_xx", "a", "Coefficients cannot vary"),
        ("u_t = a * u_xx + sin(t)", "t", "cannot vary with t"),
        ("u_t = a * u_xx - beta * u", "beta", "unknown name"),
        ("T_t = a * T_xx", "T_t", "called u"),
        ("u_t = a * u_xx + f", "f", "give `forcing`"),
        ("u_t = a * (u_xx + u_yy)", "u_yy", "no coordinate y, only x, t"),
        ("u_t = a * u_xxxxx", "u_xxxxx", "order 5"),
        ("u_t = a * u_rr", "u_rr", "along x, y, z, t"),
        ("u_t = a u_xx", "u_xx", "product with *"),
        ("u_t = a² * u_xx", "a²", "c**2"),
        ("u_t = a * (u_xx", "", "still open"),
        ("u_t = a * u_xx)", ")", "not opened"),
        ("u_t - a * u_xx", "", "needs one `=`"),
        ("u_t = a * u_xx = 0", "=", "should end"),
        ("u_t == a * u_xx", "=", "should stand here"),
        ("u_t = 1e999 * u_xx", "1e999", "finite number"),
        ("u_t = a * u_xx * 9**9**9", "9**9**9", "no finite"),
        ("u_t = sqrt(-a) * u_xx", "sqrt(-a)", "no finite, real"),
        ("u_t = u_xx / (a - 1) - u", "u_xx / (a - 1)", "no finite"),
        ("u_t = noise * u_xx", "noise", "Choose another"),
        ("u_t = a.real * u_xx", ".", "no meaning"),
        ("u_t = __import__('os') * u_xx", "_", "should stand here"),
        ("u_t = " + "(" * 300 + "u_xx" + ")" * 300, "(", "nested 20 deep"),
        ("u_t = " + "-" * 900 + "u_xx", "-", "nested 20 deep"),
        ("u_t = u_xx" + "+u" * 10**6, "+", "may have 1000"),
    ],
    ids=lambda value: value[:30],
)
def test_a_refusal_points_at_its_place(text, marked, cause):
    with pytest.raises(ValueError, match="In the equation, at character") as raised:
        pg.models.pde(DATA, text, a=1.0)
    message, line, marks = str(raised.value).split("\n")
    assert cause in message
    assert line[marks.index("^") : len(marks)] == marked


def test_the_longest_text_is_within_the_limit_of_recursion():
    assert coefficients("u_t=" + "+".join(["u"] * 498)) == {"t": 1, "": -498}


@pytest.mark.parametrize(
    ("text", "arguments", "cause"),
    [
        (None, {}, "must be text"),
        ("u_t = u_xx", {"D": 1.0}, "no coefficient 'D'"),
        ("u_t = D * u_xx", {"D": None}, "needs a number or a prior"),
        ("u_t = D * u_xx", {"D": (1, 2)}, "is a tuple"),
        ("u_t = D * u_xx", {"D": [1.0, 2.0]}, "one value"),
        ("u_t = D * u_xx", {"D": 1j}, "`D`"),
        ("u = D * u_xx", {"D": 0.0}, "no derivative of u"),
        ("u_t = u_xx", {"forcing": True}, "needs an f"),
        ("u_t = u_xx + f", {"forcing": np.ones(3)}, "readings of f from"),
        ("u_t = u_xx + f", {"forcing": pg.observe([0.0], [1.0])}, "`forcing`"),
        ("u_t = u_xx", {"coordinates": "tx"}, "in this order"),
        ("u_t = u_xx", {"bounds": [0, 1]}, "for each of x, t"),
    ],
)
def test_bad_arguments(text, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        pg.models.pde(DATA, text, **arguments)


def test_readings_at_one_time_are_refused():
    snapshot = pg.observe(np.c_[np.linspace(0, 1, 9), np.ones(9)], np.arange(9.0))
    with pytest.raises(ValueError, match="same t"):
        pg.models.pde(snapshot, "u_t = u_xx")


@pytest.mark.parametrize(
    ("text", "repeats"),
    [
        ("u_xxxx + 2 * u_xxyy + u_yyyy = 0", True),
        ("u_tt + 2 * a * u_xt + a**2 * u_xx = 0", True),
        ("u_xxxx = a", True),
        ("u_xxxx + 2 * u_xxyy + u_yyyy = a * u", False),
        ("u_tt = -a**2 * u_xxxx", False),
    ],
)
def test_repeated_factors_are_found_in_any_units(text, repeats):
    priors = {"a": dist.LogUniform(1e-12, 1e-10)} if "a" in text else {}
    assert make_statement(text, priors, False, 2, None).repeats == repeats


@pytest.mark.parametrize(
    ("text", "units"),
    [
        ("u_tt + g * u_t = c**2 * u_xx", {"g": "1/s", "c": "m/s"}),
        ("u_tt = -a**2 * u_xxxx", {"a": "m²/s"}),
        (
            "u_t + v * u_x = D * u_xx - (u - T) / tau",
            {"v": "m/s", "D": "m²/s", "T": "", "tau": "s"},
        ),
        ("rho * u_tt = T * u_xx", {"rho": "", "T": ""}),
        ("u_t = 1e-6 * u_xx - h * u", {"h": ""}),
    ],
)
def test_units(text, units):
    assert units_of(text, False, tuple(units)) == units


@pytest.mark.parametrize(
    ("text", "coordinates", "name"),
    [
        ("a * (u_xx + u_yy) = -b * u", "xy", "helmholtz"),
        ("u_xx + u_yy = b * u", "xy", None),
        ("u_xx + a * u_yy + u = 0", "xy", None),
        ("u_xx + u_yy + u_zz = 0", "xyz", "laplace"),
        ("a * u_t = b * (u_xx + u_yy)", "xyt", "heat"),
        ("u_t = a * u_zz + b * u_z - u", "zt", "heat"),
        ("u_t = -a * u_xx", "xt", None),
        ("u_tt = a * u_xx", "xt", None),
    ],
)
def test_own_models(text, coordinates, name):
    assert dedicated_model(coefficients(text), coordinates) == name
