"""Warnings about the columns without a role that look as if they should have one."""

import re
from collections.abc import Callable, Mapping, Set
from typing import NamedTuple

import pandas as pd

from pdegp_jax.readers import units
from pdegp_jax.readers.account import ReadReport, abridged
from pdegp_jax.readers.columns import Column, excluding
from pdegp_jax.readers.coordinates import is_angle
from pdegp_jax.readers.names import LABELS
from pdegp_jax.readers.options import PLACES, Options
from pdegp_jax.readers.time_columns import joined_calendar, looks_like_time
from pdegp_jax.support.diagnostic import Diagnostic, listing

_PLACE_WORDS = re.compile(
    r"\b(lon|long|lng|longitude|lat|latitude|easting|northing|height|elev|elevation|alt|altitude"
    r"|upward|depth|pos|position|coord|coordinate|distance|dist|radius|azimuth|utm|chainage"
    r"|tiefe|höhe|hoehe|rechtswert|hochwert|profondeur|profundidad|altura)\b"
    r"|^([xyz] ?[012]?|points[: ][012]|gps ?(z|alt)|r|h|east|north|up|theta|phi|level|layer"
    r"|plane|slice)$"
)
_FLAG_WORDS = re.compile(
    r"\b(flags?|mask(ed)?|(in)?valid(ity)?|isvalid|qc|qa|qf|quality|status|outliers?|spurious|bad"
    r"|good|ok|reject(ed)?|excluded?|accepted|chc|(error|fault) code|vector type)\b"
)
_LABEL_WORDS = re.compile(
    rf"({'|'.join(LABELS)}|ch|site|well|borehole|(flight )?line|flight|run|trial|test|experiment"
    r"|case|series|session|shot|repeat|repetition|specimen|component|direction|variable|parameter"
    r"|quantity|name|id|units?)( ?(id|name|label|type|code|number|no\.?|nr\.?|#))?"
)
# Repeated places and times are pointed out from this share of the rows on. A survey reads a few of
# its stations twice on purpose.
_NOTABLE_REPEATS = 0.25


class _Kind(NamedTuple):
    """A kind of column that is not left out in silence."""

    noun: str
    matches: Callable[[Column], object]
    roles: tuple[str, ...]  # that such a column could be given, the likeliest last


def _words(column: Column) -> str:
    """Return a column's name as lower-case words, so that LatUser and lat_user are the same."""
    return re.sub(r"[\s_]+|(?<=[a-z])(?=[A-Z])", " ", column.name[:100].strip()).casefold()


def _looks_like_place(column: Column) -> bool:
    if _PLACE_WORDS.search(_words(column)):  # depth_10cm in °C is a sensor
        return column.share_of_values > 0 and not units.temperature_scale(column.unit)
    return is_angle("x", column) or is_angle("y", column)


def _looks_like_frequency(column: Column) -> bool:
    return "freq" in _words(column) or column.unit.casefold().endswith("hz")


_COORDINATE = _Kind("a coordinate", _looks_like_place, ("x", "y", "depth", "z"))
_KINDS = (
    _Kind("a flag", lambda c: _FLAG_WORDS.search(_words(c)), ("valid", "invalid")),
    _Kind("a time", looks_like_time, ("t",)),
    _COORDINATE,
    _Kind("a frequency", _looks_like_frequency, ("frequency",)),
    _Kind("a label", lambda c: _LABEL_WORDS.fullmatch(_words(c)), ()),
)


def note_look_alikes(
    unused: list[Column],
    filled: Set[str],
    options: Options,
    has_readings: bool,
    account: ReadReport,
) -> list[Column]:
    """Name each unused column that looks like a flag, a time, a coordinate or a label.

    A column that is the same in all rows cannot tell them apart, and is passed over. In a table
    of points, only coordinates matter. `filled` has the roles that have a column. The result has
    the columns that no `Diagnostic` has named.
    """
    sides = next(filter(_holds_hemispheres, unused), None)
    if sides and any(is_angle("y", column) for column in account.columns):
        finding = f"Column {sides.title} is not used."
        account.note(Diagnostic("unused_column", finding, "Give west and south a minus sign."))
    if "t" not in filled and (calendar := joined_calendar(unused)):  # its year stands for all
        unused = [calendar, *excluding(unused, [calendar])]
    unused = harmless = [column for column in unused if column.varies or len(column.cells) == 1]
    for zone in (c for c in unused if re.fullmatch("(utm )?zone", _words(c))):
        if any(re.search("easting|utm", _words(column)) for column in account.columns):
            finding = f"Column {zone.title} has several zones, whose eastings do not join."
            account.note(Diagnostic("unused_column", finding, "Give longitudes and latitudes."))
    initials = [column for column in unused if _words(column) in ("e", "n")]
    if len(initials) == 2 and "x" not in filled:  # either alone is as likely a field or a count
        account.note(_look_alike_note(_COORDINATE, initials, set(), options))
    for kind in _KINDS:
        found = list(filter(kind.matches, unused))
        unused = excluding(unused, found)
        if found and (has_readings or "x" in kind.roles):
            account.note(note := _look_alike_note(kind, found, filled, options))
            harmless = excluding(harmless, found) if isinstance(note, Diagnostic) else harmless
    return harmless


