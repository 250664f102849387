"""What the vector files of particle image velocimetry (PIV) have in common."""

import re

from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.cells import Line
from pdegp_jax.readers.columns import Sheet
from pdegp_jax.readers.names import plain

# A name with its unit. It may hold blanks, which can also be the separator.
LABEL_WITH_UNIT = re.compile(r'[^\s,;"|#\[\]][^\[\],;"\t]*\[[^\]]*\]')
# The names of a velocity's three components, in the order of preference.
_COMPONENTS = [
    [stem.format(letter) for letter in letters]
    for stem, letters in (
        ("{}", "uvw"),
        ("velocity {}", "uvw"),
        ("v{}", "xyz"),
        ("{} velocity", "xyz"),
        ("displacement {}", "uvw"),
    )
]


def with_components(sheet: Sheet) -> Sheet:
    """Mark the sheet as one of vectors, if two or three columns are named like a velocity's."""
    named = {plain(c.name).replace("-", " "): c.number for c in reversed(sheet.columns)}
    for own in _COMPONENTS:
        found = {axis: named[name] for axis, name in zip("xyz", own, strict=True) if name in named}
        # In a plane of x and z, the names alone do not say whether v is across it.
        if len(found) > 1 and (len(found) == 3 or found.keys() <= named.keys()):
            return sheet._replace(components=found, of_vectors=True)
    return sheet


def decimal_mark(body: list[Line]) -> str:
    """Return the decimal mark of a program that never groups thousands."""
    return "," if any("," in cell for line in body for cell in line.cells) else "."


def check_count(announced: int | None, found: int, account: ReadReport) -> None:
    """Warn if a file has another number of vectors than its header states."""
    if announced not in (None, found):
        account.note(f"The header announces {announced:,} vectors, but there are {found:,}.")


def note_mirrored_axes(sheet: Sheet, account: ReadReport) -> None:
    """Warn if the axes are a mirror image of the usual ones.

    The rows must run from the image's top left corner to its bottom right.
    """
    axes = [column.numbers for column in sheet.columns if plain(column.name) in ("x", "y")]
    if len(axes) == 2 and all(own[-1] > own[0] for own in axes):
        account.note(
            "Both y and v point down the image, and are read so. A positive vorticity therefore "
            "turns clockwise in the image."
        )
