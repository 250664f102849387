"""The public functions that read and write sound files."""

import logging
import math
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from jax.typing import ArrayLike

from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.audio.framing import MOST_SPECTRAL_VALUES, Framing
from pdegp_jax.readers.audio.recording import MOST_AUDIO_SAMPLES, library
from pdegp_jax.support import checks
from pdegp_jax.support.files import replacing

if TYPE_CHECKING:
    import pandas as pd

_MOST_WAV_CHANNELS = 1024  # libsndfile's limit
_logger = logging.getLogger("pdegp_jax")


def read_audio(
    path: str | PathLike[str] | Sequence[str | PathLike[str]],
    *,
    positions: ArrayLike | str | PathLike[str] | None = None,
    band: tuple[float, float] | None = None,
    channels: Sequence[int] | None = None,
    frame: float | None = None,
    dim: int = 3,
    from_time: float | str | None = None,
    to_time: float | str | None = None,
) -> "pd.DataFrame":
    """Read a recording, impulse responses or transfer functions as spectra.

    It needs the extra `audio`. Warnings are logged for clipping, for a file that is cut short, and
    for a silent channel, which is left out.

    Args:
        path: A WAV, FLAC or SOFA file. Or one file for each microphone: a list, or their folder, in
            which they count in the order of the numbers in their names.
        positions: The microphones' positions in metres, shape (n,) or (n, d), for all channels or
            for the chosen ones. Or the path of a table with x, y and z, or of an Acoular XML file.
            A column such as `channel` or `mic` says which row is whose. A SOFA file has its own.
        band: The lowest and the highest frequency, in hertz. By default, all.
        channels: The channels to read, counted from 0. In head-related responses, the directions.
        frame: The length in seconds of the frames into which the signals are cut, or 0 for none.
            By default, a recording longer than 2 s gets frames of 0.5 s.
        dim: The dimension of the physics, such as 1 in a duct. Missing coordinates are zero.
        from_time: The time at which to start reading, in seconds or as text such as "2 min".
        to_time: The time at which to stop. Nothing outside the two is loaded from WAV or FLAC.

    Returns:
        The long table of `read_table`: x, y, z, frequency, `sensor` (the channel) and u, as from
        `numpy.fft.rfft` with full scale at 1. Also `receiver` and `frame`, if there are several.
        Rows are in the order of receiver, frame, frequency and channel.
    """
    from pdegp_jax.readers.audio.spectra import spectra_table  # pandas is slow to import

    paths = [Path(one) for one in ([path] if isinstance(path, str | PathLike) else path)]
    account = ReadReport()
    table = spectra_table(paths, account, positions, band, channels, frame, dim, from_time, to_time)
    for note in account.notes:
        _logger.warning("%s: %s", paths[0], note)
    return table


def write_audio(path: str | PathLike[str], spectra: ArrayLike, *, like: "pd.DataFrame") -> None:
    """Write predicted spectra as a WAV file of floats, which cannot clip.

    Args:
        path: The file. It gets a channel for each point, or for each receiver at each point.
        spectra: Shape (fields, points), as the `.mean` of `predict`, in the order of the table.
        like: The table from `read_audio`. The file has its sample rate, length, timing and scale,
            and is silent outside its band.
    """
    write(Path(path), spectra, framing_in(getattr(like, "attrs", {}), "`like`"))


def framing_in(notes: Mapping[str, Any], owner: str) -> Framing:
    """Return the validated `Framing` in a table's or a saved run's attributes.

    `owner` names that table or run in error messages.
    """
    if not isinstance(own := notes.get("audio"), Mapping) or own.keys() != set(Framing._fields):
        raise ValueError(f"{owner} is not from a sound file, so it has no sample rate or length.")
    framing = Framing(**own)
    is_uneven = framing.rate == framing.length == framing.frame == 0
    is_valid = (is_uneven or min(framing.rate, framing.length) > 0) and framing.frame % 2 == 0
    if not (is_valid and framing.bins > 0 and 0 < math.prod(framing.shape) <= MOST_SPECTRAL_VALUES):
        raise ValueError(f"{owner} has an impossible sample rate or length.")
    return framing


def require_writable(path: Path, points: int, framing: Framing) -> None:
    """Raise a ValueError unless the path ends in .wav and the signals would fit in the file."""
    if path.suffix.lower() != ".wav":
        raise ValueError(f"{path} must end in .wav, a format that has floats and so cannot clip.")
    if not framing.length:
        raise ValueError(
            f"{path} cannot be written: the transfer functions are at uneven frequencies, which "
            "make no signal. Write the spectra to a .csv file."
        )
    channels = points * framing.receivers
    if channels > (most := min(_MOST_WAV_CHANNELS, 2 * MOST_AUDIO_SAMPLES // framing.length)):
        raise ValueError(f"{path} would have {channels:,} channels, and may have {most:,}.")


def write(path: Path, spectra: ArrayLike, framing: Framing) -> None:
    """Write spectra of shape (fields, points) as a WAV file of 32-bit floats."""
    values = np.asarray(checks.finite("spectra", spectra, allow_complex=True))
    if values.ndim != 2 or len(values) != math.prod(framing.shape):
        raise ValueError(
            f"`spectra` must have shape ({math.prod(framing.shape)}, points), a row for each field "
            f"of the recording; got {values.shape}."
        )
    require_writable(path, values.shape[1], framing)
    channels = values.T.reshape(-1, *framing.shape[1:])
    samples = np.empty((framing.length, len(channels)), np.float32)
    for number, channel in enumerate(channels):
        samples[:, number] = framing.signal(channel)
    with replacing(path) as unfinished:
        library("soundfile").write(unfinished, samples, round(framing.rate), "FLOAT", format="WAV")
