"""Sound files, written by soundfile, against NumPy's transform."""

import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

import pdegp_jax as pg
from pdegp_jax.readers.audio import recording, spectra

RATE, X = 8000, [0.0, 0.1, 0.25]
SOUND = np.random.default_rng(0).uniform(-0.5, 0.5, (400, 3))


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(sound=SOUND, name="a.wav", rate=RATE, subtype=None):
    soundfile.write(name, sound, rate, subtype)
    return name


def values(table):
    return table["u"].to_numpy().reshape(-1, table["sensor"].nunique())


def places(table):
    return table.drop_duplicates("sensor")[["x", "y", "z"]].to_numpy()


@pytest.mark.parametrize(
    ("name", "subtype", "step"),
    [
        ("a.wav", "PCM_U8", 2**-7),
        ("a.wav", "ULAW", 2**-5),
        ("a.WAV", "PCM_16", 2**-15),
        ("a.wav", "PCM_24", 2**-23),
        ("a.wav", "PCM_32", 2**-31),
        ("a.wav", "FLOAT", 2**-24),
        ("a.wav", "DOUBLE", 1e-16),
        ("a.flac", "PCM_24", 2**-23),
    ],
)
def test_encodings(name, subtype, step, caplog):
    table = pg.read_audio(written(name=name, subtype=subtype), positions=X, band=(100, 1500))
    assert list(table) == ["x", "y", "z", "frequency", "u", "sensor"]
    np.testing.assert_array_equal(table["frequency"][::3], np.arange(100, 1501, 20))
    np.testing.assert_array_equal(places(table), np.pad(np.c_[X], [(0, 0), (0, 2)]))
    np.testing.assert_allclose(values(table), np.fft.rfft(SOUND, axis=0)[5:76], atol=50 * step)
    assert not caplog.messages


def test_a_file_for_each_microphone(tmp_path, caplog):
    names = [written(SOUND[:, i], f"mic{n}.flac") for i, n in enumerate((1, 2, 10))]
    expected = values(pg.read_audio(written(name="all.caf"), positions=X))
    (tmp_path / "all.caf").unlink()
    for given in (names, tmp_path):
        np.testing.assert_allclose(values(pg.read_audio(given, positions=X)), expected, atol=2e-3)
    assert not caplog.messages
    pg.read_audio(sorted(names), positions=X)
    assert "not that of their numbers" in caplog.text
    written(SOUND[:300, 0], names[0])
    assert pg.read_audio(names, positions=X).attrs["audio"]["length"] == 300
    assert "cut to the shortest" in caplog.text


def test_positions_from_a_table_or_from_acoular(tmp_path):
    (tmp_path / "mics.csv").write_text("name;x (cm);z (cm)\na;0;1,5\nb;10;2\nc;25;3\n")
    rows = (
        f'<pos Name="P{x}" x="\t{x}" y="0" z="{z}"/>'
        for x, z in ((0, 0.015), (0.1, 0.02), (0.25, 0.03))
    )
    (tmp_path / "mics.xml").write_text(f'<MicArray name="a">{"".join(rows)}</MicArray>')
    for name in ("mics.csv", "mics.xml"):
        table = pg.read_audio(written(), positions=name, channels=[2, 0])
        np.testing.assert_allclose(places(table), [[0.25, 0, 0.03], [0, 0, 0.015]])
    np.testing.assert_allclose(values(table), np.fft.rfft(SOUND, axis=0)[1:-1, [2, 0]], atol=2e-3)
    (tmp_path / "mics.xml").write_text('<!DOCTYPE a [<!ENTITY b "c">]><a><pos x="&b;"/></a>')
    with pytest.raises(ValueError, match="DOCTYPE"):
        pg.read_audio("a.wav", positions="mics.xml")


