"""The `Equation` class of a model whose equation is typed as text."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pdegp_jax.equations.common import defaults
from pdegp_jax.equations.common.offsets import require_same_sensors
from pdegp_jax.equations.pde import diagnostics, lattice, sizing
from pdegp_jax.equations.pde.dimensions import units_of
from pdegp_jax.equations.pde.field import Basis, SourceBasis, Trend, particular_solution
from pdegp_jax.equations.pde.forcing import PosteriorWeights, Waves, condition_weights, forced_waves
from pdegp_jax.equations.pde.modes import Spectrum, feature_count, modes_of
from pdegp_jax.equations.pde.region import EXTRAPOLATION_MARGIN, Region
from pdegp_jax.equations.pde.seeds import candidate_lengths, spread_seeds
from pdegp_jax.equations.pde.statement import Statement
from pdegp_jax.equations.pde.terms import CONSTANT, SOURCE
from pdegp_jax.fields.gp import GP, changed
from pdegp_jax.fields.kernel import finite_kernel
from pdegp_jax.fields.observations import Forced, Observations
from pdegp_jax.fields.quantities import distributed_source, usual_quantities
from pdegp_jax.inference.equation import (
    Description,
    Enlargement,
    Equation,
    Params,
    SearchHints,
)
from pdegp_jax.inference.search.starts import MOST_CLOUD_SEEDS
from pdegp_jax.support.diagnostic import Diagnostic, advice
from pdegp_jax.support.pytrees import pytree, static

_LIMITS = (
    "A typed equation's field holds in the box around its readings and "
    f"{EXTRAPOLATION_MARGIN:.0%} beyond. For points further out, give the model `bounds` and fit "
    "again."
)
# The noise at the seeds, as a share of the readings' spread. A large one widens the peaks.
_SEED_NOISE_SHARE = 0.1
_SEED_ROUGHNESS = 0.05  # below the prior's median, so the spectrum at the seeds ends sharply
_MOST_SEEDS_PER_ALIAS = 256  # for each shorter length that is tried in case of aliasing


@pytree
class TypedEquation(Equation):
    """A typed equation, whose field is a finite sum of exponential solutions in a box."""

    statement: Statement = static()
    counts: tuple[int, ...] = static()  # the steps of the lattice along each coordinate
    forced_counts: tuple[int, ...] | None = static()  # the forced part's steps; None without f
    region: Region
    lengths: Any  # the pilot fit's length scales, in half extents of the region
    size: Any  # the field's root mean square about its level
    spread: Any  # the readings' root mean square about that level
    level: Any  # None unless a constant solves the equation
    sensors: Any  # the distinct sensor positions, if they label the offsets
    source_readings: Observations | None
    too_small: Any = False  # whether the readings need more than the largest basis allowed

    def __post_init__(self) -> None:
        """Check the size of the basis, since a saved file may hold any value."""
        if min(self.counts) < 1 or self.basis_size() > 8 * (
            sizing.MOST_FREE_FEATURES + sizing.MOST_FORCED_FEATURES
        ):
            raise ValueError("the basis has an impossible size")

    def __call__(self, params: Params) -> GP:
        statement, region = self.statement, self.region
        coefficients = statement.coefficients(params, region.half)
        lengths = self.lengths * _length_ratios(params)
        spectrum = Spectrum(params["amplitude"], lengths, params["roughness"], params["skin"])
        modes = modes_of(statement.orders, coefficients, self.counts, statement.repeats, spectrum)
        waves, source_waves, weights = self._forcing(params)
        level_std = None if self.level is None else defaults.LEVEL_STD_BEYOND_READINGS * self.size
        basis: Any = Basis(region, modes, level_std, waves, weights)
        mean, polynomial = None if weights is None else weights.mean, None
        if CONSTANT in statement.keys:
            uniform = -statement.factor(CONSTANT, params)
            polynomial = particular_solution(statement.orders, coefficients, uniform)
        trend: Any = Trend(region, polynomial, waves, mean) if polynomial or weights else None
        if source_waves is not None:
            basis = Forced(basis, SourceBasis(basis, source_waves))
            trend = trend and Forced(trend, Trend(region, None, source_waves, mean))
        gp = GP(finite_kernel(basis, _LIMITS), params["noise"], offset_std=params.get("offset_std"))
        return changed(gp, level=self.level, trend=trend, sensor_positions=self.sensors)

    def log_factor(self, params: Params) -> Any:
        weights = self._forcing(params)[2]
        return 0.0 if weights is None else weights.log_density

    @property
    def title(self) -> str:
        return " ".join(self.statement.text.split())

    @property
    def timed(self) -> bool:
        return self.statement.timed

    @property
    def units(self) -> dict[str, str]:
        return units_of(self.statement.text, self.statement.forced, self.statement.names)

    def search_hints(self) -> SearchHints:
        scanned, *others = self.statement.sought or ("",)
        return SearchHints(scanned, tuple(others), seeds=self._seeds, favours_aliases=True)

    def larger(self, priors: Params) -> Enlargement | None:
        forced = self.forced_counts and sizing.grown(self.forced_counts)
        larger = dataclasses.replace(self, counts=sizing.grown(self.counts), forced_counts=forced)
        if larger.basis_size() <= self.basis_size():
            return None
        free = feature_count(self.statement.orders, larger.counts)
        fits = (
            free <= sizing.MOST_FREE_FEATURES
            and larger.basis_size() - free <= sizing.MOST_FORCED_FEATURES
        )
        at_limit = None if fits else dataclasses.replace(self, too_small=True)
        return Enlargement(larger, {}, self._starts_for_larger_basis, at_limit)

    def describe(self, priors: Params, data: Observations) -> Description:
        statement = self.statement
        usual = usual_quantities(data, statement.coordinates)
        source = "allow for a source: add f to the equation, and give `forcing`"
        check = "check the equation's terms and signs, the units and the ranges of the priors"
        return Description(
            coordinates=list(statement.coordinates),
            quantities=usual + [distributed_source()] * statement.forced,
            conventions=self._conventions(),
            user_defined_names=statement.names,
            undetermined_remedy=(
                "Record a field in which its term matters, with readings close enough to follow "
                "it, or give its value."
            ),
            misfit_remedy=advice([check, None if statement.forced else source]),
            memory=self._memory,
        )

    def require_matching_data(self, data: Observations) -> None:
        require_same_sensors(self.sensors, data)
        x, coordinates = np.asarray(data.x), self.statement.coordinates
        if (
            x.shape[1] != len(coordinates)
            or np.abs(self.region.scaled(x)).max() > 1 + 2 * EXTRAPOLATION_MARGIN
        ):
            raise ValueError("The model is for readings in another region: make it from these.")
        if self.source_readings is not None and data.y.ndim > 1:
            raise ValueError("Readings of f belong to one field: fit each field by itself.")

    def check(self, params: Params, data: Observations) -> list[Diagnostic]:
        return diagnostics.all_warnings(self, params)

    def basis_size(self) -> float:
        """Return the approximate number of features, free and forced together."""
        forced = 2 * lattice.node_count(self.forced_counts) if self.forced_counts else 0
        return feature_count(self.statement.orders, self.counts) + forced

    def _memory(self, params: Params) -> float:
        """Return the decay time of the longest mode, or the field's time scale if that is longer.

        The mode has half a wave across the region's longest side. Undamped waves never forget.
        """
        orders, half = np.array(self.statement.orders), np.asarray(self.region.half)
        if len(half) == 1:  # no sensors are linked across space
            return np.inf
        wavenumbers = np.pi / 2 * (np.arange(len(half) - 1) == half[:-1].argmax())
        factors = np.prod((1j * wavenumbers) ** orders[:, :-1], axis=1)
        polynomial = np.zeros(orders[:, -1].max() + 1, complex)
        np.add.at(polynomial, orders[:, -1], factors * self.statement.coefficients(params, half))
        if (decay := min(-np.roots(polynomial[::-1]).real, default=0)) <= 0:
            return np.inf
        return float(half[-1] * max(1 / decay, (self.lengths * _length_ratios(params))[-1]))

    def _conventions(self) -> list[str]:
        most = zip(sizing.wavelengths(self.counts), self.statement.coordinates, strict=True)
        limits = np.array([f"{count:.0f} along {axis}" for count, axis in most])
        if not len(limits := limits[sizing.limited_axes(self.statement.orders)]):
            return []
        return [
            f"The field is a sum of about {self.basis_size():.0f} solutions. The most wavelengths "
            f"that they have across the region are {', '.join(limits)}."
        ]

    def _seeds(self, data: Observations, priors: Params) -> Params:
        """Return starting points for the search, as an array of values for each parameter."""
        if not (statement := self.statement).sought:
            return {}
        own, half = {name: priors[name] for name in statement.names}, np.asarray(self.region.half)
        clouds, room = [], MOST_CLOUD_SEEDS
        for lengths in candidate_lengths(np.asarray(self.lengths), data, statement.timed):
            found = spread_seeds(statement.derivatives, statement.orders, own, lengths, half, room)
            rest = {
                **_params_from_ratios(lengths / np.asarray(self.lengths)),
                "noise": _SEED_NOISE_SHARE * self.spread,
                "roughness": _SEED_ROUGHNESS,
            }
            count = len(found[statement.sought[0]])
            clouds.append(found | {name: np.array([v] * count) for name, v in rest.items()})
            room = _MOST_SEEDS_PER_ALIAS
        return {name: np.concatenate([one[name] for one in clouds]) for name in clouds[0]}

    def _starts_for_larger_basis(self, params: Params, _: Observations) -> list[Params]:
        """Return variations of the best parameters under which a larger basis could fit better."""
        axes = np.eye(len(self.counts), dtype=bool)
        shapes: list[Params] = [{"roughness": 2 * params["roughness"] + 0.1}]
        for shorter in (axes.any(0), *axes):
            factors = np.where(shorter, 1 / sizing.BASIS_GROWTH, 1)
            shapes.append(_params_from_ratios(factors * np.asarray(_length_ratios(params))))
            if self.statement.forced:
                shapes[-1]["forced_length"] = factors * params["forced_length"]
        rest = [{"noise": share * params["noise"]} for share in (1, 0.8, 0.4)]
        # A basis that is too small can fit by cancelling huge terms.
        lower = (params["amplitude"] / 3**steps for steps in range(1, 7))
        rest += [{"amplitude": own} for own in lower if own.max() > self.size]
        return [params | shape | others for shape in ({}, *shapes) for others in rest]

    def _forcing(
        self, params: Params
    ) -> tuple[Waves | None, Waves | None, PosteriorWeights | None]:
        """Return the waves of the forced field, those of f, and their weights if f was measured."""
        if self.forced_counts is None:
            return None, None, None
        statement, half = self.statement, self.region.half
        coefficients = -statement.coefficients(params, half) / statement.factor(SOURCE, params)
        sizes: tuple[Array, Array] = params["forced_amplitude"], params["forced_length"] / half
        waves, source_waves = forced_waves(
            statement.orders, coefficients, self.forced_counts, *sizes
        )
        if (readings := self.source_readings) is None:
            return waves, source_waves, None
        design = jax.vmap(lambda x: source_waves(self.region.scaled(x)))(jnp.asarray(readings.x))
        return waves, source_waves, condition_weights(design, readings, params["forcing_noise"])


def _length_ratios(params: Params) -> Array:
    """Return the ratios of the spectrum's lengths to the pilot fit's, one for each axis.

    The equation ties the axes together, so the readings often fix only the common scale. The ratios
    are therefore parametrised by that scale and a stretch.
    """
    shares = jax.nn.softmax(2 * params["stretch"])
    return params["field_scale"] * jnp.sqrt(len(shares) * shares)


def _params_from_ratios(ratios: np.ndarray) -> Params:
    """Return the `field_scale` and `stretch` for which `_length_ratios` gives these ratios."""
    logs = np.log(ratios)
    return {"field_scale": np.sqrt(np.mean(ratios**2)), "stretch": logs - logs.mean()}
