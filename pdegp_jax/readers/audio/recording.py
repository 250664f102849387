"""Reading of WAV, FLAC and similar files, with checks for silent and clipped channels."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pdegp_jax.readers.account import ReadReport, abridged, quoted
from pdegp_jax.readers.audio.chunks import MendedFile, Mismatch, find_mismatch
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
# The number of samples that libsndfile reports for a FLAC file whose header has none.
_UNKNOWN_SAMPLE_COUNT = 2**63 - 1


class Span(NamedTuple):
    """The part of a recording to read, in seconds from its first sample."""

    start: float = 0.0
    end: float = math.inf

    def samples(self, rate: float, length: int, account: ReadReport) -> slice:
        """Return the samples from the start up to the end, of a signal that has `length`."""
        first, stop = (round(min(seconds * rate, length)) for seconds in self)
        if self.start and first == length:
            raise ValueError(
                f"`from_time` is at {self.start:g} s, but it ends at {length / rate:g} s."
            )
        if stop - first < length:
            account.steps.append(
                f"kept {first / rate:g} s to {stop / rate:g} s of {length / rate:g} s"
            )
        return slice(first, stop)


class Recording(NamedTuple):
    """The signals of several channels, with their sample rate and, once known, their positions."""

    signals: np.ndarray  # (receivers, channels, samples); one receiver unless by reciprocity
    rate: float
    names: list[str]  # of the channels
    positions: np.ndarray | None = None
    by_reciprocity: bool = False  # whether the positions are those of a source
    radiates: bool = False  # whether the field, by reciprocity, leaves the origin into free space
    numbers: Any = None  # of the channels in the file
    step: float = 0.0  # the quantisation step near full scale
    files: Sequence[Path] = ()  # if each channel has its own
    setups: np.ndarray | None = None  # for each channel, a number for the source that it heard
    frequency: np.ndarray | None = None  # in hertz, if the signals are spectra and have no rate

    def select_channels(self, kept: np.ndarray) -> "Recording":
        """Return the recording with only the channels at the indices `kept`."""
        return self._replace(
            signals=self.signals[:, kept],
            names=[self.names[channel] for channel in kept],
            numbers=None if self.numbers is None else self.numbers[kept],
            positions=None if self.positions is None else self.positions[kept],
            files=[self.files[channel] for channel in kept] if self.files else (),
            setups=None if self.setups is None else self.setups[kept],
        )


def library(name: str) -> Any:
    """Import a package of the extra `audio`, or say how to install it."""
    return from_extra(name, "audio", "Sound files")


def check_sample_count(samples: int, remedy: str) -> None:
    """Raise a ValueError that ends with `remedy` if there are too many samples to load."""
    if samples > MOST_AUDIO_SAMPLES:
        raise ValueError(
            f"It has {samples:,} samples in all channels, and may have {MOST_AUDIO_SAMPLES:,}. "
            f"{remedy}"
        )


def files_in(folder: Path) -> list[Path]:
    """Return the folder's sound files, in the order of the numbers in their names."""
    found = [p for p in folder.iterdir() if p.suffix.lower() in SUFFIXES and p.name[0] != "."]
    if not found:
        raise ValueError("The folder holds no WAV or FLAC file.")
    return sorted(found, key=_natural_sort_key)


def read_files(paths: Sequence[Path], span: Span, account: ReadReport) -> Recording:
    """Read the channels of all files, in order, as one recording cut to the shortest file."""
    headers = [_read_header(path, account) for path in paths]
    rates = {header.samplerate: path for header, path in zip(headers, paths, strict=True)}
    if len(rates) > 1:
        each = abridged(f"{quoted(path.name)} has {rate:,} Hz" for rate, path in rates.items())
        raise ValueError(f"The sample rates are mixed: {each}. Resample the files to one.")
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
    rate = float(headers[0].samplerate)
    kept = span.samples(rate, min(lengths), account)
    samples = (kept.stop - kept.start) * sum(header.channels for header in headers)
    check_sample_count(samples, "Cut it with `from_time` and `to_time`.")
    dtype = np.float32 if samples > _MOST_FLOAT64_SAMPLES else np.float64
    parts = [_read_samples(path, kept, dtype, account) for path in paths]
    parts = [part[:, : min(own.shape[1] for own in parts)] for part in parts]
    names = [
        ", ".join([quoted(path.name)] * (len(paths) > 1) + [f"channel {c}"] * (len(part) > 1))
        for path, part in zip(paths, parts, strict=True)
        for c in range(len(part))
    ]
    account.kind = "a sound file" if len(paths) == 1 else f"{len(paths)} sound files"
    account.form += dict.fromkeys(header.subtype_info for header in headers)
    step = max(_QUANTISATION_STEPS.get(header.subtype, 0.0) for header in headers)
    signals = parts[0] if len(parts) == 1 else np.vstack(parts)
    files = paths if len(paths) == len(names) else ()
    return Recording(signals[None], rate, names, step=step, files=files)


