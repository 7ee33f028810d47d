"""The paper's figures, each from the table that is saved beside it."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..reporting.plots import RATE_LABEL, add_legend, draw_means, keyword_label, note_failures, panels
from ..reporting.styles import method_style, style

_BCD = "Block coordinate descent (bcd)"
SCHEMES = {
    "independent": "STAR-RIS, independent",
    "coupled": "STAR-RIS, coupled",
    "equal_split": "equal splitting",
    "conventional": "conventional RIS",
    "none": "no surface",
}


def convergence(table: pd.DataFrame, surface: str) -> Figure:
    figure, (axes,) = panels(1)
    for index, (n, lines) in enumerate(table.groupby("n_elements")):
        axes.plot("iteration", "sum_rate", data=lines, label=f"N = {n}", markersize=3, **style(index))
        axes.fill_between(
            "iteration",
            "sum_rate_low",
            "sum_rate_high",
            data=lines,
            color=style(index)["color"],
            alpha=0.12,
            label="_",
        )
        if "failures" in lines:
            failures, slots = lines[["failures", "slots"]].iloc[0]
            note_failures(axes, f"N = {n}", failures, slots, style(index)["color"])
    axes.set(xlabel="iteration", ylabel=RATE_LABEL, title=f"{_BCD}, {surface} phases")
    axes.set_ylim(bottom=0.0)
    return add_legend(figure)


def phase_differences(table: pd.DataFrame) -> Figure:
    figure, grid = panels(2, width=4.5, sharey=True)
    for axes, loop, label in zip(
        grid,
        ("first_pdd", "bcd"),
        ("outer iteration of the first penalty dual decomposition", "iteration of block coordinate descent"),
        strict=True,
    ):
        for _, lines in table[table["loop"] == loop].groupby("element"):
            axes.plot("iteration", "difference_over_pi", data=lines, linewidth=0.8)
        axes.set(xlabel=label, ylim=(0.0, 2.0))
        axes.set_yticks([0.0, 0.5, 1.0, 1.5, 2.0], ["0", r"$\pi/2$", r"$\pi$", r"$3\pi/2$", r"$2\pi$"])
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    grid[0].set_ylabel(r"phase difference $|\theta_t - \theta_r|$ of each element (rad)")
    return figure


def rates(table: pd.DataFrame, x: str, line: str) -> Figure:
    figure, grid = panels(2, width=4.5)
    for axes, method, title in zip(grid, ("bcd", "joint"), (_BCD, "Joint optimisation (joint)"), strict=True):
        for index, (value, lines) in enumerate(table[table["method"] == method].groupby(line, sort=False)):
            look = method_style(value) if value in SCHEMES else style(index)
            draw_means(
                axes, lines[x], lines, SCHEMES.get(str(value), f"{value} antennas"), markersize=4, **look
            )
        axes.set(xlabel=keyword_label(x), xticks=table[x].unique(), title=title)
        axes.set_ylim(bottom=0.0)
    return add_legend(figure)
