import datetime

import numpy as np
import openpyxl
import pytest

import pdegp_jax as pg

CLEAN = "x,t,u\n0.01,0,20.5\n0.02,0,-1.25\n0.01,90,21\n0.02,90,1500.75\n"
EXPECTED = {"x": [0.01, 0.02, 0.01, 0.02], "t": [0, 0, 90, 90], "u": [20.5, -1.25, 21, 1500.75]}
BODY = CLEAN.split("\n", 1)[1]
WIDE = {"positions": [0.01, 0.02], "sensors": ["T1", "T2"]}


def assert_table(table, expected):
    assert list(table) == list(expected)
    np.testing.assert_allclose(table.to_numpy().T, list(expected.values()), rtol=1e-12, atol=1e-15)


def wide(first, second):
    return f"time,T1,note,T2\n{first},20.5,ok,-1.25\n{second},21,,1500.75\n"


SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without mark": CLEAN.encode("utf-16-be"),
    "code page": f"Stab Nr. 3, Wärme\nx,t,T (°C)\n{BODY}".encode("cp1252"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces and units": "x (m)  t [s] u\n" + BODY.replace(",", "   "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": 'x,t,u\n"0,01",0,"20,5"\n"0,02",0,"-1,25"\n'
    '"0,01",90,21\n"0,02",90,"1.500,75"',
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "titles, comments and empty rows": f"Rod 3\nrate,100\n\n,,\n# a, b, c\n{CLEAN}\n,,\n# end\n",
    "commented header": f"# x t u\n{BODY.replace(',', ' ')}",
    "any case": f" X , TIME ,U\n{BODY}",
    "T as time": f"X,T,U\n{BODY}",
    "T as temperature": f"x,t,T\n{BODY}",
    "header units": "x (mm),timestamp/min,u\n10,0,20.5\n20,0,-1.25\n10,1.5,21\n20,1.5,1500.75",
    "units row": "x,t,u\n[cm],ms,K\n1,0,20.5\n2,0,-1.25\n1,9e4,21\n2,9e4,1500.75",
    "units as suffixes": "x_cm,t in h,u_mV\n1,0,20500\n2,0,-1250\n1,0.025,21000\n2,0.025,1500750",
    "joined files": CLEAN.replace("0.01,90", "x,t,u\n0.01,90"),
    "full-width signs": CLEAN.replace("t,", "t（s）,").replace("20.5", "２０．５"),
    "brackets for a minus": CLEAN.replace("-1.25", "(1.25)"),
    "a trailing minus": CLEAN.replace("-1.25", "1.25-"),
    "units in cells": "x,t,u\n1 cm,0,20.5 V\n20mm,0 s,-1250 mV\n"
    "1 cm,90 s,21 V\n2 cm,1.5 min,1500.75 V",
    "a closing total": f"{CLEAN}Total,180,1541\nMean,45,385.25\nEnd of file\n",
    "markdown": "```\n| x | t | u |\n|:--|--:|:-:|\n"
    + "".join(f"| {row.replace(',', ' | ')} |\n" for row in BODY.split())
    + "```\n",
    "a stray NUL": CLEAN.replace("21\n", "21\0\n").replace("0.02,0,", "0.02,\0" + "0,"),
    "NULs after a power cut": CLEAN.replace("0.01,90", "\0" * 300 + "0.01,90") + "\0" * 9,
    "a number cut by NULs": f"{CLEAN}0,9,2\0\0\0\n0.02,180,2\0\0\0.5\n".replace(
        "x,t,u", "x,time,value"
    ),
    "a last line cut off": f"{CLEAN}0.01,18",
    "a separator for Excel": f"sep=^\n{CLEAN.replace(',', '^')}",
    "settings like data": f"1,2,3\n{CLEAN}",
    "a # before the names": "#\tx\tt\tu\n" + BODY.replace(",", "\t"),
    "a column called #": "# x t u\n"
    + "".join(f"{i} {row.replace(',', ' ')}\n" for i, row in enumerate(BODY.split())),
    "numpy.savetxt": "x t u\n"
    + "".join(" ".join(f"{float(c):.18e}" for c in row.split(",")) + "\n" for row in BODY.split()),
    "typeset minus": CLEAN.replace("-", "−"),
}


@pytest.mark.parametrize("form", SAME)
def test_same_table_as_from_a_clean_file(read, form):
    assert_table(read(SAME[form]), EXPECTED)


@pytest.mark.parametrize(
    "stamps",
    [
        (0, 90),
        ("2024-02-29T23:59:00", "2024-03-01T00:00:30"),
        ("2024-03-31 01:59:00+01:00", "2024-03-31 03:00:30+02:00"),
        ("01.02.2024 23:59", "02.02.2024 00:00:30"),
        ("12/31/2023 11:59:00 PM", "01/01/2024 12:00:30 AM"),
        ("31/12/2023 11:59:00 AM", "31/12/2023 12:00:30 PM"),
        ("31-Dec-23 23:59:00", "01-Jan-24 00:00:30"),
        ("14 March 2024 10:00", "Mar 14 2024 10:01:30"),
        ("23:59:00", "00:00:30"),
        ("59:30.0", "01:00.0"),
        ("20240229235900", "20240301000030"),
        ("20240229T2359Z", "20240301T000030Z"),
        ("0 days 23:59:00", "1 days 00:00:30"),
        ("Thu Feb 29 23:59:00 2024", "Fri Mar  1 00:00:30 2024"),
        ("-0:00:30", "0:01:00"),
        ("14.03.24 23h59min00s", "15.03.24 00h00min30s"),
    ],
)
def test_times_in_a_wide_table(read, stamps):
    assert_table(read(wide(*stamps), **WIDE), EXPECTED)


