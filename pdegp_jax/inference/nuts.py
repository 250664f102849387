"""NumPyro's NUTS within modes, with Metropolis jumps between them.

The chain's state is a mode j and whitened coordinates w, with z = point_j + root_j @ w. Its target
is p(z) r_j(z), where the shares r_j(z) sum to one over the modes. So z has exactly the posterior
distribution, however poor the modes' Gaussian approximations are. This is the augmented target of
Pompe, Holmes and Łatuszyński (2020), "A framework for adaptive MCMC targeting multimodal
distributions".
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.util import ParamInfo
from tqdm.auto import tqdm

from pdegp_jax.inference.climb import Mode
from pdegp_jax.inference.search import MOST_MODES
from pdegp_jax.inference.target import Target, prepared
from pdegp_jax.support import checks
from pdegp_jax.support.parallel import parallel_map

TOLERATED_DIVERGENCES = 0.001  # as a share of the draws
_BOLD, _CAREFUL = 0.8, 0.99
_BLOCK = 25  # iterations per compiled call, between updates of the progress bar
_TAIL_FREEDOM = 4.0  # heavy tails keep the borders between the modes' shares soft
_LARGEST_SMALL_MODEL = 12


class _PaddedModes(NamedTuple):
    """The modes, padded to a fixed number so that new data reuse the compiled sampler."""

    points: Array
    roots: Array
    inverse_roots: Array
    log_volumes: Array
    log_weights: Array  # -inf for padding


class _Chain(NamedTuple):
    mode: Array
    nuts: HMCState


class Settings(NamedTuple):
    chains: int
    warmup: int
    draws: int
    target_accept: float | None  # None starts with long steps and shortens them if they diverge
    progress: bool


def checked_settings(
    chains: int, warmup: int, draws: int, target_accept: float | None, progress: bool
) -> Settings:
    if target_accept is not None:
        target_accept = float(checks.probability("target_accept", target_accept))
    counts = checks.count("chains", chains), checks.count("warmup", warmup, least=0)
    return Settings(*counts, checks.count("draws", draws), target_accept, progress)


@contextmanager
def compiling_ahead(key: Array, warmup: int, target: Target) -> Iterator[None]:
    """Compile the sampler on another thread meanwhile: it needs only the modes' shape."""
    size = len(target.center)
    modes = _padded([Mode(np.zeros(size), np.eye(size), 0.0, True)])
    chain = _start(key, modes, warmup)
    lowered = _advance.lower(prepared(target), modes, chain, _BOLD, warmup)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(lowered.compile)
        yield


