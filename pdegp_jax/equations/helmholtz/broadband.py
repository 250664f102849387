"""Sound in many frequency bins, with amplitude and noise as curves over frequency.

The number of parameters then does not grow with the number of bins.
"""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from pdegp_jax.equations.common import defaults
from pdegp_jax.equations.helmholtz.equation import Acoustic
from pdegp_jax.fields.observations import Observations, select_fields
from pdegp_jax.inference.equation import Description, Params, Sweep
from pdegp_jax.regression.per_field import PerField
from pdegp_jax.support.pytrees import pytree

MOST_BAND_KNOTS = 32  # the limit of `bands`; each knot adds two parameters to the fit
# A fit uses as many bins as have this many covariance entries together, which bounds its cost.
_EXCERPT_COVARIANCE_ENTRIES = 2**17
_EXCERPT_BIN_RANGE = (16, 128)  # the fewest and most bins of a fit, whatever that cost
# The size given to a bin of zeros, relative to the largest bin: negligible, but positive.
_SILENT_BIN_SIZE = 1e-9
_TYPICAL_NOISE_FLOOR = 0.01  # the noise floor's prior median, relative to the median bin's size


@pytree
class Broadband(Acoustic):
    """An `Acoustic` equation that interpolates each bin's amplitude and noise between knots.

    No parameter belongs to a single bin, so a fit needs only an excerpt of the bins.
    """

    knots: Any = None  # the frequencies at which the curves have their parameters
    sizes: Any = None  # (bins, 2): root mean square of the field, and of the readings
    whole: "tuple[Broadband, Observations] | None" = None  # all bins, if this is an excerpt

    def __call__(self, params: Params) -> PerField:
        def curve(name: str) -> Any:
            return jnp.exp(jnp.interp(self.frequency, self.knots, jnp.log(params[name])))

        amplitude = self.sizes[:, 0] * curve("band_amplitude")
        noise = jnp.hypot(self.sizes[:, 1] * curve("band_noise"), params["noise"])
        return Acoustic.__call__(self, params | {"amplitude": amplitude, "noise": noise})

    def sweep(self) -> Sweep:
        return super().sweep()._replace(per_field=(), excerpt=self.excerpt, whole=self.whole)

    def describe(self, priors: Params, data: Observations) -> Description:
        knots = ", ".join(f"{knot:.0f}" for knot in self.knots)
        note = f"Band amplitudes and noises, at {knots} Hz, are relative to each bin's RMS value."
        usual = super().describe(priors, data)
        return usual._replace(conventions=[note, *usual.conventions])

    def require_matching_data(self, data: Observations) -> None:
        if data.y.shape[:-1] != self.frequency.shape:
            raise ValueError(
                f"The model describes {len(self.frequency)} bins, so `data.y` must have that many "
                f"rows; got shape {data.y.shape}."
            )

    def for_fields(self, fields: Any) -> "Broadband":
        selected: Any = Acoustic.for_fields(self, fields)
        return dataclasses.replace(selected, sizes=self.sizes[fields], whole=None)

    def excerpt(self, data: Observations) -> tuple["Broadband", Observations]:
        """Return the equation and the data for the subset of bins that a fit uses."""
        if self.whole is not None:
            is_whole = data.y.shape == self.whole[1].y.shape
            return self.whole[0].excerpt(data) if is_whole else (self, data)
        self.require_matching_data(data)
        fields = self._representative_bins(
            int(np.clip(_EXCERPT_COVARIANCE_ENTRIES // len(data.x) ** 2, *_EXCERPT_BIN_RANGE))
        )
        selected = dataclasses.replace(self.for_fields(fields), whole=(self, data))
        return selected, select_fields(data, fields)

    def _representative_bins(self, count: int) -> np.ndarray:
        """Return the indices of up to `count` bins that span the frequencies, skipping silent ones.

        The bins are split into `count` groups, which alternately give their loudest and their
        middle bin. The lowest and the highest bin stand for the first and the last group.
        """
        sizes, order = np.asarray(self.sizes)[:, 1], np.argsort(self.frequency, kind="stable")
        order = order[sizes[order] > 2 * _SILENT_BIN_SIZE * sizes.max()]
        groups = np.array_split(order, min(count, len(order)))
        bins = [s[len(s) // 2 if i % 2 else np.argmax(sizes[s])] for i, s in enumerate(groups)]
        return np.array([order[0], *bins[1:-1], order[-1]])[: len(bins)]


def band_priors_and_constants(
    frequency: np.ndarray, bands: int, sizes: np.ndarray, is_silent: Any
) -> tuple[Params, dict[str, Any]]:
    """Return the priors of the noise floor and the curves, and `Broadband`'s knots and sizes.

    The knots are evenly spaced in the square root of the frequency.
    """
    if is_silent.all():
        raise ValueError("All readings are zero.")
    low, high = frequency.min() ** 0.5, frequency.max() ** 0.5
    knots = np.unique(np.linspace(low, high, min(bands, len(np.unique(frequency)))) ** 2)
    priors = {
        "noise": defaults.size_prior(_TYPICAL_NOISE_FLOOR * np.median(sizes[~is_silent, 1])),
        "band_amplitude": dist.LogNormal(np.zeros(len(knots)), 1.0),
        "band_noise": defaults.noise_prior(np.ones(len(knots))),
    }
    sizes = np.where(is_silent[:, None], _SILENT_BIN_SIZE * sizes[~is_silent].max(0), sizes)
    return priors, {"knots": knots, "sizes": sizes}
