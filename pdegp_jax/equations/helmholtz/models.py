"""Models of time-harmonic waves: one wavenumber, or one speed across many frequencies."""

import math
from typing import Any

import numpy as np
import numpyro.distributions as dist
from jax.typing import ArrayLike

from pdegp_jax.equations.common import defaults
from pdegp_jax.equations.common.defaults import PriorLike, chosen
from pdegp_jax.equations.common.sensors import Tolerances, allowing, trusted
from pdegp_jax.equations.common.sources import (
    SourcesLike,
    as_point_sources,
    distances,
    require_clear_of_sensors,
    with_wide_prior,
)
from pdegp_jax.equations.helmholtz import plane_waves
from pdegp_jax.equations.helmholtz.equation import Acoustic, Helmholtz
from pdegp_jax.equations.helmholtz.level import without_constant
from pdegp_jax.fields.observations import Observations
from pdegp_jax.inference.model import Model
from pdegp_jax.inference.point_sources import PointSources
from pdegp_jax.inference.priors import is_inferred
from pdegp_jax.support import checks

_KERNELS = ("isotropic", "directional", "squared_exponential")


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
) -> Model:
    """A solution of Δu + k²u = 0, plus monopoles of unknown strength (Albert 2019, section 3.2).

    Args:
        data: The readings. Fields along the leading axes of `data.y` share all parameters.
        wavenumber: k. By default log-uniform over what the array can resolve.
        sources: Known positions, shape (m, d) or (m,) in 1D, or `pg.sources.unknown(...)`.
        kernel: "isotropic"; "directional", which also infers `direction` and `concentration`; or
            "squared_exponential" with the length π/k, for comparison.
        amplitude: Root mean square of the source-free field.
        noise: Standard deviation of a reading's error.
        level: Whether the waves ride on an unknown constant, such as the static pressure. By
            default they do if the readings' mean dwarfs their waves.
        tolerances: True if each sensor may be a little misplaced, mis-scaled and late. A dictionary
            states standard deviations: "position", "gain", "phase", "delay" and "leftover".
        outliers: Whether a few readings may be wild. They are left out, and `result.outliers` lists
            them.

    Examples:
        >>> x = np.linspace(0, 1, 20)
        >>> data = pg.observe(x, np.sin(7 * x))
        >>> model = pg.models.helmholtz(data, wavenumber=dist.Uniform(1, 30), noise=0.01)
        >>> print(f"{pg.fit_map(model, data).params['wavenumber']:.2f}")
        7.00
    """
    data = trusted(data, outliers)
    _require_waves(data, kernel)
    waves, mean, spread = without_constant(data, level, per_field=False)
    wavenumber = chosen(
        "wavenumber",
        wavenumber,
        lambda: dist.LogUniform(*defaults.resolvable(data, "wavenumber")),
        checks.positive,
    )
    typical, (_, top) = defaults.typical_value(wavenumber), defaults.extremes(wavenumber)
    priors, point_sources = _shared(
        waves, typical, is_inferred(wavenumber), sources, kernel, amplitude, noise
    )
    equation = Helmholtz(kernel, point_sources, *_expansion(data, kernel, top), mean, spread)
    model = Model({"wavenumber": wavenumber} | priors, equation)
    return allowing(model, waves, tolerances, outliers)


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
) -> Model:
    """Helmholtz fields at several frequencies f that share one speed c, with k = 2πf/c.

    `frequency` has shape (F,), in hertz, and `data.y` has shape (F, n). Each frequency has its own
    amplitude, noise and source strengths. The other arguments are those of `helmholtz`.

    Examples:
        >>> x, frequency = np.linspace(0, 1, 20), np.array([400.0, 900.0])
        >>> data = pg.observe(x, np.exp(-2j * np.pi * np.outer(frequency, x) / 343))
        >>> model = pg.models.acoustic(data, frequency, speed=dist.Uniform(300, 400), noise=0.01)
        >>> print(f"{pg.fit_map(model, data).params['speed']:.0f}")
        343
    """
    data = trusted(data, outliers)
    _require_waves(data, kernel)
    frequency = checks.positive("frequency", frequency)
    if frequency.ndim != 1 or data.y.shape[:-1] != frequency.shape:
        raise ValueError(
            f"`frequency` must have shape (F,) and `data.y` shape (F, n), a row per frequency; got "
            f"{frequency.shape} and {data.y.shape}."
        )
    waves, mean, spread = without_constant(data, level, per_field=True)
    angular = 2 * math.pi * np.asarray(frequency)

    def resolvable_speeds() -> dist.Distribution:
        least, most = defaults.resolvable(data, "speed")
        return dist.LogUniform(np.median(angular) / most, np.median(angular) / least)

    speed = chosen("speed", speed, resolvable_speeds, checks.positive)
    typical, (slowest, _) = angular / defaults.typical_value(speed), defaults.extremes(speed)
    priors, point_sources = _shared(
        waves, typical, is_inferred(speed), sources, kernel, amplitude, noise
    )
    expansion = _expansion(data, kernel, angular.max() / slowest if slowest else math.inf)
    equation = Acoustic(kernel, point_sources, *expansion, mean, spread, frequency)
    return allowing(Model({"speed": speed} | priors, equation), waves, tolerances, outliers)


