"""Ranges of scenario keywords, from which training draws a new scenario again and again."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from star_env.commands.typed import parse_keyword, parse_sweeps
from star_env.common.checks import check_keywords
from star_env.envs.blueprint import Blueprint, no_idle_warnings
from star_env.scenario import KEYWORDS
from star_env.scenario.presets import Presets

PROBES = 64
"""This many draws are checked before a run starts, besides each listed value and each end."""
_COUNTS = {name for name, field in KEYWORDS.items() if field.type in (int, int | None)}


class Ranges:
    """Each keyword's values: a list to choose from, or a (low, high) tuple to draw from uniformly.

    As JSON, and so in a run's record, a tuple is {"low": ..., "high": ...}.
    """

    def __init__(self, ranges: Mapping[str, Any] | None) -> None:
        if not isinstance(ranges, Mapping | None):
            raise TypeError(f"ranges must map keywords to lists or (low, high) tuples; got {ranges!r}.")
        check_keywords(ranges or (), [name for name in KEYWORDS if name != "channels"], "keyword in ranges")
        self.record = {name: _recorded(name, values) for name, values in (ranges or {}).items()}

    def __bool__(self) -> bool:
        return bool(self.record)

    def draw(self, rng: np.random.Generator) -> dict[str, Any]:
        """One value for each keyword. Both ends of a range of counts can come up."""
        drawn = {}
        for name, values in self.record.items():
            if isinstance(values, list):
                drawn[name] = values[rng.integers(len(values))]
            elif name in _COUNTS:
                drawn[name] = int(rng.integers(values["low"], values["high"], endpoint=True))
            else:
                drawn[name] = float(rng.uniform(values["low"], values["high"]))
        return drawn

    def make_room(self, keywords: Mapping[str, Any]) -> dict[str, Any]:
        """The keywords, without those of an id's presets that what is drawn leaves no room for."""
        for name, values in self.listed.items():
            keywords = keywords.making_room_for(name, values) if isinstance(keywords, Presets) else keywords
        return dict(keywords)

    @property
    def listed(self) -> dict[str, list[Any]]:
        """Each keyword's listed values, or the two ends of its range."""
        return {name: x if isinstance(x, list) else list(x.values()) for name, x in self.record.items()}

    def probes(self, keywords: Mapping[str, Any]) -> list[Blueprint]:
        """Scenarios from all over the ranges, so that one that is refused stops the run before it starts."""
        rng = np.random.default_rng(0)
        draws = [self.draw(rng) | {name: value} for name, values in self.listed.items() for value in values]
        if draws:
            draws += [self.draw(rng) for _ in range(PROBES)]
        with no_idle_warnings():
            return [Blueprint({**keywords, **each}) for each in draws]


def _recorded(name: str, values: Any) -> Any:
    ends: Any = (values.get("low"), values.get("high")) if isinstance(values, Mapping) else values
    if (
        isinstance(ends, list)
        and ends
        and all(isinstance(each, str | numbers.Real | list | tuple | None) for each in ends)
    ):
        return ends
    is_pair = (
        isinstance(ends, tuple) and len(ends) == 2 and all(isinstance(each, numbers.Real) for each in ends)
    )
    if not (is_pair and ends[0] <= ends[1]):
        raise ValueError(
            f"ranges[{name!r}] must be a list of plain values, or a (low, high) tuple; got {values!r}."
        )
    return {"low": ends[0], "high": ends[1]}


def parse_ranges(texts: list[str]) -> dict[str, Any]:
    """KEY=LOW:HIGH and KEY=a,b,c, as typed after --vary. A value that is repeated comes up more often."""
    ranges: dict[str, Any] = {}
    for text in texts:
        name, equals, values = text.partition("=")
        name = name.strip().replace("-", "_")
        if not equals or name in ranges:
            raise ValueError(f"--vary takes KEY=LOW:HIGH or KEY=a,b,c, once for each key; got {text!r}.")
        check_keywords([name], KEYWORDS, "keyword in ranges")
        if values.count(":") == 1 and "," not in values:
            ranges[name] = tuple(parse_keyword(name, each) for each in values.split(":"))
        elif set(values) & set("([:"):
            ranges[name] = list(parse_sweeps([text])[name])
        else:
            ranges[name] = [parse_keyword(name, each) for each in values.split(",")]
    return ranges
