"""A column that looks like a coordinate, a time, a flag or a label is used, or else named."""

import numpy as np
import pytest

from pdegp_jax.cli import inspection
from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.layout import long_table
from pdegp_jax.readers.options import Options

BODY = "\n1,5,10,1.5\n2,7,30,2.5\n"
PLACES = {"x": [1, 2], "y": [5, 7]}


def assert_columns(table, expected):
    assert [name for name in table if name in "xyzt"] == [n for n in expected if n in "xyzt"]
    for name, values in expected.items():
        np.testing.assert_allclose(table[name], values, err_msg=name)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("easting,northing,depth,u" + BODY, {}, PLACES | {"z": [-10, -30]}),
        ("X,Y,Depth (cm),u" + BODY, {}, PLACES | {"z": [-0.1, -0.3]}),
        ("lon,lat,depth,u" + BODY, {}, PLACES | {"z": [-10, -30]}),
        ("x,y,Tiefe,u" + BODY, {"columns": {"depth": "Tiefe"}}, PLACES | {"z": [-10, -30]}),
        ("x,y,depth,u" + BODY, {"columns": {"z": "depth"}}, PLACES | {"z": [10, 30]}),
        ("x,y,depth,u" + BODY, {"columns": {"z": None}}, PLACES),
        ("x,y,height,u" + BODY, {"dim": 2}, PLACES),
        ("x,y,elevation_ft,u" + BODY, {}, PLACES | {"z": [3.048, 9.144]}),
        ("easting,northing,upward,u" + BODY, {"dim": 3}, PLACES | {"z": [10, 30]}),
        ("pos_x,pos_y,pos_z,u" + BODY, {}, PLACES | {"z": [10, 30]}),
        ("x,y,height (hPa),u" + BODY, {}, PLACES),
        ("x,y,height" + "\n1,5,10\n2,7,30", {"columns": {"u": "height"}}, PLACES),
        ("easting,northing,distance,u" + BODY, {}, PLACES),
        ("distance,t,depth,u" + BODY, {}, {"x": [1, 2], "z": [-10, -30], "t": [5, 7]}),
        ("lon,lat,depth,u\n8,50,1,1\n8,50,2,2", {}, {"x": [1, 2]}),
        ("easting,northing,depth,u\n8,50,1,1\n8,50,2,2", {}, {"x": [1, 2]}),
        ("depth,t,u\n1,0,1\n1,5,2", {}, {"x": [1, 1], "t": [0, 5]}),
        ("x,y,Elevation (m a.s.l.),u" + BODY, {}, PLACES | {"z": [10, 30]}),
        ("x,y,depth (mbgl),u" + BODY, {}, PLACES | {"z": [-10, -30]}),
        ("x,y,elev_ft_navd88,u" + BODY, {}, PLACES | {"z": [3.048, 9.144]}),
        ("x,y,Height (cm) above bed,u" + BODY, {}, PLACES | {"z": [0.1, 0.3]}),
        ("x,y,elevation_corr,u" + BODY, {}, PLACES),
        ("Points:0,Points:1,Points:2,u" + BODY, {}, PLACES | {"z": [10, 30]}),
        ("Lon (WGS84),Lat (WGS84),z,u" + BODY, {}, PLACES | {"z": [10, 30]}),
        ("x,y,alt_radar,GPSZ,u\n1,5,8,10,1\n2,7,9,30,2", {}, PLACES | {"z": [10, 30]}),
        ("x,y,elevation,flight height,u\n1,5,8,10,1\n2,7,9,30,2", {}, PLACES | {"z": [10, 30]}),
        ("depth,z,u\n1,100,1\n2,100,2", {}, {"x": [1, 2]}),
        (
            "x,y,elevation,depth,u\n0,0,90,1,1\n0,0,90,2,2\n5,5,80,1,3\n5,5,80,2,4",
            {},
            {"x": [0, 0, 5, 5], "y": [0, 0, 5, 5], "z": [-1, -2, -1, -2]},
        ),
    ],
)
def test_heights_and_depths(read, text, options, expected, caplog):
    assert_columns(read(text, **options), expected)
    assert ("sign changed" in caplog.text) == (min(expected.get("z", [0])) < 0)


