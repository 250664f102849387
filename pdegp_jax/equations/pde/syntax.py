"""The parser from an equation's text to a syntax tree. The text is never run as code.

Python's own parser would refuse a coefficient called lambda, and misread a power written with ^.
"""

import math
import re
import unicodedata
from typing import Any, NamedTuple

MOST_EQUATION_CHARACTERS = 1000  # far more than any real equation; it bounds the parser's work
MOST_EQUATION_NESTING = 20  # levels, which keeps the parser within Python's recursion limit
FUNCTIONS = ("sqrt", "exp", "log", "sin", "cos", "tan")

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d_]\w*)|(?P<sign>\*\*|\S)|(?P<end>$)"
)
_LOOKALIKES = str.maketrans("−·×", "-**")
_ERROR_CONTEXT_CHARACTERS = 36  # quoted on either side of an error, so about a line in all


class Node(NamedTuple):
    """A node of the syntax tree, with the range of characters that it came from.

    `kind` is "number", "name", "sum", "product", "inverse", "power" or one of `FUNCTIONS`.
    """

    kind: str
    parts: tuple[Any, ...]
    start: int = 0
    end: int = 0


def number(value: float) -> Node:
    return Node("number", (value,))


def negated(node: Node) -> Node:
    return node._replace(kind="product", parts=(number(-1.0), node))


def canonical(name: str) -> str:
    """Normalise a name as Python does a keyword argument, so the micro sign is the Greek μ."""
    return unicodedata.normalize("NFKC", name)


def error_at(text: str, where: Node, problem: str) -> ValueError:
    """Return an error whose message quotes the text and underlines the node `where`."""
    first, last = (
        max(where.start - _ERROR_CONTEXT_CHARACTERS, 0),
        min(where.end, where.start + _ERROR_CONTEXT_CHARACTERS) + _ERROR_CONTEXT_CHARACTERS,
    )
    before = "…" * (first > 0) + text[first : where.start]
    line = before + text[where.start : last] + "…" * (last < len(text))
    marks = "^" * min(max(where.end - where.start, 1), _ERROR_CONTEXT_CHARACTERS)
    printable = "".join(sign if sign.isprintable() else " " for sign in line)
    return ValueError(
        f"In the equation, at character {where.start + 1}: {problem}\n"
        f"  {printable}\n  {' ' * len(before)}{marks}"
    )


def parse(text: str) -> Node:
    """Return the syntax tree of the equation's left side minus its right side."""
    if not isinstance(text, str):
        raise ValueError(f'`equation` must be text, such as "u_t = D * u_xx"; got {text!r:.60}.')
    if len(text) > MOST_EQUATION_CHARACTERS:
        raise error_at(
            text[: MOST_EQUATION_CHARACTERS + _ERROR_CONTEXT_CHARACTERS + 2],
            Node("", (), MOST_EQUATION_CHARACTERS, MOST_EQUATION_CHARACTERS + 1),
            f"it has {len(text)} characters, and may have {MOST_EQUATION_CHARACTERS}.",
        )
    parser = _Parser(text)
    left = parser.sum(0)
    parser.expect("=", "an equation needs one `=`, as in u_xx + u_yy = 0.")
    right = parser.sum(0)
    parser.expect("", "the equation should end here.")
    return Node("sum", (left, negated(right)), left.start, right.end)


class _Parser:
    """A recursive descent parser, with a method for each level of precedence."""

    def __init__(self, text: str) -> None:
        found = _TOKEN.finditer(text.translate(_LOOKALIKES))
        self.text = text
        self.tokens = [Node(str(m.lastgroup), (m[0],), *m.span()) for m in found][::-1]

    def accept(self, *signs: str) -> Node | None:
        """Consume and return the next token if it is one of `signs`, and else return None."""
        return self.tokens.pop() if self.tokens[-1].parts[0] in signs else None

    def expect(self, sign: str, problem: str) -> Node:
        if token := self.accept(sign):
            return token
        token = self.tokens[-1]
        if token.kind in ("number", "name") or token.parts == ("(",):
            problem = "a sign is missing before this. Write a product with *."
        elif token.parts == (")",):
            problem = "this bracket was not opened."
        elif token.parts[0] not in ("", "="):
            problem = f"{token.parts[0]!r} has no meaning here. The signs are + - * / ** and ( )."
        raise error_at(self.text, token, problem)

    def sum(self, depth: int) -> Node:
        parts = [self.product(depth)]
        while sign := self.accept("+", "-"):
            part = self.product(depth)
            parts.append(negated(part) if sign.parts == ("-",) else part)
        return _joined("sum", parts)

    def product(self, depth: int) -> Node:
        parts = [self.factor(depth)]
        while sign := self.accept("*", "/"):
            part = self.factor(depth)
            is_divisor = sign.parts == ("/",)
            parts.append(part._replace(kind="inverse", parts=(part,)) if is_divisor else part)
        return _joined("product", parts)

    def factor(self, depth: int) -> Node:
        if depth > MOST_EQUATION_NESTING:
            problem = f"brackets, signs and powers may be nested {MOST_EQUATION_NESTING} deep."
            raise error_at(self.text, self.tokens[-1], problem)
        if sign := self.accept("+", "-"):
            inner = self.factor(depth + 1)
            return negated(inner) if sign.parts == ("-",) else inner
        base = self.atom(depth)
        return _joined("power", [base, self.factor(depth + 1)]) if self.accept("**", "^") else base

    def atom(self, depth: int) -> Node:
        if self.tokens[-1].parts == ("(",):
            inner, start, end = self.bracket(depth)
            is_leaf = inner.kind in ("number", "name")
            return inner if is_leaf else inner._replace(start=start, end=end)
        token = self.tokens.pop()
        (word,) = token.parts
        if token.kind == "number" and math.isfinite(float(word)):
            return token._replace(parts=(float(word),))
        if token.kind != "name":
            raise error_at(
                self.text, token, "a finite number, a name or a bracket should stand here."
            )
        if not word.isidentifier():
            raise error_at(self.text, token, "this is no name. Write a power as c**2.")
        if self.tokens[-1].parts != ("(",):
            return token._replace(parts=(canonical(word),))
        if word not in FUNCTIONS:
            raise error_at(
                self.text,
                token,
                f"this is none of the functions {', '.join(FUNCTIONS)}. Coefficients cannot vary, "
                "a product needs *, and derivatives are written out, as in u_xx + u_yy.",
            )
        argument, _, end = self.bracket(depth)
        return Node(word, (argument,), token.start, end)

    def bracket(self, depth: int) -> tuple[Node, int, int]:
        opening, inner = self.tokens.pop(), self.sum(depth + 1)
        return inner, opening.start, self.expect(")", "a bracket is still open.").end


def _joined(kind: str, parts: list[Node]) -> Node:
    return parts[0] if len(parts) == 1 else Node(kind, tuple(parts), parts[0].start, parts[-1].end)
