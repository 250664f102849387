"""The driven heat kernel of a uniform medium at rest, as a state-space model of its modes.

Time stays continuous, and the modes are those of the spectral elements.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from pdegp_jax.equations.heat import elements
from pdegp_jax.equations.heat.kernels import ROD_ROUNDING_MARGIN
from pdegp_jax.fields.dynamics import DiagonalDynamics
from pdegp_jax.fields.kernel import nan_unless
from pdegp_jax.fields.representations import StateSpace
from pdegp_jax.support.geometry import space_dimension

# The stationary covariance of the four states of the ends' poles, at a pole rate of 1.
_END_STATE_COVARIANCE = np.kron([[3, 1], [1, 1]], np.eye(2)) / 8


class Mesh(NamedTuple):
    """The two straight profiles and the modes of -∂²/∂x² on [0, 1], as piecewise polynomials."""

    borders: Any  # (elements + 1,), in the units of x
    coefficients: Any  # (elements, degree + 1, 2 + modes), in powers of a coordinate in [-1, 1]
    eigenvalues: Any  # (modes,)
    overlaps: Any  # (2, modes), of the straight profiles with the modes

    @property
    def degree(self) -> int:
        return self.coefficients.shape[1] - 1


class Drive(NamedTuple):
    """The prior of what drives the rod: its two ends, its initial state and its steady levels."""

    ends: Any  # the standard deviation of the changes at each end, shape (2,)
    timescale: Any  # of those changes
    initial: Any  # the standard deviation of the initial state
    level: Any  # the standard deviation of the ambient level, and of each end's level above it
    start: Any  # the time of the initial state


def make_mesh(borders: np.ndarray, degree: int) -> Mesh:
    """Return the `Mesh` of spectral elements of this degree between the sorted `borders`."""
    local, weights, _, slopes, _ = elements.element(degree)
    edges = (borders - borders[0]) / (borders[-1] - borders[0])
    widths, selection = np.diff(edges), elements.node_selection(len(edges) - 1, degree)
    nodes, mass = elements.nodes(edges, degree), widths / 2 @ (weights @ selection)
    stiffness = np.tensordot(
        2 / widths, selection.mT @ (slopes.T * weights) @ slopes @ selection, 1
    )
    root = np.sqrt(mass[1:-1])
    eigenvalues, vectors = np.linalg.eigh(stiffness[1:-1, 1:-1] / np.outer(root, root))
    modes, straight = (
        np.pad(vectors / root[:, None], [(1, 1), (0, 0)]),
        np.array([1 - nodes, nodes]),
    )
    to_powers = np.linalg.inv(np.vander(local, increasing=True))
    coefficients = to_powers @ selection @ np.hstack([straight.T, modes])
    return Mesh(borders, coefficients, eigenvalues, (straight * mass) @ modes)


def driven_states(mesh: Mesh, diffusivity: Array, loss: Array, drive: Drive) -> StateSpace:
    """Return the state-space model of a uniform rod at rest, with white noise driving each end.

    Partial fractions split the rod's response by its poles. The states are the modes, then the real
    and the imaginary parts of each end's complex pole.
    """
    rates, pole_rate = _decay_rates(mesh, diffusivity, loss), 1 / (math.sqrt(2) * drive.timescale)
    gains = drive.ends * jnp.sqrt(8 * pole_rate**3)  # the drive's spectrum is gain² / |iω - pole|⁴
    distance = (rates - pole_rate) ** 2 + pole_rate**2
    noise_gain = gains[:, None] * mesh.overlaps * ((rates - loss) / distance)[None]
    # The covariance of two states is the integral of the product of their impulse responses.
    among_modes = noise_gain.T @ noise_gain / (rates[:, None] + rates[None])
    with_pole = noise_gain / ((rates + pole_rate) ** 2 + pole_rate**2)[None]
    across = jnp.vstack([with_pole * (rates + pole_rate)[None], with_pole * pole_rate])
    stationary = jnp.block([[among_modes, across.T], [across, _END_STATE_COVARIANCE / pole_rate]])

    steady, wave = _response(mesh, diffusivity, loss, pole_rate * np.array([0, -1 + 1j])).T
    wave = wave * (gains / pole_rate)[None]
    ambient = np.arange(len(steady))[:, None] < 2
    loadings = jnp.hstack([wave.imag, wave.real, drive.level * steady.real, drive.level * ambient])
    return StateSpace(
        reads=Partial(_observation_weights, mesh, drive.start, loadings),
        constants=3,  # each end's steady level, and the ambient one
        dynamics=DiagonalDynamics(jnp.concatenate([rates, jnp.full(4, pole_rate)]), 2, pole_rate),
        stationary=stationary,
        initial=jnp.diag(jnp.pad(initial_variances(mesh, drive), (0, 4))),
        start=drive.start,
    )


def initial_variances(mesh: Mesh, drive: Drive) -> Array:
    """Return each mode's initial variance, for a Brownian bridge as in `heat_driven`."""
    return 4 * drive.initial**2 / mesh.eigenvalues


def nan_outside_rod(mesh: Mesh, start: Array, x: Array) -> Array:
    """Return 1 if x lies on the rod and not before `start`, and NaN elsewhere."""
    space_dimension(x, "The driven heat model", (1,))
    along = (x[0] - mesh.borders[0]) / (mesh.borders[-1] - mesh.borders[0])
    return nan_unless((jnp.abs(along - 0.5) <= 0.5 + ROD_ROUNDING_MARGIN) & (x[1] >= start))


def _response(mesh: Mesh, diffusivity: Array, loss: Array, growth: Array) -> Array:
    """Return the rod's profile when one end follows exp(growth · t).

    The shape is (end, 2 + modes, growth), where the middle axis holds the coefficients of
    `profiles`.
    """
    lag = (growth + loss)[None] / (growth[None] + _decay_rates(mesh, diffusivity, loss)[:, None])
    straight = jnp.broadcast_to(jnp.eye(2)[..., None], (2, 2, len(growth)))
    return jnp.concatenate([straight, -mesh.overlaps[..., None] * lag[None]], axis=1)


def profiles(mesh: Mesh, place: Array) -> Array:
    """Return the two straight profiles and the modes at one position, shape (2 + modes,)."""
    chosen, local = elements.locate(jnp.asarray(mesh.borders), place)
    monomials = jnp.outer(chosen, jnp.stack([local**power for power in range(mesh.degree + 1)]))
    return monomials.ravel() @ mesh.coefficients.reshape(monomials.size, -1)


def _decay_rates(mesh: Mesh, diffusivity: Array, loss: Array) -> Array:
    return diffusivity / (mesh.borders[-1] - mesh.borders[0]) ** 2 * mesh.eigenvalues + loss


def _observation_weights(
    mesh: Mesh, start: Array, loadings: Array, x: Array
) -> tuple[Array, Array]:
    """Return the weights of the states, and of the constant levels, in the field at the point x."""
    here = nan_outside_rod(mesh, start, x) * profiles(mesh, x[0])
    return jnp.concatenate([here[2:], here @ loadings[:, :4]]), here @ loadings[:, 4:]
