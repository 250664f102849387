"""The report's plots. Each draws on the matplotlib axes `ax`, or on new ones, and returns them.

For trace, rank, pair and energy plots, give `to_arviz(posterior)` to ArviZ.
"""

from typing import TYPE_CHECKING

import numpy as np
from jax.typing import ArrayLike
from scipy.special import ndtri

from pdegp_jax.diagnostics.summary import parameter_rows
from pdegp_jax.fields.quantities import curl
from pdegp_jax.inference.components import conditioned
from pdegp_jax.inference.priors import prior_density, prior_draws
from pdegp_jax.inference.results import Fit, Posterior, require_inferred, used_readings
from pdegp_jax.regression.leave_one_out import leave_one_out as _leave_one_out
from pdegp_jax.reporting import arrows as _vectors
from pdegp_jax.reporting import drawing
from pdegp_jax.reporting.drawing import MAIN_COLOR, MUTED_COLOR
from pdegp_jax.reporting.section import FieldMap, field_maps, section_through
from pdegp_jax.reporting.siting import draw_places
from pdegp_jax.reporting.spans import draw_spans, span_tables
from pdegp_jax.support import checks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "field",
    "leave_one_out",
    "marginal",
    "residuals",
    "scan",
    "sources",
    "suggested",
    "uncertainty",
    "vorticity",
]

_MAX_QQ_MARKERS = 2000  # points in the Q-Q plot; more would only overlap
# If a scan's log density falls further than this below its peak, the axis becomes logarithmic, so
# that the peaks near the top can still be told apart.
_LINEAR_SCAN_AXIS_DEPTH = 60.0


def field(
    result: Fit | Posterior, ax: "Axes | None" = None, *, index: int = 0, arrows: bool = False
) -> "Axes":
    """Plot the mean of field `index`, or its real part, on a line or plane through the sensors.

    A vector field is shown by its magnitude, under streamlines or `arrows`. A 3D or complex vector
    field always gets arrows.
    """
    ax = _checked_axes(result, ax)
    if result.data.of_vectors:
        return _vectors.draw_mean(ax, result, _main_field_map(result), index, arrows)
    return drawing.draw_mean(ax, result, _main_field_map(result), index)


def uncertainty(result: Fit | Posterior, ax: "Axes | None" = None, *, index: int = 0) -> "Axes":
    """Plot the standard deviation of field `index`, on the same line or plane as `field`.

    A vector field is shown by the root mean square length of its error.
    """
    ax = _checked_axes(result, ax)
    return (_vectors if result.data.of_vectors else drawing).draw_std(
        ax, result, _main_field_map(result), index
    )


def suggested(
    result: Fit | Posterior, places: ArrayLike, ax: "Axes | None" = None, *, index: int = 0
) -> "Axes":
    """Plot the numbered `places` of further sensors over the field's standard deviation."""
    ax, x = _checked_axes(result, ax), np.asarray(checks.points("places", places))
    checks.same_dimension(
        "places", x.shape[1], result.data.x.shape[1] - result.model.equation.timed
    )
    return draw_places(ax, result, x, index)


def vorticity(
    result: Fit | Posterior, ax: "Axes | None" = None, *, index: int = 0, sd: bool = False
) -> "Axes":
    """Plot the curl of a vector field, or its standard deviation if `sd` is True.

    In 3D, the plot shows the component normal to the plane.
    """
    require_inferred(result, "A plot")
    (found,) = field_maps(result, [curl(result.data)])
    return (_vectors.draw_std if sd else _vectors.draw_mean)(
        _checked_axes(result, ax), result, found, index
    )


def sources(
    result: Fit | Posterior, ax: "Axes | None" = None, *, axes: tuple[int, int] = (0, 1)
) -> "Axes":
    """Plot the sensors and sources in the coordinates `axes`, with draws of inferred positions."""
    ax = _checked_axes(result, ax)
    return drawing.draw_sources(ax, result, axes)


