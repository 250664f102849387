"""MkDocs hook: formulas become MathML as the site is built, so it needs no script or network."""

import html
import logging
import re
from typing import Any

from latex2mathml.converter import convert

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)

_logger = logging.getLogger("mkdocs.hooks")


def on_page_content(content: str, page: Any, **_: Any) -> str:
    def rendered(match: re.Match[str]) -> str:
        display = "block" if match[1] == "div" else "inline"
        mathml = convert(html.unescape(match[2]), display=display)
        if "\\" in mathml:
            _logger.warning("%s: unknown command in %s", page.file.src_uri, match[2])
        return mathml

    content = _FORMULA.sub(rendered, content)
    if "$$" in content or "<blockquote>\n<blockquote>" in content:
        _logger.warning(
            "%s: a formula lacks its blank lines, or a doctest its `Examples:`", page.file.src_uri
        )
    return content