def _require_waves(data: Observations, kernel: str) -> None:
    checks.one_of("kernel", kernel, _KERNELS)
    if data.x.shape[1] not in ((2, 3) if kernel == "directional" else (1, 2, 3)):
        raise ValueError(
            f"The {kernel} Helmholtz model cannot take points of shape {data.x.shape}."
        )


def _expansion(data: Observations, kernel: str, top: float) -> tuple[int, Any, Any]:
    """Plane waves that serve the sensors' box up to the wavenumber `top`, if they are cheaper."""
    rows, dimensions = data.x.shape
    phase = 1.01 * top * defaults.diameter(data.x)
    if kernel != "isotropic" or not (dimensions == 1 or phase < rows):
        return 0, None, None
    degree = 4 if dimensions == 1 else plane_waves.quadrature_degree(phase)
    if not defaults.expansion_pays(plane_waves.feature_count(dimensions, degree), rows):
        return 0, None, None
    return degree, defaults.center(data.x), plane_waves.largest_phase(degree)


def _shared(
    data: Observations,
    wavenumber: np.ndarray,
    is_uncertain: bool,
    sources: SourcesLike,
    kernel: str,
    amplitude: PriorLike,
    noise: PriorLike,
) -> tuple[dict[str, Any], PointSources]:
    """The priors of all but the physical parameter, given its typical value for each field."""
    per_field, dimensions = wavenumber.ndim > 0, data.x.shape[1]
    fields, gain = len(wavenumber) if per_field else None, defaults.reading_gain(data, wavenumber)
    field_size = defaults.typical_size(
        np.asarray(data.y) / np.where(gain, gain, np.inf), data, per_field
    )
    reading_size = defaults.typical_size(data.y, data, per_field)
    priors = {
        "amplitude": chosen(
            "amplitude", amplitude, lambda: defaults.size_prior(field_size), fields=fields
        ),
        "noise": chosen("noise", noise, lambda: defaults.noise_prior(reading_size), fields=fields),
    }
    if kernel == "directional":
        priors["anisotropy"] = dist.Normal(np.zeros(dimensions), 1.0)

    def responses() -> list[np.ndarray]:
        paths = distances(point_sources, data)
        return [gain * _envelope(wavenumber[..., None], r, dimensions) for r in paths]

    point_sources, positions = as_point_sources(sources, data)
    require_clear_of_sensors(point_sources, data)
    if is_uncertain or point_sources.box is not None:
        point_sources = with_wide_prior(point_sources, data, data.y, responses, per_field)
    return priors | positions, point_sources


def _envelope(k: np.ndarray, r: np.ndarray, dimension: int) -> np.ndarray:
    """About |G|, which a few sensors near the nodes of its real part would understate."""
    if dimension == 1:
        return np.ones_like(r) / (2 * k)
    if dimension == 2:
        return 1 / np.sqrt(8 * math.pi * (k * r + 0.1))
    return np.ones_like(k) / (4 * math.pi * r)
