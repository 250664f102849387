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
    known: Any = None  # (sources, d)
    box: Any = None  # (2, d)
    strength_std: Any = None  # (..., sources or 1); None is the vague prior
    counting: bool = static(default=False)  # whether their number is still to be chosen

    def positions(self, params: dict[str, Any]) -> Array | None:
        return self.known if self.box is None else params.get(POSITIONS)

    def sources(
        self, green: Green, params: dict[str, Any], vectors: bool = False
    ) -> Sources | None:
        if (positions := self.positions(params)) is None:
            return None
        std = self.strength_std if self.box is None else self.strength_std[0]
        if vectors:
            return vector_sources(green, positions, std)
        return monopoles(green, positions, prior_std=std)

    def misfit_advice(self, what: str) -> str:
        """Advise on sources that the model may lack, without naming the option that it has."""
        if self.box is not None:
            return f"widen the box in which {what} are sought"
        if self.known is not None:
            return f"check the positions of the {what}, and whether there are more"
        return f"give any {what} as `sources`, or look for them with `pg.sources.unknown`"

    def priors(self, count: int) -> dict[str, dist.Distribution]:
        low, high = (np.tile(corner, (count, 1)) for corner in np.asarray(self.box))
        return {POSITIONS: dist.Uniform(low, high)} if count else {}


def relabelled(positions: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Each set of positions (..., sources, d) in the order that best matches the reference.

    The sources are exchangeable, so this changes no density.
    """
    sets = positions.reshape(-1, *reference.shape)
    costs = ((reference[None, :, None] - sets[:, None]) ** 2).sum(-1)
    ordered = [one[linear_sum_assignment(cost)[1]] for one, cost in zip(sets, costs, strict=True)]
    return np.reshape(ordered, positions.shape)
