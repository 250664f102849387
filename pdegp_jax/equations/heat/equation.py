"""The `Equation` behind `models.heat`."""

from dataclasses import field, replace
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pdegp_jax.equations.common.offsets import require_same_sensors
from pdegp_jax.equations.heat import greens, kernels, rod
from pdegp_jax.equations.heat.coupled import coupled_states
from pdegp_jax.equations.heat.elements import Physics, wave_error
from pdegp_jax.equations.heat.inlet import inlet_warnings
from pdegp_jax.equations.heat.medium import Medium
from pdegp_jax.equations.heat.missing_flow import velocity_explaining_misfit
from pdegp_jax.equations.heat.state_space import Drive, Mesh, driven_states
from pdegp_jax.fields.generic_kernels import constant
from pdegp_jax.fields.gp import GP, Visits, changed
from pdegp_jax.fields.kernel import Kernel, state_space_kernel
from pdegp_jax.fields.observations import Observations
from pdegp_jax.fields.representations import StateSpace, Windows
from pdegp_jax.fields.sources import Green
from pdegp_jax.inference.equation import (
    Description,
    Equation,
    Params,
    SearchHints,
)
from pdegp_jax.inference.point_sources import PointSources
from pdegp_jax.inference.priors import is_inferred
from pdegp_jax.solvers.base import Solver
from pdegp_jax.solvers.kalman.solver import Kalman
from pdegp_jax.solvers.kalman.windows import WindowedKalman
from pdegp_jax.support.checks import array_module
from pdegp_jax.support.diagnostic import Diagnostic, advice, listing
from pdegp_jax.support.pytrees import assign, pytree, static

# The mesh's error, as a fraction of the noise, above which a fit warns. At this value it adds a
# quarter to the noise's variance.
_MAX_MESH_ERROR_TO_NOISE = 0.5
_OUTSIDE_MODEL_MESSAGE = (
    "The heat model is valid only between its outermost sensors, from `start` on: give wider "
    "`bounds` or an earlier `start`, or leave the point out."
)
_UNDETERMINED_REMEDY = (
    "Record a change that reaches the other sensors visibly delayed and damped. A steady state "
    "holds no information on it, nor does a signal that a flow carries past unchanged."
)
_VISITS_NOTE = (
    "The readings are taken as {} logs, between which the calibration may shift by shift_std."
)
_PRIOR_REMEDY = (
    "Read the sensors often enough to follow a change as it passes from one to the next, or add a "
    "sensor between them."
)
# The lag, in timescales, by which the correlation of the signal at an end has fallen below 1/e.
_DRIVE_MEMORY_TIMESCALES = 2.0
# Beyond this many rows, a fit on averages gains more than compiling for two sizes loses.
_LONG_SERIES_ROWS = 4096
_LONG_EVEN_SERIES_ROWS = 16384  # the same for evenly spaced times, whose likelihood is quicker
_FLUX_SECONDS_PER_DAY = 86400  # converts the Darcy flux from m/s to m/day


