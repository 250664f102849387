"""Cutting, averaging and turning a table, and reading one on the clock of a fit."""

import datetime

import numpy as np
import pandas as pd
import pytest

from pdegp_jax.cli.inputs import read_matching_table
from pdegp_jax.fields.reference import Reference

STAMPS = pd.date_range("2024-05-14 22:00", periods=6, freq="h")
ONE = {"positions": [0.0]}


def record(times):
    return "time,probe\n" + "".join(f"{t},{i * i}\n" for i, t in enumerate(times))


DATED = record(STAMPS)


@pytest.mark.parametrize(
    ("text", "options", "hours"),
    [
        (DATED, {"from_time": 3600, "to_time": "3h"}, [1, 2, 3]),
        (DATED, {"from_time": "2024-05-15"}, [2, 3, 4, 5]),
        (DATED, {"to_time": "2024-05-14"}, [0, 1]),
        (DATED, {"to_time": "20240514"}, [0, 1]),
        (DATED, {"to_time": datetime.date(2024, 5, 14)}, [0, 1]),
        (DATED, {"from_time": "2024-05-14T23:00", "to_time": STAMPS[2]}, [1, 2]),
        (DATED, {"from_time": np.datetime64("2024-05-15T02:00")}, [4, 5]),
        (DATED, {"to_time": np.timedelta64(1, "h")}, [0, 1]),
        (DATED, {"from_time": "23:00", "to_time": "01:00"}, [1, 2, 3]),
        (DATED, {"from_time": "21:00", "to_time": "04:00"}, [0, 1, 2, 3, 4, 5]),
        (DATED, {"to_time": "2024-05-14 23:00", "time_zone": "Asia/Tokyo"}, [0, 1]),
        (DATED, {"to_time": "2024-05-14 15:00Z", "time_zone": "Asia/Tokyo"}, [0, 1, 2]),
        (record(f"{s}+02:00" for s in STAMPS), {"to_time": "2024-05-14 23:00"}, [0, 1]),
        (record(STAMPS.strftime("%H:%M:%S")), {"from_time": "02:00"}, [4, 5]),
        (record(range(-2, 4)), {"time_unit": "h", "from_time": "-1h", "to_time": 0}, [-1, 0]),
    ],
)
def test_a_record_is_cut(read, text, options, hours):
    assert (read(text, **ONE, **options)["t"] / 3600).tolist() == hours


def test_what_is_cut_away_is_not_read_or_counted(read):
    table = read("x,t,u\n0,0,junk\n0,1,NA\n0,2,5\n0,3,6\n", from_time=2)
    assert (table["u"].tolist(), table.attrs["dropped"]) == ([5, 6], 0)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (DATED, {"from_time": "2025-01-01"}, "No row.*2024-05-14T22:00:00 to 2024-05-15T03:00:00"),
        (DATED, {"from_time": "2h", "to_time": "1h"}, "No row"),
        (DATED, {"from_time": "01/02/2024"}, "takes a date such as"),
        (DATED, {"from_time": "2024-05-14T23:00Z"}, "Give `time_zone`"),
        (record(pd.date_range("2024-05-14", periods=3)), {"to_time": "10:00"}, "needs a date"),
        (record(STAMPS.strftime("%H:%M:%S")), {"to_time": "2024-05-14"}, "has no dates"),
        (record(range(3)), {"to_time": "2024-05-14"}, "times are numbers"),
        (DATED, {"average": 0}, "above zero"),
        (DATED, {"average": "1 fortnight"}, "`average` takes"),
        ("probe\n1\n5\n", {"average": 1}, "need times"),
    ],
)
def test_an_unclear_limit_or_step_is_refused(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **ONE, **options)


