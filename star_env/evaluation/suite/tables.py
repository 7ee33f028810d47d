"""A suite's summary, and the files that record it."""

import math
import os

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from star_env.common.atomic import check_folder, write_text
from star_env.common.checks import check_array

from ..reporting import plots
from ..reporting.labels import csv_text, label_text
from ..reporting.report import as_latex, as_markdown, as_text, write_record
from ..reporting.summary import with_ends
from .anchors import SUITE_NAME
from .notes import WORDS, difference_notes, track_notes
from .profile import performance_profile
from .rows import Scores, checked_scores
from .statistics import AGGREGATES, RESAMPLES, differences, estimate, matrices
from .versions import SUITES

__all__ = ["RESAMPLES", "interquartile_mean", "matrices", "summarise_suite", "write_suite"]


def interquartile_mean(matrix: ArrayLike, rng: np.random.Generator) -> tuple[float, float, float]:
    """The mean of the middle half of a (runs, tasks) matrix, and its 95% interval.

    The interval is a percentile bootstrap in which each task's runs are drawn anew on their own (Agarwal et
    al., arXiv 2108.13264). It covers training seeds, not test slots. With one run it is NaN.
    """
    scores = check_array("matrix", matrix, float)
    if scores.ndim != 2 or not scores.size:
        raise ValueError(f"matrix must have shape (runs, tasks); got {scores.shape}.")
    return estimate(AGGREGATES["iqm"], scores, rng)


def summarise_suite(scores: Scores) -> pd.DataFrame:
    """A row for each method of what `score_suite` returned: its runs, and each task's mean score.

    The aggregates are `mean`, `iqm` and `optimality_gap`. Each of those and each task has `_low` and `_high`:
    the interval of `interquartile_mean`'s bootstrap, from a generator seeded with 0.
    """
    scores, lines = checked_scores(scores), []
    for method, matrix in matrices(scores).groupby("method", sort=False):
        parts = {task: (AGGREGATES["mean"], matrix[[task]].to_numpy()) for task in matrix}
        parts |= {name: (aggregate, matrix.to_numpy()) for name, aggregate in AGGREGATES.items()}
        estimates = {name: estimate(*part, np.random.default_rng(0)) for name, part in parts.items()}
        lines.append({"method": method, "runs": len(matrix), **with_ends(estimates)})
    return pd.DataFrame(lines)


def _cells(scores: pd.DataFrame, summary: pd.DataFrame) -> list[list[str]]:
    """The table as text, its header first. `suite-v0` has each task's range, and only one interval."""
    lines, is_track = summary.to_dict("records"), "suite" in scores
    table = [["task", *(label_text(each["method"]) for each in lines), "1 is", "ceiling"]]
    for task in matrices(scores):
        rows, spec = (
            scores[scores["task"] == task],
            SUITES[scores["suite"].iloc[0] if is_track else SUITE_NAME][task],
        )
        ceiling, cells = rows["ceiling"].iloc[0] if "ceiling" in rows else math.nan, []
        for line in lines:
            own = rows[rows["method"] == line["method"]]
            ends = (
                (line[f"{task}_low"], line[f"{task}_high"]) if is_track else own["score"].agg(["min", "max"])
            )
            cells.append(_task_cell(own, *ends))
        table.append(
            [task, *cells, spec.high, "" if math.isnan(ceiling) else f"{ceiling:.2f}, {spec.ceiling}"]
        )
    for name in WORDS if is_track else ("mean", "iqm"):
        cells = [
            f"{x[name]:.2f}"
            + f" ({x[f'{name}_low']:.2f} to {x[f'{name}_high']:.2f})"
            * (x["runs"] > 1 and (is_track or name == "iqm"))
            for x in lines
        ]
        table.append([WORDS[name], *cells, "", ""])
    table.append(["runs", *(str(each["runs"]) for each in lines), "", ""])
    return table if is_track else [each[:-2] for each in table]


def _task_cell(own: pd.DataFrame, low: float, high: float) -> str:
    """One method's mean score on one task, with a range if it has several runs, and what went wrong."""
    unable = int((own["cannot"] != "").sum())
    if unable == len(own):
        return "cannot (0)"
    spread = f" ({low:.2f} to {high:.2f})" if len(own) > 1 else ""
    failed = int(own.loc[own["cannot"] == "", "failures"].sum()) if "failures" in own else 0
    marks = (f", {count} {what}" for count, what in ((unable, "cannot"), (failed, "slots failed")) if count)
    return f"{own['score'].mean():.2f}{spread}{''.join(marks)}"


def write_suite(scores: Scores, out: str | os.PathLike[str], command: str | None = None) -> str:
    """Write suite.md, suite.tex, suite.json, suite.csv and matrix.csv, and return the table as text.

    For `suite-v1` it also writes profile.png and differences.csv.

    Args:
        scores: what `score_suite` returned, or the path of its suite.csv.
        out: the folder.
        command: the command line to record.
    """
    scores = checked_scores(scores)
    if "slots" in scores and scores["slots"].notna().all():
        scores.attrs["slots"] = int(scores["slots"].iloc[0])
    scores = scores.assign(cannot=["" if pd.isna(each) else each for each in scores["cannot"]])
    folder, summary = check_folder("out", out), summarise_suite(scores)
    cells = _cells(scores, summary)
    write_text(folder / "suite.csv", csv_text(scores, []))
    write_text(folder / "matrix.csv", csv_text(matrices(scores).reset_index(), []))
    write_text(folder / "suite.md", as_markdown(cells, 1))
    write_text(folder / "suite.tex", as_latex(cells, 1))
    write_record(folder / "suite.json", command, scores.attrs, summary)
    if "suite" in scores:
        compared = differences(scores)
        write_text(folder / "differences.csv", csv_text(compared, ["other"]))
        plots.save(performance_profile(scores), folder / "profile.png")
        notes = [*track_notes(scores), *difference_notes(compared)]
    else:
        notes = [
            "0 is random and 1 is joint. Brackets: a task's lowest and highest run; the 95% interval "
            "of the interquartile mean."
        ]
    if scores.attrs.get("slots"):
        notes.append(
            f"On {scores.attrs['slots']} slots of each task, or whole episodes where it has memory, so these "
            "are not the suite's own scores."
        )
    unable = scores[scores["cannot"] != ""].drop_duplicates(["method", "task"])
    notes += [f"{each.method} cannot play {each.task}: {each.cannot}" for each in unable.itertuples()]
    return "\n".join([as_text(cells, 1), *notes])