@pytest.mark.parametrize("subtype", ["PCM_16", "FLOAT"])
def test_clipping_and_silence_are_named(subtype, caplog):
    t = np.arange(4800) / 48000
    slow = 0.99997 * np.sin(2 * np.pi * 20 * t)  # whose crests have equal samples
    clipped = np.clip(np.sin(2 * np.pi * 440 * t), -1, 0.9) / 3
    sound = np.c_[slow, 0 * t + 0.1, np.clip(1.3 * np.sin(2 * np.pi * 440 * t), -1, 1), clipped]
    table = pg.read_audio(written(sound, rate=48000, subtype=subtype), positions=[0, 1, 2, 3])
    assert "Silent, and left out: channel 1." in caplog.text
    assert "Clipping in channel 2, channel 3." in caplog.text
    assert places(table)[:, 0].tolist() == table["sensor"].unique().tolist() == [0, 2, 3]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "Give the `positions` of its 3 channel"),
        ({"positions": X[:2]}, r"3 channel\(s\), but there are 2 positions"),
        ({"positions": X, "channels": [0, 3]}, "from 0 to 2"),
        ({"positions": X, "channels": [1, 1]}, "different numbers"),
        ({"positions": X, "band": (5000, 6000)}, "No bin lies"),
        ({"positions": X, "band": (500, 100)}, r"\(low, high\)"),
        ({"positions": np.eye(3), "dim": 1}, "more than 1 coordinate"),
    ],
)
def test_bad_arguments(options, cause):
    with pytest.raises(ValueError, match=cause):
        pg.read_audio(written(), **options)


def test_bad_files(tmp_path, monkeypatch):
    for name in ("text.wav", "text.sofa"):
        (tmp_path / name).write_text("x,u\n1,2\n")
    for path, cause in [
        (
            [written(), written(name="b.wav", rate=16000)],
            "mixed: 'a.wav' has 8,000 Hz, 'b.wav' has 16",
        ),
        ("text.wav", "no sound file"),
        ("text.sofa", "no SOFA file"),
        ("none.wav", "no file"),
        (written(SOUND * [1, np.nan, 1], "c.wav", subtype="FLOAT"), "not finite in channel 1"),
        (written(0 * SOUND, "d.wav"), "Every channel is silent"),
        (written(SOUND[:0], "e.wav"), "fewer than 3 samples"),
    ]:
        with pytest.raises(ValueError, match=cause):
            pg.read_audio(path, positions=X)
    for change, cause in [
        (lambda: monkeypatch.setattr(spectra, "MOST_SPECTRAL_VALUES", 500), "narrower `band`"),
        (lambda: monkeypatch.setattr(recording, "MOST_AUDIO_SAMPLES", 1000), "1,200 samples"),
        (lambda: monkeypatch.setitem(sys.modules, "soundfile", None), r"pdegp-jax\[audio\]"),
    ]:
        change()
        with pytest.raises(ValueError, match=cause):
            pg.read_audio("a.wav", positions=X)


@pytest.mark.parametrize(
    ("length", "frame", "frames"), [(800, None, 1), (801, 0.02, 12), (20000, None, 11)]
)
def test_there_and_back(length, frame, frames):
    t = np.arange(length)[:, None] / RATE
    inside, outside = (
        np.sin(np.pi * t / t[-1]) ** 4 * np.sin(2 * np.pi * f * t + X) for f in (700, 3300)
    )
    name = written(inside + outside, subtype="FLOAT")
    table = pg.read_audio(name, positions=X, band=(0, 2000), frame=frame)
    assert len(values(table)) == frames * table["frequency"].nunique()
    pg.write_audio("b.wav", 3 * values(table), like=table)
    sound, rate = soundfile.read("b.wav")
    assert rate == RATE
    np.testing.assert_allclose(sound, 3 * inside, atol=0.01 if frame else 1e-3)


def test_what_cannot_be_written():
    table = pg.read_audio(written(), positions=X)
    for name, given, like, cause in [
        ("b.flac", values(table), table, "must end in .wav"),
        ("b.mp3", values(table), table, "must end in .wav"),
        ("b.wav", values(table)[1:], table, r"shape \(199, points\)"),
        ("b.wav", np.ones((199, 1025)), table, "may have 1,024"),
        ("b.wav", values(table), None, "not from a sound file"),
    ]:
        with pytest.raises(ValueError, match=cause):
            pg.write_audio(name, given, like=like)


