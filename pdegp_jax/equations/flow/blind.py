"""The smooth fields to which the sensors are blind, such as a shear across their line.

The other parts of the prior are isotropic, so they take the field to be as calm where the sensors
cannot look as where they can. A stream is not: it changes little along itself, and much across. So
the polynomials of second degree that give no readings get a wide prior of their own, which the
readings cannot narrow, and which does not move the fit.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from scipy.linalg import null_space

from pdegp_jax.fields.kernel import Kernel, vector_kernel
from pdegp_jax.fields.observations import Observations, present
from pdegp_jax.inference.flatness import flat_layout
from pdegp_jax.support.diagnostic import Diagnostic, listing
from pdegp_jax.support.geometry import median_gap
from pdegp_jax.support.pytrees import pytree

# A field of size 1 gets the wide prior if the root mean square of its readings is below this share
# of a uniform field's. If the readings do show it, the prior costs little.
_WIDE_PRIOR_RESPONSE = 0.05
# Below this share, ordinary noise hides the field, and a fit warns.
_UNSEEN_RESPONSE = 0.02
# A blind field of size 1 has a curl, a divergence or a value at a sensor if that exceeds this. The
# layout's own small departures from a line or a plane give less.
_LEAST_BLIND_SIZE = 0.2
# By dimension, the fewest sensors for which fields of second degree are tried: twice their number
# of terms. Fewer lie near some conic by chance.
_LEAST_SENSORS_FOR_CURVES = {2: 12, 3: 20}


@pytree
class BlindFields:
    """Vector fields a + B ξ + ξᵀ H ξ / 2 of ξ = (x - center) / spread, orthonormal in (a, B, H)."""

    coefficients: Any  # (fields, d, 1 + d + d²)
    center: Any
    spread: Any  # the sensors' standard deviation along their longest axis

    def kernel(self, amplitude: Any) -> Kernel:
        """Return the kernel of their sum, in which each has the standard deviation `amplitude`."""
        return vector_kernel(Partial(_covariance, self), amplitude)

    def along(self, x: Array, direction: Array) -> Array:
        """Return each field's component along `direction` at the one point x, shape (fields,)."""
        return self.coefficients @ _terms((x - self.center) / self.spread, jnp) @ direction


def blind_fields(
    data: Observations, parts: tuple[str, ...], response: float = _WIDE_PRIOR_RESPONSE
) -> BlindFields | None:
    """Find the fields that the sensors hardly read, or return None if they read them all.

    The fields have a curl or a divergence only if that is among the `parts`.
    """
    x, weight = _measured_rows(data)
    center, dimension, spread = x.mean(axis=0), x.shape[1], _spread(x)
    is_curved = len(np.unique(x, axis=0)) >= _LEAST_SENSORS_FOR_CURVES[dimension]
    allowed = _allowed_coefficients(dimension, parts, is_curved)
    rows = (weight[:, :, None] * _terms((x - center) / spread)[:, None]).reshape(len(x), -1)
    flat = allowed.reshape(len(allowed), -1)
    squares, mixtures = np.linalg.eigh(flat @ (rows.conj().T @ rows).real @ flat.T)
    found = np.tensordot(mixtures.T[squares < response**2 * len(x) / dimension], allowed, 1)
    return BlindFields(found, center, np.asarray(spread)) if len(found) else None


