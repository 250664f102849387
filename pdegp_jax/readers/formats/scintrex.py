"""Surveys of the Scintrex gravimeters CG-5 and CG-6, whose settings follow a slash."""

import re

import numpy as np

from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.cells import MISSING, Line, split, split_page
from pdegp_jax.readers.columns import Column, Sheet, build_sheet, find
from pdegp_jax.readers.header import without_footer
from pdegp_jax.readers.options import Options
from pdegp_jax.readers.text import Page

NAME = "a Scintrex gravimeter's survey"
# Lines that are searched for the header, which follows the settings and the calibration.
_MOST_SCINTREX_HEADER_LINES = 60
_HEADER = re.compile(
    r'["/\s]*Station\W+Date\W+Time\W+CorrGrav\b|(?=.*\bCorr ?Grav\b).*\bLat ?(User|GPS)\b'  # CG-6
    r'|["/\s-]*(LINE|STATION|LAT)\b.*\bGRAV\.\W+SD\.\W+TILT ?X',  # CG-5
    re.I,
)
_SURVEY_LINE = re.compile(r"\s*Line\s+[-\d.]+ ?[NSEW]?\W*", re.I)
_GRAVITY = ("corrgrav", "rawgrav", "grav")
_UNITS = {
    **dict.fromkeys((*_GRAVITY, "stddev", "stderr", "sd", "tide", "terrain"), "mGal"),
    **dict.fromkeys(("tidecorr", "tiltcorr", "tempcorr", "driftcorr"), "mGal"),
    **dict.fromkeys(("lonuser", "longps", "long"), "degrees_east"),
    **dict.fromkeys(("latuser", "latgps", "lat"), "degrees_north"),
    **dict.fromkeys(("elevuser", "elevgps", "alt"), "m"),
}
# Tilts, the sensor's own state, and other columns whose names could be taken for a role.
_INTERNAL = (
    *("x", "y", "tiltx", "tilty", "temp", "sensortemp", "dec.time+date", "line"),
    *("dur", "measurdur", "instrheight", "rej"),
)
_LARGEST_TILT = 1000  # arc seconds, several times what the instrument can correct for
_PLACES = (
    ("lonuser", "latuser", "elevuser"),
    ("longps", "latgps", "elevgps"),
    ("long", "lat", "alt"),
)


def recognises(page: Page) -> bool:
    """True if a line near the top names the columns as one of these gravimeters does."""
    return any(map(_HEADER.match, page.first_lines(_MOST_SCINTREX_HEADER_LINES)))


def read(page: Page, options: Options, account: ReadReport) -> Sheet:
    """Read all survey lines as one table of gravity, with the stations' places and names."""
    sheet = _table(page, account)
    keys = [column.name.lower().replace(" ", "").rstrip(".") for column in sheet.columns]
    columns = [
        c._replace(unit=_UNITS.get(k, c.unit)) for k, c in zip(keys, sheet.columns, strict=True)
    ]
    named = dict(zip(keys, columns, strict=True))
    gravity = [named[key].number for key in _GRAVITY if key in named]
    roles = {"u": gravity[0]} if gravity else {}
    chosen = options.columns.get("u")
    if "stderr" in named and (chosen is None or find(columns, chosen).number in gravity):
        roles["sigma"] = named["stderr"].number
    if "station" in named:
        roles["sensor"] = named["station"].number
    # Someone may have put coordinates in place of the tilts.
    if "x" in named and (np.abs(named["x"].numbers) > _LARGEST_TILT).mean() > 0.5:
        named = {key: column for key, column in named.items() if key not in ("x", "y")}
    elif place := _place(named, options, account):
        roles |= {axis: column.number for axis, column in place.items()}
        columns = [next((c for c in place.values() if c.number == o.number), o) for o in columns]
    unused = {named[key].number for key in (*_UNITS, *_INTERNAL) if key in named}
    return sheet._replace(
        columns=columns, roles=roles, ignored=frozenset(unused - set(roles.values()))
    )


def _table(page: Page, account: ReadReport) -> Sheet:
    """Return the rows of readings. The settings and the header return with each survey line."""
    headers = [row for row in page.rows if _HEADER.match(row.text[:2000])]
    rows = [
        row._replace(text=re.sub(r"(?<=\d/) (?=\d)", "0", row.text))  # as in 2024/ 6/ 3
        for row in page.rows
        if row.number > headers[0].number
        and not re.match(r'["\s]*/', row.text)
        and not (_SURVEY_LINE.fullmatch(row.text) or _HEADER.match(row.text[:2000]))
    ]
    lines, separator = split_page(page._replace(rows=rows))
    texts = [re.sub(r'^(")?\s*/\s*', r"\1", row.text) for row in headers]
    labels = [re.findall(r'[^-\s,;"]+', t) if "---" in t else split(t, separator) for t in texts]
    if other := next((r for r, own in zip(headers, labels, strict=True) if own != labels[0]), None):
        raise ValueError(f"Line {other.number} starts a table with other columns. Split the file.")
    body = without_footer([line for line in lines if not line.comment], separator, account)
    return build_sheet(Line(headers[0].number, labels[0]), [], body, separator, account)


def _place(named: dict[str, Column], options: Options, account: ReadReport) -> dict[str, Column]:
    """Return the columns for x, y and z.

    A CG-6 has a place that the operator enters and one from its GPS receiver. The former is the
    more exact, unless it was not changed from station to station.
    """
    places = [
        {axis: named[key] for axis, key in zip("xyz", keys, strict=True) if key in named}
        for keys in _PLACES
    ]
    if (selector := options.columns.get("x")) is not None:
        chosen = find(list(named.values()), selector).number
        own = [place for place in places if "x" in place and place["x"].number == chosen]
        # Other coordinates get a height only if it varies, since one need not be entered.
        heights = [p for p in places if "z" in p and p["z"].cells.nunique() > 1]
        return own[0] if own else {"z": heights[0]["z"]} if heights else {}
    if not (places := [_without_blank_fixes(p) for p in places if p.keys() >= {"x", "y"}]):
        return {}
    stations = named["station"].cells.nunique() if "station" in named else 1
    counts = [min(_count_places(place), stations) for place in places]
    place = places[best := counts.index(max(counts))]
    if len(places) > 1:
        titles = ", ".join(column.label for column in place.values())
        account.note(f"The places are those in {titles}. For others, give `columns`.")
    if counts[best] < stations:
        account.note(f"The {stations:,} stations have only {counts[best]:,} different place(s).")
    return place


def _without_blank_fixes(place: dict[str, Column]) -> dict[str, Column]:
    """Empty the rows at 0° north and 0° east, which stand for a place that is not known."""
    blank = (place["x"].numbers == 0) & (place["y"].numbers == 0)
    return {axis: c._replace(cells=c.cells.mask(blank, "")) for axis, c in place.items()}


def _count_places(place: dict[str, Column]) -> int:
    pairs = set(zip(place["x"].cells, place["y"].cells, strict=True))
    return sum(x.casefold() not in MISSING for x, _ in pairs)
