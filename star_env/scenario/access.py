"""The forms of the keyword `access`: how a user's own `Access` is written in files, flags and records."""

import ast
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from star_env.model.access import Access, OwnScheme, Scheme, get_access

MAX_DECODINGS = 4096
"""The beamformer solve keeps matrices with a row and a column for each decoding."""


def access_from(value: Any) -> str | Access:
    """A built-in scheme's name, or the `Access` that a value stands for.

    That may be an `Access`, its arguments as a mapping, its `decodes` alone, its text as it is printed, or
    "module:name" of one.
    """
    if isinstance(value, str) and value.lstrip().startswith("Access("):
        value = _from_text(value)
    elif isinstance(value, list | tuple | np.ndarray):
        value = Access(value)
    scheme = get_access(value)
    return scheme.access if isinstance(scheme, OwnScheme) else scheme.name


def plain_access(value: Any) -> str | dict[str, list[list[int]]]:
    """The same as JSON holds it. It has the whole table, so a record does not depend on a module."""
    access = access_from(value)
    if isinstance(access, str):
        return access
    return {"decodes": [*map(list, access.decodes)], "owners": [*map(list, access.owners)]}


def with_plain_access(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords, with any `access` as JSON holds it."""
    given = keywords.get("access")
    return {**keywords, **({} if given is None else {"access": plain_access(given)})}


def checked_access(scenario: Any) -> Iterator[tuple[str, Any]]:
    """Each keyword of the access with its checked value, which the caller sets before taking the next."""
    if isinstance(scenario.access, Scheme):
        raise TypeError(f"access must be a name or a star_env.Access; got {scenario.access!r}.")
    yield "access", access_from(scenario.access)
    scheme = scenario.access_model
    access = _any_choice(scenario)
    if (count := sum(map(len, access.decodes)) + scenario.n_eve * access.n_streams) > MAX_DECODINGS:
        raise ValueError(
            f"Under this access, the SUs and the eavesdroppers decode {count:,} streams in all, and the "
            f"limit is {MAX_DECODINGS:,}. Give a smaller n_su or n_eve."
        )
    yield "sic_residual", scheme.sic_residual
    if scenario.decoding_order is not None:
        yield "decoding_order", scheme.decoding_order


def removes_streams(scenario: Any) -> bool:
    """Whether any SU removes a stream before it decodes another."""
    return any(len(streams) > 1 for streams in _any_choice(scenario).decodes)


def _any_choice(scenario: Any) -> Access:
    """One of the tables that its scheme gives. That refuses a number of SUs which the scheme does not fit."""
    return scenario.access_model.choices(range(scenario.n_su), [False] * scenario.n_su)[0]


def _from_text(text: str) -> Access:
    try:
        call = ast.parse(text.strip(), mode="eval").body
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
            raise SyntaxError
        arguments = [ast.literal_eval(each) for each in call.args]
        named = {str(each.arg): ast.literal_eval(each.value) for each in call.keywords}
    except (SyntaxError, ValueError):
        raise ValueError(
            f"access must be written with plain lists, as in Access([[0], [0, 1]]); got {text!r}."
        ) from None
    return Access(*arguments, **named)
