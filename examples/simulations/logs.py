"""Temperature logs of a borehole, by finite differences that share no code with the package."""

import numpy as np
from scipy.linalg import lapack

YEAR = 31557600.0  # seconds
ROCK_DIFFUSIVITY = 0.8e-6  # m²/s


def borehole(
    rng: np.random.Generator, depths: np.ndarray, years: np.ndarray, shift: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Rows (depth, time) and temperatures of a log in each of the `years`, counted from the first.

    The ground has a geothermal gradient. Its surface has seasons, warm and cold years, and a
    warming that began some decades before the first log. The noise is 0.01 K, and the probe's
    calibration changes from log to log with a standard deviation of `shift`.
    """
    depth, per_year = np.arange(0.0, 600), 24
    clock = np.arange(-150 * per_year, round(years.max() * per_year) + 1) / per_year
    weather = np.repeat(rng.normal(0, 0.5, len(clock) // per_year + 1), per_year)[: len(clock)]
    warming = rng.uniform(0.01, 0.04) * np.maximum(clock + rng.uniform(20, 100), 0)
    surface = 8 * np.sin(2 * np.pi * (clock + rng.uniform())) + weather + warming
    coupling = np.full(len(depth) - 2, ROCK_DIFFUSIVITY * YEAR / per_year)
    matrix = np.r_[-coupling, 0], np.r_[1, 1.5 + 2 * coupling, 1], np.r_[0, -coupling]
    u = earlier = 0 * depth
    history = []
    for now in surface:  # second-order backward differences in time
        earlier, u = u, lapack.dgtsv(*matrix, np.r_[now, (2 * u - earlier / 2)[1:-1], 0])[3]
        history.append(np.interp(depths, depth, u))
    steps = np.abs(clock - years[:, None]).argmin(1)
    rows = np.stack(np.meshgrid(depths, YEAR * clock[steps]), axis=-1).reshape(-1, 2)
    y = 10 + 0.025 * rows[:, 0] + np.array(history)[steps].ravel()
    return rows, y + rng.normal(0, 0.01, len(y)) + rng.normal(0, shift, len(years)).repeat(
        len(depths)
    )
