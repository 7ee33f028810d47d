"""Learning curves of several runs, or sets of runs, laid over each other."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from star_env.common.checks import check_choice, check_path
from star_env.evaluation import plots

from .folder import RunFolder, seed_folders

Folder = str | os.PathLike[str]
_AXES = {"steps": "training slots", "seconds": "training time (s)"}


def plot_curves(
    runs: Sequence[Folder] | Mapping[str, Folder], out: Folder | None = None, x: str = "steps"
) -> Figure:
    """Plot the validation reward as a share of `joint`'s, and return the figure.

    A set of seeds is drawn as its mean, in a band from its lowest run to its highest.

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
    for index, (label, path) in enumerate(labelled.items()):
        tables = [_progress(each) for each in seed_folders(path) or [check_path("runs", path)]]
        points = pd.concat(tables).groupby("steps")
        complete = points.size() == len(tables)
        along = (points["seconds"].mean() if x == "seconds" else complete.index.to_series())[complete]
        shares = 100.0 * points["validation_share"].agg(["mean", "min", "max"])[complete]
        name = Path(label).name if label == os.fspath(path) and len(labelled) == 1 else label
        name += f" ({len(tables)} seeds)" if len(tables) > 1 else ""
        axes.plot(along, shares["mean"], label=plots.plain_label(name), markersize=4, **plots.style(index))
        axes.fill_between(
            along, shares["min"], shares["max"], color=plots.style(index)["color"], alpha=0.2, linewidth=0
        )
    axes.axhline(100.0, color="black", linestyle="--", linewidth=1, label="joint")
    axes.set(xlabel=_AXES[x], ylabel="validation reward, % of joint's")
    plots.add_legend(figure)
    if out is not None:
        plots.save(figure, check_path("out", out))
    return figure


def _progress(folder: Path) -> pd.DataFrame:
    RunFolder(folder).record()
    if not (folder / "progress.csv").is_file():
        raise FileNotFoundError(f"{folder} has no progress.csv yet: its first validation is still to come.")
    return pd.read_csv(folder / "progress.csv")
