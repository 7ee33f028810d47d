"""The file of tuned settings: for each algorithm and task, the candidate that won, and on what."""

import os
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from star_env.common.atomic import write_json
from star_env.common.checks import check_keywords, check_path
from star_env.common.reading import naming, read_record
from star_env.evaluation.suite.versions import STOCK, SUITES

from .stock import ALGORITHMS, candidates, check_setting

FORMAT_VERSION = 1
SHIPPED_SETTINGS = Path(__file__).parents[2] / "zoo" / "stock.json"
Tuned = dict[str, dict[str, dict[str, Any]]]
"""By algorithm and test set: the `settings`, and the record of their tuning."""


def read_tuned(path: str | os.PathLike[str]) -> Tuned:
    """What a file holds, with every setting checked."""
    file = check_path("settings", path)
    content = read_record(
        file, FORMAT_VERSION, ("tuned",), "Mend it, or write it with star-train suite --tune."
    )
    with naming(file):
        check_keywords(content, ("format_version", "tuned"), "key")
        for algorithm, tasks in _entries("tuned", content["tuned"], ALGORITHMS):
            for task, entry in _entries(algorithm, tasks, SUITES[STOCK]):
                with naming(f"{algorithm} on {task}"):
                    _check_entry(algorithm, entry)
    return content["tuned"]


def _entries(name: str, value: Any, known: Collection[str]) -> Iterable[tuple[str, Any]]:
    if not isinstance(value, dict):
        raise ValueError(f"{name} must be an object, with any of {', '.join(known)}; got {value!r}.")
    check_keywords(value, known, f"key in {name}:")
    return value.items()


def _check_entry(algorithm: str, entry: Any) -> None:
    known = candidates(algorithm, "")[0]
    if isinstance(entry, dict) and (misplaced := known.keys() & entry.keys()):
        raise ValueError(f'{min(misplaced)} belongs inside "settings".')
    parts = dict(
        _entries("its entry", entry, ("settings", "steps", "seed", "validation_slots", "candidates"))
    )
    for name, value in _entries("settings", parts.get("settings"), known):
        check_setting(name, value)


def write_tuned(path: str | os.PathLike[str], tuned: Tuned) -> None:
    """Write a file."""
    write_json(path, {"format_version": FORMAT_VERSION, "tuned": tuned})
