"""The short-time Fourier transform between signals and the bins of their spectra."""

from typing import Any, NamedTuple

import numpy as np
from scipy.fft import next_fast_len

# Values in all spectra together, limited because each is a row of a table in memory.
MOST_SPECTRAL_VALUES = 2**24
# By default, a signal up to this long, such as an impulse response, is transformed whole.
_LONGEST_UNFRAMED_SECONDS = 2.0
# Longer signals are cut into frames of about this length, which gives a bin every 2 Hz.
_DEFAULT_FRAME_SECONDS = 0.5
# Frequencies are the bins of a transform if they miss them by under this share, as rounding does.
_BIN_ROUNDING = 1e-6


class Framing(NamedTuple):
    """The parameters of the transform from signals to spectra, which suffice to invert it.

    A saved run stores these field names as keys. The rate and the length are 0 for transfer
    functions at uneven frequencies, which are the transform of no signal.
    """

    rate: float
    length: int  # of a signal, in samples
    frame: int  # samples in a frame, or 0 if the signal is transformed whole
    first_bin: int
    bins: int
    receivers: int
    by_reciprocity: bool

    @property
    def frequency(self) -> np.ndarray:
        """The frequency of each kept bin, in hertz."""
        return (self.first_bin + np.arange(self.bins)) * self.rate / (self.frame or self.length)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of receivers, frames and bins. Each combination is one field."""
        frames = -(-self.length // (self.frame // 2)) + 1 if self.frame else 1
        return self.receivers, frames, self.bins

    def labels(self) -> dict[str, np.ndarray]:
        """Return each field's receiver and frame if there are several, and any bin's frequency."""
        receiver, frame, number = np.indices(self.shape).reshape(3, -1)
        parts = {k: v for k, v in {"receiver": receiver, "frame": frame}.items() if v.any()}
        return parts | ({"frequency": self.frequency[number]} if self.length else {})

    def spectra(self, signal: np.ndarray) -> np.ndarray:
        """Return one signal's spectra, of shape (frames, bins). Frames overlap by half."""
        pieces = np.asarray(signal, float)[None]
        if self.frame:
            hop, frames = self.frame // 2, self.shape[1]
            padded = np.pad(pieces[0], (hop, hop * frames - self.length)).reshape(-1, hop)
            pieces = np.hstack([padded[:-1], padded[1:]]) * self._window
        return np.fft.rfft(pieces)[:, self.first_bin : self.first_bin + self.bins]

    def signal(self, spectra: np.ndarray) -> np.ndarray:
        """Return the signal for spectra of shape (frames, bins), by overlap-add."""
        pieces = np.fft.irfft(
            np.pad(spectra, [(0, 0), (self.first_bin, 0)]), self.frame or self.length
        )
        if not self.frame:
            return pieces[0]
        early, late = np.hsplit(pieces * self._window, 2)
        return (late[:-1] + early[1:]).ravel()[: self.length]

    @property
    def _window(self) -> np.ndarray:
        """The sine window for analysis and synthesis, whose overlapping squares add up to 1."""
        return np.sin(np.pi * np.arange(self.frame) / self.frame)


def framing_for(
    shape: tuple[int, ...], rate: float, band: Any, seconds: float | None, by_reciprocity: bool
) -> Framing:
    """Choose the frames and bins for signals of shape (receivers, channels, samples).

    `band` is (low, high) in hertz, or None for all. `seconds` is the length of a frame: 0 for no
    frames, or None to decide by the signals' length.
    """
    receivers, _, length = shape
    if seconds is None:
        is_long = length > _LONGEST_UNFRAMED_SECONDS * rate
        frame = 2 * next_fast_len(max(round(_DEFAULT_FRAME_SECONDS * rate / 2), 2)) * is_long
    else:
        frame = 2 * max(round(min(seconds * rate, length) / 2), 2 * (seconds > 0))
    frame *= frame < length - 1
    size, (low, high) = frame or length, (0, rate / 2) if band is None else band
    # The lowest and the highest bin are real, and hold no wave.
    frequency = np.arange(1, (size + 1) // 2) * rate / size
    inside = _within(frequency, low, high)
    if not len(inside):
        raise ValueError(
            f"No bin lies from {low:g} to {high:g} Hz: {size:,} samples at {rate:g} Hz give one "
            f"every {rate / size:g} Hz, below {rate / 2:g} Hz."
        )
    return Framing(rate, length, frame, int(inside[0]) + 1, len(inside), receivers, by_reciprocity)


def framing_of_spectra(
    spectra: np.ndarray, frequency: np.ndarray, band: Any, by_reciprocity: bool
) -> tuple[Framing, np.ndarray]:
    """Return the transform that transfer functions could come from, and the indices of its bins.

    `spectra` has the shape (receivers, channels, frequencies), and the frequencies rise.
    """
    step = np.ptp(frequency) / (len(frequency) - 1) if len(frequency) > 1 else frequency[0]
    numbers = round(frequency[0] / step) + np.arange(len(frequency))
    is_even = np.allclose(frequency, step * numbers, rtol=_BIN_ROUNDING, atol=0)
    # A whole transform starts at 0 Hz. If its length is even it ends in a real bin, with no wave.
    is_whole = bool(is_even and frequency[0] == 0)
    ends_real = is_whole and not spectra[..., -1].imag.any()
    low, high = (0, frequency[-1]) if band is None else band
    inside = _within(frequency[: len(frequency) - ends_real], low, high)
    if not len(inside := inside[frequency[inside] > 0]):
        raise ValueError(
            f"No frequency lies from {low:g} to {high:g} Hz: it has {len(frequency):,} from "
            f"{frequency[0]:g} to {frequency[-1]:g} Hz."
        )
    length = (2 * int(numbers[-1]) + 2 - is_whole - ends_real) * is_even
    first = int(numbers[inside[0]]) * is_even
    rate = float(step * length)
    return Framing(rate, length, 0, first, len(inside), len(spectra), by_reciprocity), inside


def _within(frequency: np.ndarray, low: float, high: float) -> np.ndarray:
    """Return the indices of the frequencies from `low` to `high`, give or take their rounding."""
    return np.flatnonzero((frequency >= low * (1 - 1e-12)) & (frequency <= high * (1 + 1e-12)))
