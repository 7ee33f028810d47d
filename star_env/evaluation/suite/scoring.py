"""Playing every run on every task of the suite."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from star_env.common.checks import check_count, check_keywords
from star_env.envs.blueprint import Blueprint

from ..methods import Method
from ..once import warnings_once
from ..runner import score_slots
from ..slot_sets import TEST_SETS, episodes_of
from ..summary import split_by
from .anchors import ANCHORS, SUITE_NAME
from .entries import obstacle, runs_of


@warnings_once()
def score_suite(methods: Any, *, slots: int | None = None, **options: Any) -> pd.DataFrame:
    """Score methods on the ten tasks of `suite-v0`, and return a row for each method, run and task.

    A score is 0 at `random`'s mean reward and 1 at `joint`'s. Where a run cannot play a task, `cannot` has
    the reason, and the score is 0. `failures` counts the slots on which it raised, and so earned 0.

    Args:
        methods: one, a list, or a dict by label. Each is anything that `Method` takes; a folder of run
            folders, whose seeds are the runs; a dict of methods by test set; or a list of those. The single
            models in a list go each to the tasks that it fits, and those that fit one task are its runs.
        slots: for a quick look, only so many of each task, rounded up to whole episodes where it has
            memory. The anchors are then those of the same slots.
        **options: `out`, `workers`, `scheduler`, `seed` and `progress`, as for `score_slots`.
    """
    check_keywords(options, ("out", "workers", "scheduler", "seed", "progress"), "option of the suite")
    slots = None if slots is None else check_count("slots", slots)
    if not isinstance(methods, Mapping):
        listed = methods if isinstance(methods, list | tuple) else [methods]
        methods = {each.name if isinstance(each, Method) else Method(each).name: each for each in listed}
        if len(methods) < len(listed):
            raise ValueError("Two methods have one name. Give a dict, with a label for each.")
    runs = {(label, index): run for label, each in methods.items() for index, run in enumerate(runs_of(each))}
    if not runs:
        raise ValueError("methods must name at least one method; got none.")
    reasons = {(key, task): obstacle(run.get(task), task) for key, run in runs.items() for task in ANCHORS}
    for key in runs:
        if all(reasons[key, task] for task in ANCHORS):
            raise ValueError(
                f"{key[0]} can play no task of the suite. On default-v0: {reasons[key, 'default-v0']}"
            )

    lines = []
    for task, anchors in ANCHORS.items():
        labels = {key: f"{key[0]}, run {key[1]}" for key in runs if not reasons[key, task]}
        players = [dataclasses.replace(runs[key][task], name=label) for key, label in labels.items()]
        players += [Method("random"), Method("joint")] if slots else []
        count, own = slots and _whole_slots(task, slots), {}
        if players:
            rows = score_slots(players, task, slots=count, add_joint=False, **options)
            own = {each["method"]: part for each, part in split_by(rows, ["method"])}
        low, high = (own[name]["reward"].mean() for name in ("random", "joint")) if slots else anchors
        if not high > low:
            raise ValueError(f"On {slots} slots of {task}, joint earns no more than random. Take more slots.")
        for key in runs:
            unable = math.nan, 0.0, reasons[key, task], 0
            lines.append((*key, task, *(_outcome(own[labels[key]], low, high) if key in labels else unable)))
    scores = pd.DataFrame(lines, columns=["method", "run", "task", "reward", "score", "cannot", "failures"])
    scores.attrs = {"suite": SUITE_NAME, "slots": slots}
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
