"""The units of the coefficients, as far as the equation implies them."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.linalg import null_space

from pdegp_jax.equations.pde.terms import CONSTANT, SOURCE, terms_of, values_of

_POWERS = {1: "", 2: "²", 3: "³", 4: "⁴"}
_LOG_DERIVATIVE_STEP = 1e-6  # of the finite differences, whose error is about as large
_UNIT_EXPONENT_TOLERANCE = 1e-4  # well above that error, and far below a fractional exponent


@lru_cache(maxsize=64)
def units_of(text: str, forced: bool, names: Sequence[str]) -> dict[str, str]:
    """Return each coefficient's unit in metres and seconds, or "" if the equation leaves it open.

    The numbers in the text are taken to be dimensionless.
    """
    terms = {k: node for k, node in terms_of(text, forced).items() if k not in (CONSTANT, SOURCE)}
    # All terms share one unit, which gives a linear system in the exponents of metres and seconds:
    # powers · (the names' units) - the shared unit = the term's orders in space and time.
    # The power of each name in each term is a logarithmic derivative, taken at random points.
    points = np.random.default_rng(0).uniform(0.5, 1, (len(names) + 1, 1, len(names)))
    points = points * np.exp(_LOG_DERIVATIVE_STEP * np.eye(len(names) + 1, len(names), k=-1))
    values = values_of(terms, dict(zip(names, points.T, strict=True)))
    with np.errstate(all="ignore"):
        logs = np.log(np.abs([np.broadcast_to(v, points.T.shape[1:]) for v in values.values()]))
        powers = np.hstack([*(logs[:, 1:] - logs[:, :1]) / _LOG_DERIVATIVE_STEP]).T
    matrix = np.c_[powers, -np.ones(len(powers))]
    orders = np.repeat([(len(k) - k.count("t"), k.count("t")) for k in terms], len(points), axis=0)
    if not np.isfinite(matrix).all():
        return dict.fromkeys(names, "")
    found = np.linalg.lstsq(matrix, orders, rcond=_UNIT_EXPONENT_TOLERANCE)[0]
    is_known = np.all(
        np.abs(null_space(matrix, _UNIT_EXPONENT_TOLERANCE)) < _UNIT_EXPONENT_TOLERANCE, axis=1
    )
    is_known &= np.all(np.abs(found - found.round()) < _UNIT_EXPONENT_TOLERANCE, axis=1)
    is_known &= np.allclose(matrix @ found, orders, atol=_UNIT_EXPONENT_TOLERANCE)
    return {
        n: _unit_text(*found[i].round().astype(int)) * is_known[i].item()
        for i, n in enumerate(names)
    }


def _unit_text(metres: int, seconds: int) -> str:
    """Write powers of metres and seconds as a unit, such as m²/s."""

    def factors(sign: int) -> list[str]:
        powers = {"m": sign * metres, "s": sign * seconds}
        return [unit + _POWERS.get(p, f"^{p}") for unit, p in powers.items() if p > 0]

    return "/".join([" ".join(factors(1)) or "1" * bool(factors(-1)), *factors(-1)])
