"""One iteration of the sampler: a Metropolis jump between modes, then a NUTS move within one.

NumPyro provides the NUTS transition (leapfrog steps, tree building and the choice of a point) and
the dual-averaging update of the step size. The jumps, the whitening that stands in for a mass
matrix, the draws of the momentum and the loop over iterations are our own.

The chain's state is a mode j and whitened coordinates w, with z = point_j + root_j @ w. Its target
is p(z) r_j(z), where the shares r_j(z) sum to one over the modes. So z has exactly the posterior
distribution, however poor the modes' Gaussian approximations are. This is the augmented target of
Pompe, Holmes and Łatuszyński (2020), "A framework for adaptive MCMC targeting multimodal
distributions".

An equation may name parameters to approximate. The density is then taken where they have their
Gaussian mean given the others, and their own entries of w are standard normal.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.hmc_util import dual_averaging
from numpyro.infer.util import ParamInfo

from pdegp_jax.inference.search.local import Mode
from pdegp_jax.inference.search.peaks import MAX_POSTERIOR_MODES
from pdegp_jax.inference.target import Target, parameter_slices
from pdegp_jax.support.compiled import compiled

# Up to this many coordinates, the warm-up corrects the whole mass matrix. Beyond it, a short
# warm-up has draws enough only for the diagonal.
MAX_DENSE_MASS_SIZE = 12
# Modes that take part beyond that size, since each costs a matrix product in every gradient.
_MAX_MODES_OF_LARGE_MODEL = 8
# The potential energy of a chain that has no valid point yet. Any valid point has less.
UNPLACED_ENERGY = 1e300
# Degrees of freedom of the Student's t densities that give the modes their shares. Heavy tails
# keep the borders between the shares soft.
_MODE_SHARE_DOF = 4.0
# NUTS's largest tree depths: one step to evaluate a jump, and NumPyro's default to move.
_NUTS_TREE_DEPTHS = (1, 10)


class ModeTable(NamedTuple):
    """The modes' Gaussian approximations as arrays, with a row per mode and the heaviest first.

    The rows are padded to a fixed number, so that new data reuse the compiled sampler.
    """

    points: Any
    roots: Any  # the warm-up updates these
    inverse_roots: Any  # of the first roots, so that the shares r_j stay fixed
    log_volumes: Any  # the log determinants of the first roots
    log_weights: Any  # the log masses relative to the heaviest mode; -inf for padding


class Chain(NamedTuple):
    """The state of one chain, or of several along a first axis."""

    mode: Any  # a row of the `ModeTable`
    w: Any  # the position, whitened in that mode
    energy: Any  # the potential energy at w
    gradient: Any  # of the potential energy by w
    log_step: Any
    tuning: tuple[Any, ...]  # the state of NumPyro's dual averaging; entry 1 is the mean log step


class RandomInputs(NamedTuple):
    """The random numbers for some iterations. They are made in NumPy, which needs no compiling."""

    mode: Any  # the mode that the jump proposes
    log_uniform: Any  # a jump is taken if the log of its ratio of densities exceeds this
    momentum: Any
    key: Any  # for the random choices within NumPyro's transition


def is_sampled(target: Target) -> np.ndarray:
    """Return False for each coordinate of z that the equation approximates, and else True."""
    mask, slices = np.ones(len(target.center), bool), parameter_slices(target.problem)
    for name in target.model.equation.approximated(slices):
        mask[slices[name]] = False
    return mask


def with_triangular_root(mode: Mode, sampled: np.ndarray) -> Mode:
    """Return the mode with the Cholesky factor of its covariance, the `sampled` coordinates first.

    The other whitened coordinates then only scatter the approximated parameters about their mean.
    """
    if sampled.all():
        return mode
    order = np.argsort(~sampled, kind="stable")
    lower, back = np.linalg.qr(mode.root[order].T)[1].T, np.argsort(order)
    return mode._replace(root=(lower * np.sign(np.diag(lower)))[back][:, back])


def mode_table(modes: list[Mode]) -> ModeTable:
    """Return the table of the heaviest modes, as many as it has rows for."""
    is_small = len(modes[0].point) <= MAX_DENSE_MASS_SIZE
    capacity = MAX_POSTERIOR_MODES if is_small else _MAX_MODES_OF_LARGE_MODEL
    modes = sorted(modes, key=lambda mode: -mode.log_mass)[:capacity]
    filled = modes + [modes[0]] * (capacity - len(modes))
    points, roots = np.array([m.point for m in filled]), np.array([m.root for m in filled])
    log_weights = np.full(capacity, -np.inf)
    log_weights[: len(modes)] = [mode.log_mass - modes[0].log_mass for mode in modes]
    return ModeTable(points, roots, np.linalg.inv(roots), np.linalg.slogdet(roots)[1], log_weights)


def draw_random_inputs(rng: np.random.Generator, modes: ModeTable, count: int) -> RandomInputs:
    """Draw the random numbers for `count` iterations of one chain.

    Each kind has a stream of its own, so that a longer run starts with the draws of a shorter one.
    """
    weights, streams = np.exp(_log_proposal_weights(modes)), rng.spawn(4)
    return RandomInputs(
        streams[0].choice(len(weights), count, p=weights / weights.sum()),
        -streams[1].exponential(size=count),
        streams[2].normal(size=(count, modes.points.shape[1])),
        streams[3].integers(2**32, size=(count, 2), dtype=np.uint32),
    )


def initial_dual_averaging(log_step: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return a fresh state for NumPyro's dual averaging, pulled towards twice this step."""
    zeros = np.zeros_like(log_step)
    return log_step, log_step, zeros, zeros.astype(int), log_step + np.log(2)


