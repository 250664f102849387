"""The axis along which a vector's component points, as far as its name says so."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pdegp_jax.readers.account import ReadReport, quoted
from pdegp_jax.readers.names import plain
from pdegp_jax.readers.options import SPACE


class Direction(NamedTuple):
    """An axis, and whether a component counts along it (1) or against it (-1)."""

    axis: str
    sign: float = 1.0

    def __str__(self) -> str:
        return "-" * (self.sign < 0) + self.axis


class NameMatch(NamedTuple):
    """One way to read a name as a component: Bx is the x of B, in the scheme xyz."""

    scheme: str
    stem: str
    direction: Direction


_X, _Y, _Z = map(Direction, SPACE)
_WORDS = {"east": _X, "north": _Y, "up": _Z, "vertical": _Z, "zonal": _X, "meridional": _Y}
_WORDS |= {"west": Direction("x", -1), "south": Direction("y", -1), "down": Direction("z", -1)}
_INITIALS = {"e": _X, "n": _Y, "u": _Z, "d": _WORDS["down"]}
_STEM = r"(?P<before>.*?)"
# What follows u, v or w without a space, as in uo, uwnd, ugos and UCUR.
_JOINED = r"o$|(gosa?|wi?nd|vel(ocity)?|cur(r|rent)?|comp|mean|avg)\b"
# For each scheme of names: its pattern, and the direction of each mark. The first scheme that
# explains all of a vector's names is taken.
_SCHEMES = {
    "xyz": (rf"{_STEM} ?(?P<mark>[xyz])(?P<after>)", {"x": _X, "y": _Y, "z": _Z}),
    "uvw": (
        rf"{_STEM}(\b|(?<=^vel))(?P<mark>[uvw])(?P<after>(\b|\d|{_JOINED}).*)",
        {"u": _X, "v": _Y, "w": _Z},
    ),
    "compass": (
        rf"{_STEM}(\b|(?<=^.))(?P<mark>{'|'.join(_WORDS)})(wards?|ing)?\b(?P<after>.*)",
        _WORDS,
    ),
    "enu": (r"(?P<before>.?|.* |vel)(?P<mark>[enud])(?P<after>)", _INITIALS),
    "enu first": (r"(?P<before>)(?P<mark>[enud])(?P<after> .+)", _INITIALS),
    "index": (r"(?P<before>.+):(?P<mark>[012])(?P<after>)", {"0": _X, "1": _Y, "2": _Z}),
    "xyz first": (r"(?P<before>|.* )(?P<mark>[xyz])(?P<after>\b.+)", {"x": _X, "y": _Y, "z": _Z}),
}


def name_matches(name: str) -> Iterator[NameMatch]:
    """Yield each way in which a column's name could state a direction."""
    words = plain(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name[:100]))  # as in VelNorth
    for scheme, (pattern, marks) in _SCHEMES.items():
        if found := re.fullmatch(pattern, words):
            stem = f"{found['before']} {found['after']}".strip()
            yield NameMatch(scheme, stem, marks[found["mark"]])


def named_directions(names: Sequence[str]) -> list[Direction | None]:
    """Return the direction that each name of one vector states, or None where it states none."""
    ways = [{way.scheme: way.direction for way in name_matches(name)} for name in names]
    for scheme in _SCHEMES:
        axes = {own[scheme].axis for own in ways if scheme in own}
        # A letter e, n, u or d is too common to count, unless both e and n are there.
        if len(axes) == len(names) and ("enu" not in scheme or axes >= {"x", "y"}):
            return [own[scheme] for own in ways]
    found = [next((own[s] for s in ("compass", "xyz", "uvw") if s in own), None) for own in ways]
    stated = [direction.axis for direction in found if direction]
    return [d if d and stated.count(d.axis) == 1 else None for d in found]


def directions_of(
    names: Sequence[str], stated: Sequence[Direction | None], plane: list[str], account: ReadReport
) -> list[Direction]:
    """Return each component's direction: the `stated` one, or else the next axis that is free.

    `plane` lists the axes that the points span.
    """
    if len(names) == 1 and not stated[0]:
        raise ValueError(
            f"The name {quoted(names[0])} does not tell which component it is. Give its axis, as "
            f"in z={names[0][:20]}, or its direction with `beam`."
        )
    taken = {direction.axis for direction in stated if direction}
    fits = len(plane) == len(names) and taken <= set(plane)
    free = (Direction(axis) for axis in (plane if fits else SPACE) if axis not in taken)
    found = [direction or next(free) for direction in stated]
    axes = [direction.axis for direction in found]
    is_guess = not all(stated) and tuple(axes) != SPACE[: len(axes)]
    if is_guess or (len(plane) == len(axes) and set(plane) != set(axes)):
        each = " and ".join(f"{quoted(n)} along {d}" for n, d in zip(names, found, strict=True))
        account.note(
            f"The points span {' and '.join(plane) or 'no axis'}, and the vector has {each}. For "
            "other axes, name them in `vector`, as in x=A,z=B."
        )
    return found
