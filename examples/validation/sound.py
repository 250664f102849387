"""From sound files through the command line and back, against the usual interpolations."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile
from scipy.interpolate import interp1d
from scipy.special import eval_legendre

import pdegp_jax as pg
from examples.simulations import rooms

BAND, HEAD_BAND = (100, 1500), (100, 4000)


def pdegp(*words: object) -> float:
    """Its time in seconds."""
    start, command = time.perf_counter(), [sys.executable, "-m", "pdegp_jax.cli", *map(str, words)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def spectra(path: Path, band: tuple[float, float]) -> np.ndarray:
    sound, rate = soundfile.read(path)
    frequency = np.fft.rfftfreq(len(sound), 1 / rate)
    return np.fft.rfft(sound, axis=0)[(frequency >= band[0]) & (frequency <= band[1])]


def decibels(found: np.ndarray, true: np.ndarray) -> float:
    return float(20 * np.log10(np.linalg.norm(found - true) / np.linalg.norm(true)))


def on_a_line(path: Path, along: np.ndarray, folder: Path) -> dict[str, float]:
    """Every third microphone and the last one predict the others."""
    kept = np.unique(np.r_[: len(along) : 3, len(along) - 1])
    others = np.setdiff1d(range(len(along)), kept)
    pd.DataFrame({"x": along[others]}).to_csv(points := folder / "points.csv", index=False)
    positions, channels = (",".join(map(str, values)) for values in (along.round(6), kept))
    flags = f"--positions {positions} --channels {channels} --band {BAND[0]}:{BAND[1]}"
    seconds = pdegp(
        "fit", "helmholtz", path, *flags.split(), "--speed=300:400", "--map", "--out", folder
    )
    pdegp("predict", folder, points, "--out", folder / "virtual.wav")
    true = spectra(path, BAND)
    return {
        "ours": decibels(spectra(folder / "virtual.wav", BAND), true[:, others]),
        "linear": decibels(interp1d(along[kept], true[:, kept])(along[others]), true[:, others]),
        "speed": float(pg.load(folder / "posterior.nc").params["speed"]),
        "seconds": seconds,
    }


def in_a_room(folder: Path) -> dict[str, float]:
    along = 0.03 * np.arange(100)
    x = np.c_[1.2 + along, np.full(100, 2.9), np.full(100, 1.3)]
    soundfile.write(
        path := folder / "room.wav", rooms.responses(np.random.default_rng(0), x), 16000
    )
    return on_a_line(path, along, folder)


def harmonics(seen: np.ndarray, y: np.ndarray, wanted: np.ndarray, true: np.ndarray) -> np.ndarray:
    """With the penalty 1 + n(n + 1), at each bin's best order and weight in hindsight."""
    best, least, n = 0 * true, np.full(len(true), np.inf), np.arange(31)
    cosines = np.clip(np.vstack([seen, wanted]) @ seen.T, -1, 1)
    terms = np.cumsum([eval_legendre(i, cosines) * (2 * i + 1) / (1 + i * (i + 1)) for i in n], 0)
    for kernel in terms[2::2]:
        inner, outer = np.split(kernel, [len(seen)])
        for weight in np.geomspace(1e-5, 1, 11):
            found = y @ np.linalg.solve(inner + weight * np.eye(len(seen)), outer.T)
            errors = np.linalg.norm(found - true, axis=1)
            best, least = (
                np.where((errors < least)[:, None], found, best),
                np.minimum(errors, least),
            )
    return best


def on_a_head(path: Path, folder: Path) -> dict[str, float]:
    """Every third direction predicts the others."""
    table = pg.read_audio(path, band=HEAD_BAND)
    x = table.drop_duplicates("sensor")[["x", "y", "z"]]
    true, is_kept = table["u"].to_numpy().reshape(-1, len(x)), np.arange(len(x)) % 3 == 0
    x[~is_kept].to_csv(points := folder / "points.csv", index=False)
    flags = f"--channels 0-{len(x) - 1}:3 --band {HEAD_BAND[0]}:{HEAD_BAND[1]} --map"
    seconds = pdegp("fit", "helmholtz", path, *flags.split(), "--out", folder)
    pdegp("predict", folder, points, "--out", folder / "virtual.wav")
    by_ear = spectra(folder / "virtual.wav", HEAD_BAND)
    directions = x.to_numpy() / np.linalg.norm(x, axis=1, keepdims=True)
    seen, wanted, y, true = (
        directions[is_kept],
        directions[~is_kept],
        true[:, is_kept],
        true[:, ~is_kept],
    )
    return {
        "ours": decibels(np.vstack([by_ear[:, ::2], by_ear[:, 1::2]]), true),
        "nearest": decibels(y[:, np.argmax(wanted @ seen.T, axis=1)], true),
        "harmonics": decibels(harmonics(seen, y, wanted, true), true),
        "seconds": seconds,
    }


if __name__ == "__main__":
    measured = Path(sys.argv[1])
    line, head = measured / "line_array.wav", measured / "kemar.sofa"
    with tempfile.TemporaryDirectory() as scratch:
        print("Simulated room:", in_a_room(Path(scratch)), flush=True)
        if line.is_file():
            print("Office:", on_a_line(line, 0.03 * np.arange(32), Path(scratch)), flush=True)
        if head.is_file():
            print("Head:", on_a_head(head, Path(scratch)))
