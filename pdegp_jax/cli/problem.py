"""From a table and the options to data and a model."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pdegp_jax import models
from pdegp_jax.cli import arguments
from pdegp_jax.fields.observations import Observations, observe
from pdegp_jax.fields.sources import unknown
from pdegp_jax.inference.model import Model

if TYPE_CHECKING:
    import pandas as pd

# The model's options as typed; those that were not given are left out.
Options = dict[str, Any]


class Problem(NamedTuple):
    model: Model
    data: Observations
    coordinates: list[str]
    notes: list[str]


def pose(equation: str, table: "pd.DataFrame", options: Options, dim_given: bool) -> Problem:
    build, own = _EQUATIONS[equation]
    if foreign := sorted(options.keys() - {"amplitude", "noise", "kernel", "source", *own}):
        raise ValueError(
            f"--{foreign[0].replace('_', '-')} does not apply to `pdegp fit {equation}`."
        )
    coordinates = [axis for axis in "xyz" if axis in table]
    notes = [f"{n} missing reading(s) dropped." for n in [table.attrs["dropped"]] if n]
    if equation == "heat":
        if "t" not in table:
            raise ValueError(
                "The heat equation needs times. Name their column with --column t=NAME."
            )
        # A column of sensors listed with all three coordinates is still a column.
        varying = [axis for axis in coordinates if table[axis].nunique() > 1]
        coordinates = [*(coordinates if dim_given else varying or coordinates), "t"]
    elif "t" in table and table["t"].nunique() > 1:
        notes.append("The times in the file are ignored: the field is taken to be steady.")
    if equation != "helmholtz" and "frequency" in table and table["frequency"].nunique() > 1:
        raise ValueError(
            "The file has several frequencies, which only `pdegp fit helmholtz` can use."
        )
    shared = {
        name: arguments.prior(f"--{name}", options.get(name)) for name in ("amplitude", "noise")
    }
    shared["sources"] = _sources(options, len(coordinates))
    shared |= {"kernel": options["kernel"]} if "kernel" in options else {}
    return Problem(*build(table, coordinates, options, shared), coordinates, notes)


def _helmholtz(
    table: "pd.DataFrame", coordinates: list[str], options: Options, shared: dict[str, Any]
) -> tuple[Model, Observations]:
    count = table["frequency"].nunique() if "frequency" in table else 0
    if "wavenumber" in options and "speed" in options:
        raise ValueError("Give --wavenumber or --speed, not both.")
    if "speed" in options and not count:
        raise ValueError("--speed needs a frequency column. Without one, give --wavenumber.")
    if "wavenumber" in options and count > 1:
        raise ValueError(f"The file has {count} frequencies, so no one wavenumber: give --speed.")
    if "wavenumber" in options or not count:
        data = _one_field(table, coordinates)
        wavenumber = arguments.prior("--wavenumber", options.get("wavenumber"), logarithmic=False)
        return models.helmholtz(data, wavenumber, **shared), data
    frequency, data = _by_frequency(table, coordinates)
    speed = arguments.prior("--speed", options.get("speed"), logarithmic=False)
    return models.acoustic(data, frequency, speed, **shared), data


def _laplace(
    table: "pd.DataFrame", coordinates: list[str], options: Options, shared: dict[str, Any]
) -> tuple[Model, Observations]:
    data = _one_field(table, coordinates)
    return models.laplace(data, arguments.prior("--scale", options.get("scale")), **shared), data


def _heat(
    table: "pd.DataFrame", coordinates: list[str], options: Options, shared: dict[str, Any]
) -> tuple[Model, Observations]:
    data = _one_field(table, coordinates)
    loss = arguments.prior("--loss-rate", options.get("loss_rate"))
    model = models.heat(
        data,
        arguments.prior("--diffusivity", options.get("diffusivity")),
        loss=0.0 if loss is None and "loss" not in options else loss,
        offsets="offsets" in options,
        start=arguments.number("--start", options["start"]) if "start" in options else None,
        bounds=arguments.span("--bounds", options["bounds"]) if "bounds" in options else None,
        degree=options.get("degree"),
        **shared,
    )
    return model, data


def _sources(options: Options, dimension: int) -> Any:
    known = arguments.points("--source", options.get("source"), dimension)
    count, box = options.get("find_sources"), options.get("search")
    if count is None and box is None:
        return known
    if count is None or box is None or known is not None:
        raise ValueError("Give --find-sources and --search together, and without --source.")
    if count != "auto" and not count.isdecimal():
        raise ValueError(f"--find-sources takes a number or 'auto'; got {count!r}.")
    low, high = zip(*(arguments.span("--search", part) for part in box.split(",")), strict=True)
    if len(low) != dimension:
        raise ValueError(
            f"--search needs {dimension} ranges, as the data have coordinates; got {box!r}."
        )
    return unknown(None if count == "auto" else int(count), np.array(low), np.array(high))


def _directions(table: "pd.DataFrame", coordinates: list[str]) -> np.ndarray | None:
    columns = [f"d{axis}" for axis in coordinates]
    if not any(column in table for column in columns):
        return None
    return table.reindex(columns=columns, fill_value=0.0).to_numpy()


def _one_field(table: "pd.DataFrame", coordinates: list[str]) -> Observations:
    sigma = table["sigma"].to_numpy() if "sigma" in table else None
    x, y = table[coordinates].to_numpy(), table["u"].to_numpy()
    return observe(x, y, direction=_directions(table, coordinates), sigma=sigma)


def _by_frequency(table: "pd.DataFrame", coordinates: list[str]) -> tuple[np.ndarray, Observations]:
    """A row of `y` per frequency; a sensor that lacks one is masked there."""
    keys = coordinates + [name for name in ("dx", "dy", "dz") if name in table]
    table = table.assign(repeat=table.groupby([*keys, "frequency"]).cumcount())
    column = table.groupby([*keys, "repeat"], sort=False).ngroup().to_numpy()
    sensors = table.drop_duplicates([*keys, "repeat"])
    frequency, row = np.unique(table["frequency"], return_inverse=True)

    def spread(values: Any) -> np.ndarray:
        grid = np.zeros((len(frequency), len(sensors)), np.asarray(values).dtype)
        grid[row, column] = values
        return grid

    missing = ~spread(np.ones(len(table), bool))
    return frequency, observe(
        sensors[coordinates].to_numpy(),
        spread(table["u"]),
        direction=_directions(sensors, coordinates),
        sigma=spread(table["sigma"]) if "sigma" in table else None,
        mask=missing if missing.any() else None,
    )


_EQUATIONS: dict[str, tuple[Callable[..., tuple[Model, Observations]], tuple[str, ...]]] = {
    "helmholtz": (_helmholtz, ("wavenumber", "speed", "find_sources", "search")),
    "laplace": (_laplace, ("scale", "find_sources", "search")),
    "heat": (_heat, ("diffusivity", "loss", "loss_rate", "offsets", "start", "bounds", "degree")),
}
