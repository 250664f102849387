"""Warnings that only a typed equation can give."""

from typing import TYPE_CHECKING

import numpy as np

from pdegp_jax.equations.pde import sizing
from pdegp_jax.equations.pde.dedicated_models import dedicated_model
from pdegp_jax.equations.pde.modes import degrees
from pdegp_jax.equations.pde.terms import values_of
from pdegp_jax.inference.equation import Params
from pdegp_jax.support.diagnostic import Diagnostic

if TYPE_CHECKING:
    from pdegp_jax.equations.pde.equation import TypedEquation

# Noise above this share of the readings' spread suggests that the basis misses the field.
_MOSTLY_NOISE_SHARE = 0.5
# An unmeasured source can mimic other coefficients once the forced part's typical gradient is this
# share of the field's.
_SIGNIFICANT_FORCING_SHARE = 0.3


def all_warnings(equation: "TypedEquation", params: Params) -> list[Diagnostic]:
    """Return the warnings about the basis size, the forcing and the equation's form."""
    return [
        *_basis_size_warnings(equation, params),
        *_forcing_warnings(equation, params),
        *_statement_warnings(equation, params),
    ]


def _basis_size_warnings(equation: "TypedEquation", params: Params) -> list[Diagnostic]:
    if equation.too_small:
        return [
            Diagnostic(
                "basis_too_small",
                "The region spans too many wavelengths: a basis beyond the largest would fit the "
                "readings better. The estimates may be biased, and fine detail counts as noise.",
                "Fit a smaller region or a shorter time span.",
            )
        ]
    limited = sizing.limited_axes(equation.statement.orders)
    if limited.any() and params["noise"] > _MOSTLY_NOISE_SHARE * equation.spread:
        most = sizing.wavelengths(equation.counts)[limited].min()
        return [
            Diagnostic(
                "mostly_noise",
                "Much of the readings is left as noise. If the sensors are better than that, the "
                f"equation is wrong or the region spans more than {most:.0f} wavelengths, and the "
                "estimates mean nothing.",
                "Try a smaller region or a shorter time span.",
            )
        ]
    return []


def _forcing_warnings(equation: "TypedEquation", params: Params) -> list[Diagnostic]:
    """Warn if an unmeasured source is free enough to leave the coefficients undetermined."""
    statement = equation.statement
    if not (statement.forced and statement.sought) or equation.source_readings is not None:
        return []
    rates = np.asarray(equation.region.half) / np.asarray(params["forced_length"])
    forced = params["forced_amplitude"] * np.linalg.norm(rates)
    field_rate = np.linalg.norm(1 / np.asarray(equation.lengths))
    if forced < _SIGNIFICANT_FORCING_SHARE * equation.size * field_rate:
        return []
    return [
        Diagnostic(
            "free_source",
            "The unmeasured source is neither smoother nor smaller than the rest of the field, and "
            "some f explains the readings for any coefficients. Their estimates then rest on the "
            "priors.",
            "Give readings of f, or give the coefficients their values.",
        )
    ]


def _statement_warnings(equation: "TypedEquation", params: Params) -> list[Diagnostic]:
    """Warn of a coordinate without a derivative, or of an equation with a dedicated model."""
    statement = equation.statement
    axes = zip(statement.coordinates, degrees(statement.orders), strict=True)
    if free := [axis for axis, degree in axes if not degree]:
        return [
            Diagnostic(
                "no_derivative",
                f"The equation has no derivative along {' or '.join(free)}, so the field is only "
                "taken to be smooth along it.",
                "Check that no term is missing.",
            )
        ]
    if len(statement.derivatives) < len(statement.keys):  # it has a source
        return []
    values = {key: float(v) for key, v in values_of(statement.derivatives, params).items()}
    if (name := dedicated_model(values, statement.coordinates)) is None:
        return []
    return [
        Diagnostic(
            "better_model",
            "This equation has a model of its own, which is faster, has no limit on the "
            "wavelengths, and takes point sources.",
            f"Use `models.{name}` or `pdegp fit {name}`.",
        )
    ]
