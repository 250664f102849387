"""The `Equation` class of the Laplace model."""

import dataclasses
from dataclasses import field
from typing import Any

from pdegp_jax.equations.laplace import depths, greens, kernels
from pdegp_jax.fields.generic_kernels import constant, squared_exponential
from pdegp_jax.fields.gp import GP, changed
from pdegp_jax.fields.kernel import Kernel
from pdegp_jax.fields.observations import Observations
from pdegp_jax.inference.equation import (
    Description,
    Enlargement,
    Equation,
    Params,
    SearchHints,
)
from pdegp_jax.inference.point_sources import PointSources
from pdegp_jax.regression.roughness import Roughness
from pdegp_jax.solvers.base import Solver
from pdegp_jax.support.diagnostic import advice
from pdegp_jax.support.pytrees import on_host, pytree, static

_FACTORIES: dict[str, Any] = {
    "line": kernels.laplace_line,
    "dipole": kernels.laplace_dipole,
    "log": kernels.laplace_log,
    "cartesian": kernels.laplace_cartesian,
    "ball": kernels.laplace_ball,
    "halfspace": kernels.laplace_halfspace,
}


@pytree
class Laplace(Equation):
    """Laplace's equation: a harmonic field about an unknown level, with optional point sources."""

    title = "Laplace equation"
    optional_parameters = (depths.REGIONAL_RATIO,)

    kernel: str = static()
    point_sources: PointSources = field()
    center: Any
    reference_length: Any  # r₀ in ln(r/r₀)
    level: Any  # the prior mean of the field's constant part
    level_std: Any
    order: int = static(default=0)  # of the harmonic series that serves many readings; 0 for none
    solver: Solver | None = None
    most_depths: int | None = static(default=None)  # None if the fit may add no layers
    follows_roughness: bool | None = static(default=None)  # whether a fit measures `roughness`
    # The likelihood does not depend on it, so hiding it from JAX saves compiling that again.
    roughness: Roughness | None = on_host(default=None)

    def __call__(self, params: Params) -> GP:
        layers = depths.layers_with_regional(params, self.reference_length)
        kernel, *deeper = (self._kernel(*layer) for layer in layers)
        if self.order:
            kernel = kernels.with_harmonics(kernel, self.order)
        whole = sum(deeper, kernel + constant(amplitude=self.level_std))
        whole = dataclasses.replace(whole, limits=kernel.limits)
        sources = self.point_sources.sources(greens.laplace(length=self.reference_length), params)
        return changed(GP(whole, params["noise"], sources), level=self.level, solver=self.solver)

    def search_hints(self) -> SearchHints:
        return SearchHints(scanned="scale")

    def larger(self, priors: Params) -> Enlargement | None:
        if depths.layer_count(priors) >= (self.most_depths or 0):
            return None
        return Enlargement(self, depths.next_layer_priors(priors), depths.guesses_with_extra_layer)

    def describe(self, priors: Params, data: Observations) -> Description:
        note = "The field is that above its sources. Each scale is a depth below the lowest sensor."
        remedies = (
            self.point_sources.misfit_advice("sources among the sensors"),
            "try another `kernel`",
        )
        usual = super().describe(priors, data)
        return usual._replace(
            conventions=[note] if self.kernel == "halfspace" else [],
            derived=depths.deeper_scales,
            sources_below=self.kernel == "halfspace",
            misfit_remedy=advice(remedies),
        )

    def _kernel(self, scale: Any, amplitude: Any) -> Kernel:
        if self.kernel == "squared_exponential":
            return squared_exponential(scale, amplitude=amplitude)
        return _FACTORIES[self.kernel](scale, amplitude=amplitude, center=self.center)
