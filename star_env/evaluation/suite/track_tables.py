"""The table of a track of suite-v1, and the notes beneath it."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ..reporting.labels import label_text
from .statistics import AGGREGATES, by_method, estimate
from .versions import SUITES

_WORDS = {"mean": "mean", "iqm": "interquartile mean", "optimality_gap": "optimality gap"}


def summarise_track(scores: pd.DataFrame) -> pd.DataFrame:
    """A row for each method: each task and aggregate, with `_low` and `_high` from the bootstrap."""
    lines = []
    for method, matrix in by_method(scores).items():
        parts = {task: (AGGREGATES["mean"], matrix[:, [i]]) for i, task in enumerate(scores["task"].unique())}
        parts |= {name: (aggregate, matrix) for name, aggregate in AGGREGATES.items()}
        line: dict[str, Any] = {"method": method, "runs": len(matrix)}
        for name, part in parts.items():
            line[name], line[f"{name}_low"], line[f"{name}_high"] = estimate(*part, np.random.default_rng(0))
        lines.append(line)
    return pd.DataFrame(lines)


def task_cell(own: pd.DataFrame, low: float, high: float) -> str:
    """One method's mean score on one task, with a range if it has several runs, and what went wrong."""
    unable = int((own["cannot"] != "").sum())
    if unable == len(own):
        return "cannot (0)"
    spread = f" ({low:.2f} to {high:.2f})" if len(own) > 1 else ""
    failed = int(own.loc[own["cannot"] == "", "failures"].sum()) if "failures" in own else 0
    marks = (f", {count} {what}" for count, what in ((unable, "cannot"), (failed, "slots failed")) if count)
    return f"{own['score'].mean():.2f}{spread}{''.join(marks)}"


def track_cells(scores: pd.DataFrame, summary: pd.DataFrame) -> list[list[str]]:
    """The table as text, its header first."""
    lines, tasks = summary.to_dict("records"), SUITES[scores["suite"].iloc[0]]
    table = [["task", *(label_text(each["method"]) for each in lines), "1 is", "ceiling"]]
    for task, rows in scores.groupby("task", sort=False):
        cells = (
            task_cell(rows[rows["method"].astype(str) == x["method"]], x[f"{task}_low"], x[f"{task}_high"])
            for x in lines
        )
        ceiling, spec = rows["ceiling"].iloc[0] if "ceiling" in rows else math.nan, tasks[task]
        table.append(
            [task, *cells, spec.high, "" if math.isnan(ceiling) else f"{ceiling:.2f}, {spec.ceiling}"]
        )
    for name, words in _WORDS.items():
        ranges = (f" ({x[f'{name}_low']:.2f} to {x[f'{name}_high']:.2f})" * (x["runs"] > 1) for x in lines)
        table.append([words, *(f"{x[name]:.2f}{end}" for x, end in zip(lines, ranges, strict=True)), "", ""])
    return [*table, ["runs", *(str(each["runs"]) for each in lines), "", ""]]


def track_notes(scores: pd.DataFrame) -> list[str]:
    """What the table means, and what it does not."""
    suite, runs = scores["suite"].iloc[0], scores.groupby("method", sort=False)["run"].nunique()
    notes = [f"{suite}: 0 is random. Brackets: 95% bootstrap intervals over runs."]
    if (count := scores["task"].nunique()) < len(SUITES[suite]):
        notes.append(
            f"On {count} of its {len(SUITES[suite])} tasks, so the aggregates are not the suite's own."
        )
    if single := [label_text(name) for name in runs.index[runs < 2]]:
        notes.append(f"One run gives no interval, and supports no difference: {', '.join(single)}.")
    return notes


def difference_notes(compared: pd.DataFrame) -> list[str]:
    """Who beats whom on each task and aggregate, from the rows of `differences`."""
    notes = ["Differences whose 95% intervals exclude 0:"] if len(compared) else []
    for measure, rows in compared.groupby("measure", sort=False):
        beaten: dict[str, list[str]] = {}
        for row in rows[rows["supported"]].itertuples():
            is_better = (row.difference > 0) != (measure == "optimality_gap")
            winner, loser = (row.method, row.other) if is_better else (row.other, row.method)
            beaten.setdefault(label_text(winner), []).append(label_text(loser))
        ranked = sorted(beaten, key=lambda name: -len(beaten[name]))
        wins = "; ".join(f"{name} beats {', '.join(beaten[name])}" for name in ranked)
        notes.append(f"  {_WORDS.get(measure, measure)}: {wins or 'none, so it does not tell them apart'}.")
    return notes
