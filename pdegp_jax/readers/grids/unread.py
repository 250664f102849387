"""Grid formats that are recognised but not read, each with the way to convert it."""

import re
from pathlib import Path

_BY_GDAL = "Convert it to GeoTIFF in QGIS, or run: gdal_translate FILE grid.tif"
_FROM_GEOSOFT = (
    "Export it from Oasis montaj as a Surfer grid, or load it with Harmonica's "
    "load_oasis_montaj_grid and save that as netCDF."
)
# The pattern of a file's first bytes, the format's name and the advice.
_SIGNATURES = (
    (
        rb"(.{0,80}\n)?GRIB...[\x01\x02]",  # a bulletin's heading may come first
        "a GRIB file",
        "Convert it to netCDF with: cdo -f nc copy FILE grid.nc",
    ),
    (rb"\x0e\x03\x13\x01", "an HDF4 file", "Convert it to netCDF with: ncks -4 FILE grid.nc"),
    # Five integers: the bytes in a value, its type, the two sizes, and ±1 for the order of rows.
    (
        rb"[\x01\x02\x04\x08][\0\x04]\0\0[\0-\x03]\0\0\0(...\0){2}(\x01\0\0\0|\xff{4})",
        "a Geosoft grid",
        _FROM_GEOSOFT,
    ),
    (rb"(?=(.*\n)?#POINTS\s+\d).*\n#ROWS\s+\d", "a Geosoft GXF grid", _BY_GDAL),
    (rb"EHFA_HEADER_TAG", "an ERDAS Imagine grid", _BY_GDAL),
    (rb"\s*DatasetHeader\s+Begin", "an ER Mapper grid", _BY_GDAL),
    (rb"ENVI\s*\n.*\bsamples\s*=", "the header of an ENVI grid", _BY_GDAL),
    (rb"(?i)(?=.*\bncols\s+\d)(.*\n)?byteorder\s", "the header of an ESRI binary grid", _BY_GDAL),
    (rb"GRID1\.2\0", "an ArcInfo binary grid", _BY_GDAL),
    (rb"(?=.*\nrows:\s*\d)(proj:.*\n)?north:\s*\S+\s+south:", "a GRASS text grid", _BY_GDAL),
    (rb"(![^\n]*\n)*@[^\n]*,\s*GRID\s*,", "a ZMap grid", _BY_GDAL),
    (rb"\s*<VRTDataset", "a GDAL virtual grid", _BY_GDAL),
    (rb"\0\0\0\x0cjP  ", "a JPEG 2000 file", _BY_GDAL),
)
# Bare values show nothing of their format, but a header with this suffix lies beside them.
_HEADERS_BESIDE = dict.fromkeys((".flt", ".bil", ".bip", ".bsq", ".img"), ".hdr") | {"": ".ers"}
_NAMES_BY_HEADER = {".hdr": "an ESRI or ENVI binary grid", ".ers": "an ER Mapper grid"}


def refuse(path: Path, head: bytes) -> None:
    """Raise a ValueError that names the format, if the file is a grid that is not read."""
    for pattern, name, advice in _SIGNATURES:
        if re.match(pattern, head, re.DOTALL):
            raise ValueError(f"This is {name}, which is not read. {advice}")
    suffix = _HEADERS_BESIDE.get(path.suffix.lower())
    if suffix and re.search(rb"[\0\xff]", head) and path.with_suffix(suffix).is_file():
        raise ValueError(f"This is {_NAMES_BY_HEADER[suffix]}, which is not read. {_BY_GDAL}")
