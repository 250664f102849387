"""Atomic file writing, so that a failure leaves the existing files intact."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

# The errors of a full disk, of a full quota, and of a file past the system's limit of size.
_NO_ROOM_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def is_disk_full(error: BaseException | None) -> bool:
    """True if the error says that there is no room for a file."""
    return isinstance(error, OSError) and error.errno in _NO_ROOM_ERRORS


def error_text(error: Exception) -> str:
    """Return an error's message, and for one from the operating system its file and its reason."""
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{'Cannot write ' * is_disk_full(error)}{error.filename}: {error.strerror}."
    return str(error)


def is_same_file(first: Path, second: Path) -> bool:
    """True if both paths lead to one existing file, whatever their links, `..` or letter case."""
    try:
        # Resolving first lets `..` pass through a folder that is yet to be made.
        first, second = Path(os.path.realpath(first)), Path(os.path.realpath(second))
        # Some network drives give every file the number 0.
        return first.samefile(second) and (first.stat().st_ino != 0 or first == second)
    except (OSError, ValueError):
        return False


def require_replaceable(target: Path) -> None:
    """Raise `ValueError` if no file can be put at `target`, and `OSError` if its disk is full."""
    trial = _temporary_sibling(target, "partial")
    try:
        if target.exists() and not target.is_file():
            raise OSError(0, "It is a folder" if target.is_dir() else "It is a device or a pipe")
        _append_byte(trial)
    except OSError as error:
        if is_disk_full(error):
            raise _naming(target, error) from None
        raise ValueError(f"Cannot write {target}: {error.strerror}.") from None
    finally:
        _remove([trial])


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary file beside `path`, which replaces `path` if the block succeeds.

    A full disk raises an `OSError` that names `path`, whichever library was writing.
    """
    require_replaceable(target := Path(path))
    partial = _temporary_sibling(target, "partial")
    try:
        partial.touch()
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(target)
    except Exception as error:
        if not isinstance(error, OSError):
            _require_room(partial, target)  # a library in C has its own error for a full disk
        elif is_disk_full(error) or error.filename == str(partial):
            raise _naming(target, error) from None
        raise
    finally:
        _remove([partial])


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
    return path.parent / f".{path.name}.{secrets.token_hex(4)}.{suffix}"


def _naming(target: Path, error: OSError) -> OSError:
    """Return the error with `target` as its file, in place of a temporary one."""
    return OSError(error.errno, error.strerror, str(target))


def _require_room(partial: Path, target: Path) -> None:
    """Raise the `OSError` of a full disk if the unfinished file of `target` cannot grow."""
    try:
        _append_byte(partial)
    except OSError as error:
        if is_disk_full(error):
            raise _naming(target, error) from None


def _append_byte(path: Path) -> None:
    with path.open("ab") as file:
        file.write(b"\0")


def _duplicate(path: Path, copy: Path) -> None:
    try:
        copy.hardlink_to(path)
    except OSError:  # some file systems, such as a memory stick's, have no hard links
        shutil.copy2(path, copy)


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()
