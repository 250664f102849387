"""Impulse responses of a rectangular room, by image sources (Allen and Berkley 1979)."""

import numpy as np
from scipy.signal import resample_poly

SPEED, SIZE, SOURCE = 343.0, np.array([6.0, 4.5, 3.0]), np.array([4.1, 0.9, 1.7])
_REFLECTION, _FINER = 0.87, 32  # a reverberation time of about half a second


def responses(
    rng: np.random.Generator, x: np.ndarray, rate: int = 16000, duration: float = 0.5
) -> np.ndarray:
    """Shape (samples, microphones), with a peak of 0.5 and noise 40 dB below the whole."""
    reach, length = SPEED * duration, round(rate * duration)
    orders = [np.arange(-n, n + 1) for n in np.ceil(reach / SIZE).astype(int) + 1]
    walls = np.stack(np.meshgrid(*orders), axis=-1).reshape(-1, 3)
    images = walls * SIZE + np.where(walls % 2, SIZE - SOURCE, SOURCE)
    is_heard = np.linalg.norm(images - x.mean(0), axis=1) < reach + SIZE.max()
    images, sizes = images[is_heard], (-_REFLECTION) ** np.abs(walls[is_heard]).sum(1)
    fine = []
    for point in x:
        paths = np.linalg.norm(images - point, axis=1)
        taps = np.round(paths / SPEED * rate * _FINER).astype(int)
        fine.append(np.bincount(taps, sizes / paths, length * _FINER)[: length * _FINER])
    sound = resample_poly(np.transpose(fine), 1, _FINER)
    sound += 0.01 * sound.std() * rng.normal(size=sound.shape)
    return 0.5 * sound / np.abs(sound).max()
