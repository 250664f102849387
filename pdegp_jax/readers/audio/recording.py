"""Reading of WAV, FLAC and similar files, with checks for silent and clipped channels."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pdegp_jax.readers.account import ReadReport, abridged, quoted
from pdegp_jax.support.imports import from_extra

SUFFIXES = (".wav", ".flac", ".w64", ".rf64", ".aif", ".aiff", ".caf")
# Samples in all channels together: 1 GiB in single precision.
MOST_AUDIO_SAMPLES = 2**28
# Up to this many samples (256 MiB) are held in double precision, and more in single.
_MOST_FLOAT64_SAMPLES = 2**25
# A channel is silent if its standard deviation is this fraction of the median one: 80 dB below.
_SILENT_CHANNEL_RATIO = 1e-4
# The step between values near full scale, which is 1, in the coarse encodings.
_QUANTISATION_STEPS = {
    "PCM_U8": 2**-7,
    "PCM_S8": 2**-7,
    "ULAW": 2**-5,
    "ALAW": 2**-5,
    "PCM_16": 2**-15,
}
# A flat top is clipping only if the signal jumps to it by over this fraction of the peak.
_CLIPPING_RISE_RATIO = 1e-3


class Recording(NamedTuple):
    """The signals of several channels, with their sample rate and, once known, their positions."""

    signals: np.ndarray  # (receivers, channels, samples); one receiver unless by reciprocity
    rate: float
    names: list[str]  # of the channels
    positions: np.ndarray | None = None
    delays: Any = 0.0  # in samples, by which the signals are yet to be shifted
    by_reciprocity: bool = False  # whether the positions are those of a source
    numbers: Any = None  # of the channels in the file
    step: float = 0.0  # the quantisation step near full scale

    def select_channels(self, kept: np.ndarray) -> "Recording":
        """Return the recording with only the channels at the indices `kept`."""
        return self._replace(
            signals=self.signals[:, kept],
            names=[self.names[channel] for channel in kept],
            numbers=None if self.numbers is None else self.numbers[kept],
            positions=None if self.positions is None else self.positions[kept],
            delays=np.broadcast_to(self.delays, self.signals.shape[:2])[:, kept],
        )


def library(name: str) -> Any:
    """Import a package of the extra `audio`, or say how to install it."""
    return from_extra(name, "audio", "Sound files")


def check_sample_count(samples: int) -> None:
    """Raise a ValueError if there are too many samples to load."""
    if samples > MOST_AUDIO_SAMPLES:
        raise ValueError(
            f"It has {samples:,} samples in all channels, and may have {MOST_AUDIO_SAMPLES:,}. "
            "Cut it."
        )


def files_in(folder: Path) -> list[Path]:
    """Return the folder's sound files, in the order of the numbers in their names."""
    found = [p for p in folder.iterdir() if p.suffix.lower() in SUFFIXES and p.name[0] != "."]
    if not found:
        raise ValueError("The folder holds no WAV or FLAC file.")
    return sorted(found, key=_natural_sort_key)


def read_files(paths: Sequence[Path], account: ReadReport) -> Recording:
    """Read the channels of all files, in order, as one recording cut to the shortest file."""
    soundfile = library("soundfile")
    headers = [_read_or_explain(soundfile.info, path) for path in paths]
    rates = {header.samplerate: path for header, path in zip(headers, paths, strict=True)}
    if len(rates) > 1:
        each = abridged(f"{quoted(path.name)} has {rate:,} Hz" for rate, path in rates.items())
        raise ValueError(f"The sample rates are mixed: {each}. Resample the files to one.")
    check_sample_count(samples := sum(header.frames * header.channels for header in headers))
    lengths = [header.frames for header in headers]
    if min(lengths) < max(lengths):
        account.note(
            f"The files have {min(lengths):,} to {max(lengths):,} samples, and are cut to the "
            "shortest. They must start together."
        )
    if list(paths) == sorted(paths) != sorted(paths, key=_natural_sort_key):
        account.note(
            f"The files are taken in the order {abridged((quoted(p.name) for p in paths), 3)}, "
            "which is not that of their numbers. Give their folder for that."
        )
    options = {
        "dtype": "float32" if samples > _MOST_FLOAT64_SAMPLES else "float64",
        "always_2d": True,
    }
    parts = [
        _read_or_explain(soundfile.read, p, frames=min(lengths), **options)[0].T for p in paths
    ]
    if len({part.shape[1] for part in parts}) > 1:
        raise ValueError("A file ends before its header says. Copy it again.")
    names = [
        ", ".join([quoted(path.name)] * (len(paths) > 1) + [f"channel {c}"] * (len(part) > 1))
        for path, part in zip(paths, parts, strict=True)
        for c in range(len(part))
    ]
    account.kind = "a sound file" if len(paths) == 1 else f"{len(paths)} sound files"
    account.form += dict.fromkeys(header.subtype_info for header in headers)
    step = max(_QUANTISATION_STEPS.get(header.subtype, 0.0) for header in headers)
    signals = parts[0] if len(parts) == 1 else np.vstack(parts)
    return Recording(signals[None], float(headers[0].samplerate), names, step=step)


def drop_silent_channels(recording: Recording, account: ReadReport) -> Recording:
    """Return the recording without its silent channels, and warn of those and of clipping."""
    channels, names = recording.signals.swapaxes(0, 1), np.array(recording.names)
    sizes = np.array([own.std(axis=-1, dtype=float).min() for own in channels])
    if not np.isfinite(sizes).all():
        raise ValueError(f"Samples are not finite in {abridged(names[~np.isfinite(sizes)], 4)}.")
    if not sizes.any():
        raise ValueError("Every channel is silent.")
    is_silent = sizes <= _SILENT_CHANNEL_RATIO * np.median(sizes[sizes > 0])
    if is_silent.any():
        account.note(f"Silent, and left out: {abridged(names[is_silent], 6)}.")
    clips = [
        any(_clips(s * one, recording.step) for one in own for s in (1, -1)) for own in channels
    ]
    if (is_clipped := clips & ~is_silent).any():
        account.note(
            f"Clipping in {abridged(names[is_clipped], 6)}. Clipped sound does not obey the wave "
            "equation: leave it out with `channels`, or record it again more quietly."
        )
    return recording.select_channels(np.flatnonzero(~is_silent)) if is_silent.any() else recording


def _clips(signal: np.ndarray, step: float) -> bool:
    """True if the signal rises steeply to its maximum and stays there for three samples.

    The rise must be steep because a slow crest has equal samples too.
    """
    peak = signal.max()
    top = signal == peak
    before = signal[:-3][top[1:-2] & top[2:-1] & top[3:]]
    return bool(
        np.any(peak - before > max(_CLIPPING_RISE_RATIO * abs(peak), 4 * step)) and peak > 0
    )


def _read_or_explain(read: Any, path: Path, **options: Any) -> Any:
    """Call `read` on the file, and turn its failure into a ValueError that names the file."""
    if not path.is_file():
        raise ValueError(f"There is no file {path}.")
    try:
        return read(str(path), **options)
    except (RuntimeError, OSError, TypeError) as error:
        cause = getattr(error, "error_string", error)
        raise ValueError(f"{quoted(path.name)} is damaged, or no sound file: {cause}") from None


def _natural_sort_key(path: Path) -> list[Any]:
    """Return a key that sorts mic2 before mic10."""
    pieces = re.split("([0-9]+)", path.name.lower())
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)]
