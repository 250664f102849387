"""What the equations of time-harmonic waves share: their lobes, and the limits of a flat array."""

from abc import abstractmethod
from typing import Any

import numpy as np

from pdegp_jax.equations.common import defaults
from pdegp_jax.equations.common.beamforming import guesses_with_more_lobes
from pdegp_jax.equations.common.lobes import Lobes, Spectrum, lobe_count, lobe_names
from pdegp_jax.fields.observations import Observations
from pdegp_jax.inference.equation import Description, Enlargement, Equation, Params
from pdegp_jax.support.geometry import spanned_dimensions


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

    def describe(self, priors: Params, data: Observations) -> Description:
        count, x = lobe_count(priors), np.asarray(data.x)
        note = (
            f"The waves come from all sides and from {count} lobe{'s' * (count > 1)}. The ratio of "
            "the two and the lobes' levels are in dB, and their spreads in radians. A direction "
            "points towards the source, and lacks any part that a flat array cannot see."
        )
        flat = {1: "off the sensors' line", 2: "outside the sensors' plane"}
        remedy = (
            f"Add sensors {flat[rank]}, record a source that lies in it, or give its value."
            if 0 < (rank := spanned_dimensions(x)) < x.shape[1]
            else "Add sensors that fill the region and do not only surround it, or give its value."
        )
        usual = super().describe(priors, data)
        return usual._replace(
            conventions=[note] if count else [],
            derived=self._directions,
            details=(*lobe_names(priors), *(f"lobe_direction_{i + 1}" for i in range(count))),
            broadest=lambda params: {
                n: v for n, v in params.items() if n not in lobe_names(params)
            },
            undetermined_remedy=defaults.UNRESOLVED_WAVE_REMEDY,
            prior_remedy=remedy,
        )

    def _directions(self, params: Params) -> Params:
        return {} if self.lobes is None else self.lobes.directions(params, self._stretch(params))

    def _stretch(self, params: Params) -> Any:
        assert self.lobes is not None
        return self.stretch(params[self.physical_name], self.lobes.reference)
