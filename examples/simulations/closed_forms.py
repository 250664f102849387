"""Solutions of linear equations in closed form, with coefficients and shapes drawn at random."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

Field = Callable[..., np.ndarray]  # of each coordinate

_CLAMPED_FREE = np.array([1.87510407, 4.69409113, 7.85475744, 10.99554073])  # cos·cosh = -1


class Solution(NamedTuple):
    equation: str
    coefficients: dict[str, float]
    extent: tuple[float, ...]  # the region runs from 0 to these
    field: Field

    def points(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return rng.uniform(0, self.extent, (count, len(self.extent)))

    def readings(
        self, rng: np.random.Generator, count: int = 300, noise: float = 0.02
    ) -> tuple[np.ndarray, np.ndarray]:
        """At random points, with noise as a share of the field's standard deviation."""
        u = self.field(*(x := self.points(rng, count)).T)
        return x, u + noise * u.std() * rng.normal(size=count)


def pulses(rng: np.random.Generator) -> Solution:
    """They enter a line through both ends (d'Alembert)."""
    c, moments, heights = rng.uniform(280, 380), rng.uniform(-3e-3, 8e-3, 8), rng.normal(size=8)

    def field(x: np.ndarray, t: np.ndarray) -> np.ndarray:
        paths = np.c_[np.tile(x, (4, 1)).T, np.tile(1 - x, (4, 1)).T]
        return np.exp(-0.5 * ((t[:, None] - paths / c - moments) / 2.5e-4) ** 2) @ heights

    return Solution("u_tt = c**2 * u_xx", {"c": c}, (1.0, 8e-3), field)


def membrane(rng: np.random.Generator) -> Solution:
    """The five lowest modes of a round drum of radius 0.3, seen in a square inside it."""
    c, modes = rng.uniform(80, 120), [(0, 1), (1, 1), (2, 1), (0, 2), (3, 1)]
    sizes, turns, phases = rng.normal(size=5), *rng.uniform(0, 2 * np.pi, (2, 5))

    def field(x: np.ndarray, y: np.ndarray, t: np.ndarray) -> np.ndarray:
        r, angle, u = np.hypot(x - 0.2, y - 0.2), np.arctan2(y - 0.2, x - 0.2), 0 * x
        for (n, m), size, turn, phase in zip(modes, sizes, turns, phases, strict=True):
            k = special.jn_zeros(n, m)[-1] / 0.3
            u += size * special.jv(n, k * r) * np.cos(n * angle + turn) * np.cos(c * k * t + phase)
        return u

    return Solution("u_tt = c**2 * (u_xx + u_yy)", {"c": c}, (0.4, 0.4, 0.01), field)


def damped_string(rng: np.random.Generator) -> Solution:
    """Plucked, so that its n-th mode has the size 1/n²."""
    c, g, place = rng.uniform(100, 160), rng.uniform(80, 120), rng.uniform(0.15, 0.35)
    n = np.arange(1, 13)
    k = n * np.pi / 0.65
    omega = np.sqrt((c * k) ** 2 - g**2 / 4)

    def field(x: np.ndarray, t: np.ndarray) -> np.ndarray:
        turn = np.outer(t, omega)
        swing = np.exp(-g * t / 2)[:, None] * (np.cos(turn) + g / (2 * omega) * np.sin(turn))
        return (np.sin(np.outer(x, k)) * swing) @ (np.sin(n * np.pi * place) / n**2)

    return Solution("u_tt + g * u_t = c**2 * u_xx", {"c": c, "g": g}, (0.65, 0.025), field)


def cantilever(rng: np.random.Generator) -> Solution:
    """The three lowest modes of a beam that is clamped at x = 0."""
    a, k = rng.uniform(2, 4), _CLAMPED_FREE[:3]
    sizes, phases = rng.uniform(0.5, 1, 3) / [1, 1.5, 2], rng.uniform(0, 2 * np.pi, 3)
    ratio = (np.cosh(k) + np.cos(k)) / (np.sinh(k) + np.sin(k))

    def field(x: np.ndarray, t: np.ndarray) -> np.ndarray:
        kx = np.outer(x, k)
        shapes = np.cosh(kx) - np.cos(kx) - ratio * (np.sinh(kx) - np.sin(kx))
        return (shapes * np.cos(a * np.outer(t, k**2) + phases[None])) @ sizes

    return Solution("u_tt = -a**2 * u_xxxx", {"a": a}, (1.0, 0.3), field)


def shaken_beam(rng: np.random.Generator) -> Solution:
    """Driven at both ends at four frequencies, with the near fields that this leaves there."""
    a, omega = rng.uniform(2, 4), rng.uniform(20, 200, 4)
    k, sizes = np.sqrt(omega / a), rng.normal(size=(4, 4, 2)) @ [1, 1j]

    def field(x: np.ndarray, t: np.ndarray) -> np.ndarray:
        kx = np.outer(x, k)
        shapes = np.exp([1j * kx, -1j * kx, -kx, kx - k[None]])
        return np.einsum("snf,sf,nf->n", shapes, sizes, np.exp(1j * np.outer(t, omega))).real

    return Solution("u_tt = -a**2 * u_xxxx", {"a": a}, (1.0, 0.3), field)


