"""`price-rule`: a hand-made way to spend a budget. `joint` sets the surface for its limits."""

from typing import Any

import numpy as np

from star_env import StarCREnv
from star_env.common.checks import check_keywords
from star_env.model.coverage import Coverage, needs
from star_env.scheduling import Scheduled

from .wrapper import JointSetter

GAIN = 0.3
"""The best of 0.2, 0.3 and 0.4 on training seeds 0 to 23. On logarithms it also suits 2 and 8 PUs."""


def _by_price(short: np.ndarray, seen: list[np.ndarray] | None, _: Any) -> tuple[np.ndarray, list]:
    """Allow a PU more than an even share when its limit's price is above its mean in the episode so far."""
    _, _, log_prices, _ = short[3:].reshape(4, -1)
    seen = [*(seen or []), log_prices]
    return GAIN * (log_prices - np.mean(seen, axis=0)), seen


class PriceRule:
    """What the entry point names."""

    def for_environment(self, env: StarCREnv, **options: Any) -> Any:
        """An agent, if the environment has a budget."""
        check_keywords(options, (), "price-rule option")
        Coverage("price-rule", (needs("it_window", "episode"),)).check(env.scenario)
        return Scheduled(_by_price, JointSetter.of).for_environment(env)


PRICE_RULE = PriceRule()
