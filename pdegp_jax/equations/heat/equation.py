"""The heat equation as inference sees it."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pdegp_jax.equations.common.offsets import require_same_sensors
from pdegp_jax.equations.heat import greens, kernels
from pdegp_jax.equations.heat.coupled import coupled_states
from pdegp_jax.equations.heat.elements import Physics, wave_error
from pdegp_jax.equations.heat.medium import Medium
from pdegp_jax.equations.heat.sketch import curing_velocity
from pdegp_jax.equations.heat.state_space import Drive, Mesh, driven_states
from pdegp_jax.fields.generic_kernels import constant
from pdegp_jax.fields.kernel import Kernel, state_space_kernel
from pdegp_jax.fields.observations import Observations
from pdegp_jax.fields.repeats import Repeats
from pdegp_jax.fields.representations import StateSpace, Windows
from pdegp_jax.fields.sources import Green
from pdegp_jax.inference.capabilities import (
    Checked,
    Derived,
    Piecewise,
    Scanned,
    Spans,
    WithSources,
)
from pdegp_jax.inference.equation import Equation, Params
from pdegp_jax.inference.point_sources import PointSources
from pdegp_jax.regression.gp import GP, with_level, with_repeats, with_sensors_at
from pdegp_jax.support.pytrees import pytree, static

_TOLERATED_MESH_ERROR = 0.5  # of the noise
_LIMITS = (
    "The heat model is valid only between its outermost sensors, from `start` on: give wider "
    "`bounds` or an earlier `start`, or leave the point out."
)
_DAY = 86400


@pytree
class Heat(Equation, Scanned, WithSources, Checked, Derived, Piecewise):
    title = "Heat equation"
    scanned = "diffusivity"
    also_sought = ("velocity",)
    units: ClassVar[dict[str, str]] = {
        "diffusivity": "m²/s",
        "velocity": "m/s",
        "darcy_flux": "m/s",
        "darcy_flux_per_day": "m/day",
        "loss": "1/s",
    }
    timed = True
    undetermined_advice = (
        "Record a change that reaches the other sensors visibly delayed and damped. A steady state "
        "holds no information on it, nor does a signal that a flow carries past unchanged."
    )
    misfit_advice = (
        "The model can allow for side losses (`loss=None`), a flow (`velocity=None`), one that "
        "changes (`window`), and a material that is not uniform (`layers`)."
    )

    kernel: str = static()
    point_sources: PointSources
    start: Any
    level: Any
    level_std: Any
    bounds: Any  # (2,) in 1D
    mesh: Mesh | None  # of the driven kernel
    sensors: Any  # the distinct positions, if they label the offsets
    repeats: Repeats | None = None  # of the readings that the model was made from
    medium: Medium | None = None  # None if it is uniform and at rest

    def __call__(self, params: Params) -> GP:
        sources = self.point_sources.sources(self._green(params), params)
        gp = GP(self._kernel(params), params["noise"], sources, offset_std=params.get("offset_std"))
        return with_repeats(with_sensors_at(with_level(gp, self.level), self.sensors), self.repeats)

    def phase(self, scanned: np.ndarray, data: Observations) -> np.ndarray:
        return np.log(scanned) / (1 if self.medium is None else 2)

    def seeds(self, data: Observations, priors: Params) -> Params:
        return {} if self.medium is None else self.medium.seeds(data)

    def derived(self, params: Params) -> Params:
        if self.medium is None or self.medium.capacity_ratio is None:
            return {}
        flux = params["velocity"] * self.medium.capacity_ratio
        return {"darcy_flux": flux, "darcy_flux_per_day": _DAY * flux}

    def spans(self, data: Observations) -> list[Spans]:
        return [] if self.medium is None else self.medium.spans(data)

    def conventions(self) -> list[str]:
        return [] if self.medium is None else self.medium.conventions()

    def cure(self, data: Observations) -> str:
        if self.mesh is None or self.medium is not None or not (velocity := curing_velocity(data)):
            return ""
        return (
            f"A flow would cure it: with a velocity of about {abs(velocity):.1e} m/s towards "
            f"{'larger' if velocity > 0 else 'smaller'} x, the inner sensors follow from the outer "
            "ones. Add `velocity=None`."
        )

    def require_fits(self, data: Observations) -> None:
        if self.medium is not None:
            self.medium.require_fits(data)
        require_same_sensors(self.sensors, data)

    def caveats(self, params: Params, data: Observations) -> list[str]:
        warnings, places = [], np.unique(np.asarray(data.x)[:, :-1], axis=0)
        if self.mesh is not None and len(places) == 2:
            warnings.append(
                "With only two sensors, the diffusivity rests on an assumption about the far end: "
                f"that the material spans {self.bounds[0]:.4g} to {self.bounds[1]:.4g}, with "
                "little change entering from there. Add a third sensor, or give the true ends as "
                "`bounds`."
            )
        if self.mesh is not None:
            error = float(_mesh_error(self, params, places[:: -(-len(places) // 50), 0]))
            stated = 0 if data.sigma is None else np.median(np.asarray(data.sigma))
            if error > _TOLERATED_MESH_ERROR * np.hypot(float(params["noise"]), stated):
                warnings.append(
                    f"The modes do not suffice for so precise a record: their error of {error:.2g} "
                    f"rivals the noise. Raise `degree` from {self.mesh.degree}."
                )
        return warnings + ([] if self.medium is None else self.medium.caveats(params, places))

    def _kernel(self, params: Params) -> Kernel:
        diffusivity, amplitude = params["diffusivity"], params["amplitude"]
        if self.mesh is not None:
            return state_space_kernel(self._states(self.mesh, params), _LIMITS)
        if self.kernel == "natural":
            kernel = kernels.heat(
                diffusivity, params["length"], amplitude=amplitude, center=self.start
            )
        elif self.kernel == "exterior":
            # The formula has the unit 1/length; this makes `amplitude` a temperature.
            amplitude = amplitude * (self.bounds[1] - self.bounds[0]) ** 0.5
            kernel = kernels.heat_exterior(
                diffusivity, *self.bounds, amplitude=amplitude, center=self.start
            )
        else:
            kernel = kernels.stretched_exponential(
                params["length"], params["length"] ** 2 / diffusivity, amplitude
            )
        return kernel + constant(amplitude=self.level_std)

    def _states(self, mesh: Mesh, params: Params) -> StateSpace | Windows:
        sizes = params["amplitude"], params["timescale"], params["initial"], self.level_std
        if (medium := self.medium) is None:
            return driven_states(
                mesh, params["diffusivity"], params["loss"], Drive(*sizes, self.start)
            )
        physics = _physics(self, params)

        def from_on(entry: tuple[Array, Array]) -> StateSpace:
            velocity, start = entry
            drive = Drive(*sizes, start)
            return coupled_states(mesh, physics._replace(velocity=velocity), drive, medium.step)

        if medium.windows is None:
            return from_on((physics.velocity, self.start))
        return Windows(lax.map(from_on, (physics.velocity, medium.windows)), medium.window_rows)

    def _green(self, params: Params) -> Green:
        """Only a uniform medium with one velocity takes sources."""
        diffusivity, velocity = (jnp.mean(params.get(n, 0.0)) for n in ("diffusivity", "velocity"))
        return greens.heat(diffusivity, params["loss"], velocity=velocity)


def _physics(equation: Heat, params: Params) -> Physics:
    assert equation.mesh is not None
    borders, layers = equation.mesh.borders, getattr(equation.medium, "layers", None)
    layer = jnp.searchsorted(np.zeros(0) if layers is None else layers, borders[:-1], side="right")
    diffusivity = jnp.atleast_1d(params["diffusivity"])[layer]
    return Physics(diffusivity, params.get("velocity", 0.0), params["loss"])


@jax.jit
def _mesh_error(equation: Heat, params: Params, places: Array) -> Array:
    assert equation.mesh is not None
    physics, drive = _physics(equation, params), (params["amplitude"], params["timescale"])
    velocities = jnp.ravel(physics.velocity)
    fastest = physics._replace(velocity=velocities[jnp.argmax(jnp.abs(velocities))])
    return wave_error(equation.mesh.borders, equation.mesh.degree, fastest, *drive, places).max()
