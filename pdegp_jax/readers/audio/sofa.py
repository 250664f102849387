"""Reading of impulse responses and their positions from SOFA (AES69) files."""

import contextlib
import io
from pathlib import Path
from typing import Any

import numpy as np

from pdegp_jax.readers import units
from pdegp_jax.readers.account import ReadReport, quoted
from pdegp_jax.readers.audio.recording import Recording, check_sample_count, library
from pdegp_jax.support.geometry import unit_vectors

# Metres. A position that varies by less than this differs only by rounding, and counts as fixed.
_STATIONARY_TOLERANCE = 1e-6


def read_sofa(path: Path, account: ReadReport) -> Recording:
    """Read a SOFA file's impulse responses, with a position for each channel.

    For head-related responses or a moving source, reciprocity makes each source position, as the
    listener sees it, a channel. Each receiver then has its own field.
    """
    sofa = _opened(path)
    responses, rates = np.asarray(sofa.Data_IR, float), np.unique(sofa.Data_SamplingRate)
    if len(rates) > 1:
        raise ValueError(f"The sample rates are mixed, from {rates[0]:g} to {rates[-1]:g} Hz.")
    if responses.ndim != 3 or not 0 < rates[0] < np.inf:
        raise ValueError("It must hold responses to one emitter, with a sample rate.")
    count, receivers, _ = responses.shape
    delays = np.broadcast_to(getattr(sofa, "Data_Delay", 0.0), (count, receivers))
    listeners, rotations = _points(sofa, "ListenerPosition"), _orientations(sofa)
    sources = _points(sofa, "SourcePosition")
    local = _points(sofa, "ReceiverPosition").reshape(-1, receivers, 3)
    microphones = np.broadcast_to(listeners[:, None] + local @ rotations, (count, receivers, 3))
    relative_sources = np.broadcast_to(
        (rotations @ (sources - listeners)[..., None])[..., 0], (count, 3)
    )
    convention = str(getattr(sofa, "GLOBAL_SOFAConventions", ""))
    account.kind, account.form = "a SOFA file", [quoted(convention)]

    is_head = "HRIR" in convention
    if not is_head and np.ptp(sources, axis=0).max() < _STATIONARY_TOLERANCE:
        names = [f"channel {i}" for i in range(count * receivers)]
        signals, places = responses.reshape(1, len(names), -1), microphones.reshape(-1, 3)
        return Recording(signals, float(rates[0]), names, places, delays.reshape(1, -1))
    if not is_head and np.ptp(microphones, axis=0).max() > _STATIONARY_TOLERANCE:
        raise ValueError("Both the source and the receivers move, so it holds no single field.")
    account.form.append("by reciprocity")
    names = [f"channel {i}" for i in range(count)]
    return Recording(
        responses.swapaxes(0, 1), float(rates[0]), names, relative_sources, delays.T, True
    )


def _opened(path: Path) -> Any:
    """Load the file with sofar, after checking its size and its required variables."""
    import h5py

    sofar = library("sofar")
    if not path.is_file():
        raise ValueError("There is no such file.")
    try:
        with h5py.File(path) as file:  # which does not load the arrays
            sizes = {name: getattr(entry, "size", 0) or 0 for name, entry in file.items()}
    except (OSError, RuntimeError) as error:
        raise ValueError(f"It is damaged, or no SOFA file: {error}") from None
    check_sample_count(sum(sizes.values()))
    for name in ("Data.IR", "Data.SamplingRate", "SourcePosition", "ReceiverPosition"):
        if name not in sizes:
            raise ValueError(f"It has no {name}. Only impulse responses with positions are read.")
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            return sofar.read_sofa_as_netcdf(path)
    except (OSError, RuntimeError, AttributeError, TypeError) as error:
        raise ValueError(f"It is damaged, or no SOFA file: {error}") from None


def _points(sofa: Any, name: str, default: Any = (0, 0, 0), like: str = "") -> np.ndarray:
    """Return a variable as Cartesian points in metres, of shape (n, 3).

    `like` names another variable whose coordinate type and units apply.
    """
    if not hasattr(sofa, name):
        return np.array([default], float)
    values = np.asarray(getattr(sofa, name), float)
    values = np.moveaxis(values, 2, 0) if values.ndim == 3 else values
    values = values.reshape(-1, 3)
    kind = str(getattr(sofa, f"{like or name}_Type", "cartesian")).lower()
    stated = str(getattr(sofa, f"{like or name}_Units", "metre")).lower().replace(",", " ").split()
    scale = units.LENGTH.get(stated[-1] if stated else "m")
    if kind not in ("cartesian", "spherical") or scale is None or not np.isfinite(values).all():
        raise ValueError(
            f"{name} must be finite, Cartesian or spherical, in a unit of length; it is "
            f"{quoted(kind)} in {quoted(' '.join(stated))}."
        )
    if kind == "cartesian":
        return scale * values
    angles = values.T[:2] if stated[0].startswith("rad") else np.radians(values.T[:2])
    return scale * values[:, 2:] * unit_vectors(*angles)


def _orientations(sofa: Any) -> np.ndarray:
    """Return matrices of shape (n, 3, 3) whose rows are the listener's axes: ahead, left, up."""
    view = _points(sofa, "ListenerView", (1, 0, 0))
    left = np.cross(_points(sofa, "ListenerUp", (0, 0, 1), like="ListenerView"), view)
    if not np.linalg.norm(left, axis=1).all():
        raise ValueError("ListenerView and ListenerUp must be two different directions.")
    axes = np.stack(np.broadcast_arrays(view, left, np.cross(view, left)), axis=1)
    return axes / np.linalg.norm(axes, axis=2, keepdims=True)
