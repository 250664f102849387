"""Sound files on the command line: reading them in place of tables, and their predicted error."""

import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdegp_jax.cli.options import AUDIO_OPTIONS, COMMANDS, READER_OPTIONS, SPECTRAL_COMMANDS
from pdegp_jax.diagnostics.bandwidth import TRUSTED_DECIBELS
from pdegp_jax.readers.account import ReadReport, abridged
from pdegp_jax.readers.audio.spectra import is_audio, spectra_table
from pdegp_jax.readers.layout import Content, long_table
from pdegp_jax.readers.options import Options
from pdegp_jax.readers.positions import with_positions_from_file

_SOUND_OPTION_NAMES = {
    "positions",
    "dim",
    "from_time",
    "to_time",
    *(option.name for option in AUDIO_OPTIONS),
}


def read_rows(
    files: Sequence[Path],
    read_options: Mapping[str, Any],
    read_report: ReadReport,
    content: Content,
) -> pd.DataFrame:
    """Read one table, or one or more sound files, as a data frame with a row per reading.

    Options that do not apply to that kind of file are refused.
    """
    given, is_sound = dict(read_options), is_audio(files[0])
    for option in READER_OPTIONS:
        applies = option.name in _SOUND_OPTION_NAMES if is_sound else option not in AUDIO_OPTIONS
        if (given.get(option.name) or type(given.get(option.name)) is float) and not applies:
            what = "a sound file" if is_sound else "a table"
            raise ValueError(f"{option.spellings[0]} does not apply to {what}.")
    if is_sound:
        return spectra_table(
            files, read_report, **{k: v for k, v in given.items() if k in _SOUND_OPTION_NAMES}
        )
    if len(files) > 1:
        raise ValueError(f"Only sound may come in several files, and {files[0]} is not sound.")
    options = with_positions_from_file(files[0], Options(**given), read_report)
    return long_table(files[0], options, read_report, content)


def require_sound_supported(equation: str, file: Path) -> None:
    """Raise `ValueError` if `file` is a sound file and the equation cannot use one."""
    if is_audio(file) and not (COMMANDS[equation].spectral or file.is_dir()):
        raise ValueError(f"{file} is a sound file, which only {SPECTRAL_COMMANDS} can use.")


def expected_error_lines(field: Any) -> list[str]:
    """Return lines that state a predicted sound's error, since a sound file has no error bars."""
    errors, signals = (np.sum(np.abs(moment) ** 2, axis=0) for moment in (field.std, field.mean))
    decibels = 10 * np.log10(np.maximum(errors / (errors + signals), 1e-30))
    lines = [f"The expected error is {decibels.min():.0f} to {decibels.max():.0f} dB of the sound."]
    if len(poor := np.flatnonzero(decibels > TRUSTED_DECIBELS)):
        lines.append(
            f"Warning: It is above {TRUSTED_DECIBELS:.0f} dB at point(s) "
            f"{abridged(map(str, poor))}, counted from 0, which also sound too quiet. They are too "
            "far from the microphones, or the band is too wide."
        )
    return [textwrap.fill(line, 100) for line in lines]
