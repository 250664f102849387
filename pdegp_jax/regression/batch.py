"""Many reconstructions in one compiled call, spread over all devices of all processes."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from pdegp_jax.fields.observations import Functionals, Observations, require_observations
from pdegp_jax.fields.query_points import functionals_for
from pdegp_jax.regression import prediction
from pdegp_jax.regression.conditioning import condition
from pdegp_jax.regression.estimate import Estimate, shaped
from pdegp_jax.regression.per_field import FieldPrior
from pdegp_jax.support import checks
from pdegp_jax.support.devices import map_in_parallel
from pdegp_jax.support.memory import memory_limit, require_memory
from pdegp_jax.support.pytrees import as_closure

# A batch of fewer entries is not worth the overhead of splitting it over the cores.
_MIN_PARALLEL_BATCH_SIZE = 8
# The valid `in_axes`, for `params` and `data.y`. At least one of the two must be mapped.
_BATCH_IN_AXES_CHOICES = ((0, 0), (0, None), (None, 0))


def reconstruct_batch(
    build: Callable[[Any], FieldPrior],
    params: Any,
    data: Observations,
    grid: ArrayLike,
    *,
    in_axes: tuple[int | None, int | None] = (0, 0),
    chunk_size: int | None = None,
) -> Estimate:
    """Condition and predict for many frequencies, frames or posterior draws.

    Entries run one after another on each core or device, so each of these needs the memory of one
    entry, in addition to the result. Under `jax.distributed`, every process makes the same call
    and gets the whole result.

    Args:
        build: A pure function from one entry of `params` to a `GP`. Define it once: a new function
            compiles anew.
        params: Any pytree of arrays.
        data: The readings.
        grid: Points, shape (m, d).
        in_axes: For `params` and for `data.y`, 0 to map over the first axis or None to share.
            With shared `params`, frames without gaps or errors of their own share one
            factorisation.
        chunk_size: Points predicted at once. It changes only time and memory.

    Returns:
        `.mean` and `.std` of shape (batch, ..., m), or (batch, ..., m, d) for a vector field, and
        `.interval(level)`.

    Examples:
        >>> build = lambda length: pg.GP(pg.kernels.squared_exponential(length), noise=1e-3)
        >>> data = pg.observe([0.0], [[1.0], [2.0]])  # two fields, read at one point
        >>> field = pg.reconstruct_batch(build, np.array([1.0, 2.0]), data, [1.0])
        >>> print(np.round(field.mean.ravel().tolist(), 3))
        [0.607 1.765]
    """
    require_observations(data)
    in_axes = tuple(in_axes) if isinstance(in_axes, list) else in_axes  # type: ignore[assignment]
    checks.one_of("in_axes", in_axes, _BATCH_IN_AXES_CHOICES)
    if chunk_size is not None:
        chunk_size = checks.count("chunk_size", chunk_size)
    build = as_closure("build", build, "build(params) that returns a GP")
    functionals, shape = functionals_for(data, grid, None, None)
    return shaped(reconstruct(build, params, data, functionals, in_axes, chunk_size), shape)


def reconstruct(
    build: Callable[[Any], FieldPrior],
    params: Any,
    data: Observations,
    functionals: Functionals,
    in_axes: tuple[int | None, int | None],
    chunk_size: int | None = None,
) -> Estimate:
    """Condition and predict for each entry of a batch, as `reconstruct_batch`, at functionals."""
    params = jax.tree.map(lambda leaf: leaf if checks.is_traced(leaf) else _upcast(leaf), params)
    mapped, shared = _split(params, data, in_axes)
    size = _batch_size(mapped, data, in_axes)
    fields = data.y.size // len(data.x) * (size if in_axes[1] is None else 1)
    result_bytes = 32 * fields * len(functionals.x)
    require_memory("The result", result_bytes, "Predict at fewer points at a time.")

    common = build, shared, functionals
    # Joining the results of parallel parts copies them, which needs spare memory.
    is_memory_tight = 3 * result_bytes > memory_limit().size
    gains_nothing = (
        is_memory_tight or size < _MIN_PARALLEL_BATCH_SIZE or _share_a_factorisation(mapped)
    )
    if checks.is_traced((mapped, common)) or (gains_nothing and jax.device_count() == 1):
        field = _reconstruct(mapped, common, chunk_size)
    else:
        field = map_in_parallel(_Reconstruction(chunk_size), mapped, common, size, jax.devices())
    if not checks.is_traced(field) and np.any(field.status):
        _raise_for_entry(mapped, common, int(np.argmax(np.asarray(field.status) != 0)))
    return field


def _upcast(leaf: Any) -> np.ndarray:
    """Convert floating-point and complex values to double precision."""
    array = np.asarray(leaf)
    return array.astype(np.result_type(array, float)) if array.dtype.kind in "fc" else array


def _split(params: Any, data: Observations, in_axes: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Split the inputs into those mapped over the batch and those that all entries share."""
    per_field = {name: getattr(data, name) for name in ("y", "sigma", "mask")}
    readings = {n: v for n, v in per_field.items() if in_axes[1] == 0 and np.ndim(v) > 1}
    own = {"params": params}
    rest = {"data": dataclasses.replace(data, **dict.fromkeys(readings))}  # type: ignore[arg-type]
    return (readings | own, rest) if in_axes[0] == 0 else (readings, rest | own)


