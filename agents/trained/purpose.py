"""What an agent was trained for, and the warning where it is scored on something else."""

import argparse
import shlex
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from star_env.commands.flags import add_scenario_flags, scenario_keywords
from star_env.common.parts import part_name
from star_env.common.reading import parse_json, read_text
from star_env.envs.blueprint import Blueprint
from star_env.evaluation.slot_sets import TEST_SETS
from star_env.model.access import SCHEMES


class Purpose(NamedTuple):
    """The values that some keywords had in its training, with parts by name. None are listed if unknown."""

    objective: tuple[str, ...] = ()
    surface: tuple[str, ...] = ()
    scenario: Mapping[str, Any] | None = None
    """The keywords of the one scenario that it was trained on; None if unknown, or if some were varied."""
    access: tuple[str, ...] = ()
    n_eve: tuple[int, ...] = ()

    @staticmethod
    def of(
        about: Mapping[str, Any],
        surface: str | None = None,
        file: Path | None = None,
        scenario: Mapping[str, Any] | None = None,
    ) -> "Purpose":
        """From the record of the run that its file is in; else from its own account, or from `scenario`."""
        record = _record_beside(file)
        ranges = about.get("ranges") or record.get("ranges") or {}
        accounts = record.get("scenario"), about.get("trained_on"), scenario
        scenario = next((each for each in accounts if each is not None), None)
        scenario = _typed_scenario(about) if scenario is None else scenario
        objective = about.get("objective") or (
            scenario is not None and (scenario.get("objective") or "sum_rate")
        )
        objectives, surfaces = (
            tuple(_name(each) for each in ranges.get(keyword, [fixed]) if each)
            for keyword, fixed in (("objective", objective), ("surface", surface))
        )
        accesses, n_eves = (
            _values_of(keyword, default, about, scenario, ranges)
            for keyword, default in (("access", "sdma"), ("n_eve", 0))
        )
        schemes = tuple(str(x).lower() if str(x).lower() in SCHEMES else "own" for x in accesses)
        return Purpose(objectives, surfaces, None if ranges else scenario, schemes, n_eves)

    def differences(self, blueprint: Blueprint) -> dict[str, Any]:
        """Those keywords of an environment that it did not meet in training."""
        found: dict[str, Any] = {}
        for keyword in ("objective", "surface"):
            present, given = getattr(blueprint.reward, keyword).name, blueprint.keywords.get(keyword)
            names = {present, _name(given) if isinstance(given, str) else part_name(given)}
            if (known := getattr(self, keyword)) and not names.intersection(known):
                found[keyword] = present
        if self.access and blueprint.reward.scheme.name not in self.access:
            found["access"] = blueprint.reward.scheme.name
        if self.n_eve and bool(blueprint.sizes.n_eve) not in map(bool, self.n_eve):  # Any number will do.
            found["n_eve"] = blueprint.sizes.n_eve
        return found

    def warn_if_other(self, name: str, blueprint: Blueprint) -> None:
        """It still acts, but as it learned to, so its score says little of the method."""
        for keyword, present in self.differences(blueprint).items():
            trained = " or ".join(map(repr, dict.fromkeys(getattr(self, keyword))))
            warnings.warn(
                f"{name} was trained with {keyword}={trained}, and is scored with {keyword}={present!r}. "
                "It was not made for that, and may do far worse than one that is trained there.",
                stacklevel=2,
            )


def _values_of(
    keyword: str,
    default: Any,
    about: Mapping[str, Any],
    scenario: Mapping[str, Any] | None,
    ranges: Mapping[str, Any],
) -> tuple[Any, ...]:
    """A keyword's values in training, or the two ends of its range. Older runs all had the default."""
    if (drawn := ranges.get(keyword)) is not None:
        return tuple(each or default for each in (drawn.values() if isinstance(drawn, Mapping) else drawn))
    if scenario is None and "settings" not in about:
        return ()
    return (about.get(keyword) or (scenario or {}).get(keyword) or default,)


def _name(part: Any) -> str:
    """A record has a name, a "module:name", or the name of an object in memory."""
    return str(part.get("in_memory") if isinstance(part, Mapping) else part).rpartition(":")[2]


def _record_beside(file: Path | None) -> dict[str, Any]:
    try:
        record = file and parse_json(read_text(file.with_name("run.json")))
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) else {}


def _typed_scenario(about: Mapping[str, Any]) -> dict[str, Any] | None:
    """Older files tell it only by their command line. A scenario file may have changed since."""
    if not str(about.get("command")).startswith("star-train "):
        return None
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    parser.add_argument("--test-set")
    add_scenario_flags(parser)
    try:
        typed = parser.parse_known_args(shlex.split(about["command"]))[0]
        presets = TEST_SETS[typed.test_set].keywords if typed.test_set else None
        return None if typed.scenario else scenario_keywords(typed, presets)
    except (argparse.ArgumentError, KeyError, ValueError):
        return None
