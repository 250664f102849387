"""Checkpoints that `pdegp fit` writes on its way, so that an interruption loses little."""

import dataclasses
import hashlib
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdegp_jax.archive import netcdf
from pdegp_jax.cli import outputs, terminal
from pdegp_jax.cli.run_folder import (
    CHECKPOINT_FILES,
    FIRST_FILE,
    FIRST_SUMMARY_FILE,
    INCOMPLETE_FILE,
    MAP_FILE,
    MAP_SUMMARY_FILE,
    previous,
)
from pdegp_jax.diagnostics.summary import Row, parameter_rows, source_rows
from pdegp_jax.inference.mcmc.chains import Run, Settings, compile_ahead
from pdegp_jax.inference.mcmc.transition import Chain, ModeTable
from pdegp_jax.inference.results import Fit, posterior_from
from pdegp_jax.inference.search.modes import SearchResult
from pdegp_jax.pipeline.attempt import FitCallback
from pdegp_jax.pipeline.infer import Outcome
from pdegp_jax.support.cache import source_digest
from pdegp_jax.support.diagnostic import Diagnostic
from pdegp_jax.support.files import error_text
from pdegp_jax.support.progress import announce

if TYPE_CHECKING:
    import pandas as pd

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
        "the version of pdegp": f"{version('pdegp-jax')} {source_digest()}",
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


@contextmanager
def first_estimate(out: Path, provenance: dict[str, Any]) -> Iterator[FitCallback]:
    """Yield the function that prints and saves a first fit. Its files go if the block finishes."""
    paths = out / FIRST_FILE, out / FIRST_SUMMARY_FILE

    def publish(fit: Fit) -> None:
        rows = parameter_rows(fit)
        print(terminal.first_estimate_line(fit, rows), flush=True)
        announce("Saving the first estimate")
        finding = (
            "Incomplete: this first estimate takes the sensors as they are, and nothing has been "
            "checked. Its intervals may be far too narrow."
        )
        warning = Diagnostic("incomplete", finding, "Let the fit finish.")
        marked = dataclasses.replace(fit, warnings=[warning])
        with suppress(OSError, ValueError):  # the fit's own saving will report the cause
            netcdf.write(marked, paths[0], provenance, is_final=False)
            outputs.write_summary(paths[1], Outcome(marked), rows, source_rows(fit), provenance)

    def remove() -> None:
        for path in paths:
            with suppress(OSError):
                path.unlink()

    remove()  # an earlier run's must not pass for this one's
    try:
        yield publish
    except OSError:  # on a full disk, the room is needed more
        remove()
        raise
    remove()


@dataclasses.dataclass
class Checkpoints:
    """The writer of an unfinished run's files: first the optimum, then the chains at intervals.

    A checkpoint that cannot be written stops nothing, and the next one makes up for it.
    """

    out: Path
    provenance: dict[str, Any]
    settings: Settings
    resuming: bool
    optimum: Outcome | None = None
    optimum_rows: list[Row] = dataclasses.field(default_factory=list)  # its parameters' summary
    searched: SearchResult | None = None
    latest: Run | None = None
    next_save: float | None = None  # on the clock of `time.monotonic`
    is_optimum_saved: bool = False
    saved: Run | None = None  # the state of the chains that is on disk
    has_warned: bool = False

    @contextmanager
    def until_finished(self) -> Iterator[None]:
        """Save the draws if the block is interrupted, and delete the checkpoints if it finishes."""
        try:
            yield
        except BaseException:
            if self.optimum is not None:
                self._try_to_save()
                print(self._stop_message(), file=sys.stderr)
            raise
        for name in CHECKPOINT_FILES:
            with suppress(OSError):  # on Windows, another program may have it open
                (self.out / name).unlink()

    def start(self, optimum: Outcome, searched: SearchResult) -> None:
        """Save and print the optimum, while the sampler compiles."""
        if not searched.modes:
            return
        compile_ahead(searched.target)
        self.optimum, self.searched = optimum, searched
        self.optimum_rows = parameter_rows(optimum.result)
        self._try_to_save()
        print(terminal.optimum_line(optimum.result, self.optimum_rows), flush=True)

    def watch(self, run: Run) -> None:
        """Remember the latest state of the chains, and save it if a checkpoint is due."""
        self.latest, now = run, time.monotonic()
        self.next_save = self.next_save or now + _MIN_CHECKPOINT_SECONDS
        if now >= self.next_save:
            self._try_to_save()
            self.next_save = now + max(
                (time.monotonic() - now) / _CHECKPOINT_TIME_SHARE, _MIN_CHECKPOINT_SECONDS
            )

    def _try_to_save(self) -> None:
        """Save whatever is not on disk yet, and warn the first time that this fails."""
        try:
            if not self.is_optimum_saved:
                self._save_optimum()
                self.is_optimum_saved = True
            if self.latest is not None and self.latest is not self.saved:
                self._save_draws(self.latest)
                self.saved = self.latest
        except (OSError, ValueError) as error:
            if not self.has_warned:
                print(
                    f"\nWarning: {error_text(error)} Sampling goes on without this checkpoint, "
                    "and the next one will be tried.",
                    file=sys.stderr,
                )
            self.has_warned = True

    def _save_optimum(self) -> None:
        assert self.optimum is not None
        fit, chains = self.optimum.result, self.out / INCOMPLETE_FILE
        if not self.resuming and chains.is_file():
            chains.replace(previous(chains))
        netcdf.write(fit, self.out / MAP_FILE, self.provenance, is_final=False)
        estimates = self.optimum_rows, source_rows(fit)
        outputs.write_summary(
            self.out / MAP_SUMMARY_FILE, self.optimum, *estimates, self.provenance
        )

    def _save_draws(self, run: Run) -> None:
        """Save the chains with the posterior so far, or with the optimum during the warm-up."""
        assert self.optimum is not None
        assert self.searched is not None
        fit, warmup = self.optimum.result, self.settings.warmup
        finding = f"Incomplete: sampling stopped {self._progress_phrase(run)}."
        stopped = Diagnostic("incomplete", finding, "To go on, repeat the command with --resume.")
        result = posterior_from(self.searched, warmup, run) if run.done > warmup else fit
        plain = run._asdict() | {"modes": tuple(run.modes), "chains": tuple(run.chains)}
        marked = dataclasses.replace(
            result, warnings=[stopped, *fit.warnings], refit_notes=fit.refit_notes
        )
        netcdf.write(
            marked, self.out / INCOMPLETE_FILE, self.provenance | {"run": plain}, is_final=False
        )

    def _stop_message(self) -> str:
        """Return the message that tells the user what is saved, and how to resume."""
        stopped = f"Stopped {self._progress_phrase(self.latest)}" if self.latest else "Stopped"
        if not self.is_optimum_saved:
            return f"\n{stopped}. No checkpoint of this run could be saved."
        kept = f"The optimum is in {self.out / MAP_FILE} and {MAP_SUMMARY_FILE}"
        if self.saved is not None:
            age = f" as they were {self._progress_phrase(self.saved)}"
            kept += f", and the chains are in {INCOMPLETE_FILE}"
            kept += age * (self.saved is not self.latest)
        return f"\n{stopped}. {kept}. To go on, repeat the command with --resume."

    def _progress_phrase(self, run: Run) -> str:
        drawn = run.done - self.settings.warmup
        draws = "at most " * self.settings.stops_early + str(self.settings.draws)
        return f"after {drawn} of {draws} draws per chain" if drawn > 0 else "during the warm-up"
