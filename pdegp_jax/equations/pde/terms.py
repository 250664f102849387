"""An equation as a sum of terms, each a coefficient times a derivative of u, f or 1."""

import math
import operator
import re
from collections.abc import Iterator, Mapping
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from pdegp_jax.equations.pde.syntax import Node, error_at, number, parse

AXES = "xyzt"  # the coordinates' names, in the order of the columns
HIGHEST_DERIVATIVE_ORDER = 4  # enough for beams and plates; `roots.py` allows for no more
SOURCE, CONSTANT = "f", "1"  # the keys of those terms; a derivative's is its sorted axes, "xxt"

Terms = dict[str, Node]
Orders = tuple[int, ...]  # of a derivative, along each coordinate


@lru_cache(maxsize=64)
def terms_of(text: str, forced: bool) -> Terms:
    """Return each term's coefficient by its key, with all terms moved to the left side.

    The name f means the distributed source if `forced`, and is otherwise an ordinary coefficient.
    """
    return _expanded(text, parse(text), forced)


def names_in(node: Node) -> Iterator[Node]:
    """Yield the nodes of all names in an expression, in the order of the text."""
    if node.kind == "name":
        yield node
    elif node.kind != "number":
        for part in node.parts:
            yield from names_in(part)


def derivative_in(name: str) -> str | None:
    """Return the sorted axes of a name such as u_xt, "" for u itself, or None for other names."""
    found = re.fullmatch(f"u(?:_([{AXES}]+))?", name)
    return found and "".join(sorted(found[1] or "", key=AXES.index))


def orders_of(key: str, coordinates: str) -> Orders:
    """Return a derivative's order along each coordinate, such as (2, 1) for "xxt" in "xt"."""
    return tuple(map(key.count, coordinates))


def value_of(node: Node, params: Mapping[str, Any], xp: Any = np) -> Any:
    """Evaluate an expression at the parameters, with NumPy or `jax.numpy` as `xp`."""
    if node.kind == "number":
        return np.float64(node.parts[0])
    if node.kind == "name":
        return xp.asarray({"pi": math.pi, **params}[node.parts[0]], float)
    values = [value_of(part, params, xp) for part in node.parts]
    if node.kind in ("sum", "product"):
        return reduce(operator.add if node.kind == "sum" else operator.mul, values)
    return 1 / values[0] if node.kind == "inverse" else getattr(xp, node.kind)(*values)


def values_of(terms: Terms, params: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Evaluate each term's coefficient in NumPy, broadcast to one shape.

    Undefined values come out as NaN or infinity, without a warning.
    """
    with np.errstate(all="ignore"):
        values = [value_of(node, params) for node in terms.values()]
    return dict(zip(terms, np.broadcast_arrays(*values), strict=True))


def _expanded(text: str, node: Node, forced: bool) -> Terms:
    """Split an expression into the coefficient of each term, refusing nonlinear ones."""
    if node.kind == "number":
        return {CONSTANT: node}
    if node.kind == "name":
        key = _key_of(text, node, forced)
        return {key: node if key == CONSTANT else number(1.0)._replace(start=node.start)}
    parts = [_expanded(text, part, forced) for part in node.parts]
    varying = [terms for terms in parts if terms.keys() != {CONSTANT}]
    if not varying:
        return {CONSTANT: node}
    if node.kind == "sum":
        keys = dict.fromkeys(key for terms in parts for key in terms)
        return {k: node._replace(parts=tuple(t[k] for t in parts if k in t)) for k in keys}
    if node.kind != "product" or len(varying) > 1:
        problem = "this term is not linear. u and its derivatives can only be scaled and added."
        raise error_at(text, node, problem)
    factors = [terms[CONSTANT] for terms in parts if terms is not varying[0]]
    return {key: node._replace(parts=(*factors, own)) for key, own in varying[0].items()}


def _key_of(text: str, node: Node, forced: bool) -> str:
    (name,) = node.parts
    if (axes := derivative_in(name)) is not None and len(axes) <= HIGHEST_DERIVATIVE_ORDER:
        return axes
    if axes is not None:
        problem = (
            f"this derivative is of order {len(axes)}, and {HIGHEST_DERIVATIVE_ORDER} is the "
            "highest."
        )
    elif name.startswith("u_"):
        problem = f"derivatives are taken along {', '.join(AXES)}, as in u_xxt."
    elif name in tuple(AXES):
        problem = (
            f"a coefficient cannot vary with {name}."
            " Write a source that varies as f, and give `forcing`."
        )
    else:
        return SOURCE if forced and name == SOURCE else CONSTANT
    raise error_at(text, node, problem)
