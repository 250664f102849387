"""The checks on the files that a command is about to write, made before it does any work."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pdegp_jax.support.diagnostic import listing
from pdegp_jax.support.files import is_same_file, require_replaceable

# Suffixes that promise something other than a table of text. Any other name may hold CSV, since
# people also end such files in .txt, .dat, .out or a number.
_SUFFIXES_BY_KIND = {
    "sound": "aac ac3 aif aifc aiff amr au bwf caf flac m4a mp2 mp3 oga ogg opus rf64 snd sofa w64 "
    "wav wave wma wv",
    "pictures": "avif bmp emf eps gif heic ico jp2 jpeg jpg pbm pgm png ppm ps svg webp wmf",
    "video": "avi m4v mkv mov mp4 mpeg mpg ogv webm wmv",
    "workbooks": "numbers ods xls xlsb xlsm xlsx",
    "documents": "doc docx htm html ipynb md odt pdf ppt pptx rtf tex",
    "structured text": "json jsonl ndjson toml xml yaml yml",
    "binary data": "arrow avro bin db dbf dta duckdb feather fits h5 hdf hdf5 he5 joblib mat npy "
    "npz orc parquet pickle pkl pq rda rdata rds sav sqlite tdms zarr",
    "grids": "asc bil bip bsq cdf cog dem ers flt geotiff grb grb2 grd grib grib2 gtiff gxf hgt "
    "img nc nc3 nc4 netcdf tif tiff vrt",
    "maps": "dwg dxf fgb gdb geojson gml gpkg gpx kml kmz las laz shp",
    "meshes": "cgns msh obj plt ply stl szplt vc7 vti vtk vtp vtr vts vtu xdmf",
    "compressed files": "7z bz2 gz lz4 rar tar tgz xz zip zst",
}
_TAB_SUFFIXES = (".tsv", ".tab")


def require_harmless(written: Iterable[Path], kept: Iterable[Path], role: str = "") -> None:
    """Raise `ValueError` if one of the `written` paths leads to a file that must be `kept`.

    `written` includes what the command may rename or remove. `role` says what the kept files are,
    if they are not the command's input.
    """
    kept = list(kept)
    for target in written:
        for path in kept:
            if is_same_file(target, path):
                alias = f" as {target}" * (target != path)
                raise ValueError(
                    f"{path} is {role or 'an input of this command'}, and would be overwritten"
                    f"{alias}. Give another --out."
                )


def require_writable(written: Sequence[Path], inputs: Iterable[Path | None]) -> None:
    """Raise unless each of the `written` files can be made without harm to the `inputs`."""
    require_harmless(written, filter(None, inputs))
    for target in written:
        require_replaceable(target)


def named_files(raw_options: Mapping[str, Any]) -> list[Path]:
    """Return every path that the options may name, such as that of a file of positions.

    Each text counts as a path. One that names no file does no harm, and no option is forgotten.
    """
    values = (v for given in raw_options.values() for v in _listed(given))
    return [Path(value) for value in values if value and isinstance(value, str | Path)]


def require_format(out: Path, formats: Mapping[str, Sequence[str]]) -> None:
    """Raise `ValueError` if the suffix of `out` names a format that the command does not write.

    `formats` has the suffixes of each format that it writes besides tables of text.
    """
    suffix = out.suffix.lower()
    if any(suffix in suffixes for suffixes in formats.values()):
        return
    for kind, suffixes in _SUFFIXES_BY_KIND.items():
        if suffix[1:] in suffixes.split():
            offered = {"CSV": (".csv",), "tab-separated text": _TAB_SUFFIXES[:1], **formats}
            written = listing([f"{name} ({', '.join(ends)})" for name, ends in offered.items()])
            raise ValueError(
                f"Cannot write {out}: {suffix} is a format for {kind} that this command does not "
                f"write. It writes {written}."
            )


def separator_for(out: Path) -> str:
    """Return the separator of cells that the suffix of `out` promises."""
    return "\t" if out.suffix.lower() in _TAB_SUFFIXES else ","


def _listed(value: Any) -> Sequence[Any]:
    return value if isinstance(value, list | tuple) else [value]
