"""Saving and loading of results as netCDF files, which ArviZ can open and which hold no code."""

import io
import json
import logging
from contextlib import suppress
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
from pdegp_jax.inference.batch import Fits, model_of_field, require_field_count
from pdegp_jax.inference.components import conditioned
from pdegp_jax.inference.model import Model, require_model
from pdegp_jax.inference.results import Fit, Posterior, require_inferred
from pdegp_jax.inference.search.modes import with_chosen_size
from pdegp_jax.inference.sensors.model import std_name
from pdegp_jax.regression.conditioning import log_likelihood_of
from pdegp_jax.support.diagnostic import UNKNOWN_CODE, Diagnostic
from pdegp_jax.support.files import replacing

_ARCHIVE_GROUP = "pdegp"  # the netCDF group that holds the encoded result, beside ArviZ's groups
_BATCH_KIND = "fits"  # the saved `kind` of a batch of fits
# The approximate limit on draws × readings in the saved pointwise log likelihood. It keeps saving
# quick, since each draw costs a factorisation.
_MAX_SAVED_POINTWISE_ENTRIES = 2**20
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"  # the first bytes of netCDF-4, and so of a saved result
_CLASSIC_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05")  # those of the older netCDF formats
_logger = logging.getLogger("pdegp_jax")


def save(result: Fit | Posterior | Fits, path: str | PathLike[str]) -> None:
    """Write a fit, a posterior or a batch of fits to a netCDF file, together with its data.

    A fit by the Vecchia solver is saved with its weights, so that it predicts at once when loaded.
    Saving solves for them, unless a prediction has done so. An earlier file is replaced only on
    success. A full disk raises `OSError`.
    """
    if not isinstance(result, Fits):
        require_inferred(result, "`save`")
    write(result, path, {})
    for name in unsavable_priors(result.model) if result.model.ready_made else ():
        _logger.warning(
            "The prior of `%s`, %s, cannot be saved, so `pg.load` will need `model`.",
            *(name, type(result.model.priors[name]).__name__),
        )


def load(path: str | PathLike[str], *, model: Model | None = None) -> Fit | Posterior | Fits:
    """Load the result that `save` or `pdegp fit` wrote.

    A ready-made model with standard NumPyro priors rebuilds itself. Any other must be given as
    `model`, and is checked against the likelihood that was saved.
    """
    return read(path, model)[0]


def write(
    result: Fit | Posterior | Fits,
    path: str | PathLike[str],
    provenance: dict[str, Any],
    is_final: bool = True,
) -> None:
    """Save a result, with the `provenance` that the command line needs to resume or read files.

    Unless it `is_final`, it is saved without what is slow to compute: a posterior's log likelihood
    of each reading, and the weights of the Vecchia solver.
    """
    import xarray as xr

    from pdegp_jax.diagnostics.groups import batch_groups, groups_of

    with replacing(path) as partial:
        if isinstance(result, Fits):
            content = {
                "kind": _BATCH_KIND,
                "fits": [_content_of(fit, {}, is_final) for fit in result],
            }
            arviz_groups = batch_groups(result)
        else:
            content = _content_of(result, provenance, is_final)
            arviz_groups = groups_of(
                result, _MAX_SAVED_POINTWISE_ENTRIES * is_final, predictive=False
            )
        arrays = list[np.ndarray]()
        text = json.dumps(encode(content, arrays))
        variables = {f"array_{i}": (f"size_{len(array)}", array) for i, array in enumerate(arrays)}
        groups = {
            name: group.rename({old: old.replace("/", "∕") for old in map(str, group.variables)})
            for name, group in arviz_groups.items()
        }
        attrs = {"format": FORMAT, "pdegp_jax": version("pdegp-jax")}
        groups[_ARCHIVE_GROUP] = xr.Dataset(variables, attrs={"content": text})
        partial.write_bytes(_file_image(groups, attrs))


