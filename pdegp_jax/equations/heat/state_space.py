"""The driven heat kernel as a state-space model, for records of any length.

Time stays continuous. Space is discretised by spectral elements whose borders are the sensors:
there the error is of twice the elements' order, and waves too fast to resolve die out before the
next sensor, as they should. So one mesh serves every diffusivity.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from scipy.special import eval_legendre, roots_jacobi

from pdegp_jax.equations.heat.kernels import ROUNDING_MARGIN, drive_spectrum, from_far_end
from pdegp_jax.fields.kernel import Kernel, nan_unless
from pdegp_jax.fields.representations import StateSpace
from pdegp_jax.support.geometry import space_dimension

_LIMITS = (
    "The heat model is valid only between its outermost sensors, from `start` on: give wider "
    "`bounds` or an earlier `start`, or leave the point out."
)
_AMONG_POLES = np.kron([[3, 1], [1, 1]], np.eye(2)) / 8


class Mesh(NamedTuple):
    """The two straight profiles and the modes of -∂²/∂x² on [0, 1], as piecewise polynomials."""

    borders: Any  # (elements + 1,), in the units of x
    coefficients: Any  # (elements, degree + 1, 2 + modes), in powers of a coordinate in [-1, 1]
    eigenvalues: Any  # (modes,)
    overlaps: Any  # (2, modes), of the straight profiles with the modes


class Drive(NamedTuple):
    """Standard deviations of the parts of the field, and when they act."""

    ends: Any  # (2,)
    timescale: Any
    initial: Any
    level: Any  # of the ambient level, and of each end's steady level above it
    start: Any


def make_mesh(borders: np.ndarray, degree: int) -> Mesh:
    local = np.r_[-1, roots_jacobi(degree - 1, 1, 1)[0], 1]  # Gauss-Lobatto: a diagonal mass
    weights = 2 / (degree * (degree + 1) * eval_legendre(degree, local) ** 2)
    to_powers = np.linalg.inv(np.vander(local, increasing=True))
    slopes = (np.vander(local, degree, increasing=True) * np.arange(1, degree + 1)) @ to_powers[1:]

    edges = (borders - borders[0]) / (borders[-1] - borders[0])
    spans = [slice(e * degree, (e + 1) * degree + 1) for e in range(len(edges) - 1)]
    nodes, mass = np.zeros((2, spans[-1].stop))
    stiffness = np.zeros((len(nodes), len(nodes)))
    for span, left, width in zip(spans, edges, np.diff(edges), strict=False):
        nodes[span] = left + width * (local + 1) / 2
        mass[span] += weights * width / 2
        stiffness[span, span] += 2 / width * (slopes.T * weights) @ slopes
    root = np.sqrt(mass[1:-1])
    eigenvalues, vectors = np.linalg.eigh(stiffness[1:-1, 1:-1] / np.outer(root, root))
    modes, straight = (
        np.pad(vectors / root[:, None], [(1, 1), (0, 0)]),
        np.array([1 - nodes, nodes]),
    )
    values = np.hstack([straight.T, modes])
    coefficients = np.array([to_powers @ values[span] for span in spans])
    return Mesh(borders, coefficients, eigenvalues, (straight * mass) @ modes)


def driven_states(mesh: Mesh, diffusivity: Array, loss: Array, drive: Drive) -> Kernel:
    """White noise drives each end. Partial fractions split the rod's response by its poles.

    The states are the modes, then the real and the imaginary parts of each end's complex pole.
    """
    rates, turning = _rates(mesh, diffusivity, loss), 1 / (math.sqrt(2) * drive.timescale)
    gains = drive.ends * jnp.sqrt(8 * turning**3)  # the drive's spectrum is gain² / |iω - pole|⁴
    distance = (rates - turning) ** 2 + turning**2
    kicks = gains[:, None] * mesh.overlaps * ((rates - loss) / distance)[None]
    # The covariance of two states is the integral of their responses to a kick.
    among_modes = kicks.T @ kicks / (rates[:, None] + rates[None])
    with_pole = kicks / ((rates + turning) ** 2 + turning**2)[None]
    across = jnp.vstack([with_pole * (rates + turning)[None], with_pole * turning])
    stationary = jnp.block([[among_modes, across.T], [across, _AMONG_POLES / turning]])

    steady, wave = response(mesh, diffusivity, loss, turning * np.array([0, -1 + 1j])).T
    wave = wave * (gains / turning)[None]
    ambient = np.arange(len(steady))[:, None] < 2
    loadings = jnp.hstack([wave.imag, wave.real, drive.level * steady.real, drive.level * ambient])
    initial = 4 * drive.initial**2 / mesh.eigenvalues  # a Brownian bridge, as in `heat_driven`
    states = StateSpace(
        reads=Partial(_reads, mesh, drive.start, loadings),
        constants=3,  # each end's steady level, and the ambient one
        rates=jnp.concatenate([rates, jnp.full(4, turning)]),
        pairs=2,
        turning=turning,
        stationary=stationary,
        initial=jnp.pad(initial, (0, 4)),
        start=drive.start,
    )
    return Kernel(_covariance, (states,), 1.0, _LIMITS, states)


def mesh_error(mesh: Mesh, diffusivity: Array, loss: Array, drive: Drive, places: Array) -> Array:
    """Root mean square error of the thermal waves at some positions, against their closed form."""
    step, length = 0.1, mesh.borders[-1] - mesh.borders[0]
    angular = np.exp(np.arange(-5, 9, step)) / drive.timescale
    power = drive_spectrum(angular, drive.timescale) * angular * step / math.pi
    q = length * jnp.sqrt((1j * angular + loss) / diffusivity)
    discrete = response(mesh, diffusivity, loss, 1j * angular)

    def at(place: Array) -> Array:
        along = (place - mesh.borders[0]) / length
        exact = jnp.stack([from_far_end(1 - along, q), from_far_end(along, q)])
        error = jnp.einsum("b,ebw->ew", profiles(mesh, place), discrete) - exact
        return jnp.sqrt(drive.ends**2 @ jnp.abs(error) ** 2 @ power)

    return jax.vmap(at)(places)


def response(mesh: Mesh, diffusivity: Array, loss: Array, growth: Array) -> Array:
    """The rod's profile when one end follows exp(growth · t): shape (end, 2 + modes, growth)."""
    lag = (growth + loss)[None] / (growth[None] + _rates(mesh, diffusivity, loss)[:, None])
    straight = jnp.broadcast_to(jnp.eye(2)[..., None], (2, 2, len(growth)))
    return jnp.concatenate([straight, -mesh.overlaps[..., None] * lag[None]], axis=1)


