"""The `Equation` classes of Helmholtz models, at one frequency or at many."""

import dataclasses
import math
from dataclasses import field
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from pdegp_jax.equations.common import defaults
from pdegp_jax.equations.common.lobes import Lobes
from pdegp_jax.equations.common.waves import Waves
from pdegp_jax.equations.helmholtz import greens, kernels, plane_waves
from pdegp_jax.equations.helmholtz.exterior import Shell
from pdegp_jax.fields.generic_kernels import constant, squared_exponential
from pdegp_jax.fields.gp import GP, changed
from pdegp_jax.fields.kernel import Kernel, Shortcut
from pdegp_jax.fields.observations import Observations
from pdegp_jax.inference.equation import Description, FieldAxis, Params, SearchHints, Sweep
from pdegp_jax.inference.point_sources import PointSources
from pdegp_jax.regression.per_field import PerField
from pdegp_jax.support.diagnostic import advice
from pdegp_jax.support.pytrees import pytree, static


@pytree
class Helmholtz(Waves):
    """The Helmholtz equation at one wavenumber, with optional point sources and constant level."""

    title = "Helmholtz equation"
    units: ClassVar[dict[str, str]] = {"wavenumber": "rad/m"}

    kernel: str = static()
    point_sources: PointSources = field()
    # The plane-wave expansion that serves many readings: its quadrature degree (0 for none), its
    # center, and the largest k · distance for which it is exact.
    degree: int = static(default=0)
    center: Any = None
    largest_phase: Any = None
    level: Any = None  # the prior mean of a constant offset, or None if there is none
    level_std: Any = None
    shell: Shell | None = None  # for the exterior kernel
    lobes: Lobes | None = None

    def __call__(self, params: Params) -> Any:
        wavenumber, amplitude = params["wavenumber"], params["amplitude"]
        if self.kernel == "squared_exponential":
            kernel = squared_exponential(math.pi / wavenumber, amplitude=amplitude)
        elif self.shell is not None:
            kernel = self.shell.kernel(wavenumber, params)
        elif self.kernel == "directional":
            kernel = kernels.directional_from_vector(
                wavenumber, _arrival_vector(params["anisotropy"]), amplitude
            )
        else:
            kernel = self._from_all_sides(params)
        sources = self.point_sources.sources(greens.helmholtz(wavenumber), params)
        if self.level is None:
            return GP(kernel, params["noise"], sources)
        kernel += constant(amplitude=self.level_std)
        return changed(GP(kernel, params["noise"], sources), level=self.level)

    def wavenumbers(self, value: Any) -> Any:
        return value

    def stretch(self, value: Any, reference: Any) -> Any:
        return reference / value

    def search_hints(self) -> SearchHints:
        return SearchHints(
            scanned=self.physical_name,
            phase=self._phase,
            restarted={"anisotropy": "direction"},
            wavelength=self._wavelength,
        )

    def describe(self, priors: Params, data: Observations) -> Description:
        remedies = (
            self.point_sources.misfit_advice("sources"),
            "allow for a constant with `level=True`" if self.level is None else None,
        )
        usual = super().describe(priors, data)
        return usual._replace(
            sphere=None if self.shell is None else (self.shell.center, self.shell.distance),
            derived=self._direction if self.kernel == "directional" else usual.derived,
            misfit_remedy=(
                "Check the dimension (an array in a room needs all three coordinates), the range "
                f"of the prior and the sign of the phase. {advice(remedies)}"
            ),
        )

    def _from_all_sides(self, params: Params) -> Kernel:
        """Return the isotropic kernel, plus any lobes that the parameters describe."""
        wavenumber, amplitude = params["wavenumber"], params["amplitude"]
        if self.lobes is None or (spectrum := self.spectrum(params)) is None:
            kernel = kernels.helmholtz(wavenumber, amplitude=amplitude)
            basis = self.degree, self.center, self.largest_phase
            return plane_waves.with_plane_waves(kernel, *basis) if self.degree else kernel
        kernel = kernels.with_lobes(wavenumber, spectrum, amplitude)
        if self.lobes.rank == len(self.lobes.axes):
            return kernel
        one_sided: Any = self.spectrum(params, symmetric=False)
        on_array = kernels.with_lobes(wavenumber, one_sided, amplitude)
        shortcut = Shortcut(on_array, Partial(Lobes.is_on_array, self.lobes))
        return dataclasses.replace(kernel, shortcut=shortcut)

    def _phase(self, scanned: np.ndarray, data: Observations) -> np.ndarray:
        """Return the phase across the array, in radians, for each scanned value."""
        # A complex strength absorbs the phase of the path from its source.
        sources = None if np.iscomplexobj(data.y) else self.point_sources.known
        return self._highest_wavenumber(scanned) * defaults.diameter(data.x, sources)

    def _wavelength(self, params: Params) -> float:
        return 2 * math.pi / float(self._highest_wavenumber(params[self.physical_name]))

    def _direction(self, params: Params) -> Params:
        """Derive the reported `direction` and `concentration` from the parameter `anisotropy`."""
        arrival = np.asarray(_arrival_vector(params["anisotropy"]))
        concentration = np.linalg.norm(arrival, axis=-1)
        return {"direction": arrival / concentration[..., None], "concentration": concentration}

    def _highest_wavenumber(self, scanned: Any) -> Any:
        return scanned


