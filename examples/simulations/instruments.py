"""Instruments with errors of known size, reading closed-form fields.

Each sensor reads (1 + g) u(x + δ, t - τ) plus noise, with Gaussian δ, g and τ. No code of the
package is used.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import erfc

DIFFUSIVITY, GAP, ROOM_TEMPERATURE = 7e-5, 0.005, 21.0
SPEED = 343.0
DRIVES = ("periodic", "stepped", "weather")
_LABORATORY_PLACES, _LABORATORY_LENGTH = 0.003 + GAP * np.arange(8), 0.046
_LABORATORY_ERRORS = np.array([0.8e-3, 0.01, 0.03])  # position, gain and delay
_LOGGER_ERRORS = np.array([0.3e-3, 0.01, 0.03])
Field = Callable[[np.ndarray], np.ndarray]


class Measurement(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    tolerances: dict[str, float]  # the true sizes
    field: Field  # the truth, at any points
    direction: np.ndarray | None = None


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def thermal_waves(angular: np.ndarray, weights: np.ndarray, length: float) -> Field:
    """In a rod that is driven at 0 and insulated at `length`."""
    q = np.sqrt(1j * angular / DIFFUSIVITY)

    def field(points: np.ndarray) -> np.ndarray:
        x, t = points[:, :1], points[:, 1:]
        profile = (np.exp(-q * x) + np.exp(q * (x - 2 * length))) / (1 + np.exp(-2 * q * length))
        return (profile * np.exp(1j * angular * t) @ weights).real

    return field


def driven(rng: np.random.Generator, drive: str, period: float, length: float) -> Field:
    """Of about unit size, with `period` as its cycle or the time between its steps."""
    if drive == "stepped":
        moments = period * (np.arange(3) + rng.uniform(0.1, 0.5, 3))
        heights = rng.uniform(0.7, 1.5, 3) * [2, -2, 2]

        def steps(points: np.ndarray) -> np.ndarray:
            elapsed = np.maximum(points[:, 1:] - moments, 1e-30)
            return erfc(points[:, :1] / np.sqrt(4 * DIFFUSIVITY * elapsed)) @ heights

        return steps
    cycles = np.ones(1) if drive == "periodic" else np.r_[1, 2, np.geomspace(0.05, 8, 40)]
    sizes = np.r_[1.4, 0.4, 0.25 / np.hypot(1, 2 * cycles[2:])][: len(cycles)]
    weights = sizes * np.exp(2j * np.pi * rng.uniform(size=len(cycles)))
    return thermal_waves(2 * np.pi * cycles / period, weights, length)


def record(
    field: Field, places: np.ndarray, times: np.ndarray, errors: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Rows (x, t) and readings, for `errors` δ, g and τ of shape (3, sensors)."""
    x = np.stack(np.meshgrid(places, times), axis=-1).reshape(-1, 2)
    shift, gain, delay = np.tile(errors, len(times))
    return x, ROOM_TEMPERATURE + (1 + gain) * field(x + np.c_[shift, -delay]) + noise


def rod(seed: int, ideal: bool = False, least_sensors: int = 6) -> Measurement:
    """6 to 10 sensors over three periods; the drive goes round with the seed."""
    rng = np.random.default_rng(seed)
    count, period = rng.integers(least_sensors, 11), _log_uniform(rng, 8, 80)
    places, times = GAP * (2 + np.arange(count)), np.linspace(0, 3 * period, 80)
    field = driven(rng, DRIVES[seed % 3], period, places[-1] + GAP * rng.uniform(2, 10))
    sizes = rng.uniform([0.02 * GAP, 0, 0], [0.15 * GAP, 0.02, 0.005 * period]) * (not ideal)
    errors = sizes[:, None] * rng.normal(size=(3, count))
    signal = field(np.c_[np.full(len(times), places[0]), times]).std()
    noise = signal * _log_uniform(rng, 1e-4, 1e-2) * rng.normal(size=count * len(times))
    tolerances = dict(zip(("position", "gain", "delay"), sizes.tolist(), strict=True))
    x, y = record(field, places, times, errors, noise)
    return Measurement(x, y, tolerances, lambda points: ROOM_TEMPERATURE + field(points))


def laboratory_rod(seed: int, period: float) -> tuple[np.ndarray, np.ndarray]:
    """Eight thermistors 5 mm apart with 1 mK of noise. One seed is one rod, at any period."""
    rng = np.random.default_rng(seed)
    errors = _LABORATORY_ERRORS[:, None] * rng.normal(size=(3, 8))
    offsets, times = rng.normal(0, 0.05, 8), np.arange(80) * period / 20
    swing = np.array([0.1 * period**0.5])
    field = thermal_waves(np.array([2 * np.pi / period]), swing, _LABORATORY_LENGTH)
    noise = np.random.default_rng([seed, round(period)]).normal(0, 1e-3, (len(times), 8))
    return record(field, _LABORATORY_PLACES, times, errors, (noise + offsets).ravel())


