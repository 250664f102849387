"""Warnings as strings with a stable code, so that programs need not parse their wording."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Self

UNKNOWN_CODE = "unknown"  # for warnings loaded from files saved before codes existed


class Diagnostic(str):
    """A warning or a note of a result: a string made of the `finding` and then the `remedy`.

    The `code` names its kind and stays the same from release to release, while the wording may
    change. Arguments stand between backticks, so that the command line can show them as flags.
    """

    code: str
    finding: str
    remedy: str

    def __new__(cls, code: str, finding: str, remedy: str = "") -> Self:
        text = super().__new__(cls, f"{finding} {remedy}".strip())
        text.code, text.finding, text.remedy = code, finding, remedy
        return text

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.code, self.finding, self.remedy)


@contextmanager
def muted() -> Iterator[None]:
    """Drop what the package logs within the block."""
    logger, drop = logging.getLogger("pdegp_jax"), lambda record: False
    logger.addFilter(drop)
    try:
        yield
    finally:
        logger.removeFilter(drop)


def advice(options: Iterable[str | None]) -> str:
    """Join imperatives into one sentence of alternatives, leaving out those that are empty."""
    text = listing([option for option in options if option], ", or ")
    return text and f"{text[0].upper()}{text[1:]}."


def listing(parts: list[str], last_joint: str = " and ") -> str:
    """Join the parts with commas, and the last one with `last_joint`."""
    return last_joint.join(filter(None, (", ".join(parts[:-1]), *parts[-1:])))
