"""SOFA files, written and verified by sofar, against NumPy's transform and SciPy's rotations."""

from pathlib import Path

import netCDF4
import numpy as np
import pytest
import sofar
import soundfile
from scipy.spatial.transform import Rotation

import pdegp_jax as pg

RATE = 8000
PAIR = np.array([[0, 0.1, 0], [0, -0.1, 0]])
LINE = [[1, 1, 1], [1.1, 1, 1], [1.2, 1, 1]]
SPHERICAL = {"Type": "spherical", "Units": "degree, degree, metre"}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def written(convention, data, spherical=(), **entries):
    """A file with two receivers and one source, all Cartesian, unless the entries say otherwise."""
    sofa = sofar.Sofa(convention, mandatory=True)
    if np.iscomplexobj(data):
        entries |= {"Data_Real": data.real, "Data_Imag": data.imag}
    elif data is not None:
        delays = np.zeros((1, *np.delete(data.shape, 2)[1:]))
        entries = {"Data_IR": data, "Data_SamplingRate": RATE, "Data_Delay": delays} | entries
    for name, value in ({"ReceiverPosition": PAIR, "SourcePosition": [2, 0, 0]} | entries).items():
        if hasattr(sofa, name):
            setattr(sofa, name, value)
        elif isinstance(value, str):
            sofa.add_attribute(name, value)
        else:
            sofa.add_variable(name, value, "double", "MC" if np.ndim(value) == 2 else "IC")
        system = SPHERICAL if name in spherical else {"Type": "cartesian", "Units": "metre"}
        for key, text in system.items() if name.endswith(("Position", "View")) else ():
            (sofa.__setattr__ if hasattr(sofa, f"{name}_{key}") else sofa.add_attribute)(
                f"{name}_{key}", text
            )
    sofar.write_sofa("a.sofa", sofa)
    return "a.sofa"


def values(table):
    return table["u"].to_numpy().reshape(-1, table["sensor"].nunique())


def assert_places(table, expected):
    found = table.drop_duplicates("sensor")[["x", "y", "z"]]
    np.testing.assert_allclose(found, np.reshape(expected, (-1, 3)), atol=1e-12)


def spectra(responses):
    """The bins that hold waves, with a column for each response."""
    return np.fft.rfft(responses.reshape(-1, responses.shape[-1])).T[1:-1]


def test_head_related_responses():
    responses, sources = noise(3, 2, 20), [[0, 0, 2], [90, 0, 2], [180, 30, 2]]
    entries = {"SourcePosition": sources, "Data_Delay": [[0, 4]]}
    name = written("SimpleFreeFieldHRIR", responses, ["SourcePosition"], **entries)
    table = pg.read_audio(Path(name).rename("HEAD.SOFA"))
    assert_places(table, [[2, 0, 0], [0, 2, 0], [-(3**0.5), 0, 1]])
    ears = [np.pad(responses[:, ear], [(0, 0), (n, 4 - n)]) for ear, n in enumerate((0, 4))]
    np.testing.assert_allclose(values(table), np.vstack([spectra(ear) for ear in ears]))
    assert table["receiver"].unique().tolist() == [0, 1]
    assert table.attrs["radiates"]


@pytest.mark.parametrize("frame", [0, 0.004])
def test_delays_longer_than_the_responses(frame):
    t = np.arange(364)[:, None]

    def pulse(delay):
        return np.exp(-(((t - 32 - delay) / 6) ** 2)) * np.sin(1.5 * (t - 32 - delay))

    responses = np.tile(pulse(0)[:64, 0], (1, 2, 1))
    table = pg.read_audio(written("GeneralFIR", responses, Data_Delay=[[90.5, 300]]), frame=frame)
    pg.write_audio("b.wav", values(table), like=table)
    expected = np.hstack([pulse(90.5), pulse(300)])
    np.testing.assert_allclose(soundfile.read("b.wav")[0], expected, atol=0.01 if frame else 1e-6)
    late = pg.read_audio("a.sofa", from_time=100 / RATE)
    np.testing.assert_allclose(values(late), spectra(expected[100:].T), atol=1e-8)


