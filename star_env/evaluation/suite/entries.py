"""From what was given for a method to its runs, and what each run plays on each task."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from star_env.common import plugins
from star_env.common.checks import check_keywords
from star_env.scenario import PARTS, Scenario

from ..methods import Method
from ..slot_sets import TEST_SETS
from .anchors import ANCHORS

Run = dict[str, Method]
"""What plays each task. A task that is missing has nothing to play it."""


def runs_of(entry: Any) -> list[Run]:
    """The runs of a method, a folder of runs, a dict by task, or a list of any of those."""
    if isinstance(entry, list | tuple):
        return [run for each in entry for run in runs_of(each)]
    if isinstance(entry, Mapping):
        check_keywords(entry, ANCHORS, "task of the suite")
        return [{task: _as_method(each) for task, each in entry.items()}]
    is_name = isinstance(entry, str) and entry in plugins.offered(plugins.METHODS_GROUP)
    if isinstance(entry, str | os.PathLike) and not is_name and (folder := Path(entry).expanduser()).is_dir():
        records = plugins.load(plugins.LOADERS_GROUP, "agent").records(folder)
        seeds = sorted({record["settings"]["seed"] for record in records.values()})
        if records and folder not in records:
            return [
                _matched({path: x for path, x in records.items() if x["settings"]["seed"] == seed})
                for seed in seeds
            ]
    return [dict.fromkeys(ANCHORS, _as_method(entry))]


def _as_method(entry: Any) -> Method:
    return entry if isinstance(entry, Method) else Method(entry)


def _matched(records: dict[Path, dict[str, Any]]) -> Run:
    """A task goes to the run that was trained on it; else to one trained on ranges; else to the only one."""
    run: Run = {}
    for task in ANCHORS:
        ranged = [path for path, record in records.items() if record.get("ranges")]
        own = [
            path
            for path, record in records.items()
            if path not in ranged and _is_of(task, record["scenario"])
        ]
        candidates = own or ranged or (list(records) if len(records) == 1 else [])
        if len(candidates) > 1:
            raise ValueError(
                f"{candidates[0]} and {candidates[1]} have one seed, and both fit {task}. Keep them apart."
            )
        if candidates:
            run[task] = Method(candidates[0])
    return run


def _is_of(task: str, keywords: Mapping[str, Any]) -> bool:
    is_foreign = any(":" in str(keywords.get(name)) for name in PARTS) or keywords.get("channels") is not None
    return not is_foreign and Scenario.from_keywords(keywords) == Scenario.from_keywords(
        TEST_SETS[task].keywords
    )
