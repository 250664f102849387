"""Parallel evaluation of a batch, over several devices or over the cores of a single CPU."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from pdegp_jax.support.checks import is_traced
from pdegp_jax.support.parallel import parallel_map, workers
from pdegp_jax.support.processes import wait_for_all

BatchFunction = Callable[[Any, Any], Any]


def map_in_parallel(
    function: BatchFunction, mapped: Any, common: Any, size: int, devices: Sequence[Any]
) -> Any:
    """Evaluate `function(mapped, common)` in parallel parts, and join the results.

    The leaves of `mapped` and of the result have a first axis of length `size`, along which the
    work is split. Every part receives all of `common`.
    """
    if len(devices) > 1:
        return _on_devices(function, mapped, common, size, Mesh(np.array(devices), ("entries",)))
    if jax.default_backend() != "cpu":
        return _unsplit(function, mapped, common)
    return _on_cores(function, mapped, common, size)


def _on_cores(function: BatchFunction, mapped: Any, common: Any, size: int) -> Any:
    """Run one part of the batch per thread.

    XLA itself parallelises only within single operations, which gains little at these sizes.
    """
    count = -(-size // workers())
    places = np.minimum(np.arange(size + -size % count), size - 1).reshape(-1, count)
    parts = [jax.tree.map(lambda leaf, own=own: np.asarray(leaf)[own], mapped) for own in places]
    if is_traced(jax.make_jaxpr(lambda: _unsplit(function, parts[0], common))().consts):
        return _unsplit(function, mapped, common)  # a closure holds a traced value
    compiled = _unsplit.lower(function, parts[0], common).compile()
    with parallel_map(getattr(compiled.memory_analysis(), "temp_size_in_bytes", 0)) as parallel:
        found = parallel(lambda part: jax.device_get(compiled(part, common)), parts)
    return jax.tree.map(lambda *leaves: jax.device_put(np.concatenate(leaves)[:size]), *found)


def _on_devices(function: BatchFunction, mapped: Any, common: Any, size: int, mesh: Mesh) -> Any:
    """Shard the batch over the mesh, padded with its last entry, and gather the whole result."""

    def placed(leaf: Any, *axes: str) -> Array:
        leaf = np.asarray(leaf)
        if axes:
            leaf = leaf[np.minimum(np.arange(size + -size % mesh.size), size - 1)]
        return jax.make_array_from_callback(
            leaf.shape, NamedSharding(mesh, PartitionSpec(*axes)), leaf.__getitem__
        )

    pieces = jax.tree.map(lambda leaf: placed(leaf, "entries"), mapped)
    spread = jax.block_until_ready(_sharded(function, mesh, pieces, jax.tree.map(placed, common)))
    if mesh.is_multi_process:
        wait_for_all()
        spread = jax.jit(_identity, out_shardings=NamedSharding(mesh, PartitionSpec()))(spread)
    return jax.tree.map(lambda leaf: jax.device_put(np.asarray(leaf)[:size]), spread)


@partial(jax.jit, static_argnums=0)
def _unsplit(function: BatchFunction, mapped: Any, common: Any) -> Any:
    return function(mapped, common)


@partial(jax.jit, static_argnums=(0, 1))
def _sharded(function: BatchFunction, mesh: Mesh, mapped: Any, common: Any) -> Any:
    whole, along = PartitionSpec(), PartitionSpec("entries")
    return jax.shard_map(
        function, mesh=mesh, in_specs=(along, whole), out_specs=along, check_vma=False
    )(mapped, common)


def _identity(found: Any) -> Any:
    """Return the argument. A lambda in its place would be recompiled on every call."""
    return found
