"""The frequency range in which an array predicts each of its sensors from the others."""

from typing import NamedTuple

import numpy as np

from pdegp_jax.inference.components import conditioned
from pdegp_jax.inference.results import Fit, Posterior, used_readings
from pdegp_jax.regression.leave_one_out import leave_one_out

# A band is trusted if a typical sensor's error is below this: a tenth of the signal's power.
TRUSTED_DECIBELS = -10.0
# Fewer distinct frequencies make too few bands to speak of a range.
_LEAST_BANDWIDTH_FREQUENCIES = 8
# The bands are thirds of an octave, as is usual for sound.
_ERROR_BANDS_PER_OCTAVE = 3
# A band is widened, to three frequencies at most, to hold about this many readings. Fewer would
# make its error erratic.
_LEAST_READINGS_PER_BAND = 36


class Bandwidth(NamedTuple):
    """The leave-one-out error of an array by frequency band, and the range where it is small."""

    borders: np.ndarray  # of the bands, in hertz
    decibels: np.ndarray  # each sensor's error over its signal, shape (band, sensor)
    trusted: tuple[float, float] | None  # the first run of good bands, in hertz

    @property
    def usual(self) -> np.ndarray:
        """The median over the sensors of the error in each band, in decibels."""
        return np.nanmedian(self.decibels, axis=1)

    def sentence(self) -> str:
        """Describe the trusted range to the user."""
        how = f"the others predict a typical sensor to {TRUSTED_DECIBELS:.0f} dB or better"
        if self.trusted is None:
            return f"This array cannot be trusted at any of these frequencies: in no band do {how}."
        low, high = self.trusted
        start = f"from {low:.0f} " * bool(low > self.borders[0])
        end = ", the highest frequency given" * bool(high == self.borders[-1])
        return (
            f"This array can be trusted {start}up to {high:.0f} Hz{end}: there {how}. That holds "
            "among the sensors; away from them, see the standard deviation."
        )


def bandwidth(result: Fit | Posterior) -> Bandwidth | None:
    """Find the usable frequency range; None unless the result has enough distinct frequencies."""
    axis = result.model.field_axis
    if (
        axis is None
        or not axis.is_frequency
        or len(np.unique(axis.values)) < _LEAST_BANDWIDTH_FREQUENCIES
    ):
        return None
    error = leave_one_out(conditioned(result.model, result.best_params, result.data)).error
    least = int(np.clip(_LEAST_READINGS_PER_BAND // len(result.data.x), 1, 3))
    borders, kept = _band_borders(np.sort(axis.values), least), used_readings(result)
    in_band = np.searchsorted(borders[1:-1], axis.values) == np.arange(len(borders) - 1)[:, None]
    error_power, signal_power = (
        in_band @ np.where(kept, np.abs(v) ** 2, 0) for v in (error, result.data.y)
    )
    decibels = 10 * np.log10(
        np.maximum(error_power, 1e-300) / np.where(signal_power > 0, signal_power, np.nan)
    )
    is_good = np.nanmedian(decibels, axis=1) < TRUSTED_DECIBELS
    if not is_good.any():
        return Bandwidth(borders, decibels, None)
    # The lowest bands may hold little but noise.
    first = int(np.argmax(is_good))
    last = first + int(np.argmin(np.r_[is_good[first:], False]))
    return Bandwidth(borders, decibels, (float(borders[first]), float(borders[last])))


def _band_borders(frequency: np.ndarray, least: int) -> np.ndarray:
    """Return the borders of third-octave bands, widened to hold `least` frequencies each.

    The frequencies must be sorted. A band includes its upper border.
    """
    borders, held = [frequency[0]], 0
    for place, value in enumerate(frequency[:-least]):
        is_wide = (
            value >= borders[-1] * 2 ** (1 / _ERROR_BANDS_PER_OCTAVE) and value < frequency[-1]
        )
        if is_wide and place + 1 - held >= least:
            borders, held = [*borders, value], place + 1
    return np.array([*borders, frequency[-1]])
