"""The paper's experiments, as sweeps of the ordinary evaluation on the slots of `default-v0`."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from star_env.common.atomic import check_folder, write_json
from star_env.common.checks import check_count
from star_env.common.versions import software_versions

from ..players.methods import Method
from ..reporting import plots
from ..reporting.report import FORMAT_VERSION
from ..reporting.summary import difference_of, ratio_interval, split_by, summarise
from ..running.once import warnings_once
from ..running.runner import score_slots
from . import paper_plots

FULL_SLOTS, QUICK_SLOTS = 60, 3
CONVERGENCE_SLOTS, CONVERGENCE_ITERATIONS = 24, 30
"""Convergence is followed for longer than the BCD usually runs, on at most this many slots."""
SWEEPS: dict[str, dict[str, list[Any]]] = {
    "rate_against_power": {"power_dbm": [-10, 0, 10, 20, 30], "surface": list(paper_plots.SCHEMES)},
    "rate_against_elements": {"n_elements": [10, 20, 30, 40, 50], "surface": list(paper_plots.SCHEMES)},
    "rate_against_it_limit": {
        "it_limit_dbm": [-100, -90, -80, -70, -60, -50],
        "surface": list(paper_plots.SCHEMES),
    },
    "rate_against_sus": {"n_su": [2, 4, 6], "sbs_antennas": [4, 6, 8]},
}


@warnings_once()
def reproduce_paper(out: str | os.PathLike[str], slots: int = FULL_SLOTS, **options: Any) -> pd.DataFrame:
    """Write each figure as PNG, PDF and CSV. `options` go to `score_slots`. Return all rows scored."""
    folder, scored, slots = check_folder("out", out), [], check_count("slots", slots)
    patient = Method("bcd", options={"max_iterations": CONVERGENCE_ITERATIONS, "tolerance": 1e-6})
    for surface in ("independent", "coupled"):
        rows = score_slots(
            [patient],
            slots=min(slots, CONVERGENCE_SLOTS),
            sweep={"n_elements": [20, 30, 40]},
            surface=surface,
            out=folder,
            add_joint=False,
            keep_history=True,
            **options,
        )
        scored.append(rows)
        table = _convergence(rows)
        _write(folder, f"convergence_{surface}", table, paper_plots.convergence(table, surface))
    table = _phase_differences(rows)
    _write(folder, "phase_differences", table, paper_plots.phase_differences(table))
    for name, sweep in SWEEPS.items():
        scored.append(rows := score_slots(["bcd", "joint"], slots=slots, sweep=sweep, out=folder, **options))
        table = _with_paired_gaps(rows, *sweep)
        _write(folder, name, table, paper_plots.rates(table, *sweep))
    write_json(
        folder / "paper.json",
        {"format_version": FORMAT_VERSION, "slots": slots, "versions": software_versions()},
    )
    return pd.concat(scored, ignore_index=True)


def _write(folder: Path, name: str, table: pd.DataFrame, figure: Figure) -> None:
    plots.save_with_table(
        figure, table.to_csv(index=False, float_format="%.5g", lineterminator="\n"), folder / name
    )


def _convergence(rows: pd.DataFrame) -> pd.DataFrame:
    """The mean rate after each iteration, and the share of slots then within 1% of their last rate."""
    lines = []
    for labels, own in split_by(rows, ["n_elements"]):
        rates = [history["sum_rate"] for history in own["history"].dropna()]
        counts = {"failures": len(own) - len(rates), "slots": len(own)}
        if not rates:
            unknown = dict.fromkeys(("iteration", "sum_rate", "sum_rate_low", "sum_rate_high"), math.nan)
            lines.append(labels | unknown | counts)
            continue
        padded = np.array(
            [np.pad(each, (0, CONVERGENCE_ITERATIONS + 1 - len(each)), "edge") for each in rates]
        )
        for iteration, column in enumerate(padded.T):
            mean, low, high = ratio_interval(column, np.ones(len(column)))
            statistics = {"sum_rate": mean, "sum_rate_low": low, "sum_rate_high": high}
            settled = np.mean(column >= 0.99 * padded[:, -1])
            lines.append(labels | {"iteration": iteration, **statistics, "settled": settled} | counts)
    return pd.DataFrame(lines)


def _phase_differences(rows: pd.DataFrame) -> pd.DataFrame:
    """Each element's phase difference in the first slot at N = 40, by BCD and by first-PDD iteration."""
    history = rows[rows["n_elements"] == 40].dropna(subset="history")["history"].iloc[0]
    loops = {"bcd": (0, "phase_differences"), "first_pdd": (1, "first_pdd_phase_differences")}
    return pd.DataFrame(
        {"loop": loop, "iteration": iteration, "element": element, "difference_over_pi": difference / math.pi}
        for loop, (first, name) in loops.items()
        for iteration, differences in enumerate(history.get(name, ()), first)
        for element, difference in enumerate(differences)
    )


def _with_paired_gaps(rows: pd.DataFrame, x: str, line: str) -> pd.DataFrame:
    """The summary, with paired differences: each scheme's to the first, and each point's to the one before.

    The slots are the same, so these intervals are narrower than the means' own.
    """
    summary = summarise(rows).drop(columns="ms_per_decision")
    parts = {tuple(labels.values()): own for labels, own in split_by(rows, [x, line, "method"])}
    xs, first_line = list(rows[x].unique()), rows[line].iloc[0]
    for index, (at, scheme, method) in enumerate(summary[[x, line, "method"]].itertuples(index=False)):
        others = {"gap_to_first": (at, first_line), "rise": (xs[max(xs.index(at) - 1, 0)], scheme)}
        for name, other in others.items():
            gap = difference_of(parts[at, scheme, method], parts[*other, method])
            summary.loc[index, [name, f"{name}_low", f"{name}_high"]] = gap
    return summary
