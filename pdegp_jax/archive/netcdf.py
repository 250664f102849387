"""Fits and posteriors as netCDF files, which ArviZ opens and which hold no code."""

import json
import logging
import tempfile
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import jax
import numpy as np

from pdegp_jax.archive.json_tree import (
    UnknownRecordError,
    can_rebuild,
    decode,
    encode,
    unsavable_priors,
)
from pdegp_jax.archive.schema import FORMAT, RESULTS
from pdegp_jax.inference.capabilities import Excerpted, Sized
from pdegp_jax.inference.explore import as_found
from pdegp_jax.inference.model import Model, require_model
from pdegp_jax.inference.results import Fit, Posterior, conditioned, require_inferred
from pdegp_jax.inference.sensors.allowance import size_name
from pdegp_jax.regression.conditioning import log_likelihood_of
from pdegp_jax.support.files import replacing

_GROUP = "pdegp"
_MOST_POINTWISE_ENTRIES = 2**20  # each draw costs a factorisation
_logger = logging.getLogger("pdegp_jax")


def save(result: Fit | Posterior, path: str | PathLike[str]) -> None:
    """Write a fit or a posterior with its data. An earlier file is replaced only on success."""
    require_inferred(result)
    write(result, path, {})
    for name in unsavable_priors(result.model) if result.model.ready_made else ():
        _logger.warning(
            "The prior of `%s`, %s, cannot be saved, so `pg.load` will need `model`.",
            *(name, type(result.model.priors[name]).__name__),
        )


def load(path: str | PathLike[str], *, model: Model | None = None) -> Fit | Posterior:
    """Read what `save` or `pdegp fit` wrote.

    A ready-made model with standard NumPyro priors rebuilds itself. Any other must be given as
    `model`, and is checked against the likelihood that was saved.
    """
    return read(path, model)[0]


def write(
    result: Fit | Posterior,
    path: str | PathLike[str],
    source: dict[str, Any],
    pointwise: bool = True,
) -> None:
    """`source` holds what the command line needs to go on, or to read files like the first."""
    import xarray as xr

    from pdegp_jax.diagnostics.groups import groups_of

    with replacing(path) as partial:
        model, arrays = result.model, list[np.ndarray]()
        rebuilds = can_rebuild(model)
        kind = next(record for record in RESULTS if isinstance(result, record.cls))
        content = {
            "kind": kind.name,
            "priors": model.priors if rebuilds else None,
            "build": model.build
            if rebuilds or isinstance(model.build, Sized | Excerpted)
            else None,
            "sensors": model.sensors,
            "log_likelihood": _log_likelihood(result),
            "source": source,
            "result": kind.entries(result),
        }
        most = _MOST_POINTWISE_ENTRIES * pointwise
        text = json.dumps(encode(content, arrays))
        own = {f"array_{i}": (f"size_{len(array)}", array) for i, array in enumerate(arrays)}
        groups = {
            name: group.rename({old: old.replace("/", "∕") for old in map(str, group.variables)})
            for name, group in groups_of(result, most, predictive=False).items()
        }
        attrs = {"format": FORMAT, "pdegp_jax": version("pdegp-jax")}
        groups |= {"/": xr.Dataset(attrs=attrs), _GROUP: xr.Dataset(own, attrs={"content": text})}
        xr.DataTree.from_dict(groups).to_netcdf(partial, engine="h5netcdf")


def read(path: str | PathLike[str], model: Model | None) -> tuple[Fit | Posterior, dict[str, Any]]:
    kind, content = _content(Path(path))
    if model is not None:
        require_model(model)
    elif content["priors"] is None:
        raise ValueError(
            f"{path} was saved with a custom model or a custom prior, and a file holds no code. "
            "In Python, give the same model again: `pg.load(path, model=model)`."
        )
    fields = content["result"] | {"data": jax.device_put(content["result"]["data"])}
    if model is not None:
        model = as_found(model, fields["search"])
    if model is not None and _is_resized(model.build, content["build"]):
        model = model.changed(build=content["build"])
    own = model or Model(content["priors"], content["build"])
    sensors = content.get("sensors")  # format 1 knew only ideal ones
    if sensors is not None and not set(map(size_name, sensors.kinds)) <= set(own.priors):
        raise ValueError(f"{path} was saved with `tolerances`: give a `model` that has the same.")
    result = kind(model=own if sensors is None else own.changed(sensors=sensors), **fields)
    if model is not None:
        _require_same_model(result, float(content["log_likelihood"]), path)
    return result, content["source"]


