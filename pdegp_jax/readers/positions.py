"""Reading of the sensors' positions from a separate file."""

import re
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.columns import Column
from pdegp_jax.readers.formats import read_sheet
from pdegp_jax.readers.layout import long_table
from pdegp_jax.readers.options import SPACE, Options
from pdegp_jax.readers.pairing import Kind, Labels, Sensors, pair
from pdegp_jax.readers.roles import assign

# 4 MiB holds tens of thousands of positions, more than a microphone array has.
_MOST_XML_BYTES = 2**22


class Positions(NamedTuple):
    """Positions in the order in which they were given, and the labels that may say whose."""

    points: np.ndarray  # (n, d), in metres
    labels: Sequence[Labels] = ()
    is_geographic: bool = False  # whether x and y are longitude and latitude, in degrees


def read_positions(path: Path, account: ReadReport) -> Positions:
    """Return the positions and the labels in a table, or in Acoular's XML geometry."""
    if path.suffix.lower() == ".xml":
        return _read_acoular_xml(path)
    rows = long_table(path, Options(vector=False), own := ReadReport(), "points")
    for note in own.notes:
        account.note(f"{path.name}: {note}")
    account.downward = own.downward
    count = max(place + 1 for place, axis in enumerate(SPACE) if axis in rows)
    points = rows.reindex(columns=SPACE[:count], fill_value=0.0).to_numpy()
    labels = [_labels_in(column, path) for column in own.columns if column.number not in own.roles]
    return Positions(points, labels, bool(rows.attrs.get("geographic")))


def with_positions_from_file(table: Path, options: Options, account: ReadReport) -> Options:
    """Return a wide table's options with numbers in place of a path that `positions` holds.

    If a column of that file names the table's sensors, each gets the position in its own row.
    Options whose positions are no path are returned as they are.
    """
    if not isinstance(options.positions, str | PathLike):
        return options
    positions = read_positions(Path(options.positions), account)
    is_geographic = options.geographic or positions.is_geographic
    options = replace(options, positions=positions.points, geographic=is_geographic)
    try:
        columns = _sensor_columns(table, options) if positions.labels else []
    except ValueError:
        return options  # reading the table reports this, with all that was understood of it
    sensors = Sensors(
        [column.title for column in columns],
        [(column.name, column.label) for column in columns],
        None if options.sensors is None else list(range(len(columns))),
    )
    try:
        rows = pair(positions.labels, len(positions.points), sensors, account)
    except ValueError as error:
        raise ValueError(f"{table}: {error}") from None
    if not rows:
        return options
    listed = [columns[sensor].number for sensor in rows]
    is_all = len(rows) == len(columns) == len(positions.points)
    points = positions.points[list(rows.values())]
    return replace(options, positions=points, sensors=options.sensors if is_all else listed)


def _sensor_columns(table: Path, options: Options) -> list[Column]:
    """Return the columns of a wide table that are listed as sensors, or else could be."""
    sheet = read_sheet(table, options, ReadReport())
    return assign(sheet, options, True, ReadReport()).several


def _labels_in(column: Column, path: Path) -> Labels:
    cells = column.cells.tolist()
    named = (Kind.of(column.name), _kind_of_prefix(cells))
    kind = next((kind for kind in Kind if kind in named), None)
    return Labels(f"column {column.title} of {path.name}", cells, kind)


def _kind_of_prefix(cells: list[str]) -> Kind | None:
    """Return the kind that the word in labels such as ch3 or Mic 3 names, if all have it."""
    prefixes = {re.split(r"\s*[0-9]", cell[:100].lower())[0].strip() for cell in cells}
    return Kind.of(min(prefixes)) if len(prefixes) == 1 and all(prefixes) else None


def _read_acoular_xml(path: Path) -> Positions:
    try:
        if path.stat().st_size > _MOST_XML_BYTES:
            raise ValueError(f"it is larger than {_MOST_XML_BYTES:,} bytes")
        root = ElementTree.parse(path, ElementTree.XMLParser(target=_NoDoctypeBuilder())).getroot()
        places = np.array([[float(pos.attrib[a]) for a in SPACE] for pos in root.iter("pos")])
        if not (places.size and np.isfinite(places).all()):
            raise ValueError("it has no finite positions")
    except (OSError, ValueError, LookupError, ElementTree.ParseError) as error:
        raise ValueError(
            f'{path} is no list of <pos x="" y="" z=""/>, as Acoular writes it: {error!s:.200}'
        ) from None
    names = [" ".join(pos.get("Name", "").split()) for pos in root.iter("pos")]
    kind = _kind_of_prefix(names) or Kind.SENSOR
    # Acoular goes by the order alone, so its own names, such as "Point 3", do not outrank that.
    labels = Labels(f"the attribute Name of {path.name}", names, kind, is_remark=kind is Kind.ROW)
    return Positions(places, [labels] if any(names) else [])


class _NoDoctypeBuilder(ElementTree.TreeBuilder):
    """An XML tree builder that refuses a DOCTYPE, whose entities could expand without end."""

    def doctype(self, *_: object) -> None:
        raise ValueError("it has a DOCTYPE")
