"""Models of time-harmonic waves: one wavenumber, or one speed across many frequencies."""

import logging
import math
from typing import Any

import numpy as np
import numpyro.distributions as dist
from jax.typing import ArrayLike

from pdegp_jax.equations.common import defaults
from pdegp_jax.equations.common.defaults import PriorLike, prior_or_default
from pdegp_jax.equations.common.lobes import USUAL_LOBES, lobes_for
from pdegp_jax.equations.common.sensors import Tolerances, mask_gross_outliers, with_sensor_model
from pdegp_jax.equations.common.sources import (
    SourcesLike,
    as_point_sources,
    distances,
    require_clear_of_sensors,
    with_wide_prior,
)
from pdegp_jax.equations.helmholtz import broadband, plane_waves
from pdegp_jax.equations.helmholtz.equation import Acoustic, Helmholtz
from pdegp_jax.equations.helmholtz.exterior import Shell, fit_shell
from pdegp_jax.equations.helmholtz.level import remove_level
from pdegp_jax.fields.observations import Observations
from pdegp_jax.inference.model import Model, ready_made
from pdegp_jax.inference.point_sources import PointSources
from pdegp_jax.inference.priors import is_inferred
from pdegp_jax.support import checks

_KERNELS = ("isotropic", "directional", "exterior", "squared_exponential")
_BINS_TO_SUGGEST_BANDS = 128  # above this, two parameters for each bin make a fit slow

_logger = logging.getLogger("pdegp_jax")


@ready_made
def helmholtz(
    data: Observations,
    wavenumber: PriorLike = None,
    sources: SourcesLike = None,
    kernel: str = "isotropic",
    *,
    amplitude: PriorLike = None,
    noise: PriorLike = None,
    level: bool | None = None,
    tolerances: Tolerances = False,
    outliers: bool = False,
    lobes: int = USUAL_LOBES,
) -> Model:
    """A solution of Δu + k²u = 0, plus monopoles of unknown strength (Albert 2019, section 3.2).

    Args:
        data: The readings. Fields along the leading axes of `data.y` share all parameters.
        wavenumber: The wavenumber k. By default log-uniform over what the array can resolve.
        sources: Known positions, shape (m, d) or (m,) in 1D, or `pg.sources.unknown(...)`.
        kernel: "isotropic"; "directional", which also infers `direction` and `concentration`;
            "exterior", for sensors around the sources, which infers their `radius` and more; or
            "squared_exponential" with the length π/k, for comparison.
        amplitude: Root mean square of the source-free field.
        noise: Standard deviation of a reading's error.
        level: Whether the waves ride on an unknown constant, such as the static pressure. By
            default they do if the readings' mean is too large for waves to explain.
        tolerances: True if each sensor may be a little misplaced, mis-scaled and late. A dictionary
            states standard deviations: "position", "gain", "phase", "delay" and "leftover".
        outliers: Whether to detect outliers among the readings. They are left out of the fit, and
            `result.outliers` lists them.
        lobes: The most directions of stronger sound that a fit may add to the isotropic kernel,
            where the readings call for them. With 0, the waves come from all sides alike.

    Examples:
        >>> x = np.linspace(0, 1, 20)
        >>> data = pg.observe(x, np.sin(7 * x))
        >>> model = pg.models.helmholtz(data, wavenumber=dist.Uniform(1, 30), noise=0.01)
        >>> print(f"{pg.fit_map(model, data).params['wavenumber']:.2f}")
        7.00
    """
    data = mask_gross_outliers(data, outliers)
    _require_kernel_suits_points(data, kernel)
    waves, mean, spread = remove_level(data, level, per_field=False)
    wavenumber = prior_or_default(
        "wavenumber",
        wavenumber,
        lambda: dist.LogUniform(*defaults.resolvable_wavenumbers(data, "wavenumber")),
        checks.positive,
    )
    typical, (_, k_max) = (defaults.typical_value(wavenumber), defaults.plausible_range(wavenumber))
    priors, point_sources = _shared_priors(
        waves, typical, is_inferred(wavenumber), sources, kernel, amplitude, noise
    )
    shell, shell_priors = _shell_and_priors(data, kernel)
    expansion = _plane_wave_expansion(data, kernel, k_max)
    directions = lobes_for(data, lobes, typical) if kernel == "isotropic" else None
    equation = Helmholtz(kernel, point_sources, *expansion, mean, spread, shell, directions)
    model = Model({"wavenumber": wavenumber} | priors | shell_priors, equation)
    return with_sensor_model(model, waves, tolerances, outliers)


