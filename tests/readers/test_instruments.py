"""Files in the layouts of particular instruments, written here from known fields."""

import csv
import datetime
import gzip
import io
import itertools
import json
import re
import zipfile
import zoneinfo

import numpy as np
import openpyxl
import pytest
import scipy.io

import pdegp_jax as pg
from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.formats import read_sheet
from pdegp_jax.readers.options import Options

# x and y in mm, from the top left of an image, and u, v and w in m/s. The second vector is masked.
FIELD = np.array(
    [[x, y, x / 4 + y, x - y / 8, x * y] for y, x in itertools.product((4.5, 3), (1.5, 3, 4.5))]
)
VALID = np.arange(6) != 1
ZEROED = FIELD * np.where(VALID[:, None], 1, [1, 1, 0, 0, 0])


def rows(*columns, separator=" "):
    table = np.column_stack(columns)
    return "".join(separator.join(f"{value:.10g}" for value in row) + "\n" for row in table)


def assert_vectors(table, field=FIELD[VALID], components=2, length=1e-3):
    np.testing.assert_allclose(table[["x", "y"]], length * field[:, :2].repeat(components, axis=0))
    np.testing.assert_allclose(table["u"], field[:, 2 : 2 + components].ravel())
    directions = np.tile(np.eye(components), (len(field), 1))
    np.testing.assert_array_equal(table[["dx", "dy", "dz"][:components]], directions)


def kind(tmp_path, text):
    (tmp_path / "file").write_text(text, encoding="utf-8")
    read_sheet(tmp_path / "file", Options(), account := ReadReport())
    return account.kind


DAVIS_8 = '#DaVis 8.4.0 {}D-vector 16 2 3 "position" "mm" "position" "mm" "velocity" "m/s"\n'
DAVIS_NAMES = ["x [mm]", "y [mm]", "Velocity u [m/s]", "Velocity v [m/s]"]
DAVIS = {
    "version 8": DAVIS_8.format(2) + rows(ZEROED[:, :4], separator="\t"),
    "decimal commas": DAVIS_8.format(2) + rows(ZEROED[:, :4], separator="\t").replace(".", ","),
    "unnamed axes, mm/s": '#DaVis 8.1.2 2D-vector 8 2 3 "" "mm" "" "mm" "velocity" "mm/s"\n'
    + rows(ZEROED[:, :2], 1000 * ZEROED[:, 2:4]),
    "version 10": '#DaVis 10.x 2C vector field 4 2 3 "x [mm]";"y [mm]";"Vx [m/s]";"Vy [m/s]"\n'
    + rows(ZEROED[:, :4], separator=";"),
    "CSV": ";".join(DAVIS_NAMES) + "\n" + rows(ZEROED[:, :4], separator=";"),
    "CSV with isValid": ";".join([*DAVIS_NAMES, "Velocity |V| [m/s]", "isValid\n"])
    + rows(FIELD, VALID, separator=";"),
    "Tecplot": 'TITLE = "B0001"\nVARIABLES = '
    + ", ".join(f'"{name}"' for name in [*DAVIS_NAMES, "isValid"])
    + '\nZONE T="Frame 0", I=3, J=2, F=POINT\nSTRANDID=1, SOLUTIONTIME=0.4\n'
    + rows(ZEROED[:, :4], VALID),
}


@pytest.mark.parametrize("name", DAVIS)
def test_davis_has_units_and_masks(read, tmp_path, name):
    assert_vectors(table := read(DAVIS[name]))
    assert "t" not in table
    assert "DaVis" in kind(tmp_path, DAVIS[name])


@pytest.mark.parametrize("options", [{}, {"header_row": 0}])
def test_davis_keeps_its_rules_for_columns_by_number(read, options):
    assert_vectors(read(DAVIS["version 8"], columns={"x": 1, "y": 2}, vector=[3, 4], **options))


def test_davis_with_three_components(read):
    assert_vectors(read(DAVIS_8.format(3) + rows(ZEROED)), components=3)
    table = read(DAVIS_8.format(3) + rows(ZEROED[:, :2], np.full(6, 7), ZEROED[:, 2:]))
    assert_vectors(table, components=3)
    np.testing.assert_allclose(table["z"], 7e-3)


