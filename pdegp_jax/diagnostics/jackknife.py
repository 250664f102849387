"""A jackknife over sensors: the fit repeated without some of them, with all taken as ideal."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from pdegp_jax.fields.gp import GP, without_offsets
from pdegp_jax.fields.observations import present, with_readings
from pdegp_jax.inference.long_series import on_averages
from pdegp_jax.inference.problem import Problem
from pdegp_jax.inference.results import Fit, Posterior, used_readings
from pdegp_jax.inference.search.local import Mode
from pdegp_jax.inference.search.peaks import mode_from_spread_starts, nearest_mode, tracked_mode
from pdegp_jax.inference.sensors.layout import sensor_layout
from pdegp_jax.inference.sensors.model import std_name
from pdegp_jax.inference.sensors.outliers import borne_out, errors_given_the_rest
from pdegp_jax.inference.sensors.signal import gp_and_data_on_host, pointwise, without_level
from pdegp_jax.inference.target import (
    Target,
    from_params,
    gradient_memory_bytes,
    make_target,
    parameter_slices,
    params_at,
    to_params,
)
from pdegp_jax.support.parallel import parallel_map

# Beyond this many sensors, one moves the parameters so little that a Newton step will do.
_MOST_SENSORS_TO_REFIT = 12
# Errors above this share of the signal suggest that a fault has led the fit to a wrong mode.
_RESTART_ERROR_SHARE = 0.05
# Sensors with this share of the squared standardised errors have moved the parameters too far for
# the others to be judged by them.
_SWAYING_ERROR_SHARE = 0.1


class ReducedFit(NamedTuple):
    """A fit without some sensors, and how well it predicts every reading."""

    sensors: tuple[int, ...]  # the numbers of those left out, in order
    mode: Mode
    error: np.ndarray  # of each reading, given the sensors that remain
    std: np.ndarray
    remaining_sensors: int
    remaining_readings: int
    log_score: float  # the mean negative log density of the remaining readings; lower is better


class Jackknife:
    """Refits of a result with sensors left out, to find those that the others contradict."""

    def __init__(self, result: Fit | Posterior) -> None:
        model, data = result.model, result.data
        sizes = set(map(std_name, model.sensors.kinds if model.sensors else ()))
        priors = {name: prior for name, prior in model.priors.items() if name not in sizes}
        self.timed = model.equation.timed
        self.layout = sensor_layout(data, self.timed)
        # Where most of a sensor's readings are outliers, the fault is the sensor's.
        mostly_outliers = (
            self.layout.grand_total(used_readings(result))
            < self.layout.grand_total(present(data)) / 2
        )
        self.kept = used_readings(result) | (present(data) & mostly_outliers[self.layout.index])
        problem = Problem.of(model.changed(priors=priors, sensors=None), data)
        of_averages, whole = on_averages(problem.changed(data=with_readings(data, mask=~self.kept)))
        if whole is not None:
            problem, self.kept = of_averages, present(of_averages.data)
            self.layout = sensor_layout(problem.data, self.timed)
        self.target, self.prior_draws = make_target(problem)
        self.counts = self.layout.grand_total(self.kept)
        self.refits = len(self.counts) <= _MOST_SENSORS_TO_REFIT
        physical = model.equation.units if model.ready_made else priors
        self.names = [
            n for n, p in self.target.model.inferred.items() if n in physical and not p.shape()
        ]
        self.best = from_params(self.target, [result.best_params])[0]
        self.start = nearest_mode(self._target(()), result.search.guess_at(self.best))

    def first_round(self) -> tuple[np.ndarray, dict[str, np.ndarray], ReducedFit | None]:
        """Return each sensor's misfit, the estimates without it, and the fit without the worst.

        With three sensors or fewer, that fit is None and the estimates are NaN.
        """
        live = np.flatnonzero(self.counts).tolist()
        misfits = np.full(len(self.counts), np.nan)
        points = np.tile(self.start.point, (len(self.counts), 1))
        whole, best = self._without((), self.start), None
        if self.refits and len(live) > 3:
            each = self._without_each(whole, live)
            misfits[live] = [self.misfit(reduced, reduced.sensors[0]) for reduced in each]
            points[live], best = (
                [reduced.mode.point for reduced in each],
                min(each, key=lambda p: p.log_score),
            )
        else:
            misfits[live] = self._scores(whole)[live]
            if len(live) > 3:
                points, best = self._newton_steps(), self.drop_next_sensor(whole)
        found = to_params(self.target, points) if self.names else {}
        # Two sensors alone determine nothing.
        return misfits, {name: found[name] * (1 if best else np.nan) for name in self.names}, best

    def drop_next_sensor(self, reduced: ReducedFit) -> ReducedFit:
        """Leave out one more sensor, the one that agrees least with the rest."""
        scores = np.where(self.counts > 0, self._scores(reduced), -1)
        scores[list(reduced.sensors)] = -1
        candidates = np.flatnonzero(scores >= 0) if self.refits else [np.argmax(scores)]
        return min(self._without_each(reduced, candidates), key=lambda reduced: reduced.log_score)

    def without_sway(self, reduced: ReducedFit) -> ReducedFit:
        """Fit the parameters again, if the sensor left out last has swayed them.

        One wild reading among many can raise the noise tenfold. The fit then smooths over the
        field's real peaks, and the sound sensors on them look faulty.
        """
        squares = self.counts * self._scores(reduced) ** 2
        last, rest = squares[reduced.sensors[-1]], np.delete(squares, reduced.sensors).sum()
        if self.refits or last < _SWAYING_ERROR_SHARE * (last + rest):
            return reduced
        mode = nearest_mode(self._target(reduced.sensors), self.best)
        return self._without(reduced.sensors, mode)

    def on_sharp_features(self, reduced: ReducedFit) -> np.ndarray:
        """Flag the left-out sensors whose readings the neighbours bear out, shape (sensors,)."""
        out = self.kept & np.isin(self.layout.index, reduced.sensors)
        scores = np.where(self.kept, reduced.error / reduced.std, 0)
        cleared = borne_out(self.target.data, self.layout, self.timed, out, scores)
        return self.layout.grand_total(cleared) > 0

    def estimates(self, reduced: ReducedFit) -> dict[str, np.ndarray]:
        """Return the scalar physical parameters, fitted without the left-out sensors."""
        if not self.names:
            return {}
        params = params_at(self.target, self._mode(reduced.sensors, reduced.mode).point)
        return {name: params[name] for name in self.names}

    def misfit(self, reduced: ReducedFit, sensor: int) -> float:
        """Return a sensor's RMS standardised error, which is about 1 if it is sound."""
        scores = self._scores(reduced)
        rest = np.delete(scores, [*reduced.sensors, *np.flatnonzero(self.counts == 0)])
        # Without a refit, the noise still holds the fault, and the other sensors show by how much.
        usual = 1 if self.refits else np.clip(np.quantile(rest, 0.68), 0.2, None)
        return float(scores[sensor] / usual)

    def comparison(
        self, reduced: ReducedFit, sensor: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a sensor's readings, the others' prediction, and a rough slope of that in space.

        The slope is the difference to the nearest sensor, or infinite if the two cannot be
        compared.
        """
        gp, data = gp_and_data_on_host(
            self.target.model, params_at(self.target, reduced.mode.point), self.target.data
        )
        read = without_level(gp, data, data.y)
        read = self.layout.centred(read, self.kept) if self.timed else read
        expected, own = read - reduced.error, self.kept & (self.layout.index == sensor)
        distances = np.linalg.norm(self.layout.positions - self.layout.positions[sensor], axis=1)
        slope = np.full(1, np.inf)
        nearest = np.argmin(np.where((distances > 0) & (self.counts > 0), distances, np.inf))
        beside = expected[self.kept & (self.layout.index == nearest)]
        if distances[nearest] and beside.size == own.sum():
            slope = (beside - expected[own]) / distances[nearest]
        return read[own], expected[own], slope

    def _without_each(self, reduced: ReducedFit, candidates: Iterable[Any]) -> list[ReducedFit]:
        rest = self.kept & ~np.isin(self.layout.index, reduced.sensors)
        signal = self.layout.centred(np.asarray(self.target.data.y), self.kept)
        # A gross fault can drag the fit beyond the reach of a local search, so restart from the
        # prior.
        restart = self.timed and (
            np.linalg.norm(reduced.error[rest])
            > _RESTART_ERROR_SHARE * np.linalg.norm(signal[rest])
        )
        restart = bool(restart and len(reduced.mode.point))
        with parallel_map(gradient_memory_bytes(self.target)) as parallel:
            return parallel(
                lambda s: self._without((*reduced.sensors, int(s)), reduced.mode, restart),
                list(candidates),
            )

    def _without(self, sensors: tuple[int, ...], mode: Mode, restart: bool = False) -> ReducedFit:
        if self.refits and sensors:
            mode = self._mode(sensors, mode)
            if restart:
                other = mode_from_spread_starts(self._target(sensors), self.prior_draws)
                mode = max(mode, other, key=lambda each: each.log_density)
        target, out = self._target(()), self.kept & np.isin(self.layout.index, sensors)
        gp, data = gp_and_data_on_host(target.model, params_at(target, mode.point), target.data)
        error, std = errors_given_the_rest(gp, data, out)
        if self.timed:  # an offset is no fault, and nor is the uncertainty about it
            error = self.layout.centred(error, self.kept)
            if sensors and isinstance(gp, GP) and gp.offset_std is not None:
                changes = errors_given_the_rest(without_offsets(gp), data, out)[1]
                std = np.where(out, changes, std)
        rest = self.kept & ~out
        log_score = np.mean(np.log(std[rest]) + (np.abs(error[rest]) / std[rest]) ** 2 / 2)
        remaining_sensors = int(np.count_nonzero(self.counts)) - len(sensors)
        return ReducedFit(
            sensors, mode, error, std, remaining_sensors, int(rest.sum()), float(log_score)
        )

    def _scores(self, reduced: ReducedFit) -> np.ndarray:
        squares = self.layout.grand_total(
            np.where(self.kept, np.abs(reduced.error) / reduced.std, 0) ** 2
        )
        return np.sqrt(squares / np.maximum(self.counts, 1))

    def _newton_steps(self) -> np.ndarray:
        """Approximate the optimum without each sensor by one Newton step; shape (sensors, z).

        Without a sensor, the log likelihood loses the log density of its readings given the rest.
        """
        if not self.names:
            return np.zeros((len(self.counts), 0))
        target, mode = self._target(()), self.start

        def own_densities(z: np.ndarray) -> np.ndarray:
            density = pointwise(
                *gp_and_data_on_host(target.model, params_at(target, z), target.data)
            ).log_density
            return self.layout.grand_total(np.where(self.kept, density, 0))

        points, cov = np.tile(mode.point, (len(self.counts), 1)), mode.root @ mode.root.T
        for name in self.names:
            i = parameter_slices(target.problem)[name].start
            move = 0.1 * cov[i] / cov[i, i] ** 0.5
            slope = own_densities(mode.point + move) - own_densities(mode.point - move)
            points[:, i] -= cov[i, i] ** 0.5 * slope / 0.2
        return points

    def _mode(self, sensors: tuple[int, ...], near: Mode) -> Mode:
        return tracked_mode(self._target(sensors), near)

    def _target(self, sensors: tuple[int, ...]) -> Target:
        data, mask = self.target.data, ~self.kept | np.isin(self.layout.index, sensors)
        if not sensors and np.array_equal(self.kept, present(data)):
            return self.target
        data = with_readings(data, y=np.where(mask, 0, data.y), mask=mask)
        return self.target.changed(data=data)
