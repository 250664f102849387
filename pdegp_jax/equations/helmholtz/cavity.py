"""The demonstration's field: a rectangular cavity with two point sources, as a series of modes.

The wavenumber, strengths and noise are those of Albert (2019), section 3.2. The field is zero on
the left and bottom walls, and its normal derivative is zero on the right and top walls.
"""

import numpy as np

SIZE = np.array([1.0, 0.75])  # the cavity's width and height, in m
WAVENUMBER = 9.16  # in rad/m, as in the paper
POSITIONS = np.array([[0.3, 0.25], [0.7, 0.5]])
STRENGTHS = np.array([0.5, 1.0])
_CAVITY_NOISE_SHARE = 0.01  # of the field's peak, as in the paper
_CAVITY_SERIES_MODES = 1000  # many, since the series converges slowly near a source


def field(x: np.ndarray, modes: int = _CAVITY_SERIES_MODES) -> np.ndarray:
    """Return the solution of Δu + k²u = Σ strength δ(x - position) at points of shape (n, 2)."""
    total = np.zeros(len(x))
    for position, strength in zip(POSITIONS, STRENGTHS, strict=True):
        # A series converges fast if its closed-form axis separates the point from the source.
        closed_axis = np.argmax(np.abs(x - position), axis=1)
        for axis in (0, 1):
            order, chosen = [axis, 1 - axis], closed_axis == axis
            geometry = x[chosen][:, order], position[order], SIZE[order]
            total[chosen] += strength * _green(*geometry, modes)
    return total


def grid(across: int = 40) -> np.ndarray:
    """Return the centres of square cells that cover the cavity, `across` of them along x."""
    step = SIZE[0] / across
    axes = [np.arange(step / 2, side, step) for side in SIZE]
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)


def noise() -> float:
    """Return the standard deviation of the noise, 1% of the field's peak on the grid.

    The peak is taken on the grid because the field is infinite at the sources themselves.
    """
    highest = grid()[np.argsort(np.abs(field(grid(), _CAVITY_SERIES_MODES // 10)))[-20:]]
    return _CAVITY_NOISE_SHARE * float(np.abs(field(highest)).max())


def readings(rng: np.random.Generator, count: int, sigma: float) -> tuple[np.ndarray, np.ndarray]:
    """Return random sensor positions, shape (count, 2), and their noisy readings."""
    x = rng.uniform(0, SIZE, (count, 2))
    return x, field(x) + sigma * rng.normal(size=count)


def _green(x: np.ndarray, source: np.ndarray, size: np.ndarray, modes: int) -> np.ndarray:
    """Sum sine modes along the second axis, each with its 1D Green's function along the first."""
    across = (np.arange(modes) + 0.5) * np.pi / size[1]
    q = np.sqrt(across**2 - WAVENUMBER**2 + 0j)
    near, far = np.minimum(x[:, :1], source[0]), np.maximum(x[:, :1], source[0])
    walls = (1 - np.exp(-2 * q * near)) * (1 + np.exp(-2 * q * (size[0] - far)))
    along = -np.exp(-q * (far - near)) * walls / (2 * q * (1 + np.exp(-2 * q * size[0])))
    return 2 / size[1] * (along.real * np.sin(across * x[:, 1:])) @ np.sin(across * source[1])
