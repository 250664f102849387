"""The interface through which inference and the reports use an equation."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pdegp_jax.fields.observations import Observations
from pdegp_jax.fields.quantities import Quantity, usual_quantities
from pdegp_jax.inference.point_sources import PointSources
from pdegp_jax.regression.per_field import FieldPrior
from pdegp_jax.regression.roughness import Roughness
from pdegp_jax.solvers.base import Solver
from pdegp_jax.support.diagnostic import Diagnostic

Params = dict[str, Any]


class Equation(ABC):
    """The `build` of a ready-made model, which turns values of the parameters into a GP.

    A subclass is a `pytree` of plain numbers, the constants that were read from the data. So new
    data reuse compiled code, and a saved model holds no code. It needs `title` and `__call__`, and
    overrides the other members only where their defaults do not suit it.
    """

    # Members that a subclass may declare as fields.
    solver: Solver | None = None  # for its GPs; None chooses a solver that suits the kernel
    point_sources: PointSources = PointSources()  # if they lie in a box, the search finds them
    follows_roughness: bool | None = None  # whether a fit measures the field's `roughness`
    roughness: Roughness | None = None

    # Parameters that `__call__` can do without, since programs and saved results may lack them.
    optional_parameters: ClassVar[tuple[str, ...]] = ()

    # Most equations set the next three as attributes of their class.

    @property
    @abstractmethod
    def title(self) -> str:
        """The equation's name in reports."""

    @property
    def units(self) -> dict[str, str]:
        """The physical parameters, with their units for data in SI.

        The report leads with these, and the checks ask whether the data determine them.
        """
        return {}

    @property
    def timed(self) -> bool:
        """Whether the last coordinate is time, so that each sensor gives a time series."""
        return False

    @abstractmethod
    def __call__(self, params: Params) -> FieldPrior:
        """Return the GP for one value of each parameter. This runs under `jit` and `grad`."""

    def log_factor(self, params: Params) -> Any:
        """Return a term of the log density: the equation's own measurements, or a joint prior."""
        return 0.0

    def require_matching_data(self, data: Observations) -> None:  # noqa: B027
        """Raise `ValueError` if the model was made for data that differ in a way that matters."""

    def search_hints(self) -> "SearchHints":
        """Tell the global search what to scan, and from where to start."""
        return SearchHints()

    def larger(self, priors: Params) -> "Enlargement | None":
        """Return the next larger model, which a fit takes if it is clearly better, or None."""
        return None

    def approximated(self, priors: Params) -> list[str]:
        """Name the parameters that a sampler draws from a Gaussian, given the others.

        That suits details of the field's prior whose own posterior is too bent for NUTS.
        """
        return []

    def one_sided(self, params: Params, data: Observations) -> dict[str, "OneSided"]:
        """Name the physical parameters that the readings only bound, at these best values."""
        return {}

    def is_long(self, data: Observations) -> bool:
        """Return whether these time series are so long that a fit should work on their averages.

        That needs a parameter "noise", and a model that a running mean in time leaves valid.
        """
        return False

    def for_averages(self, averages: Observations, width: float) -> "Equation":
        """Return the equation for averages of its readings, which are `width` apart in time."""
        return self

    def sweep(self) -> "Sweep | None":
        """Describe how the fields differ, if each belongs to a value of a known quantity."""
        return None

    def describe(self, priors: Params, data: Observations) -> "Description":
        """Give the names, derived quantities and advice that results and reports show."""
        spatial = data.x.shape[1] - self.timed
        names = list("xyz"[:spatial]) if spatial <= 3 else [f"x{i}" for i in range(spatial)]
        names += ["t"] * self.timed
        return Description(names, usual_quantities(data, names))

    def check(self, params: Params, data: Observations) -> list[Diagnostic]:
        """Return the warnings that only this equation can give, for the best parameters found."""
        return []


