"""The plots of an evaluation. Figures are built without pyplot, so they need no display."""

import numbers
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatter, MaxNLocator

from star_env.common.atomic import atomic_path, write_text
from star_env.model.access import SCHEMES
from star_env.scenario import keyword_label

from .labels import label_text
from .styles import DASHES, MARKERS, method_style, style
from .summary import ON_SECRECY, captions, is_least_power, is_secrecy, split_by, sweep_keys

__all__ = [
    "RATE_LABEL",
    "add_legend",
    "draw_means",
    "keyword_label",
    "method_style",
    "panels",
    "save",
    "style",
]

RATE_LABEL = "sum rate (bit/s/Hz)"
POWER_LABEL, OUTAGE_LABEL = "transmit power (dBm)", "outages (% of slots)"
MAX_PANELS = 12
_ALL_FAILED, _SOME_FAILED = "failed on every slot", "failed on some slots,\nwhich earn nothing"


class _PlainLogLabels(LogFormatter):
    """Labels the ticks that Matplotlib would, but as 0.3: its powers of ten overlap on a short axis."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""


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


def add_legend(figure: Figure, **options: Any) -> Figure:
    """One legend for all panels, which explains any marks of failure."""
    handles: dict[str, Any] = {}
    for axes in figure.axes:
        found, labels = axes.get_legend_handles_labels()
        handles |= {label: each for each, label in zip(found, labels, strict=True) if label not in handles}
    for line in (line for axes in figure.axes for line in axes.lines):
        if (label := line.get_gid()) in (_ALL_FAILED, _SOME_FAILED):
            handles[label] = Line2D([], [], color="black", **_failure_mark(label))
    if handles:
        figure.legend(
            list(handles.values()), list(handles), **options or {"loc": "outside right center", "fontsize": 9}
        )
    return figure


def _failure_mark(kind: str) -> dict[str, Any]:
    marker, size = ("x", 8) if kind == _ALL_FAILED else ("o", 13)
    return {"marker": marker, "markersize": size, "fillstyle": "none", "linestyle": "none", "gid": kind}


def note_failures(axes: Axes, label: object, failures: int, slots: int, colour: str) -> None:
    """Say in a panel's corner that failed slots are left out, if there are any."""
    if failures:
        text = f"{plain_label(label)} failed on {failures} of {slots} slots, which are not drawn"
        _note(axes, text, colour)


def _note(axes: Axes, text: str, colour: str) -> None:
    place = 0.98, 0.02 + 0.06 * len(axes.texts)
    axes.text(*place, text, color=colour, ha="right", va="bottom", fontsize=8, transform=axes.transAxes)


def _note_outages(axes: Axes, label: object, own: pd.DataFrame, colour: str) -> None:
    """Under `min_power`, say what share of a method's slots has no power to draw."""
    if is_least_power(own):
        _note(axes, f"{plain_label(label)}: {own['outage'].mean():.1%} outages", colour)


def save(figure: Figure, path: Path, dpi: int = 110) -> None:
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=dpi, metadata={"CreationDate": None} if path.suffix == ".pdf" else None)


def save_with_table(figure: Figure, csv: str, stem: Path, dpi: int = 110) -> None:
    """As PNG and PDF, with the CSV that it was drawn from."""
    write_text(f"{stem}.csv", csv)
    for suffix in (".png", ".pdf"):
        save(figure, Path(f"{stem}{suffix}"), dpi)


def draw_means(
    axes: Axes, x: Any, lines: pd.DataFrame, label: object, index: int | None = None, **options: Any
) -> None:
    """Mean rewards with their 95% intervals, in the style of the method `label`, or else of line `index`.

    A point at which every slot failed has no mean: it gets a cross at the foot of the panel, or a note if it
    has no x either. One at which some failed gets a ring. Under `min_power` it draws the power.
    """
    mean = _shown(lines)
    options = (method_style(label) if index is None else style(index)) | options
    x, colour, none = np.asarray(x), options["color"], np.zeros(len(lines), int)
    failures, slots = (np.asarray(lines.get(name, none)) for name in ("failures", "slots"))
    lost = (failures > 0) & (failures == slots)
    means, reach = lines[mean].mask(lost), lines[f"{mean}_high"] - lines[mean]
    axes.errorbar(x, means, reach, label=plain_label(label), capsize=3, **options)
    if (some := (failures > 0) & ~lost).any():
        axes.plot(x[some], means[some], color=colour, **_failure_mark(_SOME_FAILED))
    if (placed := lost & pd.notna(x)).any():
        height = 0.03 + 0.04 * sum(line.get_gid() == _ALL_FAILED for line in axes.lines)
        foot, mark = axes.get_xaxis_transform(), _failure_mark(_ALL_FAILED)
        axes.plot(x[placed], np.full(placed.sum(), height), color=colour, transform=foot, **mark)
    note_failures(axes, label, failures[lost & ~placed].sum(), slots.sum(), colour)
    axes.set_ylabel(reward_label(lines))


