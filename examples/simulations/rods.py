"""Rods simulated by finite differences, which share no code with the package.

Lengths are in units of the rod's, and times in units of length²/D. The right end is insulated,
except in free cooling, where both ends are held at the ambient level.
"""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.linalg import solve_banded

DURATION = 0.5
SENSORS = np.linspace(0.1, 0.9, 5)
TIMES = np.linspace(0, DURATION, 41)[1:]
_CELLS, _STEPS = 200, 8000


def square_wave(periods: float, phase: float) -> Callable[[float], float]:
    return lambda t: float((t / DURATION * periods + phase) % 1 < 0.5)


_KNOTS = np.random.default_rng(0).uniform(0, 1, 12)
# What the left end is held at.
DRIVES: dict[str, Callable[[float], float]] = {
    "free cooling": lambda t: 0.0,
    "step": lambda t: 1.0,
    "square wave": square_wave(2.5, 0.0),  # switches exactly at readings
    "irregular": lambda t: float(np.interp(t, np.linspace(0, DURATION, 12), _KNOTS)),
}


def simulate(
    drive: str | Callable[[float], float], loss: float = 0.0
) -> Callable[[np.ndarray], np.ndarray]:
    """u(x, t) for u_t = u_xx - loss · u, by second-order backward differences in time."""
    x, t = np.linspace(0, 1, _CELLS + 1), np.linspace(0, DURATION, _STEPS + 1)
    cooling, coupling = drive == "free cooling", t[1] / x[1] ** 2
    left = DRIVES[drive] if isinstance(drive, str) else drive
    u = np.zeros((len(t), len(x)))
    if cooling:
        u[0] = np.sin(np.pi * x) * (1 + 0.6 * np.cos(np.pi * x))
    for step in range(1, len(t)):
        lead, known = (1.5, 2 * u[step - 1] - u[step - 2] / 2) if step > 1 else (1.0, u[0].copy())
        bands = np.outer([-coupling, lead + 2 * coupling + loss * t[1], -coupling], np.ones(len(x)))
        bands[:2, 0], bands[0, 1], known[0] = 1, 0, left(t[step])
        bands[2, -2] *= 2
        if cooling:
            bands[1, -1], bands[2, -2], known[-1] = 1, 0, 0
        u[step] = solve_banded((1, 1), bands, known)
    return RegularGridInterpolator((x, t), u.T)


def layout(sensors: np.ndarray = SENSORS, times: np.ndarray = TIMES) -> np.ndarray:
    """Rows (x, t) for every sensor at every time."""
    return np.stack(np.meshgrid(sensors, times), axis=-1).reshape(-1, 2)
