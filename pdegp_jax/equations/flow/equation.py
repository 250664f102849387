"""The `Equation` behind `models.flow`."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from pdegp_jax.equations.common import defaults
from pdegp_jax.equations.flow.blind import BlindFields, blind_warnings
from pdegp_jax.equations.flow.kernels import RadialProfile, curl_free, divergence_free
from pdegp_jax.fields.generic_kernels import constant
from pdegp_jax.fields.gp import GP, changed
from pdegp_jax.fields.observations import Observations, present, select
from pdegp_jax.fields.quantities import at_points, curl, divergence, field_of
from pdegp_jax.inference.equation import Description, Equation, Params, SearchHints
from pdegp_jax.regression.conditioning import condition_unchecked
from pdegp_jax.regression.prediction import predict_unchecked
from pdegp_jax.solvers.base import Solver
from pdegp_jax.support.compiled import compiled
from pdegp_jax.support.diagnostic import Diagnostic
from pdegp_jax.support.pytrees import pytree, static

# Each part is named after its nonzero derivative, so the "curl" part is divergence-free.
_KERNELS = {"curl": divergence_free, "divergence": curl_free}
_DERIVATIVES = {"curl": curl, "divergence": divergence}
_SHARE_NAMES = {"curl": "divergence_free_share", "divergence": "curl_free_share"}
# The check for a harmonic field needs only a rough mean square, so small random samples suffice.
_HARMONIC_CHECK_ROWS = 400  # the readings that it conditions on
_HARMONIC_CHECK_POINTS = 300  # the points at which it predicts the derivative
# A field counts as harmonic if its derivative among the sensors is below this fraction of the
# derivative's prior scale. For a typical sample of the prior, the fraction is near 1.
_HARMONIC_DERIVATIVE_RATIO = 0.5
# The prior standard deviation of a blind field, as a share of the uniform part's. A stream may then
# change by its own root mean square within one standard deviation of the sensors' positions.
_BLIND_STD_SHARE = 0.5


@pytree
class Flow(Equation):
    """A steady vector field: the sum of a uniform, a divergence-free and a curl-free part."""

    title = "Vector field"
    units: ClassVar[dict[str, str]] = dict.fromkeys(_SHARE_NAMES.values(), "")

    parts: tuple[str, ...] = static()  # "curl", "divergence" or both
    smoothness: float = static()
    dimension: int = static()
    uniform_std: Any  # the prior standard deviation of the uniform part
    distances: Any  # quantiles of the distances between sensors; None if no shares are inferred
    solver: Solver | None = None
    blind: BlindFields | None = None  # the smooth fields that the sensors do not read, if any

    def __call__(self, params: Params) -> GP:
        kernel = constant(amplitude=self.uniform_std)
        if self.blind is not None:
            kernel += self.blind.kernel(_BLIND_STD_SHARE * self.uniform_std)
        for part in self.parts:
            length, amplitude = params[f"{part}_length"], self._amplitude(part, params)
            kernel += _KERNELS[part](length, amplitude=amplitude, smoothness=self.smoothness)
        return changed(GP(kernel, params["noise"]), solver=self.solver)

    def search_hints(self) -> SearchHints:
        return SearchHints(scanned="", seeds=self._seeds)

    def describe(self, priors: Params, data: Observations) -> Description:
        remedy = "Check that the field is steady, and that it is about as rough everywhere."
        if absent := [part for part in _KERNELS if part not in self.parts]:
            remedy = f"Measured fields seldom obey an exact constraint: leave out `{absent[0]}`."
        usual = super().describe(priors, data)
        return usual._replace(
            quantities=[field_of(data), *(_DERIVATIVES[part](data) for part in self.parts)],
            conventions=self._conventions(),
            derived=self._shares,
            misfit_remedy=remedy,
        )

    def require_matching_data(self, data: Observations) -> None:
        if data.x.shape[1] != self.dimension or not data.of_vectors:
            raise ValueError(
                f"The model is of a vector field in {self.dimension}D; the data are not."
            )

    def check(self, params: Params, data: Observations) -> list[Diagnostic]:
        # The shares rest on the curl and the divergence, so if those are unseen, nothing is added.
        return blind_warnings(data, self.parts) or self._harmonic_warnings(params, data)

    def _harmonic_warnings(self, params: Params, data: Observations) -> list[Diagnostic]:
        """Warn if the field is nearly harmonic, since the shares of the parts then mean nothing.

        Either part can produce a harmonic field. The sign of one is that the leading part's
        derivative is far below its prior scale.
        """
        if not (shares := self._shares(params)):
            return []
        leading = max(self.parts, key=lambda part: shares[_SHARE_NAMES[part]])
        rng = np.random.default_rng(0)
        subset = select(data, rng.permutation(len(data.x))[:_HARMONIC_CHECK_ROWS], 0)
        result = condition_unchecked(self(jax.device_get(params)), subset)
        # Evaluate between the sensors too, since they may all miss a vortex's core.
        ends, along = (
            rng.choice(subset.x, (2, _HARMONIC_CHECK_POINTS)),
            rng.random((_HARMONIC_CHECK_POINTS, 1)),
        )
        points = ends[0] + along * (ends[1] - ends[0])
        found = predict_unchecked(result, at_points([_DERIVATIVES[leading](data)], points), False)
        size = np.sqrt(np.sum(np.abs(found.mean) ** 2 + np.square(found.std)) / len(points))
        if not size < _HARMONIC_DERIVATIVE_RATIO * params[f"{leading}_scale"]:
            return []
        return [
            Diagnostic(
                "harmonic_field",
                "The field has little divergence and little curl, so it may count for either part, "
                "and the shares mean nothing.",
                "If it has none, as a magnet's in free space, Laplace's equation suits it better, "
                "with the vectors as the `gradient`.",
            )
        ]

    def _seeds(self, data: Observations, priors: Params) -> Params:
        """Return starts with opposite length scales, as either part may hold the fine structure."""
        size = fluctuation_size(data)
        lengths = defaults.diameter(data.x) * np.array([0.1, 0.3, 1.0])
        found = {"curl_length": lengths, "divergence_length": lengths[::-1]}
        rms_derivative = {
            p: self._profile(p, found).rms_derivative(self.dimension) for p in _KERNELS
        }
        return found | {f"{part}_scale": size / 2 * rms_derivative[part] for part in _KERNELS}

    def _shares(self, params: Params) -> Params:
        """Return each part's share of the field's variance among the sensors.

        Length scales far beyond the array add nothing to that variance, as they only shift the
        uniform part.
        """
        if self.distances is None:
            return {}
        variances = {
            p: self._amplitude(p, params) ** 2 * self._variance_fraction(p, params)
            for p in self.parts
        }
        total = sum(variances.values())
        return {
            _SHARE_NAMES[part]: np.asarray(variance / total) for part, variance in variances.items()
        }

    def _conventions(self) -> list[str]:
        notes = [f"The field has no {part} at all." for part in _KERNELS if part not in self.parts]
        notes.append("Scales and lengths describe the prior; the maps show the field's own slopes.")
        if self.distances is not None:
            notes.append("The shares are of the field's variance about its mean.")
        if self.dimension == 2 and "curl" in self.parts:
            notes.append("A positive vorticity turns from the first axis towards the second.")
        return notes

    def _profile(self, part: str, params: Params) -> RadialProfile:
        return RadialProfile(params[f"{part}_length"], self.smoothness)

    def _amplitude(self, part: str, params: Params) -> Any:
        return params[f"{part}_scale"] / self._profile(part, params).rms_derivative(self.dimension)

    def _variance_fraction(self, part: str, params: Params) -> np.ndarray:
        """Return the fraction of a part's variance that shows as differences between sensors."""
        lengths = np.asarray(params[f"{part}_length"])[..., None]
        squares = (np.asarray(self.distances) / lengths) ** 2
        return np.asarray(
            _decorrelation(RadialProfile(1.0, self.smoothness), squares, self.dimension)
        )


def fluctuation_size(data: Observations) -> np.ndarray:
    """Return the root mean square of the readings about each frame's best-fitting uniform field."""
    weight, residuals = np.asarray(data.weight), np.array(data.y).reshape(-1, len(data.x))
    for residual, kept in zip(residuals, present(data).reshape(residuals.shape), strict=True):
        residual -= weight @ np.linalg.lstsq(weight[kept], residual[kept])[0]
    fluctuation = defaults.typical_size(residuals.reshape(data.y.shape) + 1e-100, data)
    total = defaults.typical_size(data.y, data)
    # A uniform field has no fluctuation, so its own size must set the scale.
    return fluctuation if fluctuation > 1e-12 * total else 1e-3 * total


@compiled
def _decorrelation(profile: RadialProfile, squares: jax.Array, dimension: int) -> jax.Array:
    """Return the mean of 1 - tr K/d over the squared distances, for a kernel K of unit variance."""
    value, slope = jax.jvp(profile, (squares,), (squares,))
    return jnp.maximum(jnp.mean(1 - value - 2 / dimension * slope, axis=-1), 1e-16)
