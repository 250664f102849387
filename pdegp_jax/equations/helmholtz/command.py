"""The options of `pdegp fit helmholtz`, and how they become a model."""

from typing import TYPE_CHECKING, Any

from pdegp_jax.equations.common.command import Command, Demo, ModelAndData
from pdegp_jax.equations.common.options import (
    AMPLITUDE,
    LOBES,
    NOISE,
    Option,
    parameter,
    switch,
)
from pdegp_jax.equations.common.source_options import SEARCH, SOURCE

if TYPE_CHECKING:
    from pdegp_jax.equations.common.table import Table

_CAVITY_DEMO_SENSORS = 48  # enough to determine the wavenumber and both strengths
_SOUND_FILE_BANDS = 8  # the default of --bands for a sound file: a few knots keep the fit fast
# Sensors count as lying on a sphere if their least radius exceeds this share of their largest.
_SPHERICAL_RADIUS_RATIO = 0.9
_SPEED_IN_AIR = 343.0  # in m/s, at 20 °C


def _make_model(
    table: "Table", wavenumber: Any = None, speed: Any = None, **options: Any
) -> ModelAndData:
    from pdegp_jax.equations.helmholtz.models import acoustic, helmholtz

    count = table.rows["frequency"].nunique() if "frequency" in table.rows else 0
    if wavenumber is not None and speed is not None:
        raise ValueError("Give --wavenumber or --speed, not both.")
    if speed is not None and not count:
        raise ValueError("--speed needs a frequency column. Without one, give --wavenumber.")
    if wavenumber is not None and count > 1:
        raise ValueError(
            f"The file has {count} frequencies, so no single wavenumber: give --speed."
        )
    if wavenumber is not None or not count:
        if "bands" in options or "audio" in table.rows.attrs:
            raise ValueError("--bands and sound files need frequencies, and --speed.")
        data = table.observations()
        return helmholtz(data, wavenumber, **options), data
    frequency, data = table.observations_by("frequency")
    audio = table.rows.attrs.get("audio")
    if audio and "amplitude" not in options:
        options.setdefault("bands", _SOUND_FILE_BANDS)
    if table.rows.attrs.get("radiates") and "kernel" not in options:
        radii = (table.rows[table.coordinates] ** 2).sum(axis=1) ** 0.5
        # Readings on a sphere around the sources do not determine the speed, so it is fixed.
        if radii.min() > _SPHERICAL_RADIUS_RATIO * radii.max():
            options["kernel"], speed = "exterior", _SPEED_IN_AIR if speed is None else speed
    return acoustic(data, frequency, speed, **options), data


def _demo() -> Demo:
    import numpy as np

    from pdegp_jax.equations.helmholtz import cavity

    x, u = cavity.readings(np.random.default_rng(0), _CAVITY_DEMO_SENSORS, cavity.noise())
    return Demo(
        f"A simulated cavity with the wavenumber {cavity.WAVENUMBER} and sources of strength "
        f"{' and '.join(map(str, cavity.STRENGTHS))}.",
        "cavity.csv",
        {"x": x[:, 0], "y": x[:, 1], "u": u},
        {"wavenumber": "3:20", "source": [f"{x},{y}" for x, y in cavity.POSITIONS]},
    )


COMMAND = Command(
    "Sound and other time-harmonic waves: infer the wavenumber or speed, sources and field.",
    (
        parameter("wavenumber", "The wavenumber k, in rad/m.", logarithmic=False),
        parameter(
            "speed", "The wave speed in m/s, for a file with frequencies.", logarithmic=False
        ),
        AMPLITUDE,
        NOISE,
        Option(
            "kernel", "The kernel: isotropic, directional, exterior or squared_exponential.", "NAME"
        ),
        LOBES,
        Option(
            "bands",
            "Model amplitude and noise as curves over frequency with N knots (8 for sound files).",
            "N",
            kind=int,
        ),
        switch(
            "level",
            "Allow for a constant offset, such as the static pressure.",
            spelling_in_messages="level=True",
        ),
        SOURCE,
        *SEARCH,
    ),
    _make_model,
    forms=("Δu + k**2 * u = 0",),
    phasors=True,
    spectral=True,
    demo=_demo,
)
