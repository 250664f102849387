"""`pdegp fit maxwell`."""

from typing import TYPE_CHECKING, Any

from pdegp_jax.equations.common.command import Command, ModelAndData
from pdegp_jax.equations.common.options import AMPLITUDE, NOISE, Option, parameter
from pdegp_jax.equations.common.source_options import SEARCH, SOURCE

if TYPE_CHECKING:
    from pdegp_jax.equations.common.table import Table


def _make_model(table: "Table", **options: Any) -> ModelAndData:
    from pdegp_jax.equations.maxwell.models import maxwell

    data = table.vectors()
    return maxwell(data, **options), data


COMMAND = Command(
    "An electric field at one frequency: the wavenumber, the dipoles and the magnetic field.",
    (
        parameter("wavenumber", "k in rad/m.", logarithmic=False),
        AMPLITUDE,
        NOISE,
        Option("impedance", "That of the medium, if it is not vacuum.", "OHMS", kind=float),
        SOURCE,
        *SEARCH,
    ),
    _make_model,
    phasors=True,
    vectors=(3,),
)
