"""What is measured in a slot besides its reward, and what that reward is called."""

import math
from collections.abc import Mapping
from typing import Any

from star_env.envs.blueprint import Blueprint
from star_env.objectives.sum_rate import SumRate

from .reporting.summary import SUM_RATES

_READY = ("sum_rate", "lowest_rate", "it_use", "power_use", "served")


def measures_of(env: Any, problem: Any, info: Mapping[str, Any]) -> dict[str, Any]:
    """From the innermost environment's `info`, and the slot as it was played. A network's has them ready."""
    if not hasattr(env, "blueprint"):
        return {name: float(info[name]) for name in _READY if name in info}
    loads = info["interference_w"] / problem.it_limit_w * info.get("pu_on", True)
    row = {
        "sum_rate": float(info["sum_rate"]),
        "lowest_rate": float(info["su_rates"].min()),
        "it_use": float(info.get("budget_used", loads).max(initial=0.0)),
        "power_use": info["power_w"] / problem.power_w,
        "served": int((info["su_rates"] > 0.01 * info["su_rates"].sum()).sum()),
    }
    if (amplifier := env.blueprint.reward.surface.amplifier) is not None:
        row["surface_power_use"] = info["surface_power_w"] / amplifier.power_w
    if "collision" in info:
        row["collision"] = int(info["collision"])
    if env.blueprint.reward.objective.lowers_budget:  # The objective is what is saved of the budget, in dB.
        used_dbm = 10.0 * math.log10(1e3 * problem.power_w) - info["objective"]
        row |= {"used_power_dbm": math.nan if info["outage"] else used_dbm, "outage": int(info["outage"])}
    return row


def payoff_of(blueprint: Blueprint) -> tuple[str, str]:
    """Tables take the quantity "sum rate" at its word, so another objective cannot have that label."""
    (quantity, unit), kind = blueprint.scenario.payoff, type(blueprint.scenario.objective_model)
    return (
        f"{quantity} by {kind.__name__}" if quantity in SUM_RATES and kind is not SumRate else quantity,
        unit,
    )
