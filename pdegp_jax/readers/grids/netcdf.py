"""The opening of netCDF files of every kind, and of layouts that are not plain arrays."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pdegp_jax.readers import names
from pdegp_jax.readers.account import ReadReport, abridged, quoted
from pdegp_jax.readers.grids import limits
from pdegp_jax.readers.options import Options

if TYPE_CHECKING:
    import xarray as xr

NETCDF_KIND = "a netCDF grid"
_CLASSIC, _CDF5, _HDF5 = (b"CDF\x01", b"CDF\x02"), b"CDF\x05", b"\x89HDF"
# xarray only joins characters to strings and tells coordinates from variables.
_UNDECODED: dict[str, Any] = dict.fromkeys(
    ("mask_and_scale", "decode_times", "decode_timedelta"), False
)
# netCDF's C library reads a header in blocks, and fails if the last reaches past a file in memory.
_HEADER_BLOCK_BYTES = 2**16
_OLD_GMT_VARIABLES = {"x_range", "y_range", "dimension", "z"}


def kind_of(head: bytes) -> str | None:
    """Return the format's name for messages, or None if these bytes start no netCDF file."""
    return NETCDF_KIND if head.startswith((*_CLASSIC, _CDF5, _HDF5)) else None


@contextmanager
def opened(
    path: Path, head: bytes, options: Options, account: ReadReport
) -> "Iterator[xr.Dataset]":
    """Open the file as a dataset of plain arrays, whose values are not yet decoded."""
    import xarray as xr

    if not head.startswith(_HDF5):
        limits.check_bytes(path)
    with reporting_damage():
        if head.startswith(_HDF5):
            dataset = xr.open_dataset(path, engine="h5netcdf", phony_dims="access", **_UNDECODED)
        elif head.startswith(_CDF5):
            dataset = _open_cdf5(path.read_bytes())
        else:  # unlike the C library, SciPy notices that a file is cut short
            dataset = xr.open_dataset(path, engine="scipy", mmap=False, **_UNDECODED)
    with dataset:
        if head.startswith(_HDF5):
            _refuse_other_hdf5(path, dataset)
        if dataset.variables.keys() >= _OLD_GMT_VARIABLES:
            yield _from_old_gmt(dataset)
        else:
            yield _from_ragged(dataset)


@contextmanager
def reporting_damage() -> Iterator[None]:
    """Turn the errors of reading a file's bytes into a ValueError. Nothing is decoded within."""
    failures = (OSError, RuntimeError, LookupError, TypeError, ValueError, OverflowError)
    try:
        yield
    except (*failures, MemoryError) as error:
        if "lock" in str(error).lower().split():
            raise ValueError("Another program has this file open. Close it there.") from None
        if re.search("filter|plugin", str(error)) and "returned failure" not in str(error):
            raise ValueError(
                f"This file's compression is not read ({error}). Run: nccopy -F none FILE grid.nc"
            ) from None
        raise ValueError(f"This netCDF file is damaged ({error}). Copy it again.") from None


def _open_cdf5(content: bytes) -> "xr.Dataset":
    """Open a CDF-5 file, which only the C library reads.

    That library does not notice that a file is cut short. So the file is opened twice, with
    different bytes after its end, and each variable must end in the same value.
    """
    import netCDF4
    import xarray as xr

    def followed_by(filler: bytes) -> xr.Dataset:
        file = netCDF4.Dataset("grid", memory=content + filler * _HEADER_BLOCK_BYTES)
        return xr.open_dataset(xr.backends.NetCDF4DataStore(file), **_UNDECODED)

    dataset = followed_by(b"\0")
    last = dict.fromkeys(dataset.dims, slice(-1, None))
    with followed_by(b"\1") as again:
        if not dataset.isel(last).equals(again.isel(last)):
            raise OSError("it is cut short")
    return dataset


