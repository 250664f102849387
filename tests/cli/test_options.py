import re
from pathlib import Path

import pytest

from pdegp_jax.cli import commands
from pdegp_jax.cli.options import in_terms_of_flags

SHARED = """out help noise dim column decimal encoding sheet map chains draws warmup
    target-accept seed tolerance outliers ideal-sensors resume header-row data-row separator
    missing geographic transpose optimum-only"""
SCALAR = "amplitude kernel source positions sensors gradient"
OWN = {
    "helmholtz": f"{SCALAR} level wavenumber speed find-sources search conjugate phase-unit "
    "bands band channels frame from to average lobes",
    "laplace": f"{SCALAR} scale depths solver find-sources search",
    "heat": f"{SCALAR} diffusivity loss loss-rate offsets start bounds degree time-unit day-first "
    "month-first time-format time-zone velocity velocity-value window capacity-ratio layers pulse "
    "heater power from to average",
    "flow": "vector beam divergence curl length smoothness solver",
    "maxwell": "vector beam wavenumber amplitude impedance source find-sources search conjugate "
    "phase-unit lobes",
    "pde": "equation parameter forcing unknown-forcing offsets bounds amplitude positions sensors "
    "gradient conjugate phase-unit time-unit day-first month-first time-format time-zone "
    "from to average",
}


@pytest.fixture
def fitted(pdegp, monkeypatch):
    """What a command line asks `fit` to do."""
    calls = []
    monkeypatch.setattr(commands, "fit", lambda *arguments: calls.append(arguments))

    def run(line):
        status, text = pdegp(line)
        assert status == 0, text
        return calls.pop()

    return run


@pytest.mark.parametrize("equation", OWN)
def test_help_shows_only_what_applies(pdegp, equation):
    status, text = pdegp(f"fit {equation} --help")
    flags = set(re.findall(r"--([a-z-]+)", re.sub(r"\x1b\[[\d;]*m", "", text)))
    assert (status, flags) == (0, {*SHARED.split(), *OWN[equation].split()})


def test_help_of_fit_lists_the_equations(pdegp):
    status, text = pdegp("fit --help")
    assert (status, [name in text for name in OWN]) == (0, [True] * len(OWN))
    for line in ("fit wave data.csv", "fit --map data.csv", "fit --out heat data.csv"):
        status, text = pdegp(line)
        assert (status, "helmholtz, laplace" in text) == (2, True), text


@pytest.mark.parametrize(
    "line",
    [
        "heat laplace --out helmholtz --loss --start -5 --source 1,2 --source 3,4 --month-first",
        "--out helmholtz --loss --start -5 --source 1,2 --source 3,4 --month-first heat laplace",
        "--out=helmholtz --source 1,2 --loss heat --start=-5 laplace --source 3,4 --month-first",
        "--month-first --out helmholtz --loss --start -5 --source 1,2 --source 3,4 -- heat laplace",
    ],
)
def test_options_stand_anywhere_and_values_may_look_like_equations(fitted, line):
    equation, file, out, typed = fitted(f"fit {line}")
    assert (equation, file, out) == ("heat", Path("laplace"), Path("helmholtz"))
    given = {name: typed[name] for name in ("loss", "start", "source", "day_first")}
    assert given == {"loss": True, "start": "-5", "source": ["1,2", "3,4"], "day_first": False}


def test_options_for_reading_work_even_where_they_are_not_listed(fitted):
    assert fitted("fit heat a.csv --conjugate")[3]["conjugate"]
    assert fitted("fit --time-unit h laplace a.csv")[3]["time_unit"] == "h"


def test_messages_name_flags():
    message = "`loss=None`, `offsets=True`, `pg.sources.unknown`, `sources`, `day_first`, `initial`"
    assert in_terms_of_flags(message) == (
        "--loss, --offsets, --find-sources, --source, --day-first or --month-first, `initial`"
    )


@pytest.mark.parametrize("line", ["fit heat", "inspect", "predict run"])
def test_missing_argument_is_named(pdegp, line):
    status, text = pdegp(line)
    assert (status, "Missing" in text) == (2, True), text


def test_a_range_may_start_with_a_minus(fitted):
    assert fitted("fit laplace a.csv --search -1:1,-2:0")[3]["search"] == "-1:1,-2:0"