def test_a_valid_zero_of_davis_is_kept(read):
    text = ";".join([*DAVIS_NAMES, "isValid\n"]) + rows(ZEROED[:, :4], np.ones(6), separator=";")
    assert_vectors(read(text), ZEROED)


def test_what_davis_leaves_open_is_told(read, caplog):
    read(DAVIS["version 8"].replace("2 3", "3 3", 1))
    assert "announces 9 vectors, but there are 6" in caplog.text
    assert "down the image" not in caplog.text
    bare = 'TITLE = "B00001"\nVARIABLES = "x", "y", "Vx", "Vy"\nZONE T="Frame 0", I=3, J=2\n'
    assert_vectors(read(bare + rows(ZEROED[:, :4])), length=1)
    assert "usually writes millimetres" in caplog.text


def pivlab_titles(factor):
    return (
        "PIVlab by W.Th. & E.J.S., ASCII chart output - 14-Mar-2024\nFRAME: 1, filenames: A: a.tif "
        f"& B: b.tif, conversion factor xy (px -> m): {factor}, conversion factor uv (px/frame -> "
        f"m/s): {factor}\n"
    )


@pytest.mark.parametrize("separator", [",", "\t", " "])
@pytest.mark.parametrize(("titles", "header"), [(True, True), (True, False), (False, True)])
@pytest.mark.parametrize("units", [("m", "m/s"), ("px", "px/frame")])
def test_pivlab_keeps_the_measured_vectors(read, caplog, separator, titles, header, units):
    field = FIELD[np.lexsort((FIELD[:, 1], FIELD[:, 0]))]
    types = np.array([1, 0, 2, 3, 1, 1])
    labels = [f"{name} [{units[name in 'uv']}]" for name in "xyuv"]
    labels += ["Vector type [-]", "magnitude [m/s]", "vector direction [degrees]"]
    labels += ["uncertainty [m/s]"]
    text = pivlab_titles(1 if units[0] == "px" else 0.004) * titles
    text += (separator.join(labels) + "\n") * header
    text += rows(field[:, :4], types, field[:, 2:4], np.full(6, np.nan), separator=separator)
    assert_vectors(read(text), field[types % 2 == 1], length=1)
    assert "point down the image" in caplog.text
    assert ("pixels" in caplog.text) == (units[0] == "px")
    assert "not used" not in caplog.text


def test_pivlab_for_tecplot(read, caplog):
    text = "# PIVlab by W.Th. & E.J.S., TECPLOT output - 14-Mar-2024\n"
    text += '# x [px] y [px] u [px/frame] v [px/frame] isNaN?\nTITLE = "PIVlab frame: 1"\n'
    text += 'VARIABLES = "x", "y", "u", "v", "isNaN"\nZONE I=3, J=2, K=1, F=POINT, T="1"\n'
    assert_vectors(read(text + rows(ZEROED[:, :4], ~VALID)), length=1)
    assert "pixels" in caplog.text


