"""Assembly of the long table of spectra from sound files."""

import math
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.audio.framing import (
    MOST_SPECTRAL_VALUES,
    Framing,
    framing_for,
    framing_of_spectra,
)
from pdegp_jax.readers.audio.recording import (
    SUFFIXES,
    Recording,
    Span,
    drop_silent_channels,
    files_in,
    read_files,
)
from pdegp_jax.readers.audio.sofa import read_sofa
from pdegp_jax.readers.audio.sofa_fields import check_one_field
from pdegp_jax.readers.options import SPACE
from pdegp_jax.readers.pairing import Sensors, pair
from pdegp_jax.readers.positions import Positions, read_positions
from pdegp_jax.support import checks
from pdegp_jax.support.durations import duration_in_seconds


def is_audio(path: Path) -> bool:
    """True if the path has the suffix of a sound or SOFA file, or is a folder."""
    return path.suffix.lower() in (*SUFFIXES, ".sofa") or path.is_dir()


def spectra_table(
    paths: Sequence[Path],
    account: ReadReport,
    positions: Any = None,
    band: Any = None,
    channels: Any = None,
    frame: float | None = None,
    dim: int = 3,
    from_time: Any = None,
    to_time: Any = None,
) -> pd.DataFrame:
    """Return the table that `read_audio` describes, and collect the warnings in `account`."""
    checks.one_of("dim", dim, (1, 2, 3))
    if frame is not None:
        frame = float(checks.scalar(checks.non_negative, "frame", frame))
    if band is not None:
        band = np.asarray(checks.non_negative("band", band))
        if band.shape != (2,) or band[0] >= band[1]:
            raise ValueError(f"`band` must be (low, high) in hertz; got {band.tolist()!r:.60}.")
    span = _span(from_time, to_time)
    if isinstance(positions, str | PathLike):
        positions = read_positions(Path(positions), account)
        if positions.is_geographic:
            raise ValueError("The microphones' `positions` must be in metres, and not in degrees.")
    elif positions is not None:
        positions = Positions(np.asarray(checks.points("positions", positions)))
    if not paths:
        raise ValueError("No file was given.")
    try:
        recording = _with_positions(_read(paths, span, account), positions, channels, account)
        recording, framing = _with_framing(_in_dimension(recording, dim), band, frame)
        if (rows := math.prod(framing.shape) * len(recording.names)) > MOST_SPECTRAL_VALUES:
            raise ValueError(
                f"Its spectra have {rows:,} values, and may have {MOST_SPECTRAL_VALUES:,}. Give a "
                "narrower `band`, or cut it with `from_time` and `to_time`."
            )
        return _table(drop_silent_channels(recording, account), framing)
    except ValueError as error:
        raise ValueError(f"{paths[0]}{' and others' * (len(paths) > 1)}: {error}") from None


def _span(from_time: Any, to_time: Any) -> Span:
    span = Span(
        0.0 if from_time is None else duration_in_seconds("from_time", from_time),
        math.inf if to_time is None else duration_in_seconds("to_time", to_time),
    )
    if not 0 <= span.start < span.end:
        raise ValueError(
            "`from_time` and `to_time` count from the first sample, and `to_time` must be later."
        )
    return span


def _read(paths: Sequence[Path], span: Span, account: ReadReport) -> Recording:
    if len(paths) > 1 or not (paths[0].is_dir() or paths[0].suffix.lower() == ".sofa"):
        recording = read_files(paths, span, account)
    elif paths[0].is_dir():
        recording = read_files(files_in(paths[0]), span, account)
    else:
        recording = read_sofa(paths[0], span, account)
    if recording.frequency is None and recording.signals.shape[-1] < 3:
        raise ValueError(
            f"It has fewer than 3 samples{' from `from_time` to `to_time`' * (span != Span())}."
        )
    return recording


def _with_positions(
    recording: Recording, positions: Positions | None, channels: Any, account: ReadReport
) -> Recording:
    """Select the channels that are chosen and have a position, and attach those positions."""
    total = len(recording.names)
    chosen = np.arange(total) if channels is None else np.asarray(channels)
    is_list = chosen.ndim == 1 and chosen.size and chosen.dtype.kind in "iu"
    if not is_list or len(set(chosen) & set(range(total))) < len(chosen):
        raise ValueError(
            f"`channels` must be different numbers from 0 to {total - 1}; "
            f"got {chosen.tolist()!r:.80}."
        )
    if positions is not None:
        names: list[tuple[str, ...]] = [
            (file.stem, file.name, str(file)) for file in recording.files
        ]
        titles = [name or "channel 0" for name in recording.names]
        asked = None if channels is None else chosen.tolist()
        sensors = Sensors(titles, names, asked, are_channels=True)
        if (rows := pair(positions.labels, len(positions.points), sensors, account)) is None:
            of_them = f", {len(chosen)} of which are chosen" * (channels is not None)
            raise ValueError(
                f"It has {total} channel(s){of_them}, but there are {len(positions.points)} "
                "positions."
            )
        chosen, x = np.array(list(rows)), positions.points[list(rows.values())]
    elif recording.positions is not None:
        x = recording.positions[chosen]
    else:
        raise ValueError(f"Give the `positions` of its {total} channel(s), in metres.")
    if not np.array_equal(chosen, np.arange(total)):
        recording = recording.select_channels(chosen)
    if recording.setups is not None:
        check_one_field(recording.setups, chosen, x if positions is None else None, account)
    return recording._replace(positions=x, numbers=chosen)


def _in_dimension(recording: Recording, dim: int) -> Recording:
    """Return the recording with `dim` coordinates, by adding zeros or dropping constant ones."""
    x = np.asarray(recording.positions)
    if np.ptp(x[:, dim:], axis=0).any():
        raise ValueError(f"The positions have more than {dim} coordinate(s).")
    return recording._replace(positions=np.pad(x[:, :dim], [(0, 0), (0, max(dim - x.shape[1], 0))]))


def _with_framing(
    recording: Recording, band: Any, frame: float | None
) -> tuple[Recording, Framing]:
    """Return the recording, cut to the band if it holds spectra already, and its framing."""
    signals, by_reciprocity = recording.signals, recording.by_reciprocity
    if recording.frequency is None:
        return recording, framing_for(signals.shape, recording.rate, band, frame, by_reciprocity)
    if frame:
        raise ValueError("It holds transfer functions, which have no time for a `frame`.")
    framing, kept = framing_of_spectra(signals, recording.frequency, band, by_reciprocity)
    in_band = recording._replace(signals=signals[..., kept], frequency=recording.frequency[kept])
    return in_band, framing


def _table(recording: Recording, framing: Framing) -> pd.DataFrame:
    assert recording.positions is not None
    count, labels = len(recording.names), framing.labels()
    if recording.frequency is None:
        u = np.empty((*framing.shape, count), complex)
        for receiver, channel in np.ndindex(framing.receivers, count):
            u[receiver, ..., channel] = framing.spectra(recording.signals[receiver, channel])
    else:
        u = recording.signals.swapaxes(1, 2)
        labels["frequency"] = np.tile(recording.frequency, framing.receivers)
    fields = len(labels["frequency"])
    columns = {a: np.tile(x, fields) for a, x in zip(SPACE, recording.positions.T, strict=False)}
    columns |= {name: values.repeat(count) for name, values in labels.items()}
    table = pd.DataFrame(columns | {"u": u.ravel(), "sensor": np.tile(recording.numbers, fields)})
    table.attrs = {"dropped": 0, "time_origin": None, "audio": framing._asdict()}
    table.attrs |= {"radiates": recording.radiates} if recording.by_reciprocity else {}
    return table
