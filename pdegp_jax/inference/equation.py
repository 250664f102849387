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

    misfit_advice: ClassVar[str] = (
        "Check the equation, the units and the positions, and look for sources."
    )
    undetermined_advice: ClassVar[str] = "Add readings, or give its value."

    # Most equations set the next three as attributes of their class.

    @property
    @abstractmethod
    def title(self) -> str: ...

    @property
    def units(self) -> dict[str, str]:
        """The physical parameters, with their units for data in SI.

        The report leads with these, and the checks ask whether the data determine them.
        """
        return {}

    @property
    def timed(self) -> bool:
        """Whether sensors keep records, with time as the last coordinate."""
        return False

    @property
    def users_names(self) -> tuple[str, ...]:
        """Parameters that the user has named, and that are no arguments of ours."""
        return ()

    @property
    def sphere(self) -> tuple[Any, Any] | None:
        """Its center and radius, if maps should show the field on one."""
        return None

    def coordinate_names(self, count: int) -> list[str]:
        spatial = count - self.timed
        names = list("xyz"[:spatial]) if spatial <= 3 else [f"x{i}" for i in range(spatial)]
        return names + ["t"] * self.timed

    def log_factor(self, params: Params) -> Any:
        """The log likelihood of any measurements that the model itself holds."""
        return 0.0

    def conventions(self) -> list[str]:
        """What a reader must be told beside the estimates, such as the meaning of a sign."""
        return []

    @abstractmethod
    def __call__(self, params: Params) -> Prior:
        """The GP for one value of each parameter. It runs under `jit` and `grad`."""
