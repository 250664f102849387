"""Laplace's equation as inference sees it."""

import dataclasses
from typing import Any

import numpy as np

from pdegp_jax.equations.laplace import depths, greens, kernels
from pdegp_jax.fields.generic_kernels import constant, squared_exponential
from pdegp_jax.fields.kernel import Kernel
from pdegp_jax.fields.representations import Neighbours
from pdegp_jax.inference.capabilities import Compound, Derived, Nearby, Scanned, WithSources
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
class Laplace(Equation, Scanned, WithSources, Compound, Derived, Nearby):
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
    neighbours: Neighbours | None = None
    most_depths: int | None = static(default=None)  # None if their number is settled

    def __call__(self, params: Params) -> GP:
        kernel, *deeper = (self._kernel(*layer) for layer in depths.layers(params))
        if self.order:
            kernel = kernels.with_harmonics(kernel, self.order)
        whole = sum(deeper, kernel + constant(amplitude=self.level_std))
        form = self.neighbours or whole.representation
        whole = dataclasses.replace(whole, limits=kernel.limits, representation=form)
        sources = self.point_sources.sources(greens.laplace(length=self.reference_length), params)
        return with_level(GP(whole, params["noise"], sources), self.level)

    def conventions(self) -> list[str]:
        said = "The field is that above its sources. Each scale is a depth below the lowest sensor."
        return [said] * (self.kernel == "halfspace")

    def further_part(self, priors: Params) -> Params:
        is_open = depths.count(priors) < (self.most_depths or 0)
        return depths.further_priors(priors) if is_open else {}

    def starts(self, best: Params) -> list[Params]:
        return depths.with_one_more(best)

    def derived(self, params: Params) -> Params:
        deeper = enumerate(depths.layers(params)[1:], 2)
        return {f"scale_{number}": np.asarray(depth) for number, (depth, _) in deeper}

    def _kernel(self, scale: Any, amplitude: Any) -> Kernel:
        if self.kernel == "squared_exponential":
            return squared_exponential(scale, amplitude=amplitude)
        return _FACTORIES[self.kernel](scale, amplitude=amplitude, center=self.center)
