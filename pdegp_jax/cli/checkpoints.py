"""Checkpoints that `pdegp fit` writes while it samples, so that an interrupted run can resume."""

import dataclasses
import hashlib
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdegp_jax.archive import netcdf
from pdegp_jax.cli import outputs, terminal
from pdegp_jax.inference.mcmc.chains import Run, Settings, compile_ahead
from pdegp_jax.inference.mcmc.transition import Chain, ModeTable
from pdegp_jax.inference.results import Fit, posterior_from
from pdegp_jax.inference.search.modes import SearchResult
from pdegp_jax.pipeline.infer import Outcome
from pdegp_jax.support.diagnostic import Diagnostic

if TYPE_CHECKING:
    import pandas as pd

MAP_FILE = "map.nc"  # the optimum, saved before sampling starts
MAP_SUMMARY_FILE = "map.json"  # the optimum's summary
INCOMPLETE_FILE = "incomplete.nc"  # the chains so far
# The shortest time between two checkpoints. An interruption then loses only a few seconds.
_MIN_CHECKPOINT_SECONDS = 3.0
# The largest share of the run's time spent on checkpoints. Slow saves are made less often.
_CHECKPOINT_TIME_SHARE = 0.05


def run_identity(tables: list["pd.DataFrame"], options: Mapping[str, Any]) -> dict[str, str]:
    """Return the version, data hash and options, all of which must match for a run to resume.

    Each key is the phrase by which an error message names that entry.
    """
    import pandas as pd

    content = b"".join(
        repr(list(rows)).encode() + pd.util.hash_pandas_object(rows).to_numpy().tobytes()
        for rows in tables
    )
    return {
        "the version of pdegp": version("pdegp-jax"),
        "the data": hashlib.sha256(content).hexdigest(),
        **{name: repr(value) for name, value in options.items()},
    }


def load_interrupted_run(out: Path, identity: dict[str, str]) -> Run | None:
    """Return the state of the chains saved in `out`, or None if only the optimum was saved.

    Raises `ValueError` if `out` holds no interrupted run, or one with another `identity`.
    """
    path = next(
        (out / name for name in (INCOMPLETE_FILE, MAP_FILE) if (out / name).is_file()), None
    )
    if path is None or "identity" not in (provenance := netcdf.read(path, None)[1]):
        raise ValueError(
            f"{out} holds no interrupted run. Give the --out of that run, or leave out --resume."
        )
    saved = provenance["identity"]
    if changed := [name for name in identity | saved if identity.get(name) != saved.get(name)]:
        raise ValueError(
            f"The run in {out} differs from this one in {', '.join(changed)}. Repeat its command "
            "with --resume, or leave that out to start anew."
        )
    if (run := provenance.get("run")) is None:
        return None
    return Run(run["accept"], ModeTable(*run["modes"]), Chain(*run["chains"]), run["records"])


@dataclasses.dataclass
class Checkpoints:
    """The writer of an unfinished run's files: first the optimum, then the chains at intervals."""

    out: Path
    provenance: dict[str, Any]
    settings: Settings
    resuming: bool
    optimum: Fit | None = None
    searched: SearchResult | None = None
    latest: Run | None = None
    next_save: float | None = None  # on the clock of `time.monotonic`

    @contextmanager
    def until_finished(self) -> Iterator[None]:
        """Save the draws if the block is interrupted, and delete the checkpoints if it finishes."""
        try:
            yield
        except BaseException:
            if self.optimum is not None:
                print(self._save_on_stop(), file=sys.stderr)
            raise
        for name in (MAP_FILE, MAP_SUMMARY_FILE, INCOMPLETE_FILE):
            (self.out / name).unlink(missing_ok=True)

    def start(self, optimum: Outcome, searched: SearchResult) -> None:
        """Save and print the optimum, while the sampler compiles."""
        if not searched.modes:
            return
        compile_ahead(searched.target)
        if not self.resuming and (self.out / INCOMPLETE_FILE).is_file():
            (self.out / INCOMPLETE_FILE).replace(self.out / f"previous-{INCOMPLETE_FILE}")
        netcdf.write(optimum.result, self.out / MAP_FILE, self.provenance)
        rows, _ = outputs.write_summary(self.out / MAP_SUMMARY_FILE, optimum, self.provenance)
        print(terminal.optimum_line(optimum.result, rows), flush=True)
        self.optimum, self.searched = optimum.result, searched

    def watch(self, run: Run) -> None:
        """Remember the latest state of the chains, and save it if a checkpoint is due."""
        self.latest, now = run, time.monotonic()
        self.next_save = self.next_save or now + _MIN_CHECKPOINT_SECONDS
        if now >= self.next_save:
            self._save_draws(run)
            self.next_save = now + max(
                (time.monotonic() - now) / _CHECKPOINT_TIME_SHARE, _MIN_CHECKPOINT_SECONDS
            )

    def _save_draws(self, run: Run) -> None:
        """Save the chains with the posterior so far, or with the optimum during the warm-up."""
        assert self.optimum is not None
        assert self.searched is not None
        fit, warmup = self.optimum, self.settings.warmup
        finding = f"Incomplete: sampling stopped {self._progress_phrase(run)}."
        stopped = Diagnostic("incomplete", finding, "To go on, repeat the command with --resume.")
        result = posterior_from(self.searched, warmup, run) if run.done > warmup else fit
        plain = run._asdict() | {"modes": tuple(run.modes), "chains": tuple(run.chains)}
        marked = dataclasses.replace(
            result, warnings=[stopped, *fit.warnings], refit_notes=fit.refit_notes
        )
        netcdf.write(
            marked, self.out / INCOMPLETE_FILE, self.provenance | {"run": plain}, pointwise=False
        )

    def _save_on_stop(self) -> str:
        """Save any chains, and return the message that tells the user how to resume."""
        kept = f"The optimum is in {self.out / MAP_FILE} and {MAP_SUMMARY_FILE}"
        if self.latest is None:
            return f"\nStopped. {kept}. To go on, repeat the command with --resume."
        self._save_draws(self.latest)
        return (
            f"\nStopped {self._progress_phrase(self.latest)}. {kept}, and the chains are in "
            f"{INCOMPLETE_FILE}. To go on, repeat the command with --resume."
        )

    def _progress_phrase(self, run: Run) -> str:
        drawn, draws = run.done - self.settings.warmup, self.settings.draws
        return f"after {drawn} of {draws} draws per chain" if drawn > 0 else "during the warm-up"
