"""From what was given for a method to its runs, and what each run plays on each task."""

import dataclasses
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from star_env.common import plugins
from star_env.common.checks import check_keywords
from star_env.envs.blueprint import Blueprint
from star_env.envs.single import StarCREnv
from star_env.scenario import PARTS, Scenario

from ..players.methods import Method
from ..slot_sets import TEST_SETS
from .anchors import SUITE_NAME
from .versions import SUITES

Run = dict[str, Method]
"""What plays each task. A task that is missing has nothing to play it."""
_BY_TASK = (
    "To say which model plays each task, give LABEL@TASK=MODEL, or in Python a dict by task for each run."
)


@dataclasses.dataclass(frozen=True)
class ForTask:
    """A method that is given for one task only."""

    task: str
    method: Any


def runs_of(entry: Any, suite: str = SUITE_NAME) -> list[Run]:
    """The runs of a method, a folder of runs, a dict by task, or a list of any of those."""
    if isinstance(entry, list | tuple):
        sets = [_set_of_runs(each, suite) for each in entry]
        models = [each for each, runs in zip(entry, sets, strict=True) if runs is None]
        return [*_shared_out(models, suite), *(run for runs in sets for run in runs or ())]
    runs = _set_of_runs(entry, suite)
    return _shared_out([entry], suite) if runs is None else runs


def obstacle(method: Method | None, task: str, suite: str = SUITE_NAME) -> str:
    """Why a method cannot play a task; "" if it can."""
    if method is None:
        return "nothing was given for this task"
    method.fingerprint()  # A name or a file that does not exist is a mistake, and raises.
    try:
        with warnings.catch_warnings(action="ignore"):  # It warns again if it does play.
            env = StarCREnv.quietly({**TEST_SETS[task].keywords, **method.keywords})
            SUITES[suite][task].as_played(method).load(env)
    except ValueError as error:
        return str(error)
    return ""


def _set_of_runs(entry: Any, suite: str) -> list[Run] | None:
    """None for a single model."""
    if isinstance(entry, list | tuple):
        return runs_of(entry, suite)
    if isinstance(entry, Mapping):
        check_keywords(entry, SUITES[suite], "task of the suite")
        return [{task: _as_method(each) for task, each in entry.items()}]
    records = _records(entry)
    if not records or Path(entry).expanduser() in records:
        return None
    return [
        _matched({path: x for path, x in records.items() if x["settings"]["seed"] == seed}, suite)
        for seed in sorted({record["settings"]["seed"] for record in records.values()})
    ]


def _records(entry: Any) -> dict[Path, dict[str, Any]]:
    """The record of each training run in it, if it is a folder."""
    is_name = isinstance(entry, str) and entry in plugins.offered(plugins.METHODS_GROUP)
    if isinstance(entry, str | os.PathLike) and not is_name and (folder := Path(entry).expanduser()).is_dir():
        return plugins.load(plugins.LOADERS_GROUP, "agent").records(folder)
    return {}


def _as_method(entry: Any) -> Method:
    return entry if isinstance(entry, Method) else Method(entry)


def _shared_out(models: list[Any], suite: str) -> list[Run]:
    """Each task goes to the models that fit it best, and those are its runs."""
    free = [_as_method(each) for each in models if not isinstance(each, ForTask)]
    if len(models) == len(free) <= 1:
        return [dict.fromkeys(SUITES[suite], each) for each in free]
    players: dict[str, list[Method]] = {}
    for task in SUITES[suite]:
        given = [
            _as_method(each.method) for each in models if isinstance(each, ForTask) and each.task == task
        ]
        players[task] = given or _best_suited(free, task, suite)
    counts = {task: len(each) for task, each in players.items() if each}
    runs = max(counts.values(), default=1)
    if fewer := [task for task, count in counts.items() if count < runs]:
        uneven = f"Under one label, {runs} models fit {max(counts, key=counts.__getitem__)}, and fewer fit "
        if any(runs % counts[task] for task in fewer):
            raise ValueError(f"{uneven}{', '.join(fewer)}, so they do not make whole runs. {_BY_TASK}")
        warnings.warn(
            f"{uneven}{', '.join(fewer)}. They count as {runs} runs, in which those few are repeated, so the "
            f"interval is too narrow. {_BY_TASK}",
            stacklevel=2,
        )
    players = {task: each or free[:1] for task, each in players.items()}  # That one tells why it cannot.
    return [{task: each[run % len(each)] for task, each in players.items() if each} for run in range(runs)]


def _best_suited(methods: list[Method], task: str, suite: str) -> list[Method]:
    """Of those that can play it, the ones that fit it best. Models of different tasks are never pooled."""
    blueprint, ranked = Blueprint(TEST_SETS[task].keywords), []
    for method in (each for each in methods if not obstacle(each, task, suite)):
        purpose = method.origin.training_purpose()
        trained_on = purpose and purpose.scenario
        own = next(
            (each for each in SUITES[suite] if trained_on is not None and _is_of(each, trained_on)), None
        )
        misfits = len(purpose.differences(blueprint)) if purpose else 0
        ranked.append(((own != task, misfits, own is not None), own, method))
    best = min(ranked, key=lambda each: each[0], default=())
    return [method for *fit, method in ranked if tuple(fit) == best[:2]]


def _matched(records: dict[Path, dict[str, Any]], suite: str) -> Run:
    """A task goes to the run that was trained on it; else to one trained on ranges; else to the only one."""
    run: Run = {}
    for task in SUITES[suite]:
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