@ready_made
def acoustic(
    data: Observations,
    frequency: ArrayLike,
    speed: PriorLike = None,
    sources: SourcesLike = None,
    kernel: str = "isotropic",
    *,
    amplitude: PriorLike = None,
    noise: PriorLike = None,
    level: bool | None = None,
    tolerances: Tolerances = False,
    outliers: bool = False,
    bands: int | None = None,
    lobes: int = USUAL_LOBES,
) -> Model:
    """Helmholtz fields at several frequencies f that share one speed c, with k = 2πf/c.

    `frequency` has shape (F,), in hertz, and `data.y` has shape (F, n). Each frequency has its own
    amplitude, noise and source strengths. The other arguments are those of `helmholtz`.

    For the hundreds or thousands of bins of a recording, give `bands=8`. Amplitude and noise are
    then each bin's root mean square times a curve over frequency with that many knots, and `noise`
    is a floor under all bins. A fit uses up to 128 bins, which are its `.data`, and predicts all.

    Examples:
        >>> x, frequency = np.linspace(0, 1, 20), np.array([400.0, 900.0])
        >>> data = pg.observe(x, np.exp(-2j * np.pi * np.outer(frequency, x) / 343))
        >>> model = pg.models.acoustic(data, frequency, speed=dist.Uniform(300, 400), noise=0.01)
        >>> print(f"{pg.fit_map(model, data).params['speed']:.0f}")
        343
    """
    data = mask_gross_outliers(data, outliers)
    _require_kernel_suits_points(data, kernel)
    frequency = checks.positive("frequency", frequency)
    if frequency.ndim != 1 or data.y.shape[:-1] != frequency.shape:
        raise ValueError(
            f"`frequency` must have shape (F,) and `data.y` shape (F, n), a row per frequency; got "
            f"{frequency.shape} and {data.y.shape}."
        )
    level = False if bands and level is None else level  # microphones pass no DC
    waves, mean, spread = remove_level(data, level, per_field=True)
    angular = 2 * math.pi * np.asarray(frequency)

    def resolvable_speeds() -> dist.Distribution:
        least, most = defaults.resolvable_wavenumbers(data, "speed")
        return dist.LogUniform(np.median(angular) / most, np.median(angular) / least)

    speed = prior_or_default("speed", speed, resolvable_speeds, checks.positive)
    typical, (slowest, _) = angular / defaults.typical_value(speed), defaults.plausible_range(speed)
    priors, point_sources = _shared_priors(
        waves, typical, is_inferred(speed), sources, kernel, amplitude, noise
    )
    k_max = angular.max() / slowest if slowest else math.inf
    shell, shell_priors = _shell_and_priors(data, kernel)
    constants = (
        kernel,
        point_sources,
        *_plane_wave_expansion(data, kernel, k_max),
        mean,
        spread,
        shell,
        lobes_for(data, lobes, defaults.typical_value(speed)) if kernel == "isotropic" else None,
    )
    if bands is None:
        equation = Acoustic(*constants, frequency)
        if len(frequency) > _BINS_TO_SUGGEST_BANDS and (amplitude is None or noise is None):
            _logger.warning("With %d frequencies, `bands=8` is far faster.", len(frequency))
    else:
        band_priors, band_constants = _band_setup(
            waves, np.asarray(frequency), typical, bands, amplitude, noise
        )
        priors = {name: p for name, p in priors.items() if name != "amplitude"} | band_priors
        equation = broadband.Broadband(*constants, np.asarray(frequency), **band_constants)
    model = Model({"speed": speed} | priors | shell_priors, equation)
    return with_sensor_model(model, waves, tolerances, outliers)