VARIABLES = 'TITLE = "a ZONE, I=9"\nVARIABLES = "X (mm)", "Y (mm)", "U (m/s)", "V (m/s)"\n'
POINTS, BLOCKS = rows(FIELD[:, :4]), rows(FIELD[:, :4].T.reshape(-1, 4))
QUADS = "1 2 5 4\n2 3 6 5\n"
TECPLOT = {
    "points": VARIABLES + "ZONE I=3, J=2, F=POINT\n" + POINTS,
    "no packing": VARIABLES + "zone i=3 j=2\n" + POINTS,
    "no zone": VARIABLES + POINTS,
    "no quotes": "variables = x_mm y_mm u v\nZONE\n" + rows(FIELD[:, :4], separator=", "),
    "decimal commas": VARIABLES + "ZONE I=3, J=2\n" + POINTS.replace(".", ","),
    "wrapped points": VARIABLES + "ZONE I=6, F=POINT\n" + rows(FIELD[:, :4].reshape(-1, 3)),
    "blocks": VARIABLES + "ZONE I=3, J=2, F=BLOCK\n" + BLOCKS,
    "repetitions": VARIABLES
    + "ZONE I=3, J=2, DATAPACKING=BLOCK\n1.5 3 4.5 1.5 3 4.5\n# y\n3*4.5, 3*3\n"
    + rows(FIELD[:, 2:4].T),
    "as Tecplot writes": 'TITLE     = ""\nVARIABLES = "X [mm]"\n"Y [mm]"\n"X Velocity"\n'
    '"Y Velocity"\nDATASETAUXDATA Common.UVar="3"\nZONE T="F=POINT"\n STRANDID=0, SOLUTIONTIME=0\n'
    " I=3, J=2, K=1, ZONETYPE=Ordered\n DATAPACKING=BLOCK\n DT=(SINGLE SINGLE SINGLE SINGLE )\n"
    + BLOCKS,
    "elements": VARIABLES + "ZONE N=6, E=2, F=FEPOINT, ET=QUADRILATERAL\n" + POINTS + QUADS,
    "elements in blocks": VARIABLES
    + "ZONE Nodes=6, Elements=2, ZONETYPE=FEQuadrilateral\nDATAPACKING=BLOCK\n"
    + BLOCKS
    + QUADS,
    "two parts": VARIABLES + f"ZONE I=3\n{rows(FIELD[:3, :4])}ZONE I=3\n{rows(FIELD[3:, :4])}",
    "drawings": VARIABLES
    + f'ZONE I=3, J=2\n{POINTS}TEXT X=1, Y=2, T="a"\nGEOMETRY X=0, Y=0, T=LINE\n1\n2\n0 0\n1 1\n',
}


@pytest.mark.parametrize("name", TECPLOT)
def test_one_field_in_each_layout_of_tecplot(read, name):
    assert_vectors(table := read(TECPLOT[name]), FIELD)
    assert "t" not in table


@pytest.mark.parametrize("sharing", ["VARSHARELIST=([1-2]=1)", "VARSHARELIST=([1,2])", "D=(1,2)"])
def test_tecplot_zones_have_times_and_share_their_grid(read, sharing):
    text = VARIABLES + f"ZONE I=3, J=2, SOLUTIONTIME=0.5\n{POINTS}"
    text += f"ZONE I=3, J=2, SOLUTIONTIME=2, F=BLOCK\n{sharing}\n{rows(-FIELD[:, 2:4].T)}"
    table = read(text, time_unit="ms")
    assert_vectors(table[table["t"] == 0.5e-3], FIELD)
    assert_vectors(table[table["t"] == 2e-3], FIELD * [1, 1, -1, -1, 1])


def test_a_scalar_in_a_tecplot_file(read):
    text = 'VARIABLES = "x", "y", "u", "v", "T [K]"\nZONE I=6\n' + rows(FIELD)
    np.testing.assert_allclose(read(text, columns={"u": "T"})["u"], FIELD[:, 4])


@pytest.mark.parametrize(
    ("zone", "message"),
    [
        ("ZONE I=4, J=2, F=BLOCK\n" + BLOCKS, "24 values, where 8 points need 32"),
        ("ZONE I=2, J=2, F=BLOCK\n" + BLOCKS, "24 values, where 4 points need 16"),
        ("ZONE I=3, J=2\n" + rows(FIELD[:, :4].T), "DATAPACKING"),
        ("ZONE I=3, J=2, F=BLOCK, VARLOCATION=([3-4]=CELLCENTERED)\n" + BLOCKS, "centres"),
        ("ZONE F=FEPOINT\n" + POINTS + QUADS, "number of nodes"),
        ("ZONE I=6, VARSHARELIST=([1-2])\n" + rows(FIELD[:, 2:4]), "not above it"),
        ("ZONE I=3, J=2\n1 2 3 4\n1 2 3\n", "Line 5 has 3 values"),
        ("ZONE I=9, F=BLOCK\n99999999999*1\n", "limit"),
    ],
)
def test_a_broken_tecplot_zone_is_refused(read, zone, message):
    with pytest.raises(ValueError, match=message):
        read(VARIABLES + zone)


