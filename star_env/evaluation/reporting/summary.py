"""From rows for each slot to a row for each method, with 95% intervals."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from star_env.scenario import KEYWORDS

from .intervals import ratio_interval, runs_reach

__all__ = ["label_column", "paired", "ratio_interval", "split_by", "summarise", "sweep_keys"]

SLOT_COLUMNS = (
    *("episode", "step", "reward", "sum_rate", "it_use", "power_use", "served"),
    *("seconds", "status", "error", "lowest_rate"),
)
"""Those that all rows have. Any further column of numbers is reported by its mean."""
RUN = "run_seed"
"""The column that tells a method's runs apart, if it has several: the seeds that it was trained with."""
_ABOUT = ("method", RUN, "history", "recorded", "independent", "quantity", "unit")
RESERVED = (
    *(*SLOT_COLUMNS, *_ABOUT, "used_power_dbm", "outage", "collision", "surface_power_use", "ended"),
    *("share", "p5", "failures", "slots", "runs", "solver_warnings", "ms_per_decision"),
)
"""The names that no number from a wrapper's `info` may take."""
PLAIN_PAYOFF = ("sum rate", "bit/s/Hz")
"""The quantity and the unit of a table that has no such columns."""
SUM_RATES = (PLAIN_PAYOFF[0], "sum secrecy rate")
ON_SECRECY = ", on secrecy rates"
"""What follows a quantity that is no rate itself, if there are eavesdroppers."""


def label_column(values: Sequence[Any]) -> pd.Series:
    """A column that keeps each label as it is. pandas would make NaN and 2.0 of None and 2."""
    kinds = {type(value) for value in values}
    return pd.Series(values, dtype=None if len(kinds) == 1 and kinds <= {int, float, str, bool} else object)


def sweep_keys(table: pd.DataFrame) -> list[str]:
    """The columns before `method`; and any later one that is a keyword and varies, as in joined runs."""
    first = list(table.columns).index("method")
    later = [name for name in table.columns[first:] if name in KEYWORDS and len(split_by(table, [name])) > 1]
    return [*table.columns[:first], *later]


def split_by(table: pd.DataFrame, keys: list[str]) -> list[tuple[dict[str, Any], pd.DataFrame]]:
    """The table's parts for each combination of the keys, in order of appearance."""
    groups: dict[tuple[Any, ...], list[int]] = {}
    for position, values in enumerate(
        zip(*(table[key].tolist() for key in keys), range(len(table)), strict=True)
    ):
        labels = tuple(None if value != value else value for value in values[:-1])  # NaN equals no NaN.
        groups.setdefault(labels, []).append(position)
    return [(dict(zip(keys, labels, strict=True)), table.iloc[rows]) for labels, rows in groups.items()]


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    """Sum up what `score_slots` returned, as a row for each method and point of the sweep.

    Episodes are the samples behind each 95% interval, or slots where they are independent. A failed slot
    earns nothing. The rows may be sorted or filtered first: a share is taken over the slots that both the
    method and `joint` have. Where a column `run_seed` tells runs apart, intervals cover those too.
    docs/benchmarking.md lists the columns.
    """
    keys, lines = sweep_keys(rows), []
    for labels, point in split_by(rows, keys):
        methods = {each["method"]: own for each, own in split_by(point, ["method"])}
        _warn_if_pooled(point)
        yardstick = methods.get("joint@truth", methods.get("joint"))
        lines += [
            labels | {"method": name} | _statistics(own, yardstick, keys) for name, own in methods.items()
        ]
    summary = pd.DataFrame(lines)
    for key in keys:
        summary[key] = label_column([line[key] for line in lines])
    summary.attrs = rows.attrs
    return summary


def _warn_if_pooled(point: pd.DataFrame) -> None:
    """Rows do not name their scenario. Two rewards for one slot show that they come from several runs."""
    slot = [name for name in ("method", RUN, "episode", "step") if name in point]
    distinct = point[[*slot, "reward"]].drop_duplicates()
    if pooled := [str(each) for each in distinct.loc[distinct.duplicated(slot), "method"].unique()]:
        warnings.warn(
            f"The rows of {', '.join(pooled)} come from several runs, and are averaged. If their scenarios "
            "differ, add a column that tells them apart, before `method`: rows.insert(0, 'name', value).",
            stacklevel=3,
        )


