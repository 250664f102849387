"""The driven heat kernel of a moving or layered medium, as a state-space model.

With a flow, the modes are multiples of exp(vx/2D), and their sum loses all digits to cancellation.
So the states are the values at the inner nodes, followed by the values at the two ends and their
rates of change.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from pdegp_jax.equations.heat import elements
from pdegp_jax.equations.heat.elements import Physics
from pdegp_jax.equations.heat.state_space import (
    Drive,
    Mesh,
    initial_variances,
    nan_outside_rod,
    profiles,
)
from pdegp_jax.fields.dynamics import coupled
from pdegp_jax.fields.representations import StateSpace

# Each end follows a second-order process with the poles -1 ± i, whose spectrum is `drive_spectrum`.
# The gain of the white noise gives that process unit variance.
_END_GENERATOR = np.kron([[0, 1], [-2, -2]], np.eye(2))
_END_NOISE_GAIN = math.sqrt(8) * np.eye(4)[:, 2:]


def coupled_states(mesh: Mesh, physics: Physics, drive: Drive, step: Array) -> StateSpace:
    """Return the state-space model of the rod. `step` is the usual time between readings."""
    rates = elements.rates(mesh.borders, mesh.degree, physics)
    inner, pole_rate = len(rates), 1 / (math.sqrt(2) * drive.timescale)
    to_nodes = jnp.eye(inner + 2, inner + 4, -1).at[-1].set(0)
    to_nodes = to_nodes.at[[0, -1], [inner, inner + 1]].set(drive.ends)
    generator = jnp.vstack(
        [rates @ to_nodes, jnp.pad(pole_rate * _END_GENERATOR, [(0, 0), (inner, 0)])]
    )
    noise_gain = jnp.pad(jnp.sqrt(pole_rate) * _END_NOISE_GAIN, [(inner, 0), (0, 0)])
    dynamics, stationary = coupled(generator, noise_gain, step)

    # The profiles of the three constants: each end's steady level, and the ambient level.
    levels = jnp.column_stack([elements.response(rates, jnp.zeros(())), jnp.ones(inner + 2)])
    modes = jax.vmap(Partial(profiles, mesh))(elements.nodes(mesh.borders, mesh.degree)[1:-1])[
        :, 2:
    ]
    return StateSpace(
        reads=Partial(
            _observation_weights, mesh, physics, drive.start, to_nodes, drive.level * levels
        ),
        constants=3,
        dynamics=dynamics,
        stationary=stationary,
        initial=jnp.pad(modes * initial_variances(mesh, drive)[None] @ modes.T, (0, 4)),
        start=drive.start,
    )


def _observation_weights(
    mesh: Mesh, physics: Physics, start: Array, to_nodes: Array, levels: Array, x: Array
) -> tuple[Array, Array]:
    """Return the weights of the states, and of the constant levels, in the field at the point x."""
    valid = nan_outside_rod(mesh, start, x)
    weights = elements.interpolation(mesh.borders, mesh.degree, physics, x[0]) * valid
    return weights @ to_nodes, weights @ levels
