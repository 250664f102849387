"""Exponential solutions exp(z·ξ) with P(z) = 0, and their prior (docs/method.md, "Any equation").

Each axis has a family, for what enters through the two sides that it crosses: z is imaginary along
all other axes, and along that one it is each root of P.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pdegp_jax.equations.pde import lattice
from pdegp_jax.equations.pde.roots import Roots, any_repeat, root_shift, roots_of
from pdegp_jax.equations.pde.terms import Orders
from pdegp_jax.special.trigonometric import sincos
from pdegp_jax.support.pytrees import pytree

_STEEPEST_SPECTRAL_POWER = 8  # the spectrum's tail falls as this power of 1/k²
_SPECTRUM_RIM = 6.0  # the value of k · length at which the spectrum's fall is pinned
_LOG_FALL_AT_RIM = 9.0  # the logarithm of that fall: about as far down as noise lets one see
_GRAM_SCHMIDT_JITTER = 1e-10  # a share added to the diagonal, to keep the pivots positive
_LARGEST_MODE_EXPONENT = 150.0  # met only outside the region, where it keeps squares finite


class Spectrum(NamedTuple):
    """The parameters of the prior spectrum. Lengths are in half extents of the region."""

    amplitudes: Array  # of each family
    lengths: Array  # along each axis
    roughness: Array  # at 0 the spectrum is flat and ends abruptly; it falls slowly if large
    skin: Array  # solutions that fade within less than this are suppressed


@pytree
class Exponentials:
    """The exponential solutions of all families in which P has the same degree, as features.

    Each node of their lattices has one solution per root, which gives two real features.
    """

    frequencies: Array  # (nodes, coordinates)
    axes: Array  # (nodes, coordinates): 1 along a node's own axis
    roots: Roots
    mixing: Array  # (nodes, 2 degree, 2 degree), from real and imaginary parts to features

    def __call__(self, point: Array) -> Array:
        z, along = self.roots.values.T, (self.axes @ point)[None]
        sine, cosine = sincos((self.frequencies @ point)[None] + along * z.imag)
        size = jnp.exp(jnp.minimum(along * z.real - _log_peaks(z), _LARGEST_MODE_EXPONENT))
        if (earlier := self.roots.earlier) is not None:
            # A repeated root has powers of the distance from the side where it is largest.
            distance = (along - jnp.tanh(z.real)) * jnp.sqrt(1 + z.real**2)
            for power in range(1, len(z)):
                size *= jnp.where(power <= earlier.T, distance / power, 1)
        return jnp.einsum(
            "ak,kab->kb", jnp.vstack([size * cosine, size * sine]), self.mixing
        ).ravel()


class _Families(NamedTuple):
    """The arrays that do not depend on the coefficients, for all families of one degree."""

    frequencies: np.ndarray
    cells: np.ndarray
    axes: np.ndarray
    polynomials: np.ndarray  # (nodes, degree + 1, terms): times the coefficients, P along the axis
    slopes: np.ndarray  # the same for P's slope by the frequency along each coordinate


def modes_of(
    orders: Sequence[Orders],
    coefficients: Array,
    counts: Sequence[int],
    may_repeat: bool,
    spectrum: Spectrum,
) -> list[Exponentials]:
    """Return the solutions, scaled by their prior, as one `Exponentials` for each degree.

    P(z) is the sum of each coefficient times z to the power of its `orders`.
    """
    amplitudes = np.eye(len(counts))[:, degrees(orders) > 0] @ spectrum.amplitudes
    found = []
    for families in _families(orders, counts):
        polynomials = families.polynomials @ coefficients
        roots = roots_of(polynomials, may_repeat)
        variances = _variances(families, roots.values, spectrum)
        totals = families.axes @ (families.axes.T @ variances.sum(1))
        sizes = ((families.axes @ amplitudes) / jnp.sqrt(totals))[:, None] * jnp.sqrt(variances)
        sizes *= _grazing_weights(polynomials, families.slopes @ coefficients, roots)
        mixing = sizes[:, :, None] * _orthonormalising_matrices(roots)
        mixing = jnp.block([[mixing.real, mixing.imag], [-mixing.imag, mixing.real]])
        # XLA would otherwise work out parts of these again for every reading.
        roots, mixing = lax.optimization_barrier((roots, mixing))
        found.append(
            Exponentials(
                jnp.asarray(families.frequencies), jnp.asarray(families.axes), roots, mixing
            )
        )
    return found


def degrees(orders: Sequence[Orders]) -> np.ndarray:
    """Return the highest order of derivative along each coordinate."""
    return np.max(orders, axis=0)


def feature_count(orders: Sequence[Orders], counts: Sequence[int]) -> float:
    """Estimate the number of real features that `modes_of` gives for these lattice counts."""
    sides = (lattice.node_count(lattice.counts_across(counts, axis)) for axis in range(len(counts)))
    return sum(2 * degree * nodes for degree, nodes in zip(degrees(orders), sides, strict=True))


def roots_repeat(orders: Sequence[Orders], coefficients: np.ndarray) -> bool:
    """Return whether P has a repeated root at every frequency, as when P is a square."""
    # Irrational frequencies, at which roots do not coincide by chance.
    uneven = np.sqrt([2, 3, 5, 7])[None, : len(orders[0])]
    return any(
        any_repeat(_polynomial_tables(orders, uneven, axis)[0] @ coefficients)
        for axis in np.flatnonzero(degrees(orders)).tolist()
    )


def _families(orders: Sequence[Orders], counts: Sequence[int]) -> list[_Families]:
    def of_axis(axis: Any) -> _Families:
        frequencies, cells = lattice.lattice(lattice.counts_across(counts, axis))
        axes = np.tile(np.eye(len(counts))[axis], (len(cells), 1))
        return _Families(frequencies, cells, axes, *_polynomial_tables(orders, frequencies, axis))

    found = degrees(orders)
    return [
        _Families(*map(np.concatenate, zip(*map(of_axis, np.flatnonzero(found == d)), strict=True)))
        for d in np.unique(found[found > 0])
    ]


def _polynomial_tables(
    orders: Sequence[Orders], frequencies: np.ndarray, axis: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the `polynomials` and `slopes` of `_Families`, for the family of one axis."""
    powers = np.array(orders)
    places = powers[:, axis] == np.arange(powers[:, axis].max() + 1)[:, None]
    powers[:, axis] = 0
    polynomials = ((1j * frequencies[:, None]) ** powers).prod(2)[:, None] * places
    slopes = powers.T / np.where(frequencies, frequencies, 1)[:, :, None]
    return polynomials, slopes[:, :, None] * polynomials[:, None]


