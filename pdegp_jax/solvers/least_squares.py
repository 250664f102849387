"""The integral over the source strengths, which all solvers share.

Once the readings are whitened, the strengths are a small least squares problem. QR gives the
formulas of Rasmussen and Williams (2006), section 2.7, for the vague and the proper prior at once,
and without squaring the sources' condition number.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pdegp_jax.fields.observations import Observations
from pdegp_jax.support.linalg import adjoint, exponent, log_det, square

# A source depends on the earlier ones if they leave less than this share of its column's norm
# unexplained. The value lies well above the rounding error of QR.
_SOURCE_QR_RANK_TOLERANCE = 1e-10


class Regression(NamedTuple):
    """The regression of whitened readings on whitened sources with standardised strengths w."""

    design: Array  # (n, sources): the whitened fields of the sources
    weights: Array  # posterior mean of w, (sources, fields)
    cov_root: Array  # posterior covariance of w is this times its adjoint
    misfit: Array  # (n, fields): the whitened readings minus the fitted sources


def regress(vague: tuple[bool, ...], design: Array, residual: Array) -> Regression:
    """Fit the whitened `design` (n, sources) to the whitened `residual` (n, fields).

    A strength has a flat prior where `vague` is true, and a standard normal one elsewhere. The
    result is NaN if the readings do not determine the vague strengths.
    """
    if not vague:
        return Regression(design, residual[:0], design[:0], residual)
    is_vague = np.array(vague)
    q, r = jnp.linalg.qr(jnp.concatenate([design, np.diag(1.0 - is_vague)]))
    dependent = square(jnp.diagonal(r)) <= _SOURCE_QR_RANK_TOLERANCE**2 * square(design).sum(0)
    r = jnp.where((is_vague & dependent).any(), jnp.nan, r)
    cov_root = lax.linalg.triangular_solve(r, jnp.eye(len(r), dtype=r.dtype), left_side=True)
    weights = cov_root @ (adjoint(q[: len(design)]) @ residual)
    return Regression(design, weights, cov_root, residual - design @ weights)


def log_density(vague: tuple[bool, ...], fit: Regression, whitening_log_det: Array) -> Array:
    """Return the log marginal likelihood, without the constant that `normalised` adds.

    `whitening_log_det` is the log determinant of the Cholesky factor that whitened the readings.
    """
    squares = square(fit.misfit).sum() + square(fit.weights[~np.array(vague, dtype=bool)]).sum()
    log_determinant = 2 * (whitening_log_det - log_det(fit.cov_root))
    return -exponent(fit.misfit) * (squares + fit.misfit.shape[1] * log_determinant)


def normalised(value: Array, vague: tuple[bool, ...], data: Observations) -> Array:
    """Add the normalising constant to a log density of `data.y`, shape (fields, n).

    A value that is not finite becomes -inf.
    """
    rows = len(data.x) if data.mask is None else jnp.sum(~data.mask)
    constant = math.log(math.pi) if jnp.iscomplexobj(data.y) else 0.5 * math.log(2 * math.pi)
    value = value - len(data.y) * (rows - sum(vague)) * constant
    return jnp.where(jnp.isfinite(value), value, -jnp.inf)
