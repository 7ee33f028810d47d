"""The performance profile: for each score, the share of a method's runs and tasks that pass it."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..reporting.plots import add_legend, panels, plain_label
from ..reporting.styles import DASHES, style
from .statistics import by_method, resampled

BAND_RESAMPLES = 2000


def shares_above(scores: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """From [..., runs, tasks] scores, the [..., thresholds] shares of them that are higher."""
    return np.stack([(scores > each).mean(axis=(-2, -1)) for each in thresholds], axis=-1)


def performance_profile(scores: pd.DataFrame) -> Figure:
    """A line for each method. One with several runs has a pointwise 95% band from the bootstrap."""
    figure, (axes,) = panels(1)
    ends = min(scores["score"].min(), 0.0) - 0.05, max(scores["score"].max(), 1.0) + 0.05
    for index, (method, matrix) in enumerate(by_method(scores).items()):
        thresholds, colour = np.unique([*ends, *matrix.ravel()]), style(index)["color"]
        look = {"color": colour, "linestyle": DASHES[index % len(DASHES)], "label": plain_label(method)}
        axes.step(thresholds, shares_above(matrix, thresholds), where="post", **look)
        if len(matrix) > 1:
            drawn = shares_above(resampled(matrix, np.random.default_rng(0), BAND_RESAMPLES), thresholds)
            low, high = np.quantile(drawn, [0.025, 0.975], axis=0)
            axes.fill_between(thresholds, low, high, step="post", color=colour, alpha=0.15, linewidth=0)
    axes.axvline(1.0, color="black", linewidth=0.8)
    axes.set(
        xlabel="score (0 is random, 1 the best model-based method)",
        ylabel="share of runs and tasks with a higher score",
        xlim=ends,
        ylim=(-0.02, 1.02),
        title=scores["suite"].iloc[0],
    )
    return add_legend(figure)
