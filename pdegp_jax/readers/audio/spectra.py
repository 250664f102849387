"""Assembly of the long table of spectra from sound files."""

import math
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.audio.framing import MOST_SPECTRAL_VALUES, Framing, framing_for
from pdegp_jax.readers.audio.recording import (
    SUFFIXES,
    Recording,
    drop_silent_channels,
    files_in,
    read_files,
)
from pdegp_jax.readers.audio.sofa import read_sofa
from pdegp_jax.readers.options import SPACE
from pdegp_jax.readers.positions import read_positions
from pdegp_jax.support import checks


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
) -> pd.DataFrame:
    """Return the table that `read_audio` describes, and collect the warnings in `account`."""
    checks.one_of("dim", dim, (1, 2, 3))
    if frame is not None:
        frame = float(checks.scalar(checks.non_negative, "frame", frame))
    if band is not None:
        band = np.asarray(checks.non_negative("band", band))
        if band.shape != (2,) or band[0] >= band[1]:
            raise ValueError(f"`band` must be (low, high) in hertz; got {band.tolist()!r:.60}.")
    if isinstance(positions, str | PathLike):
        positions = read_positions(Path(positions), account)
    if not paths:
        raise ValueError("No file was given.")
    try:
        recording = _with_positions(_read(paths, account), positions, channels, dim)
        shape, by_reciprocity = recording.signals.shape, recording.by_reciprocity
        framing = framing_for(shape, recording.rate, band, frame, by_reciprocity)
        if (rows := math.prod(framing.shape) * shape[1]) > MOST_SPECTRAL_VALUES:
            raise ValueError(
                f"Its spectra have {rows:,} values, and may have {MOST_SPECTRAL_VALUES:,}. Give a "
                "narrower `band`, or cut it."
            )
        return _table(drop_silent_channels(recording, account), framing)
    except ValueError as error:
        raise ValueError(f"{paths[0]}{' and others' * (len(paths) > 1)}: {error}") from None


def _read(paths: Sequence[Path], account: ReadReport) -> Recording:
    if len(paths) > 1 or not (paths[0].is_dir() or paths[0].suffix.lower() == ".sofa"):
        recording = read_files(paths, account)
    elif paths[0].is_dir():
        recording = read_files(files_in(paths[0]), account)
    else:
        recording = read_sofa(paths[0], account)
    if recording.signals.shape[-1] < 3:
        raise ValueError("It has fewer than 3 samples.")
    return recording


def _with_positions(recording: Recording, positions: Any, channels: Any, dim: int) -> Recording:
    """Select the channels and attach their positions, given for all or for the chosen ones."""
    total = len(recording.names)
    chosen = np.arange(total) if channels is None else np.asarray(channels)
    is_list = chosen.ndim == 1 and chosen.size and chosen.dtype.kind in "iu"
    if not is_list or len(set(chosen) & set(range(total))) < len(chosen):
        raise ValueError(
            f"`channels` must be different numbers from 0 to {total - 1}; "
            f"got {chosen.tolist()!r:.80}."
        )
    if positions is None and recording.positions is None:
        raise ValueError(f"Give the `positions` of its {total} channel(s), in metres.")
    x = np.asarray(
        recording.positions if positions is None else checks.points("positions", positions)
    )
    if len(x) not in (total, len(chosen)):
        of_them = f", {len(chosen)} of which are chosen" * (channels is not None)
        raise ValueError(f"It has {total} channel(s){of_them}, but there are {len(x)} positions.")
    if np.ptp(x[:, dim:], axis=0).any():
        raise ValueError(f"The positions have more than {dim} coordinate(s).")
    x = np.pad(x[:, :dim], [(0, 0), (0, max(dim - x.shape[1], 0))])
    recording = recording if channels is None else recording.select_channels(chosen)
    return recording._replace(positions=x[chosen] if len(x) == total else x, numbers=chosen)


def _table(recording: Recording, framing: Framing) -> pd.DataFrame:
    assert recording.positions is not None
    count, labels = len(recording.names), framing.labels()
    delays = np.broadcast_to(recording.delays, (framing.receivers, count)) / framing.rate
    u = np.empty((*framing.shape, count), complex)
    for receiver, channel in np.ndindex(delays.shape):
        shift = np.exp(-2j * np.pi * framing.frequency * delays[receiver, channel])
        u[receiver, ..., channel] = framing.spectra(recording.signals[receiver, channel]) * shift
    fields = len(labels["frequency"])
    columns = {a: np.tile(x, fields) for a, x in zip(SPACE, recording.positions.T, strict=False)}
    columns |= {name: values.repeat(count) for name, values in labels.items()}
    table = pd.DataFrame(columns | {"u": u.ravel(), "sensor": np.tile(recording.numbers, fields)})
    table.attrs = {"dropped": 0, "time_origin": None, "audio": framing._asdict()}
    return table
