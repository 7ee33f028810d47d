"""The notes beneath the table of a track of suite-v1."""

import pandas as pd

from ..reporting.labels import label_text
from .versions import SUITES

WORDS = {"mean": "mean", "iqm": "interquartile mean", "optimality_gap": "optimality gap"}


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
        notes.append(f"  {WORDS.get(measure, measure)}: {wins or 'none, so it does not tell them apart'}.")
    return notes