CG6 = (
    "/\t\tCG-6 Survey\n/\t\tSurvey Name:\tridge\n/\t\tX Scale [arc-sec/ADU]:\t0.03\n/\n/Station\t"
    "Date\tTime\tCorrGrav\tLine\tStdDev\tStdErr\tX\tY\tSensorTemp\tInstrHeight\tLatUser\tLonUser\t"
    "ElevUser\tLatGPS\tLonGPS\tElevGPS\tCorrections[drift-temp-na-tide-tilt]\n"
)
STATIONS = np.array([[8.2, 50.1, 210], [8.23, 50.12, 204.5], [8.25, 50.15, 215]])
GRAVITY = np.array([4100.25, 4101.5, 4099.75])


def cg6(user, gps):
    return CG6 + "".join(
        f"S {i}\t2024-05-16\t09:{i}0:00\t{GRAVITY[i]}\t1\t0.05\t0.00{i + 1}\t{i}.5\t-{i}\t0.{i}\t"
        + "\t".join(
            map(str, [i / 10, *np.array([user[i], gps[i]])[:, [1, 0, 2]].ravel(), "11011\n"])
        )
        for i in range(3)
    )


@pytest.mark.parametrize(
    ("user", "gps", "source"),
    [
        (STATIONS, STATIONS + 1e-4, "LonUser"),
        (STATIONS, np.full((3, 3), "--"), "LonUser"),
        (STATIONS[[0, 0, 0]], STATIONS, "LonGPS"),
        (0 * STATIONS, STATIONS, "LonGPS"),
    ],
)
def test_a_cg6_is_placed_by_its_stations_and_not_its_tilts(read, caplog, user, gps, source):
    table = read(cg6(user, gps), labels=True)
    np.testing.assert_allclose(table[["x", "y", "z"]], STATIONS)
    np.testing.assert_allclose(table[["u", "sigma"]].T, [GRAVITY * 1e-5, [1e-8, 2e-8, 3e-8]])
    assert table["sensor"].tolist() == ["S 0", "S 1", "S 2"]
    assert table.attrs["geographic"]
    assert source in caplog.text
    assert "not used" not in caplog.text


def test_the_gps_places_of_a_cg6_bring_their_own_heights(read, tmp_path):
    text = cg6(STATIONS + 1, STATIONS)
    table = read(text, columns={"x": "LonGPS", "y": "LatGPS"})
    np.testing.assert_allclose(table[["x", "y", "z"]], STATIONS)
    assert table.attrs["geographic"]
    assert "Scintrex" in kind(tmp_path, text)


def cg5(names):
    header = f"/------{names}-----ALT.------GRAV.---SD.--TILTX--TILTY-TEMP---TIDE---DUR-REJ-----"
    header += "TIME----DEC.TIME+DATE--TERRAIN---DATE\n"
    return "\n/\tCG-5 SURVEY\n/\tLONG:  \t8.2000000 E\n/\tDate:  \t2024/ 5/16\n" + "".join(
        f"Line\t   {i}.000N\n{header} {y:.7f} {x:.7f} {z:.4f} {GRAVITY[i]:.3f} 0.012 -1.2 0.{i} "
        f"-2.{i} 0.023  60   {i} 10:{i}1:02   45397.4{i}    0.0000  2024/05/16\n"
        for i, (x, y, z) in enumerate(STATIONS)
    )


def test_a_cg5_has_degrees_or_the_numbers_of_its_stations(read, tmp_path):
    table = read(cg5("LAT--------LONG"))
    np.testing.assert_allclose(table[["x", "y", "z", "u"]], np.c_[STATIONS, GRAVITY * 1e-5])
    np.testing.assert_allclose(table["t"], [0, 600, 1200])
    assert table.attrs["geographic"]
    text = cg5("LINE-----STATION")
    assert "Scintrex" in kind(tmp_path, text)
    with pytest.raises(ValueError, match="No column holds positions"):
        read(text)
    table = read(text, columns={"x": "STATION", "y": "LINE"})
    np.testing.assert_allclose(table[["x", "y", "z"]], STATIONS)
    assert "geographic" not in table.attrs


