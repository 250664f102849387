"""Recognition of the columns that hold positions: on a map, as a height, or as a depth."""

import re
from collections.abc import Mapping

import pandas as pd

from pdegp_jax.readers import units
from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.columns import MOST_COLUMNS_SEARCHED, Column, by_name, excluding
from pdegp_jax.readers.names import plain
from pdegp_jax.readers.options import Options
from pdegp_jax.readers.vectors import find_component_sets

_DEGREES = r"(°|deg\.?|degrees?|decimal degrees|dd|wgs ?84|nad ?83)"
_ANGLE_UNITS = {"x": rf"{_DEGREES} ?(e|east)", "y": rf"{_DEGREES} ?(n|north)"}
_ANGLE_NAMES = {
    role: rf"(gps |decimal ?)?({words})\.?( ?(dd|decimal|wgs ?84))?"
    for role, words in (("x", "lon|long|lng|longitude"), ("y", "lat|latitude"))
}
_MAP = r"(utm|pos|position|coord|coordinate)"
# Names of x and y that count only as a pair, in the order of preference.
_PAIRS = (
    {"x": "x", "y": "y"},
    {"x": r"(utm )?easting", "y": r"(utm )?northing"},
    {role: rf"{_MAP}[ .:-]?{role}|{role}[ .:-]?{_MAP}" for role in "xy"},
    {"x": "points[: ]0", "y": "points[: ]1"},  # of ParaView
)
# East and north may also be a vector's components, so any other coordinate outranks them.
_COMPASS = {"x": r"(utm )?east|utm e", "y": r"(utm )?north|utm n"}
# A height's error, or the correction of gravity for it, is no height.
_NO_HEIGHT = (
    r"err(or)?|sigma|std?|sd|stdev|rms|acc(uracy)?|unc(ertainty)?|corr?(ection)?|anomaly"
    r"|diff(erence)?|flag|qc|type|code"
)
_HEIGHT = (
    rf"(?!.*\b({_NO_HEIGHT})\b)(gps ?|sensor |station |flight )?"
    r"(height|elevation|altitude|upward|elev|alt)\b.*|h over \w+|gps ?z"
)
_THIRD_AXIS = rf"{_MAP}[ .:-]?z|z[ .:-]?{_MAP}|points[: ]2"
# A depth is the vertical coordinate if it tells apart this many times as many rows as the height.
# The margin is for a survey that reads a few of its stations twice.
_MORE_PLACES_BY_DEPTH = 1.5
_IF_NO_COORDINATE = 'If it is no coordinate, give `columns={"z": None}`.'


def find_coordinates(
    columns: list[Column], known: Mapping[str, Column], options: Options, is_geographic: bool
) -> dict[str, Column]:
    """Return the columns for the roles x, y, z and depth, as far as they are not `known`.

    A height counts only beside both x and y, since it could otherwise be the measured quantity.
    """
    found = _horizontal(columns, known, options, is_geographic)
    places = {**found, **known}
    columns = excluding(columns, places.values())
    if places.keys() & {"z", "depth"}:
        return found
    if "z" not in options.columns and (named := by_name(columns, ["z"])):
        return found | _height_or_depth(named["z"], columns, places, options)
    horizontal = _horizontal_of(places)
    is_spread = any(c.varies for c in horizontal) or bool({"y", "z"} & set(options.fit_axes))
    is_flat = (options.dim or 3) <= len(horizontal) or "z" not in (options.fit_axes or "z")
    if is_spread and (is_flat or "z" in options.columns):
        return found
    pattern = f"{_HEIGHT}|{_THIRD_AXIS}" + "|h" * in_degrees(places, is_geographic)
    heights = [column for column in _matching(columns, pattern) if _holds_lengths(column)]
    if is_spread and len(horizontal) == 2 and heights:
        return found | _height_or_depth(min(heights, key=_height_rank), columns, places, options)
    depth = {} if "depth" in options.columns else by_name(columns, ["depth"])
    return found | (depth if not horizontal or all(map(_holds_lengths, depth.values())) else {})


