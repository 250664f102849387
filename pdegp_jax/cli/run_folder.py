"""The folder of a run: the names of its files, its lock, and its mark of an unfinished fit.

This module is quick to import, so a fit takes its folder before it loads JAX. An interruption
leaves the mark even then.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pdegp_jax.cli.destinations import require_harmless
from pdegp_jax.support.files import is_same_file, require_replaceable

RESULT_FILE = "posterior.nc"
SUMMARY_FILE = "summary.json"
OUTPUT_FILES = (RESULT_FILE, SUMMARY_FILE, "field.csv", "windows.csv", "report.html")
MAP_FILE = "map.nc"  # the optimum, saved before sampling starts
MAP_SUMMARY_FILE = "map.json"  # the optimum's summary
INCOMPLETE_FILE = "incomplete.nc"  # the chains so far
CHECKPOINT_FILES = (MAP_FILE, MAP_SUMMARY_FILE, INCOMPLETE_FILE)
FIRST_FILE = "first-estimate.nc"  # the first fit, saved before any check
FIRST_SUMMARY_FILE = "first-estimate.json"
# Present while the folder's result is older than the last fit that was started there. The file is
# empty, so that a full disk has room for it.
_MARK_FILE = "fit-unfinished"
_LOCK_FILE = ".pdegp.lock"


def previous(path: Path) -> Path:
    """Return the name under which a file of an earlier run is set aside."""
    return path.with_name(f"previous-{path.name}")


def results_in(folder: Path, with_checkpoints: bool = True) -> list[Path]:
    """Return the paths of all results in `folder` that a fit may write, rename or remove."""
    paths = [folder / name for name in OUTPUT_FILES]
    paths += [*map(previous, paths), folder / FIRST_FILE, folder / FIRST_SUMMARY_FILE]
    if with_checkpoints:
        paths += [*(folder / name for name in CHECKPOINT_FILES), previous(folder / INCOMPLETE_FILE)]
    return paths


@contextmanager
def claimed(folder: Path, inputs: Iterable[Path], samples: bool = True) -> Iterator[None]:
    """Take `folder` for one fit, which reads `inputs`, and writes checkpoints if it `samples`.

    Raises `ValueError` if the fit would overwrite an input, if the folder cannot be written, or if
    another fit is using it.
    """
    written = [*results_in(folder, samples), folder / _MARK_FILE, folder / _LOCK_FILE]
    require_harmless(written, inputs)
    with _created(folder), _locked(folder), _marked_unfinished(folder):
        yield


def saved_fit(run: Path) -> Path:
    """Return the file of the result that `run` names: a fit's folder, or that file itself.

    Raises `ValueError` for a folder whose last fit has not finished.
    """
    if not run.is_dir():
        return run
    result, optimum, mark = (run / name for name in (RESULT_FILE, MAP_FILE, _MARK_FILE))
    remedy = "Wait for it if it is still running, or else repeat its command"
    if optimum.is_file():
        remedy += f" with --resume. To use its optimum, give {optimum} in place of the folder"
    elif (first := run / FIRST_FILE).is_file():
        remedy += f". To use its first estimate, give {first} in place of the folder"
    if is_outdated(result):
        raise ValueError(
            f"The last fit into {run} has not finished, and the results there are from an older "
            f"one. {remedy}. To use the older fit, give {result}, or delete {mark}."
        )
    if (optimum.is_file() or (run / FIRST_FILE).is_file()) and not result.exists():
        raise ValueError(f"The run in {run} has not finished. {remedy}.")
    return result


def is_outdated(saved: Path) -> bool:
    """True if `saved` is the result in a folder where a later fit began and has not finished."""
    saved = _link_followed(saved)
    return saved.name == RESULT_FILE and saved.is_file() and saved.with_name(_MARK_FILE).exists()


def companions(saved: Path) -> list[Path]:
    """Return the files of the run to which a saved result belongs, or none if it stands alone."""
    saved = _link_followed(saved)
    # A file from `pg.save` may have one of these names too, but has no summary beside it.
    summaries = {RESULT_FILE: SUMMARY_FILE, FIRST_FILE: FIRST_SUMMARY_FILE}
    summaries |= dict.fromkeys(CHECKPOINT_FILES, MAP_SUMMARY_FILE)
    if saved.name not in summaries or not saved.with_name(summaries[saved.name]).exists():
        return []
    # Without a map.json, a map.nc in the folder is no checkpoint, and may be a predicted grid.
    found = results_in(saved.parent, saved.with_name(MAP_SUMMARY_FILE).exists())
    # The run's field.csv is only a prediction, which a later one may replace.
    return [path for path in found if path.name != "field.csv"]


def is_fitted_file(path: Path, saved: Path, provenance: Mapping[str, Any]) -> bool:
    """True if `path` holds the readings of a saved result, which may have moved since the fit."""
    name = provenance.get("file")
    if not (name and path.is_file() and is_same_file(path, path.parent / name)):
        return False
    if "file_size" in provenance:
        return bool(path.stat().st_size == provenance["file_size"])
    # An older run has no size. But its readings came before it, and its predictions after.
    is_own = is_same_file(path, saved.with_name("field.csv"))
    return not is_own and path.stat().st_mtime <= saved.stat().st_mtime


@contextmanager
def _created(folder: Path) -> Iterator[None]:
    """Make sure that `folder` exists and takes files. New folders that stay empty are removed."""
    new = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ValueError(
                f"Cannot write to the folder {folder}: {error.strerror}. Give another --out."
            ) from None
        for name in OUTPUT_FILES:
            require_replaceable(folder / name)
        yield
    finally:
        for path in new:
            with suppress(OSError):
                path.rmdir()


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Hold the folder's lock, which the operating system frees however the process ends."""
    import filelock

    lock = filelock.FileLock(path := folder / _LOCK_FILE, blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise ValueError(
            f"Another fit is writing to {folder}. Wait for it, or give another --out."
        ) from None
    except OSError:
        pass  # some network drives have no locks, which is no reason to refuse the fit
    try:
        yield
    finally:
        # Removed while it is held, so that it cannot be the lock of the next fit. Windows refuses
        # that, and there filelock removes it.
        with suppress(OSError):
            path.unlink()
        lock.release()


@contextmanager
def _marked_unfinished(folder: Path) -> Iterator[None]:
    """Mark the folder's result as outdated until the block has replaced it.

    A fit that ends in a message, and has saved nothing, leaves the folder as it found it.
    """
    result, optimum, mark = (folder / name for name in (RESULT_FILE, MAP_FILE, _MARK_FILE))
    old_result, old_optimum = _file_version(result), _file_version(optimum)
    was_marked, has_told = mark.exists(), False
    if result.exists():
        mark.touch()
    try:
        yield
    except (ValueError, OSError, SystemExit):
        has_told = True
        raise
    finally:
        is_withdrawn = has_told and not was_marked and _file_version(optimum) in (old_optimum, None)
        if is_withdrawn or _file_version(result) != old_result:
            mark.unlink(missing_ok=True)


def _link_followed(path: Path) -> Path:
    return path.resolve() if path.is_symlink() else path


def _file_version(path: Path) -> tuple[int, int] | None:
    """Return numbers that change when the file is replaced, or None if there is no file."""
    return ((facts := path.stat()).st_ino, facts.st_mtime_ns) if path.exists() else None