def plate(rng: np.random.Generator) -> Solution:
    """The five lowest modes of a simply supported rectangle."""
    a, sizes, phases = rng.uniform(2, 4), rng.normal(size=5), rng.uniform(0, 2 * np.pi, 5)
    kx, ky = np.pi * np.array([1, 2, 1, 3, 2]) / 0.6, np.pi * np.array([1, 1, 2, 1, 2]) / 0.4

    def field(x: np.ndarray, y: np.ndarray, t: np.ndarray) -> np.ndarray:
        swing = np.cos(a * np.outer(t, kx**2 + ky**2) + phases[None])
        return (np.sin(np.outer(x, kx)) * np.sin(np.outer(y, ky)) * swing) @ sizes

    equation = "u_tt = -a**2 * (u_xxxx + 2 * u_xxyy + u_yyyy)"
    return Solution(equation, {"a": a}, (0.6, 0.4, 0.015), field)


def anisotropic_diffusion(rng: np.random.Generator) -> Solution:
    """Six hot and cold spots spread out."""
    dx, dy = rng.uniform(3e-6, 5e-6), rng.uniform(0.8e-6, 1.4e-6)
    centers, sizes = rng.uniform(0, 0.1, (6, 2)), rng.uniform(0.5, 1, 6) * [1, -1, 1, -1, 1, -1]

    def field(x: np.ndarray, y: np.ndarray, t: np.ndarray) -> np.ndarray:
        across, along = (0.015**2 + 2 * d * t[:, None] for d in (dx, dy))
        squares = (x[:, None] - centers[:, 0]) ** 2 / across + (
            y[:, None] - centers[:, 1]
        ) ** 2 / along
        return 1e-3 * (np.exp(-squares / 2) / np.sqrt(across * along)) @ sizes

    equation = "u_t = Dx * u_xx + Dy * u_yy"
    return Solution(equation, {"Dx": dx, "Dy": dy}, (0.1, 0.1, 150.0), field)


def plumes(rng: np.random.Generator) -> Solution:
    """Six clouds are carried along a channel, and some enter it from upstream."""
    v, d = rng.uniform(0.08, 0.14), rng.uniform(0.01, 0.02)
    centers, sizes = np.linspace(-9, 8, 6) + rng.uniform(-1, 1, 6), rng.uniform(0.3, 1, 6)

    def field(x: np.ndarray, t: np.ndarray) -> np.ndarray:
        spread = 0.3**2 + 2 * d * t[:, None]
        offsets = (x - v * t)[:, None] - centers[None]
        return (np.exp(-0.5 * offsets**2 / spread) / np.sqrt(spread)) @ sizes

    return Solution("u_t + v * u_x = D * u_xx", {"v": v, "D": d}, (10.0, 60.0), field)


def sound(rng: np.random.Generator) -> Solution:
    """From six sources around a square."""
    k, angles, sizes = rng.uniform(10, 20), rng.uniform(0, 2 * np.pi, 6), rng.normal(size=(6, 2))
    sources = (0.5 + 0.5j) + rng.uniform(1, 2, 6) * np.exp(1j * angles)

    def field(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        distances = np.abs(np.subtract.outer(x + 1j * y, sources))
        return (special.hankel2(0, k * distances) @ (sizes @ [1, 1j])).real

    equation = "u_xx + u_yy + wavenumber**2 * u = 0"
    return Solution(equation, {"wavenumber": k}, (1.0, 1.0), field)


def potential(rng: np.random.Generator) -> Solution:
    """Of six charges around a square."""
    angles, sizes = rng.uniform(0, 2 * np.pi, 6), rng.normal(size=6)
    charges = (0.5 + 0.5j) + rng.uniform(0.8, 1.3, 6) * np.exp(1j * angles)

    def field(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.log(np.abs(np.subtract.outer(x + 1j * y, charges))) @ sizes

    return Solution("u_xx + u_yy = 0", {}, (1.0, 1.0), field)


def driven_rod(rng: np.random.Generator) -> Solution:
    """Three thermal waves enter through each end."""
    d, omega = rng.uniform(0.8e-5, 1.5e-5), rng.uniform(0.003, 0.04, 6)
    k, sizes = np.sqrt(1j * omega / d), rng.normal(size=(6, 2)) @ [1, 1j]

    def field(x: np.ndarray, t: np.ndarray) -> np.ndarray:
        depths = np.abs(np.subtract.outer(x, [0, 0, 0, 0.1, 0.1, 0.1]))
        return 20 + (np.exp(1j * np.outer(t, omega) - depths * k[None]) @ sizes).real

    return Solution("u_t = diffusivity * u_xx", {"diffusivity": d}, (0.1, 1200.0), field)


WITH_OWN_MODELS = {"helmholtz": sound, "laplace": potential, "heat": driven_rod}
FAMILIES = (
    pulses,
    membrane,
    damped_string,
    cantilever,
    shaken_beam,
    plate,
    anisotropic_diffusion,
    plumes,
)