def test_campbell_toa5(read):
    header = '"TOA5","hut","CR1000","1234","Std.32","CPU:a.CR1","5","T"\n'
    header += '"TIMESTAMP","RECORD","T1","T2"\n"TS","RN","Deg C","Deg C"\n"","","Avg","Avg"\n'
    rows = '"2024-01-01 00:00:00",0,20.5,-1.25\n"2024-01-01 00:01:30",1,21,1500.75\n'
    rows += '"2024-01-01 00:03:00",2,"NAN",-9999\n'
    table = read(header + rows, **WIDE)
    assert_table(table, EXPECTED)
    assert table.attrs == {"dropped": 2, "time_origin": 1704067200}


def test_date_and_time_in_two_columns_and_columns_by_number(read):
    assert_table(
        read("Date;Time;T1;T2\n01.02.2024;23:59;20,5;-1,25\n02.02.2024;0:00:30;21;1500,75", **WIDE),
        EXPECTED,
    )
    assert_table(read(BODY, columns={"x": 1, "t": 2, "u": 3}), EXPECTED)
    assert_table(read(wide("1/2/2024 23:59", "2/2/2024 0:00:30"), day_first=True, **WIDE), EXPECTED)


@pytest.mark.parametrize("separator", [",", ", ", " "])
def test_a_stamp_with_a_space_does_not_decide_the_separator(read, separator):
    text = "x|t|u\n" + BODY.replace(",0,", "|14.03.2024 10:00|").replace(
        ",90,", "|14.03.2024 10:01:30|"
    )
    assert_table(read(text.replace("|", separator)), EXPECTED)


def test_workbook(tmp_path):
    book, start = openpyxl.Workbook(), datetime.datetime(2024, 1, 1)
    later = start + datetime.timedelta(seconds=90)
    for row in (["Rod 3"], [], ["time", "T1", "T2"], [start, 20.5, -1.25], [later, 21, 1500.75]):
        book.active.append(row)
    book.save(tmp_path / "rod.xlsx")
    assert_table(pg.read_table(tmp_path / "rod.xlsx", **WIDE), EXPECTED)


def test_missing_readings_are_dropped_and_counted(read, caplog):
    table = read(
        CLEAN + "".join(f"0.03,0,{mark}\n" for mark in ("", "NA", "NaN", "-999", "-9999.0"))
    )
    assert_table(table, EXPECTED)
    assert "Dropped 5" in caplog.text
    assert read(CLEAN + "#DIV/0!,0,1\n").attrs["dropped"] == 1  # not a comment
    assert len(read("x,u\n-999,1\n-5000,2\n7000,3")) == 3  # a map coordinate


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("x,f (kHz),re,im\n1,0.5,0,2\n2,0.5,-3,0", {}),
        ("x,f (kHz),re,im\n1,0.5,0,-2\n2,0.5,-3,0", {"conjugate": True}),
        ("x,freq,magnitude,phase (deg)\n1,500,2,90\n2,500,3,180", {}),
        ("x,freq,mag,phase\n1,500,2,90\n2,500,3,180", {"phase_unit": "degrees"}),
        (f"x,freq,mag,phase_rad\n1,500,2,{np.pi / 2}\n2,500,3,{np.pi}", {}),
        ("x,frequency,u\n1,500,0+2j\n2,500,(-3+0j)", {}),
        ("x;frequency;u\n1;500;2,0i\n2;500;-3 - 0i", {}),
    ],
)
def test_complex_readings(read, text, options):
    assert_table(read(text, **options), {"x": [1, 2], "frequency": [500, 500], "u": [2j, -3]})


