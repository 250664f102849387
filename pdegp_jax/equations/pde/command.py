"""The options of `pdegp fit pde`, and how they become a model."""

from typing import TYPE_CHECKING, Any

from pdegp_jax.equations.common.command import Command, ModelAndData
from pdegp_jax.equations.common.options import (
    AMPLITUDE,
    NOISE,
    Option,
    parameter,
    span,
    switch,
)

if TYPE_CHECKING:
    from pdegp_jax.equations.common.table import Table

_ANY_VALUE = parameter("", "", signed=True).parse


def _parse_coefficients(flag: str, texts: list[str]) -> dict[str, Any]:
    assert _ANY_VALUE is not None
    pairs = [pair.partition("=") for text in texts for pair in text.split(",")]
    names = [name.strip() for name, _, _ in pairs]
    if not all(name and value for name, _, value in pairs) or len(set(names)) < len(names):
        raise ValueError(
            f"{flag} takes NAME=V or NAME=LOW:HIGH, each name once; got {' '.join(texts)!r:.80}."
        )
    return {n: _ANY_VALUE(f"{flag} {n}", v) for n, (_, _, v) in zip(names, pairs, strict=True)}


def _parse_ranges(flag: str, text: str) -> list[tuple[float, float]]:
    return [span(flag, part) for part in text.split(",")]


def _needed_axes(text: str | None = None, **_: Any) -> str:
    """Return the letters of the axes along which the equation has derivatives."""
    from pdegp_jax.equations.pde.syntax import parse
    from pdegp_jax.equations.pde.terms import derivative_in, names_in

    if text is None:
        raise ValueError('Give the equation, as in --equation "u_t = D * u_xx".')
    return "".join(derivative_in(name.parts[0]) or "" for name in names_in(parse(text)))


def _make_model(
    table: "Table", text: str, coefficients: dict[str, Any] | None = None, **options: Any
) -> ModelAndData:
    from pdegp_jax.equations.pde.models import RESERVED_NAMES, pde, require_no_reserved_names

    require_no_reserved_names(text)
    if taken := sorted(RESERVED_NAMES & set(coefficients or ())):
        raise ValueError(f"The equation has no coefficient {taken[0]!r}.")
    if options.pop("unmeasured", False):
        if "forcing" in options:
            raise ValueError("Give --forcing or --unknown-forcing, not both.")
        options["forcing"] = True
    elif "forcing" in options:
        options["forcing"] = options["forcing"].observations()
    data, coordinates = table.observations(), "".join(table.coordinates)
    return pde(data, text, coordinates=coordinates, **options, **(coefficients or {})), data


COMMAND = Command(
    "Any linear equation that you type: infer its constant coefficients and the field.",
    (
        Option(
            "text",
            "The equation, such as 'u_tt = c**2 * (u_xx + u_yy)'.",
            "TEXT",
            flags=("--equation",),
        ),
        Option(
            "coefficients",
            "A coefficient's value or prior range; repeat for more.",
            "NAME=V|LOW:HIGH",
            _parse_coefficients,
            list[str],
            flags=("--parameter",),
        ),
        Option(
            "forcing",
            "A table of readings of the source term, in a column named f.",
            "FILE",
            file_column="f",
        ),
        switch(
            "unmeasured",
            "Infer the source term f without readings of it.",
            flags=("--unknown-forcing",),
            spelling_in_messages="forcing=True",
        ),
        switch(
            "offsets",
            "Infer a calibration offset for each sensor.",
            spelling_in_messages="offsets=True",
        ),
        Option(
            "bounds",
            "The range of each coordinate in which to predict.",
            "LOW:HIGH,...",
            _parse_ranges,
        ),
        AMPLITUDE,
        NOISE,
    ),
    _make_model,
    needs=_needed_axes,
    phasors=True,
)
