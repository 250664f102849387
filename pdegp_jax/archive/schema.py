"""Trees of plain values as JSON plus a list of arrays. Decoding runs no code from the file."""

import dataclasses
import inspect
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist

from pdegp_jax.equations.heat.models import Heat
from pdegp_jax.equations.heat.state_space import Mesh
from pdegp_jax.equations.helmholtz.models import Acoustic, Helmholtz
from pdegp_jax.equations.laplace.models import Laplace
from pdegp_jax.fields.observations import Observations
from pdegp_jax.inference.model import Recipe, prior_draws
from pdegp_jax.inference.placement import Placement
from pdegp_jax.inference.results import Peaks
from pdegp_jax.inference.search import Scan

# These names and the classes' field names are part of the file format. A field that is added
# later needs a default.
_RECORDS: dict[str, type] = {
    "observations": Observations,
    "peaks": Peaks,
    "scan": Scan,
    "helmholtz": Helmholtz,
    "acoustic": Acoustic,
    "laplace": Laplace,
    "heat": Heat,
    "mesh": Mesh,
    "placement": Placement,
}
_RECORD_NAMES = {cls: name for name, cls in _RECORDS.items()}


def encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """A JSON value in which each array is replaced by its place in `arrays`."""
    if type(value) in _RECORD_NAMES:
        names = getattr(value, "_fields", None) or [f.name for f in dataclasses.fields(value)]
        fields = {name: encode(getattr(value, name), arrays) for name in names}
        return {"record": _RECORD_NAMES[type(value)], "fields": fields}
    if isinstance(value, dist.Distribution):
        fields = {name: encode(argument, arrays) for name, argument in _arguments(value).items()}
        return {"distribution": type(value).__name__, "fields": fields}
    if isinstance(value, dict):
        return {"pairs": [[key, encode(entry, arrays)] for key, entry in value.items()]}
    if isinstance(value, list | tuple):
        return {"list" if isinstance(value, list) else "tuple": [encode(v, arrays) for v in value]}
    if value is None or isinstance(value, str | bool | int) or type(value) is float:
        return value
    if not isinstance(value, np.ndarray | np.generic | jax.Array | float | complex):
        raise TypeError(f"{type(value).__name__} cannot be saved")
    array = np.asarray(value)
    if np.iscomplexobj(array):
        return {"re": encode(array.real, arrays), "im": encode(array.imag, arrays)}
    arrays.append(array.ravel().astype(np.int8) if array.dtype == bool else array.ravel())
    return {"array": len(arrays) - 1, "shape": list(array.shape), "bool": bool(array.dtype == bool)}


def decode(node: Any, arrays: list[np.ndarray]) -> Any:
    match node:
        case {"array": place, "shape": shape, "bool": is_bool}:
            return (arrays[place].astype(bool) if is_bool else arrays[place]).reshape(shape)
        case {"re": real, "im": imaginary}:
            return decode(real, arrays) + 1j * decode(imaginary, arrays)
        case {"pairs": pairs}:
            return {key: decode(entry, arrays) for key, entry in pairs}
        case {"list": entries}:
            return [decode(entry, arrays) for entry in entries]
        case {"tuple": entries}:
            return tuple(decode(entry, arrays) for entry in entries)
        case {"fields": fields}:
            cls = _RECORDS[node["record"]] if "record" in node else _standard(node["distribution"])
            return cls(**{name: decode(entry, arrays) for name, entry in fields.items()})
    return node


def can_rebuild(recipe: Recipe, priors: dict[str, Any]) -> bool:
    """Whether decoding gives back this model, tried out for each prior."""
    if type(recipe) not in _RECORD_NAMES:
        return False
    for prior in priors.values():
        if isinstance(prior, dist.Distribution):
            arrays: list[np.ndarray] = []
            try:
                copy = decode(encode(prior, arrays), arrays)
            except (AttributeError, KeyError, TypeError, ValueError):
                return False
            if type(copy) is not type(prior) or not np.allclose(
                prior_draws(copy), prior_draws(prior), atol=0
            ):
                return False
    return True


def _standard(name: str) -> type:
    cls = getattr(dist, name, None)
    if not (isinstance(cls, type) and issubclass(cls, dist.Distribution)):
        raise KeyError(name)
    return cls


def _arguments(prior: dist.Distribution) -> dict[str, Any]:
    names = list(inspect.signature(type(prior).__init__).parameters)[1:]
    return {name: getattr(prior, name) for name in names if name != "validate_args"}
