"""Files of positions whose labels say which row belongs to which channel or column."""

from pathlib import Path

import numpy as np
import pytest
import soundfile

import pdegp_jax as pg
from pdegp_jax.cli.sound import read_rows
from pdegp_jax.readers.account import ReadReport

SOUND = np.random.default_rng(0).uniform(-0.5, 0.5, (16, 4))


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("a.wav", SOUND, 8000, "DOUBLE")


def listed(header, labels):
    """A file in which the row with the nth label has x = n."""
    rows = "".join(f"{label},{row},0\n" for row, label in enumerate(labels.split("|")))
    Path("m.csv").write_text(f"{header},x,y\n{rows}")
    return Path("m.csv")


def rows_of_channels(positions, path="a.wav", **options):
    first = pg.read_audio(path, positions=positions, **options).drop_duplicates("sensor")
    np.testing.assert_allclose(first["u"], np.fft.rfft(SOUND, axis=0)[1, first["sensor"]])
    return dict(zip(first["sensor"], first["x"], strict=True))


SHUFFLED, IN_ORDER = {0: 1, 1: 3, 2: 0, 3: 2}, {0: 0, 1: 1, 2: 2, 3: 3}


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("channel", "2|0|3|1"),
        ("Channel No.", "3|1|4|2"),
        ("CH", "3.0|1.0|4.0|2.0"),
        ("mic", "3|1|4|2"),
        ("mic_id", "M03|M01|M04|M02"),
        ("name", "Mic 3|Mic 1|Mic 4|Mic 2"),
        ("cable", "ch2|ch0|ch3|ch1"),
        ("input", "Dev1/ai2|Dev1/ai0|Dev1/ai3|Dev1/ai1"),
        ("no,mic,channel", "1,4,3|2,3,1|3,2,4|4,1,2"),
        ("name,mic", "a,3|b,1|c,4|d,2"),
    ],
)
def test_labels_that_number_the_channels(header, labels, caplog):
    assert rows_of_channels(listed(header, labels)) == SHUFFLED
    assert rows_of_channels("m.csv", channels=[3, 0]) == {3: 2, 0: 1}
    assert not caplog.messages


@pytest.mark.parametrize(
    ("header", "labels", "channels", "rows", "told"),
    [
        ("index", "2|0|3|1", None, SHUFFLED, "paired by column 'index'"),
        ("No.", "3|1|4|2", None, SHUFFLED, "paired by column 'No.'"),
        ("no", "1|2|3|4", None, IN_ORDER, ""),
        ("no", "1|2", [3, 1], {3: 0, 1: 1}, ""),
        ("channel", "2|0", None, {0: 1, 2: 0}, "left out: channel 1, channel 3"),
        ("channel", "4|1|2", None, {0: 1, 1: 2, 3: 0}, "left out: channel 2"),
        ("channel", "2|1", [1, 2], {1: 1, 2: 0}, ""),
        ("channel", "2|1", [0, 1], {0: 1, 1: 0}, ""),
        ("channel", "17|18|21|22", None, IN_ORDER, "order of the file"),
        ("channel", "1|2|1|2", None, IN_ORDER, "order of the file"),
        ("mic", "4711|2050|3108|1999", None, IN_ORDER, "order of the file"),
        ("name", "left|right|top|rear", None, IN_ORDER, "order of the file"),
    ],
)
def test_labels_that_leave_something_open(header, labels, channels, rows, told, caplog):
    assert rows_of_channels(listed(header, labels), channels=channels) == rows
    assert told in caplog.text
    assert len(caplog.messages) == bool(told)


@pytest.mark.parametrize(
    ("header", "labels", "channels", "cause"),
    [
        ("channel", "2|1", None, "1,2 if they count from 0, and 0,1 if from 1"),
        ("channel", "3|2|1", [1, 2], "from 0 or from 1"),
        ("channel", "0|2|2|1", None, "needs one position"),
        ("channel", "4|0|1|2", None, "needs one position"),
        ("channel", "0|1|2|3|4", None, "There are 5 positions"),
        ("channel", "0|1|2", [0, 3], "needs one position"),
        ("index", "0|1|2", None, "there are 3 positions"),
    ],
)
def test_labels_that_cannot_be_right(header, labels, channels, cause):
    with pytest.raises(ValueError, match=cause):
        pg.read_audio("a.wav", positions=listed(header, labels), channels=channels)