def marginal(
    result: Fit | Posterior, ax: "Axes | None" = None, *, name: str | None = None
) -> "Axes":
    """Plot the prior and the posterior of the scalar parameter `name`, by default the first.

    A parameter with a value in each time window or layer is shown by those values, with their 95%
    intervals.
    """
    ax = _checked_axes(result, ax)
    for table in span_tables(result, parameter_rows(result)) if name else ():
        if name in table.columns:
            return draw_spans(result, table, ax)
    scalars = [name for name, prior in result.model.inferred.items() if not prior.shape()]
    name = name or next(iter(scalars), "")
    checks.one_of("name", name, scalars)
    draws, prior = result.parameter_draws[name].ravel(), prior_draws(result.model.priors[name])
    low, high = np.quantile(draws, [0.002, 0.998])
    logarithmic = low > 0 and high > 8 * low and prior.min() > 0
    forward, back = (np.log, np.exp) if logarithmic else (np.asarray, np.asarray)
    draws, (low, high) = forward(draws), forward([low, high]).tolist()
    margin = 0.4 * (high - low) or 1e-9 * abs(high) or 1.0
    edges = np.linspace(low - margin, high + margin, 61)
    density = np.histogram(draws, edges)[0] / len(draws) / np.diff(edges)
    label = "posterior" if isinstance(result, Posterior) else "approx. posterior"
    ax.stairs(density, back(edges), fill=True, color=MAIN_COLOR, alpha=0.8, label=label)
    values = back(np.linspace(edges[0], edges[-1], 200))
    ax.plot(
        values,
        prior_density(result.model.priors[name], values) * (values if logarithmic else 1),
        color=MUTED_COLOR,
        label="prior",
    )
    ax.set(
        xlabel=drawing.with_unit(result, name), yticks=[], xscale="log" if logarithmic else "linear"
    )
    if not logarithmic:
        ax.locator_params(axis="x", nbins=4)
    ax.set_ylim(0, 1.2 * ax.get_ylim()[1])
    ax.legend(frameon=False, fontsize="small", loc="upper center", ncols=2, columnspacing=1)
    return ax


def scan(result: Fit | Posterior, ax: "Axes | None" = None) -> "Axes":
    """Plot the log posterior density along the scanned parameter, maximised over the others."""
    ax = _checked_axes(result, ax)
    if (found := result.search.scan) is None:
        raise ValueError("Nothing was scanned, since the physical parameter is known.")
    relative = found.log_density - found.log_density.max()
    ax.plot(found.values, relative, color=MAIN_COLOR)
    if found.values[0] > 0 and found.values[-1] > 30 * found.values[0]:
        ax.set_xscale("log")
    if relative[np.isfinite(relative)].min() < -_LINEAR_SCAN_AXIS_DEPTH:
        ax.set_yscale("symlog", linthresh=10)
        ax.set_ylim(top=2)
    ax.set(xlabel=drawing.with_unit(result, found.name), ylabel="log density below the best")
    return ax


def leave_one_out(result: Fit | Posterior, ax: "Axes | None" = None) -> "Axes":
    """Plot the standardised leave-one-out errors against Gaussian quantiles (a Q-Q plot)."""
    ax = _checked_axes(result, ax)
    scores = _standardised_errors(result)[used_readings(result)]
    scores = np.sort(
        np.r_[scores.real, scores.imag] * 2**0.5 if np.iscomplexobj(scores) else scores
    )
    expected = ndtri((np.arange(len(scores)) + 0.5) / len(scores))
    # Thinning evenly along the axis keeps the tails, where outliers show.
    shown = np.unique(
        np.searchsorted(expected, np.linspace(expected[0], expected[-1], _MAX_QQ_MARKERS))
    )
    ax.axline((0, 0), slope=1, color=MUTED_COLOR)
    ax.plot(expected[shown], scores[shown], ".", color=MAIN_COLOR)
    ax.set(xlabel="Gaussian quantile", ylabel="error / predicted sd")
    ax.set_title(
        f"{np.mean(abs(scores) < 1.96):.0%} of readings in their 95% interval", size="medium"
    )
    return ax


def residuals(result: Fit | Posterior, ax: "Axes | None" = None, *, index: int = 0) -> "Axes":
    """Plot the standardised leave-one-out errors by position or time. No pattern should show."""
    ax = _checked_axes(result, ax)
    scores = np.where(used_readings(result), _standardised_errors(result).real, np.nan)
    scores = scores.reshape(-1, len(result.data.x))[index]
    section, x = section_through(result), np.asarray(result.data.x)
    return drawing.draw_errors(ax, section, x, scores, "error / predicted sd", bound=2)


def _main_field_map(result: Fit | Posterior) -> FieldMap:
    return field_maps(result, result.model.describe(result.data).quantities[:1])[0]


def _standardised_errors(result: Fit | Posterior) -> np.ndarray:
    pointwise = _leave_one_out(conditioned(result.model, result.best_params, result.data))
    return np.asarray(pointwise.error) / np.sqrt(np.asarray(pointwise.error_variance))


def _checked_axes(result: Fit | Posterior, ax: "Axes | None") -> "Axes":
    """Check that `result` is a fit or a posterior, and return `ax` or new axes."""
    require_inferred(result, "A plot")
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]
