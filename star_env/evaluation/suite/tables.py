"""A suite's summary, and the files that record it."""

import os

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from star_env.common.atomic import check_folder, write_json, write_text
from star_env.common.checks import check_array
from star_env.common.versions import software_versions

from ..reporting import plots
from ..reporting.labels import csv_text, label_text
from ..reporting.report import FORMAT_VERSION, as_latex, as_markdown, as_text
from .anchors import ANCHORS
from .profile import performance_profile
from .rows import Scores, checked_scores
from .statistics import AGGREGATES, RESAMPLES, differences, estimate, matrices
from .track_tables import difference_notes, summarise_track, task_cell, track_cells, track_notes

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
    """A row for each method of what `score_suite` returned: its runs, each task's mean score, and the IQM.

    `iqm_low` and `iqm_high` are the interval of `interquartile_mean`, from a generator seeded with 0. In
    `suite-v1` the mean, the `optimality_gap` and each task have such an interval too.
    """
    scores = checked_scores(scores)
    if "suite" in scores:
        return summarise_track(scores)
    lines = []
    for method, matrix in matrices(scores).groupby("method", sort=False):
        iqm = interquartile_mean(matrix.to_numpy(), np.random.default_rng(0))
        overall = dict(zip(("iqm", "iqm_low", "iqm_high"), iqm, strict=True))
        lines.append(
            {
                "method": method,
                "runs": len(matrix),
                **matrix.mean(),
                "mean": matrix.to_numpy().mean(),
                **overall,
            }
        )
    return pd.DataFrame(lines)


def _cells(scores: pd.DataFrame, summary: pd.DataFrame) -> list[list[str]]:
    def cell(method: str, task: str) -> str:
        own = scores[(scores["method"] == method) & (scores["task"] == task)]
        return task_cell(own, own["score"].min(), own["score"].max())

    lines = summary.to_dict("records")
    intervals = [
        f" ({each['iqm_low']:.2f} to {each['iqm_high']:.2f})" if each["runs"] > 1 else "" for each in lines
    ]
    return [
        ["task", *(label_text(each["method"]) for each in lines)],
        *([task, *(cell(each["method"], task) for each in lines)] for task in ANCHORS),
        ["mean", *(f"{each['mean']:.2f}" for each in lines)],
        [
            "interquartile mean",
            *(f"{each['iqm']:.2f}{end}" for each, end in zip(lines, intervals, strict=True)),
        ],
        ["runs", *(str(each["runs"]) for each in lines)],
    ]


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
    is_track = "suite" in scores
    cells = track_cells(scores, summary) if is_track else _cells(scores, summary)
    write_text(folder / "suite.csv", csv_text(scores, []))
    write_text(folder / "matrix.csv", csv_text(matrices(scores).reset_index(), []))
    write_text(folder / "suite.md", as_markdown(cells, 1))
    write_text(folder / "suite.tex", as_latex(cells, 1))
    record = {
        "format_version": FORMAT_VERSION,
        "command": command,
        **scores.attrs,
        "versions": software_versions(),
    }
    write_json(
        folder / "suite.json",
        record | {"summary": summary.astype(object).where(summary.notna(), None).to_dict("records")},
    )
    if is_track:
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
