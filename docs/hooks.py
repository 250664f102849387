"""MkDocs hooks: draw the formulas, and list the public names.

Formulas become SVG as the site is built, so it needs no script, network or mathematical font.
"""

import html
import inspect
import logging
import re
from typing import Any

import ziamath

import pdegp_jax as pg

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_MODULES = {name: value for name in pg.__all__ if inspect.ismodule(value := getattr(pg, name))}

_logger = logging.getLogger("mkdocs.hooks")


def on_page_markdown(markdown: str, **_: Any) -> str:
    """List a module's members, since mkdocstrings cannot read an `__all__` that is computed."""
    for name, module in _MODULES.items():
        line = f"::: pdegp_jax.{name}\n"
        markdown = markdown.replace(line, f"{line}    options: {{members: {module.__all__}}}\n")
    return markdown


def on_page_content(content: str, page: Any, **_: Any) -> str:
    content = _FORMULA.sub(_drawn, content)
    if "$$" in content or "<blockquote>\n<blockquote>" in content:
        _logger.warning(
            "%s: a formula lacks its blank lines, or a doctest its `Examples:`", page.file.src_uri
        )
    return content


def _drawn(match: re.Match[str]) -> str:
    tag, latex = match[1], html.unescape(match[2]).strip()
    formula = ziamath.Latex(latex, size=17, inline=tag == "span", color="currentColor")
    drop = f"vertical-align: {formula.getyofst():.1f}px"
    svg = formula.svg().replace("<svg ", f'<svg style="{drop}" ', 1)
    return f'<{tag} class="formula" role="img" aria-label="{html.escape(latex)}">{svg}</{tag}>'