def _is_resized(given: Any, saved: Any) -> bool:
    """Whether the saved equation is the given one, at the size that the fit chose."""
    if isinstance(given, Excerpted):
        return type(saved) is type(given)
    return isinstance(given, Sized) and isinstance(saved, Sized) and given.is_like(saved)


def _log_likelihood(result: Fit | Posterior) -> jax.Array:
    """From the factorisation, which is compiled already."""
    inferred = {name: result.best_params[name] for name in result.model.inferred}
    return log_likelihood_of(conditioned(result.model, inferred, result.data))


def _require_same_model(
    result: Fit | Posterior, saved_log_likelihood: float, path: str | PathLike[str]
) -> None:
    if not set(result.model.inferred) <= set(result.parameter_draws):
        raise ValueError(
            f"`model` infers {sorted(result.model.inferred)}, but {path} holds "
            f"{sorted(result.parameter_draws)}. Give the model that it was saved with."
        )
    found = float(_log_likelihood(result))
    # Nearly noise-free likelihoods round differently from one JAX version to the next.
    if not abs(found - saved_log_likelihood) < 0.01 + 1e-3 * result.data.y.size:
        raise ValueError(
            f"`model` is not the one that {path} was saved with: its log likelihood is "
            f"{found:.6g}, not {saved_log_likelihood:.6g}."
        )


def _content(path: Path) -> tuple[type, dict[str, Any]]:
    """The class of the result, and the content with `result` as arguments for it."""
    import xarray as xr

    if not path.is_file():
        raise ValueError(f"There is no file {path}.")
    try:
        with xr.open_dataset(path, engine="h5netcdf") as root:
            found, writer = root.attrs.get("format", 0), root.attrs.get("pdegp_jax")
        if writer is not None and found in range(1, FORMAT + 1):
            with xr.open_dataset(path, engine="h5netcdf", group=_GROUP, decode_cf=False) as own:
                arrays = [own[f"array_{i}"].to_numpy() for i in range(len(own.data_vars))]
                content = decode(json.loads(own.attrs["content"]), arrays, found)
            kind = {record.name: record for record in RESULTS}[content["kind"]]
            return kind.cls, content | {"result": kind.arguments(content["result"], found)}
    except UnknownRecordError as error:
        raise ValueError(
            f"{path}, from pdegp_jax {writer}, holds a {error.args[0]!r:.60} model, which this "
            "version lacks. Upgrade pdegp_jax."
        ) from None
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RuntimeError) as error:
        _require_working_libraries()
        raise ValueError(
            f"{path} is truncated, damaged or not a netCDF file ({error}). Copy or save it again."
        ) from None
    if writer is None:
        raise ValueError(f"{path} is a netCDF file, but not one written by `pg.save`.")
    raise ValueError(
        f"{path} has format {found}, from the newer pdegp_jax {writer}; this version reads formats "
        f"up to {FORMAT}. Upgrade pdegp_jax."
    )


def _require_working_libraries() -> None:
    """Versions that do not go together fail on every file, with the same errors as a bad one."""
    import xarray as xr

    with tempfile.TemporaryDirectory() as folder:
        try:
            xr.Dataset({"a": ("n", [1.0])}).to_netcdf(trial := f"{folder}/a.nc", engine="h5netcdf")
            xr.load_dataset(trial, engine="h5netcdf")
        except Exception as error:
            versions = ", ".join(f"{n} {version(n)}" for n in ("xarray", "h5netcdf", "h5py"))
            raise ValueError(
                f"No netCDF file can be opened with the installed {versions} ({error}). Your file "
                "may be sound: upgrade these."
            ) from error
