"""Spectral elements along the rod, for a medium that may move and have layers.

Their borders are the sensors: there the error is of twice the elements' order, and waves too fast
to resolve die out before the next sensor, as they should. So one mesh serves every diffusivity.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import legendre
from scipy.special import roots_jacobi

from pdegp_jax.equations.heat.kernels import drive_spectrum

_FRACTION_DEPTH = 24


class Physics(NamedTuple):
    diffusivity: Any  # of each element
    velocity: Any
    loss: Any


class Element(NamedTuple):
    """Polynomials on [-1, 1], given by their values at the nodes."""

    nodes: np.ndarray  # Gauss-Lobatto, which makes the mass diagonal
    weights: np.ndarray
    to_legendre: np.ndarray
    slopes: np.ndarray
    highest_slope: np.ndarray  # reads the highest Legendre component of the slope


@functools.cache
def element(degree: int) -> Element:
    nodes = np.r_[-1, roots_jacobi(degree - 1, 1, 1)[0], 1]
    polynomials = legendre.legvander(nodes, degree)
    weights = 2 / (degree * (degree + 1) * polynomials[:, -1] ** 2)
    to_legendre = np.linalg.inv(polynomials)
    slopes = polynomials[:, :-1] @ legendre.legder(to_legendre)
    return Element(nodes, weights, to_legendre, slopes, (weights * polynomials[:, -2]) @ slopes)


def node_selection(elements: int, degree: int) -> np.ndarray:
    """Picks each element's nodes from all: shape (elements, degree + 1, nodes)."""
    places = degree * np.arange(elements)[:, None] + np.arange(degree + 1)[None]
    return np.eye(elements * degree + 1)[places]


def nodes(borders: Any, degree: int) -> Any:
    shares = (element(degree).nodes[None] + 1) / 2
    inside = borders[:-1, None] * (1 - shares) + borders[1:, None] * shares
    selection = node_selection(len(inside), degree).reshape(inside.size, -1)
    return inside.ravel() @ selection / selection.sum(0)


def rates(borders: Array, degree: int, physics: Physics) -> Array:
    """du/dt at the inner nodes is this matrix times u at all nodes."""
    _, weights, _, slopes, highest_slope = element(degree)
    widths, selection = jnp.diff(borders), node_selection(len(borders) - 1, degree)
    # This much more diffusion of the highest polynomial makes steady profiles exact at the borders.
    half_peclet = _half_peclet(borders, physics)
    added_diffusion = (half_peclet * _bessel_ratios(half_peclet, degree)[-1] / 2)[:, None, None]
    diffusion = ((slopes.T * weights[None]) @ slopes)[None] + added_diffusion * np.outer(
        highest_slope, highest_slope
    )[None]
    blocks = (2 * physics.diffusivity / widths)[:, None, None] * diffusion
    blocks += physics.velocity * (weights[:, None] * slopes)[None]
    stiffness, mass = (selection.mT @ blocks @ selection).sum(0), widths / 2 @ (weights @ selection)
    return (-stiffness / mass[:, None] - physics.loss * np.eye(len(mass)))[1:-1]


def response(rates: Array, growth: Array) -> Array:
    """The values at all nodes when one end follows exp(growth · t): shape (nodes, end)."""
    inner = jnp.linalg.solve(growth * np.eye(len(rates)) - rates[:, 1:-1], rates[:, [0, -1]])
    return jnp.vstack([np.array([1, 0]), inner, np.array([0, 1])])


def locate(borders: Array, place: Array) -> tuple[Array, Array]:
    """Flags the element that holds a position, and gives its coordinate there, in [-1, 1]."""
    chosen = jnp.arange(len(borders) - 1) == jnp.sum(place > borders[1:-1])
    return chosen, jnp.sum(jnp.where(chosen, 2 * (place - borders[:-1]) / jnp.diff(borders) - 1, 0))


def interpolation(borders: Array, degree: int, physics: Physics, place: Array) -> Array:
    """The weights of all nodes in the value at one position."""
    _, _, to_legendre, _, highest_slope = element(degree)
    chosen, local = locate(borders, place)
    polynomials = [jnp.ones_like(local), local]
    for n in range(1, degree):
        polynomials.append(
            ((2 * n + 1) * local * polynomials[n] - n * polynomials[n - 1]) / (n + 1)
        )
    here = jnp.stack(polynomials)
    # A fast flow meets the far end in a thin layer, around which a polynomial would ring. So the
    # highest one gives way to that layer's exponential, as soon as the two can be told apart.
    half_peclet, least = chosen @ _half_peclet(borders, physics), degree / 4
    share = jnp.clip(jnp.abs(half_peclet) / least - 1, 0, 1)
    layer = _boundary_layer(jnp.where(share > 0, half_peclet, least), here)
    weights = here @ to_legendre + share * layer * highest_slope
    selection = node_selection(len(chosen), degree)
    return jnp.outer(chosen, weights).ravel() @ selection.reshape(-1, selection.shape[2])


def wave_error(
    borders: Array, degree: int, physics: Physics, ends: Array, timescale: Array, places: Array
) -> Array:
    """Root mean square error of the driven waves at some positions, against twice the degree."""
    step = 0.2
    angular = np.exp(np.arange(-5, 9, step)) / timescale
    power = drive_spectrum(angular, timescale) * angular * step / math.pi

    def waves(degree: int) -> Array:
        weights = jax.vmap(functools.partial(interpolation, borders, degree, physics))(places)
        respond = functools.partial(response, rates(borders, degree, physics))
        return weights @ lax.map(respond, 1j * angular)  # batches of LAPACK calls can deadlock

    return jnp.sqrt(power @ (jnp.abs(waves(degree) - waves(2 * degree)) ** 2 @ ends**2))


def _half_peclet(borders: Array, physics: Physics) -> Array:
    return physics.velocity * jnp.diff(borders) / (2 * physics.diffusivity)


def _boundary_layer(half_peclet: Array, polynomials: Array) -> Array:
    """What an element misses of exp(steepness · x), for each unit that `top` reads from it.

    It has the Legendre series of the slope, cut off. `polynomials` are Legendre's at the point x.
    """
    first, here, last = jnp.exp(
        half_peclet * jnp.array([-1, polynomials[1], 1]) - jnp.abs(half_peclet)
    )
    moments = (last - first) * jnp.cumprod(_bessel_ratios(half_peclet, len(polynomials) - 2))
    rise = (last - first) * (polynomials[1] + 1) + moments @ (polynomials[2:] - polynomials[:-2])
    return (here - first - rise / 2) / moments[-1]


def _bessel_ratios(a: Array, count: int) -> Array:
    """I(n + ½, a)/I(n - ½, a) for n from 1 to `count`, by their continued fraction."""
    order = count + _FRACTION_DEPTH
    ratios = [a / (order + jnp.sqrt((order + 1) ** 2 + a**2))]  # about the rest of the fraction
    for n in reversed(range(1, order)):
        ratios.append(a / (2 * n + 1 + a * ratios[-1]))
    return jnp.stack(ratios[::-1][:count])
