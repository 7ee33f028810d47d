"""The keywords of multiple access, and how a user's own `Access` is written in files, flags and records."""

import ast
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from star_env.model.access import Access, OwnScheme, Scheme, get_access
from star_env.model.access.noma import Noma

from .part import Checked, Idle, Part, keyword

if TYPE_CHECKING:
    from .keywords import Scenario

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


class MultipleAccess(Part):
    """Who decodes what."""

    access: Any = keyword("sdma", "multiple access scheme: sdma, noma, rsma, or a table such as [[0],[0,1]]")
    decoding_order: Any = keyword(None, "decoding order: under noma, best (the default), gain, or a list")
    sic_residual: float = keyword(0.0, "share of a cancelled stream's power that remains")

    @classmethod
    def checked(cls, scenario: "Scenario") -> Checked:
        if isinstance(scenario.access, Scheme):
            raise TypeError(f"access must be a name or a star_env.Access; got {scenario.access!r}.")
        yield "access", access_from(scenario.access)
        yield "sic_residual", scenario.access_model.sic_residual
        if scenario.decoding_order is not None:
            yield "decoding_order", Noma(0.0, scenario.decoding_order).decoding_order

    @staticmethod
    def faults(scenario: "Scenario") -> Iterator[str]:
        access = _any_choice(scenario)
        count = sum(map(len, access.decodes)) + scenario.n_eve * access.n_streams
        if count > MAX_DECODINGS:
            yield (
                f"Under this access, the SUs and the eavesdroppers decode {count:,} streams in all, and the "
                f"limit is {MAX_DECODINGS:,}. Give a smaller n_su or n_eve."
            )

    @staticmethod
    def idle(scenario: "Scenario") -> Idle:
        cancels = any(len(streams) > 1 for streams in _any_choice(scenario).decodes)
        is_alone = scenario.access == "noma" and scenario.n_su == 1
        return [
            (is_alone, ("access", "decoding_order"), "there is one SU"),
            (not cancels, ("sic_residual",), "no SU removes a stream"),
        ]


def _any_choice(scenario: "Scenario") -> Access:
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