@pytest.mark.parametrize("name", ["a.wav", "a.flac"])
def test_a_part_of_a_recording(name, monkeypatch):
    whole = soundfile.read(written(name=name))[0]
    monkeypatch.setattr(recording, "MOST_AUDIO_SAMPLES", 1000)  # fewer than the file has
    for limits, part in [
        ({"from_time": 0.01, "to_time": "35 ms"}, whole[80:280]),
        ({"from_time": "0.025", "to_time": "2 min"}, whole[200:]),
        ({"to_time": 0.0125}, whole[:100]),
    ]:
        table = pg.read_audio(name, positions=X, **limits)
        np.testing.assert_allclose(values(table), np.fft.rfft(part, axis=0)[1:-1], atol=1e-12)
    for limits, cause in [
        ({"from_time": 1}, "it ends at 0.05 s"),
        ({"from_time": 0.02, "to_time": 0.01}, "must be later"),
        ({"from_time": -1}, "count from the first sample"),
        ({"to_time": "10:30"}, "number of seconds"),
        ({"to_time": 1e-4}, "fewer than 3 samples from `from_time`"),
    ]:
        with pytest.raises(ValueError, match=cause):
            pg.read_audio(name, positions=X, **limits)


def test_the_flags_that_cut(pdegp):
    status, text = pdegp(f"inspect {written()} --positions 0,1,2 --from 0.01 --to 35ms")
    assert (status, "200 samples" in text, "0.01 s to 0.035 s" in text) == (0, True, True), text
    assert "--average does not apply" in pdegp("inspect a.wav --positions 0,1,2 --average 1")[1]


CONTAINERS = [
    ("a.wav", {"format": "WAV"}),
    ("a.wav", {"format": "WAVEX"}),
    ("a.wav", {"format": "WAV", "endian": "BIG"}),
    ("a.wav", {"format": "RF64"}),
    ("a.w64", {}),
    ("a.aiff", {}),
    ("a.caf", {}),
]


def assert_reads(name, sound):
    table = pg.read_audio(name, positions=X, frame=0)
    assert table.attrs["audio"]["length"] == len(sound)
    expected = np.fft.rfft(sound, axis=0)[1 : (len(sound) + 1) // 2]
    np.testing.assert_allclose(values(table), expected, atol=1e-9)


@pytest.mark.parametrize(("name", "form"), CONTAINERS)
def test_a_file_that_is_cut_short(name, form, caplog):
    soundfile.write(name, SOUND[:399], RATE, "PCM_24", **form)  # an odd size, which is padded
    whole = soundfile.read(name)[0]
    assert_reads(name, whole)
    assert not caplog.messages
    Path(name).write_bytes(Path(name).read_bytes()[: -9 * 300 - 4])
    assert_reads(name, whole[:98])
    assert "is cut short" in caplog.text


def test_a_flac_file_that_is_cut_short_or_unfinished(caplog):
    whole = soundfile.read(written(np.tile(SOUND, (30, 1)), "a.flac"))[0]
    content = Path("a.flac").read_bytes()
    Path("a.flac").write_bytes(content[:-100])
    assert_reads("a.flac", whole[: 2 * 4096])  # the blocks that are whole
    assert "cut short or damaged" in caplog.text
    Path("a.flac").write_bytes(content[:22] + bytes(4) + content[26:])  # the count of samples
    with pytest.raises(ValueError, match="never finished"):
        pg.read_audio("a.flac", positions=X)


@pytest.mark.parametrize(
    ("form", "size", "told"),
    [
        ("WAV", 0, "never finished"),
        ("WAV", 2**32 - 1, "never finished"),
        ("WAV", 2**31 - 1, "cut short"),
        ("RF64", 0, "never finished"),
        ("WAV", 600, "1,800 bytes after the 0.0125 s"),
    ],
)
def test_a_header_that_was_never_finished(form, size, told, caplog):
    soundfile.write("a.wav", SOUND * (np.arange(400) > 50)[:, None], RATE, format=form)
    whole, content = soundfile.read("a.wav")[0], bytearray(Path("a.wav").read_bytes())
    if form == "RF64":
        content[20:44] = bytes(24)
    else:
        content[4:8] = min(size + 36, 2**32 - 1).to_bytes(4, "little")
        content[40:44] = size.to_bytes(4, "little")
    Path("a.wav").write_bytes(content)
    assert_reads("a.wav", whole[:100] if size == 600 else whole)
    assert told in caplog.text
    assert Path("a.wav").read_bytes() == content


@pytest.mark.parametrize("tail", [b"LIST\4\0\0\0INFO", b"TAG" + b"title" * 25, bytes(512)])
def test_what_follows_the_samples_is_no_fault(tail, caplog):
    whole = soundfile.read(written())[0]
    Path("a.wav").write_bytes(Path("a.wav").read_bytes() + tail)
    assert_reads("a.wav", whole)
    assert not caplog.messages
