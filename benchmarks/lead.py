"""How far each shipped agent gets ahead of `joint` as an episode goes on. It writes docs/figures/lead.png.

python benchmarks/lead.py
"""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from star_env.evaluation import score_slots, summarise
from star_env.evaluation.reporting import plots
from star_env.evaluation.reporting.intervals import ratio_interval
from star_env.evaluation.reporting.report import terminal_table

FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "lead.png"
TASKS = {
    "tracking": (
        "outdated channels",
        ("data sent", "bit/Hz"),
        "joint-predicted",
        "joint on a Wiener prediction",
    ),
    "budget": ("a budget for the episode", ("data sent", "bit/Hz"), "price-rule", "price-rule"),
    "queue": (
        "packets with deadlines",
        ("packets delivered", "packets"),
        "deadline-index",
        "deadline-index",
    ),
}
"""For each agent: a title, what adds up, and the strongest baseline without foresight, with its label."""


def lead(rows: pd.DataFrame, method: str) -> np.ndarray:
    """[3, slots + 1]: the mean over episodes of the reward so far, less `joint`'s, and its 95% interval."""
    own, joint = (
        rows.loc[rows["method"] == name, "reward"].to_numpy().reshape(rows["episode"].nunique(), -1)
        for name in (method, "joint")
    )
    totals = (own - joint).cumsum(axis=1).T
    return np.array([(0.0, 0.0, 0.0), *(ratio_interval(each, np.ones(len(each))) for each in totals)]).T


def main() -> None:
    figure = Figure(figsize=(10.5, 3.0), layout="constrained")
    for axes, (task, (title, (what, unit), baseline, label)) in zip(
        figure.subplots(1, 3), TASKS.items(), strict=True
    ):
        rows = score_slots([task, baseline], f"{task}-v0", out=f"results/{task}-v0")
        print(terminal_table(summarise(rows)), flush=True)
        for index, (method, name) in enumerate([(task, "the agent"), (baseline, label)]):
            (mean, low, high), colour = lead(rows, method), plots.method_style(method)["color"]
            axes.plot(mean, "--" if index else "-", color=colour, label=name)
            axes.fill_between(range(len(mean)), low, high, color=colour, alpha=0.15, linewidth=0)
        axes.axhline(0.0, color=plots.method_style("joint")["color"], linewidth=1)
        axes.set(title=f"{task.title()}: {title}", xlabel="time in the episode (slots)")
        axes.set_ylabel(f"{what} so far,\nabove joint's ({unit})")
        axes.legend(loc="upper left", frameon=False, fontsize=9)
    plots.save(figure, FIGURE)


if __name__ == "__main__":
    main()