@pytest.mark.parametrize(
    ("names", "header", "labels", "rows"),
    [
        ("n s e w", "file", "e.wav|n.wav|w.wav|s.wav", SHUFFLED),
        ("fl fr rl rr", "corner", "RL|FL|RR|FR", SHUFFLED),
        ("n s e w", "channel", "3|1|4|2", SHUFFLED),
        ("take2_03 take2_05 take2_08 take2_10", "channel", "8|3|10|5", SHUFFLED),
        ("mic1 mic2 mic3 mic4", "channel", "2|0|3|1", SHUFFLED),
        ("mic3 mic1 mic4 mic2", "mic", "1|2|3|4|5", {0: 2, 1: 0, 2: 3, 3: 1}),
    ],
)
def test_a_file_for_each_microphone(names, header, labels, rows, caplog):
    paths = [f"{name}.wav" for name in names.split()]
    for path, signal in zip(paths, SOUND.T, strict=True):
        soundfile.write(path, signal, 8000, "DOUBLE")
    assert rows_of_channels(listed(header, labels), paths) == rows
    assert not caplog.messages


@pytest.mark.parametrize(
    ("word", "numbers", "rows", "told"),
    [
        ("Point \t", (1, 2, 3, 4), IN_ORDER, ""),
        ("Point ", (3, 1, 4, 2), IN_ORDER, "would pair them otherwise"),  # as Acoular reads it
        ("Point ", (4, 1), {0: 1, 3: 0}, "left out"),
        ("Mic ", (3, 1, 4, 2), SHUFFLED, ""),
        ("", (3, 1, 4, 2), SHUFFLED, ""),
    ],
)
def test_the_names_in_acoulars_xml(word, numbers, rows, told, caplog):
    lines = (f'<pos Name="{word}{n}" x="{row}" y="0" z="0"/>' for row, n in enumerate(numbers))
    Path("m.xml").write_text(f"<MicArray>{''.join(lines)}</MicArray>")
    assert rows_of_channels("m.xml") == rows
    assert told in caplog.text
    assert bool(caplog.messages) == bool(told)


WIDE = "time,T1 (°C),T2 (°C),T3 (°C)\n0,1,2,3\n1,1,2,3\n"


def rows_of_columns(positions, text=WIDE, **options):
    Path("w.csv").write_text(text, encoding="utf-8")
    given = {"positions": positions, **options}
    table = read_rows([Path("w.csv")], given, report := ReadReport(), "readings")
    return dict(zip(table["u"], table["x"], strict=True)), " ".join(report.notes)


@pytest.mark.parametrize(
    ("header", "labels", "sensors", "rows", "told"),
    [
        ("sensor", "T3|T1|T2", None, {1: 1, 2: 2, 3: 0}, ""),
        ("thermocouple", "t3|t1|t2", ["T2", "T3", "T1"], {1: 1, 2: 2, 3: 0}, ""),
        ("channel", "3|1|2", ["2", "3", "4"], {1: 1, 2: 2, 3: 0}, ""),
        ("sensor", "T3|T1|T2", ["T1", "T3"], {1: 1, 3: 0}, ""),
        ("sensor", "T3|T4|T1|T2", None, {1: 2, 2: 3, 3: 0}, ""),
        ("sensor", "T3|T1", None, {1: 1, 3: 0}, "left out: 'T2"),
        ("sensor", "top|middle|bottom", None, {1: 0, 2: 1, 3: 2}, "order of the file"),
        ("no", "1|2|3", ["T3", "T2", "T1"], {1: 2, 2: 1, 3: 0}, "would pair them otherwise"),
    ],
)
def test_labels_that_name_a_wide_tables_sensors(header, labels, sensors, rows, told):
    found, notes = rows_of_columns(listed(header, labels), sensors=sensors)
    assert (found, told in notes, bool(notes)) == (rows, True, bool(told))


def test_a_table_with_a_row_per_sensor():
    text = "time,0,1,2\nA,1,1,1\nB,2,2,2\n"
    assert rows_of_columns(listed("sensor", "B|A"), text, transpose=True)[0] == {1: 1, 2: 0}


def test_a_misspelt_label_in_a_file_of_another_order():
    with pytest.raises(ValueError, match="Correct those labels"):
        rows_of_columns(listed("sensor", "T3|T1|TZ"))


def test_positions_in_degrees():
    Path("m.csv").write_text("station,lon,lat\nT2,8,50\nT1,9,51\nT3,10,52\nT4,11,50\n")
    Path("w.csv").write_text(WIDE, encoding="utf-8")
    table = read_rows([Path("w.csv")], {"positions": Path("m.csv")}, ReadReport(), "readings")
    assert (table.attrs["geographic"], table["x"][:3].tolist()) == (True, [9, 8, 10])
    with pytest.raises(ValueError, match="not in degrees"):
        pg.read_audio("a.wav", positions="m.csv")