def hoboconnect(label, zone, start, step=1800):
    """Return an export of twelve readings from a moment in UTC, and their seconds since 1970."""
    instants = datetime.datetime.fromisoformat(f"{start}Z").timestamp() + step * np.arange(12)
    stamps = [datetime.datetime.fromtimestamp(t, zoneinfo.ZoneInfo(zone)) for t in instants]
    lines = [f"{i + 1},{stamp:%Y-%m-%d %H:%M:%S},{i}.5\n" for i, stamp in enumerate(stamps)]
    return f'#,Date-Time ({label}),"Temperature , °C"\n' + "".join(lines), instants


@pytest.mark.parametrize("step", [600, 1800, 3600])
@pytest.mark.parametrize(
    ("label", "zone", "start"),
    [
        ("EST", "America/New_York", "2024-01-10T12:00"),
        ("EDT", "America/New_York", "2024-07-10T12:00"),
        ("EST", "America/Panama", "2024-07-10T12:00"),
        ("EST", "America/Panama", "2024-03-10T06:00"),
        ("MST", "America/Phoenix", "2024-11-03T07:00"),
        ("EDT", "America/New_York", "2024-03-10T06:00"),
        ("EST", "America/New_York", "2024-11-03T05:00"),
        ("CET/CEST", "Europe/Berlin", "2024-03-31T00:00"),
        ("CEST/CET", "Europe/Berlin", "2024-10-27T00:00"),
        ("CET/CEST", "Etc/GMT-1", "2024-03-31T00:00"),
        ("CST/CDT", "America/Chicago", "2024-07-10T12:00"),
        ("GMT/IST", "Europe/Dublin", "2024-07-10T12:00"),
        ("AEDT/AEST", "Australia/Sydney", "2024-04-06T15:00"),
        ("BST", "Europe/London", "2024-07-10T12:00"),
        ("GMT+5:30", "Asia/Kolkata", "2024-07-10T12:00"),
        ("-03", "America/Sao_Paulo", "2024-07-10T12:00"),
    ],
)
def test_hoboconnect_gives_the_right_instants(read, caplog, label, zone, start, step):
    text, instants = hoboconnect(label, zone, start, step)
    table = read(text, positions=[0.0])
    np.testing.assert_array_equal(table["t"] + table.attrs["time_origin"], instants)
    assert "time_zone" not in caplog.text


@pytest.mark.parametrize(
    ("label", "zone", "told"),
    [
        ("CST", "Asia/Shanghai", "also that of Asia/Shanghai"),
        ("IST", "Asia/Jerusalem", "also that of Asia/Jerusalem"),
        ("NPT", "Asia/Kathmandu", "not known"),
        ("China Standard Time", "Asia/Shanghai", "not known"),
    ],
)
def test_an_unclear_zone_is_told_and_can_be_settled(read, caplog, label, zone, told):
    text, instants = hoboconnect(label, zone, "2024-01-10T12:00")
    assert read(text, positions=[0.0], time_zone=zone).attrs["time_origin"] == instants[0]
    assert told not in caplog.text
    read(text, positions=[0.0])
    assert told in caplog.text


def test_the_readings_of_a_hoboconnect_workbook_are_found(read):
    book = openpyxl.Workbook()
    book.active.title = "Data"
    for page in (book.active, book.create_sheet("Events"), book.create_sheet("Details")):
        page.append(["#", "Date-Time (CET)", "Temperature , °C"])
        page.append([1, datetime.datetime(2024, 1, 1, 1), len(page.title)])
    book.save(file := io.BytesIO())
    table = read(file.getvalue(), positions=[0.0])
    assert (table["u"].tolist(), table.attrs["time_origin"]) == ([4], 1_704_067_200)


def sections(first, second):
    return (
        "Data file for DataLogger.\n=========\nDATE       : 17/03/2024\nTIME       : 09:00:00\n"
        "[Logger settings]\n  Instrument number       =    UTC+1  \n  Number of channels      =2\n"
        f"[Channel 1]\n  Identification          =PRESSURE\n[Channel 2]\n{second}\n"
        f"[Channel 1 from data header]\n  Identification          =LEVEL\n{first}\n\n"
    )


