"""Failures as integer codes, which can pass through `jit`, and their translation into errors."""

from enum import IntEnum

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pdegp_jax.fields.gp import GP, noise_variance, prior_mean_and_source_basis
from pdegp_jax.fields.observations import Observations
from pdegp_jax.support.checks import format_point


class Status(IntEnum):
    """The outcome of conditioning or predicting: OK, or the reason for the failure."""

    OK = 0
    READING_NOT_FINITE = 1
    KERNEL_NOT_FINITE = 2
    SOURCE_NOT_FINITE = 3
    NOT_POSITIVE_DEFINITE = 4
    STRENGTHS_UNDETERMINED = 5
    FIELD_NOT_FINITE = 6
    NOT_CONVERGED = 7


_MESSAGES = {
    Status.READING_NOT_FINITE: "Row {row} of the data, at {x}, is not finite.",
    Status.KERNEL_NOT_FINITE: (
        "The kernel or the noise is not finite at row {row} of the data, x = {x}. {advice}"
    ),
    Status.SOURCE_NOT_FINITE: (
        "A source's field is not finite at row {row} of the data, x = {x}. A sensor cannot sit "
        "on a source: move the source or drop the row."
    ),
    Status.NOT_POSITIVE_DEFINITE: (
        "The covariance of the readings is not positive definite. Give a `noise` above zero, and "
        "check that the kernel is a valid covariance function."
    ),
    Status.STRENGTHS_UNDETERMINED: (
        "The readings cannot tell the sources apart: two coincide, or the sensors see the same "
        "from several. Remove one, add sensors, or give the strengths a prior with `prior_std`."
    ),
    Status.NOT_CONVERGED: (
        "The iterative solver for many readings did not converge. Give a larger `noise`, or use "
        "fewer readings."
    ),
}


def first_failure(gp: GP, data: Observations, solver_failures: dict[Status, Array]) -> Array:
    """Return the pair (`Status`, row) of the first failure, or zeros if there is none.

    `solver_failures` flags the failing rows for each status that the solver checks. Failures of the
    inputs take precedence over those.
    """
    known, basis = prior_mean_and_source_basis(gp, data.functionals, data.y)
    kept = True if data.mask is None else ~data.mask
    input_failures = {
        Status.READING_NOT_FINITE: ~jnp.isfinite(data.y).all(0) | ~jnp.isfinite(data.x).all(1),
        Status.KERNEL_NOT_FINITE: ~jnp.isfinite(noise_variance(gp, data)) & kept,
        Status.SOURCE_NOT_FINITE: ~jnp.isfinite(known + basis.sum(1)) & kept,
    }
    failure = jnp.zeros(2, int)
    for status, failed in reversed([*input_failures.items(), *solver_failures.items()]):
        failed = lax.optimization_barrier(failed)  # XLA takes seconds to fold a long constant
        failure = jnp.where(failed.any(), jnp.array([int(status), jnp.argmax(failed)]), failure)
    return failure


def raise_on_failure(failures: Array, x: Array, advice: str) -> None:
    """Raise `ValueError` for the first failure among concrete `failures`, shape (groups, 2).

    `x` holds the readings' points, and `advice` ends the message about a kernel that is not finite.
    """
    for status, row in np.asarray(failures).tolist():
        if status != Status.OK:
            point = format_point(np.asarray(x)[row])
            raise ValueError(_MESSAGES[status].format(row=row, x=point, advice=advice))
