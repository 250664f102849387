import datetime
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

import pdegp_jax as pg

HOUR, DAY = 3600, 86400


@pytest.fixture
def times(read):
    def run(header, cells, **options):
        rows = "".join(f"{cell},1.5\n" for cell in cells.split("|"))
        return read(f"{header},A\n{rows}", positions=[0.0], sensors=["A"], **options)

    return run


@pytest.mark.parametrize(
    ("header", "cells", "options", "expected"),
    [
        ("time", "19-03-04 22:00|19-03-04 23:00|19-03-05 00:00", {}, [0, HOUR, 2 * HOUR]),
        ("time", "04-03-19 22:00|04-03-19 23:00|05-03-19 00:00", {}, [0, HOUR, 2 * HOUR]),
        ("time", "03/04/2019 22:00|03/04/2019 23:00|03/05/2019 0:00", {}, [0, HOUR, 2 * HOUR]),
        ("date", "19-03-30|19-03-31|19-04-01", {}, [0, DAY, 2 * DAY]),
        ("date", "14.05.24|15.05.24|16.05.24", {}, [0, DAY, 2 * DAY]),
        ("date", "24-05-14|24-05-15", {"time_format": "%y-%m-%d"}, [0, DAY]),
        ("date (mm/dd/yyyy)", "01/02/2024|01/03/2024", {}, [0, DAY]),
        ("time", "24/05/14 9:00|24/05/15 9:00:00.5", {"time_format": "%y/%m/%d"}, [0, DAY + 0.5]),
        (
            "time",
            "Tue May 14 10:00 2024|Tue May 14 11:00 2024",
            {"time_format": "%a %b %d %H:%M %Y"},
            [0, HOUR],
        ),
        ("date,time", "2024-135,5|2024-136,105", {"time_format": "%Y-%j %H%M"}, [0, DAY + HOUR]),
        ("time", "2024-05-14 23:00|2024-05-15", {}, [0, HOUR]),
        ("time [min:s]", "0:30|75:00", {}, [0, 4470]),
        ("time", "0:30|1:00", {"time_format": "%M:%S"}, [0, 30]),
        ("time", "10.30|11.00", {"time_format": "%H.%M"}, [0, 1800]),
        ("time", "59:00|59:30|00:00", {}, [0, 30, 60]),
        ("time", "23:00|23:30|00:00", {}, [0, 1800, HOUR]),
        ("time (hhmm)", "930|1000", {}, [0, 1800]),
        ("time", "0930|1000|1030|1100", {}, [0, 1800, HOUR, 5400]),
        (
            "date,time",
            "20240514,2330|20240515,0|20240515,30|20240515,100",
            {},
            [0, 1800, HOUR, 5400],
        ),
        ("date,time", "2024-05-14,235958|2024-05-15,000001", {}, [0, 3]),
        ("date,hour", "2024-05-14,22|2024-05-14,23|2024-05-15,0", {}, [0, HOUR, 2 * HOUR]),
        ("date,time (h)", "2024-05-14,23.5|2024-05-15,0.5", {}, [0, HOUR]),
        ("date,time", "45426,23:00:00|45427,01:00:00", {}, [0, 2 * HOUR]),
        ("date,time", "2024-05-14,22:00|,23:00|2024-05-15,00:00", {}, [0, HOUR, 2 * HOUR]),
        (
            "date,time",
            "2024-05-14,0|2024-05-14,50|2024-05-15,100|2024-05-15,150",
            {},
            [0, 50, 100, 150],
        ),
        ("time", "1000|1100|1200", {}, [1000, 1100, 1200]),
        ("Zeit", "10:00:00|10:00:05", {}, [0, 5]),
        ("Dauer (min)", "1|2", {}, [60, 120]),
    ],
)
def test_spellings(times, header, cells, options, expected):
    np.testing.assert_allclose(times(header, cells, **options)["t"], expected)


@pytest.mark.parametrize(
    ("header", "cells", "said"),
    [
        ("time", "00:00|00:30", "read as hours and minutes"),
        ("time", "19-03-04 22:00|19-03-04 23:00|19-03-05 00:00", "year, month, day, since"),
        ("date", "01.01.2024|01.02.2024|01.03.2024", "as is customary"),
        ("time", "45426.25|45426.5", "serial dates"),
        ("time", "0|1|2|0|1|2", "runs backwards at line 5"),
        ("time", "2024-03-31 01:00|2024-03-31 01:30|2024-03-31 03:00|2024-03-31 03:30", "summer"),
        ("Zeit", "0|1", "'Zeit' looks like a time, but is not used"),
    ],
)
def test_doubt_is_said(times, caplog, header, cells, said):
    times(header, cells)
    assert said in caplog.text


def test_a_long_table_says_what_looks_like_its_time(read, caplog):
    assert "t" not in read("x,when,u\n1,2024-05-14 10:00,2\n")
    assert "'when' looks like a time" in caplog.text


def test_a_sensor_named_like_a_unit_of_time_is_no_time(read):
    assert list(read("T_s,T_d\n3,2\n2,2\n", positions=[0, 1])) == ["x", "u"]


@pytest.mark.parametrize("step", [600, HOUR])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Denver", "Australia/Sydney"])
def test_a_year_of_local_time(read, zone, step):
    true = 1_704_067_200 + step * np.arange(366 * DAY // step)
    local = [datetime.datetime.fromtimestamp(t, ZoneInfo(zone)) for t in true.tolist()]
    near = [
        i
        for i in range(len(true))
        if len({s.utcoffset() for s in local[max(i - 9, 0) : i + 9]}) > 1
    ]
    text = "time,x,u\n" + "".join(f"{local[i]:%F %T},{x},1\n" for i in near for x in (0, 1))
    with pytest.raises(ValueError, match=r"end of summer time. Give `time_zone`"):
        read(text)
    table = read(text, time_zone=zone)
    np.testing.assert_array_equal(table["t"] + table.attrs["time_origin"], true[near].repeat(2))


@pytest.mark.parametrize("form", ["h:mm:ss", "[h]:mm:ss"])
def test_a_workbook_of_durations(tmp_path, form):
    book, days = openpyxl.Workbook(), [0, 0.75, 1, 1.5, 70.25]
    for row in [["t", "x", "u"], *([day, 0, 1] for day in days)]:
        book.active.append(row)
        book.active.cell(book.active.max_row, 1).number_format = form
    book.save(tmp_path / "a.xlsx")
    np.testing.assert_allclose(pg.read_table(tmp_path / "a.xlsx")["t"], np.multiply(days, DAY))


def test_a_workbook_with_dates_beside_times(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Date", "Time", "x", "u"])
    for day, hour in ((1, 23), (2, 0), (2, 1)):
        book.active.append([datetime.date(2024, 2, day), datetime.time(hour), 0, 1])
    book.save(tmp_path / "a.xlsx")
    np.testing.assert_allclose(pg.read_table(tmp_path / "a.xlsx")["t"], [0, HOUR, 2 * HOUR])
