"""The conversion of a result to the groups of ArviZ's schema, in plain xarray."""

import math

import numpy as np
import xarray as xr

from pdegp_jax.diagnostics.summary import coordinate_names
from pdegp_jax.inference.batch import Fits
from pdegp_jax.inference.components import over_draws
from pdegp_jax.inference.mcmc.convergence import LEAST_DRAWS_FOR_R_HAT, effective_size
from pdegp_jax.inference.point_sources import POSITIONS
from pdegp_jax.inference.priors import prior_draws
from pdegp_jax.inference.results import Fit, Posterior, used_readings
from pdegp_jax.regression.leave_one_out import leave_one_out

# The draws in the group `prior`: enough for a plot, and small in a file.
_EXPORTED_PRIOR_DRAWS = 1000
# From this many draws on, evaluating them in blocks repays its compilation.
_LEAST_DRAWS_IN_BLOCKS = 2000
# Blocks help only up to this many readings, where a call's overhead outweighs its arithmetic.
_MOST_READINGS_IN_BLOCKS = 200
# The most values in a group that has one per draw and reading: 128 MiB of real numbers.
_MOST_ARVIZ_GROUP_VALUES = 2**24


def groups_of(
    result: Fit | Posterior, most: int = _MOST_ARVIZ_GROUP_VALUES, predictive: bool = True
) -> dict[str, xr.Dataset]:
    """Return all of a result's ArviZ groups, by name.

    The groups with a value per draw and reading are thinned to about `most` values, and left out if
    `most` is 0.
    """
    groups = parameter_groups(result)
    groups["observed_data"] = _readings_group(np.asarray(result.data.y)[used_readings(result)], {})
    groups["constant_data"] = _constant_data_group(result)
    return groups | (
        _pointwise_groups(result, most, predictive)
        if most and isinstance(result, Posterior)
        else {}
    )


def batch_groups(fits: Fits) -> dict[str, xr.Dataset]:
    """Return the optima of a batch as one chain with one draw, with the fields along an axis."""
    inferred = {name for fit in fits for name in fit.parameter_draws}
    variables = {
        name: (
            ("chain", "draw", "field", *(f"{name}_dim_{i}" for i in range(values.ndim - 1))),
            np.asarray(values)[None, None],
        )
        for name, values in fits.params.items()
        if name in inferred
    }
    return {"posterior": _indexed(xr.Dataset(variables))}


def parameter_groups(result: Fit | Posterior) -> dict[str, xr.Dataset]:
    """Return the groups `posterior`, `prior` and, after sampling, `sample_stats`.

    A fit appears as one chain with one draw, the optimum.
    """
    if isinstance(result, Fit):
        draws = {
            name: np.asarray(result.params[name])[None, None] for name in result.parameter_draws
        }
    else:
        draws = result.draws
    priors = {name: prior_draws(prior) for name, prior in result.model.inferred.items()}
    groups = {
        "posterior": _parameter_group(result, draws),
        "prior": _parameter_group(
            result, {name: v[None, :_EXPORTED_PRIOR_DRAWS] for name, v in priors.items()}
        ),
    }
    if isinstance(result, Posterior):
        stats = {name: (("chain", "draw"), values) for name, values in result.sample_stats.items()}
        groups["sample_stats"] = _indexed(xr.Dataset(stats))
    return groups


def _parameter_group(result: Fit | Posterior, draws: dict[str, np.ndarray]) -> xr.Dataset:
    axis, variables, coords = result.model.field_axis, {}, {}
    for name, values in draws.items():
        dims = [f"{name}_dim_{i}" for i in range(values.ndim - 2)]
        if axis is not None and name in result.model.per_field:
            dims, coords[axis.name] = [axis.name], axis.values
        elif name == POSITIONS and result.model.ready_made:
            dims, coords["coordinate"] = (
                ["source", "coordinate"],
                np.array(coordinate_names(result)),
            )
        variables[name] = ("chain", "draw", *dims), values
    return _indexed(xr.Dataset(variables, coords))


