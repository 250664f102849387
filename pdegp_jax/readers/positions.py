"""Reading of the sensors' positions from a separate file."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.layout import long_table
from pdegp_jax.readers.options import SPACE, Options

# 4 MiB holds tens of thousands of positions, more than a microphone array has.
_MOST_XML_BYTES = 2**22


def read_positions(path: Path, account: ReadReport) -> np.ndarray:
    """Return positions in metres, of shape (n, d), from a table or Acoular's XML geometry.

    They are in the order of the file.
    """
    if path.suffix.lower() == ".xml":
        return _read_acoular_xml(path)
    rows = long_table(path, Options(vector=False), own := ReadReport(), "points")
    for note in own.notes:
        account.note(f"{path.name}: {note}")
    count = max(place + 1 for place, axis in enumerate(SPACE) if axis in rows)
    return rows.reindex(columns=SPACE[:count], fill_value=0.0).to_numpy()


def _read_acoular_xml(path: Path) -> np.ndarray:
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
    return places


class _NoDoctypeBuilder(ElementTree.TreeBuilder):
    """An XML tree builder that refuses a DOCTYPE, whose entities could expand without end."""

    def doctype(self, *_: object) -> None:
        raise ValueError("it has a DOCTYPE")
