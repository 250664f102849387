"""The model of any scalar linear equation with constant coefficients."""

from typing import Any

import numpy as np
import numpyro.distributions as dist
from jax.typing import ArrayLike

from pdegp_jax.equations.common import defaults
from pdegp_jax.equations.common.defaults import PriorLike, prior_or_default
from pdegp_jax.equations.common.offsets import offset_priors
from pdegp_jax.equations.common.sensors import Tolerances, mask_gross_outliers, with_sensor_model
from pdegp_jax.equations.pde import sizing
from pdegp_jax.equations.pde.equation import TypedEquation
from pdegp_jax.equations.pde.modes import degrees
from pdegp_jax.equations.pde.pilot import pilot_lengths
from pdegp_jax.equations.pde.region import Region, region_around
from pdegp_jax.equations.pde.statement import Statement, make_statement
from pdegp_jax.equations.pde.syntax import canonical, error_at, parse
from pdegp_jax.equations.pde.terms import CONSTANT, names_in
from pdegp_jax.fields.observations import (
    Observations,
    on_reference_of,
    present,
    require_observations,
    select,
)
from pdegp_jax.inference.equation import Params
from pdegp_jax.inference.model import Model, ready_made
from pdegp_jax.inference.point_sources import POSITIONS
from pdegp_jax.inference.sensors.model import ERRORS, SCATTER, TOLERANCE_KINDS, std_name
from pdegp_jax.support import checks

# No coefficient may be named like an argument, another parameter, or a name that is passed to ArviZ
# or NumPyro.
RESERVED_NAMES = {
    *("data", "equation", "forcing", "coordinates", "bounds", "offsets", "tolerances", "outliers"),
    *("amplitude", "noise", "field_scale", "stretch", "roughness", "skin", "offset_std"),
    *("forced_amplitude", "forced_length", "forcing_noise"),
    *(POSITIONS, ERRORS, *map(std_name, (*TOLERANCE_KINDS, SCATTER)), "chain", "draw", "readings"),
}
_SPECTRUM_SHAPE_MEDIAN = 0.2  # the prior median of both `roughness` and `skin`
_SPECTRUM_SHAPE_LOG_STD = 2.0  # wide: 95% of those priors lie within a factor of 50
_STRETCH_PRIOR_STD = 0.4  # a wider prior lets NUTS far out along a bent ridge, where it diverges


@ready_made
def pde(
    data: Observations,
    equation: str,
    *,
    forcing: Observations | bool = False,
    coordinates: str | None = None,
    bounds: ArrayLike | None = None,
    offsets: bool | PriorLike = False,
    amplitude: PriorLike = None,
    noise: PriorLike = None,
    tolerances: Tolerances = False,
    outliers: bool = False,
    **coefficients: PriorLike,
) -> Model:
    """A solution of the equation that you type: linear, scalar, with constant coefficients.

    The field is a sum of exponentials that each solve the equation (as in Härkönen, Lange-Hegermann
    and Raiţă 2023), with no boundary or initial condition. The fit enlarges that basis if the
    readings call for it, and `result.model` has the size that it chose.

    Args:
        data: The readings. The columns of `data.x` are x, y and z, as far as they go, and then t
            if the equation has a derivative in time.
        equation: Text such as "u_tt + g * u_t = c**2 * (u_xx + u_yy)", with derivatives up to the
            fourth order. Coefficients may use + - * / **, sqrt, exp, log, sin, cos, tan and pi. A
            term without u is a uniform source. The text is never run as code.
        forcing: For an equation with a distributed source f: readings of f from `observe`, or True
            if there are none. `pg.forcing` predicts it.
        coordinates: Other names for the columns, such as "zt".
        bounds: A (lowest, highest) for each coordinate, to predict far from the readings.
        offsets: Whether each sensor has a calibration offset; or the offsets' standard deviation.
        amplitude: Root mean square of what enters the region along each coordinate.
        noise: Standard deviation of a reading's error.
        tolerances: True if each sensor may be a little misplaced, mis-scaled and late. A dictionary
            states standard deviations: "position", "gain", "phase", "delay" and "leftover".
        outliers: Whether to detect outliers among the readings. They are left out of the fit, and
            `result.outliers` lists them.
        **coefficients: A number or a prior for each name in the equation.

    Examples:
        >>> x, t = np.random.default_rng(0).uniform(0, 1, (2, 60))
        >>> data = pg.observe(np.c_[x, t], np.exp(-20 * (x - 0.7 * t) ** 2))
        >>> model = pg.models.pde(data, "u_t + v * u_x = 0", v=dist.Uniform(-3, 3), noise=0.01)
        >>> list(model.priors)[:3]
        ['v', 'amplitude', 'noise']
    """
    require_no_reserved_names(equation)
    require_observations(data)
    readings = _source_readings(forcing, data)
    priors = {canonical(name): _coefficient(name, given) for name, given in coefficients.items()}
    statement = make_statement(equation, priors, bool(forcing), data.x.shape[1], coordinates)
    x = np.vstack([part.x for part in (data, readings) if part is not None])
    data = mask_gross_outliers(data, outliers, statement.timed)
    region = region_around(x, statement.coordinates, bounds)
    estimated = pilot_lengths(data, region, statement.timed)
    lengths = sizing.fallback_lengths(*data.x.shape) if estimated is None else estimated
    counts = sizing.free_counts(statement.orders, lengths)
    if estimated is not None:
        sizing.require_enough_wavelengths(statement.orders, counts, lengths, statement.coordinates)

    level, size, spread = _level_and_sizes(data, statement, 1 / (lengths * region.half))
    families = int(np.count_nonzero(degrees(statement.orders)))
    usual = defaults.size_prior(np.full(families, size))
    priors = {name: priors[name] for name in statement.names} | {
        "amplitude": prior_or_default("amplitude", amplitude, lambda: usual, fields=families),
        "noise": prior_or_default("noise", noise, lambda: defaults.noise_prior(spread)),
        "field_scale": defaults.size_prior(np.ones(())),
        "stretch": dist.Normal(np.zeros(len(lengths)), _STRETCH_PRIOR_STD),
        "roughness": dist.LogNormal(np.log(_SPECTRUM_SHAPE_MEDIAN), _SPECTRUM_SHAPE_LOG_STD),
        "skin": dist.LogNormal(np.log(_SPECTRUM_SHAPE_MEDIAN), _SPECTRUM_SHAPE_LOG_STD),
    }
    forcing_priors, forced_counts = (
        _forcing_priors_and_counts(readings, region, lengths, size) if forcing else ({}, None)
    )
    if offsets is not False and not statement.timed:
        raise ValueError("`offsets` needs a time series from each sensor, in space and time.")
    sensor_offset_priors, sensors = offset_priors(
        offsets, data, size, tolerances if statement.timed else None
    )
    scales = lengths, size, spread, level
    build = TypedEquation(statement, counts, forced_counts, region, *scales, sensors, readings)
    return with_sensor_model(
        Model(priors | forcing_priors | sensor_offset_priors, build), data, tolerances, outliers
    )


