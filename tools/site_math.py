"""MkDocs hook: typeset `$...$` and `$$...$$` as MathML, which a browser shows with no script or network."""

import html
import re
from typing import Any

from latex2mathml.converter import convert
from mkdocs.plugins import get_plugin_logger

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
"""How the Markdown extension `arithmatex` marks a formula: in a span within a line, and else in a div."""
_BARE_LETTER = re.compile(r"(\\math[a-z]+) (\w)")
"""Only in braces does a letter become one of Unicode's bold or script letters, which all browsers show."""
_log = get_plugin_logger("math")


def on_page_content(content: str, page: Any, **_: Any) -> str:
    """Replace each formula. One that cannot be typeset gets a warning, which fails the strict build."""

    def typeset(found: re.Match[str]) -> str:
        tag, latex = found[1], html.unescape(found[2]).strip()
        try:
            return f'<{tag} class="formula">{mathml(latex, is_block=tag == "div")}</{tag}>'
        except ValueError as error:
            _log.warning(f"{page.file.src_uri}: {error}")
            return found[0]

    return _FORMULA.sub(typeset, content)


def mathml(latex: str, is_block: bool) -> str:
    """A formula as a `math` element."""
    try:
        element = convert(_BARE_LETTER.sub(r"\1{\2}", latex), display="block" if is_block else "inline")
    except Exception as error:  # The converter's errors have no base of their own.
        raise ValueError(f"${latex}$ cannot be typeset: {type(error).__name__}.") from error
    if unknown := re.search(r"\\[A-Za-z]+", element):
        raise ValueError(f"${latex}$ has the unknown command {unknown[0]}.")
    return element
