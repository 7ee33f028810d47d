"""Learning curves of several runs, or sets of runs, laid over each other."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from star_env.common.checks import check_choice, check_path
from star_env.evaluation.reporting import plots
from star_env.evaluation.reporting.csv_files import read_csv
from star_env.evaluation.reporting.styles import DASHES

from .folder import STEPS_LABEL, RunFolder, seed_folders

Folder = str | os.PathLike[str]
_AXES = {"steps": STEPS_LABEL, "seconds": "training time (s)"}
_COLUMNS = ("steps", "seconds", "oracle_reward", "validation_reward", "validation_share")


def plot_curves(
    runs: Sequence[Folder] | Mapping[str, Folder], out: Folder | None = None, x: str = "steps"
) -> Figure:
    """Plot the validation reward as a share of `joint`'s, and return the figure.

    A set of seeds is drawn as its mean, in a band from its lowest run to its highest. Where a reward is
    negative there is no share, and the rewards themselves are drawn.

    Args:
        runs: run folders or sets of them, as a list or by label.
        out: a .png or .pdf file to write.
        x: "steps" or "seconds".
    """
    x, listed = check_choice("x", x, _AXES), [runs] if isinstance(runs, str | os.PathLike) else runs
    labelled = listed if isinstance(listed, Mapping) else {os.fspath(each): each for each in listed}
    if not labelled:
        raise ValueError("runs must name at least one run folder; got none.")
    figure, (axes,) = plots.panels(1)
    folders = [seed_folders(path) or [check_path("runs", path)] for path in labelled.values()]
    sets = [[_progress(each) for each in own] for own in folders]
    as_shares = all(
        table["validation_share"].notna().all()
        and (table[["validation_reward", "oracle_reward"]] >= 0).all(axis=None)
        for tables in sets
        for table in tables
    )
    column, scale = ("validation_share", 100.0) if as_shares else ("validation_reward", 1.0)
    colours = []
    for (label, path), tables in zip(labelled.items(), sets, strict=True):
        points = pd.concat(tables).groupby("steps")
        complete = points.size() == len(tables)
        along = (points["seconds"].mean() if x == "seconds" else complete.index.to_series())[complete]
        shares = scale * points[column].agg(["mean", "min", "max"])[complete]
        name = Path(label).name if label == os.fspath(path) and len(labelled) == 1 else label
        look = plots.method_style(name)
        colours.append(look["color"])
        dashes = DASHES[(colours.count(look["color"]) - 1) % len(DASHES)]  # Two labels may share a colour.
        name += f" ({len(tables)} seeds)" if len(tables) > 1 else ""
        axes.plot(along, shares["mean"], label=plots.plain_label(name), markersize=4, ls=dashes, **look)
        axes.fill_between(along, shares["min"], shares["max"], color=look["color"], alpha=0.2, linewidth=0)
    levels = {100.0} if as_shares else {tables[0]["oracle_reward"].iloc[-1] for tables in sets}
    for index, level in enumerate(filter(pd.notna, levels)):
        axes.axhline(level, color="black", linestyle="--", linewidth=1, label=None if index else "joint")
    units = {RunFolder(own[0]).record().get("unit", "bit/s/Hz") for own in folders} - {""}
    unit = "% of joint's" if as_shares else " or ".join(sorted(units))
    axes.set(xlabel=_AXES[x], ylabel=plots.plain_label(f"validation reward ({unit})".removesuffix(" ()")))
    plots.add_legend(figure)
    if out is not None:
        plots.save(figure, check_path("out", out))
    return figure


def _progress(folder: Path) -> pd.DataFrame:
    RunFolder(folder).record()
    if not (folder / "progress.csv").is_file():
        raise FileNotFoundError(f"{folder} has no progress.csv yet: its first validation is still to come.")
    table = read_csv(folder / "progress.csv", _COLUMNS, _COLUMNS)
    if not (table["steps"].diff()[1:] > 0).all():
        raise ValueError(f"{folder / 'progress.csv'}: the steps must rise from row to row. Copy it again.")
    return table
