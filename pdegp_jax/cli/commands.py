"""What the commands do, once their options are parsed."""

from pathlib import Path
from typing import Any

import jax
import numpy as np

from pdegp_jax import api
from pdegp_jax.archive import netcdf
from pdegp_jax.cli import outputs
from pdegp_jax.cli.problem import Options, pose
from pdegp_jax.diagnostics.summary import coordinate_names
from pdegp_jax.equations.helmholtz import cavity
from pdegp_jax.readers.tables import read_table
from pdegp_jax.reporting.section import measured_axes
from pdegp_jax.support.files import replacing

_DEMO_SENSORS = 48


def fit(
    equation: str,
    file: Path,
    out: Path,
    reading: dict[str, Any],
    options: Options,
    sampling: dict[str, Any] | None,
) -> None:
    """`sampling` holds the seed and the arguments of `sample`, or is None for MAP."""
    with outputs.staging(out) as scratch:
        table = read_table(file, **reading)
        model, data, coordinates, notes = pose(equation, table, options, bool(reading.get("dim")))
        space = [name for name in coordinates if name != "t"]
        about = f"{model.equation.title} in {len(space)}D ({', '.join(space)})"
        print(f"{file.name}: {len(table)} readings. {about}.", *notes, flush=True)
        if sampling is None:
            result: Any = api.fit_map(model, data)
        else:
            settings = {name: value for name, value in sampling.items() if name != "seed"}
            result = api.sample(jax.random.key(sampling["seed"]), model, data, **settings)
        source = {
            "file": file.name,
            "coordinates": coordinates,
            "constant": [name for name in coordinates if table[name].nunique() == 1],
            "time_origin": table.attrs["time_origin"],
        }
        outputs.publish(result, scratch, out, source, notes)


def predict(run: Path, file: Path, out: Path, reading: dict[str, Any]) -> None:
    from pdegp_jax.readers.layout import Options, long_table

    result, source = netcdf.read(run / outputs.SAVED if run.is_dir() else run, None)
    coordinates = source.get("coordinates", coordinate_names(result))
    table = long_table(file, Options(**reading), readings=False)
    for name in set(source.get("constant", [])) - set(table):
        table[name] = float(result.data.x[0, coordinates.index(name)])
    extra = [name for name in "xyz" if name in table and name not in coordinates]
    if not set(coordinates) <= set(table) or any(table[name].nunique() > 1 for name in extra):
        raise ValueError(
            f"The fit has the coordinates {', '.join(coordinates)}, but {file} has "
            f"{', '.join(table)}. Name the columns with --column."
        )
    if "t" in coordinates and table.attrs["time_origin"] is not None:
        if source.get("time_origin") is None:
            raise ValueError(f"The fit has times in seconds, so {file} must too, and not stamps.")
        table["t"] += table.attrs["time_origin"] - float(source["time_origin"])
    x = table[coordinates].to_numpy()
    with replacing(out) as partial:
        directions: dict[str, Any] = {"": None} | measured_axes(result)
        estimates = {name: api.predict(result, x, direction=d) for name, d in directions.items()}
        outputs.write_field(partial, result, coordinates, x, estimates)
    print(f"Wrote the field at {len(x)} points to {out}")


def demo(out: Path) -> None:
    x, u = cavity.readings(np.random.default_rng(0), _DEMO_SENSORS, cavity.noise())
    with outputs.staging(out), replacing(out / "cavity.csv") as partial:
        np.savetxt(partial, np.column_stack([x, u]), "%.6g", ",", header="x,y,u", comments="")
    sources = [",".join(map(str, position)) for position in cavity.POSITIONS]
    print(
        f"A simulated cavity with the wavenumber {cavity.WAVENUMBER} and sources of strength "
        f"{' and '.join(map(str, cavity.STRENGTHS))}. Running:\n\n"
        f"  pdegp fit helmholtz {out / 'cavity.csv'} --wavenumber 3:20 "
        f"--source {' --source '.join(sources)} --out {out}\n"
    )
    fit(
        "helmholtz",
        out / "cavity.csv",
        out,
        {},
        {"wavenumber": "3:20", "source": sources},
        {"seed": 0},
    )
