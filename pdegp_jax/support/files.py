"""Writing files so that a failure leaves the earlier ones whole."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A new file beside `path`, which takes its place if the block succeeds."""
    target = Path(path)
    partial = _temporary_sibling(target, "partial")
    try:
        if target.is_dir():
            raise IsADirectoryError(0, "It is a folder")
        partial.touch()
    except OSError as error:
        raise ValueError(f"Cannot write {target}: {error.strerror}.") from None
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def replace_together(moves: Sequence[tuple[Path, Path]]) -> None:
    """Move each file onto its target, or none: Windows refuses while a program has one open."""
    backups = {
        target: _temporary_sibling(target, "earlier") for _, target in moves if target.exists()
    }
    done: list[tuple[Path, Path]] = []
    try:
        for source, target in moves:
            if target in backups:
                _duplicate(target, backups[target])
            source.replace(target)
            done.append((source, target))
    except BaseException as error:
        if isinstance(error, OSError):
            error.filename, error.strerror = str(target), error.strerror or str(error)
        for source, target in reversed(done):
            target.replace(source)
            if target in backups:
                backups[target].replace(target)
        _remove(backups.values())  # not if the way back failed too
        raise
    _remove(backups.values())


def _temporary_sibling(path: Path, suffix: str) -> Path:
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.{suffix}")


def _duplicate(path: Path, copy: Path) -> None:
    try:
        copy.hardlink_to(path)
    except OSError:  # as on a memory stick
        shutil.copy2(path, copy)


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()