@compiled
def advance(
    target: Target,
    modes: ModeTable,
    chain: Chain,
    random_inputs: RandomInputs,
    count: int,
    accept: float,
) -> tuple[Chain, dict[str, Array]]:
    """Run `count` iterations of one chain, and return its new state and their records.

    The step size is tuned to the acceptance rate `accept`, unless that is 0. The records have as
    many rows as `random_inputs`, and only the first `count` are filled.
    """
    transition = _nuts(partial(_potential, target, modes), chain.w)
    # The usual gamma, 0.05, swings the step so widely that its average ends a quarter too short.
    _, tune = dual_averaging(gamma=jnp.clip(1 - accept, 0.05, 0.2))

    def iterate(index: Array, state: tuple[Chain, Array]) -> tuple[Chain, Array]:
        own = jax.tree.map(lambda leaf: leaf[index], random_inputs)
        chain, row = _iteration(transition, modes, is_sampled(target), state[0], own)
        tuning = tune(accept - row[0], chain.tuning)
        log_step = jnp.where(accept > 0, jnp.clip(tuning[0], -300, 5), chain.log_step)
        return chain._replace(log_step=log_step, tuning=tuning), state[1].at[index].set(row)

    names, size = (
        ("acceptance_rate", "energy", "diverging", "n_steps", "step_size", "lp"),
        len(chain.w),
    )
    rows = jnp.zeros((len(random_inputs.mode), len(names) + 2 * size))
    chain, rows = lax.fori_loop(0, count, iterate, (chain, rows))
    w, point = jnp.split(rows[:, len(names) :], 2, axis=1)
    return chain, dict(zip(names, rows.T, strict=False)) | {"w": w, "point": point}


