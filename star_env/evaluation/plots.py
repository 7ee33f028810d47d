"""The plots of an evaluation. Figures are built without pyplot, so they need no display."""

import numbers
import re
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from star_env.common.atomic import atomic_path

from .labels import label_text
from .summary import captions, split_by, sweep_keys

RATE_LABEL = "sum rate (bit/s/Hz)"
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#555555", "#e69f00", "#56b4e9", "#000000", "#882255")
_MARKERS = "os^Dv<>P"
MAX_PANELS = 12


class _PlainLogLabels(LogFormatter):
    """Labels the ticks that Matplotlib would, but as 0.3: its powers of ten overlap on a short axis."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""


def style(index: int) -> dict[str, Any]:
    """Colours and markers that stay apart in grey and for colour-blind readers."""
    return {"color": _COLOURS[index % len(_COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}


def plain_label(text: object) -> str:
    """Keep Matplotlib from reading a name as mathematics, or hiding it for a leading underscore."""
    return re.sub("^_", " _", label_text(text)).replace("$", r"\$")


def panels(count: int, width: float = 5.2, **options: Any) -> tuple[Figure, list[Axes]]:
    columns = min(count, 3)
    lines = -(-count // columns)
    figure = Figure(figsize=(width * columns + 1.5, 3.9 * lines), layout="constrained")
    grid = list(figure.subplots(lines, columns, squeeze=False, **options).ravel())
    for axes in grid[count:]:
        axes.remove()
    for axes in grid[:count]:
        axes.grid(alpha=0.3)
    return figure, grid[:count]


def add_legend(figure: Figure) -> Figure:
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center", fontsize=9)
    return figure


def save(figure: Figure, path: Path) -> None:
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=110, metadata={"CreationDate": None} if path.suffix == ".pdf" else None)


def draw_means(axes: Axes, x: Any, lines: pd.DataFrame, label: object, index: int, **options: Any) -> None:
    """Mean rewards with their 95% intervals."""
    mean = "reward" if "reward" in lines else "sum_rate"
    reach = (lines[f"{mean}_high"] - lines[mean]).fillna(0.0)
    axes.errorbar(x, lines[mean], reach, label=plain_label(label), capsize=3, **style(index), **options)
    axes.set_ylabel(reward_label(lines))


def reward_label(table: pd.DataFrame) -> str:
    """What the reward is, with its unit."""
    (quantity, unit), *others = dict.fromkeys(captions(table))
    return (
        "reward, in each objective's unit"
        if others
        else plain_label(f"{quantity} ({unit})" if unit else quantity)
    )


def _per_point(table: pd.DataFrame) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]]]:
    points = split_by(table, sweep_keys(table))[:MAX_PANELS]
    figure, grid = panels(len(points))
    for axes, (labels, _) in zip(grid, points, strict=True):
        axes.set_title(
            plain_label(", ".join(f"{key}={label_text(value)}" for key, value in labels.items())), fontsize=10
        )
    return figure, [(axes, point) for axes, (_, point) in zip(grid, points, strict=True)]


def distribution(rows: pd.DataFrame) -> Figure:
    figure, points = _per_point(rows)
    for axes, point in points:
        for index, (name, own) in enumerate(point.groupby("method", sort=False)):
            axes.ecdf(own["reward"], label=plain_label(name), markevery=0.25, markersize=4, **style(index))
        axes.set(xlabel=reward_label(point), ylabel="share of slots at or below")
    return add_legend(figure)


def rate_against_time(summary: pd.DataFrame) -> Figure:
    figure, points = _per_point(summary)
    for axes, point in points:
        for index, (name, line) in enumerate(point.groupby("method", sort=False)):
            draw_means(axes, line["ms_per_decision"], line, name, index, linestyle="none")
        axes.set(xlabel="median time for one decision (ms)")
        if (point["ms_per_decision"] > 0).any():
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter(_PlainLogLabels())
            # Older Matplotlib labels no minor tick past one decade, which can leave a single label.
            axes.xaxis.set_minor_formatter(_PlainLogLabels(minor_thresholds=(1.5, 0.4)))
    return add_legend(figure)


def sweep(summary: pd.DataFrame) -> Figure:
    """The mean rate against the first swept keyword, with a line for each method and other keyword."""
    key, *others = sweep_keys(summary)
    figure, (axes,) = panels(1, width=6.0)
    numeric = all(isinstance(value, numbers.Real) for value in summary[key].tolist())
    for index, (labels, lines) in enumerate(split_by(summary, ["method", *others])):
        lines = lines.sort_values(key) if numeric else lines
        label = ", ".join(
            str(value) if name == "method" else f"{name}={label_text(value)}"
            for name, value in labels.items()
        )
        draw_means(
            axes,
            lines[key].astype(float) if numeric else [plain_label(x) for x in lines[key]],
            lines,
            label,
            index,
        )
    axes.set(xlabel=key, ylabel=reward_label(summary))
    return add_legend(figure)
