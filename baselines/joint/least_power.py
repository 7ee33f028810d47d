"""The least power that gives every SU its floor.

That is the budget at which the best lowest rate just meets the floor. So the surface is optimised for the
lowest rate, the power that the reward then uses becomes the budget, and so on. The budget can only fall.
"""

import dataclasses
import math
from collections.abc import Callable

from star_env import Problem, get_objective
from star_env.objectives import Reward

from .results import Result, best_of
from .search import Search

MAX_ROUNDS = 16
NEAR_DB, SETTLED_DB = 3.0, 1e-3
"""Once a round gains less than the first, all starts are tried at that budget. At the second, it ends."""


def least_power(
    problem: Problem,
    reward: Reward,
    plain: list[Result],
    known: list[Result],
    search_of: Callable[[Problem, Reward], Search],
) -> list[Result]:
    """The results of `plain` surfaces and of simpler schemes that it is given, and that of each round."""
    fair = dataclasses.replace(reward, objective=get_objective("min_rate"))
    weights = reward.objective.served(problem.su_weight).astype(float)
    found, gain_db, searched_db = [*plain, *known], math.inf, -math.inf
    for _ in range(MAX_ROUNDS):
        best = best_of(found)
        saved_db = max(best.value, 0.0)  # It is below 0 in an outage.
        is_searched = saved_db < searched_db + NEAR_DB
        if is_searched and gain_db < SETTLED_DB:
            break
        slot = problem.replace(power_w=problem.power_w * 10.0 ** (-saved_db / 10.0), su_weight=weights)
        if is_searched or gain_db >= NEAR_DB:
            reached = best_of(search_of(slot, fair).go_on_from(best))
        else:
            reached, searched_db = best_of(search_of(slot, fair).run([best, *known])), saved_db
        # A rate is concave in the power, so this share of it keeps the floor.
        share = min(reward.objective.rate_floor / max(reached.value, 1e-300) * (1.0 + 1e-9), 1.0)
        beams = None, reached.beams(problem) * math.sqrt(share)
        found.append(Result.at(problem, reward, reached.setting, beams, reached.solution.status))
        gain_db = found[-1].value - best.value
    return found