def read(
    path: str | PathLike[str], model: Model | None
) -> tuple[Fit | Posterior | Fits, dict[str, Any]]:
    """Return a saved result and the `provenance` that was saved with it."""
    content = _read_content(Path(path))
    if model is not None:
        require_model(model)
    if content["kind"] != _BATCH_KIND:
        return _result_of(content, model, path), content["source"]
    if model is not None:
        require_field_count(model, len(content["fits"]))
    fits: Any = (
        _result_of(entry, model and model_of_field(model, field), path)
        for field, entry in enumerate(content["fits"])
    )
    return Fits(tuple(fits)), {}


def _file_image(groups: dict[str, Any], attrs: dict[str, Any]) -> bytes:
    """Return the bytes of a netCDF-4 file with these datasets as its groups.

    The file is built in memory, because HDF5 crashes the process after a write to disk has failed.
    """
    import h5netcdf
    from xarray.backends import H5NetCDFStore

    with h5netcdf.File(image := io.BytesIO(), "w") as file:
        file.attrs.update(attrs)
        for name, dataset in groups.items():
            dataset.dump_to_store(H5NetCDFStore(file, group=name, mode="w"))
    return image.getvalue()


def _content_of(
    result: Fit | Posterior, provenance: dict[str, Any], is_final: bool
) -> dict[str, Any]:
    """Return everything that is saved of one result, ready for `encode`."""
    model, kind = result.model, next(record for record in RESULTS if isinstance(result, record.cls))
    rebuilds = can_rebuild(model)
    if is_final:
        with suppress(ValueError):  # as for lack of memory, which must not cost the result
            result.solve_ahead()
    solutions = [[np.array(key), states] for key, states in result.solutions.copy().items()]
    # A warning from a file that had no codes is written back as plain text.
    warnings = [w.finding if w.code == UNKNOWN_CODE else w for w in result.warnings]
    return {
        "kind": kind.name,
        "priors": model.priors if rebuilds else None,
        "build": model.build if rebuilds or model.is_resizable else None,
        "sensors": model.sensors,
        "log_likelihood": _log_likelihood(result),
        "source": provenance,
        "solutions": solutions or None,
        "result": kind.entries(result)
        | {"warnings": warnings, "notes": result.refit_notes or None},
    }


def _result_of(
    content: dict[str, Any], model: Model | None, path: str | PathLike[str]
) -> Fit | Posterior:
    """Rebuild one result from its decoded content, with the user's `model` if there is one."""
    if model is None and content["priors"] is None:
        raise ValueError(
            f"{path} was saved with a custom model or a custom prior, and a file holds no code. "
            "In Python, give the same model again: `pg.load(path, model=model)`."
        )
    fields, sensors = content["result"], content.get("sensors")  # format 1 knew only ideal sensors
    # An older file lacks some entries, which then take their defaults.
    fields = {name: value for name, value in fields.items() if value is not None} | {
        "data": jax.device_put(fields["data"]),
        "warnings": [
            own if isinstance(own, Diagnostic) else Diagnostic(UNKNOWN_CODE, own)
            for own in fields["warnings"]
        ],
        "refit_notes": fields["refit_notes"] or [],
    }
    if model is None:
        own = Model(content["priors"], content["build"]).changed(is_fitted=True)
    else:
        own = _as_fitted(model, content["build"], sensors, fields)
    if sensors is not None and not set(map(std_name, sensors.kinds)) <= set(own.priors):
        raise ValueError(f"{path} was saved with `tolerances`: give a `model` that has the same.")
    result = content["class"](
        model=own if sensors is None else own.changed(sensors=sensors), **fields
    )
    if model is not None:
        _require_same_model(result, float(content["log_likelihood"]), path)
    elif result.solver is not None:  # a model of the user's may differ a little, and solves anew
        for key, states in content.get("solutions") or ():
            result.solutions[tuple(key.tolist())] = states
    return result


