"""Tables and plots of parameters that have a value per span: a layer, or a time window."""

from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pdegp_jax.diagnostics.summary import Row, rounded
from pdegp_jax.inference.results import Fit, Posterior
from pdegp_jax.reporting.curves import Curves, Sense
from pdegp_jax.reporting.drawing import MAIN_COLOR, MUTED_COLOR, time_unit, with_unit
from pdegp_jax.reporting.section import axis_label, sense_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SpanTable(NamedTuple):
    """The estimates of parameters in consecutive spans along one coordinate."""

    coordinate: str
    borders: np.ndarray
    columns: dict[str, list[Row]]  # by parameter, a row for each span
    sense: Sense = "right"

    def shown(self) -> tuple[str, np.ndarray]:
        """Return the axis label and the borders, with time from the start in a readable unit."""
        if self.coordinate != "t":
            return self.coordinate, self.borders
        unit, size = time_unit(np.ptp(self.borders))
        return f"time from the start ({unit})", (self.borders - self.borders[0]) / size

    def cells(self, brief: bool = False) -> list[list[str]]:
        """Return the heading and a row per span, as text.

        If `brief`, only the first parameter with its interval and the last one's value appear.
        """
        label, borders = self.shown()
        ends = [f"{border:.4g}" for border in borders]
        table = [[label], *([f"{a} to {b}"] for a, b in pairwise(ends))]
        names = list(self.columns)
        for name, rows in self.columns.items():
            count = 2 if name == names[0] or not brief else int(name == names[-1])
            table[0] += [f"{name} ({rows[0].unit})", "95% interval"][:count]
            for line, row in zip(table[1:], rows, strict=True):
                mean, low, high = (rounded(v, row.sd) for v in (row.mean, row.low, row.high))
                line.extend([mean, f"{low} to {high}"][:count])
        return table


def span_tables(result: Fit | Posterior, rows: list[Row]) -> list[SpanTable]:
    """Return a table for each of the model's sets of spans that has an inferred parameter."""
    tables = []
    for spans in result.model.describe(result.data).spans:
        inferred = [name for name in spans.names if name in result.parameter_draws]
        if columns := {name: [row for row in rows if row.name == name] for name in inferred}:
            label, sense = axis_label(result, spans.coordinate), sense_of(result, spans.coordinate)
            tables.append(SpanTable(label, spans.borders, columns, sense))
    return tables


def draw_spans(result: Fit | Posterior, table: SpanTable, ax: "Axes") -> "Axes":
    """Draw the table's first parameter in each span, with its 95% interval.

    Any other parameters are multiples of the first, and the last gets a second axis.
    """
    (name, rows), (label, borders) = next(iter(table.columns.items())), table.shown()
    mean, low, high = np.array([(row.mean, row.low, row.high) for row in rows]).T
    curves, ax.use_sticky_edges = Curves(ax, table.sense), False
    ax.stairs(
        high,
        borders,
        baseline=low,
        orientation="horizontal" if curves.is_upright else "vertical",
        fill=True,
        color=MAIN_COLOR,
        alpha=0.25,
        lw=0,
    )
    curves.steps(borders, mean, color=MAIN_COLOR)
    if low.min() < 0 < high.max():
        curves.mark_value(0, color=MUTED_COLOR, lw=0.8)
    curves.limit_places(*borders[[0, -1]])
    curves.label(label, with_unit(result, name))
    if (last := list(table.columns)[-1]) != name:
        ratio = table.columns[last][0].sd / rows[0].sd
        there_and_back = (lambda v: np.multiply(v, ratio), lambda v: np.divide(v, ratio))
        if curves.is_upright:
            ax.secondary_xaxis("top", there_and_back).set_xlabel(with_unit(result, last))
        else:
            ax.secondary_yaxis("right", there_and_back).set_ylabel(with_unit(result, last))
    return ax