def blind_warnings(data: Observations, parts: tuple[str, ...]) -> list[Diagnostic]:
    """Warn of the quantities that the sensors' places or their directions cannot show."""
    x = _measured_rows(data)[0]
    # A strip is no line if its sensors are so dense that they resolve its width.
    response = min(_UNSEEN_RESPONSE, median_gap(x) / (4 * _spread(x)))
    if (blind := blind_fields(data, parts, response)) is None:
        return []
    shown = _shown_at(blind, np.unique(x, axis=0))
    unseen, causes, remedies = [f"the {part}" for part in parts if part in shown], [], []
    if (flat := flat_layout(x)) is not None:
        if flat.shape == "plane" and "value" not in shown:
            unseen = [name.replace("curl", "curl's two components in it") for name in unseen]
        causes.append(f"lie {flat.place}")
        remedies.append(flat.settling_place)
        unseen.append(f"the field off the {flat.shape}")
    elif unseen and "value" not in shown:
        one, two = ("curve", "lines") if x.shape[1] == 2 else ("surface", "planes or lines")
        causes.append(f"lie on one {one} or on two {two}")
        remedies.append("between and beside the present ones")
        unseen.append("the field away from them")
    if "value" in shown:
        causes.append("measure along too few directions")
        remedies.append("along another direction")
        unseen.append("the component across those directions")
    finding = (
        f"The sensors {listing(causes)}, so they cannot show {listing(unseen, ' or ')}. What is "
        "predicted of these is the prior's guess, and even its wide intervals can miss."
    )
    remedy = f"Take readings also {', and '.join(remedies)}."
    return [Diagnostic("unseen_quantity", finding, remedy)] if causes else []


def _covariance(blind: BlindFields, x: Array, a: Array, x2: Array, b: Array) -> Array:
    return blind.along(x, a) @ blind.along(x2, b)


def _measured_rows(data: Observations) -> tuple[np.ndarray, np.ndarray]:
    """Return the points and the measured directions of the rows that any frame has."""
    rows = present(data).reshape(-1, len(data.x)).any(axis=0)
    return np.asarray(data.x)[rows], np.asarray(data.weight)[rows]


def _spread(x: np.ndarray) -> float:
    return float(np.linalg.norm(x - x.mean(axis=0), 2) / np.sqrt(len(x))) or 1.0


def _terms(xi: Any, xp: Any = np) -> Any:
    """Return (1, ξ, ξ ⊗ ξ / 2) along the last axis, computed with the array module `xp`."""
    products = (xi[..., :, None] * xi[..., None, :] / 2).reshape(*xi.shape[:-1], -1)
    return xp.concatenate([xp.ones_like(xi[..., :1]), xi, products], axis=-1)


def _allowed_coefficients(dimension: int, parts: tuple[str, ...], is_curved: bool) -> np.ndarray:
    """Return an orthonormal basis of the fields that have no derivative but the `parts`."""
    shape = (-1, dimension, 1 + dimension + dimension**2)
    every = np.eye(shape[1] * shape[2]).reshape(shape)
    hessians = _hessians(every)
    zeros = [hessians - hessians.mT if is_curved else hessians]
    zeros += [values for part, values in _derivatives(every).items() if part not in parts]
    return null_space(np.hstack([z.reshape(len(every), -1) for z in zeros]).T).T.reshape(shape)


def _hessians(coefficients: np.ndarray) -> np.ndarray:
    fields, dimension, _ = coefficients.shape
    return coefficients[..., 1 + dimension :].reshape(fields, dimension, dimension, dimension)


def _derivatives(coefficients: np.ndarray) -> dict[str, np.ndarray]:
    """Return the curl and the divergence, each as (fields, entries, 1 + d) factors of (1, ξ)."""
    dimension = coefficients.shape[1]
    at_center = coefficients[..., 1 : 1 + dimension, None]
    slopes = np.concatenate([at_center, _hessians(coefficients)], axis=-1)
    i, k = np.triu_indices(dimension, 1)
    return {
        "curl": slopes[:, i, k] - slopes[:, k, i],
        "divergence": np.trace(slopes, axis1=1, axis2=2)[:, None],
    }


def _shown_at(blind: BlindFields, x: np.ndarray) -> set[str]:
    """Return which of "value", "curl" and "divergence" the blind fields have at most points."""
    terms, shown = _terms((x - blind.center) / blind.spread), set()
    for name, factors in ({"value": blind.coefficients} | _derivatives(blind.coefficients)).items():
        count = factors.shape[-1]
        sizes = np.linalg.norm(terms[:, :count] @ factors.reshape(-1, count).T, axis=1)
        shown |= {name} if np.median(sizes) > _LEAST_BLIND_SIZE else set()
    return shown