def require_no_reserved_names(equation: str) -> None:
    """Raise `ValueError` if a name in the equation is one that the model itself uses."""
    for node in names_in(parse(equation)):
        if node.parts[0] in RESERVED_NAMES:
            raise error_at(equation, node, "the model itself uses this name. Choose another.")


def _coefficient(name: str, given: Any) -> Any:
    if given is None:
        raise ValueError(
            f"The coefficient {name} needs a number or a prior, such as LogUniform(low, high): a "
            "typed equation sets no scale for it."
        )
    return prior_or_default(name, given, lambda: None, checks.finite, signed=True)


def _source_readings(forcing: Any, data: Observations) -> Observations | None:
    if forcing is None or isinstance(forcing, bool | np.bool_):
        return None
    if not isinstance(forcing, Observations):
        raise ValueError(
            "`forcing` must be readings of f from `observe(x, f)`, or True if there are none; got "
            f"{type(forcing).__name__}."
        )
    checks.same_dimension("forcing", forcing.x.shape[1], data.x.shape[1])
    if forcing.weight is not None or forcing.y.ndim > 1:
        raise ValueError("`forcing` must hold plain values of one f, with no direction or weight.")
    if np.iscomplexobj(forcing.y) != np.iscomplexobj(data.y):
        raise ValueError("The readings of u and of f must both be real, or both complex.")
    kept = select(on_reference_of(data, forcing), np.flatnonzero(present(forcing)))
    return Observations(kept.x, kept.y, sigma=kept.sigma)


def _level_and_sizes(
    data: Observations, statement: Statement, rates: np.ndarray
) -> tuple[np.ndarray | None, np.ndarray, np.ndarray]:
    """Return the level, and the root mean squares of the field and of the readings about it.

    The level is None unless a constant solves the equation.
    """
    level, rest = defaults.level_and_residuals(data)
    is_free = "" not in statement.keys
    if not is_free and CONSTANT not in statement.keys:
        rest = np.asarray(data.y)
    gain = np.ones(len(data.x)) if data.weight is None else np.abs(np.asarray(data.weight))
    if data.direction is not None:
        gain = np.hypot(gain, np.linalg.norm(np.asarray(data.direction) * rates, axis=1))
    size = defaults.typical_size(rest / np.where(gain, gain, np.inf), data)
    return level if is_free else None, size, defaults.typical_size(rest, data)


def _forcing_priors_and_counts(
    readings: Observations | None, region: Region, lengths: np.ndarray, size: np.ndarray
) -> tuple[Params, tuple[int, ...]]:
    """Return the priors and lattice counts of the forced part, which is at least as smooth as f."""
    priors = {}
    if readings is not None:
        estimated = pilot_lengths(readings, region, timed=False)
        lengths = lengths if estimated is None else estimated
        priors["forcing_noise"] = defaults.noise_prior(defaults.typical_size(readings.y, readings))
    priors["forced_amplitude"] = defaults.size_prior(size)
    priors["forced_length"] = defaults.size_prior(1.5 * lengths * region.half)
    return priors, sizing.forced_counts(lengths)
