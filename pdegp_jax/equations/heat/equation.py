"""The heat equation as inference sees it."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pdegp_jax.equations.heat import greens, kernels
from pdegp_jax.equations.heat.state_space import Drive, Mesh, driven_states, mesh_error
from pdegp_jax.fields.generic_kernels import constant
from pdegp_jax.fields.kernel import Kernel
from pdegp_jax.fields.observations import Observations
from pdegp_jax.fields.repeats import Repeats
from pdegp_jax.inference.capabilities import (
    Checked,
    Scanned,
    WithSources,
)
from pdegp_jax.inference.equation import Equation, Params
from pdegp_jax.inference.point_sources import PointSources
from pdegp_jax.regression.gp import GP, with_level, with_repeats, with_sensors_at
from pdegp_jax.support.pytrees import pytree, static

_TOLERATED_MESH_ERROR = 0.5  # of the noise


@pytree
class Heat(Equation, Scanned, WithSources, Checked):
    title = "Heat equation"
    scanned = "diffusivity"
    units: ClassVar[dict[str, str]] = {"diffusivity": "m²/s", "loss": "1/s"}
    timed = True
    undetermined_advice = (
        "A steady state holds no information on it: record a change, such as heating one end, that "
        "reaches the other sensors with a visible delay."
    )
    misfit_advice = (
        "Allow for side losses with `loss=None`. The material may also not be uniform, or a flow "
        "may carry the signal along, which diffusion cannot describe."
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

    def __call__(self, params: Params) -> GP:
        sources = self.point_sources.sources(
            greens.heat(params["diffusivity"], params["loss"]), params
        )
        gp = GP(self._kernel(params), params["noise"], sources, offset_std=params.get("offset_std"))
        return with_repeats(with_sensors_at(with_level(gp, self.level), self.sensors), self.repeats)

    def phase(self, scanned: np.ndarray, data: Observations) -> np.ndarray:
        return np.log(scanned)

    def require_fits(self, data: Observations) -> None:
        if self.sensors is not None and data.sensor is None:
            places = np.unique(np.asarray(data.x)[:, :-1], axis=0)
            if not np.array_equal(places, self.sensors):
                raise ValueError(
                    "The model's offsets are for other sensors: make it from these data."
                )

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
                    f"rivals the noise. Raise `degree` from {self.mesh.coefficients.shape[1] - 1}."
                )
        return warnings

    def _kernel(self, params: Params) -> Kernel:
        diffusivity, amplitude = params["diffusivity"], params["amplitude"]
        if self.mesh is not None:
            return driven_states(self.mesh, diffusivity, params["loss"], self.drive(params))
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

    def drive(self, params: Params) -> Drive:
        return Drive(
            params["amplitude"], params["timescale"], params["initial"], self.level_std, self.start
        )


@jax.jit
def _mesh_error(equation: Heat, params: Params, places: Array) -> Array:
    assert equation.mesh is not None
    physics = params["diffusivity"], params["loss"]
    return jnp.max(mesh_error(equation.mesh, *physics, equation.drive(params), places))
