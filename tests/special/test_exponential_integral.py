import jax
import mpmath
import numpy as np

from pdegp_jax.special.exponential_integral import exp1


def test_values_and_slopes_against_mpmath():
    x = np.r_[np.geomspace(1e-12, 600, 60), 2.999, 3.0, 3.001]
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(exp1)))(x)
    np.testing.assert_allclose(values, [float(mpmath.e1(v)) for v in x], rtol=1e-12)
    np.testing.assert_allclose(slopes, [-float(mpmath.expint(0, v)) for v in x], rtol=1e-12)
