"""What `fit` keeps while it samples, so that an interruption loses little."""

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

MAP, MAP_SUMMARY, INCOMPLETE = "map.nc", "map.json", "incomplete.nc"
_LEAST_SECONDS, _SHARE_OF_TIME = 3.0, 0.05  # between two savings, and spent on them


def identity_of(tables: list["pd.DataFrame"], options: Mapping[str, Any]) -> dict[str, str]:
    """All that must be the same for a run to go on, each under the name that an error gives it."""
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


def earlier_run(out: Path, identity: dict[str, str]) -> Run | None:
    """None if it had only found the optimum."""
    path = next((out / name for name in (INCOMPLETE, MAP) if (out / name).is_file()), None)
    if path is None or "identity" not in (source := netcdf.read(path, None)[1]):
        raise ValueError(
            f"{out} holds no interrupted run. Give the --out of that run, or leave out --resume."
        )
    saved = source["identity"]
    if changed := [name for name in identity | saved if identity.get(name) != saved.get(name)]:
        raise ValueError(
            f"The run in {out} differs from this one in {', '.join(changed)}. Repeat its command "
            "with --resume, or leave that out to start anew."
        )
    if (run := source.get("run")) is None:
        return None
    return Run(run["accept"], ModeTable(*run["modes"]), Chain(*run["chains"]), run["records"])


@dataclasses.dataclass
class Interim:
    """The files of a run that has not finished."""

    out: Path
    source: dict[str, Any]
    settings: Settings
    resuming: bool
    optimum: Fit | None = None
    searched: SearchResult | None = None
    latest: Run | None = None
    due: float | None = None

    @contextmanager
    def until_finished(self) -> Iterator[None]:
        """Save the draws if anything stops the block, and clear the files away if nothing does."""
        try:
            yield
        except BaseException:
            if self.optimum is not None:
                print(self._farewell(), file=sys.stderr)
            raise
        for name in (MAP, MAP_SUMMARY, INCOMPLETE):
            (self.out / name).unlink(missing_ok=True)

    def start(self, optimum: Outcome, searched: SearchResult) -> None:
        """Save and print the optimum, while the sampler compiles."""
        if not searched.modes:
            return
        compile_ahead(searched.target)
        if not self.resuming and (self.out / INCOMPLETE).is_file():
            (self.out / INCOMPLETE).replace(self.out / f"previous-{INCOMPLETE}")
        netcdf.write(optimum.result, self.out / MAP, self.source)
        rows, _ = outputs.write_summary(self.out / MAP_SUMMARY, optimum, self.source)
        print(terminal.optimum(optimum.result, rows), flush=True)
        self.optimum, self.searched = optimum.result, searched

    def watch(self, run: Run) -> None:
        self.latest, now = run, time.monotonic()
        self.due = self.due or now + _LEAST_SECONDS
        if now >= self.due:
            self._keep_draws(run)
            self.due = now + max((time.monotonic() - now) / _SHARE_OF_TIME, _LEAST_SECONDS)

    def _keep_draws(self, run: Run) -> None:
        """During the warm-up, the optimum stands in for them."""
        assert self.optimum is not None
        assert self.searched is not None
        fit, warmup = self.optimum, self.settings.warmup
        finding = f"Incomplete: sampling stopped {self._reached(run)}."
        stopped = Diagnostic("incomplete", finding, "To go on, repeat the command with --resume.")
        result = posterior_from(self.searched, warmup, run) if run.done > warmup else fit
        plain = run._asdict() | {"modes": tuple(run.modes), "chains": tuple(run.chains)}
        marked = dataclasses.replace(
            result, warnings=[stopped, *fit.warnings], refit_notes=fit.refit_notes
        )
        netcdf.write(marked, self.out / INCOMPLETE, self.source | {"run": plain}, pointwise=False)

    def _farewell(self) -> str:
        kept = f"The optimum is in {self.out / MAP} and {MAP_SUMMARY}"
        if self.latest is None:
            return f"\nStopped. {kept}. To go on, repeat the command with --resume."
        self._keep_draws(self.latest)
        return (
            f"\nStopped {self._reached(self.latest)}. {kept}, and the chains are in {INCOMPLETE}. "
            "To go on, repeat the command with --resume."
        )

    def _reached(self, run: Run) -> str:
        drawn, draws = run.done - self.settings.warmup, self.settings.draws
        return f"after {drawn} of {draws} draws per chain" if drawn > 0 else "during the warm-up"
