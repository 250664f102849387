"""The model of a time-harmonic electric field."""

import math

import numpy as np
import numpyro.distributions as dist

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
from pdegp_jax.equations.maxwell.equation import Maxwell
from pdegp_jax.fields.observations import Observations
from pdegp_jax.inference.model import Model, ready_made
from pdegp_jax.inference.priors import is_inferred
from pdegp_jax.support import checks


@ready_made
def maxwell(
    data: Observations,
    wavenumber: PriorLike = None,
    sources: SourcesLike = None,
    *,
    amplitude: PriorLike = None,
    noise: PriorLike = None,
    impedance: float = 376.730313,
    tolerances: Tolerances = False,
    outliers: bool = False,
    lobes: int = USUAL_LOBES,
) -> Model:
    """An electric field at one frequency in a uniform, lossless medium, plus Hertzian dipoles.

    Away from the dipoles, every sample has ∇·E = 0 and ΔE + k²E = 0. `pg.magnetic_field` gives H.

    Args:
        data: From `observe_vectors`, in 3D: phasors for exp(+iωt), or a real standing wave.
        wavenumber: The wavenumber k. By default log-uniform over what the array can resolve.
        sources: The dipoles' positions, shape (m, 3), or `pg.sources.unknown(...)`. Each has three
            `strengths`, the components of its current moment: in A·m for E in V/m.
        amplitude: Root mean square of a component of the source-free field.
        noise: Standard deviation of a component's error.
        impedance: The medium's wave impedance η in ohms, by default that of vacuum. It scales only
            the magnetic field and the strengths.
        tolerances: True if each sensor may be a little misplaced, mis-scaled and tilted. A
            dictionary states standard deviations: "position", "gain", "phase" and "leftover".
        outliers: Whether to detect outliers among the readings. They are left out of the fit, and
            `result.outliers` lists them.
        lobes: The most directions of stronger waves that a fit may add, where the readings call
            for them. With 0, the waves come from all sides alike.

    Examples:
        >>> x = np.random.default_rng(0).uniform(0, 1, (12, 3))
        >>> data = pg.observe_vectors(x, np.outer(np.exp(-4j * x[:, 2]), [1, 0, 0]))
        >>> fit = pg.fit_map(pg.models.maxwell(data, 4.0, amplitude=1.0, noise=1e-3), data)
        >>> print(f"{377 * abs(pg.magnetic_field(fit, x[:1]).mean[0, 1]):.1f}")
        1.0
    """
    data = mask_gross_outliers(data, outliers, vectors=True)
    if data.x.shape[1] != 3:
        raise ValueError(
            "Maxwell's equations need three coordinates and components. Give points in a plane "
            "their third coordinate, and mark a component that was not measured in `mask`."
        )
    ohms = np.asarray(checks.scalar(checks.positive, "impedance", impedance))
    wavenumber = prior_or_default(
        "wavenumber",
        wavenumber,
        lambda: dist.LogUniform(*defaults.resolvable_wavenumbers(data, "wavenumber")),
        checks.positive,
    )
    size = defaults.typical_size(data.y, data)
    priors = {
        "wavenumber": wavenumber,
        "amplitude": prior_or_default("amplitude", amplitude, lambda: defaults.size_prior(size)),
        "noise": prior_or_default("noise", noise, lambda: defaults.noise_prior(size)),
    }
    point_sources, positions = as_point_sources(sources, data)
    require_clear_of_sensors(point_sources, data)
    if is_inferred(wavenumber) or point_sources.box is not None:
        # Use the far field alone, since the nearest sensor would otherwise set the scale.
        far = defaults.typical_value(wavenumber) * ohms / (4 * math.pi)
        point_sources = with_wide_prior(
            point_sources, data, data.y, lambda: far / distances(point_sources, data)
        )
    directions = lobes_for(data, lobes, defaults.typical_value(wavenumber))
    equation = Maxwell(point_sources, ohms, not np.iscomplexobj(data.y), directions)
    return with_sensor_model(Model(priors | positions, equation), data, tolerances, outliers)
