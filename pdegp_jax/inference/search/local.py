"""Local optimisation: Rprop for many points at once, then L-BFGS for the best.

Only the L-BFGS direction is optax's (`scale_by_lbfgs`). Rprop, the Armijo line search, the stopping
rules and the finite-difference Hessian are our own. They are written in NumPy around one compiled
function for the log density and its gradient, so the likelihood is compiled only once.
"""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
import optax

from pdegp_jax.inference.target import Evaluate
from pdegp_jax.support.compiled import compiled_quickly

_LBFGS = optax.scale_by_lbfgs(scale_init_precond=False)

_RPROP_GROWTH = 1.4  # the factor on a step while the gradient keeps its sign
# The range of the factor on a step after the sign has changed. A shrink undoes more than a growth.
_RPROP_SHRINK_RANGE = (0.2, 0.6)
_ARMIJO_FRACTION = 1e-4  # of the predicted rise, which a step must achieve: the textbook value
# The rise of the log density that a Newton step may still promise when L-BFGS stops. It leaves the
# point within 1e-4 standard deviations of the peak.
_LBFGS_CONVERGED_GAIN = 1e-9
# The promised rise below which a mode counts as converged all the same, since rounding in nearly
# noise-free problems can stop the search this early.
_LBFGS_ACCEPTABLE_GAIN = 0.1
# The promised rise at which `track_mode` stops, within a twentieth of a standard deviation.
_TRACKING_TOLERANCE = 1e-3
# The promised rise below which the peak is within 0.015 standard deviations. Its curvature is
# then that of the present point.
_SAME_CURVATURE_GAIN = 1e-4
_MAX_REFINEMENT_ROUNDS = 6  # of L-BFGS and a new Hessian; a regular peak takes one or two
# The step of the first Hessian, in standard deviations of the prior: shorter than most peaks.
_FIRST_DIFFERENCE_STEP = 1e-4
# Added to the curvature, as a share of the prior's, so that flat directions keep a finite width.
_MODE_CURVATURE_FLOOR = 0.01


class Mode(NamedTuple):
    """A local maximum and its Gaussian approximation, z = point + root @ w with w ~ N(0, I)."""

    point: np.ndarray
    root: np.ndarray
    log_density: float
    converged: bool

    @property
    def log_mass(self) -> float:
        """The log mass of the Gaussian approximation, up to a constant that all modes share."""
        return self.log_density + np.linalg.slogdet(self.root)[1]

    def distance(self, z: np.ndarray) -> float:
        """Return the Mahalanobis distance of z from the mode, in standard deviations."""
        return float(np.linalg.norm(np.linalg.solve(self.root, z - self.point)))


def rprop(
    evaluate: Evaluate, points: np.ndarray, steps: np.ndarray, iterations: int
) -> tuple[np.ndarray, np.ndarray]:
    """Maximise from all points (m, size) at once, and return each one's best point and value.

    This is our own variant of Rprop. Each coordinate follows the sign of its gradient with a step
    of its own, which grows until the sign changes and then shrinks by the secant rule. Gradients
    here span twenty orders of magnitude, so their size is of no use as a step. `steps` gives the
    first steps, and a coordinate with a step of 0 stays put.
    """
    steps = np.broadcast_to(steps, points.shape)
    best, best_values, previous = points.copy(), np.full(len(points), -np.inf), 0 * points
    for _ in range(iterations):
        values, gradients = evaluate(points)
        better = values > best_values
        best[better], best_values[better] = points[better], values[better]
        sign_changed = np.sign(gradients) * np.sign(previous) < 0
        secant = np.abs(gradients) / (np.abs(gradients) + np.abs(previous) + np.finfo(float).tiny)
        shrink = np.clip(secant, *_RPROP_SHRINK_RANGE)
        steps = steps * np.where(sign_changed, shrink, np.where(previous, _RPROP_GROWTH, 1))
        failed = ~np.isfinite(values)[:, None]
        points = np.where(failed, (best + points) / 2, points + steps * np.sign(gradients))
        steps = np.where(failed, steps / 2, steps)
        previous = gradients
    return best, best_values


def refine_mode(evaluate: Evaluate, start: np.ndarray | Mode, groups: list[np.ndarray]) -> Mode:
    """Converge to the nearby mode, and return it with its Gaussian approximation.

    L-BFGS runs in coordinates whitened by the finite-difference Hessian, which is computed again as
    the point moves. If `start` is the mode of a similar density, its curvature serves at first.
    `groups` lists the coordinates that one difference can move together.
    """
    point = start.point if isinstance(start, Mode) else start
    (value,), (gradient,) = evaluate(point[None])
    if isinstance(start, Mode):
        root = start.root
        widths = np.linalg.norm(np.linalg.inv(root), axis=0) ** -1
    else:
        steps = np.full(len(point), _FIRST_DIFFERENCE_STEP)
        curvature = negative_hessian(evaluate, point, steps, groups, gradient)
        root, widths = inverse_root(curvature), _widths(curvature)
    for done in range(_MAX_REFINEMENT_ROUNDS):
        before = value
        point, value, gradient = lbfgs(
            evaluate, point, value, gradient, root, _SAME_CURVATURE_GAIN / 10
        )
        root, widths = _whitening(evaluate, point, widths, groups)
        if _promised_gain(root, gradient) < _SAME_CURVATURE_GAIN or (
            done and value < before + 1e-3
        ):
            break
    point, value, gradient = lbfgs(evaluate, point, value, gradient, root)
    return Mode(point, root, float(value), _promised_gain(root, gradient) < _LBFGS_ACCEPTABLE_GAIN)


