"""What we rely on in NumPyro and JAX beyond their documented interfaces.

If one of these fails after an upgrade, its message names the file that must follow the change.
"""

import inspect

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from jax.experimental import multihost_utils
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.hmc_util import dual_averaging
from numpyro.infer.util import ParamInfo

TRANSITION = "inference/mcmc/transition.py"


def changed(what, file):
    versions = f"NumPyro {numpyro.__version__} and JAX {jax.__version__}"
    return f"Under {versions}, it is no longer so that {what}. Adapt pdegp_jax/{file}."


@pytest.fixture(scope="module")
def move():
    """One transition of NUTS on a standard normal, from a state whose fields are set by hand."""
    fields = {"i", "z", "z_grad", "potential_energy", "r", "adapt_state", "rng_key"}
    fields |= {"accept_prob", "energy", "diverging", "num_steps"}
    assert fields <= set(HMCState._fields), changed(f"HMCState has {sorted(fields)}", TRANSITION)
    start, transition = hmc(potential_fn_gen=lambda _: lambda z: z @ z / 2, algo="NUTS")
    options = {"adapt_step_size": False, "adapt_mass_matrix": False, "trajectory_length": None}
    options |= {"max_tree_depth": (1, 10), "model_args": (0,)}
    is_taken = set(options) <= set(inspect.signature(start).parameters)
    assert is_taken, changed(f"`hmc` starts with {sorted(options)}", TRANSITION)
    z = jnp.array([1.0, -2.0])
    first = start(ParamInfo(z, jnp.zeros(()), z), 1, **options)

    @jax.jit
    def run(counter, energy, step):
        adaptation = first.adapt_state._replace(step_size=step)
        state = first._replace(
            i=counter, potential_energy=energy, r=jnp.array([0.5, 0.1]), adapt_state=adaptation
        )
        return transition(state, model_args=(0,))

    return run


def test_a_step_of_length_zero_from_a_huge_energy_evaluates_the_point(move):
    found = move(0, 1e300, 0.0)
    evaluated = np.allclose([found.potential_energy, *found.z_grad, *found.z], [2.5, 1, -2, 1, -2])
    assert evaluated, changed("such a step gives the energy and gradient there", TRANSITION)


def test_the_iteration_counter_chooses_the_depth_of_the_tree(move):
    steps = [int(move(counter, 2.5, 0.01).num_steps) for counter in (0, 1)]
    assert steps[0] == 1 < steps[1], changed("only the warm-up takes the first depth", TRANSITION)


def test_the_given_momentum_and_step_size_are_used(move):
    found = move(1, 2.5, 1e-3)
    assert abs(found.energy - 2.63) < 1e-4, changed("a state's `r` is its momentum", TRANSITION)
    assert found.adapt_state.step_size == 1e-3, changed("the step size stays as set", TRANSITION)


def test_dual_averaging_keeps_its_state_in_five_parts():
    """They are the latest value, its average, the average gradient, the count and the center."""
    start, update = dual_averaging(t0=10, gamma=0.05)
    state = update(0.1, start(2.0))
    latest = 2 - 0.1 / 11 / 0.05
    is_as_before = len(state) == 5 and np.allclose(state, [latest, latest, 0.1 / 11, 1, 2])
    assert is_as_before, changed("dual averaging has these five parts", TRANSITION)


def test_a_distribution_flattens_into_its_named_fields():
    prior = dist.Normal(1.0, 2.0)
    names = getattr(dist.Normal, "gather_pytree_data_fields", tuple)()
    named = dict(zip(names, prior.tree_flatten()[0], strict=False))
    is_named = (named.get("loc"), named.get("scale")) == (1, 2)
    assert is_named, changed("`tree_flatten` follows the data fields", "inference/priors.py")


def test_wrapped_distributions_keep_their_parts_under_these_names():
    normal, weights = dist.Normal(np.zeros(2), 1.0), dist.Categorical(np.ones(2) / 2)
    parts = {
        "_mask": normal.mask(False),
        "base_dist": normal.expand((3, 2)),
        "_component_distribution": dist.MixtureSameFamily(weights, normal),
        "_component_distributions": dist.MixtureGeneral(weights, [dist.Normal(), dist.Normal()]),
    }
    for name, prior in parts.items():
        what = f"{type(prior).__name__} has `{name}`"
        assert hasattr(prior, name), changed(what, "inference/distributions.py")


def test_jax_can_tell_which_processes_are_alive():
    for name in ("live_devices", "ProcessFailureError"):
        what = f"`multihost_utils` has `{name}`"
        assert hasattr(multihost_utils, name), changed(what, "support/processes.py")


def test_jax_reports_the_working_memory_of_compiled_code():
    compiled = jax.jit(lambda a: (a @ a) @ a).lower(np.eye(100)).compile()
    size = getattr(compiled.memory_analysis(), "temp_size_in_bytes", 0)
    assert size >= 8 * 100**2, changed("`temp_size_in_bytes` is given", "inference/target.py")