def _readings_group(values: np.ndarray, coords: dict[str, np.ndarray]) -> xr.Dataset:
    """The variable `u` along the readings that are present; complex values get an axis `part`."""
    dims = [*coords, "reading"]
    if np.iscomplexobj(values):
        values, dims = np.stack([values.real, values.imag], axis=-1), [*dims, "part"]
        coords = coords | {"part": np.array(["re", "im"])}
    return _indexed(xr.Dataset({"u": (dims, values)}, coords))


def _constant_data_group(result: Fit | Posterior) -> xr.Dataset:
    field, row = np.nonzero(used_readings(result).reshape(-1, len(result.data.x)))
    columns = dict(zip(coordinate_names(result), np.asarray(result.data.x)[row].T, strict=True))
    if result.data.of_vectors and not np.iscomplexobj(along := np.asarray(result.data.weight)):
        columns |= {f"d{name}": along[row, i] for i, name in enumerate(list(columns))}
    if (axis := result.model.field_axis) is not None:
        columns[axis.name] = axis.values[field]
    elif result.data.y.ndim > 1:
        columns["field"] = field
    return _indexed(xr.Dataset({name: ("reading", values) for name, values in columns.items()}))


def _pointwise_groups(posterior: Posterior, most: int, predictive: bool) -> dict[str, xr.Dataset]:
    """Leave-one-out log densities and replicated readings, at fewer draws if they are huge."""
    kept, (chains, draws) = used_readings(posterior), posterior.sample_stats["lp"].shape
    stride = math.ceil(chains * draws * kept.sum() / most)
    coords = {"chain": np.arange(chains), "draw": np.arange(0, draws, stride)}
    chosen = posterior.draws_at(
        np.add.outer(draws * coords["chain"], coords["draw"]).ravel(), adjusted=True
    )
    y, rng = np.asarray(posterior.data.y)[kept], np.random.default_rng(0)
    densities, replicates = [], []
    in_blocks = len(chosen) >= _LEAST_DRAWS_IN_BLOCKS and kept.size <= _MOST_READINGS_IN_BLOCKS
    for pointwise in over_draws(posterior.model, posterior.data, chosen, leave_one_out, in_blocks):
        densities.append(pointwise.log_density[kept])
        if predictive:
            noise = rng.normal(size=len(y))
            if np.iscomplexobj(y):
                noise = (noise + 1j * rng.normal(size=len(y))) / math.sqrt(2)
            spread = np.sqrt(pointwise.replicate_variance[kept])
            replicates.append(y - pointwise.residual[kept] + spread * noise)
    found = {"log_likelihood": densities, "posterior_predictive": replicates}
    groups = {
        name: _readings_group(np.reshape(values, (chains, -1, len(y))), coords)
        for name, values in found.items()
        if values
    }
    if stride > 1:
        groups["log_likelihood"].attrs["reff"] = _relative_efficiency(posterior, stride)
    return groups


def _relative_efficiency(posterior: Posterior, stride: int) -> float:
    """Return the effective sample size per draw that the thinning keeps, as `reff` of `az.loo`.

    ArviZ would divide the effective size of all draws by the number of those that are kept.
    """
    kept = [draws.reshape(*draws.shape[:2], -1)[:, ::stride] for draws in posterior.draws.values()]
    columns = np.moveaxis(np.concatenate(kept, axis=-1), -1, 0)
    if columns.shape[-1] < LEAST_DRAWS_FOR_R_HAT:
        return 1.0
    return float(np.mean([effective_size(column) / column.size for column in columns]))


def _indexed(dataset: xr.Dataset) -> xr.Dataset:
    missing = [dim for dim in dataset.sizes if dim not in dataset.coords]
    return dataset.assign_coords({dim: np.arange(dataset.sizes[dim]) for dim in missing})