def _refuse_other_hdf5(path: Path, root: "xr.Dataset") -> None:
    """Raise a ValueError that says what an HDF5 file is, unless its top level holds netCDF."""
    import h5py

    if root.attrs.get("Conventions") == "SOFA":
        raise ValueError("This is a SOFA file, which is for `pg.read_audio`.")
    if any(not str(dimension).startswith("phony_dim") for dimension in root.dims):
        return
    with reporting_damage(), h5py.File(path) as file:
        groups = [name for name in file if file.get(name, getclass=True) is h5py.Group]
        is_netcdf = "_NCProperties" in file.attrs and not root.dims
    if not is_netcdf:
        raise ValueError(
            "This is a plain HDF5 file, which does not say what its coordinates are. Load its "
            "arrays with h5py, and save them as a table, or as netCDF with xarray."
        )
    if groups:
        raise ValueError(
            f"This netCDF file has its variables in groups ({abridged(map(quoted, groups), 4)}). "
            "A saved result is for `pg.load`. Otherwise save one group as a file, with "
            "xarray.open_dataset(FILE, group=NAME).to_netcdf('grid.nc')."
        )


def _from_old_gmt(dataset: "xr.Dataset") -> "xr.Dataset":
    """Unfold the layout of GMT 3: ranges, and the values in one row from the north-west corner."""
    import xarray as xr

    z, counts = dataset["z"], dataset["dimension"].to_numpy().astype(int)
    if counts.shape != (2,) or counts.min() < 1 or counts.prod() != z.size:
        raise ValueError(f"This GMT grid has {z.size:,} values, but states the size {counts}.")
    limits.check_cells(z.size, 3)
    has_cells = z.attrs.get("node_offset", dataset.attrs.get("node_offset")) == 1

    def described(axis: str) -> dict[str, str]:
        """Split what GMT calls the units, such as Longitude [degrees_east] or user_x_unit."""
        ranges = dataset.get(f"{axis}_range", z)
        text = str(ranges.attrs.get("units", "")).partition("\0")[0].strip()
        name, unit = names.name_and_unit(text.removeprefix(f"user_{axis}_unit"))
        if name.lower() in ("longitude", "latitude"):
            return {"standard_name": name.lower()}
        return {"units": unit or name * (name != axis)}

    ticks = {}
    for axis, count in zip("xy", counts, strict=True):
        low, high = dataset[f"{axis}_range"].to_numpy()[[0, -1]]
        ticks[axis] = (
            np.linspace(low, high, 2 * count + 1)[1::2]
            if has_cells
            else np.linspace(low, high, count)
        )
    return xr.Dataset(
        {"z": (("y", "x"), z.to_numpy().reshape(counts[::-1]), described("z") | z.attrs)},
        {"x": ("x", ticks["x"], described("x")), "y": ("y", ticks["y"][::-1], described("y"))},
    )


def _from_ragged(dataset: "xr.Dataset") -> "xr.Dataset":
    """Repeat what CF's ragged arrays hold once per station or profile, for each reading."""
    import xarray as xr

    # An index comes first, since it may give the stations of profiles that are then counted.
    for link in ("instance_dimension", "sample_dimension"):
        for name in list(dataset.filter_by_attrs(**{link: lambda value: value is not None})):
            variable, other = dataset[name], dataset[name].attrs[link]
            if variable.ndim != 1 or variable.dtype.kind not in "iu" or other not in dataset.dims:
                raise ValueError(f"The {link} of {quoted(str(name))} describes no ragged array.")
            limits.check_cells(max(variable.size, dataset.sizes[other]), 1)
            with reporting_damage():
                numbers = variable.to_numpy().astype(int)
            if link == "instance_dimension":  # the station of each reading, unless it is unused
                stations, readings = other, variable.dims[0]
                used = np.flatnonzero((numbers >= 0) & (numbers < dataset.sizes[other]))
                owners = numbers[used]
            else:  # the count of each station's readings
                stations, readings, counts = variable.dims[0], other, numbers.clip(0)
                if counts.sum() > dataset.sizes[other]:
                    raise ValueError(f"{quoted(str(name))} counts more readings than there are.")
                used, owners = np.arange(counts.sum()), np.repeat(np.arange(len(counts)), counts)
            dataset = dataset.drop_vars([name]).isel({readings: used})
            dataset = dataset.isel(
                {stations: xr.Variable([readings], owners)}, missing_dims="ignore"
            )
    return dataset
