"""Reading of impulse responses or transfer functions from SOFA (AES69) files."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from pdegp_jax.readers import units
from pdegp_jax.readers.account import ReadReport, quoted
from pdegp_jax.readers.audio.recording import Recording, Span, check_sample_count, library
from pdegp_jax.readers.audio.sofa_fields import arrange
from pdegp_jax.readers.audio.sofa_scene import read_bodies, values_of

# The variables that hold data of other kinds, and what to do with each.
_UNREAD_DATA = {
    "Data_SOS": "second-order sections (SOS). Filter an impulse with them, as by "
    "scipy.signal.sosfilt, and save the responses as FIR",
    **dict.fromkeys(
        ("Data_Receiver", "Data_Emitter", "Data_Sample"),
        "annotated audio. Save its channels as a WAV file, and give their `positions`",
    ),
}


def read_sofa(path: Path, span: Span, account: ReadReport) -> Recording:
    """Read a SOFA file's impulse responses or transfer functions, with the channels' positions."""
    stream = library("sofar").SofaStream(str(path))
    if not path.is_file():
        raise ValueError("There is no such file.")
    try:
        with stream as sofa:
            return _recording(sofa, span, account)
    except (OSError, RuntimeError, TypeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ValueError(f"It is damaged, or no SOFA file: {cause}") from None


def _recording(sofa: Any, span: Span, account: ReadReport) -> Recording:
    convention = str(getattr(sofa, "GLOBAL_SOFAConventions", ""))
    account.kind, account.form = "a SOFA file", [quoted(convention)]
    is_spectral = _holds_spectra(sofa, convention)
    if not is_spectral:
        data, rate = _impulse_responses(sofa)
        data, frequency = data[..., span.samples(rate, data.shape[-1], account)], None
    elif span == Span():
        (data, frequency), rate = _transfer_functions(sofa, account), 0.0
    else:
        raise ValueError(
            "It holds transfer functions, which have no time for `from_time` or `to_time`."
        )
    listener, source = read_bodies(sofa, data.shape[:3], account)
    is_free = str(getattr(sofa, "GLOBAL_RoomType", "free field")).lower().startswith("free")
    fields = arrange(listener, source, convention, is_free, account)
    if fields.by_reciprocity:
        signals = data.reshape(-1, *data.shape[2:]).swapaxes(0, 1)
    else:
        signals = data.reshape(1, -1, data.shape[-1])
    return Recording(
        signals,
        rate,
        [f"channel {number}" for number in range(signals.shape[1])],
        positions=fields.positions,
        by_reciprocity=fields.by_reciprocity,
        radiates=fields.radiates,
        setups=fields.setups,
        frequency=frequency,
    )


def _holds_spectra(sofa: Any, convention: str) -> bool:
    """Return whether the data are transfer functions, and refuse those that cannot be used."""
    for name, what in _UNREAD_DATA.items():
        if hasattr(sofa, name):
            raise ValueError(f"It holds {what}.")
    for name in ("EmitterPosition", "ReceiverPosition", "SourcePosition"):
        if "harmonic" in str(getattr(sofa, f"{name}_Type", "")).lower():
            raise ValueError(
                f"{name} is in spherical harmonics, and the fit needs sound at points. Use the "
                "measurements that the coefficients were made from, or evaluate them at points, "
                "as the SOFA Toolbox's SOFAconvertConventions does for a head."
            )
    if "Headphone" in convention:
        raise ValueError(
            "It holds the responses of headphones, each ear to its own driver, which are no field "
            "in space. Use the head's responses to loudspeakers, such as SimpleFreeFieldHRIR."
        )
    is_spectral = hasattr(sofa, "Data_Real") and not hasattr(sofa, "Data_IR")
    needed = ("Data_Real", "Data_Imag", "N") if is_spectral else ("Data_IR", "Data_SamplingRate")
    for name in (*needed, "SourcePosition", "ReceiverPosition"):
        if not hasattr(sofa, name):
            raise ValueError(
                f"It has no {name.replace('_', '.')}. Impulse responses (FIR, FIR-E) and transfer "
                "functions (TF, TF-E) are read, with their positions."
            )
    return is_spectral


def _data(sofa: Any, name: str) -> np.ndarray:
    """Return a variable of data with the shape (emitters, measurements, receivers, samples)."""
    variable = getattr(sofa, name)
    if variable.ndim not in (3, 4) or not variable.size:
        raise ValueError(
            f"{variable.name} must have measurements, receivers, samples and perhaps emitters; "
            f"its shape is {variable.shape}."
        )
    if variable.ndim == 3:
        return values_of(variable)[None]
    # The older type FIRE has the emitters before the samples.
    return np.moveaxis(values_of(variable), 2 if variable.dimensions[2] == "E" else 3, 0)


def _impulse_responses(sofa: Any) -> tuple[np.ndarray, float]:
    """Return the responses with their delays applied, and their sample rate."""
    responses, rates = _data(sofa, "Data_IR"), np.unique(values_of(sofa.Data_SamplingRate))
    if len(rates) > 1:
        raise ValueError(f"The sample rates are mixed, from {rates[0]:g} to {rates[-1]:g} Hz.")
    rate = float(rates.sum()) * _in_hertz(sofa, "Data_SamplingRate")
    if not 0 < rate < np.inf:
        raise ValueError(f"Data.SamplingRate must be positive; it is {rate:g}.")
    stored = values_of(sofa.Data_Delay) if hasattr(sofa, "Data_Delay") else np.zeros(1)
    if not np.nan_to_num(stored).any():
        return responses, rate
    delays = np.moveaxis(np.atleast_3d(stored), 2, 0)
    fits = all(own in (1, size) for own, size in zip(delays.shape, responses.shape, strict=False))
    if not (fits and delays.ndim == 3 and np.isfinite(delays).all()):
        raise ValueError("Data.Delay must have a finite number of samples for each receiver.")
    return _delayed(responses, np.broadcast_to(delays, responses.shape[:3])), rate


def _delayed(responses: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """Return the responses shifted by `delays` samples, and lengthened so that none is lost.

    Whatever a negative delay moves before the start comes last, as in any discrete transform.
    """
    length = responses.shape[-1] + math.ceil(delays.max(initial=0) - delays.min(initial=0))
    check_sample_count(length * delays.size, "Check that Data.Delay is in samples.")
    shifted, cycles = np.empty((*delays.shape, length)), np.fft.rfftfreq(length)
    for index in np.ndindex(delays.shape):
        turn = np.exp(-2j * np.pi * cycles * delays[index])
        shifted[index] = np.fft.irfft(np.fft.rfft(responses[index], length) * turn, length)
    return shifted


def _transfer_functions(sofa: Any, account: ReadReport) -> tuple[np.ndarray, np.ndarray]:
    """Return the complex spectra and their frequencies in hertz, which rise."""
    real, imaginary = _data(sofa, "Data_Real"), _data(sofa, "Data_Imag")
    stored = values_of(sofa.N).ravel() * _in_hertz(sofa, "N")
    frequency, order = np.unique(stored, return_index=True)
    if real.shape != imaginary.shape or not len(stored) == len(frequency) == real.shape[-1]:
        raise ValueError("Data.Real and Data.Imag need a value for each distinct frequency in N.")
    if not (np.isfinite(frequency).all() and frequency[0] >= 0 and frequency[-1] > 0):
        raise ValueError("N must hold frequencies in hertz, from 0 upward.")
    if not imaginary.any():
        account.note(
            "Data.Imag is zero throughout. If these are magnitudes without a phase, they do not "
            "obey the wave equation."
        )
    return (real + 1j * imaginary)[..., order], frequency


def _in_hertz(sofa: Any, name: str) -> float:
    """Return the factor to hertz from a variable's unit, which the standard fixes as hertz."""
    return units.factor(str(getattr(sofa, f"{name}_Units", "")), units.FREQUENCY) or 1.0