def profiles(mesh: Mesh, place: Array) -> Array:
    """The straight profiles and the modes at one position."""
    elements, powers, _ = mesh.coefficients.shape
    borders = jnp.asarray(mesh.borders)
    chosen = jnp.arange(elements) == jnp.sum(place > borders[1:-1])
    local = jnp.sum(jnp.where(chosen, 2 * (place - borders[:-1]) / jnp.diff(borders) - 1, 0))
    monomials = jnp.outer(chosen, jnp.stack([local**power for power in range(powers)]))
    return monomials.ravel() @ mesh.coefficients.reshape(elements * powers, -1)


def _rates(mesh: Mesh, diffusivity: Array, loss: Array) -> Array:
    return diffusivity / (mesh.borders[-1] - mesh.borders[0]) ** 2 * mesh.eigenvalues + loss


def _reads(mesh: Mesh, start: Array, loadings: Array, x: Array) -> tuple[Array, Array]:
    space_dimension(x, "The driven heat model", (1,))
    along = (x[0] - mesh.borders[0]) / (mesh.borders[-1] - mesh.borders[0])
    valid = (jnp.abs(along - 0.5) <= 0.5 + ROUNDING_MARGIN) & (x[1] >= start)
    here = profiles(mesh, x[0]) * nan_unless(valid)
    return jnp.concatenate([here[2:], here @ loadings[:, :4]]), here @ loadings[:, 4:]


def _covariance(states: StateSpace, x: Array, x2: Array) -> Array:
    lag = x[-1] - x2[-1]
    products = jnp.where(
        lag >= 0, states.left(x) * states.right(x2), states.left(x2) * states.right(x)
    )
    return jnp.sum(products * jnp.exp(-states.decay * jnp.where(lag >= 0, lag, -lag)))