def paired(rows: pd.DataFrame, others: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each sample, over the slots that both have: the rewards of each, and the number of slots."""
    own, theirs = (each.groupby(["episode", "step"])["reward"].mean() for each in (rows, others))
    both = pd.concat([own, theirs], axis=1, join="inner", keys=["own", "theirs"]).groupby(_samples(rows))
    return both["own"].sum().to_numpy(), both["theirs"].sum().to_numpy(), both.size().to_numpy()


def mean_of(rows: pd.DataFrame, column: str) -> tuple[float, float, float]:
    """The mean of a column over one method's slots, and its 95% interval."""
    values = rows[rows[column].notna()].astype({column: float}).groupby(_samples(rows))[column]
    interval = ratio_interval(values.sum().to_numpy(), values.size().to_numpy(), _in_order(rows))
    return _over_runs(interval, column, [rows])


def difference_of(rows: pd.DataFrame, others: pd.DataFrame) -> tuple[float, float, float]:
    """One method's mean reward less another's, with its 95% interval. Slots are paired, and runs are not."""
    own, theirs, counts = paired(rows, others)
    return _over_runs(ratio_interval(own - theirs, counts, _in_order(rows)), "reward", [rows, others])


def _over_runs(
    interval: tuple[float, float, float], column: str, methods: list[pd.DataFrame], scale: float = 1.0
) -> tuple[float, float, float]:
    """Widen an interval over slots by the spread of these methods' runs. One slot alone adds nothing."""
    runs = [
        x.groupby(RUN)[column].mean().to_numpy(float) for x in methods if RUN in x and x[RUN].notna().any()
    ]
    if not runs:
        return interval
    mean, is_one_slot = interval[0], methods[0].groupby(["episode", "step"]).ngroups == 1
    reach = float(np.hypot(0.0 if is_one_slot else interval[2] - mean, scale * runs_reach(runs)))
    return mean, mean - reach, mean + reach


def captions(table: pd.DataFrame) -> list[tuple[str, str]]:
    """What the reward is, and its unit, in each row of `score_slots` or `summarise`."""
    if "quantity" not in table:
        return [PLAIN_PAYOFF] * len(table)
    return list(zip(table["quantity"], table["unit"].fillna(""), strict=True))


def is_secrecy(quantity: str) -> bool:
    """Whether the rates behind a quantity are secrecy rates."""
    return "secrecy rate" in quantity


def is_least_power(table: pd.DataFrame) -> bool:
    """Whether every row of `score_slots` or `summarise` is under `min_power`."""
    return "outage" in table and bool(table["outage"].notna().all())


def _samples(rows: pd.DataFrame) -> list[str]:
    """The columns that tell one sample from another."""
    return ["episode", "step"] if "independent" in rows and rows["independent"].all() else ["episode"]


def _in_order(rows: pd.DataFrame) -> bool:
    return "recorded" in rows and bool(rows["recorded"].any())


def _statistics(rows: pd.DataFrame, yardstick: pd.DataFrame | None, keys: list[str]) -> dict[str, Any]:
    is_rate = "quantity" not in rows or rows["quantity"].iloc[0] in SUM_RATES
    earned, possible, counts = paired(rows, rows[:0] if yardstick is None else yardstick)
    share = ratio_interval(earned, possible, _in_order(rows)) if earned.sum() >= 0.0 else (np.nan,) * 3
    if yardstick is not None and rows is not yardstick and possible.sum() > 0.0:
        share = _over_runs(share, "reward", [rows, yardstick], counts.sum() / possible.sum())
    rows = rows.assign(ended=(rows["status"] == "ended") * 1.0) if (rows["status"] == "ended").any() else rows
    numbers = rows.drop(columns=[*keys, *SLOT_COLUMNS, *_ABOUT], errors="ignore").select_dtypes("number")
    further = [name for name in numbers if name not in KEYWORDS and name != "surface_power_use"]
    further = [name for name in further if rows["outage" if name == "used_power_dbm" else name].notna().any()]
    sum_rate = mean_of(rows, "reward" if is_rate and "collision" not in further else "sum_rate")
    return {
        **with_ends({"sum_rate": sum_rate, "share": share}),
        "p5": rows["reward"].quantile(0.05),
        **{f"worst_{name}": rows[name].astype(float).max() for name in ("it_use", "power_use")},
        "failures": int((rows["status"] == "failed").sum()),
        "solver_warnings": int(rows["status"].str.startswith("solver_").sum()),
        "ms_per_decision": 1e3 * rows["seconds"].astype(float).median(),
        "slots": len(rows),
        **({"runs": max(rows[RUN].nunique(), 1)} if RUN in rows else {}),
        **with_ends({"reward": mean_of(rows, "reward")}),
        **{name: rows[name].iloc[0] for name in ("quantity", "unit") if name in rows},
        **with_ends({name: mean_of(rows, name) for name in further}),
        **{f"worst_{name}": rows[name].max() for name in ("surface_power_use",) if name in rows},
    }


def with_ends(intervals: Mapping[str, tuple[float, ...]]) -> dict[str, float]:
    """Each mean under its name, and its interval under that name with `_low` and `_high`."""
    return {
        name + end: value
        for name, values in intervals.items()
        for end, value in zip(("", "_low", "_high"), values, strict=True)
    }
