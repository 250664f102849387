"""What the equations of time-harmonic waves share: their lobes, and the limits of a flat array."""

from abc import abstractmethod
from typing import Any

import numpy as np

from pdegp_jax.equations.common import defaults
from pdegp_jax.equations.common.beamforming import guesses_with_more_lobes
from pdegp_jax.equations.common.lobes import Lobes, Spectrum, lobe_count, lobe_names
from pdegp_jax.fields.observations import Observations
from pdegp_jax.inference.allowance import GIVEN_PRIOR
from pdegp_jax.inference.equation import Description, Enlargement, Equation, OneSided, Params
from pdegp_jax.support.diagnostic import Diagnostic
from pdegp_jax.support.geometry import spanned_dimensions

# A flat array fixes the physical parameter by the waves that graze it. They are taken to be there
# if the lobes have less than so many decibels over the diffuse part,
_MOST_DIRECT_TO_DIFFUSE = 10.0
# and on a line if it also resolves this many waves, over all fields. With fewer, a fan of waves
# from the side is often as even and as symmetric as a diffuse field.
_LEAST_WAVES_ON_A_LINE = 100
# Else the fastest trace is a share g of the wave vector, whose distribution function is g to this
# power, by the dimensions of the array. That is about so for three random directions.
_TRACE_SHARE_POWER = {1: 3, 2: 12}
_FLAT_ARRAY_REMEDY = (
    "Add sensors outside the line or plane of the others, record a source that lies in it, state "
    "a near source as `sources`, or give the value."
)


class Waves(Equation):
    """An equation whose field is a sum of plane waves, with one physical parameter."""

    lobes: Lobes | None  # None if the waves come from all directions alike

    @abstractmethod
    def wavenumbers(self, value: Any) -> Any:
        """Return k for a value of the physical parameter: one number, or one for each field."""

    @abstractmethod
    def stretch(self, value: Any, reference: Any) -> Any:
        """Return the wavelength at one value of the physical parameter over that at another."""

    @property
    def physical_name(self) -> str:
        (name,) = self.units
        return name

    def spectrum(self, params: Params, symmetric: bool = True) -> Spectrum | None:
        """Return the power over directions, or None if the parameters describe no lobe."""
        if self.lobes is None or not lobe_count(params):
            return None
        return self.lobes.spectrum(params, self._stretch(params), symmetric)

    def log_factor(self, params: Params) -> Any:
        return 0.0 if self.lobes is None else self.lobes.log_factor(params, self._stretch(params))

    def larger(self, priors: Params) -> Enlargement | None:
        if (lobes := self.lobes) is None or lobe_count(priors) >= lobes.most:
            return None

        def starts(params: Params, data: Observations) -> list[Params]:
            name, stretch = self.physical_name, float(self._stretch(params))
            k = np.asarray(self.wavenumbers(params[name]))
            return guesses_with_more_lobes(self, lobes, name, k, stretch, params, data)

        return Enlargement(self, lobes.next_priors(priors), starts)

    def approximated(self, priors: Params) -> list[str]:
        return lobe_names(priors)

    def one_sided(self, params: Params, data: Observations) -> dict[str, OneSided]:
        if not (rank := self._flat_rank(params, data)) or self._sees_grazing_waves(params, data):
            return {}

        def likelihood(values: np.ndarray, bound: float) -> np.ndarray:
            share = self.stretch(values, bound)
            return np.where(share < 1, np.clip(share, 0, 1) ** _TRACE_SHARE_POWER[rank], 0)

        name, side = self.physical_name, "lower" if self.stretch(2.0, 1.0) > 1 else "higher"
        finding = (
            f"The sensors lie {'on a line' if rank == 1 else 'in a plane'}, and see only how fast "
            f"the waves sweep along it. Unless some arrive at a grazing angle, `{name}` may be far "
            f"{side} than the estimate, so its interval is widened on that side. Predictions among "
            "the sensors do not suffer."
        )
        return {name: OneSided(likelihood, Diagnostic("flat_array", finding, _FLAT_ARRAY_REMEDY))}

    def describe(self, priors: Params, data: Observations) -> Description:
        count, x = lobe_count(priors), np.asarray(data.x)
        note = (
            f"Besides waves from all sides, the fit found {count} lobe{'s' * (count > 1)} of "
            "stronger ones. A lobe's level is in dB, its spread is in radians, and its direction "
            "points towards the source."
        )
        remedy = (
            _FLAT_ARRAY_REMEDY
            if spanned_dimensions(x) < x.shape[1]
            else "Add sensors inside the region: those on a closed surface fit almost any value. "
            "Or give the value."
        )
        directions = [f"lobe_direction_{i + 1}" for i in range(count)]
        usual = super().describe(priors, data)
        return usual._replace(
            conventions=[note] if count else [],
            derived=self._directions,
            details=(*lobe_names(priors), *directions, self.physical_name + GIVEN_PRIOR),
            broadest=lambda params: {
                n: v for n, v in params.items() if n not in lobe_names(params)
            },
            undetermined_remedy=defaults.UNRESOLVED_WAVE_REMEDY,
            prior_remedy=remedy,
        )

    def _flat_rank(self, params: Params, data: Observations) -> int:
        """Return the dimensions of an array that only bounds the physical parameter, or else 0.

        Sources, slopes and vectors all show what happens across an array.
        """
        x, has_sources = np.asarray(data.x), self.point_sources.positions(params) is not None
        if has_sources or data.direction is not None or data.of_vectors:
            return 0
        return spanned_dimensions(x) % x.shape[1]

    def _sees_grazing_waves(self, params: Params, data: Observations) -> bool:
        if self.lobes is None or params.get("direct_to_diffuse", 0.0) > _MOST_DIRECT_TO_DIFFUSE:
            return False
        phases = np.asarray(self.wavenumbers(params[self.physical_name])) * 2 * self.lobes.size
        waves = np.broadcast_to(np.minimum(phases / np.pi, len(data.x)), data.y.shape[:-1]).sum()
        return self.lobes.rank > 1 or waves >= _LEAST_WAVES_ON_A_LINE

    def _directions(self, params: Params) -> Params:
        return {} if self.lobes is None else self.lobes.directions(params, self._stretch(params))

    def _stretch(self, params: Params) -> Any:
        assert self.lobes is not None
        return self.stretch(params[self.physical_name], self.lobes.reference)