def drop_silent_channels(recording: Recording, account: ReadReport) -> Recording:
    """Return the recording without its silent channels, and warn of those and of clipping."""
    channels, names = recording.signals.swapaxes(0, 1), np.array(recording.names)
    is_spectral = recording.frequency is not None
    sizes = np.array(
        [(abs(own).max(-1) if is_spectral else own.std(-1, dtype=float)).min() for own in channels]
    )
    if not np.isfinite(sizes).all():
        raise ValueError(f"Samples are not finite in {abridged(names[~np.isfinite(sizes)], 4)}.")
    if not sizes.any():
        raise ValueError("Every channel is silent.")
    is_silent = sizes <= _SILENT_CHANNEL_RATIO * np.median(sizes[sizes > 0])
    if is_silent.any():
        account.note(f"Silent, and left out: {abridged(names[is_silent], 6)}.")
    clips = [
        not is_spectral and any(_clips(s * one, recording.step) for one in own for s in (1, -1))
        for own in channels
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


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, Mismatch | None]]:
    """Yield the open `SoundFile` and any fault of its header. A failure names the file."""
    soundfile = library("soundfile")
    if not path.is_file():
        raise ValueError(f"There is no file {path}.")
    try:
        with ExitStack() as stack:
            mismatch = find_mismatch(path)
            source: Any = str(path)
            if mismatch and (mismatch.is_unfinished or mismatch.stated > mismatch.present):
                source = stack.enter_context(MendedFile(path, mismatch))
            yield stack.enter_context(soundfile.SoundFile(source)), mismatch
    except (RuntimeError, OSError, TypeError) as error:
        cause = getattr(error, "error_string", error)
        raise ValueError(f"{quoted(path.name)} is damaged, or no sound file: {cause}") from None


def _read_header(path: Path, account: ReadReport) -> Any:
    """Return the closed `SoundFile`, which keeps its header, and warn if that is untrue."""
    with _opened(path) as (file, mismatch):
        name, seconds = quoted(path.name), file.frames / file.samplerate
    if file.frames == _UNKNOWN_SAMPLE_COUNT:
        raise ValueError(
            f"The header of {name} was never finished, and has no length. Write the file anew, as "
            "with: ffmpeg -i old.flac new.flac"
        )
    if mismatch and mismatch.is_unfinished:
        account.note(
            f"The header of {name} was never finished. The file is read as far as it goes, which "
            f"is {seconds:g} s."
        )
    elif mismatch and mismatch.stated > mismatch.present:
        account.note(
            f"{name} is cut short: it has {mismatch.present:,} of the {mismatch.stated:,} bytes of "
            f"sound that its header states. It is read as far as it goes, which is {seconds:g} s."
        )
    elif mismatch:
        account.note(
            f"{name} goes on for {mismatch.present - mismatch.stated:,} bytes after the "
            f"{seconds:g} s that its header states, and those are not read. If the recorder was "
            "cut off, recover them, as with: sox --ignore-length old.wav new.wav"
        )
    return file


def _read_samples(path: Path, kept: slice, dtype: type, account: ReadReport) -> np.ndarray:
    """Return a file's samples with the shape (channels, samples), as far as they can be decoded."""
    with _opened(path) as (file, _):
        samples = np.full((kept.stop - kept.start, file.channels), np.nan, dtype)
        if kept.start:
            file.seek(kept.start)
        try:
            count = len(file.read(out=samples))
        except RuntimeError:
            # FLAC's decoder stops at the first broken block, and all before it have a checksum.
            if file.format != "FLAC" or not (count := np.isfinite(samples[:, -1]).sum()):
                raise
    if count < len(samples):
        account.note(
            f"{quoted(path.name)} is cut short or damaged. It is read as far as it goes, which is "
            f"{(kept.start + count) / file.samplerate:g} s of {file.frames / file.samplerate:g} s."
        )
    return samples[:count].T


def _natural_sort_key(path: Path) -> list[Any]:
    """Return a key that sorts mic2 before mic10."""
    pieces = re.split("([0-9]+)", path.name.lower())
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)]
