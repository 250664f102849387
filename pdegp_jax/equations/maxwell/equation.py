"""The `Equation` class of the Maxwell model."""

import math
from dataclasses import field
from typing import Any, ClassVar

import numpy as np
from jax.tree_util import Partial

from pdegp_jax.equations.common import defaults
from pdegp_jax.equations.common.lobes import Lobes
from pdegp_jax.equations.common.waves import Waves
from pdegp_jax.equations.maxwell import kernels
from pdegp_jax.fields.gp import GP
from pdegp_jax.fields.observations import Observations
from pdegp_jax.fields.quantities import Quantity, curl, field_of
from pdegp_jax.inference.equation import Description, Params, SearchHints
from pdegp_jax.inference.point_sources import PointSources
from pdegp_jax.support.diagnostic import advice
from pdegp_jax.support.pytrees import pytree, static


@pytree
class Maxwell(Waves):
    """Maxwell's equations for the electric field at one frequency, with optional dipoles."""

    title = "Maxwell's equations"
    units: ClassVar[dict[str, str]] = {"wavenumber": "rad/m"}

    point_sources: PointSources = field()
    impedance: Any  # the medium's wave impedance η, in ohms
    standing: bool = static()  # whether the readings are real, as those of a standing wave are
    lobes: Lobes | None = None

    def __call__(self, params: Params) -> GP:
        wavenumber = params["wavenumber"]
        # E = -iωμ G·Il, and ωμ = kη.
        factor = -1j * wavenumber * self.impedance * self._phasor
        green = Partial(kernels.dipole, wavenumber, factor)
        sources = self.point_sources.sources(green, params, vectors=True)
        if (spectrum := self.spectrum(params)) is None:
            kernel = kernels.maxwell(wavenumber, amplitude=params["amplitude"])
        else:
            kernel = kernels.with_lobes(wavenumber, spectrum, params["amplitude"])
        return GP(kernel, params["noise"], sources)

    def wavenumbers(self, value: Any) -> Any:
        return value

    def stretch(self, value: Any, reference: Any) -> Any:
        return reference / value

    def search_hints(self) -> SearchHints:
        return SearchHints(scanned="wavenumber", phase=self._phase, wavelength=self._wavelength)

    def describe(self, priors: Params, data: Observations) -> Description:
        usual = super().describe(priors, data)
        return usual._replace(
            quantities=self._quantities(data),
            conventions=[*self._conventions(), *usual.conventions],
            misfit_remedy=(
                "Check the range of the prior, the sign of the phase and the order of the "
                f"components. {advice([self.point_sources.misfit_advice('dipoles')])}"
            ),
        )

    def _phase(self, scanned: np.ndarray, data: Observations) -> np.ndarray:
        """Return the phase across the array, in radians, for each scanned wavenumber."""
        return scanned * defaults.diameter(
            data.x, self.point_sources.known if self.standing else None
        )

    def _wavelength(self, params: Params) -> float:
        return 2 * math.pi / float(params["wavenumber"])

    def _quantities(self, data: Observations) -> list[Quantity]:
        def by_faraday(params: Params) -> Any:
            factor = 1j / self._phasor / (params["wavenumber"] * self.impedance)
            return factor.real if self.standing else factor

        electric = field_of(data)._replace(name="Electric field", symbol="E")
        return [electric, curl(data)._replace(name="Magnetic field", symbol="H", factor=by_faraday)]

    def _conventions(self) -> list[str]:
        time = (
            "The readings are real, so E goes as cos ωt, and H and currents as sin ωt."
            if self.standing
            else "Fields go as exp(+iωt)."
        )
        sources = self.point_sources.known is not None or self.point_sources.box is not None
        return [
            time,
            f"For E in V/m and a wave impedance of {self.impedance:.5g} Ω, H is in A/m"
            f"{', and a strength is a current moment in A·m' * sources}.",
        ]

    @property
    def _phasor(self) -> complex:
        """The phasor of a current or a magnetic field of size 1: sin ωt in a standing wave."""
        return -1j if self.standing else 1
