"""The rows of `score_suite` as they come back: from suite.csv, filtered, or joined with others."""

import os
from typing import TypeAlias

import numpy as np
import pandas as pd

from star_env.common.checks import check_choice, check_path
from star_env.common.reading import naming

from ..reporting.csv_files import read_csv
from .anchors import SUITE_NAME
from .versions import SUITES

Scores: TypeAlias = pd.DataFrame | str | os.PathLike[str]
_KEYS = ["method", "run", "task"]
_NUMBERS = ("run", "reward", "score", "failures", "ceiling", "slots")


def checked_scores(scores: Scores) -> pd.DataFrame:
    """Rows of one suite, with exactly one score for each run and task. A path is read as suite.csv."""
    if not isinstance(scores, pd.DataFrame):
        path = check_path("scores", scores)
        table = read_csv(path, [*_KEYS, "score", "cannot"], _NUMBERS)
        with naming(path):
            return checked_scores(table)
    _check_cells(scores)
    for name in {"suite", "slots"} & {*scores}:
        if scores[name].nunique(dropna=False) > 1:
            raise ValueError(f"The rows differ in {name}, so their scores do not compare. Keep them apart.")
    suite = check_choice("suite", scores["suite"].iloc[0], SUITES) if "suite" in scores else SUITE_NAME
    named = {task: check_choice("task", task, SUITES[suite]) for task in scores["task"].unique()}
    scores = scores.assign(task=scores["task"].map(named), **({"suite": suite} if "suite" in scores else {}))
    for method, run, task in scores.loc[scores.duplicated(_KEYS), _KEYS].to_numpy()[:1]:
        raise ValueError(
            f"Run {run} of {method} has two scores on {task}. Where files were joined, give their runs "
            "different numbers, or their methods different labels."
        )
    wanted = {*named.values()} if "suite" in scores else {*SUITES[suite]}
    for (method, run), tasks in scores.groupby(["method", "run"], sort=False)["task"]:
        if missing := wanted - {*tasks}:
            raise ValueError(
                f"Run {run} of {method} has no score on {min(missing)}. If the file was cut short, copy it "
                "again. Otherwise keep the same tasks for every run."
            )
    return scores


def _check_cells(scores: pd.DataFrame) -> None:
    cure = "Give the path of suite.csv, in place of the table that pandas makes of it."
    if missing := [name for name in (*_KEYS, "score") if name not in scores]:
        raise ValueError(f"The scores have no column {missing[0]!r}. {cure}")
    if scores.empty:
        raise ValueError("The scores have no rows.")
    if scores["method"].isna().any():
        raise ValueError(f"A method has no label: pandas reads None, NA and null as missing. {cure}")
    if (is_text := scores.select_dtypes(exclude="number").columns.intersection(_NUMBERS[1:])).size:
        raise ValueError(f"The column {is_text[0]!r} must hold numbers. {cure}")
    is_whole = np.isfinite(scores["score"]) & scores["run"].notna() & (scores["method"] != "")
    for row in np.flatnonzero(~is_whole)[:1]:
        raise ValueError(f"Row {row + 1} needs a method, a run and a finite score. Mend it, or score again.")