def _variances(families: _Families, z: Array, spectrum: Spectrum) -> Array:
    """Return each solution's prior variance, shape (nodes, degree), up to a factor per family."""
    across = (families.frequencies**2 @ spectrum.lengths**2)[:, None]
    squares = across + ((families.axes @ spectrum.lengths)[:, None] * z.imag) ** 2
    n = np.arange(_STEEPEST_SPECTRAL_POWER + 1.0)[:, None, None]
    bends = spectrum.roughness * n * (n - 1)
    # The fall at the rim is the same for every roughness. Otherwise the length would have to follow
    # the roughness along a curved ridge of the posterior.
    at_rim = -jax.nn.logsumexp(-4 * (_LOG_FALL_AT_RIM + bends[1:]) / n[1:]) / 4
    logs = jnp.log(jnp.clip(squares / _SPECTRUM_RIM**2, 1e-20, 1e20)) + at_rim
    fall = jnp.exp(n * logs[None] - bends).sum(0)
    fading = jnp.minimum((spectrum.skin * z.real) ** 2, 1e20)
    return families.cells[:, None] * jnp.exp(-jnp.log(fall) - 2 * jnp.log1p(fading))


def _grazing_weights(polynomials: Array, slopes: Array, roots: Roots) -> Array:
    """Return weights that fall from 1 to 0 as a solution's rays graze the sides of its family.

    The lattice is then too coarse for the solution, and readings that happened to match one of its
    nodes would pull the coefficients there. Another family has the same solution, and meets it head
    on.
    """
    root_slopes = jax.vmap(root_shift, (None, 1, None))(polynomials, slopes, roots)
    squares = (root_slopes.real**2 + root_slopes.imag**2) / (1 + roots.values.real**2)[None]
    return jnp.exp(-(jnp.minimum(squares, 30) ** 2).sum(0) / 4)


def _orthonormalising_matrices(roots: Roots) -> Array:
    """Return, for each node, the Gram-Schmidt matrix of its solutions along their own axis.

    Without it, close roots would give nearly the same solution.
    """
    z = roots.values
    total = z.conj()[:, :, None] + z[:, None, :]
    peaks = _log_peaks(z)[:, :, None] + _log_peaks(z)[:, None, :]
    is_small = abs(total.real) + abs(total.imag) < 0.01
    large, small = jnp.where(is_small, 1, total), jnp.where(is_small, total, 0) ** 2
    series = 1 + small / 6 * (1 + small / 20)
    sinh = (jnp.exp(large - peaks) - jnp.exp(-large - peaks)) / 2
    gram = jnp.where(is_small, jnp.exp(-peaks) * series, sinh / large)
    if roots.earlier is not None:  # solutions with different powers count as orthogonal
        gram *= roots.earlier[:, :, None] == roots.earlier[:, None, :]
    identity = np.eye(z.shape[1])

    # The Gram matrix is stacked on an identity, which the same column operations make the result.
    def eliminate(both: Array, a: Array) -> tuple[Array, Array]:
        pivot = both[:, a, a].real
        overlaps = both[:, a] / pivot[:, None] * (np.arange(len(identity)) > a)[None]
        return both - both[:, :, a, None] * overlaps[:, None], pivot

    start = gram * (1 + _GRAM_SCHMIDT_JITTER * identity[None]), np.tile(identity, (len(z), 1, 1))
    both, pivots = lax.scan(eliminate, jnp.concatenate(start, 1), jnp.arange(len(identity)))
    return both[:, len(identity) :] * lax.rsqrt(pivots.T)[:, None]


def _log_peaks(z: Array) -> Array:
    """Return the logarithm of each exponential's largest modulus in the region.

    Dividing by that peak avoids overflow. Normalising undoes it, so it needs no gradient.
    """
    return lax.stop_gradient(abs(z.real))