def with_depth_placed(
    roles: Mapping[str, Column], options: Options, of_vectors: bool, account: ReadReport
) -> dict[str, Column]:
    """Make the depth of a profile its x, and tell the user if a depth stays to become -z.

    A profile is a scalar field that is read below one site, whose own place is left out.
    """
    if "depth" not in roles:
        # Beside vectors on a map, an elevation is as likely to be that of the ground.
        if (
            of_vectors
            and "z" not in options.columns
            and "z" in roles
            and _matching([roles["z"]], _HEIGHT)
        ):
            account.note(f"Column {roles['z'].title} is taken for z. {_IF_NO_COORDINATE}")
        return dict(roles)
    if "z" in roles:
        raise ValueError("Give a column for z or one for depth with `columns`, not both.")
    horizontal, depth = _horizontal_of(roles), roles["depth"]
    is_site = not any(column.varies for column in horizontal) and not any(
        map(options.columns.get, "xy")
    )
    is_line = depth.varies or len(horizontal) != 1
    has_section = "z" in options.fit_axes and bool({"x", "y"} & set(options.fit_axes))
    if is_site and is_line and not (of_vectors or has_section):
        account.downward = True
        return {r: c for r, c in roles.items() if r not in ("y", "depth")} | {"x": depth}
    account.note(
        f"Column {depth.title} counts downward, so it becomes z with its sign changed: z is up. "
        f"{_IF_NO_COORDINATE}"
    )
    return dict(roles)


def in_degrees(roles: Mapping[str, Column], is_declared: bool) -> bool:
    """True if x is a longitude and y a latitude, by their headers or by the caller or format."""
    return all(role in roles and (is_declared or is_angle(role, roles[role])) for role in "xy")


def is_angle(role: str, column: Column) -> bool:
    """True if the column is a longitude (for the role x) or a latitude (for y), in degrees."""
    is_named = re.fullmatch(_ANGLE_NAMES[role], plain(column.name))
    is_directed = re.fullmatch(_ANGLE_UNITS[role], plain(column.unit))
    return bool(is_directed or (is_named and may_be_angle(role, column)))


def may_be_angle(role: str, column: Column) -> bool:
    """True if the column has no unit, or one that suits a longitude (x) or a latitude (y)."""
    suited = f"{_DEGREES}?|{_ANGLE_UNITS[role]}|{'e' if role == 'x' else 'n'}"
    return bool(re.fullmatch(suited, plain(column.unit).strip("-")))


def _horizontal(
    columns: list[Column], known: Mapping[str, Column], options: Options, is_geographic: bool
) -> dict[str, Column]:
    """Return the columns for those of x and y that are neither known nor declined."""
    wanted = [role for role in "xy" if role not in known and role not in options.columns]

    def pair(patterns: Mapping[str, str]) -> dict[str, Column]:
        found = {role: _matching(columns, patterns[role]) for role in wanted}
        is_clear = all(len(matches) == 1 for matches in found.values())
        return {role: matches[0] for role, matches in found.items()} if is_clear else {}

    angles = {r: c for c in reversed(columns) for r in wanted if is_angle(r, c)}
    both = {**angles, **known}
    # A logger's table may repeat the place of its one site.
    is_spread = in_degrees(both, False) and (is_geographic or both["x"].varies or both["y"].varies)
    if is_spread and is_geographic:
        return angles
    if len(wanted) == 2 and (found := next(filter(None, map(pair, _PAIRS)), None)):
        return found
    if found := by_name(columns, wanted):
        return found
    if is_spread:
        return angles
    found = pair(_COMPASS)
    is_the_vector = options.vector is True and not find_component_sets(
        excluding(columns, found.values())[:MOST_COLUMNS_SEARCHED]
    )
    return {} if is_the_vector or not all(map(_holds_lengths, found.values())) else found


def _height_rank(column: Column) -> int:
    """Return 0 for a sensor's own height, 2 for one above the ground, and 1 for any other."""
    name = plain(column.name)
    if re.search("radar|agl|above ground", name):
        return 2
    return 0 if name.startswith(("sensor", "flight")) else 1


def _height_or_depth(
    height: Column, columns: list[Column], known: Mapping[str, Column], options: Options
) -> dict[str, Column]:
    """Return the height as z, or the depth if the height is only that of a borehole's top."""
    depths = [] if "depth" in options.columns else _matching(columns, "depth")
    others = [known[role] for role in ("x", "y", "t", "date", "frequency") if role in known]

    def places(vertical: Column) -> int:
        cells = [column.cells.to_numpy() for column in (*others, vertical)]
        return len(pd.DataFrame(dict(enumerate(cells))).drop_duplicates())

    for depth in filter(_holds_lengths, depths[:1]):
        if places(depth) >= _MORE_PLACES_BY_DEPTH * places(height):
            return {"depth": depth}
    return {"z": height}


def _horizontal_of(roles: Mapping[str, Column]) -> list[Column]:
    return [roles[role] for role in "xy" if role in roles]


def _matching(columns: list[Column], pattern: str) -> list[Column]:
    return [column for column in columns if re.fullmatch(pattern, plain(column.name[:100]))]


def _holds_lengths(column: Column) -> bool:
    is_length = not column.unit.strip("-") or units.factor(column.unit, units.LENGTH)
    return bool(is_length) and column.share_of_values > 0.5
