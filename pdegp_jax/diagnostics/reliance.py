"""The check for a physical parameter that rests on the field's prior more than on the equation."""

import numpy as np

from pdegp_jax.inference.information import information
from pdegp_jax.inference.results import Fit, Posterior
from pdegp_jax.support.diagnostic import Diagnostic

_WARNED_PRIOR_SHARE = 0.5  # of the Fisher information, above which the prior gives most of it


def reliance_warnings(result: Fit | Posterior) -> list[Diagnostic]:
    """Warn of each physical parameter on which the prior gives most of the information."""
    model, data = result.model, result.data
    if not model.ready_made:
        return []
    description, warnings = model.describe(data), []
    best = model.with_known(result.best_params)
    params, one_sided = description.broadest(best), model.equation.one_sided(best, data)
    for name in model.physical:
        if name in one_sided:
            warnings.append(one_sided[name].warning)
        if name in one_sided or model.priors[name].shape():
            continue
        spread = float(np.std(result.parameter_draws[name]))
        share = information(model.changed(priors={}), params, data, name, spread).prior_share
        if share > _WARNED_PRIOR_SHARE:
            finding = (
                f"`{name}` rests on the field's prior, which is a guess: {share:.0%} of what the "
                "readings say of it holds only for fields like that prior. It may be off by far "
                "more than its interval."
            )
            warnings.append(Diagnostic("rests_on_prior", finding, description.prior_remedy))
    return warnings