def _band_setup(
    data: Observations,
    frequency: np.ndarray,
    wavenumber: np.ndarray,
    bands: int,
    amplitude: PriorLike,
    noise: PriorLike,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Check the arguments that go with `bands`, and return `Broadband`'s priors and constants."""
    if checks.count("bands", bands) > broadband.MOST_BAND_KNOTS:
        raise ValueError(f"`bands` may be at most {broadband.MOST_BAND_KNOTS}; got {bands}.")
    if amplitude is not None:
        raise ValueError("With `bands`, each bin's own size sets its `amplitude`: leave that out.")
    sizes = np.column_stack(_field_and_reading_sizes(data, wavenumber))
    is_silent = ~np.asarray(data.y).any(axis=1)
    priors, constants = broadband.band_priors_and_constants(frequency, bands, sizes, is_silent)
    return priors | {"noise": prior_or_default("noise", noise, lambda: priors["noise"])}, constants


def _shell_and_priors(data: Observations, kernel: str) -> tuple[Shell | None, dict[str, Any]]:
    return fit_shell(np.asarray(data.x)) if kernel == "exterior" else (None, {})


def _field_and_reading_sizes(
    data: Observations, wavenumber: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the root mean squares of the field and of the readings.

    Each has an entry per field if the fields have their own wavenumbers.
    """
    per_field, gain = wavenumber.ndim > 0, defaults.reading_gain(data, wavenumber)
    field = np.asarray(data.y) / np.where(gain, gain, np.inf)
    return (
        defaults.typical_size(field, data, per_field),
        defaults.typical_size(data.y, data, per_field),
    )


def _require_kernel_suits_points(data: Observations, kernel: str) -> None:
    checks.one_of("kernel", kernel, _KERNELS)
    if data.x.shape[1] not in {"directional": (2, 3), "exterior": (3,)}.get(kernel, (1, 2, 3)):
        raise ValueError(
            f"The {kernel} Helmholtz model cannot take points of shape {data.x.shape}."
        )


def _plane_wave_expansion(data: Observations, kernel: str, k_max: float) -> tuple[int, Any, Any]:
    """Return the degree, center and largest phase of plane waves for the sensors' box.

    They serve wavenumbers up to `k_max`. The degree is 0 if they do not apply, or would be no
    cheaper than the dense solver.
    """
    rows, dimensions = data.x.shape
    phase = 1.01 * k_max * defaults.diameter(data.x)
    if kernel != "isotropic" or not (dimensions == 1 or phase < rows):
        return 0, None, None
    degree = 4 if dimensions == 1 else plane_waves.quadrature_degree(phase)
    if not defaults.expansion_is_cheaper(plane_waves.feature_count(dimensions, degree), rows):
        return 0, None, None
    return degree, defaults.center(data.x), plane_waves.largest_phase(degree)


def _shared_priors(
    data: Observations,
    wavenumber: np.ndarray,
    is_uncertain: bool,
    sources: SourcesLike,
    kernel: str,
    amplitude: PriorLike,
    noise: PriorLike,
) -> tuple[dict[str, Any], PointSources]:
    """Return the priors of amplitude, noise, anisotropy and source positions, and the sources.

    `wavenumber` is a typical value, or one per field, and `is_uncertain` is true if it is inferred.
    """
    per_field, dimensions = wavenumber.ndim > 0, data.x.shape[1]
    fields, gain = len(wavenumber) if per_field else None, defaults.reading_gain(data, wavenumber)
    field_size, reading_size = _field_and_reading_sizes(data, wavenumber)
    priors = {
        "amplitude": prior_or_default(
            "amplitude", amplitude, lambda: defaults.size_prior(field_size), fields=fields
        ),
        "noise": prior_or_default(
            "noise", noise, lambda: defaults.noise_prior(reading_size), fields=fields
        ),
    }
    if kernel == "directional":
        priors["anisotropy"] = dist.Normal(np.zeros(dimensions), 1.0)

    def responses() -> list[np.ndarray]:
        paths = distances(point_sources, data)
        return [gain * _green_envelope(wavenumber[..., None], r, dimensions) for r in paths]

    point_sources, positions = as_point_sources(sources, data)
    require_clear_of_sensors(point_sources, data)
    if is_uncertain or point_sources.box is not None:
        point_sources = with_wide_prior(point_sources, data, data.y, responses, per_field)
    return priors | positions, point_sources


def _green_envelope(k: np.ndarray, r: np.ndarray, dimension: int) -> np.ndarray:
    """Approximate |G|, the modulus of the fundamental solution, at the distance r.

    The real part would understate a source's effect if the few sensors lay near its nodes.
    """
    if dimension == 1:
        return np.ones_like(r) / (2 * k)
    if dimension == 2:
        return 1 / np.sqrt(8 * math.pi * (k * r + 0.1))
    return np.ones_like(k) / (4 * math.pi * r)