def _batch_size(mapped: dict[str, Any], data: Observations, in_axes: Any) -> int:
    sizes = {np.shape(leaf)[:1] for leaf in jax.tree.leaves(mapped)}
    if len(sizes) != 1 or sizes & {(), (0,)} or (in_axes[1] == 0 and data.y.ndim < 2):
        shapes = jax.tree.map(np.shape, mapped.get("params"))
        raise ValueError(
            f"With in_axes={in_axes}, what is mapped needs a first axis of one length; got "
            f"`params` of shape {shapes} and `data.y` of shape {data.y.shape}."
        )
    return sizes.pop()[0]


def _share_a_factorisation(mapped: dict[str, Any]) -> bool:
    """Return whether only `y` varies over the batch, so that one factorisation serves all."""
    return mapped.keys() == {"y"}


def _conditioned(entry: dict[str, Any], common: tuple[Any, ...]) -> Any:
    build, shared, _ = common
    readings = {name: values for name, values in entry.items() if name != "params"}
    return condition(
        build((shared | entry)["params"]), dataclasses.replace(shared["data"], **readings)
    )


@partial(jax.jit, static_argnums=2)
def _reconstruct(
    mapped: dict[str, Any], common: tuple[Any, ...], chunk_size: int | None
) -> Estimate:
    def of_entry(entry: dict[str, Any]) -> Estimate:
        return prediction.predict_unchecked(
            _conditioned(entry, common), common[2], False, chunk_size
        )

    if not _share_a_factorisation(mapped):
        return lax.map(of_entry, mapped)
    field = of_entry(mapped)
    return dataclasses.replace(field, status=field.status.repeat(len(field.mean)))


@dataclasses.dataclass(frozen=True)
class _Reconstruction:
    """A callable `_reconstruct` with a fixed chunk size.

    Unlike a `partial`, equal instances compare equal, so JAX compiles it only once.
    """

    chunk_size: int | None

    def __call__(self, mapped: dict[str, Any], common: tuple[Any, ...]) -> Estimate:
        return _reconstruct(mapped, common, self.chunk_size)


def _raise_for_entry(mapped: dict[str, Any], common: tuple[Any, ...], index: int) -> None:
    """Repeat a failed entry outside jit, where it raises an error that names the cause."""
    functionals: Functionals = common[2]
    entry = mapped if _share_a_factorisation(mapped) else jax.tree.map(lambda v: v[index], mapped)
    try:
        prediction.predict(_conditioned(entry, common), functionals)
    except ValueError as error:
        raise ValueError(f"Entry {index} of the batch: {error}") from None
    raise ValueError(f"Entry {index} of the batch is not finite.")