@pytree
class Heat(Equation):
    """The heat equation with one of its kernels, and the constants that were read from the data."""

    title = "Heat equation"
    units: ClassVar[dict[str, str]] = {
        "diffusivity": "m²/s",
        "velocity": "m/s",
        "darcy_flux": "m/s",
        "darcy_flux_per_day": "m/day",
        "loss": "1/s",
    }
    timed = True
    optional_parameters = ("shift_std",)

    kernel: str = static()
    point_sources: PointSources = field()
    start: Any  # the time origin
    level: Any  # the prior mean of the ambient level
    level_std: Any  # the prior standard deviation of the ambient level
    bounds: Any  # the rod's ends in 1D, shape (2,); None in more dimensions
    mesh: Mesh | None  # None unless the kernel is the driven one
    sensors: Any  # the distinct positions, if these identify the sensors' offsets; else None
    solver: Solver | None = None  # planned for the readings that the model was made from
    medium: Medium | None = None  # None for a uniform medium at rest
    visit_borders: Any = None  # the times that separate a borehole's logs; None for other records

    def __post_init__(self) -> None:
        """Give the driven kernel an unplanned solver if it has none, as after loading a file."""
        if self.solver is None and self.mesh is not None:
            has_windows = self.medium is not None and self.medium.windows is not None
            assign(self, solver=WindowedKalman() if has_windows else Kalman())

    def __call__(self, params: Params) -> GP:
        sources = self.point_sources.sources(self._green(params), params)
        gp = GP(self._kernel(params), params["noise"], sources, offset_std=params.get("offset_std"))
        if self.visit_borders is not None and "shift_std" in params:
            gp = changed(gp, visits=Visits(self.visit_borders, params["shift_std"]))
        return changed(gp, level=self.level, sensor_positions=self.sensors, solver=self.solver)

    def search_hints(self) -> SearchHints:
        medium = self.medium
        return SearchHints(
            scanned="diffusivity",
            also_sought=("velocity",),
            phase=lambda values, data: np.log(values) / (1 if medium is None else 2),
            seeds=lambda data, priors: {} if medium is None else medium.seeds(data),
            needs_all_rows=True,
        )

    def describe(self, priors: Params, data: Observations) -> Description:
        usual = super().describe(priors, data)
        notes = [] if self.medium is None else self.medium.conventions()
        if self.visit_borders is not None and "shift_std" in priors:
            notes = [*notes, _VISITS_NOTE.format(len(self.visit_borders) + 1)]
        return usual._replace(
            conventions=notes,
            spans=[] if self.medium is None else self.medium.spans(data),
            derived=self._darcy_fluxes,
            undetermined_remedy=_UNDETERMINED_REMEDY,
            misfit_remedy=self._unused_options_remedy(priors) or usual.misfit_remedy,
            diagnose_misfit=lambda: self._missing_flow_remedy(data),
            prior_remedy=_PRIOR_REMEDY,
            memory=self._memory,
        )

    def is_long(self, data: Observations) -> bool:
        # A release of heat happens at one moment, and a borehole's logs are no time series.
        if (
            self.mesh is None
            or self.point_sources.known is not None
            or self.visit_borders is not None
        ):
            return False
        has_repeats = isinstance(self.solver, Kalman) and self.solver.repeats is not None
        return len(data.x) > (_LONG_EVEN_SERIES_ROWS if has_repeats else _LONG_SERIES_ROWS)

    def for_averages(self, averages: Observations, width: float) -> "Heat":
        medium = None if self.medium is None else self.medium.for_averages(averages, width)
        start = np.minimum(self.start, np.asarray(averages.x)[:, -1].min() - width / 2)
        return replace(self, start=np.asarray(start), medium=medium, solver=None)

    def require_matching_data(self, data: Observations) -> None:
        if self.medium is not None:
            self.medium.require_matching_data(data)
        require_same_sensors(self.sensors, data)

    def check(self, params: Params, data: Observations) -> list[Diagnostic]:
        if self.mesh is None:
            return []
        warnings, places = [], np.unique(np.asarray(data.x)[:, :-1], axis=0)
        if len(places) == 2:
            are_default = np.array_equal(
                self.bounds, rod.interval(data, None, "driven", self.medium)
            )
            warnings.append(
                Diagnostic(
                    "two_sensors",
                    "With only two sensors, the diffusivity rests on an assumption about the far "
                    f"end: that the material spans {self.bounds[0]:.4g} to {self.bounds[1]:.4g}, "
                    "with little change entering from there.",
                    advice(["add a third sensor", "give the true ends as `bounds`" * are_default]),
                )
            )
        error = self._mesh_error(self.mesh, params, places[:: -(-len(places) // 50), 0])
        stated = 0 if data.sigma is None else np.median(np.asarray(data.sigma))
        if error > _MAX_MESH_ERROR_TO_NOISE * np.hypot(float(params["noise"]), stated):
            warnings.append(
                Diagnostic(
                    "mesh_too_coarse",
                    "The mesh is too coarse for such precise readings: its error of "
                    f"{error:.2g} rivals the noise.",
                    f"Raise `degree` from {self.mesh.degree}.",
                )
            )
        if (medium := self.medium) is None:
            return warnings
        if medium.moving and medium.layers is None and medium.windows is None:
            warnings += inlet_warnings(
                data, float(params["diffusivity"]), float(params["velocity"])
            )
        return warnings + medium.check(params, places)

    def _mesh_error(self, mesh: Mesh, params: Params, places: np.ndarray) -> float:
        """Return the mesh's largest error among `places`, at the fastest of the velocities."""
        params = {name: np.asarray(value) for name, value in params.items()}
        physics, drive = _physics(self, params), (params["amplitude"], params["timescale"])
        velocities = np.ravel(physics.velocity)
        fastest = physics._replace(velocity=velocities[np.argmax(np.abs(velocities))])
        return float(
            np.max(wave_error(np.asarray(mesh.borders), mesh.degree, fastest, *drive, places))
        )

    def _memory(self, params: Params) -> float:
        """Return the time in which both the rod and the signals at its ends forget their state."""
        if self.mesh is None:  # the other kernels follow from one initial state for ever
            return np.inf
        length, speed = np.ptp(self.bounds), np.abs(params.get("velocity", 0.0)).min()
        rate = np.min(params["diffusivity"]) * (np.pi / length) ** 2 + speed / length
        of_ends = _DRIVE_MEMORY_TIMESCALES * params["timescale"]
        return float(max(1 / (rate + params["loss"]), of_ends))

    def _unused_options_remedy(self, priors: Params) -> str:
        """Return advice that lists the physics which the model could still allow for, or ""."""
        if self.mesh is None:  # only the driven kernel has these options
            return ""
        medium, has_sources = self.medium, self.point_sources.known is not None
        has_loss = is_inferred(priors["loss"]) or np.any(np.asarray(priors["loss"]))
        has_windows = medium is not None and medium.windows is not None
        has_layers = medium is not None and medium.layers is not None
        lacking = {
            "side losses (`loss=None`)": not has_loss,
            "a flow (`velocity=None`)": medium is None or not medium.moving,
            "a flow that changes (`window`)": not (has_windows or has_sources),
            "a material that is not uniform (`layers`)": not (has_layers or has_sources),
        }
        options = listing([option for option, is_lacking in lacking.items() if is_lacking])
        return options and f"The model can allow for {options}."

    def _darcy_fluxes(self, params: Params) -> Params:
        if self.medium is None or self.medium.capacity_ratio is None:
            return {}
        flux = params["velocity"] * self.medium.capacity_ratio
        return {"darcy_flux": flux, "darcy_flux_per_day": _FLUX_SECONDS_PER_DAY * flux}

    def _missing_flow_remedy(self, data: Observations) -> str:
        """Return the advice to infer a velocity if a flow would explain the misfit, or ""."""
        if (
            self.mesh is None
            or self.medium is not None
            or not (velocity := velocity_explaining_misfit(data))
        ):
            return ""
        return (
            f"A flow would cure it: with a velocity of about {abs(velocity):.1e} m/s towards "
            f"{'larger' if velocity > 0 else 'smaller'} x, the inner sensors follow from the outer "
            "ones. Add `velocity=None`."
        )

    def _kernel(self, params: Params) -> Kernel:
        diffusivity, amplitude = params["diffusivity"], params["amplitude"]
        if self.mesh is not None:
            return state_space_kernel(self._states(self.mesh, params), _OUTSIDE_MODEL_MESSAGE)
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
            kernel = kernels.space_time_squared_exponential(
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

        def states_from(entry: tuple[Array, Array]) -> StateSpace:
            velocity, start = entry
            drive = Drive(*sizes, start)
            return coupled_states(mesh, physics._replace(velocity=velocity), drive, medium.step)

        if medium.windows is None:
            return states_from((physics.velocity, self.start))
        return Windows(lax.map(states_from, (physics.velocity, medium.windows)), medium.window_rows)

    def _green(self, params: Params) -> Green:
        """Return the sources' Green's function. Sources need a uniform medium and one velocity."""
        diffusivity, velocity = (jnp.mean(params.get(n, 0.0)) for n in ("diffusivity", "velocity"))
        return greens.heat(diffusivity, params["loss"], velocity=velocity)


def _physics(equation: Heat, params: Params) -> Physics:
    """Return the equation's coefficients, giving each element the diffusivity of its layer."""
    assert equation.mesh is not None
    borders, layers = equation.mesh.borders, getattr(equation.medium, "layers", None)
    xp = array_module(borders, params)
    layer = xp.searchsorted(np.zeros(0) if layers is None else layers, borders[:-1], side="right")
    diffusivity = xp.atleast_1d(params["diffusivity"])[layer]
    return Physics(diffusivity, params.get("velocity", 0.0), params["loss"])