def _iteration(
    transition: Callable[..., HMCState],
    modes: ModeTable,
    sampled: np.ndarray,
    chain: Chain,
    inputs: RandomInputs,
) -> tuple[Chain, Array]:
    """Propose the same w in another mode, then move w by NUTS. Return the chain and its record.

    The proposal is evaluated by a NUTS transition with one step of length 0, from an energy so high
    that the step is always accepted. So the likelihood is compiled only once.
    """

    def stage(moving: Array, state: tuple[Chain, Array]) -> tuple[Chain, Array]:
        chain, step = state[0], jnp.exp(state[0].log_step)
        mode = jnp.where(moving, chain.mode, inputs.mode)
        energy = jnp.where(moving, chain.energy, UNPLACED_ENERGY)
        found = transition(moving, mode, chain._replace(energy=energy), inputs, moving * step)
        log_ratio = (
            chain.energy - found.potential_energy + log_proposal[chain.mode] - log_proposal[mode]
        )
        accepted = (moving == 1) | (
            (found.potential_energy < UNPLACED_ENERGY) & (log_ratio > inputs.log_uniform)
        )
        moved = chain._replace(
            mode=mode, w=found.z, energy=found.potential_energy, gradient=found.z_grad
        )
        # A chain that has found no valid start yet tries the mode itself.
        stayed = chain._replace(w=jnp.where(chain.energy < UNPLACED_ENERGY, chain.w, 0))
        stats = found.accept_prob, found.energy, found.diverging, found.num_steps, step
        return jax.tree.map(partial(jnp.where, accepted), moved, stayed), jnp.array(stats)

    log_proposal = _log_proposal_weights(modes)
    stays = (chain.energy < UNPLACED_ENERGY) & (inputs.mode == chain.mode)
    chain, stats = lax.fori_loop(stays.astype(int), 2, stage, (chain, jnp.zeros(5)))
    z, unscattered = (_point(modes, chain.mode, w) for w in (chain.w, sampled * chain.w))
    log_density = -chain.energy - _log_share(modes, chain.mode, unscattered)
    return chain, jnp.concatenate([stats, log_density[None], chain.w, z])


def _nuts(potential: Callable[[Array, Array], Array], like: Array) -> Callable[..., HMCState]:
    """Return NumPyro's NUTS transition, with a unit mass matrix and all adaptation turned off.

    NumPyro has one tree depth for its warm-up and one for later. It is given a warm-up of one
    iteration only so that `stage`, as the iteration's number, chooses between the two.
    """
    start, transition = hmc(potential_fn_gen=lambda mode: partial(potential, mode), algo="NUTS")
    first = start(
        ParamInfo(like, jnp.zeros(()), like),
        1,
        adapt_step_size=False,
        adapt_mass_matrix=False,
        max_tree_depth=_NUTS_TREE_DEPTHS,
        trajectory_length=None,
        model_args=(0,),
    )

    def move(
        stage: Array, mode: Array, chain: Chain, inputs: RandomInputs, step: Array
    ) -> HMCState:
        state = first._replace(
            i=stage,
            z=chain.w,
            z_grad=chain.gradient,
            potential_energy=chain.energy,
            r=inputs.momentum,
            adapt_state=first.adapt_state._replace(step_size=step),
            rng_key=jax.random.wrap_key_data(inputs.key, impl="threefry2x32"),
        )
        return transition(state, model_args=(mode,))

    return move


def _log_proposal_weights(modes: ModeTable) -> Any:
    """Return the log weights with which jumps propose the modes.

    They are flattened, since a mode's true mass can be far above its Gaussian estimate.
    """
    return modes.log_weights / 2


def _point(modes: ModeTable, mode: Array, w: Array) -> Array:
    return modes.points[mode] + modes.roots[mode] @ w


def _log_share(modes: ModeTable, mode: Array, z: Array) -> Array:
    """Return log r_j(z), plus the log Jacobian of z by w up to a constant."""
    whitened = jnp.einsum("jab,jb->ja", modes.inverse_roots, z[None] - modes.points)
    falloff = (_MODE_SHARE_DOF + len(z)) / 2 * jnp.log1p((whitened**2).sum(1) / _MODE_SHARE_DOF)
    shares = jax.nn.log_softmax(modes.log_weights - modes.log_volumes - falloff)
    return shares[mode] + modes.log_volumes[mode]


def _potential(target: Target, modes: ModeTable, mode: Array, w: Array) -> Array:
    sampled = is_sampled(target)
    z = _point(modes, mode, sampled * w)
    return jnp.sum(~sampled * w**2) / 2 - target.log_density(z, 1.0) - _log_share(modes, mode, z)
