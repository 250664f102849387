"""The point sources of a ready-made model: at known positions, or somewhere in a box."""

from typing import Any

import numpy as np
import numpyro.distributions as dist
from jax import Array
from scipy.optimize import linear_sum_assignment

from pdegp_jax.fields.sources import Green, Sources, monopoles, vector_sources
from pdegp_jax.support.pytrees import pytree, static

POSITIONS = "source_positions"


@pytree
class PointSources:
    """A model's point sources: their known positions, or the box in which to search for them.

    With neither, the model has no point sources.
    """

    known: Any = None  # positions, shape (sources, d)
    box: Any = None  # the lower and upper corners, shape (2, d)
    strength_std: Any = None  # shape (..., sources or 1); None is the vague prior
    counting: bool = static(default=False)  # whether their number is still to be chosen

    def positions(self, params: dict[str, Any]) -> Array | None:
        """Return the known or inferred positions, shape (sources, d), or None if there are none."""
        return self.known if self.box is None else params.get(POSITIONS)

    def sources(
        self, green: Green, params: dict[str, Any], vectors: bool = False
    ) -> Sources | None:
        """Return the GP's `Sources` at these parameters, or None if there are none."""
        if (positions := self.positions(params)) is None:
            return None
        std = self.strength_std if self.box is None else self.strength_std[0]
        if vectors:
            return vector_sources(green, positions, std)
        return monopoles(green, positions, prior_std=std)

    def misfit_advice(self, what: str) -> str:
        """Return advice on missing sources, called `what`, to suit how the model gives them."""
        if self.box is not None:
            return f"widen the box in which {what} are sought"
        if self.known is not None:
            return f"check the positions of the {what}, and whether there are more"
        return f"give any {what} as `sources`, or look for them with `pg.sources.unknown`"

    def priors(self, count: int) -> dict[str, dist.Distribution]:
        """Return the prior of the positions of `count` sources, uniform over the box."""
        low, high = (np.tile(corner, (count, 1)) for corner in np.asarray(self.box))
        return {POSITIONS: dist.Uniform(low, high)} if count else {}


def match_source_order(positions: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Reorder each set of positions, shape (..., sources, d), to best match the reference.

    The sources are exchangeable, so this changes no density.
    """
    sets = positions.reshape(-1, *reference.shape)
    costs = ((reference[None, :, None] - sets[:, None]) ** 2).sum(-1)
    ordered = [one[linear_sum_assignment(cost)[1]] for one, cost in zip(sets, costs, strict=True)]
    return np.reshape(ordered, positions.shape)