@pytree
class Acoustic(Helmholtz):
    """Helmholtz fields at several frequencies that share one speed, each with its own GP."""

    title = "Helmholtz equation across frequencies"
    units: ClassVar[dict[str, str]] = {"speed": "m/s"}

    frequency: Any = None

    def __call__(self, params: Params) -> PerField:
        def at_frequency(amplitude: Array, noise: Array, constants: tuple[Any, ...]) -> GP:
            one, own = self._with_constants(*constants), {"amplitude": amplitude, "noise": noise}
            own["wavenumber"] = one.wavenumbers(params["speed"])
            return Helmholtz.__call__(one, params | own)

        scales = params["amplitude"], params["noise"]
        return PerField(jax.vmap(at_frequency)(*scales, self._per_frequency_constants()))

    def wavenumbers(self, value: Any) -> Any:
        return 2 * math.pi * self.frequency / value

    def stretch(self, value: Any, reference: Any) -> Any:
        return value / reference

    def sweep(self) -> Sweep:
        axis = FieldAxis("frequency", "Hz", np.asarray(self.frequency))
        return Sweep(axis, ("amplitude", "noise"), self.for_fields)

    def for_fields(self, fields: Any) -> "Acoustic":
        """Return the equation for the frequencies that the index `fields` selects."""
        own = jax.tree.map(lambda values: values[fields], self._per_frequency_constants())
        return self._with_constants(*own)

    def _per_frequency_constants(self) -> tuple[Any, ...]:
        """Return the constants with an entry per frequency, as `_with_constants` takes them."""
        return self.frequency, self.point_sources.strength_std, self.level, self.level_std

    def _with_constants(self, frequency: Any, std: Any, level: Any, level_std: Any) -> "Acoustic":
        point_sources = dataclasses.replace(self.point_sources, strength_std=std)
        return dataclasses.replace(
            self, frequency=frequency, point_sources=point_sources, level=level, level_std=level_std
        )

    def _highest_wavenumber(self, scanned: Any) -> Any:
        return 2 * math.pi * float(np.max(self.frequency)) / scanned


def _arrival_vector(anisotropy: Array) -> Array:
    """Map a standard normal vector to βη, the concentration times the direction of arrival.

    Every direction is then equally likely, and β ranges from 0 to thousands.
    """
    return anisotropy * (1 + jnp.sum(anisotropy**2, axis=-1, keepdims=True)) ** 2 / 2
