"""Playing every run on every task of the suite."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from star_env.common.checks import check_choice, check_count, check_keywords
from star_env.envs.blueprint import Blueprint

from ..players.methods import Method
from ..reporting.summary import split_by
from ..running.once import warnings_once
from ..running.runner import score_slots
from ..slot_sets import TEST_SETS, episodes_of
from .anchors import SUITE_NAME
from .entries import obstacle, runs_of
from .versions import SUITES, frozen_rewards, tasks_of


@warnings_once()
def score_suite(
    methods: Any,
    *,
    suite: str = SUITE_NAME,
    tasks: Sequence[str] | None = None,
    slots: int | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Score methods on the tasks of a suite, and return a row for each method, run and task.

    A score is 0 at `random`'s mean reward, and 1 at `joint`'s in `suite-v0`, or at the best model-based
    method's in `suite-v1`. Where a run cannot play a task, `cannot` has the reason, and the score is 0.
    `failures` counts the slots on which it raised, and so earned 0.

    Args:
        methods: one, a list, or a dict by label. Each is anything that `Method` takes; a folder of run
            folders, whose seeds are the runs; a dict of methods by test set; or a list of those. The single
            models in a list go each to the tasks that it fits, and those that fit one task are its runs.
        suite: "suite-v0", "suite-v1-stock" or "suite-v1-open".
        tasks: only these of its test sets, in `suite-v1`.
        slots: for a quick look, only so many of each task, rounded up to whole episodes where it has
            memory. The anchors are then those of the same slots.
        **options: `out`, `workers`, `scheduler`, `seed` and `progress`, as for `score_slots`.
    """
    check_keywords(options, ("out", "workers", "scheduler", "seed", "progress"), "option of the suite")
    suite = check_choice("suite", suite, SUITES)
    chosen = tasks_of(suite, tasks)
    slots = None if slots is None else check_count("slots", slots)
    if not isinstance(methods, Mapping):
        listed = methods if isinstance(methods, list | tuple) else [methods]
        methods = {each.name if isinstance(each, Method) else Method(each).name: each for each in listed}
        if len(methods) < len(listed):
            raise ValueError("Two methods have one name. Give a dict, with a label for each.")
    runs = {
        (label, index): run
        for label, each in methods.items()
        for index, run in enumerate(runs_of(each, suite))
    }
    if not runs:
        raise ValueError("methods must name at least one method; got none.")
    reasons = {
        (key, task): obstacle(run.get(task), task, suite) for key, run in runs.items() for task in chosen
    }
    for key in runs:
        if all(reasons[key, task] for task in chosen):
            task = "default-v0" if "default-v0" in chosen else next(iter(chosen))
            raise ValueError(f"{key[0]} can play no task of the suite. On {task}: {reasons[key, task]}")

    lines, ceilings = [], {}
    for task, spec in chosen.items():
        labels = {key: f"{key[0]}, run {key[1]}" for key in runs if not reasons[key, task]}
        players = [dataclasses.replace(spec.as_played(runs[key][task]), name=x) for key, x in labels.items()]
        players += [Method(spec.low), Method(spec.high)] if slots else []
        count, own = _whole_slots(task, slots) if slots else spec.slots, {}
        if players:
            rows = score_slots(players, task, slots=count, add_joint=False, **options)
            own = {each["method"]: part for each, part in split_by(rows, ["method"])}
        low, high, *ceiling = (
            [own[name]["reward"].mean() for name in (spec.low, spec.high)]
            if slots
            else frozen_rewards(suite, task)
        )
        if not high > low:
            raise ValueError(
                f"On {slots} slots of {task}, {spec.high} earns no more than random. Take more slots."
            )
        ceilings[task] = (ceiling[0] - low) / (high - low) if ceiling else math.nan
        for key in runs:
            unable = math.nan, 0.0, reasons[key, task], 0
            lines.append((*key, task, *(_outcome(own[labels[key]], low, high) if key in labels else unable)))
    scores = pd.DataFrame(lines, columns=["method", "run", "task", "reward", "score", "cannot", "failures"])
    if suite != SUITE_NAME:
        scores = scores.assign(ceiling=scores["task"].map(ceilings), suite=suite)
    if slots:  # A column, unlike `attrs`, is kept in suite.csv.
        scores = scores.assign(slots=slots)
    scores.attrs = {"suite": suite, "slots": slots}
    return scores


def _whole_slots(task: str, slots: int) -> int:
    """So many slots, or on a task with memory the whole episodes that hold them."""
    return sum(each.length for each in episodes_of(Blueprint(TEST_SETS[task].keywords), slots, 0))


def _outcome(rows: pd.DataFrame, low: float, high: float) -> tuple[float, float, str, int]:
    """One run's reward, score, reason why it cannot play, and failed slots."""
    failed, reward = rows[rows["status"] == "failed"], rows["reward"].mean()
    if len(failed) == len(rows):
        return math.nan, 0.0, f"it failed on every slot, first with {failed['error'].iloc[0]}", len(failed)
    return reward, (reward - low) / (high - low), "", len(failed)
