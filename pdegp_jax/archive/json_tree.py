"""Encoding of nested values as JSON plus a list of arrays. Decoding runs no code from the file."""

import inspect
from functools import partial
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist

from pdegp_jax.archive.schema import FORMAT, RECORDS
from pdegp_jax.inference.distributions import with_true_support
from pdegp_jax.inference.model import Model
from pdegp_jax.inference.priors import prior_draws

_RECORD_BY_NAME = {record.name: record for record in RECORDS}
_RECORD_BY_CLASS = {record.cls: record for record in RECORDS}
_TRANSFORMS = {
    name: getattr(dist.transforms, name)
    for name in (f"{kind}Transform" for kind in ("Affine", "Exp", "Power", "Sigmoid", "Softplus"))
}
# Constructor arguments that NumPyro stores under another attribute name.
_ATTRIBUTE_OF_ARGUMENT = {"base_distribution": "base_dist", "mask": "_mask"}
# Constructor arguments that are not saved, since they follow from the others or have defaults.
_UNSAVED_ARGUMENTS = ("validate_args", "support", "domain")


class UnknownRecordError(LookupError):
    """The file names a record that this version lacks."""


def encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """Return `value` as JSON, appending each array to `arrays` and storing its index instead."""
    if record := _RECORD_BY_CLASS.get(type(value)):
        fields = {key: encode(entry, arrays) for key, entry in record.entries(value).items()}
        return {"record": record.name, "fields": fields}
    if isinstance(value, dist.Distribution) or type(value) in _TRANSFORMS.values():
        kind = "distribution" if isinstance(value, dist.Distribution) else "transform"
        fields = {
            name: encode(argument, arrays)
            for name, argument in _constructor_arguments(value).items()
        }
        return {kind: type(value).__name__, "fields": fields}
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


def decode(node: Any, arrays: list[np.ndarray], version: int = FORMAT) -> Any:
    """Rebuild the value that `encode` turned into `node`, from a file of format `version`."""
    inner = partial(decode, arrays=arrays, version=version)
    match node:
        case {"array": place, "shape": shape, "bool": is_bool}:
            return (arrays[place].astype(bool) if is_bool else arrays[place]).reshape(shape)
        case {"re": real, "im": imaginary}:
            return inner(real) + 1j * inner(imaginary)
        case {"pairs": pairs}:
            return {key: inner(entry) for key, entry in pairs}
        case {"list": entries}:
            return [inner(entry) for entry in entries]
        case {"tuple": entries}:
            return tuple(inner(entry) for entry in entries)
        case {"record": name, "fields": fields}:
            if name not in _RECORD_BY_NAME:
                raise UnknownRecordError(name)
            entries = {key: inner(entry) for key, entry in fields.items()}
            return _RECORD_BY_NAME[name].instance(entries, version)
        case {"distribution": name, "fields": fields}:
            return _distribution(name, {key: inner(entry) for key, entry in fields.items()})
        case {"transform": name, "fields": fields}:
            return _TRANSFORMS[name](**{key: inner(entry) for key, entry in fields.items()})
    return node


def can_rebuild(model: Model) -> bool:
    """True if the model's equation and priors can be saved, so that loading needs no `model`."""
    return type(model.build) in _RECORD_BY_CLASS and not unsavable_priors(model)


def unsavable_priors(model: Model) -> list[str]:
    """Return the names of the parameters whose priors do not survive encoding and decoding."""
    return [name for name, prior in model.inferred.items() if not _survives_round_trip(prior)]


def _survives_round_trip(prior: dist.Distribution) -> bool:
    arrays: list[np.ndarray] = []
    try:
        copy = decode(encode(prior, arrays), arrays)
    except (AttributeError, KeyError, TypeError, ValueError):
        return False
    return type(copy) is type(prior) and np.allclose(prior_draws(copy), prior_draws(prior), atol=0)


def _distribution(name: str, arguments: dict[str, Any]) -> dist.Distribution:
    cls = getattr(dist, name, None)
    if not (isinstance(cls, type) and issubclass(cls, dist.Distribution)):
        raise KeyError(name)
    if cls is dist.MixtureGeneral:  # lets components of any support stand together
        arguments = arguments | {"support": arguments["component_distributions"][0].support}
    return with_true_support(name, cls(**arguments))


def _constructor_arguments(value: Any) -> dict[str, Any]:
    """Return the arguments that rebuild a distribution or transform, read from its attributes."""
    names = (
        []
        if type(value).__init__ is object.__init__
        else list(inspect.signature(type(value).__init__).parameters)[1:]
    )
    return {
        name: getattr(value, _ATTRIBUTE_OF_ARGUMENT.get(name, name))
        for name in names
        if name not in _UNSAVED_ARGUMENTS
    }
