"""The conversion of a result to ArviZ's own container."""

import logging
from typing import Any

from pdegp_jax.diagnostics.arviz_versions import container
from pdegp_jax.inference.results import Fit, Posterior, require_inferred


def to_arviz(result: Fit | Posterior) -> Any:
    """Convert a result to an `InferenceData` (ArviZ 0.23) or an `xarray.DataTree` (ArviZ 1.x).

    It holds the posterior, sample statistics, prior, observed and constant data, and posterior
    predictive. Its `log_likelihood` holds each reading's density given all other readings, which
    is what `az.loo` and `az.compare` need for correlated data (Bürkner, Gabry and Vehtari 2021).
    If that group is thinned to fit in memory, its attribute `reff` is the one to give `az.loo`.
    """
    from pdegp_jax.diagnostics.groups import groups_of

    require_inferred(result, "`to_arviz`")
    groups = groups_of(result)
    if "log_likelihood" in groups and (reff := groups["log_likelihood"].attrs.get("reff")):
        logging.getLogger("pdegp_jax").warning(
            "With this many readings, `log_likelihood` holds only some of the draws. ArviZ does "
            "not allow for that: give `az.loo` the argument reff=%.2f.",
            reff,
        )
    return container(groups)
