"""Aggregate scores with intervals over training seeds, after Agarwal et al. (arXiv 2108.13264)."""

import itertools
import math
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special

from .anchors import ANCHORS

RESAMPLES = 10_000
Aggregate = Callable[[np.ndarray], np.ndarray]
"""From [..., runs, tasks] scores to [...]."""


def _interquartile_mean(scores: np.ndarray) -> np.ndarray:
    """A quarter of all scores, rounded down, is dropped at each end."""
    ordered = np.sort(scores.reshape(*scores.shape[:-2], -1))
    cut = ordered.shape[-1] // 4
    return ordered[..., cut : ordered.shape[-1] - cut].mean(axis=-1)


AGGREGATES: dict[str, Aggregate] = {
    "mean": lambda scores: scores.mean(axis=(-2, -1)),
    "iqm": _interquartile_mean,
    "optimality_gap": lambda scores: np.maximum(1.0 - scores, 0.0).mean(axis=(-2, -1)),
}


def matrices(scores: pd.DataFrame) -> pd.DataFrame:
    """A row for each method and run, and a column for each task."""
    table = scores.pivot_table("score", ["method", "run"], "task", sort=False)
    return table[list(scores["task"].unique() if "suite" in scores else ANCHORS)].rename_axis(columns=None)


def by_method(scores: pd.DataFrame) -> dict[str, np.ndarray]:
    """Each method's (runs, tasks) matrix."""
    return {str(name): each.to_numpy() for name, each in matrices(scores).groupby("method", sort=False)}


def resampled(scores: np.ndarray, rng: np.random.Generator, count: int) -> np.ndarray:
    """[count, runs, tasks]: the stratified bootstrap, which draws each task's runs anew on their own."""
    runs, tasks = scores.shape
    return scores[rng.integers(runs, size=(count, runs, tasks)), np.arange(tasks)]


def estimate(
    aggregate: Aggregate, scores: np.ndarray, rng: np.random.Generator
) -> tuple[float, float, float]:
    """An aggregate of a (runs, tasks) matrix, and its 95% percentile interval. With one run that is NaN."""
    if len(scores) < 2:
        return float(aggregate(scores)), math.nan, math.nan
    low, high = np.quantile(aggregate(resampled(scores, rng, RESAMPLES)), [0.025, 0.975])
    return float(aggregate(scores)), float(low), float(high)


def aggregate_difference(
    aggregate: Aggregate, ours: np.ndarray, theirs: np.ndarray, rng: np.random.Generator
) -> tuple[float, float, float]:
    """The difference between two matrices' aggregates, and its 95% interval.

    The percentile interval is too narrow for few runs. So this is Welch's, with each variance taken from the
    bootstrap, times n / (n - 1) for n runs. On one task, that is Welch's interval for two means.
    """
    variances, degrees = np.zeros(2), np.zeros(2)
    for side, scores in enumerate((ours, theirs)):
        drawn, runs = resampled(scores, rng, RESAMPLES), len(scores)
        values = aggregate(drawn)
        variances[side] = values.var() * runs / (runs - 1)
        # Satterthwaite's count of the tasks that the variance comes from, by regression on each task's mean.
        means = drawn.mean(axis=1) - drawn.mean(axis=(0, 1))
        parts = ((values - values.mean()) @ means) ** 2 / ((means**2).sum(axis=0) + 1e-20)
        degrees[side] = (runs - 1) * max(parts.sum() ** 2 / ((parts**2).sum() + 1e-300), 1.0)
    difference, variance = float(aggregate(ours) - aggregate(theirs)), variances.sum()
    freedom = variance**2 / (variances**2 / degrees).sum() if variance > 1e-24 else 1.0
    reach = float(special.stdtrit(freedom, 0.975) * math.sqrt(variance))
    return difference, difference - reach, difference + reach


def differences(scores: pd.DataFrame) -> pd.DataFrame:
    """For each two methods that have several runs: `method` less `other`, on each task and aggregate.

    `supported` says whether the 95% interval excludes 0.
    """
    several = {name: each for name, each in by_method(scores).items() if len(each) > 1}
    measures = [(task, AGGREGATES["mean"], slice(i, i + 1)) for i, task in enumerate(matrices(scores))]
    measures += [(name, aggregate, slice(None)) for name, aggregate in AGGREGATES.items()]
    lines = []
    for (measure, aggregate, tasks), pair in itertools.product(measures, itertools.combinations(several, 2)):
        ours, theirs = (several[name][:, tasks] for name in pair)
        difference, low, high = aggregate_difference(aggregate, ours, theirs, np.random.default_rng(0))
        lines.append((measure, *pair, difference, low, high, low > 1e-9 or high < -1e-9))
    columns = ["measure", "method", "other", "difference", "low", "high", "supported"]
    return pd.DataFrame(lines, columns=columns)
