"""A comparison of a sound file's header with its real length, which libsndfile only logs."""

import io
import re
from pathlib import Path
from typing import Any, BinaryIO, Literal, NamedTuple

# Chunks that are passed in search of the samples. Real files have a dozen at most.
_MOST_CHUNKS = 1000
# Bytes after the samples that are looked at to tell a tag or padding from more samples.
_PROBED_BYTES = 256


class _Container(NamedTuple):
    """The layout of a format that is a series of chunks, each with a name and a size."""

    first_chunk: int  # the offset in the file
    name_bytes: int
    size_bytes: int
    order: Literal["little", "big"]
    alignment: int
    samples: bytes  # how the name of the samples' chunk starts
    counts_header: bool = False  # whether a size includes the chunk's name and size


# By the first four bytes of the file.
_CONTAINERS = {
    b"RIFF": _Container(12, 4, 4, "little", 2, b"data"),
    b"RIFX": _Container(12, 4, 4, "big", 2, b"data"),
    b"RF64": _Container(12, 4, 4, "little", 2, b"data"),
    b"riff": _Container(40, 16, 8, "little", 8, b"data", counts_header=True),  # Wave64
    b"FORM": _Container(12, 4, 4, "big", 2, b"SSND"),  # AIFF
    b"caff": _Container(8, 4, 8, "big", 1, b"data"),
}


class Mismatch(NamedTuple):
    """A disagreement between the size that a header states for the samples, and the file."""

    stated: int  # bytes
    present: int  # bytes from the start of the samples to the end of the file
    is_unfinished: bool  # whether the size is the placeholder that a recorder writes first
    offset: int  # of the size in the header
    mended: bytes  # the size that would take in all that is present


class MendedFile(io.FileIO):
    """A file that reads as if its header had the right size. The file itself is not changed."""

    def __init__(self, path: Path, mismatch: Mismatch) -> None:
        super().__init__(path)
        self._mismatch = mismatch

    def readinto(self, buffer: Any) -> int:
        """Fill the buffer from the file, with the mended size in place of the stated one."""
        first, count = self._mismatch.offset - self.tell(), super().readinto(buffer) or 0
        for place, byte in enumerate(self._mismatch.mended, first):
            if 0 <= place < count:
                memoryview(buffer)[place] = byte
        return count


def find_mismatch(path: Path) -> Mismatch | None:
    """Return how the header and the file disagree. None if they agree, or for another format."""
    length = path.stat().st_size
    with path.open("rb") as file:
        container = _CONTAINERS.get(file.read(4))
        if container is None or (found := _find_samples(file, container, length)) is None:
            return None
        start, offset, width = found
        file.seek(offset)
        size, largest = int.from_bytes(file.read(width), container.order), 256**width - 1
        header = (container.name_bytes + container.size_bytes) * container.counts_header
        stated, present = max(size - header, 0), length - start
        if stated <= present and _samples_end_at(file, start + stated, container, length, stated):
            return None
    mended = min(present + header, largest).to_bytes(width, container.order)
    return Mismatch(stated, present, stated == 0 or size == largest, offset, mended)


def _find_samples(
    file: BinaryIO, container: _Container, length: int
) -> tuple[int, int, int] | None:
    """Return the offset of the samples, and the offset and the width in bytes of their size."""
    position, long_size = container.first_chunk, None
    for _ in range(_MOST_CHUNKS):
        if position >= length:
            break
        name, start, end = _chunk_at(file, position, container)
        if name == b"ds64":  # RF64 keeps the size here, after that of the whole file
            long_size = start + 8, 8
        if name.startswith(container.samples):
            return start, *(long_size or (start - container.size_bytes, container.size_bytes))
        position = end + -end % container.alignment
    return None


def _chunk_at(file: BinaryIO, position: int, container: _Container) -> tuple[bytes, int, int]:
    """Return a chunk's name, and the offsets at which its content starts and ends."""
    file.seek(position)
    name = file.read(container.name_bytes)
    size = int.from_bytes(file.read(container.size_bytes), container.order)
    start = position + container.name_bytes + container.size_bytes
    return name, start, size + (position if container.counts_header else start)


def _samples_end_at(
    file: BinaryIO, end: int, container: _Container, length: int, stated: int
) -> bool:
    """True if what follows `end` is no sound, but a chunk, a tag, padding or nothing."""
    file.seek(end)
    following = file.read(_PROBED_BYTES)
    # Where no samples were stated, zeros are the silence with which a recording starts.
    is_padding = stated > 0 and not any(following)
    if not following or is_padding or following.startswith((b"ID3", b"TAG")):
        return True
    # Not every writer pads a chunk of odd size.
    chunks = (_chunk_at(file, end + pad, container) for pad in (0, -end % container.alignment))
    return any(re.match(rb"[\w ]{4}", name) and stop <= length for name, _, stop in chunks)