def test_an_array_that_is_moved_and_turned():
    responses = noise(2, 3, 20)
    entries = {"ReceiverPosition": 0.1 * np.eye(3), "ListenerPosition": [[1, 0, 0], [2, 0, 0]]}
    entries["ListenerView"] = [[1, 0, 0], [0, 1, 0]]
    table = pg.read_audio(written("GeneralFIR", responses, **entries))
    turned = [[2, 0.1, 0], [1.9, 0, 0], [2, 0, 0.1]]
    assert_places(table, [*(0.1 * np.eye(3) + [1, 0, 0]), *turned])
    np.testing.assert_allclose(values(table), spectra(responses))
    written("GeneralFIR", responses, SourcePosition=[[0, 0, 1], [0, 0, 2]], **entries)
    with pytest.raises(ValueError, match=r"no single field.*such as 0-2"):
        pg.read_audio("a.sofa")
    assert_places(pg.read_audio("a.sofa", channels=[3, 4, 5]), turned)


@pytest.mark.parametrize(
    ("view", "up", "angles"),
    [
        ([[30, 0, 1], [90, 20, 1]], [0, 0, 1], [[30, 0, 0], [90, -20, 0]]),
        ([[0, 0, 0], [90, 0, 0]], [0, 0, 1], [[0, 0, 0], [90, 0, 0]]),
        ([[0, 0, 1], [40, 90, 1]], [0, 0, 1], [[0, 0, 0], [40, -90, 0]]),
        ([1, 0, 0], [0, 0, 1], [[0, 0, 0], [0, 0, 0]]),
        ([[0, 0, 1], [0, 0, 1]], [[0, 90, 1], [-90, 60, 1]], [[0, 0, 0], [0, 0, 30]]),
    ],
)
def test_spherical_views_as_writers_give_them(view, up, angles):
    entries = {"ReceiverPosition": np.eye(3), "ListenerView": view, "ListenerUp": up}
    table = pg.read_audio(written("GeneralFIR", noise(2, 3, 8), ["ListenerView"], **entries))
    assert_places(table, Rotation.from_euler("ZYX", angles, degrees=True).as_matrix().mT)


def test_an_emitter_moves_in_the_frame_of_its_source():
    responses, entries = noise(3, 2, 8), {"SourceView": [0, 1, 0], "SourceUp": [0, 0, 1]}
    name = written("GeneralFIR", responses, EmitterPosition=np.eye(3)[None], **entries)
    assert_places(table := pg.read_audio(name), [[2, 1, 0], [1, 0, 0], [2, 0, 1]])
    np.testing.assert_allclose(values(table), np.vstack([*map(spectra, responses.swapaxes(0, 1))]))


def test_a_loudspeaker_on_a_turntable(caplog):
    entries = {"SourceView": [[1, 0, 0], [0, 1, 0]], "SourceUp": [0, 0, 1]}
    table = pg.read_audio(written("GeneralFIR", noise(2, 2, 8), **entries))
    assert_places(table, [[-2, 0.1, 0], [-2, -0.1, 0], [0.1, 2, 0], [-0.1, 2, 0]])
    assert "its own frame" in caplog.text
    room = {"GLOBAL_RoomType": "reverberant", "GLOBAL_RoomDescription": "An office"}
    with pytest.raises(ValueError, match="no single field"):  # as the walls do not turn with it
        pg.read_audio(written("GeneralFIR", noise(2, 2, 8), **entries, **room))


@pytest.mark.parametrize("view", [[0, 1, 0], [[1, 0, 0], [0, 1, 0], [-1, 0, 0]]])
def test_a_source_that_moves_keeps_the_frame_of_the_room(view, caplog):
    entries = {"ListenerPosition": [1.1, 4, 1.5], "ListenerView": view, "SourcePosition": LINE}
    name = written("GeneralFIR", noise(3, 1, 8), ReceiverPosition=[0, 0, 0], **entries)
    assert_places(table := pg.read_audio(name), LINE)
    assert not table.attrs["radiates"]
    assert ("no directivity" in caplog.text) == (np.ndim(view) == 2)


def test_sources_around_a_listener_are_in_its_frame(caplog):
    entries = {"ListenerPosition": [0, 0, 2], "SourcePosition": [[1, 0, 2], [-1, 0, 2], [0, 0, 3]]}
    table = pg.read_audio(written("GeneralFIR", noise(3, 2, 8), **entries))
    assert_places(table, [[1, 0, 0], [-1, 0, 0], [0, 0, 1]])
    assert "its own frame" in caplog.text


