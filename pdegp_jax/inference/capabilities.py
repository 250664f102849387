"""Optional pieces of an `Equation`. It inherits from those that it needs."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import numpy as np

from pdegp_jax.fields.observations import Observations
from pdegp_jax.fields.quantities import Quantity
from pdegp_jax.fields.representations import Neighbours
from pdegp_jax.inference.equation import Equation, Params
from pdegp_jax.inference.point_sources import PointSources


class Scanned:
    """The global search runs along one parameter. Without this it tries each, which is slower."""

    @property
    def scanned(self) -> str:
        """Empty if the `seeds` are enough."""
        return ""

    @property
    def also_sought(self) -> tuple[str, ...]:
        """The data must determine these too."""
        return ()

    def phase(self, scanned: np.ndarray, data: Observations) -> np.ndarray:
        """A monotone function of `scanned`, over a unit of which the likelihood is smooth."""
        return np.zeros_like(scanned)

    def seeds(self, data: Observations, priors: Params) -> Params:
        """Starts, if climbing from the priors' medians can miss the peak.

        A few lie along a path, and all climb. More are a cloud, of which only the peaks do.
        """
        return {}


class Sized(ABC):
    """The field is a finite sum, whose size the fit checks."""

    @abstractmethod
    def enlarged(self) -> "Sized | None":
        """With more terms and the same parameters; None if more would add nothing."""

    @abstractmethod
    def finer(self, params: Params) -> list[Params]:
        """Changes of these, under which further terms would show their worth."""

    @abstractmethod
    def is_too_large(self) -> bool:
        """To fit with. One likelihood is still within reach."""

    @abstractmethod
    def is_like(self, other: "Sized") -> bool:
        """Whether the two differ at most in size."""

    @abstractmethod
    def outgrown(self) -> Equation:
        """The same sum, told that it does not suffice."""


class Compound(ABC):
    """The field is a sum of like parts, as many as the evidence asks for."""

    @abstractmethod
    def further_part(self, priors: Params) -> Params:
        """The priors of its parameters; none if there may be no more parts."""

    @abstractmethod
    def starts(self, best: Params) -> list[Params]:
        """From the best parameters so far, guesses for all with one more part."""


class Nearby:
    """For many readings, its kernel has a plan of their neighbours as its representation."""

    neighbours: Neighbours | None


class Restarted:
    """Some arrays have several peaks that no line finds, so the search starts them at random."""

    restarted: ClassVar[dict[str, str]]  # each with the name under which the user knows it


class WithSources:
    """There are point sources. If they lie somewhere in a box, the search finds and counts them."""

    point_sources: PointSources

    def wavelength(self, params: Params) -> float | None:
        """The shortest in a source's field, if it oscillates. It sets the search's grid."""
        return None


class FieldAxis(NamedTuple):
    """The quantity that tells apart the fields along the first axis of the readings."""

    name: str
    unit: str
    values: np.ndarray

    def label(self, value: float) -> str:
        return f"{value:.10g} {self.unit}"


class Swept(ABC):
    """The fields belong to different values of a known quantity, and each has its own GP."""

    per_field: ClassVar[tuple[str, ...]]  # entry i of these parameters affects field i alone

    @abstractmethod
    def field_axis(self) -> FieldAxis: ...

    @abstractmethod
    def for_fields(self, fields: slice | np.ndarray) -> Equation:
        """The equation for some of the fields alone."""


class Excerpted(Swept):
    """The parameters are the same for any number of fields, so a fit needs only an excerpt."""

    @abstractmethod
    def excerpt(self, data: Observations) -> tuple[Equation, Observations]:
        """Its equation keeps all the readings, for predictions."""

    @abstractmethod
    def entire(self) -> Swept | None:
        """Of an excerpt, the equation for all fields."""

    @abstractmethod
    def parts(self) -> Iterator[tuple[Equation, Observations]]:
        """Of an excerpt, all fields in pieces that fit into memory."""


class Spans(NamedTuple):
    """Entry i of each parameter in `names` holds from `borders[i]` to `borders[i + 1]`."""

    names: tuple[str, ...]
    coordinate: int
    borders: np.ndarray


class Piecewise(ABC):
    """Some parameters have a value for each stretch of a coordinate."""

    @abstractmethod
    def spans(self, data: Observations) -> list[Spans]: ...


class Derived(ABC):
    """Further quantities follow from the parameters, and are reported with them."""

    @abstractmethod
    def derived(self, params: Params) -> Params:
        """From all parameters, of which the inferred ones may have leading axes."""


class Accompanied(ABC):
    """Users of this field look at others that follow from it."""

    @abstractmethod
    def quantities(self, data: Observations) -> list[Quantity]:
        """What the report and the files show, the field itself first."""


class Checked(ABC):
    """There are faults that only this equation can see."""

    @abstractmethod
    def require_fits(self, data: Observations) -> None:
        """Raise if the model was made for data that differ in a way that matters."""

    @abstractmethod
    def caveats(self, params: Params, data: Observations) -> list[str]:
        """Warnings, for the best parameters found."""

    def cure(self, data: Observations) -> str:
        """If a misfit would go with another of the model's arguments, a sentence that says so."""
        return ""