@pytest.mark.parametrize(
    ("header", "said"),
    [
        ("x,t,elevation,u", "'elevation' looks like a coordinate"),
        ("x,lon,lat,u", "'lon', 'lat' each look like a coordinate"),
        ("x,y,LatUser,u", "'LatUser' looks like a coordinate"),
        ("x,y,h,u", "'h' looks like a coordinate"),
        ("x,t,elapsed,u", "'elapsed' looks like a time"),
        ("N,E,Z,u", "'N', 'E' each look like a coordinate"),
        ("x,y,frame,u", "'frame' looks like a time"),
        ("x,y,flight_line,u", "'flight_line' looks like a label"),
        ("easting,northing,UTM zone,u", "'UTM zone' has several zones"),
        ("x,y,QC_Flag,u", "'QC_Flag' looks like a flag"),
        ("x,y,mask,u", "'mask' looks like a flag"),
        ("x,y,valid,u", "'valid' looks like a flag"),  # 10 and 30 are no yes and no
        ("x,y,f0 (Hz),u", "'f0 (Hz)' looks like a frequency"),
        ("x,y,station,u", "'station' looks like a label, but is not used. Sensors' names"),
        ("x,y,Run no.,u", "'Run no.' looks like a label, but is not used. All rows"),
        ("x,y,v,u", "u alone is read"),
    ],
)
def test_what_is_not_used_is_named(read, header, said, caplog):
    read(header + BODY)
    assert said in caplog.text


@pytest.mark.parametrize(
    ("text", "options", "said"),
    [
        ("x,y,height,depth,u\n1,5,1,7,1\n2,7,3,8,2", {}, "'depth' looks like a coordinate"),
        ("lon,lat,NS,u\n1,5,S,1\n2,7,S,2", {}, "south a minus sign"),
        ("period,x,u\n5,0,1\n5,1,2\n9,0,3\n9,1,4", {}, "'period' tells apart rows"),
        ("period,x,t,u\n5,0,1,1\n5,0,4,2\n9,0,2,3\n9,0,3,4", {}, "'period' tells apart rows"),
        ("time,a\n1,5\n1,6\n2,7\n2,9", {"positions": [0.0]}, "2 of 4 readings repeat the time"),
        ("x,channel,u\n0,a,1\n0,b,2\n1,a,3", {"labels": True}, "one position has several names"),
        ("x,y,u,v\n1,5,0,0\n2,7,1.5,2", {"vector": True}, "1 vector(s) are exactly zero"),
        ("x,y,elevation,u,v\n1,5,3,1,1\n2,7,4,1,2", {"vector": True}, "'elevation' is taken for z"),
        ("lon,lat,X,Y\n1,5,3,1\n2,7,4,1", {"vector": ["X", "Y"]}, "If X is north"),
        ("x,t,elapsed,u\n0,0,1,1\n0,0,2,2\n1,0,1,3\n1,0,2,4", {}, "'elapsed' tells apart rows"),
        ("year,month,day,x,u\n2020,1,1,0,1\n2020,1,2,0,2", {}, "'year' looks like a time"),
        ("Long_W,lat,u\n8,5,1\n9,7,2", {"columns": {"x": 1, "y": 2}, "geographic": True}, "west a"),
        ("x (px),y (px),u\n1,5,0\n2,7,1", {}, "lengths stay in pixels"),
    ],
)
def test_what_may_mislead_is_said(read, text, options, said, caplog):
    read(text, **options)
    assert said in caplog.text


