"""All that inference needs to know of an equation. `capabilities.py` has the optional pieces."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from pdegp_jax.regression.fields import Prior

Params = dict[str, Any]


class Equation(ABC):
    """The `build` of a ready-made model, which turns values of the parameters into a GP.

    A subclass is a `pytree` of plain numbers, the constants that were read from the data. So new
    data reuse compiled code, and a saved model holds no code.
    """

    title: ClassVar[str]
    # The physical parameters, with their units for data in SI. The report leads with these, and
    # the checks ask whether the data determine them.
    units: ClassVar[dict[str, str]] = {}
    timed: ClassVar[bool] = False  # whether the last coordinate is time
    misfit_advice: ClassVar[str] = (
        "Check the equation, the units and the positions, and look for sources."
    )
    undetermined_advice: ClassVar[str] = "Add readings, or give its value."

    def conventions(self) -> list[str]:
        """What a reader must be told beside the estimates, such as the meaning of a sign."""
        return []

    @abstractmethod
    def __call__(self, params: Params) -> Prior:
        """The GP for one value of each parameter. It runs under `jit` and `grad`."""
