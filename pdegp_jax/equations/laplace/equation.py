"""Laplace's equation as inference sees it."""

from typing import Any

from pdegp_jax.equations.laplace import greens, kernels
from pdegp_jax.fields.generic_kernels import constant, squared_exponential
from pdegp_jax.inference.capabilities import (
    Scanned,
    WithSources,
)
from pdegp_jax.inference.equation import Equation, Params
from pdegp_jax.inference.point_sources import PointSources
from pdegp_jax.regression.gp import GP, with_level
from pdegp_jax.support.pytrees import pytree, static

_FACTORIES: dict[str, Any] = {
    "line": kernels.laplace_line,
    "dipole": kernels.laplace_dipole,
    "log": kernels.laplace_log,
    "cartesian": kernels.laplace_cartesian,
    "ball": kernels.laplace_ball,
    "halfspace": kernels.laplace_halfspace,
}


@pytree
class Laplace(Equation, Scanned, WithSources):
    title = "Laplace equation"
    scanned = "scale"
    misfit_advice = (
        "There may be sources among the sensors: give them as `sources`, or look for them with "
        "`pg.sources.unknown`. Otherwise try another `kernel`."
    )

    kernel: str = static()
    point_sources: PointSources
    center: Any
    reference_length: Any  # r₀ in ln(r/r₀)
    level: Any
    level_std: Any
    order: int = static(default=0)  # of the series for many readings; 0 for none

    def __call__(self, params: Params) -> GP:
        scale, amplitude = params["scale"], params["amplitude"]
        if self.kernel == "squared_exponential":
            kernel = squared_exponential(scale, amplitude=amplitude)
        else:
            kernel = _FACTORIES[self.kernel](scale, amplitude=amplitude, center=self.center)
        if self.order:
            kernel = kernels.with_harmonics(kernel, self.order)
        sources = self.point_sources.sources(greens.laplace(length=self.reference_length), params)
        gp = GP(kernel + constant(amplitude=self.level_std), params["noise"], sources)
        return with_level(gp, self.level)
