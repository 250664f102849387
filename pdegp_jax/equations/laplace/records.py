"""The fields of this equation that a saved result stores (docs/saved-format.md)."""

from pdegp_jax.equations.laplace.equation import Laplace
from pdegp_jax.regression.roughness import Roughness
from pdegp_jax.support.records import record

_KEYS = ("kernel", "center", "reference_length", "level", "level_std", "order")

RECORDS = (
    record("laplace", Laplace, *_KEYS, placement="point_sources")
    .since(5, "most_depths", neighbours="solver")
    .since(6, "follows_roughness", "roughness"),
    record("roughness", Roughness, "points", "gaps", "squares", "shares", "of_readings").since(
        6, "dof"
    ),
)