def test_averages_agree_with_pandas(read):
    rng = np.random.default_rng(0)
    raw = pd.DataFrame({"x": np.tile([0.1, 0.2], 100), "t": np.arange(100).repeat(2) / 10})
    raw = raw.assign(u=rng.normal(size=200), sigma=rng.uniform(1, 2, 200))
    raw.loc[rng.choice(np.arange(2, 200), 40), "u"] = np.nan
    table = read(raw.to_csv(index=False), average="700ms")
    kept = raw.dropna()
    groups = kept.groupby([np.round(10 * kept["t"]) // 7, kept["x"].rename("sensor")])
    expected = groups.mean().assign(
        sigma=groups["sigma"].agg(lambda s: np.hypot.reduce(s) / len(s))
    )
    np.testing.assert_allclose(table, expected, rtol=1e-12)


def test_averaging_no_readings_is_refused(read):
    with pytest.raises(ValueError, match="Every reading is missing"):
        read("t,x,u\n0,0,NA\n1,0,NA\n", average=2)


def test_two_experiments_are_not_averaged_in_silence(read, caplog):
    read("period,x,t,u\n5,0,1,1\n5,0,4,2\n9,0,2,3\n9,0,3,4\n", average=10)
    assert "'period' tells apart rows" in caplog.text


def test_averaged_vectors_stay_frames(read):
    text = "x,y,t,u,v\n0,0,0,1,1\n1,1,0,NA,NA\n0,0,1,3,2\n1,1,1,5,6\n"
    table = read(text, vector=True, average=10)
    assert (table["t"].tolist(), table["u"].tolist()) == ([0.5] * 4, [2, 1.5, 5, 6])


@pytest.mark.parametrize(("step", "is_said"), [(1, False), (40, True)])
def test_a_step_that_smooths_the_signal_is_pointed_out(read, caplog, step, is_said):
    t = np.arange(0, 400, 0.1)
    u = np.sin(t / 20) + np.random.default_rng(0).normal(0, 0.2, len(t))
    read(pd.DataFrame({"x": 0, "t": t, "u": u}).to_csv(index=False), average=step)
    assert ("smooths the signal" in caplog.text) == is_said


TWO = {"positions": [0.1, 0.2], "transpose": True}
TURNED = {"x": [0.1, 0.2, 0.1, 0.2], "t": [0, 0, 60, 60], "u": [1.5, 3.5, 2.5, 4.5]}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (",0,60\nA,1.5,2.5\nB,3.5,4.5", TWO),
        ("0,60\nA,1.5,2.5\nB,3.5,4.5", TWO),
        ("0,60\n1.5,2.5\n3.5,4.5", TWO),
        ("Rod 3\n\ntime (min);0;1\nA;1,5;2,5\nB;3,5;4,5", TWO),
        (",0,1\nt,0,60\nA,1.5,2.5\nB,3.5,4.5", TWO),
        ("sensor,t=0,t=60\nB,3.5,4.5\nC,0,0\nA,1.5,2.5", TWO | {"sensors": ["A", "B"]}),
        (",0,60\nB,3.5,4.5\nA,1.5,2.5", TWO | {"sensors": [2, 1]}),
        ("Date,14.05.2024,15.05.2024\nTime,23:59:30,00:00:30\nA,1.5,2.5\nB,3.5,4.5", TWO),
        ("depth (cm),0 min,1 min\n10,1.5,2.5\n20,3.5,4.5", {"transpose": True}),
        ("x (cm) \\ t (min),0,1\n10,1.5,2.5\n20,3.5,4.5", {"transpose": True}),
        (",time (min),\ndepth,0,1\n0.1,1.5,2.5\n0.2,3.5,4.5", {"transpose": True}),
        ("id,x,a,b,0,60\nA,0.1,7,7,1.5,2.5\nB,0.2,7,7,3.5,4.5", {"transpose": True}),
        (",0,60\n0.1,1.5,2.5\n0.2,3.5,4.5", {"transpose": True, "columns": {"x": 1}}),
        (
            "probe,x,2024-05-14 10:00,2024-05-14 10:01\nA,0.1,1.5,2.5\nB,0.2,3.5,4.5",
            {"transpose": True},
        ),
    ],
)
def test_a_table_with_a_row_per_sensor(read, text, options):
    assert read(text + "\n", **options).to_dict("list") == TURNED


def test_a_row_per_sensor_may_hold_a_spectrum(read):
    table = read("x,100 Hz,0.2 kHz\n0,1+2j,3j\n", transpose=True)
    assert table.to_dict("list") == {"x": [0, 0], "frequency": [100, 200], "u": [1 + 2j, 3j]}


def test_a_short_row_of_a_sensor_is_refused(read):
    with pytest.raises(ValueError, match="Line 3 has 2 readings for 3 times"):
        read(",0,60,90\nA,1,2,3\nB,4,5\n", **TWO)


def points(tmp_path, text, coordinates, reference=None, **provenance):
    (tmp_path / "points.csv").write_text(text)
    provenance["coordinates"] = list(coordinates)
    return read_matching_table(
        tmp_path / "points.csv", {}, "points", provenance, (), reference
    ).rows


@pytest.mark.parametrize(
    ("text", "zone", "said"),
    [
        ("x,time\n0,2020-01-01 07:00:00", "America/New_York", "read in that of the fit"),
        ("x,time\n0,2020-01-01T12:00:00Z", "America/New_York", ""),
        ('"#","Date Time, GMT+01:00","x"\n1,2020-01-01 13:00:00,0', "America/New_York", ""),
        ("x,time (UTC)\n0,2020-01-01 12:00:00", "America/New_York", ""),
        ("x,time (UTC-3:30)\n0,2020-01-01 08:30:00", "America/New_York", ""),
        ("x,time\n0,2020-01-01T12:00:00Z", None, "the fit states none"),
        ("x,time\n0,2020-01-01 12:00:00", None, ""),
    ],
)
def test_a_zone_of_the_file_outranks_that_of_the_fit(tmp_path, capsys, text, zone, said):
    midnight = datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC).timestamp()
    rows = points(tmp_path, text + "\n", "xt", time_origin=midnight, time_zone=zone)
    assert rows["t"].tolist() == [43200]
    printed = capsys.readouterr().out
    assert said in printed if said else not printed


@pytest.mark.parametrize(("name", "axis"), [("depth", "z"), ("z", "x")])
def test_a_profile_is_predicted_under_either_name_of_its_axis(tmp_path, name, axis):
    assert points(tmp_path, f"{name}\n1\n2\n", axis).to_dict("list") == {axis: [1, 2]}


def test_a_single_point_takes_the_axes_of_the_fit(tmp_path):
    on_map = Reference(center=(8.0, 50.0))
    expected = {"x": [8], "y": [50], "z": [-5]}
    assert points(tmp_path, "lon,lat,depth\n8,50,5\n", "xyz", on_map).to_dict("list") == expected
    assert points(tmp_path, "lon,lat,depth\n8,50,5\n", "x").to_dict("list") == {"x": [5]}
    for vertical in ("depth", "height"):  # a fit in a plane has no use for either
        assert list(points(tmp_path, f"x,y,{vertical}\n8,50,5\n9,51,6\n", "xy")) == ["x", "y"]
    with pytest.raises(ValueError, match="should be a longitude in degrees"):
        points(tmp_path, "x (m),y (m),z\n8,50,5\n", "xyz", on_map)
