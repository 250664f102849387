"""The power of plane waves over their directions: a diffuse part, and lobes that a fit adds.

Each lobe is a von Mises-Fisher weight exp(a·d) on the direction d. Its parameter is its trace: the
part of its wave vector along the array, which is what the readings fix. So the posterior has no
thin ridge between the direction and the physical parameter (docs/method.md, "Lobes").
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array, lax

from pdegp_jax.fields.observations import Observations
from pdegp_jax.inference.equation import Params
from pdegp_jax.special.modified_bessel import scaled_mean_exponential
from pdegp_jax.support import checks
from pdegp_jax.support.geometry import dot, spanned_dimensions, squared_distance
from pdegp_jax.support.pytrees import pytree, static

USUAL_LOBES = 4  # the default of `lobes`; each costs about as much as two diffuse fields
_MOST_LOBES = 12  # the limit of `lobes`, at which a fit has some 50 more parameters
# Lobes need the dense solver and thousands of likelihoods, which take minutes from this many rows.
MOST_ROWS_FOR_LOBES = 500
# The mean and standard deviation, in decibels, of the power in all lobes over the diffuse power.
# That covers a reverberant room as well as an anechoic one.
_DIRECT_TO_DIFFUSE_PRIOR = 10.0, 15.0
_LOBE_LEVEL_STD = 7.0  # in decibels, of a lobe's power over the first one's
# The median of a lobe's angular standard deviation, in radians, and the width of its logarithm.
# 95% of the prior lies between 1° and half the sphere.
_LOBE_SPREAD_PRIOR = 0.2, 1.2
# How far, as a share, a trace may exceed the whole wave vector. A hard limit would stop NUTS.
_GRAZING_SOFTNESS = 0.02
# Copies of a lobe around a line of sensors. With five, their sum never repeats across the line.
_RING_COPIES = 5
_ON_ARRAY_TOLERANCE = 1e-8  # as a share of the array's size; above the rounding of its axes
_DECIBEL = math.log(10) / 10  # in the natural logarithm of a power


class Spectrum(NamedTuple):
    """The shares of the power, and the vectors a of the lobes' weights exp(a·d)."""

    diffuse: Array
    shares: Array  # (lobes,)
    vectors: Array  # (lobes, dimensions)

    def sum(self, of_lobe: Callable[[Array], Array]) -> Array:
        """Return the sum of `of_lobe(a)` over the lobes, each times its share."""

        def add(total: Array, lobe: tuple[Array, Array]) -> tuple[Array, None]:
            return total + lobe[0] * of_lobe(lobe[1]), None

        return lax.scan(add, jnp.zeros((), complex), (self.shares, self.vectors))[0]