TEMPERATURE = "  Identification          =TEMPERATURE\n  "
STAMPED = (
    "[Data]\n3\n2024/03/16 10:00:00.0       1.500      11.000\n"
    "2024/03/16 10:00:00.5                  11.125\n2024/03/16 10:00:01.0     102.250      11.250\n"
)
CLOSING = "END OF DATA FILE OF DATALOGGER FOR WINDOWS\n"
WELLS = {
    "lev": sections("  Unit =kPa", TEMPERATURE + "Unit =°C") + STAMPED + CLOSING,
    "mon": sections("  Range =175.0   kPa", TEMPERATURE + "Range =100.0 °C") + STAMPED + CLOSING,
    "Diver's CSV": sections("", "")
    + "Date/time;Level[kPa];Temperature[°C]\n2024/03/16 10:00:00;1,500;11,000\n"
    + "2024/03/16 10:00:00.5;;11,125\n2024/03/16 10:00:01;102,250;11,250\n"
    + CLOSING,
    "Solinst's CSV": "Serial_number:\n1020\nProject ID:\n7\nLocation:\nLevel\nLEVEL\nUNIT: kPa\n"
    "Offset: 0.000000 kPa\nTEMPERATURE\nUNIT: °C\nDate,Time,ms,LEVEL,TEMPERATURE\n"
    "3/16/2024,10:00:00 am,0,1.5,11\n3/16/2024,10:00:00 am,500,,11.125\n"
    "3/16/2024,10:00:01 am,0,102.25,11.25\n",
}


@pytest.mark.parametrize("name", WELLS)
def test_a_well_logger_has_its_channels_and_their_units(read, name):
    raw = WELLS[name].encode("cp1252")
    table = read(raw, positions=[0.0], sensors=["level"])
    np.testing.assert_allclose(table[["t", "u"]], [[0, 1500], [1, 102_250]])
    clock = datetime.datetime(2024, 3, 16, 10 if "Solinst" in name else 9, tzinfo=datetime.UTC)
    assert table.attrs["time_origin"] == clock.timestamp()
    table = read(raw, positions=[0.0], sensors=["temperature"])
    np.testing.assert_allclose(table[["t", "u"]], [[0, 11], [0.5, 11.125], [1, 11.25]])


def test_a_short_diver_file_is_pointed_out(read, caplog):
    read(WELLS["mon"].replace("[Data]\n3", "[Data]\n40"), positions=[0.0], sensors=[3])
    assert "announces 40 rows, but there are 3" in caplog.text


@pytest.mark.parametrize("separator", [" ", ",", "\t"])
@pytest.mark.parametrize(
    "closing", ["End of file", "That is all, and no more, no more, no more", "Wrote 3 rows to disk"]
)
def test_a_closing_sentence_is_no_row(read, caplog, separator, closing):
    table = read(rows(FIELD[:, :3], separator=separator) + closing, columns={"x": 1, "u": 3})
    np.testing.assert_allclose(table, FIELD[:, [0, 2]])
    assert "Skipped line 7" in caplog.text


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


def zipped(name, content):
    def write(file):
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr(name, content)

    return saved(write)