@pytest.mark.parametrize(
    ("header", "columns", "codes"),
    [
        ("x,y,h,u", {}, ["unused_column"]),
        ("x,y,flag,u", {}, ["unused_column"]),
        ("x,y,h,u", {"z": None}, []),
        ("x,y,flag,u", {"invalid": None}, []),
        ("x,t,y,u", {"y": None}, []),
        ("x,t,elapsed,u", {}, []),
        ("x,z,lat,u", {}, []),
        ("x,y,line,u", {}, []),
    ],
)
def test_only_a_kind_that_the_table_lacks_casts_doubt_on_a_fit(tmp_path, header, columns, codes):
    (tmp_path / "a.csv").write_text(header + BODY)
    long_table(tmp_path / "a.csv", Options(columns), account := ReadReport())
    assert (len(account.notes), [doubt.code for doubt in account.diagnostics]) == (1, codes)


def test_columns_that_cannot_matter_pass_without_a_word(read, caplog):
    read("record,x,t,u,battery,flag,site,lat\n1,0,0,5,12.1,0,A,50\n2,0,60,6,12.0,0,A,50")
    read("time,depth_5cm (°C),b\n0,1,2\n60,5,4", positions=[0.0], sensors=["b"])
    read("station,x,y,u" + BODY, labels=True)
    assert not caplog.text


@pytest.mark.parametrize(
    ("name", "cells", "options"),
    [
        ("isValid", "1 0 1", {}),
        ("Valid", "TRUE false True", {}),
        ("is_outlier", "no yes no", {}),
        ("masked", "0.0 1.0 0.0", {}),
        ("flag", "0 3 0", {"columns": {"invalid": "flag"}}),
        ("flag", "NA 3 NaN", {"columns": {"invalid": "flag"}}),
        ("mask", "1 -1 2", {"columns": {"valid": "mask"}}),
        ("status", "OK drift OK", {"columns": {"valid": "status"}}),
        ("status", "OK drift 0", {"columns": {"invalid": "status"}}),
    ],
)
def test_flagged_rows_are_left_out(read, name, cells, options, caplog):
    rows = zip((1, 2, 3), (5, "junk", 7), cells.split(), strict=True)
    text = f"x,u,{name}\n" + "".join(f"{x},{u},{flag}\n" for x, u, flag in rows)
    assert read(text, **options)["u"].tolist() == [5, 7]
    assert f"1 of 3 rows are flagged as invalid by column '{name}'" in caplog.text


def test_a_flag_without_any_yes_is_only_named(read, caplog):
    assert len(read("x,u,valid\n1,5,\n2,6,0")) == 2
    assert "'valid' looks like a flag" in caplog.text


def test_a_flag_can_be_declined(read):
    assert len(read("x,u,valid\n1,5,1\n2,6,0", columns={"valid": None})) == 2


@pytest.mark.parametrize(
    ("header", "options", "expected"),
    [
        ("x,y,z,u,w", {"vector": True}, [3, 0, 4]),
        ("x,y,z,W,U", {"vector": ["W", "U"]}, [4, 0, 3]),
        ("x,y,z,v,w", {"vector": True}, [0, 3, 4]),
        ("lon,lat,z,north,east", {"vector": ["north", "east"]}, [4, 3, 0]),
        ("lon,lat,z,VN,VE", {}, [4, 3, 0]),
        ("lon,lat,z,northward_velocity,eastward_velocity", {}, [4, 3, 0]),
        ("lon,lat,z,vo,uo", {"vector": True}, [4, 3, 0]),
        ("lon,lat,z,vwnd,uwnd", {"vector": ["vwnd", "uwnd"]}, [4, 3, 0]),
        ("lon,lat,z,UCUR,WCUR", {"vector": True}, [3, 0, 4]),
        ("lon,lat,z,VELV,VELU", {"vector": [4, 5]}, [4, 3, 0]),
        ("x,y,z,VelNorth,VelEast", {"vector": [4, 5]}, [4, 3, 0]),
        ("x,y,z,N_vel,E_vel", {"vector": [4, 5]}, [4, 3, 0]),
        ("x,y,z,U:2,U:0", {"vector": True}, [4, 0, 3]),
        ("x,y,z,u_cm_s,v_mm_per_s", {"vector": True}, [0.03, 0.004, 0]),
        ("x,y,z,east_knots,north_knots", {"vector": True}, [3 * 1852 / 3600, 4 * 1852 / 3600, 0]),
        ("x,y,z,B_down,B_west", {"vector": [4, 5]}, [-4, 0, -3]),
        ("x,y,z,y velocity,x velocity", {"vector": True}, [4, 3, 0]),
        ("x,y,z,w,speed", {"vector": ["w", "speed"]}, [4, 0, 3]),
        ("x,y,z,a,b", {"vector": ["-z=a", "y=b"]}, [0, 4, -3]),
        ("x,t,z,u,v", {"vector": True}, [3, 0, 4]),
        ("x,t,depth,u,v", {"vector": True}, [3, 4, 0]),
        ("x,y,t,gy,gx", {"gradient": ["gy", "gx"]}, [4, 3, 0]),
    ],
)
def test_a_component_goes_on_the_axis_of_its_name(read, header, options, expected):
    table = read(f"{header}\n1,2,3,3,4\n2,3,5,3,4\n", **options).iloc[:2]
    directions = table.reindex(columns=["dx", "dy", "dz"], fill_value=0)
    np.testing.assert_allclose(table["u"].to_numpy() @ directions.to_numpy(), expected)