def run_chains(
    key: Array, target: Target, modes: list[Mode], settings: Settings
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Points (chain, draw, size) and the sampler's statistics, under ArviZ's names."""
    run = partial(_run, key, prepared(target), _padded(modes), settings)
    if settings.target_accept is not None:
        stats = run(settings.target_accept, give_up=False)
    else:
        stats = run(_BOLD, give_up=True) or run(_CAREFUL, give_up=False)
    return stats.pop("point"), stats


def _run(
    key: Array,
    target: Target,
    modes: _PaddedModes,
    settings: Settings,
    accept: float,
    give_up: bool,
) -> dict[str, np.ndarray]:
    """Everything recorded after the warm-up, or nothing if it gave up on divergences."""
    chains, warmup, draws, _, progress = settings
    states = [_start(chain_key, modes, warmup) for chain_key in jax.random.split(key, chains)]
    advance = _advance.lower(target, modes, states[0], accept, warmup).compile()

    def advance_one(state: _Chain) -> tuple[_Chain, dict[str, np.ndarray]]:
        state, block = advance(target, modes, state, accept)
        return state, jax.device_get(block)

    total, blocks, divergences = warmup + draws, [], 0
    title = f"NUTS, {chains} chains" + (", short steps" if accept == _CAREFUL else "")
    memory = getattr(advance.memory_analysis(), "temp_size_in_bytes", 0)
    with (
        parallel_map(memory) as parallel,
        tqdm(total=total, desc=title, disable=not progress) as bar,
    ):
        for done in range(0, total, _BLOCK):
            advanced = parallel(advance_one, states)
            states = [state for state, _ in advanced]
            blocks.append(jax.tree.map(lambda *rows: np.stack(rows), *(b for _, b in advanced)))
            divergences += blocks[-1]["diverging"][:, max(warmup - done, 0) : total - done].sum()
            if give_up and divergences > TOLERATED_DIVERGENCES * chains * draws:
                bar.leave = False
                return {}
            bar.update(min(_BLOCK, total - done))
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=1)[:, warmup:total], *blocks)


def _padded(modes: list[Mode]) -> _PaddedModes:
    room = MOST_MODES if len(modes[0].point) <= _LARGEST_SMALL_MODEL else 8
    modes = sorted(modes, key=lambda mode: -mode.log_mass)[:room]
    padded = modes + [modes[0]] * (room - len(modes))
    roots = np.array([mode.root for mode in padded])
    log_weights = np.full(room, -np.inf)
    log_weights[: len(modes)] = [mode.log_mass - modes[0].log_mass for mode in modes]
    parts = [m.point for m in padded], roots, np.linalg.inv(roots), np.linalg.slogdet(roots)[1]
    return _PaddedModes(*(jnp.asarray(np.array(part)) for part in (*parts, log_weights)))


def _point(modes: _PaddedModes, mode: Array, w: Array) -> Array:
    return modes.points[mode] + modes.roots[mode] @ w


def _log_share(modes: _PaddedModes, mode: Array, z: Array) -> Array:
    """log r_j(z), plus the log Jacobian from z to w."""
    whitened = jnp.einsum("jab,jb->ja", modes.inverse_roots, z[None] - modes.points)
    falloff = (_TAIL_FREEDOM + len(z)) / 2 * jnp.log1p((whitened**2).sum(1) / _TAIL_FREEDOM)
    shares = jax.nn.log_softmax(modes.log_weights - modes.log_volumes - falloff)
    return shares[mode] + modes.log_volumes[mode]


def _potential(target: Target, modes: _PaddedModes, mode: Array, w: Array) -> Array:
    z = _point(modes, mode, w)
    return -target.log_density(z, 1.0) - _log_share(modes, mode, z)


def _nuts(
    potential_of_mode: Any, key: Array, w: Array, warmup: int, target_accept: float
) -> tuple[HMCState, Any]:
    """NumPyro's transition, and a first state whose infinite energy the first jump replaces."""
    start, transition = hmc(potential_fn_gen=potential_of_mode, algo="NUTS")
    state = start(
        ParamInfo(w, jnp.array(jnp.inf, float), jnp.zeros_like(w)),
        warmup,
        step_size=0.5,
        dense_mass=len(w) <= _LARGEST_SMALL_MODEL,
        target_accept_prob=target_accept,
        trajectory_length=None,
        model_args=(0,),
        rng_key=key,
    )
    return state, transition


@partial(jax.jit, static_argnums=2)
def _start(key: Array, modes: _PaddedModes, warmup: int) -> _Chain:
    key, start_key = jax.random.split(key)
    w = jax.random.uniform(start_key, modes.points.shape[1:], minval=-1.5, maxval=1.5)
    return _Chain(jnp.zeros((), int), _nuts(lambda _: jnp.sum, key, w, warmup, _BOLD)[0])


@partial(jax.jit, static_argnums=4)
def _advance(
    target: Target, modes: _PaddedModes, chain: _Chain, target_accept: float, warmup: int
) -> tuple[_Chain, dict[str, Array]]:
    potential = partial(_potential, target, modes)
    _, transition = _nuts(
        lambda mode: partial(potential, mode),
        chain.nuts.rng_key,
        chain.nuts.z,
        warmup,
        target_accept,
    )

    def iteration(chain: _Chain, _: None) -> tuple[_Chain, dict[str, Array]]:
        mode, state = _jump(potential, modes, chain)
        state = transition(state, model_args=(mode,))
        z = _point(modes, mode, state.z)
        return _Chain(mode, state), {
            "point": z,
            "lp": -state.potential_energy - _log_share(modes, mode, z),
            "energy": state.energy,
            "diverging": state.diverging,
            "acceptance_rate": state.accept_prob,
            "n_steps": state.num_steps,
            "step_size": state.adapt_state.step_size,
        }

    return lax.scan(iteration, chain, length=_BLOCK)


def _jump(potential: Any, modes: _PaddedModes, chain: _Chain) -> _Chain:
    """Propose the same w in another mode."""
    key, mode_key, accept_key = jax.random.split(chain.nuts.rng_key, 3)
    state = chain.nuts._replace(rng_key=key)
    # Flattened weights, since a mode's true mass can be far above its Gaussian estimate.
    proposal = modes.log_weights / 2
    mode = jax.random.categorical(mode_key, proposal).astype(int)
    unplaced = ~jnp.isfinite(state.potential_energy)

    def attempt() -> _Chain:
        energy, slope = jax.value_and_grad(potential, argnums=1)(mode, state.z)
        valid = jnp.isfinite(energy) & jnp.isfinite(slope).all()
        log_ratio = state.potential_energy - energy + proposal[chain.mode] - proposal[mode]
        accepted = valid & (jnp.log(jax.random.uniform(accept_key)) < log_ratio)
        moved = _Chain(mode, state._replace(potential_energy=energy, z_grad=slope))
        # A chain that has found no valid start yet tries nearer to the mode.
        stayed = _Chain(chain.mode, state._replace(z=jnp.where(unplaced, 0, state.z)))
        return lax.cond(accepted, lambda: moved, lambda: stayed)

    return lax.cond(unplaced | (mode != chain.mode), attempt, lambda: _Chain(chain.mode, state))
