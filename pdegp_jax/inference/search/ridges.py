"""The marginal density of one coordinate, from a chain of Gaussians along the posterior's ridge.

At each value of the coordinate the others are maximised, and integrated out as a Gaussian (Tierney
and Kadane 1986). So the marginal may be skewed, flat or cut off, and the ridge may bend.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.special import logsumexp

from pdegp_jax.inference.search.local import Mode, inverse_root, lbfgs, negative_hessian
from pdegp_jax.inference.target import Evaluate

_MAX_RIDGE_NODES = 24  # on each side of the peak, which bounds the time; a Gaussian needs 3 or 4
_RIDGE_TAIL_SHARE = 1e-3  # the mass that may lie beyond the last node: 3 standard deviations
# The rise that a Newton step may still promise at a node. It is an error of 1% in the density.
_RIDGE_TOLERANCE = 0.01
# The least curvature across the ridge, as a share of the prior's. Where the ridge forks, the
# curvature passes through zero, and its wide Gaussian would give that one node all the mass.
_LEAST_CURVATURE_ACROSS = 0.25
_MAX_STEP_RETRIES = 3  # each with a third of the length, to find the edge of a cliff
# The points between two nodes at which the density is summed. It changes by a few percent in each.
_POINTS_PER_SEGMENT = 64


class Node(NamedTuple):
    """The highest point at one value of a coordinate, and the Gaussian of the others about it."""

    point: np.ndarray
    log_density: float
    slope: float  # of the log density along the ridge, by the coordinate
    tangent: np.ndarray  # the derivative of `point` by the coordinate
    root: np.ndarray  # of the others' covariance, with zeros in the coordinate's row and column
    log_volume: float  # the log determinant of the others' part of `root`
    curvature: np.ndarray  # minus the Hessian in all coordinates

    @property
    def log_marginal(self) -> float:
        """The log density with the other coordinates integrated out, up to a constant."""
        return self.log_density + self.log_volume


@dataclass(frozen=True)
class Ridge:
    """The nodes along one coordinate in rising order, with the marginal density between them."""

    coordinate: int
    nodes: list[Node]
    is_complete: bool = True  # false if the nodes ran out before the mass did

    @cached_property
    def values(self) -> np.ndarray:
        """The coordinate at each node."""
        return np.array([node.point[self.coordinate] for node in self.nodes])

    @property
    def log_mass(self) -> float:
        """The log mass along the ridge, with the same constant as `Mode.log_mass`."""
        return float(logsumexp(self._cells[1]) - np.log(2 * np.pi) / 2)

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        """Return the values of the coordinate below which these shares of the mass lie."""
        edges, log_masses = self._cells
        below = np.r_[0, np.cumsum(np.exp(log_masses - log_masses.max()))]
        return np.interp(shares, below / below[-1], edges)

    def points(self, values: np.ndarray) -> np.ndarray:
        """Return the ridge's points, (m, size), at m values. Beyond an end it runs parallel."""
        spline = CubicHermiteSpline(
            self.values, [n.point for n in self.nodes], [n.tangent for n in self.nodes]
        )
        points = spline(np.clip(values, *self.values[[0, -1]]))
        points[:, self.coordinate] = values
        return points

    def offsets(self, values: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Turn standard normal scores, (m, size), into steps across the ridge at m values."""
        offsets = np.zeros(scores.shape)
        for node, is_own in zip(self.nodes, np.eye(len(self.nodes)), strict=True):
            offsets += np.interp(values, self.values, is_own)[:, None] * (scores @ node.root.T)
        return offsets

    def distance(self, point: np.ndarray) -> float:
        """Return how far a point lies off the ridge in standard deviations, or inf beyond it."""
        value = point[[self.coordinate]]
        if not self.values[0] <= value[0] <= self.values[-1]:
            return np.inf
        root = self.nodes[np.argmin(np.abs(self.values - value))].root
        scores = np.linalg.lstsq(root, point - self.points(value)[0], rcond=None)[0]
        return float(np.linalg.norm(scores))

    @cached_property
    def _cells(self) -> tuple[np.ndarray, np.ndarray]:
        """The edges of fine cells along the coordinate, and the log mass in each."""
        values, heights = self.values, np.array([node.log_density for node in self.nodes])
        # At a cliff, the true slope would make the cubic overshoot on the way there.
        limits = (3 * np.abs(np.diff(heights)) + 2) / np.diff(values)
        limits = np.minimum(np.r_[limits, np.inf], np.r_[np.inf, limits])
        slopes = np.clip([node.slope for node in self.nodes], -limits, limits)
        places = np.arange((len(values) - 1) * _POINTS_PER_SEGMENT + 1) / _POINTS_PER_SEGMENT
        edges = np.interp(places, np.arange(len(values)), values)
        middles = (edges[1:] + edges[:-1]) / 2
        volumes = np.interp(middles, values, [node.log_volume for node in self.nodes])
        profile = CubicHermiteSpline(values, heights, slopes)(middles)
        return edges, profile + volumes + np.log(np.diff(edges))


def straight_ridge(mode: Mode, coordinate: int) -> Ridge:
    """Return the ridge of a mode's Gaussian approximation, which costs no evaluation."""
    peak, width = _node_at_mode(mode, coordinate), np.linalg.norm(mode.root[coordinate])
    tangent = mode.root @ mode.root[coordinate] / width**2
    nodes = [
        peak._replace(
            point=mode.point + score * width * tangent,
            log_density=mode.log_density - score**2 / 2,
            slope=-score / width,
            tangent=tangent,
        )
        for score in (-4, -2, 0, 2, 4)
    ]
    return Ridge(coordinate, nodes)


def follow_ridge(
    evaluate: Evaluate,
    mode: Mode,
    coordinate: int,
    groups: list[np.ndarray],
    taken: tuple[Ridge, ...] = (),
) -> Ridge:
    """Follow the ridge from a mode in both directions of a coordinate, as far as it has mass.

    It also ends where it joins one of the ridges `taken`, so that no mass counts twice. `groups`
    lists the coordinates that one finite difference can move together.
    """
    peak, is_complete = _node_at_mode(mode, coordinate), True
    width, nodes = min(float(np.linalg.norm(mode.root[coordinate])), 0.5), [peak]
    log_mass = peak.log_marginal + np.log(width)
    for sign in (-1, 1):
        node, step = peak, sign * width
        for _ in range(_MAX_RIDGE_NODES):
            top = max(one.log_density for one in nodes)
            # Far below the peak, coarse steps lose little.
            fall = max(1.5, top - node.log_density)
            if (new := _next_node(evaluate, node, coordinate, step, fall, groups)) is None:
                break
            nodes.append(new)
            step = new.point[coordinate] - node.point[coordinate]
            log_mass = np.logaddexp(log_mass, new.log_marginal + np.log(abs(step)))
            # The tail is taken as exponential, and as no longer than the prior's.
            log_tail = new.log_marginal - np.log(max(-sign * new.slope, 0.5))
            has_joined = any(ridge.distance(new.point) < 1 for ridge in taken)
            if has_joined or log_tail < log_mass + np.log(_RIDGE_TAIL_SHARE):
                break
            node = new
            step = sign * _step_length(node, coordinate, abs(step), top - node.log_density)
        else:
            is_complete = False
    if len(nodes) == 1:
        return Ridge(coordinate, straight_ridge(mode, coordinate).nodes, False)
    return Ridge(coordinate, sorted(nodes, key=lambda node: node.point[coordinate]), is_complete)


def _step_length(node: Node, coordinate: int, last: float, depth: float) -> float:
    """Return the step in which the log density should change by 1.5, or by its `depth` so far."""
    change, bend = max(1.5, depth), abs(node.tangent @ node.curvature @ node.tangent)
    length = 2 * change / (abs(node.slope) + np.sqrt(node.slope**2 + 2 * bend * change) + 1e-9)
    # Longer steps could pass over a feature of the likelihood, except far out in a heavy tail.
    return float(
        np.clip(length, last / 3, min(2 * last, max(0.5, abs(node.point[coordinate]) / 3)))
    )


def _next_node(
    evaluate: Evaluate,
    node: Node,
    coordinate: int,
    step: float,
    fall: float,
    groups: list[np.ndarray],
) -> Node | None:
    """Return the node a step further on, or nearer if the density falls by far more than `fall`.

    Returns None if the density is nowhere finite there.
    """
    for retries in reversed(range(_MAX_STEP_RETRIES + 1)):
        # Where the ridge forks, its tangent can point anywhere.
        starts = node.point + step * np.array([node.tangent, np.eye(len(node.point))[coordinate]])
        values, gradients = evaluate(starts)
        best = np.argmax(values)
        point, value, gradient = lbfgs(
            evaluate, starts[best], values[best], gradients[best], node.root, _RIDGE_TOLERANCE
        )
        if value > node.log_density - 2.5 * fall or not retries:
            break
        step /= 3
    if not np.isfinite(value):
        return None
    widths = (np.abs(np.diag(node.curvature)) + 1) ** -0.5
    curvature = negative_hessian(evaluate, point, 0.1 * widths, groups)
    return _node(point, value, gradient, curvature, coordinate)


def _node_at_mode(mode: Mode, coordinate: int) -> Node:
    inverse = np.linalg.inv(mode.root)
    return _node(mode.point, mode.log_density, 0 * mode.point, inverse.T @ inverse, coordinate)


def _node(
    point: np.ndarray, value: float, gradient: np.ndarray, curvature: np.ndarray, coordinate: int
) -> Node:
    is_other = np.arange(len(point)) != coordinate
    others, root = np.ix_(is_other, is_other), np.zeros(curvature.shape)
    root[others] = inverse_root(curvature[others], _LEAST_CURVATURE_ACROSS)
    tangent = ~is_other - root @ (root.T @ curvature[coordinate])
    log_volume = float(np.linalg.slogdet(root[others])[1])
    return Node(
        point, float(value), float(gradient @ tangent), tangent, root, log_volume, curvature
    )