def track_mode(evaluate: Evaluate, mode: Mode, groups: list[np.ndarray]) -> Mode:
    """Follow a mode after a change of the density, without measuring its curvature if it can.

    The mode keeps its old curvature, unless that fails to lead to the new peak.
    """
    (value,), (gradient,) = evaluate(mode.point[None])
    point, value, gradient = lbfgs(
        evaluate, mode.point, value, gradient, mode.root, _TRACKING_TOLERANCE
    )
    moved = mode._replace(point=point, log_density=float(value))
    if _promised_gain(mode.root, gradient) < _LBFGS_ACCEPTABLE_GAIN:
        return moved
    return refine_mode(evaluate, moved, groups)


def _promised_gain(root: np.ndarray, gradient: np.ndarray) -> float:
    """Return the rise of the log density that a Newton step promises."""
    return float(np.sum((root.T @ gradient) ** 2) / 2)


def lbfgs(
    evaluate: Evaluate,
    start: np.ndarray,
    value: float,
    gradient: np.ndarray,
    root: np.ndarray,
    min_gain: float = _LBFGS_CONVERGED_GAIN,
) -> tuple[np.ndarray, float, np.ndarray]:
    """Maximise in coordinates whitened by `root`, and return the point, its value and gradient.

    The direction comes from optax. The backtracking Armijo line search and the stopping rule are
    ours.
    """
    w = np.zeros(len(start))
    state = _lbfgs_start(len(w))
    for _ in range(40):
        uphill = root.T @ gradient
        downhill, state = _lbfgs_direction(-uphill, state, w)
        step = -np.asarray(downhill)
        if not step @ uphill > 0:  # the remembered curvature is not that of a maximum
            step, state = uphill, _lbfgs_start(len(w))
        if step @ uphill < 2 * min_gain:
            break
        step = step / max(1.0, np.abs(root @ step).max())  # at most one unit of z
        for _ in range(10):
            (new_value,), (new_gradient,) = evaluate((start + root @ (w + step))[None])
            if new_value > value + _ARMIJO_FRACTION * (step @ uphill):
                break
            step = step / 3
        else:
            break
        w, value, gradient = w + step, new_value, new_gradient
    return start + root @ w, value, gradient


@functools.cache
def _lbfgs_start(size: int) -> Any:
    """Return optax's state without any history. It is all zeros, which need no compiling."""
    shapes = jax.eval_shape(_LBFGS.init, np.zeros(size))
    return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)


@compiled_quickly
def _lbfgs_direction(downhill: np.ndarray, state: Any, w: np.ndarray) -> Any:
    return _LBFGS.update(downhill, state, w)


def _whitening(
    evaluate: Evaluate, point: np.ndarray, widths: np.ndarray, groups: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Return a square root of the inverse curvature, and the peak's width along each coordinate.

    The differences use a tenth of the widths, and are repeated until those agree with the result.
    """
    for _ in range(6):
        curvature = negative_hessian(evaluate, point, 0.1 * widths, groups)
        assumed, widths = widths, _widths(curvature)
        if np.all(np.abs(np.log(widths / assumed)) < np.log(3)):
            break
    return inverse_root(curvature), widths


def _widths(curvature: np.ndarray) -> np.ndarray:
    return (np.abs(np.diag(curvature)) + _MODE_CURVATURE_FLOOR) ** -0.5


def inverse_root(curvature: np.ndarray, least: float = 0.0) -> np.ndarray:
    """Return a square root of the inverse curvature, which counts as `least` where it is less."""
    widths = _widths(curvature)
    values, vectors = np.linalg.eigh(curvature * np.outer(widths, widths))
    of_prior = widths**2 @ vectors**2
    values = np.maximum(np.abs(values) + _MODE_CURVATURE_FLOOR * of_prior, least * of_prior) + 1e-12
    # With the symmetric root, w means much the same in every mode, which the jumps rely on.
    return widths[:, None] * ((vectors / np.sqrt(values)) @ vectors.T)


def negative_hessian(
    evaluate: Evaluate,
    point: np.ndarray,
    steps: np.ndarray,
    groups: list[np.ndarray],
    gradient: np.ndarray | None = None,
) -> np.ndarray:
    """Return minus the Hessian, from central differences of the gradient.

    Given the `gradient` at the point, they are one-sided, which is rougher and costs half as much.
    A group is one coordinate, or one coordinate of each field. Fields do not interact, so those
    move together and the cost does not grow with their number.
    """
    moves = np.zeros((len(groups), len(point)))
    for move, group in zip(moves, groups, strict=True):
        move[group] = steps[group]
    if gradient is None:
        ahead, behind = np.split(evaluate(np.vstack([point + moves, point - moves]))[1], 2)
        changes = (behind - ahead) / 2
    else:
        changes = gradient - evaluate(point + moves)[1]
    curvature = np.zeros((len(point), len(point)))
    for change, group in zip(changes, groups, strict=True):
        if len(group) == 1:
            curvature[group[0], :] = curvature[:, group[0]] = change / steps[group[0]]
            continue
        for other in groups:
            if len(other) > 1:
                curvature[other, group] = change[other] / steps[group]
    return (curvature + curvature.T) / 2
