"""Atomic file writing, so that a failure leaves the existing files intact."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary file beside `path`, which replaces `path` if the block succeeds."""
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
    """Move each (source, target) pair's file onto its target, undoing all moves if one fails.

    A move can fail on Windows while another program has the target open.
    """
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
        _remove(backups.values())  # skipped if undoing failed too, so the backups survive
        raise
    _remove(backups.values())


def _temporary_sibling(path: Path, suffix: str) -> Path:
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.{suffix}")


def _duplicate(path: Path, copy: Path) -> None:
    try:
        copy.hardlink_to(path)
    except OSError:  # some file systems, such as a memory stick's, have no hard links
        shutil.copy2(path, copy)


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()
