"""The command-line options that become a model's `sources` argument."""

from typing import Any

from pdegp_jax.equations.common.options import Option, numbers, span

SOURCE = Option(
    "source",
    "The position of a known source; repeat for more.",
    "X,Y,Z",
    kind=list[str],
    spelling_in_messages="sources",
)
SEARCH = (
    Option(
        "find_sources",
        "The number of unknown sources to look for.",
        "N|auto",
        spelling_in_messages="pg.sources.unknown",
    ),
    Option(
        "search", "The box in which to look for sources: a range per coordinate.", "LOW:HIGH,..."
    ),
)


def with_sources(options: dict[str, Any], dimension: int) -> dict[str, Any]:
    """Return the options with `source`, `find_sources` and `search` merged into `sources`."""
    names = [option.name for option in (SOURCE, *SEARCH)]
    if not options.keys() & set(names):
        return options
    others = {name: value for name, value in options.items() if name not in names}
    return others | {"sources": _parse_sources(dimension, *map(options.get, names))}


def _parse_sources(dimension: int, known: Any, count: Any, box: Any) -> Any:
    import numpy as np

    from pdegp_jax.fields.sources import unknown

    if count is None and box is None:
        rows = [numbers("--source", text) for text in known]
        if any(len(row) != dimension for row in rows):
            raise ValueError(
                f"Each --source needs {dimension} coordinate(s), as the data have; got {known}."
            )
        return np.array(rows)
    if count is None or box is None or known is not None:
        raise ValueError("Give --find-sources and --search together, and without --source.")
    if count != "auto" and not count.isdecimal():
        raise ValueError(f"--find-sources takes a number or 'auto'; got {count!r}.")
    low, high = zip(*(span("--search", part) for part in box.split(",")), strict=True)
    if len(low) != dimension:
        raise ValueError(
            f"--search needs {dimension} ranges, as the data have coordinates; got {box!r}."
        )
    return unknown(None if count == "auto" else int(count), np.array(low), np.array(high))