def logger(
    seed: int, count: int, drive: str = "weather", ideal: bool = False, noise: float = 0.003
) -> tuple[np.ndarray, np.ndarray]:
    """The laboratory's rod with a period of 20 s, read `count` times at steps of 45 to 110 ms."""
    rng = np.random.default_rng(seed)
    field, offsets = driven(rng, drive, 20.0, _LABORATORY_LENGTH), rng.normal(0, 0.05, 8)
    errors = _LOGGER_ERRORS[:, None] * rng.normal(size=(3, 8)) * (not ideal)
    times = np.cumsum(rng.integers(45, 111, count)) / 1000
    scatter = rng.normal(0, noise, (count, 8)) + offsets
    return record(field, _LABORATORY_PLACES, times, errors, scatter.ravel())


def least_high_over_low(period: float) -> float:
    """For D in that rod, by the Fisher information: no noise, and the errors' sizes known."""
    x, angular = _LABORATORY_PLACES, 2 * np.pi / period
    q = np.sqrt(1j * angular / DIFFUSIVITY)
    waves = np.array([np.exp(-q * x), np.exp(q * (x - 2 * _LABORATORY_LENGTH))])
    value, slope = waves.sum(0), q * (waves[1] - waves[0])
    errors = _LABORATORY_ERRORS[:, None] * [slope, value, -1j * angular * value]
    unknowns = np.array([-x * slope / 2, *waves, *1j * waves])  # log D, and the two waves
    errors, unknowns = (np.stack([part.real.T, part.imag.T], 1) for part in (errors, unknowns))
    information = (unknowns.mT @ np.linalg.solve(errors @ errors.mT, unknowns)).sum(0)
    return float(np.exp(2 * 1.96 * np.linalg.inv(information)[0, 0] ** 0.5))


def microphones(seed: int, frequency: np.ndarray, ideal: bool = False) -> Measurement:
    """Forty in a plane, 10 cm apart, under six plane waves at each frequency."""
    rng, gap = np.random.default_rng(seed), 0.1
    x = gap * (np.indices((8, 5)).reshape(2, -1).T + rng.uniform(-0.2, 0.2, (40, 2)))
    angles = rng.uniform(0, 2 * np.pi, 6)
    weights = rng.normal(size=(len(frequency), 6, 2)) @ [1, 1j] / 12**0.5

    def field(points: np.ndarray) -> np.ndarray:
        paths = points @ [np.cos(angles), np.sin(angles)]
        phases = np.multiply.outer(2 * np.pi * frequency / SPEED, paths)
        return np.einsum("fnw,fw->fn", np.exp(-1j * phases), weights)

    position, gain = rng.uniform([0.02 * gap, 0], [0.15 * gap, 0.02]) * (not ideal)
    gains = 1 + gain * rng.normal(size=(len(x), 2)) @ [1, 1j]
    y = gains * field(x + position * rng.normal(size=x.shape))
    y += _log_uniform(rng, 1e-4, 1e-2) * rng.normal(size=(*y.shape, 2)) @ [1, 1j] / 2**0.5
    return Measurement(x, y, {"position": position, "gain": gain, "phase": gain}, field)


def magnetometer(seed: int, ideal: bool = False) -> Measurement:
    """Vectors at 36 points on a unit sphere, from four poles outside it. `field` gives vectors."""
    rng = np.random.default_rng(seed)
    height, angle = np.linspace(-1, 1, 73)[1::2], np.pi * (3 - 5**0.5) * np.arange(36)
    x = np.c_[np.sqrt(1 - height[:, None] ** 2) * np.c_[np.cos(angle), np.sin(angle)], height]
    poles, strengths = rng.normal(size=(4, 3)), rng.normal(size=4)
    poles *= rng.uniform(2.5, 4, (4, 1)) / np.linalg.norm(poles, axis=1, keepdims=True)

    def field(points: np.ndarray) -> np.ndarray:
        paths = points[:, None] - poles
        return np.einsum("npd,np->nd", paths, strengths / np.linalg.norm(paths, axis=2) ** 3)

    position, gain = rng.uniform([0.02 * 0.55, 0], [0.15 * 0.55, 0.02]) * (not ideal)
    y = (1 + gain * rng.normal(size=(36, 1))) * field(x + position * rng.normal(size=x.shape))
    y += y.std() * _log_uniform(rng, 1e-4, 1e-2) * rng.normal(size=y.shape)
    tolerances = {"position": position, "gain": gain}
    return Measurement(x.repeat(3, 0), y.ravel(), tolerances, field, np.tile(np.eye(3), (36, 1)))
