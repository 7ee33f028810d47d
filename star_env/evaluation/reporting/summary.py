"""From rows for each slot to a row for each method, with 95% intervals."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from star_env.scenario import KEYWORDS

from .intervals import ratio_interval

__all__ = ["label_column", "paired", "ratio_interval", "split_by", "summarise", "sweep_keys"]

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
    method and `joint` have. docs/benchmarking.md lists the columns.
    """
    keys, lines = sweep_keys(rows), []
    for labels, point in split_by(rows, keys):
        methods = {each["method"]: own for each, own in split_by(point, ["method"])}
        _warn_if_pooled(point)
        yardstick = methods.get("joint@truth", methods.get("joint"))
        lines += [labels | {"method": name} | _statistics(own, yardstick) for name, own in methods.items()]
    summary = pd.DataFrame(lines)
    for key in keys:
        summary[key] = label_column([line[key] for line in lines])
    summary.attrs = rows.attrs
    return summary


def _warn_if_pooled(point: pd.DataFrame) -> None:
    """Rows do not name their scenario. Two rewards for one slot show that they come from several runs."""
    slot = ["method", "episode", "step"]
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
    values = rows.groupby(_samples(rows))[column]
    return ratio_interval(values.sum().to_numpy(), values.size().to_numpy(), _in_order(rows))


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


def _statistics(rows: pd.DataFrame, yardstick: pd.DataFrame | None) -> dict[str, Any]:
    is_rate = "quantity" not in rows or rows["quantity"].iloc[0] in SUM_RATES
    earned, possible, _ = paired(rows, rows[:0] if yardstick is None else yardstick)
    collides = "collision" in rows and bool(rows["collision"].notna().any())
    intervals = {
        "sum_rate": mean_of(rows, "reward" if is_rate and not collides else "sum_rate"),
        "share": ratio_interval(earned, possible, _in_order(rows)) if earned.sum() >= 0.0 else (np.nan,) * 3,
    }
    return {
        **with_ends(intervals),
        "p5": rows["reward"].quantile(0.05),
        "worst_it_use": rows["it_use"].astype(float).max(),
        "worst_power_use": rows["power_use"].astype(float).max(),
        "failures": int((rows["status"] == "failed").sum()),
        "solver_warnings": int(rows["status"].str.startswith("solver_").sum()),
        "ms_per_decision": 1e3 * rows["seconds"].astype(float).median(),
        "slots": len(rows),
        **with_ends({"reward": mean_of(rows, "reward")}),
        **{name: rows[name].iloc[0] for name in ("quantity", "unit") if name in rows},
        **(with_ends(_least_power(rows)) if is_least_power(rows) else {}),
        **(with_ends({"collision": mean_of(rows, "collision")}) if collides else {}),
        **(
            {"worst_surface_power_use": rows["surface_power_use"].max()}
            if "surface_power_use" in rows
            else {}
        ),
    }


def _least_power(rows: pd.DataFrame) -> dict[str, tuple[float, float, float]]:
    """The mean power in dBm over the slots that meet the floor, and the share of those that do not."""
    met = rows[rows["outage"] == 0]
    return {"used_power_dbm": mean_of(met, "used_power_dbm"), "outage": mean_of(rows, "outage")}


def with_ends(intervals: Mapping[str, tuple[float, ...]]) -> dict[str, float]:
    """Each mean under its name, and its interval under that name with `_low` and `_high`."""
    return {
        name + end: value
        for name, values in intervals.items()
        for end, value in zip(("", "_low", "_high"), values, strict=True)
    }