@pytree
class Lobes:
    """The constants that give the lobes' parameters their meaning.

    In the methods, `stretch` is the wavelength over that at the physical parameter's `reference`.
    """

    most: int = static()
    rank: int = static()  # the number of dimensions that the sensors span
    axes: Any  # orthonormal rows, of which the first `rank` lie along the array
    center: Any
    size: Any  # the distance from the center to the farthest sensor
    reference: Any

    def spectrum(self, params: Params, stretch: Array, symmetric: bool = True) -> Spectrum:
        """Return the spectrum, with each lobe copied to all sides that a flat array confuses.

        Without `symmetric` there are no copies, which gives the same scalar field on the array.
        """
        traces, spreads, levels = _stacked(params)
        along = traces * stretch
        rest = 1 - jnp.sum(along**2, axis=1, keepdims=True)
        across = jnp.sqrt((rest + jnp.hypot(rest, _GRAZING_SOFTNESS)) / 2)
        sides = _SIDES[len(self.axes) - self.rank][: None if symmetric else 1]
        directions = jnp.vstack([jnp.hstack([along, across * side[None]]) for side in sides])
        directions /= jnp.linalg.norm(directions, axis=1, keepdims=True)
        diffuse = jax.nn.sigmoid(-_DECIBEL * params["direct_to_diffuse"])
        shares = (1 - diffuse) * jax.nn.softmax(_DECIBEL * levels) / len(sides)
        vectors = directions @ self.axes / jnp.tile(spreads, len(sides))[:, None] ** 2
        return Spectrum(diffuse, jnp.tile(shares, len(sides)), vectors)

    def log_factor(self, params: Params, stretch: Array) -> Any:
        """Return the log density that makes the traces' prior that of uniform directions."""
        if not lobe_count(params):
            return 0.0
        traces, hidden = _stacked(params)[0], len(self.axes) - self.rank
        radii = np.linspace(0, 1 + 6 * _GRAZING_SOFTNESS, 500)
        area = 2 * math.pi ** (self.rank / 2) / math.gamma(self.rank / 2) * radii ** (self.rank - 1)
        total = jnp.trapezoid(area * jnp.exp(_log_projected_density(hidden, radii**2)), radii)
        squares = jnp.sum(traces**2, axis=1) * stretch**2
        each = _log_projected_density(hidden, squares) + jnp.log(stretch**self.rank / total)
        return each.sum() - dist.Normal().log_prob(traces).sum()

    def next_priors(self, priors: Params) -> Params:
        """Return the priors of the parameters that one more lobe adds."""
        number, (median, width) = lobe_count(priors) + 1, _LOBE_SPREAD_PRIOR
        power = (
            {"direct_to_diffuse": dist.Normal(*_DIRECT_TO_DIFFUSE_PRIOR)}
            if number == 1
            else {f"lobe_level_{number}": dist.Normal(0.0, _LOBE_LEVEL_STD)}
        )
        return power | {
            f"lobe_trace_{number}": dist.Normal(np.zeros(self.rank), 1.0),
            f"lobe_spread_{number}": dist.LogNormal(math.log(median), width),
        }

    def directions(self, params: Params, stretch: Any) -> Params:
        """Return the part of each lobe's unit vector that lies along the array, for reports."""
        found = {}
        for number in range(1, lobe_count(params) + 1):
            along = np.asarray(params[f"lobe_trace_{number}"]) * np.asarray(stretch)[..., None]
            length = np.linalg.norm(along, axis=-1, keepdims=True)
            along /= length if self.rank == len(self.axes) else np.maximum(length, 1)
            found[f"lobe_direction_{number}"] = along @ np.asarray(self.axes)[: self.rank]
        return found

    def is_on_array(self, x: Array) -> Array:
        """Return whether a point lies on the sensors' line or plane."""
        offsets = self.axes[self.rank :] @ (x - self.center)
        return jnp.all(jnp.abs(offsets) <= _ON_ARRAY_TOLERANCE * self.size)


def lobes_for(data: Observations, most: int, reference: Any) -> Lobes | None:
    """Check a user's `lobes`, and return their constants, or None if the fit can add none."""
    if most != 0 and checks.count("lobes", most) > _MOST_LOBES:
        raise ValueError(f"`lobes` may be at most {_MOST_LOBES}; got {most}.")
    x = np.asarray(data.x)
    if not most or x.shape[1] == 1 or not x.shape[1] < len(x) <= MOST_ROWS_FOR_LOBES:
        return None
    if not (rank := spanned_dimensions(x)):
        return None
    offsets = x - x.mean(0)
    axes = np.eye(rank) if rank == x.shape[1] else np.linalg.svd(offsets, full_matrices=False)[2]
    axes *= np.sign(axes[range(len(axes)), np.abs(axes).argmax(1)])[:, None]  # as on any machine
    size = np.linalg.norm(offsets, axis=1).max()
    return Lobes(int(most), rank, axes, x.mean(0), np.asarray(size), np.asarray(reference, float))


def lobe_count(params: Params) -> int:
    """Return the number of lobes that these parameters, or priors, describe."""
    return sum(name.startswith("lobe_trace_") for name in params)


