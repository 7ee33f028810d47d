"""From rows for each slot to a row for each method, with 95% intervals."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats


def ratio_interval(top: np.ndarray, bottom: np.ndarray) -> tuple[float, float, float]:
    """sum(top) / sum(bottom) over independent pairs, and its 95% interval by the delta method.

    With a `bottom` of ones this is the mean and Student's interval.
    """
    count = len(top)
    if not bottom.sum() > 0:
        return math.nan, math.nan, math.nan
    ratio = float(top.sum() / bottom.sum())
    if count < 2:
        return ratio, math.nan, math.nan
    error = np.std(top - ratio * bottom, ddof=1) / math.sqrt(count) / bottom.mean()
    reach = float(stats.t.ppf(0.975, count - 1) * error)
    return ratio, ratio - reach, ratio + reach


def sweep_keys(table: pd.DataFrame) -> list[str]:
    """The swept keywords: the columns before `method`."""
    return list(table.columns[: list(table.columns).index("method")])


def split_by(table: pd.DataFrame, keys: list[str]) -> list[tuple[dict[str, Any], pd.DataFrame]]:
    """The table's parts for each combination of the keys, in order of appearance."""
    groups = table.groupby(keys, sort=False, dropna=False) if keys else [((), table)]
    return [(dict(zip(keys, values, strict=True)), part) for values, part in groups]


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    """Sum up what `score_slots` returned. Episodes are the independent samples; a failed slot earns 0."""
    lines = []
    for labels, point in split_by(rows, sweep_keys(rows)):
        methods = dict(list(point.groupby("method", sort=False)))
        yardstick = methods.get("joint@truth", methods.get("joint"))
        lines += [labels | {"method": name} | _statistics(own, yardstick) for name, own in methods.items()]
    summary = pd.DataFrame(lines)
    summary.attrs = rows.attrs
    return summary


def _statistics(rows: pd.DataFrame, yardstick: pd.DataFrame | None) -> dict[str, Any]:
    rewards = rows.groupby("episode")["reward"]
    earned = rewards.sum().to_numpy()
    possible = np.zeros(1) if yardstick is None else yardstick.groupby("episode")["reward"].sum().to_numpy()
    intervals = {
        "sum_rate": ratio_interval(earned, rewards.size().to_numpy()),
        "share": ratio_interval(earned, possible),
    }
    return {
        **{
            name + end: value
            for name, values in intervals.items()
            for end, value in zip(("", "_low", "_high"), values, strict=True)
        },
        "p5": rows["reward"].quantile(0.05),
        "worst_it_use": rows["it_use"].max(),
        "worst_power_use": rows["power_use"].max(),
        "failures": int((rows["status"] == "failed").sum()),
        "solver_warnings": int(rows["status"].str.startswith("solver_").sum()),
        "ms_per_decision": 1e3 * rows["seconds"].median(),
        "slots": len(rows),
    }
