"""Checking a prior, passing it through `jit`, and drawing a fixed sample from it."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution

from pdegp_jax.inference.distributions import (
    bounds,
    require_density,
    truncated_student_t_draws,
    with_true_support,
)
from pdegp_jax.support import checks
from pdegp_jax.support.compiled import compiled_quickly

# Draws in the fixed sample of a prior. Scans use its quantiles, so it must reach into the tails.
_PRIOR_SAMPLE_SIZE = 8192


def is_inferred(prior: Any) -> bool:
    """Return True for a distribution, and False for a known value."""
    return isinstance(prior, Distribution)


@jax.tree_util.register_pytree_node_class
class SortedPrior:
    """A prior as a pytree whose fields are in sorted order.

    NumPyro orders the fields by their hashes, which differ from run to run. So would the key under
    which JAX's persistent cache looks for compiled code.
    """

    def __init__(self, prior: Distribution) -> None:
        self.prior = prior

    @staticmethod
    def wrap(tree: Any) -> Any:
        """Wrap each distribution in a pytree, unless its class has its own way of flattening."""

        def of_leaf(leaf: Any) -> Any:
            is_usual = is_inferred(leaf) and type(leaf).tree_flatten is Distribution.tree_flatten
            return SortedPrior(leaf) if is_usual else leaf

        return jax.tree.map(of_leaf, tree, is_leaf=is_inferred)

    @staticmethod
    def unwrap(tree: Any) -> Any:
        """Undo `wrap`."""

        def is_whole(node: Any) -> bool:
            return isinstance(node, SortedPrior | Distribution)

        return jax.tree.map(
            lambda n: n.prior if isinstance(n, SortedPrior) else n, tree, is_leaf=is_whole
        )

    def tree_flatten(self) -> tuple[tuple[Any], tuple[Any, ...]]:
        (fields, structure), kind = self.prior.tree_flatten(), type(self.prior)
        named = dict(zip(kind.gather_pytree_data_fields(), fields, strict=True))
        fixed = sorted(zip(kind.gather_pytree_aux_fields(), structure, strict=True))
        return (SortedPrior.wrap(named),), (kind, tuple(fixed))

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], children: tuple[Any]) -> "SortedPrior":
        (kind, fixed), named = static, SortedPrior.unwrap(children[0])
        structure = tuple(dict(fixed)[name] for name in kind.gather_pytree_aux_fields())
        return cls(
            kind.tree_unflatten(structure, [named[n] for n in kind.gather_pytree_data_fields()])
        )


def checked_prior(name: str, prior: Any) -> Any:
    """Return a known value, or a distribution with its true support, or raise `ValueError`."""
    if not is_inferred(prior):
        if isinstance(prior, tuple):
            raise ValueError(
                f"`{name}` is a tuple. For a range give `numpyro.distributions.Uniform(low, "
                "high)`; for known values give a number or an array."
            )
        return checks.finite(name, prior, allow_complex=True)
    require_density(name, prior)
    if prior.is_discrete:
        raise ValueError(f"The prior of `{name}` must be continuous; got {type(prior).__name__}.")
    if not checks.is_traced(prior):
        low, high = bounds(prior := with_true_support(name, prior))
        if not np.all(low < high):
            raise ValueError(f"The prior of `{name}` runs from {low} to {high}: put LOW first.")
    return prior


def prior_draws(prior: Distribution) -> np.ndarray:
    """Return a fixed sample, shape (draws, ...), so that all that uses it is reproducible."""
    if (draws := truncated_student_t_draws(prior, _PRIOR_SAMPLE_SIZE)) is not None:
        return draws
    return np.asarray(_sample(SortedPrior.wrap(in_double_precision(prior))))


def prior_density(prior: Distribution, values: np.ndarray) -> np.ndarray:
    """Return the prior's density at each of the values, and 0 outside its support."""
    return np.asarray(_density(SortedPrior.wrap(in_double_precision(prior)), values))


def in_double_precision(tree: Any) -> Any:
    """Convert the floats and Python integers in a pytree to float64 arrays.

    Integers and float32 in a prior would otherwise cause a new compilation and lose digits.
    """

    def of_leaf(leaf: Any) -> np.ndarray:
        array = np.asarray(leaf)
        return array.astype(float) if array.dtype.kind == "f" or type(leaf) is int else array

    return jax.tree.map(of_leaf, tree)


@compiled_quickly
def _density(wrapped: SortedPrior, values: Array) -> Array:
    prior = SortedPrior.unwrap(wrapped)
    return jnp.where(prior.support(values), jnp.exp(jax.vmap(prior.log_prob)(values)), 0)


@compiled_quickly
def _sample(prior: SortedPrior) -> Array:
    return jax.vmap(SortedPrior.unwrap(prior).sample)(
        jax.random.split(jax.random.key(0), _PRIOR_SAMPLE_SIZE)
    )
