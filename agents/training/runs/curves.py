"""Learning curves of several runs, or sets of runs, laid over each other."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from star_env.common.checks import check_choice, check_path
from star_env.evaluation.reporting import plots
from star_env.evaluation.reporting.csv_files import read_csv

from .folder import STEPS_LABEL, RunFolder, seed_folders

Folder = str | os.PathLike[str]
_AXES = {"steps": STEPS_LABEL, "seconds": "training time (s)"}
_REWARDS = ("oracle_reward", "validation_reward")
_COLUMNS = ("steps", "seconds", *_REWARDS, "validation_share")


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
    folders = [seed_folders(path) or [check_path("runs", path)] for path in labelled.values()]
    tables = []
    for (label, path), own in zip(labelled.items(), folders, strict=True):
        name = Path(label).name if label == os.fspath(path) and len(labelled) == 1 else label
        tables += [_progress(each).assign(method=name) for each in own]
    progress = pd.concat(tables)
    as_shares = progress["validation_share"].notna().all() and progress[list(_REWARDS)].min(axis=None) >= 0
    if as_shares:
        progress = progress.assign(
            validation_reward=100.0 * progress["validation_share"], oracle_reward=100.0
        )
    units = {RunFolder(own[0]).record().get("unit", "bit/s/Hz") for own in folders} - {""}
    unit = "% of joint's" if as_shares else " or ".join(sorted(units))
    quantity = plots.plain_label(f"validation reward ({unit})".removesuffix(" ()"))
    figure = draw_bands(bands(progress, "validation_reward"), quantity, x)
    if out is not None:
        plots.save(figure, check_path("out", out))
    return figure


def bands(progress: pd.DataFrame, column: str) -> pd.DataFrame:
    """From runs' rows, each `method`'s mean, lowest and highest at the steps that all its runs reached."""
    progress = progress.reindex(columns=["method", "steps", "seconds", "oracle_reward", column])
    steps = progress.dropna(subset=column).groupby(["method", "steps"], sort=False)
    table = steps[column].agg(mean="mean", low="min", high="max", runs="size")
    table["seconds"] = steps["seconds"].mean()
    if column == "validation_reward":
        table["joint"] = steps["oracle_reward"].last()
    return table[table["runs"] == table.groupby("method")["runs"].transform("max")].reset_index()


def draw_bands(table: pd.DataFrame, quantity: str, x: str = "steps", count_seeds: bool = True) -> Figure:
    """What `bands` returned, with `joint`'s level if it has one."""
    (figure, (axes,)), looks = plots.panels(1), plots.looks_of(table)
    for name, own in table.groupby("method", sort=False):
        seeds = f" ({own['runs'].max()} seeds)" if count_seeds and own["runs"].max() > 1 else ""
        axes.plot(own[x], own["mean"], label=plots.plain_label(f"{name}{seeds}"), markersize=4, **looks[name])
        axes.fill_between(own[x], own["low"], own["high"], color=looks[name]["color"], alpha=0.2, linewidth=0)
    for level in set(table.groupby("method")["joint"].last().dropna()) if "joint" in table else ():
        axes.axhline(level, color="black", linestyle="--", linewidth=1, label="joint")
    axes.set(xlabel=_AXES[x], ylabel=quantity)
    axes.ticklabel_format(axis="x", scilimits=(0, 5), useMathText=True)
    return plots.add_legend(figure)


def _progress(folder: Path) -> pd.DataFrame:
    RunFolder(folder).record()
    if not (folder / "progress.csv").is_file():
        raise FileNotFoundError(f"{folder} has no progress.csv yet: its first validation is still to come.")
    table = read_csv(folder / "progress.csv", _COLUMNS, _COLUMNS)
    if not (table["steps"].diff()[1:] > 0).all():
        raise ValueError(f"{folder / 'progress.csv'}: the steps must rise from row to row. Copy it again.")
    return table