def _as_fitted(model: Model, saved: Any, sensors: Any, fields: dict[str, Any]) -> Model:
    """Repeat on the user's model what its fit changed: a refit, a larger size or an excerpt."""
    is_same = isinstance(saved, type(model.equation)) and saved.title == model.equation.title
    if (recipe := model.recipe) and any(note.code == "refit" for note in fields["refit_notes"]):
        sensor_options = {"tolerances": bool(sensors and sensors.kinds)}
        sensor_options["outliers"] = bool(sensors and sensors.outliers)
        whole = model.changed(build=saved).whole_sweep if is_same else None
        model = recipe(
            whole[1] if whole else fields["data"], **sensor_options | recipe.sensor_options
        )
    search = fields["search"]
    model = with_chosen_size(model, search).without_optional_priors(search.params)
    return model.changed(build=saved) if is_same and model.is_resizable else model


def _log_likelihood(result: Fit | Posterior) -> jax.Array:
    """Return the log likelihood at the best parameters.

    The value comes from the factorisation, whose code is already compiled.
    """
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


def _with_arguments(content: dict[str, Any], version: int) -> dict[str, Any]:
    """Add the `class` of each result, and turn its keys into the arguments of that class."""
    if content["kind"] == _BATCH_KIND:
        return content | {"fits": [_with_arguments(entry, version) for entry in content["fits"]]}
    kind = {record.name: record for record in RESULTS}[content["kind"]]
    return content | {"class": kind.cls, "result": kind.arguments(content["result"], version)}


def _read_content(path: Path) -> dict[str, Any]:
    """Read and decode a saved file, or raise a `ValueError` that says what is wrong with it."""
    import xarray as xr

    if not path.is_file():
        raise ValueError(f"There is no file {path}.")
    with path.open("rb") as file:
        signature = file.read(len(_HDF5_SIGNATURE))
    if signature.startswith(_CLASSIC_SIGNATURES):
        raise _not_a_result(path, is_netcdf=True)
    if not _HDF5_SIGNATURE.startswith(signature):
        raise _not_a_result(path, is_netcdf=False)
    try:
        with xr.open_dataset(path, engine="h5netcdf") as root:
            file_format, writer = root.attrs.get("format", 0), root.attrs.get("pdegp_jax")
        if writer is not None and file_format in range(1, FORMAT + 1):
            with xr.open_dataset(
                path, engine="h5netcdf", group=_ARCHIVE_GROUP, decode_cf=False
            ) as group:
                arrays = [group[f"array_{i}"].to_numpy() for i in range(len(group.data_vars))]
                content = decode(json.loads(group.attrs["content"]), arrays, file_format)
            return _with_arguments(content, file_format)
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
        raise _not_a_result(path, is_netcdf=True)
    raise ValueError(
        f"{path} has format {file_format}, from the newer pdegp_jax {writer}; this version reads "
        f"formats up to {FORMAT}. Upgrade pdegp_jax."
    )


def _not_a_result(path: Path, is_netcdf: bool) -> ValueError:
    """Return the error for a file of another kind, such as a grid or a table."""
    kind = "a netCDF file, but not one" if is_netcdf else "not a netCDF file, so it was not"
    return ValueError(
        f"{path} is {kind} written by `pg.save` or `pdegp fit`. Give a saved fit, such as the "
        "posterior.nc in a run's folder; a grid or a table holds none."
    )


def _require_working_libraries() -> None:
    """Raise `ValueError` if the installed libraries cannot write and read a trivial netCDF file.

    Incompatible versions fail on every file, with the same errors as a damaged file gives.
    """
    import xarray as xr

    try:
        image = _file_image({"trial": xr.Dataset({"a": ("n", [1.0])})}, {})
        xr.load_dataset(io.BytesIO(image), engine="h5netcdf", group="trial")
    except Exception as error:
        versions = ", ".join(f"{n} {version(n)}" for n in ("xarray", "h5netcdf", "h5py"))
        raise ValueError(
            f"No netCDF file can be opened with the installed {versions} ({error}). Your file "
            "may be intact: upgrade these."
        ) from error