def test_responses_to_each_emitter():
    responses = noise(1, 2, 8, 3)
    table = pg.read_audio(written("GeneralFIR-E", responses[..., :1]))
    assert_places(table, PAIR)
    np.testing.assert_allclose(values(table), spectra(responses[..., 0]))

    entries = {"EmitterPosition": LINE, "SourcePosition": [0, 0, 0]}
    delays = np.array([[[0, 2, 0], [0, 0, 0]]])
    table = pg.read_audio(written("GeneralFIR-E", responses, Data_Delay=delays, **entries))
    assert_places(table, LINE)
    padded = np.pad(responses[0].mT, [(0, 0), (0, 0), (0, 2)])
    padded[0, 1] = np.roll(padded[0, 1], 2)
    np.testing.assert_allclose(values(table), np.vstack([*map(spectra, padded)]))

    with netCDF4.Dataset("a.sofa", "a") as file:  # the older FIRE has emitters before samples
        file.renameVariable("Data.IR", "Unused")
        file.createVariable("Data.IR", float, ("M", "R", "E", "N"))[:] = responses.mT
    np.testing.assert_allclose(values(pg.read_audio("a.sofa")), values(table))


def test_an_array_hears_one_emitter_at_a_time():
    responses, entries = noise(1, 3, 8, 2), {"ReceiverPosition": LINE, "EmitterPosition": PAIR}
    with pytest.raises(ValueError, match="such as 0-2"):
        pg.read_audio(written("GeneralFIR-E", responses, **entries))
    assert_places(table := pg.read_audio("a.sofa", channels=[3, 4, 5]), LINE)
    np.testing.assert_allclose(values(table), spectra(responses[..., 1]))


@pytest.mark.parametrize("length", [16, 15])
def test_transfer_functions_give_the_same_as_their_responses(length):
    responses, entries = noise(3, 2, length), {"SourcePosition": np.eye(3)}
    expected = pg.read_audio(written("SimpleFreeFieldHRIR", responses, **entries), band=(900, 4000))
    data, entries["N"] = np.fft.rfft(responses), np.fft.rfftfreq(length, 1 / RATE)
    table = pg.read_audio(written("SimpleFreeFieldHRTF", data, **entries), band=(900, 4000))
    np.testing.assert_allclose(table, expected)
    assert table.attrs["audio"] == pytest.approx(expected.attrs["audio"])


@pytest.mark.parametrize("frequency", [[100, 200, 300], [100, 125, 160], [440]])
@pytest.mark.parametrize("convention", ["GeneralTF", "GeneralTF-E"])
def test_transfer_functions_at_a_few_frequencies(convention, frequency):
    data = noise(1, 2, len(frequency), 2) @ [1, 1j]
    table = pg.read_audio(written(convention, data, N=frequency))
    assert_places(table, PAIR)
    assert table["frequency"].unique().tolist() == frequency
    np.testing.assert_array_equal(values(table), data[0].T)
    for options in ({"frame": 0.1}, {"to_time": 1}):
        with pytest.raises(ValueError, match="no time for"):
            pg.read_audio("a.sofa", **options)
    if 125 in frequency:
        with pytest.raises(ValueError, match="uneven frequencies"):
            pg.write_audio("b.wav", values(table), like=table)
    else:
        pg.write_audio("b.wav", values(table), like=table)
        again = pg.read_audio("b.wav", positions=PAIR)
        np.testing.assert_allclose(again, table, atol=1e-6)


def test_receivers_without_positions_of_their_own(caplog):
    written("GeneralFIR", noise(1, 2, 8), ReceiverPosition=[0, 0, 0])
    with pytest.raises(ValueError, match=r"at one point.*`positions`"):
        pg.read_audio("a.sofa")
    assert_places(pg.read_audio("a.sofa", positions=PAIR), PAIR)
    assert not caplog.messages
    pg.read_audio(written("GeneralFIR", noise(3, 2, 8)))
    assert "6 channels are at only 2 points" in caplog.text


@pytest.mark.parametrize(
    ("convention", "cause"),
    [
        ("SimpleFreeFieldHRSOS", r"second-order sections.*sosfilt"),
        ("FreeFieldHRTF", r"spherical harmonics.*evaluate them"),
        ("SimpleHeadphoneIR", r"headphones.*SimpleFreeFieldHRIR"),
    ],
)
def test_what_cannot_be_used_is_named(convention, cause):
    sofar.write_sofa("a.sofa", sofar.Sofa(convention, mandatory=True))
    with pytest.raises(ValueError, match=cause):
        pg.read_audio("a.sofa")


def test_attributes_that_were_left_blank():
    path = written(
        "SimpleFreeFieldHRIR", noise(3, 2, 16), SourcePosition=LINE, SourceView=[1, 0, 0]
    )
    with netCDF4.Dataset(path, "a") as file:
        file["SourceView"].Type = ""
        file["EmitterPosition"].setncatts({"Type": "", "Units": "unknown"})
    assert_places(pg.read_audio(path), LINE)
