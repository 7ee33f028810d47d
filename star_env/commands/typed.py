"""Values as people type them on a command line."""

import argparse
import ast
import decimal
import json
import math
import os
import re
from collections.abc import Callable, Collection, Iterable
from typing import Any

from star_env.common.checks import check_choice, check_count
from star_env.files.axes import PLACEMENTS
from star_env.model.access import SCHEMES
from star_env.objectives import OBJECTIVES
from star_env.scenario import CHOICES
from star_env.scenario.access import access_from
from star_env.surfaces import SURFACES

MAX_SWEEP_VALUES = 10_000
_CONSTANTS = {"true": True, "false": False, "null": None}
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def _ascii_minus(text: str) -> str:
    return re.sub("[\u2212\u2013]", "-", text)


def parse_value(text: str) -> Any:
    """A number, a list of numbers, true, false, null, a {...} mapping, or else the text itself."""
    plain = _ascii_minus(text).strip()
    if plain.lower() in _CONSTANTS:
        return _CONSTANTS[plain.lower()]
    if re.fullmatch(rf"\[?\s*{_NUMBER}(\s+{_NUMBER})+\s*\]?", plain):  # [0 1 1], as in MATLAB.
        plain = ",".join(re.findall(_NUMBER, plain))
    if re.fullmatch(r"0[xX]\d+", plain):  # A shape with no rows, not a hexadecimal number.
        return text
    for parse in (ast.literal_eval, json.loads, int):
        try:
            return parse(plain)
        except (ValueError, SyntaxError, TypeError):
            continue
    return text


def choices_of(keyword: str) -> Collection[str]:
    """The words that a scenario keyword takes, if it takes words."""
    words: dict[str, Collection[str]] = {
        "surface": SURFACES,
        "objective": OBJECTIVES,
        "access": SCHEMES,
        "slot_axis": PLACEMENTS,
        **CHOICES,
    }
    return words.get(keyword, ())


def parse_keyword(keyword: str, text: str) -> Any:
    """A scenario keyword's value. Where "none" is a choice, None means that, and not the default."""
    return text if text.lower() in choices_of(keyword) else parse_value(text)


def whole_number(text: str) -> int:
    """An argparse type: 64, 64.0 or 1e5."""
    try:
        return check_count("it", parse_value(text), -(2**63))
    except (TypeError, ValueError):
        raise argparse.ArgumentTypeError(f"must be a whole number; got {text!r}") from None


def real_number(text: str) -> float:
    """An argparse type: a float, with either kind of minus."""
    try:
        return float(_ascii_minus(text))
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a number; got {text!r}") from None


def choice_of(choices: Collection[str]) -> Callable[[str], str]:
    """An argparse type: one of `choices`, in any letter case."""

    def choose(text: str) -> str:
        try:
            return check_choice("it", text, choices)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return choose


def parse_keys(texts: list[str]) -> Any:
    """FIELD=EXPRESSION pairs, apart or joined by commas, or one {...} mapping."""
    if len(texts) == 1 and "=" not in texts[0]:
        return parse_value(texts[0])
    keys: dict[str, str | None] = {}
    for pair in (pair for text in texts for pair in re.split(r",(?=\s*\w+\s*=)", text)):
        field, _, expression = (part.strip() for part in pair.partition("="))
        if not expression or field in keys:
            raise ValueError(f"--channel-keys takes FIELD=NAME, once for each field; got {pair!r}.")
        keys[field] = None if expression in ("null", "None", "none") else expression
    return keys


def parse_sweeps(texts: Iterable[str]) -> dict[str, list[Any]]:
    """KEY=a,b,c and KEY=first:step:last. The values of a key that comes twice are merged."""
    sweep: dict[str, list[Any]] = {}
    for text in texts:
        key, _, listed = text.partition("=")
        parts = _split_outside_brackets(listed)
        if not all(parts):
            raise ValueError(f"--sweep takes KEY=a,b,c or KEY=first:step:last; got {text!r}.")
        key = key.strip().lstrip("-").replace("-", "_")
        values = sweep.setdefault(key, [])
        for value in (value for part in parts for value in _values_of(key, part)):
            if value not in values:
                values.append(value)
    return sweep


def _split_outside_brackets(text: str) -> list[str]:
    parts, depth = [""], 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        if character == "," and depth <= 0:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts]


def _values_of(key: str, text: str) -> list[Any]:
    """One value, or MATLAB's first:last or first:step:last, in exact decimals."""
    if not re.fullmatch(rf"{_NUMBER}(:{_NUMBER}){{1,2}}", _ascii_minus(text)):
        value = parse_keyword(key, text)
        return [access_from(value) if key == "access" and value is not None else value]
    first, *middle, last = map(decimal.Decimal, _ascii_minus(text).split(":"))
    step = middle[0] if middle else decimal.Decimal(1)
    count = math.floor((last - first) / step) + 1 if step else 0
    if not (1 if first == last else 2) <= count <= MAX_SWEEP_VALUES:
        raise ValueError(f"--sweep reads {text!r} as first:step:last, which gives {max(count, 0):,} values.")
    values = [first + index * step for index in range(count)]
    return [int(value) if value % 1 == 0 else float(value) for value in values]


def split_label(text: str) -> tuple[str, str]:
    """[LABEL=]SOURCE, where the label may hold any character, and a path may hold an equals sign."""
    cuts = [match.start() for match in re.finditer("=", text) if 0 < match.start() < len(text) - 1]
    if not cuts or os.path.exists(os.path.expanduser(text)):
        return "", text
    cut = next((cut for cut in cuts if os.path.exists(os.path.expanduser(text[cut + 1 :]))), cuts[-1])
    return text[:cut], text[cut + 1 :]