def test_a_profile_of_vectors_keeps_its_depth_vertical(read):
    table = read("depth,east,north\n1,3,4\n2,3,5", vector=True)
    assert table.iloc[1].to_dict() == {"x": 0, "y": 0, "z": -1, "u": 4, "dx": 0, "dy": 1, "dz": 0}


def test_a_beam_follows_its_names(read):
    table = read("x,y,u,north,east\n1,2,9,3,4\n", beam=["north", "east"])
    np.testing.assert_allclose(table[["dx", "dy"]], [[0.8, 0.6]])


def test_inspect_shows_the_axes(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("lon,lat,depth,north,down\n1,2,3,3,4\n2,3,5,3,4\n")
    inspection.show(tmp_path / "a.csv", {})
    roles = [line.split(maxsplit=3)[3] for line in capsys.readouterr().out.splitlines()[3:8]]
    assert roles == ["x", "y", "-z", "vector along y", "vector along -z"]


@pytest.mark.parametrize(
    ("values", "kept"),
    [
        ([-990, -1003, -999, -985], True),
        ([-1012.5, -999, -1015.25], True),
        ([5, 80, -200, 9, 30, -700, -999, -300, 2, 7], True),
        ([20.5, -999, 21, 22], False),
        ([-1500.5, -999, -1501.5], False),
        ([-990.5, -999, -999, -999, -1003.5], False),
        ([5, -999, 80, -200, 9, -1200, 30, 2, 7], False),
    ],
)
def test_minus_999_among_its_like_is_a_value(read, values, kept, caplog):
    text = "x,u\n" + "".join(f"{x},{u}\n" for x, u in enumerate(values))
    assert (-999 in read(text)["u"].tolist()) == kept == ("is read as a value" in caplog.text)
    assert -999 not in read(text, missing=[-999])["u"].tolist()


def test_degrees_can_be_declared(read):
    table = read(BODY, columns={"x": 1, "y": 2, "z": 3, "u": 4}, geographic=True)
    assert table.attrs["geographic"]
    assert read("x (deg),y (deg),z,u" + BODY, geographic=True).equals(table)
    assert read("lon,lat,x,y,u\n1,5,8,8,1\n2,7,9,9,2", geographic=True)["y"].tolist() == [5, 7]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x (km),y (km),z,u" + BODY, {"geographic": True}, "should be a longitude"),
        ("lat,lon,z,u" + BODY, {"geographic": True, "columns": {"x": 1, "y": 2}}, "Swap x and y"),
        ("x,t,z,u" + BODY, {"geographic": True}, "both a longitude and a latitude"),
        ("lon,lat,u\n8,5012.5,1\n9,5013.5,2", {}, "Line 2.*no latitude in decimal degrees"),
        ("x,y,a,u" + BODY, {"columns": {"z": "a", "depth": "y"}}, "not both"),
        ("x,y,a,b" + BODY, {"vector": ["x=a", "x=b"]}, "different axes"),
    ],
)
def test_what_cannot_be_is_refused(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("header", "expected"), [("T_50_cm,T_1_m", [7, 8]), ("level 1 (cm),level 2 (m)", [7, 800])]
)
def test_a_position_in_a_name_is_no_unit(read, header, expected):
    assert read(f"time,{header}\n0,7,8\n", positions=[0.5, 1])["u"].tolist() == expected