def lobe_names(params: Params) -> list[str]:
    """Return the names of those of the parameters, or priors, that describe lobes."""
    return [name for name in params if name.startswith("lobe_") or name == "direct_to_diffuse"]


def lobe_moment(order: int, k: Array, vector: Array, x: Array, x2: Array) -> Array:
    """Return the mean of the plane waves exp(ik d·(x - x2)) under the weight exp(vector·d).

    With q = vector + ik(x - x2), it is a function of q·q. An `order` above 0 gives that derivative.
    """
    dimensions, peak = len(vector), dot(vector, vector)
    shift = jnp.sqrt(lax.stop_gradient(peak))  # prevents overflow, and cancels in the ratio
    square = lax.complex(peak - k**2 * squared_distance(x, x2), 2 * k * dot(vector, x - x2))
    normaliser = scaled_mean_exponential(dimensions, peak + 0j, shift).real
    factor = math.prod(1 / (2 * dimensions + 4 * step) for step in range(order))
    return scaled_mean_exponential(dimensions + 2 * order, square, shift) * (factor / normaliser)


@dataclasses.dataclass(frozen=True)
class Lobe:
    """One lobe, as a guess from which a fit starts."""

    trace: np.ndarray
    spread: float
    power: float  # relative to the diffuse part


def as_lobes(params: Params) -> list[Lobe]:
    """Return the lobes that concrete parameters describe."""
    numbers = range(1, lobe_count(params) + 1)
    powers = np.exp([_DECIBEL * params.get(f"lobe_level_{number}", 0.0) for number in numbers])
    direct = np.exp(_DECIBEL * params.get("direct_to_diffuse", 0.0))
    return [
        Lobe(params[f"lobe_trace_{n}"], params[f"lobe_spread_{n}"], direct * power / powers.sum())
        for n, power in zip(numbers, powers, strict=True)
    ]


def as_params(lobes: list[Lobe]) -> Params:
    """Convert lobes to named parameters, as the inverse of `as_lobes`."""
    found: Params = {"direct_to_diffuse": math.log(sum(lobe.power for lobe in lobes)) / _DECIBEL}
    for number, lobe in enumerate(lobes, 1):
        found |= {f"lobe_trace_{number}": lobe.trace, f"lobe_spread_{number}": lobe.spread}
        if number > 1:
            found[f"lobe_level_{number}"] = math.log(lobe.power / lobes[0].power) / _DECIBEL
    return found


def _stacked(params: Params) -> tuple[Array, Array, Array]:
    """Return the lobes' traces, spreads and levels, each with the lobes along its first axis."""
    numbers = range(1, lobe_count(params) + 1)
    traces, spreads, levels = (
        jnp.array([params.get(f"lobe_{name}_{number}", 0.0) for number in numbers])
        for name in ("trace", "spread", "level")
    )
    return traces, spreads, levels


def _log_projected_density(hidden: int, squares: Any) -> Array:
    """Return the log density of a random unit vector without `hidden` of its components.

    It is a function of the squared length of the rest, up to a constant, and has a soft edge.
    """
    rest, softness = 1 - squares, 2 * _GRAZING_SOFTNESS
    if not hidden:
        return jnp.asarray(-0.5 * (rest / softness) ** 2)
    beyond = jnp.minimum(rest, 0) / softness
    return (hidden - 2) / 2 * jnp.log(jnp.hypot(rest, softness)) - 0.5 * beyond**2


_RING_ANGLES = 2 * math.pi * np.arange(_RING_COPIES) / _RING_COPIES  # evenly spaced, in radians
# For each number of dimensions that an array hides, the sides across it that it cannot tell apart.
_SIDES = (
    np.zeros((1, 0)),
    np.array([[1.0], [-1.0]]),
    np.column_stack([np.cos(_RING_ANGLES), np.sin(_RING_ANGLES)]),
)
