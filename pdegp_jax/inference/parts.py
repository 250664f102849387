"""How many like parts a field has: they are added for as long as the evidence clearly rises."""

from collections.abc import Collection

from pdegp_jax.inference.capabilities import Compound
from pdegp_jax.inference.climb import Mode
from pdegp_jax.inference.model import Model
from pdegp_jax.inference.search import mode_from
from pdegp_jax.inference.starts import off_the_bounds
from pdegp_jax.inference.target import Target, from_params, log_volume, make_target, params_at

_TELLING_GAIN = 3.0  # in log evidence


def grown(target: Target, mode: Mode) -> tuple[Target, Mode]:
    """From the peak of the density of z. If no part is added, both are given back."""
    while (larger := _with_a_further_part(target.model)) is not None:
        assert isinstance(larger.build, Compound)
        wider, best = make_target(larger, target.data)[0], params_at(target, mode.point)
        starts = larger.build.starts(target.model.with_known(best))
        found = mode_from(wider, off_the_bounds(wider, from_params(wider, starts)))
        gain = found.log_mass + log_volume(wider) - mode.log_mass - log_volume(target)
        if not gain > _TELLING_GAIN:
            break
        target, mode = wider, found
    return target, mode


def with_parts(model: Model, names: Collection[str]) -> Model:
    """With those whose parameters are among the `names`."""
    while (larger := _with_a_further_part(model)) and set(larger.inferred) <= set(names):
        model = larger
    return model


def _with_a_further_part(model: Model) -> Model | None:
    if isinstance(model.build, Compound) and (added := model.build.further_part(model.priors)):
        return model.changed(priors=model.priors | added)
    return None