def test_positions_may_come_from_a_file(read, tmp_path):
    (tmp_path / "places.csv").write_text("sensor,depth (cm)\nB,20\nA,10\n")
    table = read("time,A,B\n0,1.5,3.5\n", positions=tmp_path / "places.csv")
    assert dict(zip(table["x"], table["u"], strict=True)) == {0.1: 1.5, 0.2: 3.5}


@pytest.mark.parametrize("label", ["probe_0/C", "probe_0/mV", "Probe 0/°C", "probe_0 (C)"])
def test_a_sensor_is_found_without_its_unit(read, label):
    table = read(f"time/s,{label},probe_1/C\n0,1000,2\n", positions=[0.0], sensors=["probe_0"])
    assert table["u"].tolist() == [1 if "mV" in label else 1000]


@pytest.mark.parametrize(
    ("header", "stamps", "expected"),
    [
        ("Time,ms", ("10:00:00", "10:00:00", "10:00:01"), [0, 0.25, 0.75]),
        ("time,millis", ("1700000000", "1700000000", "1700000001"), [0, 0.25, 0.75]),
        ("Time,ms", ("10:00:00.5", "10:00:01.5", "10:00:02.5"), [0, 1, 2]),
        ("Time,mS", ("10:00:00", "10:00:01", "10:00:02"), [0, 1, 2]),
    ],
)
def test_milliseconds_in_a_column_of_their_own(read, header, stamps, expected):
    rows = "".join(f"{stamp},{ms},7\n" for stamp, ms in zip(stamps, (500, 750, 250), strict=True))
    times = read(f"{header},level\n{rows}", positions=[0.0], sensors=["level"])["t"]
    np.testing.assert_allclose(times - times[0], expected)


@pytest.mark.parametrize(
    ("text", "columns", "hours"),
    [
        ("Datum,Time,a\n13.01.2020,10:00:00,5\n15.01.2020,11:00:00,6", {}, 49),
        ("year,month,day,time,a\n2020,1,1,10:00:00,5\n2020,1,3,11:00:00,6", {}, 49),
        ("year,month,day,hour,a\n2020,1,1,10:00,5\n2020,1,3,11:00,6", {}, 49),
        ("year,month,day,hour,mm,a\n2020,1,1,10,0.2,5\n2020,1,3,11,7,6", {"t": "year"}, 49),
        ("Year,Month,Day,min,max,a\n2020,Jan,1,3,9,5\n2020,Jan,3,4,8,6", {}, 48),
        ("UTC_DATE,time,a\n20200101,10:00:00,5\n20200103,11:00:00,6", {}, 49),
        ("date,a\n14-May-2024,5\n16-May-2024,6", {}, 48),
        ("#YY MM DD hh mm a\n2020 01 01 10 00 5\n2020 01 03 11 30 6", {}, 49.5),
        ("date,time,AM/PM,a\n2020-01-01,10:00:00,AM,5\n2020-01-01,11:00:00,PM,6", {}, 13),
        ("Day,time,a\n2020-01-01,10:00:00,5\n2020-01-03,59:00:00,6", {}, 49),
        ("Launched,time,a\n2020-01-01,23:00:00,5\n2020-01-01,01:00:00,6", {}, 2),
    ],
)
def test_a_time_in_several_columns(read, text, columns, hours):
    table = read(text + "\n", columns=columns, positions=[0.0], sensors=["a"])
    assert (table["t"] / 3600).tolist() == [0, hours]