class SearchHints(NamedTuple):
    """An equation's hints to the global search about the shape of its posterior."""

    # The parameter to scan. None tries each in turn, which is slower, and "" relies on `seeds`.
    scanned: str | None = None
    also_sought: tuple[str, ...] = ()  # further parameters that the data must determine
    # A monotone function of the scanned values, over a unit of which the likelihood is smooth.
    phase: Callable[[np.ndarray, Observations], np.ndarray] = lambda values, data: 0 * values
    # Makes starting values from the data and the priors, if optimising from the priors' medians can
    # miss the peak. A few seeds are taken to lie along a path, and the search starts from each.
    # More than `MOST_PATH_SEEDS` are a cloud, and it starts only from those above their neighbours.
    seeds: Callable[[Observations, Params], Params] = lambda data, priors: {}
    # Array parameters that get random restarts, since no scan finds their peaks. Each maps to the
    # name under which users know it.
    restarted: Mapping[str, str] = MappingProxyType({})
    # The shortest wavelength of a source's field, which sets the grid on which sources are sought.
    wavelength: Callable[[Params], float] | None = None
    needs_all_rows: bool = False  # true if a scan on a random few rows would miss the peak
    # True if the field's prior can favour one alias by far, so low peaks are worth checking too.
    favours_aliases: bool = False


class Enlargement(NamedTuple):
    """A model one step larger: with a further part and its parameters, or with a larger basis."""

    equation: Equation
    priors: Params  # of the parameters that it adds; a larger basis adds none
    # Makes guesses from the smaller model's best parameters and the readings. They may all name
    # further parts still, which are then added together. Without guesses, no part is tried.
    starts: Callable[[Params, Observations], list[Params]]
    # If the larger model is too costly to optimise: the present one, marked as too small.
    at_limit: Equation | None = None


class OneSided(NamedTuple):
    """A parameter whose estimate is only a bound, because of where the sensors lie."""

    # Takes values of the parameter and the bound, and gives their likelihoods: 0 on the far side.
    likelihood: Callable[[np.ndarray, float], np.ndarray]
    warning: Diagnostic


class FieldAxis(NamedTuple):
    """The quantity that tells apart the fields along the first axis of the readings."""

    name: str
    unit: str
    values: np.ndarray

    @property
    def is_frequency(self) -> bool:
        """Whether the values are frequencies in hertz."""
        return self.unit == "Hz"

    def label(self, value: float) -> str:
        """Format a value on this axis with its unit, such as "440 Hz"."""
        return f"{value:.10g} {self.unit}"


class Sweep(NamedTuple):
    """Fields that belong to different values of a known quantity, each with a GP of its own."""

    axis: FieldAxis
    per_field: tuple[str, ...]  # entry i of these parameters affects field i alone
    select: Callable[[Any], Equation]  # gives the equation for some of the fields, by their index
    # If no parameter is per field, a fit needs only an excerpt of the fields. This takes it.
    excerpt: Callable[[Observations], tuple[Equation, Observations]] | None = None
    whole: tuple[Equation, Observations] | None = None  # all fields, if this is such an excerpt


class Spans(NamedTuple):
    """The interval of one coordinate over which each entry of some array parameters holds.

    Entry i of each parameter in `names` holds from `borders[i]` to `borders[i + 1]`.
    """

    names: tuple[str, ...]
    coordinate: int
    borders: np.ndarray


class Description(NamedTuple):
    """The names, derived quantities and advice that results and reports show for an equation."""

    coordinates: list[str]  # the names of the columns of `data.x`
    quantities: list[Quantity]  # what maps and files show, the field itself first
    conventions: Sequence[str] = ()  # what a reader must be told, such as the meaning of a sign
    spans: Sequence[Spans] = ()  # where or when each entry of a parameter holds
    sphere: tuple[Any, Any] | None = None  # center and radius, if maps should lie on a sphere
    user_defined_names: tuple[
        str, ...
    ] = ()  # parameters that the user named, which no flag stands for
    # Further quantities to report, from all parameters. The inferred ones may have leading axes.
    derived: Callable[[Params], Params] = lambda params: {}
    # The remedies for an undetermined parameter and for a misfit. They should not suggest an option
    # that the model has already.
    undetermined_remedy: str = "Add readings, or give its value."
    misfit_remedy: str = "Check the equation, the units and the positions, and look for sources."
    # Looks for the one cause of a misfit, and returns a remedy to replace the general one, or "".
    diagnose_misfit: Callable[[], str] = str
    # The measurement that would settle a parameter that rests on the field's prior.
    prior_remedy: str = "Add sensors between and beyond the present ones, or give its value."
    # Removes the parameters that narrow the field's prior, and leaves what the equation implies.
    broadest: Callable[[Params], Params] = lambda params: params
    # Parameters and derived quantities of the field's prior that are too many for a short table.
    details: tuple[str, ...] = ()
    # True if all sources lie below the sensors, so that one plane of them fixes the field above.
    sources_below: bool = False
    # The time in which the medium between the sensors forgets its state, for given parameters.
    memory: Callable[[Params], float] = lambda params: np.inf
