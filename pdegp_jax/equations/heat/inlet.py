"""A check of breakthrough curves against a sharp step at the inlet.

The model leaves the inlet free, so its diffusivity is that at which a front widens between the
sensors. The usual analysis of a tracer column assumes a sharp step at x = 0 and t = 0, and so also
counts whatever widened the front before the first sensor. Where the two differ, the readings have
no single diffusivity.
"""

import numpy as np
from scipy.optimize import least_squares
from scipy.special import erfc, erfcx

from pdegp_jax.fields.observations import Observations, present
from pdegp_jax.support.diagnostic import Diagnostic

# The readings are of a step if the sharp one leaves less than this share of its height as residual.
_MAX_STEP_RESIDUAL = 0.05
# It has passed a sensor if the readings there cover this share of its height.
_MIN_STEP_PASSED = 0.5
# The fall in χ² that shows an inlet which is not sharp. By chance, one fit in 3,000 exceeds it.
_SIGNIFICANT_INLET_GAIN = 16.0
# Diffusivities that differ by a smaller factor agree as well as two runs of one column do.
_NOTABLE_DIFFUSIVITY_RATIO = 1.1
_MAX_STEP_ROWS = 2000  # evenly chosen, which keeps the test fast


def inlet_warnings(data: Observations, diffusivity: float, velocity: float) -> list[Diagnostic]:
    """Warn if the readings are of a step that left x = 0 at t = 0, but not of a sharp one."""
    if data.y.ndim > 1 or data.direction is not None or data.weight is not None:
        return []
    rows = np.flatnonzero(present(data))
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _MAX_STEP_ROWS)).astype(int)]
    (x, t), y = np.asarray(data.x)[rows].T, np.asarray(data.y)[rows].real
    x, speed = x * np.sign(velocity), abs(velocity)
    if x.min() <= 0 or len(np.unique(x)) < 2 or x.max() > speed * t.max() or not np.ptp(y):
        return []

    def front(z: np.ndarray, of_flux: bool) -> np.ndarray:
        # An inlet that lies further upstream, and starts earlier, gives a wider front.
        upstream, earlier = z[2:] * x.min() if len(z) > 2 else (0.0, 0.0)
        own = speed * np.exp(z[0]), diffusivity * np.exp(z[1])
        return _step(x + upstream, t + (upstream + earlier) / own[0], *own, of_flux)

    def residuals(z: np.ndarray, of_flux: bool) -> np.ndarray:
        design = np.column_stack([np.ones(len(y)), front(z, of_flux)])
        return (y - design @ np.linalg.lstsq(design, y)[0]) / np.ptp(y)

    # Both inlets are usual, and in a slow flow their fronts differ.
    fits = [least_squares(residuals, [0, 0], bounds=(-5, 5), args=(own,)) for own in (False, True)]
    of_flux = bool(fits[1].cost < fits[0].cost)
    sharp = fits[of_flux]
    rise = front(sharp.x, of_flux)
    has_passed = all(np.ptp(rise[x == place]) > _MIN_STEP_PASSED for place in set(x))
    if not has_passed or sharp.fun.std() > _MAX_STEP_RESIDUAL:
        return []
    bounds = [-5, -5, -1, -5], 20
    free = least_squares(residuals, np.r_[sharp.x, 0, 0], bounds=bounds, args=(of_flux,))
    is_sharp = (len(y) - len(free.x)) * (sharp.cost - free.cost) <= (
        _SIGNIFICANT_INLET_GAIN * free.cost
    )
    if is_sharp or abs(sharp.x[1]) < np.log(_NOTABLE_DIFFUSIVITY_RATIO):
        return []
    return [_inlet_warning(diffusivity * np.exp(sharp.x[1]), free.x[2] > 0)]


def _inlet_warning(from_inlet: float, is_wider: bool) -> Diagnostic:
    shape, cause = (
        ("wider", "the inlet or the sensors blur it, or the medium upstream spreads it more")
        if is_wider
        else ("sharper", "the spreading grows with distance, as in a medium that is not uniform")
    )
    return Diagnostic(
        "inlet_disagrees",
        "The `diffusivity` here is that at which the front widens between the sensors. The usual "
        f"fit, of a sharp step from x = 0 at t = 0, gives {from_inlet:.2g} m²/s. They differ since "
        f"the front is {shape} at the first sensor than its later widening explains: {cause}.",
        "To tell which value holds for the whole column, add a sensor at the inlet.",
    )


def _step(
    x: np.ndarray, t: np.ndarray, velocity: float, diffusivity: float, of_flux: bool
) -> np.ndarray:
    """Return the response to a unit step at x = 0 and t = 0.

    The step is of the value (Ogata and Banks 1961), or of the flux (Lindstrom and others 1967).
    """
    elapsed = np.where(t > 0, t, 1)
    ahead, image = (
        (x + s * velocity * elapsed) / np.sqrt(4 * diffusivity * elapsed) for s in (-1, 1)
    )
    rest = erfcx(image)
    if of_flux:
        travel = velocity**2 * elapsed / diffusivity
        rest = 2 * np.sqrt(travel / np.pi) - (1 + velocity * x / diffusivity + travel) * rest
    return np.where(t > 0, erfc(ahead) + np.exp(-(ahead**2)) * rest, 0) / 2
