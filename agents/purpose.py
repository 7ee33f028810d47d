"""What an agent was trained for, and the warning where it is scored on something else."""

import argparse
import json
import shlex
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from star_env import ENVIRONMENTS
from star_env.envs.blueprint import Blueprint


class Purpose(NamedTuple):
    """The names of the objectives and the surfaces that it met in training. None are listed if unknown."""

    objective: tuple[str, ...] = ()
    surface: tuple[str, ...] = ()

    @staticmethod
    def of(about: Mapping[str, Any], surface: str | None = None, file: Path | None = None) -> "Purpose":
        """From an agent's own account, or else from the record of the run that its file is in."""
        record = _record_beside(file)
        ranges = about.get("ranges") or record.get("ranges") or {}
        objective = about.get("objective") or _recorded_objective(record) or _typed_objective(about)
        return Purpose(
            *(
                tuple(_name(each) for each in ranges.get(keyword, [fixed]) if each)
                for keyword, fixed in (("objective", objective), ("surface", surface))
            )
        )

    def warn_if_other(self, name: str, blueprint: Blueprint) -> None:
        """It still acts, but as it learned to, so its score says little of the method."""
        for keyword, known in self._asdict().items():
            present, given = getattr(blueprint.reward, keyword).name, blueprint.keywords.get(keyword)
            if known and not {present, _name(given)}.intersection(known):
                trained = " or ".join(map(repr, dict.fromkeys(known)))
                warnings.warn(
                    f"{name} was trained with {keyword}={trained}, and is scored with {keyword}={present!r}. "
                    "It was not made for that, and may do far worse than one that is trained there.",
                    stacklevel=2,
                )


def _name(part: Any) -> str:
    """A record has a name, a "module:name", or the name of an object in memory."""
    return str(part.get("in_memory") if isinstance(part, Mapping) else part).rpartition(":")[2]


def _record_beside(file: Path | None) -> dict[str, Any]:
    try:
        return json.loads(file.with_name("run.json").read_text(encoding="utf-8")) if file else {}
    except (OSError, ValueError):
        return {}


def _recorded_objective(record: Mapping[str, Any]) -> Any:
    return record["scenario"].get("objective") or "sum_rate" if "scenario" in record else None


def _typed_objective(about: Mapping[str, Any]) -> str | None:
    """Older files tell it only by their command line."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    for flag in ("--objective", "--env", "--scenario"):
        parser.add_argument(flag, nargs="?")
    if not str(about.get("command")).startswith("star-train "):
        return None
    typed = parser.parse_known_args(shlex.split(about["command"]))[0]
    if typed.objective or typed.scenario:
        return typed.objective
    return ENVIRONMENTS.get(typed.env, {}).get("objective", "sum_rate")
