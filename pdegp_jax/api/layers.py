"""Complex grids as real layers, since neither CF's netCDF nor a GIS takes complex numbers."""

import xarray as xr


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
