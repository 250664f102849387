"""Running the chains in threads, through a shared warm-up, so that a run can be resumed.

This file takes the place of NumPyro's `MCMC` class and its warm-up. The loop over iterations, the
schedule of the warm-up, the pooled mass matrix and the restart after divergences are our own.
`transition.py` says what each iteration takes from NumPyro.
"""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from tqdm.auto import tqdm

from pdegp_jax.inference.mcmc import transition
from pdegp_jax.inference.mcmc.convergence import has_converged
from pdegp_jax.inference.mcmc.transition import Chain, ModeTable, RandomInputs
from pdegp_jax.inference.search.local import Mode
from pdegp_jax.inference.target import Target
from pdegp_jax.support import checks
from pdegp_jax.support.parallel import parallel_map
from pdegp_jax.support.progress import announce

# The share of the draws that may diverge. More restart the run with short steps, or give a warning.
TOLERATED_DIVERGENCES = 0.001
_LONG_STEP_ACCEPT = 0.8  # the target acceptance rate that is tried first: NumPyro's default
_SHORT_STEP_ACCEPT = 0.99  # the target after too many divergences, which shorter steps avoid
_MAX_NUTS_BATCH = 100  # iterations in one compiled call, whose arrays need a fixed length
_NUTS_BATCH_SECONDS = 1.0  # the time to aim at for one compiled call, which cannot be interrupted
_NUTS_FIRST_STEP = 0.5  # in whitened coordinates, where a mode's standard deviation is about 1
# When the mass matrix is updated, as shares of the warm-up. The rest tunes the step for the last.
_MASS_UPDATE_TIMES = (0.3, 0.5, 0.7)
_MIN_DRAWS_FOR_MASS_UPDATE = 20  # over all chains; the covariance of fewer is mostly noise
# What the mass matrix so far counts for in an update, in draws per coordinate. It keeps the
# estimate from a short warm-up well conditioned.
_OLD_MASS_WEIGHT = 3
# A run that may stop early is judged after every so many draws of each chain. Fixed counts keep its
# length the same on any machine, and after any interruption.
_CONVERGENCE_CHECK_DRAWS = 50

# With one thread, a second request for the same code waits for the first and then finds it cached.
_COMPILER = ThreadPoolExecutor(1)
_PROGRESS_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {n}/{total} [{elapsed}, {remaining} left]"


class Settings(NamedTuple):
    """The sampler's options. `warmup` and `draws` count the iterations of each chain."""

    chains: int
    warmup: int
    draws: int
    target_accept: float | None  # None starts with long steps and shortens them if they diverge
    progress: bool  # whether to show a bar
    stops_early: bool = False  # if so, `draws` is only a limit, and the run ends once it converges


