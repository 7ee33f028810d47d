"""Playing every run on every task of the suite."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import pandas as pd

from star_env.common.checks import check_keywords
from star_env.envs.single import StarCREnv

from ..methods import Method
from ..runner import score_slots
from ..slot_sets import TEST_SETS
from .anchors import ANCHORS, SUITE_NAME
from .entries import runs_of


def score_suite(methods: Any, *, slots: int | None = None, **options: Any) -> pd.DataFrame:
    """Score methods on the ten tasks of `suite-v0`, and return a row for each method, run and task.

    A score is 0 at `random`'s mean reward and 1 at `joint`'s. Where a run cannot play a task, `cannot` has
    the reason, and the score is 0.

    Args:
        methods: one, a list, or a dict by label. Each is anything that `Method` takes; a folder of run
            folders, whose seeds are the runs; a dict of methods by test set; or a list of those, as its runs.
        slots: for a quick look, only so many of each task. The anchors are then those of the same slots.
        **options: `out`, `workers`, `scheduler`, `seed` and `progress`, as for `score_slots`.
    """
    check_keywords(options, ("out", "workers", "scheduler", "seed", "progress"), "option of the suite")
    if not isinstance(methods, Mapping):
        listed = methods if isinstance(methods, list | tuple) else [methods]
        methods = {each.name if isinstance(each, Method) else Method(each).name: each for each in listed}
        if len(methods) < len(listed):
            raise ValueError("Two methods have one name. Give a dict, with a label for each.")
    runs = {(label, index): run for label, each in methods.items() for index, run in enumerate(runs_of(each))}
    if not runs:
        raise ValueError("methods must name at least one method; got none.")
    reasons = {(key, task): _obstacle(run.get(task), task) for key, run in runs.items() for task in ANCHORS}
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
        rows = score_slots(players, task, slots=slots, add_joint=False, **options) if players else None
        means = {} if rows is None else rows.groupby("method")["reward"].mean()
        low, high = (means["random"], means["joint"]) if slots else anchors
        if not high > low:
            raise ValueError(f"On {slots} slots of {task}, joint earns no more than random. Take more slots.")
        for key in runs:
            reward = means[labels[key]] if key in labels else float("nan")
            score = (reward - low) / (high - low) if key in labels else 0.0
            lines.append((*key, task, reward, score, reasons[key, task]))
    scores = pd.DataFrame(lines, columns=["method", "run", "task", "reward", "score", "cannot"])
    scores.attrs = {"suite": SUITE_NAME, "slots": slots}
    return scores


def _obstacle(method: Method | None, task: str) -> str:
    """Why a method cannot play a task; "" if it can."""
    if method is None:
        return "nothing was given for this task"
    method.fingerprint()  # A name or a file that does not exist is a mistake, and raises.
    try:
        method.load(StarCREnv.quietly({**TEST_SETS[task].keywords, **method.keywords}))
    except ValueError as error:
        return str(error)
    return ""
