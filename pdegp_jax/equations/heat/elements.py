"""Spectral elements along the rod, for a medium that may move and have layers.

The elements' borders are at the sensors. There the error is of twice the elements' order, and waves
too fast to resolve die out before the next sensor, as they should. So one mesh serves every
diffusivity.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from numpy.polynomial import legendre
from scipy.special import roots_jacobi

from pdegp_jax.equations.heat.kernels import drive_spectrum
from pdegp_jax.support.checks import array_module

# The extra terms of the continued fraction in `_bessel_ratios`. They damp the error of the estimate
# with which its tail starts.
_BESSEL_FRACTION_DEPTH = 24


class Physics(NamedTuple):
    """The coefficients D, v and h of the equation on a mesh."""

    diffusivity: Any  # one value per element
    velocity: Any
    loss: Any


class Element(NamedTuple):
    """The reference element: polynomials on [-1, 1], given by their values at the nodes."""

    nodes: np.ndarray  # Gauss-Lobatto points, which make the mass matrix diagonal
    weights: np.ndarray  # of the quadrature
    to_legendre: np.ndarray  # maps the values at the nodes to Legendre coefficients
    slopes: np.ndarray  # the differentiation matrix
    highest_slope: np.ndarray  # reads the highest Legendre component of the slope


@functools.cache
def element(degree: int) -> Element:
    """Return the reference element with `degree` + 1 Gauss-Lobatto nodes."""
    nodes = np.r_[-1, roots_jacobi(degree - 1, 1, 1)[0], 1]
    polynomials = legendre.legvander(nodes, degree)
    weights = 2 / (degree * (degree + 1) * polynomials[:, -1] ** 2)
    to_legendre = np.linalg.inv(polynomials)
    slopes = polynomials[:, :-1] @ legendre.legder(to_legendre)
    return Element(nodes, weights, to_legendre, slopes, (weights * polynomials[:, -2]) @ slopes)


def node_selection(elements: int, degree: int) -> np.ndarray:
    """Return 0/1 matrices that pick each element's nodes, shape (elements, degree + 1, nodes)."""
    places = degree * np.arange(elements)[:, None] + np.arange(degree + 1)[None]
    return np.eye(elements * degree + 1)[places]


def nodes(borders: Any, degree: int) -> Any:
    """Return the positions of all nodes. Neighbouring elements share the node on their border."""
    shares = (element(degree).nodes[None] + 1) / 2
    inside = borders[:-1, None] * (1 - shares) + borders[1:, None] * shares
    selection = node_selection(len(inside), degree).reshape(inside.size, -1)
    return inside.ravel() @ selection / selection.sum(0)


def rates(borders: Array, degree: int, physics: Physics) -> Array:
    """Return the matrix that maps u at all nodes to du/dt at the inner nodes."""
    xp = array_module(borders, physics)
    _, weights, _, slopes, highest_slope = element(degree)
    widths, selection = xp.diff(borders), node_selection(len(borders) - 1, degree)
    # The highest polynomial gets just the added diffusion that makes steady profiles exact at the
    # borders, as in the Scharfetter-Gummel scheme.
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
    """Return the values at all nodes when one end follows exp(growth · t), shape (nodes, 2).

    Each column is for one driven end, with the other end held at 0.
    """
    xp = array_module(rates, growth)
    inner = xp.linalg.solve(growth * np.eye(len(rates)) - rates[:, 1:-1], rates[:, [0, -1]])
    return xp.vstack([np.array([1, 0]), inner, np.array([0, 1])])


def locate(borders: Array, place: Array) -> tuple[Array, Array]:
    """Return a one-hot mask of the element that holds `place`, and the coordinate in [-1, 1]."""
    xp = array_module(borders, place)
    chosen = xp.arange(len(borders) - 1) == xp.sum(place > borders[1:-1])
    return chosen, xp.sum(xp.where(chosen, 2 * (place - borders[:-1]) / xp.diff(borders) - 1, 0))


def interpolation(borders: Array, degree: int, physics: Physics, place: Array) -> Array:
    """Return the weights that interpolate the values at all nodes to the position `place`."""
    xp = array_module(borders, physics, place)
    _, _, to_legendre, _, highest_slope = element(degree)
    chosen, local = locate(borders, place)
    polynomials = [xp.ones_like(local), local]
    for n in range(1, degree):
        polynomials.append(
            ((2 * n + 1) * local * polynomials[n] - n * polynomials[n - 1]) / (n + 1)
        )
    here = xp.stack(polynomials)
    # A fast flow forms a thin boundary layer at the far end, around which a polynomial would ring.
    # So the layer's exponential replaces the highest polynomial once the two can be told apart.
    half_peclet, least = chosen @ _half_peclet(borders, physics), degree / 4
    share = xp.clip(xp.abs(half_peclet) / least - 1, 0, 1)
    layer = _boundary_layer(xp.where(share > 0, half_peclet, least), here)
    weights = here @ to_legendre + share * layer * highest_slope
    selection = node_selection(len(chosen), degree)
    return xp.outer(chosen, weights).ravel() @ selection.reshape(-1, selection.shape[2])


def wave_error(
    borders: Any, degree: int, physics: Physics, ends: Any, timescale: Any, places: Any
) -> np.ndarray:
    """Estimate the mesh's root mean square error in the driven waves at each of `places`.

    The reference is a mesh of twice the degree. `ends` holds the standard deviation of each end's
    drive.
    """
    step = 0.2
    angular = np.exp(np.arange(-5, 9, step)) / timescale
    power = drive_spectrum(angular, timescale) * angular * step / math.pi

    def waves(degree: int) -> np.ndarray:
        weights = np.array([interpolation(borders, degree, physics, place) for place in places])
        own = rates(borders, degree, physics)
        return weights @ np.array([response(own, 1j * frequency) for frequency in angular])

    return np.sqrt(power @ (np.abs(waves(degree) - waves(2 * degree)) ** 2 @ ends**2))


def _half_peclet(borders: Array, physics: Physics) -> Array:
    return physics.velocity * (borders[1:] - borders[:-1]) / (2 * physics.diffusivity)


def _boundary_layer(half_peclet: Array, polynomials: Array) -> Array:
    """Return the part of exp(half_peclet · x) that an element's polynomial misses at the point x.

    The polynomial's slope is the truncated Legendre series of the exponential's slope. The result
    is per unit of the component that `Element.highest_slope` reads from the polynomial.
    `polynomials` holds the Legendre polynomials at x.
    """
    xp = array_module(half_peclet, polynomials)
    first, here, last = xp.exp(
        half_peclet * xp.array([-1, polynomials[1], 1]) - xp.abs(half_peclet)
    )
    moments = (last - first) * xp.cumprod(_bessel_ratios(half_peclet, len(polynomials) - 2))
    rise = (last - first) * (polynomials[1] + 1) + moments @ (polynomials[2:] - polynomials[:-2])
    return (here - first - rise / 2) / moments[-1]


def _bessel_ratios(a: Array, count: int) -> Array:
    """Return I(n + ½, a)/I(n - ½, a) for n from 1 to `count`, by their continued fraction."""
    xp = array_module(a)
    order = count + _BESSEL_FRACTION_DEPTH
    ratios = [a / (order + xp.sqrt((order + 1) ** 2 + a**2))]  # approximates the fraction's tail
    for n in reversed(range(1, order)):
        ratios.append(a / (2 * n + 1 + a * ratios[-1]))
    return xp.stack(ratios[::-1][:count])
