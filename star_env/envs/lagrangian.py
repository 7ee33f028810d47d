"""Safe RL by a Lagrangian: the reward is charged a learned price for `info["cost"]`."""

import math
from typing import Any

import gymnasium as gym

from star_env.common.checks import check_number

COST_NEEDED = "A Lagrangian needs info['cost']: make the environment with control='joint', constraint='cost'."


class CostController:
    """Dual ascent on log(multiplier), so that no rate need be tuned to the cost's scale.

    The multiplier grows while the running mean cost is over the aim and shrinks while it is under, by
    at most `rate` of itself in a slot. The cost swings about the aim, so that is set below `cost_limit`.
    """

    AIM = 0.7
    MEMORY_SLOTS = 500
    BOUNDS = (1e-4, 1e3)

    def __init__(self, cost_limit: float, rate: float = 2e-4, multiplier: float = 0.05) -> None:
        self.cost_limit = check_number("cost_limit", cost_limit, 0.0)
        self.rate = check_number("rate", rate, 0.0, 1.0)
        self.multiplier = check_number("multiplier", multiplier, *self.BOUNDS)
        self.mean_cost = self.cost_limit

    def charge(self, info: dict[str, Any]) -> float:
        """Learn from one slot's info, add the multiplier to it, and return the charge for its cost."""
        if "cost" not in info:
            raise ValueError(COST_NEEDED)
        cost = float(info["cost"])
        self.mean_cost += (cost - self.mean_cost) / self.MEMORY_SLOTS
        aim = self.AIM * self.cost_limit
        excess = (self.mean_cost - aim) / (max(self.mean_cost, aim) or 1.0)
        self.multiplier = min(
            max(self.multiplier * math.exp(self.rate * excess), self.BOUNDS[0]), self.BOUNDS[1]
        )
        info["multiplier"] = self.multiplier
        return self.multiplier * cost


class Lagrangian(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Pays reward - multiplier * cost, and steers the multiplier to hold the mean cost under `cost_limit`.

    Args:
        env: an environment with `control="joint"` and `constraint="cost"`.
        cost_limit: the bound on the mean of `info["cost"]`, the PUs' summed excess as a share of their
            limits.
        **controller: `multiplier`, the first price of a unit of cost, and `rate`, the most by which it
            changes in a slot, as a share of itself.

    Example:
        >>> env = Lagrangian(gym.make("StarCR-v0", control="joint", constraint="cost"), cost_limit=0.5)
    """

    def __init__(self, env: gym.Env, cost_limit: float, **controller: Any) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, cost_limit=cost_limit, **controller)
        gym.Wrapper.__init__(self, env)
        self.controller = CostController(cost_limit, **controller)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, float(reward) - self.controller.charge(info), terminated, truncated, info