def test_gradient_with_errors_and_a_higher_dimension(read):
    table = read("x,y,Bx (mT),By (mT),err_Bx,err_By\n1,2,3,4,5,6", gradient=["Bx", "By"], dim=3)
    place = {"x": [1, 1], "y": [2, 2], "z": [0, 0]}
    assert_table(
        table,
        place
        | {"u": [3e-3, 4e-3], "sigma": [5e-3, 6e-3], "dx": [1, 0], "dy": [0, 1], "dz": [0, 0]},
    )


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "holds no data"),
        ("x,u\n", {}, "no rows of data"),
        ("x,u\n1,NA", {}, "Every reading is missing"),
        (BODY, {}, "No column holds positions"),
        ("x,volts\n1,2", {}, "No column holds the readings.*'volts'"),
        (CLEAN, {"columns": {"u": "p1"}}, "no column 'p1'"),
        ("x,u,u\n1,2,3", {}, "Choose by number"),
        ("x (furlong),u\n1,2", {}, "unit 'furlong'"),
        ("x,u\n1,2\n2,1O\n", {}, "Line 3, column 'u': '1O' is not a number"),
        ("x,u\n1,oops\n2,1\n", {}, "Line 2, column 'u'"),
        ("x,u\n1,2\n2,inf\n", {}, "Line 3.*infinite"),
        ("x,u\n1,2\n2,1,5\n", {}, "Line 3 has 3 cell"),
        ("x y u\n1 2 3\n2 5\n", {}, "Line 3 has 2 cell"),
        ("x\tu\n1\t1,234\n", {}, "Give `decimal`"),
        ("x;u\n1.5;1,25\n", {}, "decimal mark"),
        ("x,t,u\n1,45365.41667,2", {}, "Give `time_unit`"),
        ("x,mag,phase\n1,2,90", {}, "Give `phase_unit`"),
        (wide("01/02/2024 10:00", "01/03/2024 10:00"), WIDE, "Give `day_first`"),
        (wide("30.02.2024 10:00", "01.03.2024 10:00"), WIDE, "Line 2.*not a date"),
        (wide("24-05-14", "24-05-15"), WIDE, "year first or last.*`time_format`"),
        (wide("10:00", "45:30"), WIDE, "minutes and seconds. Give `time_format`"),
        (wide(1715680800000, 1715680890000), WIDE, "milliseconds.*`time_unit`"),
        (wide("10:00", "10:01"), WIDE | {"time_format": "%H.%M"}, "Line 2.*format '%H.%M'"),
        ("x,timestamp,u\n1,45426.5,2", {}, "Give `time_unit`"),
        ("x,u\n1,(2)\n2,-1\n", {}, "may not be negative"),
        ("x,u\n1,2 °C\n2,40 °F\n", {}, "Line 3.*not a number in '°C'"),
        ("x,u (K),sigma (Pa)\n1,2,3", {}, "does not convert"),
        ("x,u (MPA)\n1,2", {}, "mPa or MPa"),
        ("x (deg),u\n1,2", {}, "give `geographic=True`"),
        (CLEAN, {"header_row": 9}, "that line is empty"),
        (CLEAN, {"separator": "ab"}, "one sign"),
        (wide(0, 1), {"positions": [0.0], "sensors": ["T1", "T2"]}, "as many `sensors`"),
        ("x,y,u\n1,2,3\n2,3,4", {"dim": 1}, "more of x, y vary"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 255)), {}, "not a text file"),
    ],
)
def test_what_is_ambiguous_or_broken_is_named(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


def test_options_find_any_table(read):
    text = "x^t^u\n0^0^0\n\nA^B^C\nmm^min^V\n1^1^1\n10^0^20.5\n20^0^-1.25\n10^1.5^21\n"
    text += "20^1.5^1500.75\n20^3^ERR\n20^4^0\n"
    columns = {"x": "A", "t": "B", "u": "C"}
    options = {"separator": "^", "header_row": 4, "data_row": 7, "missing": ["err", 0]}
    assert_table(read(text, columns=columns, **options), EXPECTED)
    assert_table(read(CLEAN, header_row=0, columns={"x": 1, "t": 2, "u": 3}), EXPECTED)


@pytest.mark.parametrize(
    ("form", "said"),
    [
        ("a closing total", "Skipped lines 6, 7, 8: 'Total'"),
        ("brackets for a minus", "'(1.25)' in column 'u' are read as negative"),
        ("a stray NUL", "NUL bytes in 2 line(s)"),
        ("a number cut by NULs", "Skipped lines 6, 7: broken"),
        ("a last line cut off", "Skipped line 6: cut off"),
    ],
)
def test_what_is_skipped_is_said(read, caplog, form, said):
    read(SAME[form])
    assert said in caplog.text


def test_a_clean_file_is_read_without_a_word(read, caplog):
    read(CLEAN)
    read(wide("2024-02-29 23:59:00", "2024-03-01 00:00:30"), **WIDE)
    assert not caplog.text


def test_messages_are_short_however_large_the_table(read):
    rows = "".join(f"{name},{','.join(map(str, range(9000)))}\n" for name in ("t", "a", "b"))
    for text, options, message in [
        (rows, {"positions": [0.0, 0.1]}, "give `transpose`"),
        (f"x,u\n1,{'9z' * 99_999}\n", {}, "Line 2"),
        (",".join(f"c{i}" for i in range(9000)) + "\n" + "1," * 8999 + "1", {}, "8,988 more"),
        ("1," * 30_000, {}, "over the limit of 20,000"),
    ]:
        with pytest.raises(ValueError, match=message) as caught:
            read(text, **options)
        assert len(str(caught.value)) < 500


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "vast.csv").open("wb") as file:
        file.truncate(10**9 + 1)
    with pytest.raises(ValueError, match="over the limit of 1,000 MB"):
        pg.read_table(tmp_path / "vast.csv")
