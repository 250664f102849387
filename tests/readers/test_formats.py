import numpy as np
import pytest

from examples.simulations.exports import EXPORTS, TRUTH
from examples.validation import fuzzing


@pytest.mark.parametrize("name", EXPORTS)
def test_one_measurement_from_many_instruments(read, name):
    text, options = EXPORTS[name]
    table = read(text, **options).sort_values(["t", "x"])
    np.testing.assert_allclose(table[list(TRUTH)].to_numpy().T, list(TRUTH.values()), atol=1e-9)


def test_the_zone_in_a_hobo_header_places_its_stamps(read):
    text, options = EXPORTS["HOBOware"]
    table = read(text, **options, labels=True)
    assert table.attrs["time_origin"] == 1_704_067_200 + 5 * 3600 - 600
    assert set(table["sensor"]) == {"top", "low"}


def test_an_icgem_grid_has_its_own_gap(read):
    text = (
        "gapvalue 12345.0\n\n x y h\n [km] [km] [mgal]\nend_of_head ===\n1 2 3.5\n2 2 12345.000\n"
    )
    np.testing.assert_allclose(read(text), [[1e3, 2e3, 3.5e-5]])


def test_a_comsol_column_chosen_by_its_number_stands_alone(read):
    assert list(read(EXPORTS["COMSOL as CSV"][0], columns={"u": 4})["u"]) == [9.5, 7]


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("AmeriFlux", ("202401010000,2024", "2.02401E+11,2024"), "may have rounded"),
        ("TOA5, joined", ('11","CPU:bed.CR3","9","Ten"\n"TIMESTAMP', '11"\n"TS'), "other columns"),
        ("COMSOL as text", ("% x ", "% Coordinates\n% x "), "Spreadsheet"),
        ("LabVIEW, X counted on", ("600.0", "?"), "Delta_X"),
    ],
)
def test_what_breaks_a_format_is_named(read, name, change, message):
    text, options = EXPORTS[name]
    with pytest.raises(ValueError, match=message):
        read(text.replace(*change), **options)


def test_labview_does_not_know_the_rate_of_single_values(read):
    text, options = EXPORTS["LabVIEW, X counted on"]
    text = text.replace("600.0", "1.0").replace("Samples\t2\t2", "Samples\t1\t1")
    with pytest.raises(ValueError, match="Delta_X is 1"):
        read(text, **options)
    assert read(text, **options, time_unit="min")["t"][2] == 60


def test_damaged_files_are_read_or_refused(tmp_path):
    ends = {fuzzing.outcome(tmp_path / "file", *fuzzing.damaged(seed)) for seed in range(200)}
    assert ends == {"read", "refused"}
