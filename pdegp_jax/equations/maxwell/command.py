"""The options of `pdegp fit maxwell`, and how they become a model."""

from typing import TYPE_CHECKING, Any

from pdegp_jax.equations.common.command import Command, ModelAndData
from pdegp_jax.equations.common.options import AMPLITUDE, LOBES, NOISE, Option, parameter
from pdegp_jax.equations.common.source_options import SEARCH, SOURCE

if TYPE_CHECKING:
    from pdegp_jax.equations.common.table import Table


def _make_model(table: "Table", **options: Any) -> ModelAndData:
    from pdegp_jax.equations.maxwell.models import maxwell

    data = table.vectors()
    return maxwell(data, **options), data


COMMAND = Command(
    "An electric field at one frequency: infer the wavenumber, dipoles and magnetic field.",
    (
        parameter("wavenumber", "The wavenumber k, in rad/m.", logarithmic=False),
        AMPLITUDE,
        NOISE,
        LOBES,
        Option(
            "impedance",
            "The medium's wave impedance; by default that of vacuum.",
            "OHMS",
            kind=float,
        ),
        SOURCE,
        *SEARCH,
    ),
    _make_model,
    phasors=True,
    vectors=(3,),
)
