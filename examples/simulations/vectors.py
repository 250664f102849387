"""Vector fields in closed form, which share no code with the package. Points are rows."""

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