def _look_alike_note(kind: _Kind, found: list[Column], filled: Set[str], options: Options) -> str:
    """Return the sentence on some unused columns, as a `Diagnostic` if the table lacks their kind.

    Where their roles are filled or declined, the columns probably repeat what is known.
    """
    titles = abridged((column.title for column in found), 4)
    finding = (
        f"Columns {titles} each look like {kind.noun}, but are not used."
        if found[1:]
        else f"Column {titles} looks like {kind.noun}, but is not used."
    )
    if not kind.roles:
        if not options.labels and any(_words(column) in LABELS for column in found):
            return f"{finding} Sensors' names are kept by `labels=True`."
        return f"{finding} All rows are taken as readings of one field."
    # The last two roles of a kind stand in for each other, as depth and z do.
    is_declined = all(options.columns.get(_words(column), "") is None for column in found)
    if is_declined or {*filled, *options.columns} & set(kind.roles[-2:]):
        return finding
    return Diagnostic(
        "unused_column",
        finding,
        f"Give it the role {listing([*kind.roles], ' or ')} with `columns`, or else give "
        f'`columns={{"{kind.roles[-1]}": None}}`.',
    )


def note_repeats(places: pd.DataFrame, others: list[Column], account: ReadReport) -> None:
    """Warn if the rows cover the same places and times again, and name a column that says why.

    `places` has the coordinates of each row of the file, and `others` are the unused columns.
    """
    repeats = (places.duplicated() & places.notna().all(axis=1)).sum()
    repeats *= repeats >= _NOTABLE_REPEATS * len(places)
    sensor = places.assign(t=0).groupby([*places.columns.union(["t"])], dropna=False).ngroup()
    restarts = places.get("t", 0 * sensor).groupby(sensor).diff() < 0
    for column in others if repeats or restarts.any() else ():
        labels = pd.Series(pd.factorize(column.cells)[0])
        is_new = labels.groupby(sensor).diff().fillna(0) != 0
        explains_restarts = restarts.any() and is_new.equals(restarts)
        explains_repeats = repeats and places.assign(_=labels).duplicated().sum() <= repeats / 10
        if labels.max() < len(places) / 2 and (explains_restarts or explains_repeats):
            finding = f"Column {column.title} tells apart rows that cover the same coordinates."
            remedy = "If it is no coordinate, they may be several experiments: split the file."
            account.note(Diagnostic("unused_column", f"{finding} It is not used.", remedy))
            return


def note_repeated_times(table: pd.DataFrame, account: ReadReport) -> None:
    """Warn if many readings of a logger share their time with another of the same sensor."""
    sensors = table.groupby(level=0).cumcount()  # two may have one position
    repeats = table.filter(PLACES).assign(_=sensors.to_numpy()).duplicated().sum()
    if repeats and repeats >= _NOTABLE_REPEATS * len(table):
        finding = f"{repeats:,} of {len(table):,} readings repeat the time of another."
        remedy = "If the stamps are rounded, export finer ones, or use `average`."
        account.note(Diagnostic("repeated_times", finding, remedy))


def note_ambiguous_labels(
    roles: Mapping[str, Column], places: pd.DataFrame, account: ReadReport
) -> None:
    """Warn if the column of sensors' names does not give each position one name of its own."""
    named = places.assign(sensor=roles["sensor"].cells.to_numpy()).dropna().drop_duplicates()
    is_shared, moves = named.duplicated(list(places)).any(), named["sensor"].duplicated().any()
    if is_shared or (moves and roles["sensor"].varies):
        problem = "one position has several names" if is_shared else "a name has several positions"
        account.note(
            f"In column {roles['sensor'].title}, {problem}. A fit tells the sensors apart by their "
            "positions, and takes all rows as readings of one field."
        )


def _holds_hemispheres(column: Column) -> bool:
    return set(column.first_cells) <= set("NSEW") and bool(column.cells.isin(("S", "W")).any())
