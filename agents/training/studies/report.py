"""A study's figures and tables, each with the CSV behind it."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from star_env.common.atomic import write_text
from star_env.evaluation.reporting import plots
from star_env.evaluation.reporting.labels import csv_text, label_text
from star_env.evaluation.reporting.report import as_latex, as_markdown, with_interval, write_record
from star_env.evaluation.reporting.summary import difference_of, split_by, summarise, sweep_keys
from star_env.evaluation.suite.notes import difference_notes

from ..runs.curves import bands, draw_bands

COLUMN_INCHES = 3.5
_STYLE: Any = {"font.size": 8, "font.family": "serif", "pdf.fonttype": 42, "lines.markersize": 4}
_CURVES = {
    "learning_curves": ("validation_reward", "validation"),
    "training_curves": ("train_reward", "training"),
}
_ONE_SEED = "One seed gives no interval for an agent, and supports no difference."


def write_study(
    rows: pd.DataFrame, runs: list[tuple[str, str, Path]], folder: Path, command: str | None
) -> pd.DataFrame:
    """Return the summary. `runs` has the name of each run's point, its label and its folder."""
    summary, keys = summarise(rows), sweep_keys(rows)
    compared, cells = _differences(rows), _cells(summary)
    write_text(folder / "slots.csv", csv_text(rows, keys))
    write_text(folder / "table.tex", as_latex(cells, 1))
    write_text(folder / "table.md", as_markdown(cells, 1))
    write_text(folder / "differences.csv", csv_text(compared, ["measure", "other"]))
    write_record(folder / "study.json", command, rows.attrs, summary)
    curves = pd.concat(
        pd.read_csv(path / "progress.csv").assign(point=point, method=label) for point, label, path in runs
    )
    with matplotlib.rc_context(_STYLE):
        _save(
            plots.sweep(summary) if keys else _side_by_side(summary),
            csv_text(summary, keys),
            folder / "rewards",
        )
        for point, own in curves.groupby("point", sort=False):
            for name, (column, word) in _CURVES.items():
                if len(table := bands(own, column)):
                    figure = draw_bands(table, f"{word} {_quantity(summary)}", count_seeds=False)
                    _save(figure, csv_text(table, []), folder / f"{name}-{point}".rstrip("-"))
    notes = difference_notes(compared) if len(rows.attrs["seeds"]) > 1 else [_ONE_SEED]
    summary.attrs = rows.attrs | {"notes": notes}
    return summary


def _quantity(summary: pd.DataFrame) -> str:
    return plots.reward_label(summary.drop(columns="outage", errors="ignore"))


def _point(labels: Mapping[str, object]) -> str:
    return ", ".join(f"{name}={label_text(value)}" for name, value in labels.items())


def _differences(rows: pd.DataFrame) -> pd.DataFrame:
    """For each point and two methods: `method` less `other`, and whether that 95% interval excludes 0."""
    lines = []
    for labels, point in split_by(rows, sweep_keys(rows)):
        for (one, ours), (other, theirs) in itertools.combinations(split_by(point, ["method"]), 2):
            _, low, high = interval = difference_of(ours, theirs)
            pair = one["method"], other["method"]
            lines.append((_point(labels) or "reward", *pair, *interval, low > 1e-9 or high < -1e-9))
    return pd.DataFrame(
        lines, columns=["measure", "method", "other", "difference", "low", "high", "supported"]
    )


def _cells(summary: pd.DataFrame) -> list[list[str]]:
    """A row for each method, and a column for each point."""
    points = split_by(summary, sweep_keys(summary))
    table = [[_quantity(summary).replace("\\$", "$"), *(_point(labels) or "mean" for labels, _ in points)]]
    for name in summary["method"].unique():
        found = (own[own["method"] == name].to_dict("records") for _, own in points)
        table.append(
            [label_text(name), *(with_interval(x[0], "reward", 1.0, ".3f") if x else "-" for x in found)]
        )
    return table


def _side_by_side(summary: pd.DataFrame) -> Figure:
    (figure, (axes,)), looks = plots.panels(1), plots.looks_of(summary)
    for name, line in summary.groupby("method", sort=False):
        plots.draw_means(
            axes, [plots.plain_label(name)], line, name, None, **looks[name] | {"linestyle": "none"}
        )
    for label in axes.get_xticklabels():
        label.set(rotation=30, ha="right", rotation_mode="anchor")
    axes.margins(x=0.1)
    return figure


def _save(figure: Figure, csv: str, stem: Path) -> None:
    """As wide as one column of two, with any legend beneath."""
    figure.set_size_inches(COLUMN_INCHES, 2.4)
    for legend in figure.legends[:1]:
        labels = [each.get_text() for each in legend.get_texts()]
        columns = max(1, 48 // (max(map(len, labels)) + 6))
        legend.remove()
        plots.add_legend(figure, loc="outside lower center", ncols=columns, frameon=False)
        figure.set_figheight(2.4 + 0.17 * -(-len(labels) // columns))
    plots.save_with_table(figure, csv, stem, dpi=300)
