"""Kernels of vector fields that derive from a Matérn potential."""

from collections.abc import Callable
from typing import Any

from jax import Array
from jax.tree_util import Partial
from jax.typing import ArrayLike

from pdegp_jax.fields.isotropic import without_curl, without_divergence
from pdegp_jax.fields.kernel import Kernel, vector_kernel
from pdegp_jax.special.matern import matern
from pdegp_jax.support.checks import one_of, positive, scalar
from pdegp_jax.support.pytrees import pytree, static

# The Matérn orders that a potential may have. Half-integers have a closed form, and the curl and
# the divergence have a finite variance only above 2.
POTENTIAL_SMOOTHNESSES = (2.5, 3.5, 4.5)


def divergence_free(
    length: ArrayLike, *, amplitude: ArrayLike = 1.0, smoothness: float = 2.5
) -> Kernel:
    r"""A vector field in 2D or 3D with ∇·v = 0: the curl of a potential with Matérn's kernel k.

    $$
    K ∝ \operatorname{tr}(∇∇'^T k) \, I - ∇∇'^T k
    $$

    `length` and `smoothness` are ℓ and ν of k (Rasmussen and Williams 2006, eq. 4.14), and ν is
    2.5, 3.5 or 4.5. `amplitude` is the root mean square of each component.

    Examples:
        >>> print(pg.kernels.divergence_free(1.0)([0, 0], [0.5, 0]).round(3))
        [[0.692 0.   ]
         [0.    0.284]]
    """
    return _from_potential(without_divergence, length, amplitude, smoothness)


def curl_free(length: ArrayLike, *, amplitude: ArrayLike = 1.0, smoothness: float = 2.5) -> Kernel:
    r"""A vector field with ∇×v = 0: the gradient of a potential as in `divergence_free`.

    $$
    K ∝ ∇∇'^T k
    $$

    Examples:
        >>> print(pg.kernels.curl_free(1.0)([0, 0], [0.5, 0]).round(3))
        [[0.284 0.   ]
         [0.    0.692]]
    """
    return _from_potential(without_curl, length, amplitude, smoothness)


@pytree
class RadialProfile:
    """The radial function from which the vector kernels are built, of the squared distance.

    The function is the slope of the potential's Matérn kernel by r², scaled to be 1 at r = 0. That
    is a Matérn function of one order less.
    """

    length: Any
    smoothness: float = static()

    def __call__(self, square: Array) -> Array:
        return matern(self.smoothness - 1, 2 * self.smoothness / self.length**2 * square)

    def rms_derivative(self, dimension: int) -> Any:
        """Return the root mean square of the curl or the divergence, for an amplitude of 1."""
        order = self.smoothness
        return (dimension * (dimension + 2) * order / (order - 2)) ** 0.5 / self.length


def _from_potential(
    form: Callable[..., Array], length: ArrayLike, amplitude: ArrayLike, smoothness: float
) -> Kernel:
    one_of("smoothness", smoothness, POTENTIAL_SMOOTHNESSES)
    profile = RadialProfile(scalar(positive, "length", length), float(smoothness))
    return vector_kernel(Partial(form, profile), amplitude)