LAS = "~Version\n VERS. 2.0 : LAS\n~Curve\n DEPT.M : depth\n~A\n10 1.5\n20 2.5\n30 3.5\n"
UNREAD = {
    "Universal File": ("a.uff", b"    -1\n    58\nNONE\n  1.0  2.0\n    -1\n"),
    "DaVis": ("B00001.VC7", bytes(256) + FIELD.tobytes()),
    "Tecplot": ("a.plt", b"#!TDV112\x01\0\0\0"),
    "MATLAB": ("a", saved(lambda file: scipy.io.savemat(file, {"u": FIELD}))),
    "TDMS": ("a", b"TDSm\x0e\0\0\0\x69\x12\0\0"),
    "Campbell": ("a.dat", b'"TOB1","bed","CR1000"\r\n"SECONDS"\r\n\0\x01'),
    "HOBO": ("a.hobo", b"HOBO\x88\x01\0\0\0\x02"),
    "Solinst": ("a", b'<?xml version="1.0" ?>\n<Body_xle>\n</Body_xle>\n'),
    "SEG-Y": ("a", "C 1 CLIENT".ljust(3200).encode("cp037") + bytes(400)),
    "SEG-2": ("a.dat", b"\x55\x3a\x01\0\x60\0"),
    "VTK": ("a", b"# vtk DataFile Version 3.0\nfield\nASCII\n"),
    "LAS well log": ("a", LAS.encode()),
    "a NumPy array": ("a", saved(lambda file: np.save(file, FIELD))),
    "archive of NumPy": ("a", saved(lambda file: np.savez(file, u=FIELD))),
    "Parquet": ("a", b"PAR1\x15\x04\x15\0"),
    "old Excel": ("a", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"),
    "OpenDocument": ("a", zipped("mimetype", "application/vnd.oasis.opendocument.spreadsheet")),
    "a zip archive": ("a", zipped("table.csv", "x,u\n1,2\n")),
    "gzip": ("a", gzip.compress(b"x,u\n1,2\n")),
    "PDF": ("a", b"%PDF-1.7\n"),
    "JSON": ("a", json.dumps({"u": np.ones((999, 2)).tolist()}, indent=1).encode()),
}


@pytest.mark.parametrize("name", UNREAD)
def test_a_format_that_is_not_read_is_named(tmp_path, name):
    (path := tmp_path / UNREAD[name][0]).write_bytes(UNREAD[name][1])
    with pytest.raises(ValueError, match=rf"This is [^.]*{re.escape(name)}.*not read\. \w+"):
        pg.read_table(path)


@pytest.mark.parametrize(
    "title",
    [
        '{"rate": 10}',
        "[[settings]]",
        "Variables = 2",
        "Variables = x, u\nTime zone",
        "C 1 probe",
        "[Channel 1]\n[Data]",
        "mode=block",
        "Variables = 2\nTime zone offset=1",
        "U: 5 V",
        "PAR1",
        "/ CG-6 Survey",
        "Note: Date-Time (local) is off",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_table_is_not_mistaken_for_a_format(tmp_path, title, encoding):
    (path := tmp_path / "a.mat").write_text(f"{title}\nx,u\n1,2\n3,4\n", encoding=encoding)
    np.testing.assert_array_equal(pg.read_table(path), [[1, 2], [3, 4]])


def test_the_table_of_a_las_file_can_be_picked_out(read, caplog):
    table = read(LAS, header_row=0, data_row=6, separator="space", columns={"x": 1, "u": 2})
    assert table["u"].tolist() == [1.5, 2.5, 3.5]
    assert "LAS well log" in caplog.text


@pytest.mark.parametrize("name", ["version 8", "version 10"])
def test_davis_after_a_spreadsheet(read, name):
    table = csv.reader(DAVIS[name].splitlines(), delimiter="\t" if "8" in name else ";")
    csv.writer(file := io.StringIO()).writerows(table)
    assert_vectors(read(file.getvalue()))


@pytest.mark.parametrize(
    ("text", "separator"),
    [
        (DAVIS["CSV"], ";"),
        (
            "x [m],y [m],u [m/s],v [m/s],Vector type [-]\n"
            + rows(FIELD[:, :4], VALID, separator=","),
            ",",
        ),
        (cg6(STATIONS, STATIONS).split("/\n/")[1], "\t"),
    ],
)
def test_the_order_of_an_export_s_columns_does_not_matter(read, text, separator):
    turned = [separator.join(line.split(separator)[::-1]) + "\n" for line in text.splitlines()]
    np.testing.assert_array_equal(read("".join(turned)), read(text))


def test_coordinates_in_place_of_a_cg6_s_tilts_are_used(read):
    text = "Station,Date,Time,CorrGrav,X,Y\nA,2024-05-16,09:00:00,4100.5,442000,5550000\n"
    assert read(text)[["x", "y"]].to_numpy().tolist() == [[442_000, 5_550_000]]
