"""Vector fields in closed form, which share no code with the package. Points are rows."""

from collections.abc import Callable

import numpy as np

IMPEDANCE = 376.730313
CAVITY_WAVENUMBER = np.pi * np.sqrt(1 + 4 + 1)
DIPOLE_WAVENUMBER = 2 * np.pi
# Half a wavelength outside the unit cube, and their current moments in A·m.
POSITIONS = np.array([[-0.5, 0.3, 0.6], [0.7, 1.5, 0.2]])
MOMENTS = 1e-2 * np.array([[0, 0.3, 1], [0.8j, 0, 0.4]])


def vortex(x: np.ndarray, core: float = 0.3) -> tuple[np.ndarray, np.ndarray]:
    """Lamb and Oseen's, about the origin with a circulation of 2π: velocity and vorticity."""
    squares = (x**2).sum(1, keepdims=True) + 1e-300
    velocity = x[:, ::-1] * [-1, 1] * -np.expm1(-squares / core**2) / squares
    return velocity, 2 / core**2 * np.exp(-squares[:, 0] / core**2)


def cavity(x: np.ndarray) -> np.ndarray:
    """A mode (1, 2, 1) of the unit cube with conducting walls."""
    cosines, sines = (wave(np.pi * x * [1, 2, 1]).T for wave in (np.cos, np.sin))
    parts = [cosines[i] * sines[i - 1] * sines[i - 2] for i in range(3)]
    return np.column_stack(parts) * [3, -1, -1]


def dipoles(
    x: np.ndarray, positions: np.ndarray = POSITIONS, k: float = DIPOLE_WAVENUMBER
) -> tuple[np.ndarray, np.ndarray]:
    """E and H of Hertzian dipoles for exp(+iωt), from their spherical components."""
    electric, magnetic = np.zeros((2, *x.shape), complex)
    for position, moment in zip(positions, MOMENTS, strict=False):
        r = np.linalg.norm(x - position, axis=1, keepdims=True)
        unit, wave, near = (
            (x - position) / r,
            np.exp(-1j * k * r) / (4 * np.pi * r),
            1 / (1j * k * r),
        )
        around = np.cross(moment, unit)
        electric += 2 * IMPEDANCE / r * (1 + near) * wave * unit * (unit @ moment)[:, None]
        electric += 1j * k * IMPEDANCE * (1 + near + near**2) * wave * np.cross(around, unit)
        magnetic += 1j * k * (1 + near) * wave * around
    return electric, magnetic


def noisy(rng: np.random.Generator, values: np.ndarray, share: float) -> np.ndarray:
    noise = rng.normal(size=values.shape)
    if np.iscomplexobj(values):
        noise = (noise + 1j * rng.normal(size=values.shape)) / np.sqrt(2)
    return values + share * np.sqrt(np.mean(np.abs(values) ** 2)) * noise


def _along_x(speed: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.outer(speed, np.eye(x.shape[1])[0])


def _cylinder(x: np.ndarray) -> np.ndarray:
    around = 1 - 1 / (x @ [1, 1j] + 1.8j) ** 2
    return np.column_stack([around.real, -around.imag])


def _cells(x: np.ndarray) -> np.ndarray:
    (sx, sy), (cx, cy) = np.sin(2.5 * x.T), np.cos(2.5 * x.T)
    return np.column_stack([sx * cy, -cx * sy])


def _wake(x: np.ndarray) -> np.ndarray:
    """Kovasznay's flow behind a grid, at a Reynolds number of 40."""
    rate, (along, across) = -0.964, (x / 2 + [0.5, 0]).T
    wave = np.exp(rate * along + 2j * np.pi * across)
    return np.column_stack([1 - wave.real, rate / (2 * np.pi) * wave.imag])


def _billows(x: np.ndarray) -> np.ndarray:
    """Stuart's row of vortices in a mixing layer."""
    along, across = 3 * x.T
    below = np.cosh(across) + 0.5 * np.cos(along)
    return np.column_stack([np.sinh(across), 0.5 * np.sin(along)]) / below[:, None]


def _magnet(x: np.ndarray) -> np.ndarray:
    paths = x - [0.2, 0.0, -1.2]
    r = np.linalg.norm(paths, axis=1, keepdims=True)
    return 3 * paths * paths[:, 2:] / r**5 - [0, 0, 1] / r**3


def _ekman(x: np.ndarray) -> np.ndarray:
    spiral = 1 - np.exp(-(1 + 1j) * (x[:, 2] + 1))
    return np.column_stack([spiral.real, spiral.imag, 0 * spiral.real])


def _burgers(x: np.ndarray) -> np.ndarray:
    return np.pad(vortex(x[:, :2], 0.5)[0], [(0, 0), (0, 1)]) + x * [-0.5, -0.5, 1]


def _eddies(x: np.ndarray) -> np.ndarray:
    """Isotropic and without divergence: the one flow here that is like the prior."""
    rng, shape = np.random.default_rng(0), (60, x.shape[1])
    k, v = 2.5 * rng.normal(size=shape), rng.normal(size=shape)
    v -= k * ((k * v).sum(1) / (k * k).sum(1))[:, None]
    return np.cos(x @ k.T + rng.uniform(0, 2 * np.pi, len(k))) @ v


# Steady fields about the origin, which vary over lengths of 0.3 to 1, by their dimension.
FLOWS = {
    2: {
        "shear": lambda x: _along_x(1 + x[:, 1], x),
        "channel": lambda x: _along_x(1 - x[:, 1] ** 2, x),
        "jet": lambda x: _along_x(np.cosh(x[:, 1] / 0.4) ** -2, x),
        "vortex": lambda x: vortex(x, 0.4)[0],
        "cylinder": _cylinder,
        "cells": _cells,
        "wake": _wake,
        "billows": _billows,
        "eddies": _eddies,
    },
    3: {
        "pipe": lambda x: _along_x(1 - (x[:, 1:] ** 2).sum(1) / 2, x),
        "Ekman layer": _ekman,
        "stretched vortex": _burgers,
        "magnet": _magnet,
        "ABC": lambda x: np.sin(2 * x[:, [2, 0, 1]]) + 0.7 * np.cos(2 * x[:, [1, 2, 0]]),
        "eddies": _eddies,
    },
}


def curl(field: Callable, x: np.ndarray, step: float = 1e-5) -> np.ndarray:
    """The curl by central differences, shape (n,) in 2D and (n, 3) in 3D."""
    slopes = np.array([field(x + e) - field(x - e) for e in step * np.eye(x.shape[1])]) / (2 * step)
    turns = slopes - slopes.transpose(2, 1, 0)
    return turns[0, :, 1] if x.shape[1] == 2 else turns[[1, 2, 0], :, [2, 0, 1]].T
