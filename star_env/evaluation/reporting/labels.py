"""Labels as text: kept as they were typed, and safe in each format."""

import re
import unicodedata
import warnings
from typing import Any

import pandas as pd

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    **{character: "{" + character + "}" for character in "[]*"},
    **{character: "\\" + character for character in "&%$#_{}"},
}
_MATHS = {
    "PLUS-MINUS SIGN": r"\pm",
    "MINUS SIGN": "-",
    "MULTIPLICATION SIGN": r"\times",
    "MICRO SIGN": r"\mu",
    "LESS-THAN OR EQUAL TO": r"\leq",
    "GREATER-THAN OR EQUAL TO": r"\geq",
    "NOT EQUAL TO": r"\neq",
    "ALMOST EQUAL TO": r"\approx",
    "INFINITY": r"\infty",
    "RIGHTWARDS ARROW": r"\to",
    "INCREMENT": r"\Delta",
    "GREEK SMALL LETTER FINAL SIGMA": r"\varsigma",
    "GREEK SMALL LETTER OMICRON": "o",
    "GREEK PHI SYMBOL": r"\phi",
    "GREEK LUNATE EPSILON SYMBOL": r"\epsilon",
}
"""By Unicode name."""
_OWN_CAPITALS = {"gamma", "delta", "theta", "lambda", "xi", "pi", "sigma", "upsilon", "phi", "psi", "omega"}
_LATIN_CAPITALS = {"eta": "H", "rho": "P", "chi": "X"}
"""Greek capitals that look Latin have no command. These three do not look like their initial."""


def label_text(value: Any) -> str:
    """A method's label or a swept value, on one line."""
    return "null" if value is None else " ".join(str(value).split())


def markdown_text(text: str) -> str:
    """Escape what Markdown would read as markup."""
    return re.sub(r"([\\`*_\[\]<>|$~&#])", r"\\\1", text)


def latex_text(text: str) -> str:
    """Text that pdfLaTeX sets as it stands, with no package."""
    return re.sub(
        r"([-',])(?=\1)", r"\1{}", "".join(map(_latex_character, unicodedata.normalize("NFC", text)))
    )


def _latex_character(character: str) -> str:
    name = unicodedata.name(character, "")
    if name in _MATHS:
        return f"${_MATHS[name]}$"
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", name):
        letter = greek[2].lower().replace("lamda", "lambda")
        if greek[1] == "SMALL" or letter in _OWN_CAPITALS:
            return f"$\\{letter if greek[1] == 'SMALL' else letter.title()}$"
        return _LATIN_CAPITALS.get(letter, letter[0].upper())
    if name.startswith(("SUBSCRIPT", "SUPERSCRIPT")) and character.isdigit():
        return f"${'_' if name.startswith('SUB') else '^'}{unicodedata.digit(character)}$"
    if ord(character) > 0x17F and character not in "\u2013\u2014\u2018\u2019\u201c\u201d\u2026":
        warnings.warn(f"pdfLaTeX cannot set {character!r}; compile the table with LuaLaTeX.", stacklevel=2)
    return _LATEX.get(character, character)


def csv_text(table: pd.DataFrame, keys: list[str]) -> str:
    """CSV with LF line ends. An apostrophe goes before text that a spreadsheet would run as a formula."""

    def guarded(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value

    shown = table.copy()
    for name in {*keys, "method", "status", "error"} & set(table):
        values = [
            "null" if value is None and name in keys else guarded(value) for value in table[name].tolist()
        ]
        shown[name] = pd.Series(values, table.index, object)
    return shown.to_csv(index=False, lineterminator="\n")
