"""The least power that gives every SU its floor.

That is the budget at which the best lowest rate just meets the floor. So the surface is optimised for the
lowest rate, the power that the reward then uses becomes the budget, and so on. The budget can only fall.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import cast

import numpy as np

from star_env import Problem, get_objective
from star_env.objectives.min_power import MARGIN, MinPower
from star_env.problems import Reward

from .amplifiers import elements_of
from .results import Result, best_of, rewards_of
from .search import Search

MAX_ROUNDS = 16
NEAR_DB, SETTLED_DB = 3.0, 0.02
"""Once a round gains less than the first, all starts are tried at that budget. At the second, it ends:
the next gain would be about its square."""
SPLIT_REACHES = (0.6, 0.2, 0.07)
"""How far each pass over the time split looks, in the logarithm of the ratio of the sides' amplitudes."""


def least_power(
    problem: Problem,
    reward: Reward,
    plain: list[Result],
    known: list[Result],
    search_of: Callable[[Problem, Reward], Search],
) -> list[Result]:
    """The given results, of `plain` surfaces and `known` from simpler schemes, and then each round's."""
    fair = dataclasses.replace(reward, objective=get_objective("min_rate"))
    floor, weights = cast(MinPower, reward.objective).rate_floor, np.ones(problem.sizes.n_su)
    found, gain_db, searched_db = [*plain, *known], 0.0 if known else math.inf, -math.inf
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
        share = min(floor / max(reached.value, 1e-300) * (1.0 + MARGIN), 1.0)
        beams = None, reached.beams(problem) * math.sqrt(share)
        found.append(Result.at(problem, reward, reached.setting, beams, reached.solution.status))
        gain_db = found[-1].value - best.value
    return [*found, _best_split(problem, reward, best_of(found))] if reward.surface.in_periods else found


def _best_split(problem: Problem, reward: Reward, start: Result) -> Result:
    """The lowest rate gives both periods one power. Their mean is least at another split of the slot."""
    setting, shares = elements_of(problem, reward).factorised(start.setting)
    for reach in SPLIT_REACHES:
        factors = np.exp(np.linspace(-reach, reach, 7)[:, None, None] * [[1.0], [0.0]])
        trials = reward.surface.passive.project(factors * setting)
        setting = trials[rewards_of(problem, reward, trials * shares).argmax()]
    return Result.at(problem, reward, setting * shares, status=start.solution.status)
