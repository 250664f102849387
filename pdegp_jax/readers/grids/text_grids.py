"""The text grids of ESRI and Surfer.

They are parsed here and not by GDAL, so that they need no extra, and so that a grid with too few
or too many values is refused.
"""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pdegp_jax.readers.account import ReadReport, quoted
from pdegp_jax.readers.grids import limits, maps
from pdegp_jax.readers.options import Options

if TYPE_CHECKING:
    import xarray as xr

_ESRI, _SURFER = "an ESRI text grid", "a Surfer text grid"
_ESRI_LINE = r"\s*(ncols|nrows|[xy]llc(?:orner|enter|entre)|cellsize|d[xy]|nodata\w*)[ \t]+(\S+)"
_ESRI_HEADER = re.compile(rf"(?:{_ESRI_LINE}){{3,}}", re.I)
# The numbers of columns and rows, and the ranges of x, y and the values.
_SURFER_HEADER = re.compile(r"\s*DSAA" + r"\s+(\d+)" * 2 + r"\s+(\S+)" * 6)
_ESRI_DEFAULT_GAP = "-9999"


class _Header(NamedTuple):
    """What a text grid's header says."""

    length: int  # in characters
    shape: tuple[int, int]  # rows and columns
    transform: tuple[float, ...]  # as `maps.raster_dataset` takes it
    attributes: maps.Attributes  # of the values


def kind_of(head: bytes) -> str | None:
    """Return the format's name for messages, or None if these bytes start no text grid."""
    text = _text(head)
    if _SURFER_HEADER.match(text):
        return _SURFER
    return _ESRI if _ESRI_HEADER.match(text) and "byteorder" not in text.lower() else None


@contextmanager
def opened(
    path: Path, head: bytes, options: Options, account: ReadReport
) -> "Iterator[xr.Dataset]":
    """Read the grid as a dataset with the one variable `value`."""
    header = (_surfer_header if kind_of(head) == _SURFER else _esri_header)(_text(head))
    rows, columns = header.shape
    limits.check_cells(rows * columns, 3)
    limits.check_bytes(path)
    # Files from DOS end in Ctrl-Z.
    words = _text(path.read_bytes())[header.length :].rstrip("\x1a\0").split(None, rows * columns)
    if len(words) != rows * columns:
        found = (
            "more" if len(words) > rows * columns else f"{len(words):,}, as if it were cut short"
        )
        raise ValueError(
            f"The header states {rows:,} × {columns:,} values, but the file has {found}."
        )
    values = np.array([_number(word) for word in words]).reshape(header.shape)
    a, _, c, _, e, f = header.transform
    middle = (c + a * columns / 2, f + e * rows / 2)
    axes = maps.map_axes(maps.prj_beside(path), middle, options, account)
    values[values >= maps.SURFER_BLANK] = np.nan
    yield maps.raster_dataset({"value": (values, header.attributes)}, header.transform, axes)


def _esri_header(text: str) -> _Header:
    """Parse ESRI's header, which places the south-west cell. The rows start in the north."""
    found = _ESRI_HEADER.match(text)
    assert found
    stated = {key.lower(): word for key, word in re.findall(_ESRI_LINE, found[0], re.I)}

    def number(*keys: str) -> float:
        if (word := next((stated[key] for key in keys if key in stated), None)) is None:
            raise ValueError(f"The header of this ESRI grid has no {keys[0]}.")
        return _number(word)

    rows, columns = number("nrows"), number("ncols")
    dx, dy = number("cellsize", "dx"), number("cellsize", "dy")
    if not (rows % 1 == columns % 1 == 0 and all(size > 0 for size in (rows, columns, dx, dy))):
        raise ValueError("This ESRI grid needs a positive cellsize, and whole ncols and nrows.")
    west, south = (
        number(f"{a}llcorner", f"{a}llcenter", f"{a}llcentre")
        - (0 if f"{a}llcorner" in stated else step / 2)
        for a, step in (("x", dx), ("y", dy))
    )
    gap = next((word for key, word in stated.items() if "nodata" in key), _ESRI_DEFAULT_GAP)
    transform = (dx, 0, west, 0, -dy, south + rows * dy)
    return _Header(found.end(), (int(rows), int(columns)), transform, {"_FillValue": _number(gap)})


def _surfer_header(text: str) -> _Header:
    """Parse Surfer's header, which places the outer nodes. The rows start in the south."""
    found = _SURFER_HEADER.match(text)
    assert found
    columns, rows = int(found[1]), int(found[2])
    if min(columns, rows) < 2:
        raise ValueError("A Surfer grid needs at least two rows and two columns.")
    west, east, south, north = map(_number, found.groups()[2:6])
    dx, dy = (east - west) / (columns - 1), (north - south) / (rows - 1)
    return _Header(found.end(), (rows, columns), (dx, 0, west - dx / 2, 0, dy, south - dy / 2), {})


def _text(content: bytes) -> str:
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return content.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")


def _number(word: str) -> float:
    """Parse a number with either decimal mark, or a word that programs write for a gap."""
    try:
        return float(word.replace(",", "."))
    except ValueError:
        if re.fullmatch(r"na|null|\*|-?1\.#(qnan|ind)\d*|-?nan\(ind\)", word, re.I):
            return np.nan
        raise ValueError(f"The grid holds {quoted(word)}, which is not a number.") from None