def looks_of(table: pd.DataFrame) -> dict[Any, dict[str, Any]]:
    """Each method's style. Should two of the user's labels come to one colour, their dashes differ."""
    looks: dict[Any, dict[str, Any]] = {}
    for name in table["method"].unique():
        look = method_style(name)
        alike = [each["marker"] for each in looks.values() if each["color"] == look["color"]]
        marker = next((each for each in (look["marker"], *MARKERS) if each not in alike), look["marker"])
        looks[name] = look | {"marker": marker, "linestyle": DASHES[len(alike) % len(DASHES)]}
    return looks


def _shown(table: pd.DataFrame) -> str:
    """The column that plots draw."""
    return "used_power_dbm" if is_least_power(table) else "reward" if "reward" in table else "sum_rate"


def reward_label(table: pd.DataFrame) -> str:
    """What plots draw, with its unit: the reward, or under `min_power` the power."""
    (quantity, unit), *others = dict.fromkeys(captions(table))
    if is_least_power(table):
        return POWER_LABEL + ON_SECRECY * is_secrecy(quantity)
    return (
        "reward, in each objective's unit"
        if others
        else plain_label(f"{quantity} ({unit})" if unit else quantity)
    )


def _per_point(table: pd.DataFrame) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]]]:
    points = split_by(table, sweep_keys(table))[:MAX_PANELS]
    figure, grid = panels(len(points))
    for axes, (labels, _) in zip(grid, points, strict=True):
        axes.set_title(plain_label(", ".join(_setting(*each) for each in labels.items())), fontsize=10)
    return figure, [(axes, point) for axes, (_, point) in zip(grid, points, strict=True)]


def distribution(rows: pd.DataFrame) -> Figure:
    """The cumulative distribution function (CDF) of each method's rewards.

    Under `min_power` it is of the power, over all slots. So it ends below 1 by the share of outages.
    """
    (figure, points), looks = _per_point(rows), looks_of(rows)
    for axes, point in points:
        for name, own in point.groupby("method", sort=False):
            played = own.loc[own["status"] != "failed", _shown(own)]
            if len(values := played.dropna()):
                line = axes.ecdf(values, label=plain_label(name), markevery=0.25, markersize=4, **looks[name])
                if is_least_power(own):
                    line.set_ydata(np.asarray(line.get_ydata()) * len(values) / len(own))
            note_failures(axes, name, len(own) - len(played), len(own), looks[name]["color"])
            _note_outages(axes, name, own, looks[name]["color"])
        axes.set(xlabel=reward_label(point), ylabel="cumulative probability over slots (CDF)")
    return add_legend(figure)


def rate_against_time(summary: pd.DataFrame) -> Figure:
    """Each method's mean reward against the time that it takes."""
    (figure, points), looks = _per_point(summary), looks_of(summary)
    for axes, point in points:
        for name, line in point.groupby("method", sort=False):
            draw_means(axes, line["ms_per_decision"], line, name, None, **looks[name] | {"linestyle": "none"})
            _note_outages(axes, name, line, looks[name]["color"])
        axes.set(xlabel="median time for one decision (ms)")
        if (point["ms_per_decision"] > 0).any():
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter(_PlainLogLabels())
            # Older Matplotlib labels no minor tick past one decade, which can leave a single label.
            axes.xaxis.set_minor_formatter(_PlainLogLabels(minor_thresholds=(1.5, 0.4)))
    return add_legend(figure)


def sweep(summary: pd.DataFrame) -> Figure:
    """The mean rate against the first swept keyword, with a line for each method and other keyword.

    Under `min_power` it has the power, and the share of outages in a second panel.
    """
    key, *others = sweep_keys(summary)
    if has_outages := is_least_power(summary):
        figure, grid = panels(2, sharex=True)
        grid[1].set(ylabel=OUTAGE_LABEL, ylim=(-3.0, 103.0))
    else:
        figure, grid = panels(1, width=6.0)
        summary = summary.drop(columns="outage", errors="ignore")  # Among other objectives it has its reward.
    numeric = all(isinstance(value, numbers.Real) for value in summary[key].tolist())
    looks, variants = looks_of(summary), [labels for labels, _ in split_by(summary, others)]
    for labels, lines in split_by(summary, ["method", *others]):
        lines, name = lines.sort_values(key) if numeric else lines, labels.pop("method")
        look, turn = looks[name], variants.index(labels)
        if others:  # The colour tells the method, and the dashes and the marker tell the other keywords.
            look = look | {"linestyle": DASHES[turn % len(DASHES)], "marker": MARKERS[turn % len(MARKERS)]}
        label = ", ".join([str(name), *(_setting(*each) for each in labels.items())])
        x = lines[key].astype(float) if numeric else [plain_label(_value(key, each)) for each in lines[key]]
        draw_means(grid[0], x, lines, label, **look)
        if has_outages:
            grid[1].plot(x, 100.0 * lines["outage"], label=plain_label(label), **look)
    for axes in grid:
        if all(isinstance(value, numbers.Integral) for value in summary[key].tolist()):
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        axes.set(xlabel=keyword_label(key))
    grid[0].set(ylabel=reward_label(summary))
    return add_legend(figure)


def _value(keyword: str, value: Any) -> str:
    """A swept value as text, with a built-in scheme as papers write it."""
    return SCHEMES[value].label if keyword == "access" and value in SCHEMES else label_text(value)


def _setting(keyword: str, value: Any) -> str:
    return _value(keyword, value) if keyword == "access" else f"{keyword}={label_text(value)}"
