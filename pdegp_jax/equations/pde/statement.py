"""An equation's text, checked against the coefficients and the coordinates that were given."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from pdegp_jax.equations.pde.modes import roots_repeat
from pdegp_jax.equations.pde.seeds import joint_draws
from pdegp_jax.equations.pde.syntax import Node, error_at, parse
from pdegp_jax.equations.pde.terms import (
    AXES,
    CONSTANT,
    SOURCE,
    Orders,
    Terms,
    derivative_in,
    names_in,
    orders_of,
    terms_of,
    value_of,
    values_of,
)
from pdegp_jax.inference.equation import Params
from pdegp_jax.inference.priors import is_inferred

# A coefficient is refused if it is defined for less than this share of the priors' mass. It is low,
# so that priors may overlap, as in sqrt(a - b).
_LEAST_DEFINED_PRIOR_SHARE = 0.05


@dataclass(frozen=True)
class Statement:
    """A checked equation: its text, coordinates, terms and coefficients' names."""

    text: str
    coordinates: str  # a letter for each column of the points
    keys: tuple[str, ...]  # of the terms that do not vanish
    names: tuple[str, ...]  # of the coefficients, in the order of the text
    sought: tuple[str, ...]  # the names of the coefficients that are inferred
    repeats: bool  # whether its polynomial has a repeated factor

    def __post_init__(self) -> None:
        """Check the text against the keys and names, since a saved file may hold anything."""
        terms = terms_of(self.text, self.forced)
        names = {name.parts[0] for node in terms.values() for name in names_in(node)}
        if not (set(self.keys) <= terms.keys() and names <= {"pi", *self.names}):
            raise ValueError(
                "the equation's text does not have the terms and names that were saved"
            )

    @property
    def forced(self) -> bool:
        """Whether the equation has a distributed source f."""
        return SOURCE in self.keys

    @property
    def timed(self) -> bool:
        """Whether there are both space and time, so that a sensor can give a time series."""
        return len(self.coordinates) > 1 and self.coordinates.endswith("t")

    @property
    def derivatives(self) -> Terms:
        """The terms in u and its derivatives, without the sources."""
        terms = terms_of(self.text, self.forced)
        return {key: terms[key] for key in self.keys if key not in (CONSTANT, SOURCE)}

    @property
    def orders(self) -> list[Orders]:
        """The order along each coordinate, for each of `derivatives`."""
        return [orders_of(key, self.coordinates) for key in self.derivatives]

    def factor(self, key: str, params: Params) -> Array:
        """Evaluate the coefficient of the term with this key."""
        return jnp.asarray(value_of(terms_of(self.text, self.forced)[key], params, jnp))

    def coefficients(self, params: Params, units: Any) -> Array:
        """Return the coefficients of `derivatives`, with the coordinates measured in `units`."""
        factors = jnp.stack([self.factor(key, params) for key in self.derivatives])
        return factors / jnp.prod(jnp.asarray(units)[None] ** np.array(self.orders), axis=1)


def make_statement(
    text: str, priors: Params, forced: bool, columns: int, coordinates: str | None
) -> Statement:
    """Parse an equation, and check it against the priors and the points' number of `columns`."""
    names = list(names_in(parse(text)))
    terms = terms_of(text, forced)
    used = _coefficient_names(text, names, priors, forced)
    coordinates = _checked_coordinates(text, names, columns, coordinates)
    values = values_of(terms, draws := joint_draws(priors))
    for node in terms.values():
        if culprit := _undefined_part(node, draws):
            raise error_at(text, culprit, "this has no finite, real value for the given numbers.")
    is_valid = np.isfinite([*values.values()]).all(0).ravel()
    keys = tuple(key for key, value in values.items() if np.any(np.nan_to_num(value)))
    derivatives = [key for key in keys if key not in (CONSTANT, SOURCE)]
    if not any(derivatives):
        raise ValueError("The equation has no derivative of u, such as u_xx, that does not vanish.")
    if forced and SOURCE not in keys:
        raise ValueError('`forcing` needs an f in the equation, as in "u_t = D * u_xx + f".')
    # Whether roots repeat does not depend on the units, and these keep the terms alike in size.
    typical = np.array([values[key].flat[np.argmax(is_valid)] for key in derivatives])
    orders = [orders_of(key, coordinates) for key in derivatives]
    repeats = roots_repeat(orders, _balanced(orders, typical))
    sought = tuple(name for name in used if is_inferred(priors[name]))
    return Statement(text, coordinates, keys, used, sought, repeats)


def _undefined_part(node: Node, draws: Params) -> Node | None:
    """Return the innermost expression that is undefined for nearly all draws, or None.

    For a division by zero this is the whole quotient, not the divisor.
    """
    if np.isfinite(values_of({"": node}, draws)[""]).mean() >= _LEAST_DEFINED_PRIOR_SHARE:
        return None
    found = (_undefined_part(part, draws) for part in node.parts if isinstance(part, Node))
    return next((part for part in found if part and part.kind != "inverse"), node)


def _balanced(orders: list[Orders], coefficients: np.ndarray) -> np.ndarray:
    """Rescale the coordinates and the equation to bring the coefficients' sizes close to 1."""
    powers = np.c_[orders, np.ones(len(orders))]
    logs = np.log(np.maximum(abs(coefficients), 1e-300))
    return coefficients / np.exp(powers @ np.linalg.lstsq(powers, logs, rcond=None)[0])


def _coefficient_names(
    text: str, names: list[Node], priors: Params, forced: bool
) -> tuple[str, ...]:
    """Return the coefficients' names in the order of the text, refusing unknown or unused ones."""
    used = []
    for node in names:
        (name,) = node.parts
        if derivative_in(name) is not None or (forced and name == SOURCE):
            continue
        if name in priors:
            used.append(name)
        elif name != "pi":
            remedy = "Give it a value or a prior, as `name=value`."
            if name == SOURCE:
                remedy = "For a distributed source, give `forcing`, or `forcing=True`."
            elif "_" in name and set(name.rpartition("_")[2]) <= set(AXES):
                remedy += " The field itself is called u."
            raise error_at(text, node, f"{name} is an unknown name. {remedy}")
    if unused := [name for name in priors if name not in used]:
        raise ValueError(f"The equation has no coefficient {unused[0]!r:.40}. Check its spelling.")
    return tuple(dict.fromkeys(used))


def _checked_coordinates(text: str, names: list[Node], columns: int, given: str | None) -> str:
    needed = {node: derivative_in(node.parts[0]) or "" for node in names}
    if given is None:
        timed = any("t" in axes for axes in needed.values())
        given = AXES[: min(columns - timed, 3)] + "t" * (timed or columns > 3)
    in_order = isinstance(given, str) and given == "".join(a for a in AXES if a in given)
    if not in_order or len(given) != columns:
        raise ValueError(
            f"The points have {columns} column(s). They must be some of {', '.join(AXES)} in this "
            f'order, and `coordinates` may name them, as in "zt"; got {given!r:.40}.'
        )
    for node, axes in needed.items():
        if lacking := [axis for axis in axes if axis not in given]:
            problem = f"the data have no coordinate {lacking[0]}, only {', '.join(given)}."
            raise error_at(text, node, problem)
    return given
