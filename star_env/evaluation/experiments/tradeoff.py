"""What fairness costs: the sum rate against the lowest rate, for the three STAR-RIS protocols."""

import os
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from star_env.common.atomic import check_folder

from ..reporting import plots
from ..reporting.labels import csv_text
from ..reporting.summary import mean_of, split_by, with_ends
from ..running.runner import score_slots

PROTOCOLS = {
    "independent": "energy splitting",
    "mode_switching": "mode switching",
    "time_switching": "time switching",
}
FLOORS = (0.0, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 5.0, 8.0, 1000.0)
"""A slot that cannot meet a floor gets its best lowest rate, so the last gives the curve's fair end."""
SLOTS = 100
VARIED = ("objective", "rate_floor", "surface")
"""The keywords that the trade-off sets itself."""


def trade_off(out: str | os.PathLike[str], slots: int = SLOTS, **options: Any) -> pd.DataFrame:
    """Score `joint` under `objective="qos"` at rising floors, and write tradeoff.csv, .png and .pdf.

    Args:
        out: the folder.
        slots: for each point.
        **options: those of `score_slots`, and so any keywords of the scenario.
    """
    folder, sweep = check_folder("out", out), {"surface": list(PROTOCOLS), "rate_floor": FLOORS}
    if fixed := options.keys() & VARIED:
        raise ValueError(f"{min(fixed)} is what the trade-off varies. Leave it out.")
    rows = score_slots(
        "joint", slots=slots, sweep=sweep, out=folder, add_joint=False, objective="qos", **options
    )
    table = pd.DataFrame(
        labels
        | with_ends({column: mean_of(own, column) for column in ("lowest_rate", "sum_rate")})
        | {"failures": int((own["status"] == "failed").sum()), "slots": len(own)}
        for labels, own in split_by(rows, list(sweep))
    )
    plots.save_with_table(_figure(table), csv_text(table.round(4), []), folder / "tradeoff")
    return table


def _figure(table: pd.DataFrame) -> Figure:
    figure, (axes,) = plots.panels(1)
    for labels, own in split_by(table, ["surface"]):
        surface, x = labels["surface"], own["lowest_rate"].where(own["failures"] < own["slots"])
        plots.draw_means(axes, x, own, PROTOCOLS[surface], markersize=4, **plots.method_style(surface))
    axes.set(xlabel="rate of the weakest user (bit/s/Hz)", xlim=(-0.02, None), ylim=(0.0, None))
    return plots.add_legend(figure)
