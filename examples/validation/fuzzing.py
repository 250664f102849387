"""Damaged files must end in a table or a short `ValueError`, within caps on time and memory.

Give a number for more or fewer files than 20,000.
"""

import logging
import re
import sys
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import pdegp_jax as pg
from examples.simulations import exports, files

MOST_SECONDS, MOST_GROWTH, LONGEST_MESSAGE = 10.0, 10**9, 700
PIECES = (
    *('"', "'", ",", ";", "\t", " ", "|", "\n", "\r", "\0", "#", "%", "/", "(", ")", "[", "-", ":"),
    *("inf", "nan", "1e999", "1e308", "-0", "1j", "٣", "²", "99999999999999999999", "0000-00-00"),
    *(
        "24:60:61",
        "9999-12-31",
        "+99:99",
        "Total",
        "x",
        "time",
        "dB",
        "mK",
        "(mm)",
        "@ t=1",
        "\x1b",
    ),
    *("X_Value", "TOA5", "end_of_head", "Line 1", "% Model", "***Start_Special***", "sep=;"),
)
OPTIONS = (
    *({"header_row": row} for row in (0, 1, 2, 7)),
    *({"time_format": form} for form in ("%M:%S", "%y-%m-%d", "%d/%m/%Y %H:%M", "%H%M", "%Q")),
    *({"separator": mark} for mark in (",", "space", "^")),
    *({"columns": {role: 1}} for role in ("t", "date", "sigma", "frequency", "u")),
    {"time_zone": "Europe/Berlin"},
    {"data_row": 5},
    {"missing": ["x", 0]},
    {"decimal": ","},
    {"day_first": False},
    {"time_unit": "h"},
    {"labels": True},
    {"geographic": True},
    {"transpose": True},
    {"average": "1h"},
    *({"from_time": limit} for limit in (1, "23:00", "2010-01-01")),
    *({"columns": {role: 2}} for role in ("depth", "valid", "invalid")),
)


def damaged(seed: int) -> tuple[bytes, dict]:
    rng = np.random.default_rng(seed)
    if rng.uniform() < 0.5:
        content, options = files.KINDS[rng.integers(len(files.KINDS))](seed)[:2]
    else:
        text, options = list(exports.EXPORTS.values())[rng.integers(len(exports.EXPORTS))]
        content = text.encode()
    for _ in range(rng.integers(1, 5)):
        content = _damage(content, rng)
    return content, options | (OPTIONS[rng.integers(len(OPTIONS))] if rng.uniform() < 0.4 else {})


def _damage(content: bytes, rng: np.random.Generator) -> bytes:
    # Headers, where most is decided, get half of the blows.
    at = int(len(content) * rng.uniform() ** rng.choice([1, 3]))
    end, piece = at + int(rng.geometric(0.1)), PIECES[rng.integers(len(PIECES))].encode()
    lines = content.splitlines(keepends=True) or [b""]
    row = rng.integers(len(lines))
    word = re.compile(rb"[\w.:-]*").match(content, at).end()
    blows = (
        lambda: content[:at] + piece + content[at:],
        lambda: content[:at] + piece + content[word:],
        lambda: content[:at] + content[end:],
        lambda: content[:at],
        lambda: content[:at] + rng.bytes(end - at) + content[end:],
        lambda: b"".join(lines[:row] + lines[row + 1 :]),
        lambda: b"".join(lines[: row + 1] + lines[row:]),
        lambda: b"".join(rng.permutation(np.array(lines, object))),
        lambda: (
            content[:at]
            + (content[at:end][:8] + piece) * int(10 ** rng.uniform(0, 4.5))
            + content[at:]
        ),
    )
    return blows[rng.integers(len(blows))]()


def outcome(path: Path, content: bytes, options: dict) -> str:
    """Any other end than "read" or "refused" is a fault."""
    path.write_bytes(content)
    try:
        with warnings.catch_warnings(action="error"):
            table = pg.read_table(path, **options)
    except ValueError as error:
        is_short = len(str(error)) - len(str(path)) <= LONGEST_MESSAGE
        return "refused" if is_short else f"a message of {len(str(error))} characters"
    except Exception as error:
        return repr(error)[:200]
    numbers = table.drop(columns="sensor", errors="ignore").to_numpy(complex)
    return "read" if len(table) and np.isfinite(numbers).all() else "an empty or infinite table"


def main(count: int) -> None:
    import resource

    logging.disable(logging.WARNING)
    ends, slowest, peaks = Counter[str](), 0.0, []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(count):
            content, options = damaged(seed)
            start = time.process_time()
            end = outcome(Path(folder) / "file", content, options)
            slowest = max(slowest, seconds := time.process_time() - start)
            peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
            if seconds > MOST_SECONDS or end not in ("read", "refused"):
                print(f"seed {seed}: {end} after {seconds:.1f} s", flush=True)
                end = "faults"
            ends[end] += 1
    growth = (peaks[-1] - peaks[0]) * (1 if sys.platform == "darwin" else 1024)
    print(
        f"{dict(ends)}; the slowest took {slowest:.1f} s, and memory grew by {growth / 1e6:.0f} MB"
    )
    if ends["faults"] or growth > MOST_GROWTH:
        sys.exit(1)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20_000)
