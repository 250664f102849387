"""Curves along one coordinate, which is drawn upright if it is a height or a depth."""

from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Sense = Literal["right", "up", "down"]  # the way in which a coordinate grows on the page


class Curves(NamedTuple):
    """Matplotlib axes for values along a coordinate that grows in the given `sense`."""

    ax: "Axes"
    sense: Sense = "right"

    @property
    def is_upright(self) -> bool:
        """Whether the coordinate is on the vertical axis, and the values on the horizontal one."""
        return self.sense != "right"

    @property
    def limits(self) -> tuple[Any, Any]:
        """The ranges that are shown, of the coordinate and of the values."""
        return self.xy(self.ax.get_xlim(), self.ax.get_ylim())

    def xy(self, along: Any, values: Any) -> tuple[Any, Any]:
        """Return the coordinate and the values in matplotlib's order, horizontal first."""
        return (values, along) if self.is_upright else (along, values)

    def plot(self, along: ArrayLike, values: ArrayLike, *form: str, **style: Any) -> None:
        """Draw a curve or markers, as `Axes.plot` does."""
        self.ax.plot(*self.xy(along, values), *form, **style)

    def band(self, along: ArrayLike, low: ArrayLike, high: ArrayLike, **style: Any) -> None:
        """Fill the area between two curves."""
        fill = self.ax.fill_betweenx if self.is_upright else self.ax.fill_between
        fill(along, low, high, lw=0, **style)

    def bars(self, along: ArrayLike, low: ArrayLike, high: ArrayLike, **style: Any) -> None:
        """Draw a bar from `low` to `high` at each place."""
        (self.ax.hlines if self.is_upright else self.ax.vlines)(along, low, high, **style)

    def steps(self, borders: Any, values: ArrayLike, **style: Any) -> None:
        """Draw each value as a line between two consecutive borders."""
        lines = self.ax.vlines if self.is_upright else self.ax.hlines
        lines(values, borders[:-1], borders[1:], **style)

    def mark_place(self, along: float, **style: Any) -> None:
        """Draw a line across the plot at one place, without widening the plot for it."""
        limits = self.limits[0]
        (self.ax.axhline if self.is_upright else self.ax.axvline)(along, **style)
        self.limit_places(*limits)

    def mark_value(self, value: float, **style: Any) -> None:
        """Draw a line along the plot at one value."""
        (self.ax.axvline if self.is_upright else self.ax.axhline)(value, **style)

    def limit_places(self, first: float, last: float) -> None:
        """Set the range of the coordinate that is shown."""
        (self.ax.set_ylim if self.is_upright else self.ax.set_xlim)(first, last)

    def limit_values(self, low: float, high: float | None) -> None:
        """Set the range of the values that are shown."""
        (self.ax.set_xlim if self.is_upright else self.ax.set_ylim)(low, high)

    def label(self, along: str, values: str = "") -> None:
        """Label both axes, and make a depth point down. Call this after setting any limits."""
        self.ax.set(**dict(zip(("xlabel", "ylabel"), self.xy(along, values), strict=True)))
        if self.sense == "down":
            self.ax.yaxis.set_inverted(True)
