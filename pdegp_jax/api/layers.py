"""Complex grids as real layers, since neither CF's netCDF nor a GIS takes complex numbers."""

from typing import Any

import xarray as xr


class ComplexGrid(xr.Dataset):
    """A dataset with complex variables, which `to_netcdf` writes as real and imaginary parts."""

    __slots__ = ()

    def to_netcdf(self, *args: Any, **options: Any) -> Any:
        """Write the dataset as `xarray.Dataset.to_netcdf` does, with real variables only.

        An option with which xarray stores complex numbers, such as `auto_complex`, keeps them.
        """
        keeps_complex = options.get("engine") == "h5netcdf" or any(
            options.get(name) for name in ("auto_complex", "invalid_netcdf")
        )
        if keeps_complex:
            return super().to_netcdf(*args, **options)
        encoding = dict(options.get("encoding") or {})
        for name in [name for name in encoding if name in self and self[name].dtype.kind == "c"]:
            encoding |= dict.fromkeys((f"{name}_re", f"{name}_im"), encoding.pop(name))
        options["encoding"] = encoding
        return with_real_parts(self).to_netcdf(*args, **options)


def with_real_parts(dataset: xr.Dataset) -> xr.Dataset:
    """Replace each complex variable by two real ones, such as `mean_re` and `mean_im`."""
    layers = dict[str, xr.DataArray]()
    for name, values in dataset.items():
        if values.dtype.kind == "c":
            layers[f"{name}_re"] = labelled_part(values.real, "real part")
            layers[f"{name}_im"] = labelled_part(values.imag, "imaginary part")
        else:
            layers[str(name)] = values
    return xr.Dataset(layers, dataset.coords, dataset.attrs)


def labelled_part(values: xr.DataArray, part: str) -> xr.DataArray:
    """Return a variable whose long name ends with the `part` of the quantity that it holds."""
    return values.assign_attrs(long_name=f"{values.attrs.get('long_name', values.name)}, {part}")
