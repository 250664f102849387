"""Sound of known speed on arrays, from closed forms that share no code with the package."""

import numpy as np

SPEED = 343.0
FREQUENCIES = np.array([600.0, 900.0, 1200.0, 1500.0])
# The sides of the box, in metres, in which the microphones lie at random.
LAYOUTS = {"line": [1.0, 0, 0], "plane": [0.5, 0.5, 0], "volume": [0.4, 0.4, 0.4]}
FIELDS = ("all sides", "one side", "three directions", "one near source")


def unit_vectors(rng: np.random.Generator, count: int) -> np.ndarray:
    vectors = rng.normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def complex_normal(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def sound(rng: np.random.Generator, field: str, x: np.ndarray) -> np.ndarray:
    """Shape (frequencies, points). Each wave keeps its direction at all frequencies."""
    k = 2 * np.pi * FREQUENCIES[:, None, None] / SPEED
    if field == "one near source":
        r = np.linalg.norm(x - rng.uniform(0.7, 1.2) * unit_vectors(rng, 1), axis=1)
        return complex_normal(rng, len(k), 1) * np.exp(-1j * k[:, 0] * r) / r
    towards = unit_vectors(rng, 3 if field == "three directions" else 60)
    if field == "one side":
        towards += 1.2 * unit_vectors(rng, 1)  # within 56° of one direction
        towards /= np.linalg.norm(towards, axis=1, keepdims=True)
    sizes = complex_normal(rng, len(k), 1, len(towards))
    return (sizes * np.exp(1j * k * (x @ towards.T))).sum(-1)


def readings(
    rng: np.random.Generator, layout: str, field: str, count: int = 40, unseen: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Points, and the sound there. The first `count` have 5% noise, and `unseen` more have none."""
    x = rng.uniform(-0.5, 0.5, (count + unseen, 3)) * LAYOUTS[layout]
    u = sound(rng, field, x)
    sizes = np.sqrt(np.mean(np.abs(u) ** 2, axis=1, keepdims=True))
    u[:, :count] += 0.05 * sizes * complex_normal(rng, len(u), count)
    return x, u
