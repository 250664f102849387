"""The options that tell the readers how to interpret a file."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from pdegp_jax.readers import units
from pdegp_jax.support import checks
from pdegp_jax.support.durations import duration_in_seconds

Selector = str | int  # a column's name, or its number counted from 1

SPACE = ("x", "y", "z")
PLACES = (*SPACE, "t", "frequency")
ROLES = (
    *(*SPACE, "depth", "t", "date", "frequency"),
    *("u", "sigma", "re", "im", "magnitude", "phase", "sensor", "valid", "invalid"),
)
SEPARATORS = {"tab": "\t", "semicolon": ";", "comma": ",", "bar": "|", "space": " "}


@dataclass(frozen=True)
class Options:
    """The arguments of `read_table`, validated."""

    columns: dict[str, Selector | None] = field(default_factory=dict)  # None: no column has it
    positions: Any = None  # an array, or a path until `with_positions_from_file` has read it
    sensors: Sequence[Selector] | None = None
    gradient: Sequence[Selector] | None = None
    vector: Sequence[Selector] | bool | None = None
    beam: Sequence[Selector] | None = None
    dim: int | None = None
    conjugate: bool = False
    phase_unit: str | None = None
    time_unit: str | None = None
    time_format: str | None = None
    time_zone: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    encoding: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    data_row: int | None = None
    separator: str | None = None
    missing: Sequence[str | float] | str | float | None = None
    labels: bool = False
    geographic: bool = False
    transpose: bool = False
    from_time: Any = None
    to_time: Any = None
    average: Any = None
    # The remaining fields describe an earlier fit, for a file that must match it.
    fit_axes: Sequence[str] = ()
    fit_zone: str | None = None

    def __post_init__(self) -> None:
        for role in self.columns:
            checks.one_of("columns", role, ROLES)
        checks.one_of("dim", self.dim, (None, 1, 2, 3))
        checks.one_of("decimal", self.decimal, (None, ".", ","))
        checks.one_of("phase_unit", self.phase_unit, (None, "degrees", "radians"))
        layouts = [n for n in ("gradient", "positions", "beam") if getattr(self, n) is not None]
        if len(layouts := layouts + ["vector"] * bool(self.vector is True or self.components)) > 1:
            raise ValueError(f"Give `{layouts[0]}` or `{layouts[1]}`, not both.")
        if self.sensors is not None and self.positions is None:
            raise ValueError("`sensors` needs `positions`, one for each column.")
        if self.time_unit and units.factor(self.time_unit, units.TIME) is None:
            raise ValueError(f"`time_unit` must be ms, s, min, h or d; got {self.time_unit!r}.")
        if self.time_unit and self.time_format:
            raise ValueError("Give `time_unit` for numbers or `time_format` for stamps, not both.")
        if self.time_format is not None and "%" not in self.time_format:
            raise ValueError(
                "`time_format` takes the codes of strptime, such as %y-%m-%d or %M:%S; got "
                f"{self.time_format!r}."
            )
        if (mark := self.mark) is not None and (
            len(mark) != 1 or mark.isalnum() or mark in '"\r\n'
        ):
            raise ValueError(
                f"`separator` must be one sign, or {', '.join(SEPARATORS)}; got {self.separator!r}."
            )
        for name, row, least in (
            ("header_row", self.header_row, 0),
            ("data_row", self.data_row, 1),
        ):
            if row is not None and not (isinstance(row, Integral) and row >= least):
                raise ValueError(f"`{name}` is a line's number, counted from 1; got {row!r}.")
        if self.data_row is not None and self.data_row <= (self.header_row or 0):
            raise ValueError("`data_row` must come after `header_row`.")
        if self.average is not None and duration_in_seconds("average", self.average) <= 0:
            raise ValueError(f"`average` is a step of time above zero; got {self.average!r}.")

    @property
    def is_cut(self) -> bool:
        """True if only a span of the file's times is wanted."""
        return self.from_time is not None or self.to_time is not None

    @property
    def mark(self) -> str | None:
        """The separator as a character, also if it was given by a name such as "tab"."""
        named = SEPARATORS | {"\\t": "\t"}
        return None if self.separator is None else named.get(self.separator, self.separator)

    @property
    def listed(self) -> list[Selector]:
        """The columns of the sensors or of the gradient."""
        return _as_list(self.gradient if self.sensors is None else self.sensors)

    @property
    def components(self) -> list[Selector]:
        """The columns named by `vector`."""
        return _as_list(self.vector)

    @property
    def directions(self) -> list[Selector]:
        """The columns named by `beam`."""
        return _as_list(self.beam)

    @property
    def all_selectors(self) -> list[Selector]:
        """Every column that the caller has selected, for any role."""
        given = [selector for selector in self.columns.values() if selector is not None]
        return [*given, *self.listed, *self.components, *self.directions]

    @property
    def codes(self) -> tuple[str, ...]:
        """The caller's markers of a missing reading, as text."""
        if isinstance(self.missing, str | float | int):
            return (str(self.missing),)
        return () if self.missing is None else tuple(map(str, self.missing))


def _as_list(columns: Sequence[Selector] | bool | None) -> list[Selector]:
    if isinstance(columns, str):
        return [*columns.split(",")]
    return [] if columns is None or isinstance(columns, bool) else list(columns)
