"""Formats that are recognised only to be refused by name, with the way to export them."""

import re
from typing import NamedTuple

# Bytes from a file's start that are matched: enough to pass the 3,200 of SEG-Y's text header.
_SIGNATURE_BYTES = 4096
_ZIP_ENTRY = rb"PK\x03\x04.{26}"  # the name of an archive's first file follows
_AS_CSV = "Export it as CSV."
_FROM_PANDAS = "Load it with pandas, and write it with to_csv."
_FROM_OBSPY = "Load it with ObsPy, and write the traces as WAV or CSV."
_FROM_NUMPY = "Load it with numpy.load, and pass the arrays to pdegp_jax.observe or write a CSV."


class Unread(NamedTuple):
    """A format that is not read, and how to tell it."""

    name: str
    advice: str
    signature: bytes | None = None  # a pattern for the file's first bytes, followed by its last
    suffixes: tuple[str, ...] = ()  # for a binary format without a reliable signature
    has_table: bool = False  # whether the options of `read_table` can pick a table from it


_UNREAD = (
    Unread(
        "a file in the Universal File Format",
        "Export it as CSV from the analyser, or convert it with the package pyuff.",
        rb"\s* {4}-1 *\r?\n +(15|18|5[58]|82|151|164|1858|24\d\d)(b| *\r?\n)",
    ),
    Unread(
        "a binary DaVis file",
        "Export the vectors from DaVis as text, CSV or Tecplot .dat.",
        suffixes=(".vc7", ".im7", ".imx", ".ims"),
    ),
    Unread("a binary Tecplot file", "Write it from Tecplot as ASCII .dat.", rb"#!(TDV|SZPLT)"),
    Unread(
        "a MATLAB file",
        "Write it as CSV with writetable or writematrix.",
        rb"MATLAB \d\.\d MAT-file",
        (".mat",),
    ),
    Unread(
        "a LabVIEW TDMS file",
        "Save it as .lvm, or convert it to CSV with the package npTDMS.",
        rb"TDS[mh].\0",
    ),
    Unread("a binary Campbell table", "Convert it to TOA5 with CardConvert.", rb'"TOB[123]",'),
    Unread(
        "a HOBO logger's own file",
        "Export it as CSV from HOBOware or HOBOconnect.",
        suffixes=(".hobo", ".hproj", ".dtf"),
    ),
    Unread(
        "a Solinst .xle file",
        "Export the data as CSV from the Levelogger software.",
        rb"[^<]{0,8}(<\?xml[^>]*>\s*)?<Body_xle",
    ),
    Unread("a Geosoft database", "Export it from Oasis montaj as XYZ.", suffixes=(".gdb",)),
    Unread(
        "a SEG-Y file", _FROM_OBSPY, rb"\xc3[\x40\xf0]?\xf1\x40|C[ 0]1 .{3196}\0", (".sgy", ".segy")
    ),
    Unread("a SEG-2 file", _FROM_OBSPY, rb"\x55\x3a\x01\0|\x3a\x55\0\x01"),
    Unread("a seismogram", _FROM_OBSPY, suffixes=(".mseed", ".miniseed", ".sac")),
    Unread(
        "a VTK file",
        "Open it in ParaView, and save the data as CSV.",
        rb"# vtk DataFile|\s*(<\?xml[^>]*>\s*)?<VTKFile",
        has_table=True,
    ),
    Unread(
        "a LAS well log",
        "Convert it to CSV with the package lasio.",
        rb"(\s*#[^\n]*\n)*\s*~V.*\n\s*VERS\s*\.",
        has_table=True,
    ),
    Unread("a LAS point cloud", "Convert it to CSV with PDAL or las2txt.", rb"LASF.{20}\x01"),
    Unread("a shapefile", "Export it as CSV with its coordinates.", rb"\0\0\x27\x0a\0"),
    Unread("an SQLite database or a GeoPackage", _AS_CSV, rb"SQLite format 3\0"),
    Unread("a NumPy array", _FROM_NUMPY, rb"\x93NUMPY"),
    Unread("an archive of NumPy arrays", _FROM_NUMPY, _ZIP_ENTRY + rb"[ -~]{1,200}?\.npy"),
    Unread("a Parquet file", _FROM_PANDAS, rb"PAR1\x15"),
    Unread("an Arrow or Feather file", _FROM_PANDAS, rb"ARROW1\0"),
    Unread("an old Excel workbook", "Save it as .xlsx or as CSV.", rb"\xd0\xcf\x11\xe0"),
    Unread(
        "an OpenDocument file",
        "Save it as .xlsx or as CSV.",
        _ZIP_ENTRY + rb"mimetype.{0,40}opendocument",
        (".ods",),
    ),
    # A workbook is a zip archive too, and one that is cut short should be called damaged.
    Unread("a zip archive", "Unpack it first.", _ZIP_ENTRY + rb"(?!\[Content|xl/|docProps|_rels)"),
    Unread("a gzip archive", "Unpack it first.", rb"\x1f\x8b\x08"),
    Unread("a compressed archive", "Unpack it first.", rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a"),
    Unread("a PDF document", "Copy its table into a spreadsheet, and save that.", rb"%PDF-\d"),
    # A table may follow settings in JSON or XML, so these two must also end as they begin.
    Unread("JSON", _FROM_PANDAS, rb'(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*[\[{]).*[\]}]\s*\Z'),
    Unread("XML or HTML", _AS_CSV, rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html).*>\s*\Z"),
)


def identify(raw: bytes, suffix: str) -> Unread | None:
    """Return the unread format of a file with these bytes and this suffix, if it has one."""
    start = raw[:_SIGNATURE_BYTES]
    ends = start + raw[max(len(start), len(raw) - _SIGNATURE_BYTES) :]
    # Text in UTF-16 has NUL bytes too, but never three in a row.
    is_binary = b"\0\0\0" in start
    signed = (one for one in _UNREAD if one.signature and re.match(one.signature, ends, re.S))
    named = (one for one in _UNREAD if is_binary and suffix.lower() in one.suffixes)
    return next(named, None) or next(signed, None)