class Run(NamedTuple):
    """The state of all chains and their history, from which sampling can be resumed.

    The arrays in `chains` and `records` have the chains along their first axis.
    """

    accept: float  # the acceptance rate that the warm-up tunes the step to
    modes: ModeTable
    chains: Chain
    records: dict[str, np.ndarray]  # of every iteration so far, the warm-up included

    @property
    def done(self) -> int:
        """The number of iterations so far in each chain, the warm-up included."""
        return self.records["lp"].shape[1] if self.records else 0

    def after(self, warmup: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Return the points (chain, draw, size) after the warm-up, and their statistics.

        The statistics have ArviZ's names.
        """
        stats = {name: v[:, warmup:] for name, v in self.records.items() if name != "w"}
        stats |= {"diverging": stats["diverging"] > 0, "n_steps": stats["n_steps"].astype(int)}
        return stats.pop("point"), stats


def checked_settings(
    chains: int, warmup: int, draws: int, target_accept: float | None, progress: bool
) -> Settings:
    """Return the user's options as `Settings`, or raise `ValueError`."""
    if target_accept is not None:
        target_accept = float(checks.probability("target_accept", target_accept))
    counts = checks.count("chains", chains), checks.count("warmup", warmup, least=0)
    return Settings(*counts, checks.count("draws", draws), target_accept, progress)


def compile_ahead(target: Target) -> None:
    """Start compiling the sampler on another thread, which needs only the shapes of the modes."""
    if size := len(target.center):
        modes = transition.mode_table([Mode(np.zeros(size), np.eye(size), 0.0, True)])
        _compile_in_background(target.streamlined, modes)


def run_chains(
    key: Array,
    target: Target,
    modes: list[Mode],
    settings: Settings,
    earlier: Run | None = None,
    watch: Callable[[Run], None] = lambda _: None,
) -> Run:
    """Run the warm-up and the draws from these modes, or resume an `earlier` run.

    `watch` is called with the run about once a second, and resuming from any of those runs changes
    no draw. Unless `target_accept` was given, too many divergences restart it with shorter steps.
    """
    if not modes:
        raise ValueError(
            "Every parameter is known, so there is nothing to sample. Use `fit_map`, or give a "
            "range or a prior in place of a number."
        )
    seed, sampled = np.asarray(jax.random.key_data(key)).tolist(), transition.is_sampled(target)
    first = transition.mode_table([transition.with_triangular_root(m, sampled) for m in modes])
    begin = partial(_initial_run, np.random.default_rng(seed), first, settings.chains)
    run = begin(settings.target_accept or _LONG_STEP_ACCEPT)
    short_step_run = begin(_SHORT_STEP_ACCEPT)
    run_to_end = partial(_run_to_end, seed, target.streamlined, settings, watch)
    finished = run_to_end(earlier or run) or run_to_end(short_step_run)
    assert finished is not None  # a run with short steps never gives up
    announce("Working out the intervals")
    return finished


def _initial_run(rng: np.random.Generator, modes: ModeTable, chains: int, accept: float) -> Run:
    """Return a run whose chains start at random points about the heaviest mode."""
    w, step = rng.uniform(-1.5, 1.5, (chains, modes.points.shape[1])), np.log(_NUTS_FIRST_STEP)
    energy, log_step = np.full(chains, transition.UNPLACED_ENERGY), np.full(chains, step)
    start = Chain(
        np.zeros(chains, int),
        w,
        energy,
        0 * w,
        log_step,
        transition.initial_dual_averaging(log_step),
    )
    return Run(accept, modes, start, {})


def _compile_in_background(target: Target, modes: ModeTable) -> Future:
    rng = np.random.default_rng(0)
    chain = jax.tree.map(
        lambda leaf: leaf[0], _initial_run(rng, modes, 1, _LONG_STEP_ACCEPT).chains
    )
    random_inputs = transition.draw_random_inputs(rng, modes, _MAX_NUTS_BATCH)
    return _COMPILER.submit(transition.advance.bound, target, modes, chain, random_inputs, 0, 0.0)


def _run_to_end(
    seed: list[int], target: Target, settings: Settings, watch: Callable[[Run], None], run: Run
) -> Run | None:
    """Return the finished run, or None if it gave up because of divergences."""
    chains, warmup, draws, stated_accept, progress, stops_early = settings
    announce("Compiling the sampler")
    total, advance = warmup + draws, _compile_in_background(target, run.modes).result()
    random_inputs = [
        transition.draw_random_inputs(
            np.random.default_rng([*seed, i + 1]), run.modes, total + _MAX_NUTS_BATCH
        )
        for i in range(chains)
    ]
    mass_updates = {round(share * warmup) for share in _MASS_UPDATE_TIMES}
    checks_due = (
        {*range(warmup, total, _CONVERGENCE_CHECK_DRAWS)} - {warmup} if stops_early else set()
    )
    stops = {*mass_updates, warmup, *checks_due, total}

    def advance_chain(count: int, index: int) -> tuple[Chain, dict[str, np.ndarray]]:
        own = RandomInputs(*(part[run.done :][:_MAX_NUTS_BATCH] for part in random_inputs[index]))
        chain = jax.tree.map(lambda leaf: leaf[index], run.chains)
        accept = run.accept if run.done < warmup else 0.0
        chain, records = jax.device_get(advance(run.modes, chain, own, count, accept))
        return chain, {name: values[:count] for name, values in records.items()}

    title = f"NUTS, {chains} chains" + (", short steps" if run.accept == _SHORT_STEP_ACCEPT else "")
    may_give_up, count = stated_accept is None and run.accept != _SHORT_STEP_ACCEPT, 2
    style = {
        "desc": title,
        "bar_format": _PROGRESS_FORMAT,
        "smoothing": 0.1,
        "disable": not progress,
    }
    with (
        parallel_map(advance.memory_bytes) as parallel,
        tqdm(total=total, initial=run.done, **style) as bar,
    ):
        while run.done < total:
            if run.done in checks_due and _is_enough(run, warmup):
                bar.total = run.done
                break
            # A bar says the same, and lines would break it up.
            most = "at most " * stops_early
            announce(
                "" if progress else f"Sampling with {title}",
                f"{run.done} of {most}{total} iterations",
            )
            count = min(count, *(stop - run.done for stop in stops if stop > run.done))
            started = time.perf_counter()
            run = _append_iterations(run, parallel(partial(advance_chain, count), range(chains)))
            iterations_per_second = count / (time.perf_counter() - started)
            if run.done == warmup:  # the draws use the averaged step of dual averaging
                run = run._replace(chains=run.chains._replace(log_step=run.chains.tuning[1]))
            elif run.done in mass_updates:
                run = _adapt_mass_matrix(run, transition.is_sampled(target))
            divergences = run.records["diverging"][:, warmup:].sum()
            if may_give_up and divergences > TOLERATED_DIVERGENCES * chains * draws:
                bar.leave = False
                return None
            bar.update(count)
            watch(run)
            count = int(np.clip(_NUTS_BATCH_SECONDS * iterations_per_second, 1, _MAX_NUTS_BATCH))
    return run


def _is_enough(run: Run, warmup: int) -> bool:
    points, stats = run.after(warmup)
    return stats["diverging"].mean() <= TOLERATED_DIVERGENCES and has_converged(points)


def _append_iterations(run: Run, advanced: list[tuple[Chain, dict[str, np.ndarray]]]) -> Run:
    chains, records = jax.tree.map(lambda *leaves: np.stack(leaves), *advanced)
    if run.records:
        records = {name: np.hstack([run.records[name], new]) for name, new in records.items()}
    return run._replace(chains=chains, records=records)


def _adapt_mass_matrix(run: Run, sampled: np.ndarray) -> Run:
    """Whiten w anew by the covariance of the later half of all chains' draws.

    The covariance is shrunk towards the whitening so far. Since it is pooled over the chains and
    only corrects the modes' curvature, a short warm-up is enough. Coordinates that are not
    `sampled` stay as they are.
    """
    size, chains = run.chains.w.shape[1], run.chains
    w = run.records["w"][:, run.done // 2 :].reshape(-1, size)
    if len(w) < _MIN_DRAWS_FOR_MASS_UPDATE:
        return run
    w, is_small = w - w.mean(0), size <= transition.MAX_DENSE_MASS_SIZE
    weight = _OLD_MASS_WEIGHT * (size if is_small else transition.MAX_DENSE_MASS_SIZE)
    squares = w.T @ w if is_small else np.diag((w**2).sum(0))
    cov = (squares + weight * np.eye(size)) / (len(w) + weight)
    stretch = np.linalg.cholesky(np.where(np.outer(sampled, sampled), cov, np.eye(size)))
    shrink, log_step = np.linalg.inv(stretch).T, chains.tuning[1]
    chains = chains._replace(w=chains.w @ shrink, gradient=chains.gradient @ stretch)
    return Run(
        run.accept,
        run.modes._replace(roots=run.modes.roots @ stretch),
        chains._replace(log_step=log_step, tuning=transition.initial_dual_averaging(log_step)),
        run.records | {"w": run.records["w"] @ shrink},
    )
